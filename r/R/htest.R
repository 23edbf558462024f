# What every kind of test shares as an "htest".

# `fields` are those of one kind of test. Those of every kind are taken from Python's `result`.
as_htest <- function(fields, result, class) {
  copied <- c(
    "stderr", "mid_pvalue", "log10_pvalue", "proved_bound", "moves", "n_samples", "chains",
    "burn_in", "thin"
  )
  shared <- list(
    pvalue_bound = if (is.null(result$pvalue_bound)) NA_real_ else result$pvalue_bound,
    algorithm = result$method,
    warnings = as.character(unlist(result$warnings)),
    notices = as.character(unlist(result$notices))
  )
  # The reference to the namespace makes readRDS() load this package. Without its methods, those of
  # "htest" would show an unresolved p-value as a number.
  structure(
    c(fields, shared, result[copied]),
    class = c(class, "fiberwalk_htest", "htest"), namespace = topenv()
  )
}

# Results that earlier releases saved lack some fields, so these read them.
is_proved <- function(x) isTRUE(x[["proved_bound"]])

# log10 of the p-value or of its proved bound. NA if only some other bound is known, or nothing.
known_log10 <- function(x) {
  if (is.na(x$stderr) || isTRUE(x$pvalue_bound > 1e-300 && !is_proved(x))) {
    return(NA_real_)
  }
  if (x$p.value > 1e-300) log10(x$p.value) else c(x[["log10_pvalue"]], NA_real_)[1]
}

# A bound, from its logarithm since it may be too small for a double, rounded up to two digits.
bound_text <- function(log10_bound) {
  exponent <- floor(log10_bound) - 1
  digits <- ceiling(10^(log10_bound - exponent) * (1 - 1e-12))
  if (exponent > -290) {
    return(paste("<", format(digits * 10^exponent, digits = 2)))
  }
  carried <- digits == 100
  sprintf("< %ge%.0f", digits / 10^(1 + carried), exponent + 1 + carried)
}

pvalue_text <- function(x, digits = 4) {
  if (is.na(x$stderr)) {
    "p-value unknown"
  } else if (is_proved(x)) {
    paste("p-value", bound_text(x$log10_pvalue), "(a proved bound)")
  } else if (is.na(x$pvalue_bound)) {
    paste("p-value =", format(x$p.value, digits = digits))
  } else {
    paste("p-value", bound_text(log10(x$pvalue_bound)))
  }
}

# The line that gives the logarithm, where the p-value is a proved bound or is below 1e-300.
log10_text <- function(x) {
  value <- known_log10(x)
  if (is_proved(x)) {
    sprintf("log10 p-value < %.2f", ceiling(100 * value) / 100)
  } else if (!is.na(x$pvalue_bound) && !is.na(value)) {
    error <- sprintf(", Monte Carlo standard error: %.2f", x$stderr / x$p.value / log(10))
    paste0(sprintf("log10 p-value = %.2f", value), if (x$stderr) error)
  }
}

count_text <- function(n) formatC(n, format = "f", digits = 0, big.mark = ",")

# As print.htest() lays a test out. That would show a p-value that is only a bound as a number.
print_htest <- function(x, first, lines, width) {
  cat("\n", paste0(strwrap(x$method, prefix = "\t"), "\n"), "\n", sep = "")
  cat("data:  ", x$data.name, "\n", sep = "")
  remarks <- c(
    sprintf("notice: %s", x[["notices"]]), sprintf("advice: %s", x[["advice"]]),
    sprintf("warning: %s", x$warnings)
  )
  writeLines(c(toString(first), strwrap(c(log10_text(x), lines, remarks), width, exdent = 2), ""))
  invisible(x)
}

# broom's tidy() and glance(), with NA for a p-value that is only a bound, or is unknown.
tidy_htest <- function(x, ...) {
  row <- NextMethod()
  if (!is.na(x$pvalue_bound) || is.na(x$stderr)) row$p.value <- NA_real_
  row$p.value.bound <- x$pvalue_bound
  row$log10.p.value <- known_log10(x)
  row$proved.bound <- is_proved(x)
  row
}
