# Base graphics. Arguments in `...` override those of the call that sets up each plot.

plot.fiberwalk_test <- function(x, kind = c("null", "residuals", "trace", "tail"), ...) {
  switch(match.arg(kind),
    null = plot_null(x, ...),
    residuals = plot_residuals(x, ...),
    trace = plot_trace(x, ...),
    tail = plot_tail(x, ...)
  )
  invisible(x)
}

plot.fiberwalk_scan <- function(x, kind = c("surface", "null", "residuals", "trace", "tail"),
                                ...) {
  kind <- match.arg(kind)
  if (kind == "surface") plot_surface(x, ...) else plot.fiberwalk_test(x, kind, ...)
  invisible(x)
}

plot.fiberwalk_fit <- function(x, ...) {
  plot_residuals(x, ...)
  invisible(x)
}

observed_colour <- "#B2182B"
curve_colour <- "#2166AC"

draw <- function(f, defaults, ...) {
  given <- list(...)
  do.call(f, c(defaults[!names(defaults) %in% names(given)], given), quote = TRUE)
}

# The sum of log x! is not on the scale of its chi-square approximation.
has_chi_square <- function(x) isTRUE(x$parameter > 0) && x$statistic_name != "probability"

plot_null <- function(x, ...) {
  values <- x$null_distribution
  observed <- unname(x$statistic)
  span <- range(values)
  width <- diff(span)
  if (width == 0) width <- max(abs(span), 1)
  # An observed value far in the tail would squeeze the histogram, so an arrow stands for it.
  near <- observed > span[1] - width / 2 && observed < span[2] + width / 2
  bars <- graphics::hist(values, histogram_breaks(values, width), plot = FALSE)
  limits <- range(bars$breaks, if (near) observed)

  curved <- has_chi_square(x)
  grid <- seq(max(limits[1], 0), max(limits[2], 0), length.out = 400)
  curve <- if (curved) stats::dchisq(grid, x$parameter) else 0
  top <- max(bars$density, min(max(curve), 1.5 * max(bars$density)))
  draw(graphics::plot, list(
    x = bars, freq = FALSE, xlim = limits, ylim = c(0, 1.35 * top), col = "grey82",
    border = "white", main = pvalue_text(x), xlab = names(x$statistic)
  ), ...)
  if (curved) graphics::lines(grid, pmin(curve, 2 * top), col = curve_colour, lwd = 2)

  label <- paste("observed", format(observed, digits = 4))
  edges <- graphics::par("usr")[1:2]
  if (observed >= edges[1] && observed <= edges[2]) {
    graphics::segments(observed, 0, observed, 1.08 * top, col = observed_colour, lwd = 2)
    side <- if (observed > mean(edges)) 2 else 4
    graphics::text(observed, 1.05 * top, label, pos = side, col = observed_colour)
  } else {
    right <- observed > edges[2]
    tip <- edges[1 + right]
    tail <- tip + diff(edges) * if (right) -0.1 else 0.1
    graphics::arrows(tail, top / 4, tip, top / 4, length = 0.1, col = observed_colour, lwd = 2)
    graphics::text(tip, top / 4, label, adj = c(right, -1.2), col = observed_colour)
  }
  if (curved) {
    graphics::legend(
      "topright", c("conditional distribution", paste0("chi-square, ", x$parameter, " df")),
      col = c("grey82", curve_colour), lwd = c(8, 2), bty = "n"
    )
  }
}

# Whole numbers get bars of whole widths, or some bars would hold more values than others.
histogram_breaks <- function(values, width) {
  step <- width / 50
  if (all(values == round(values))) {
    step <- ceiling(step)
    return(min(values) - 0.5 + step * 0:(diff(range(values)) %/% step + 1))
  }
  min(values) + step * 0:51
}

plot_trace <- function(x, ...) {
  if (!x$n_samples) {
    refuse("No tables were sampled, so there is no trace. Use kind = \"null\".")
  }
  chain <- rep(seq_along(x$trace_lengths), x$trace_lengths)
  traces <- split(x$null_distribution, chain)
  draw(graphics::plot, list(
    x = NA, xlim = c(1, max(x$trace_lengths)), ylim = range(x$null_distribution),
    xlab = "kept table", ylab = names(x$statistic),
    main = if (x$chains) sprintf("R-hat %.3f", x$rhat) else "Independent draws"
  ), ...)
  colours <- grDevices::hcl.colors(length(traces), "Dark 3")
  for (k in seq_along(traces)) {
    at <- unique(round(seq(1, length(traces[[k]]), length.out = 500)))
    graphics::lines(at, traces[[k]][at], col = colours[k])
  }
  graphics::abline(h = x$statistic, col = observed_colour, lty = 2, lwd = 2)
}

