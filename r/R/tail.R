# The plot of the chance of reaching each value of the statistic.

# Heights are logarithms to base 10, since a chance may be too small for a double.
plot_tail <- function(x, ...) {
  null <- null_tail(x$null_distribution)
  observed <- unname(x$statistic)
  height <- known_log10(x)
  bounded <- is_proved(x) || (is.na(height) && !is.na(x$pvalue_bound))
  if (is.na(height)) height <- log10(if (bounded) x$pvalue_bound else x$p.value)
  limits <- range(null$x, observed)
  bottom <- min(null$y, height, -1)

  curved <- has_chi_square(x)
  if (curved) {
    grid <- seq(limits[1], limits[2], length.out = 300)
    curve <- stats::pchisq(grid, x$parameter, lower.tail = FALSE, log.p = TRUE) / log(10)
    bottom <- min(bottom, max(min(curve), 3 * bottom))
  }
  draw(graphics::plot, list(
    x = NA, xlim = limits, ylim = c(bottom, 0), main = pvalue_text(x), xlab = names(x$statistic),
    ylab = "log10 of the chance of a value as large"
  ), ...)
  graphics::lines(null, type = "S", col = "grey70", lwd = 5)
  if (curved) graphics::lines(grid, curve, col = curve_colour, lwd = 2)
  rough <- NROW(x[["tail_curve"]]) > 0
  if (rough) {
    graphics::lines(rbind(c(max(null$x), min(null$y)), x$tail_curve, c(observed, height)))
    graphics::points(x$tail_curve, pch = 20)
  }
  symbol <- if (bounded) 6 else 19
  graphics::points(observed, height, pch = symbol, col = observed_colour)
  shown <- c(TRUE, rough, curved, TRUE)
  labels <- c(
    "conditional distribution", "tail estimator (rough)", paste0("chi-square, ", x$parameter, " df"),
    paste0("observed ", format(observed, digits = 4), if (bounded) " (upper bound)")
  )
  graphics::legend(
    "bottomleft", labels[shown],
    col = c("grey70", "black", curve_colour, observed_colour)[shown],
    lwd = c(5, 1, 2, NA)[shown], pch = c(NA, 20, NA, symbol)[shown], bty = "n"
  )
}

# Some values of a sample, closer together in its tail, and log10 of the share that is as large.
null_tail <- function(values) {
  values <- sort(values)
  count <- length(values)
  beyond <- round(exp(seq(log(count), log(min(5, count)), length.out = 600)))
  x <- unique(values[count + 1 - beyond])
  list(x = x, y = log10(1 - findInterval(x - 1e-10 * abs(x) - 1e-12, values) / count))
}