plot_residuals <- function(x, ..., title = "Pearson residuals") {
  if (length(dim(x$observed)) > 2) {
    refuse("A map of residuals shows one table. Fit and plot each stratum alone.")
  }
  values <- replace(x$residuals, is.na(x$observed), NA)
  reach <- max(abs(values), 2, na.rm = TRUE)
  arguments <- list(x = pack_table(x$observed), model = pack_model(x$model))
  regions <- without_notices(call_python("fit.regions", arguments))
  colours <- grDevices::hcl.colors(63, "Blue-Red 3")
  heat_map(values, c(-reach, reach), colours, list(main = title), ...)
  outline(regions)
}

plot_surface <- function(x, ...) {
  colours <- grDevices::hcl.colors(63, "Blues 3", rev = TRUE)
  variables <- c(names(dimnames(x$surface)), "", "")
  titles <- list(
    main = paste("X-squared by split,", pvalue_text(x)),
    xlab = paste("split after", if (nzchar(variables[2])) variables[2] else "column"),
    ylab = paste("split after", if (nzchar(variables[1])) variables[1] else "row")
  )
  heat_map(x$surface, c(0, max(x$surface, 1)), colours, titles, ...)
  i <- x$corner[[1]]
  j <- x$corner[[2]]
  graphics::rect(j - 0.5, i - 0.5, j + 0.5, i + 0.5, border = observed_colour, lwd = 3, xpd = TRUE)
}

# The first row is at the top, as the table prints. Cell (i, j) is centred on x = j, y = i.
heat_map <- function(values, limits, colours, titles, ...) {
  rows <- nrow(values)
  cols <- ncol(values)
  variables <- c(names(dimnames(values)), "", "")
  defaults <- list(
    x = 0:cols + 0.5, y = 0:rows + 0.5, z = t(values), zlim = limits, ylim = c(rows + 0.5, 0.5),
    col = colours, axes = FALSE, xlab = variables[2], ylab = variables[1]
  )
  defaults[names(titles)] <- titles
  draw(graphics::image, defaults, ...)

  cell <- graphics::par("pin") / c(cols, rows)
  or_numbers <- function(labels, count) if (is.null(labels)) seq_len(count) else labels
  axis <- function(side, labels, ...) {
    graphics::axis(side, seq_along(labels), labels, tick = FALSE, line = -0.7, ...)
  }
  inches <- function(text) max(graphics::strwidth(text, "inches"))
  labels <- or_numbers(colnames(values), cols)
  axis(1, labels, cex.axis = max(0.6, min(0.9, 0.8 * cell[1] / inches(labels))), gap.axis = 0.25)
  labels <- or_numbers(rownames(values), rows)
  room <- 2.6 * graphics::par("csi")
  axis(2, labels, las = 1, cex.axis = max(0.6, min(0.9, room / inches(labels))))

  gaps <- which(is.na(values), arr.ind = TRUE) - 0.5
  graphics::rect(gaps[, 2], gaps[, 1], gaps[, 2] + 1, gaps[, 1] + 1, col = "grey65", border = NA)
  widest <- inches(sprintf("%.1f", limits))
  size <- min(0.9, 0.85 * cell[1] / widest, cell[2] / graphics::par("csi"))
  if (size >= 0.5) {
    text <- ifelse(is.na(values), "", sprintf("%.1f", round(values, 1) + 0))
    dark <- !is.na(values) & abs(values) > 0.6 * limits[2]
    graphics::text(col(values), row(values), text, cex = size, col = ifelse(dark, "white", "black"))
  } else {
    ends <- sprintf("%.1f", limits)
    graphics::legend(
      cols + 0.5, 0.5, ends,
      fill = colours[c(1, length(colours))], horiz = TRUE, xjust = 1, yjust = 0, bty = "n",
      cex = 0.8, xpd = TRUE
    )
  }
  graphics::box()
}

outline <- function(regions) {
  differs <- function(x) {
    which(x[-1, , drop = FALSE] != x[-nrow(x), , drop = FALSE], arr.ind = TRUE) + 0.5
  }
  below <- differs(regions)
  graphics::segments(below[, 2] - 1, below[, 1], below[, 2], below[, 1], lwd = 2)
  beside <- differs(t(regions))
  graphics::segments(beside[, 1], beside[, 2] - 1, beside[, 1], beside[, 2], lwd = 2)
}
