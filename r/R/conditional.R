# The tests, and their printed form.

conditional_test <- function(x, y = NULL, model = independence(), against = NULL, statistic = NULL,
                             structural_zeros = NULL, method = "auto", n_samples = NULL,
                             precision = NULL, burn_in = NULL, thin = NULL, chains = 4,
                             workers = NULL, seed = NULL, progress = FALSE,
                             relative_precision = NULL) {
  names <- c(deparse1(substitute(x)), deparse1(substitute(y)))
  if (missing(model) && (is_model(y) || is.function(y))) {
    model <- y
    y <- NULL
  }
  counts <- as_counts_or_strata(x, y, structural_zeros, names)
  arguments <- c(
    list(
      x = pack_table(counts), model = pack_model(model),
      against = if (!is.null(against)) pack_model(against, "against")
    ),
    size_options(n_samples, precision, relative_precision),
    chain_options(burn_in, thin, chains),
    run_options(method, workers, seed, progress)
  )
  run <- function(statistic) {
    call_python("conditional.test", c(arguments, list(statistic = statistic)))
  }
  result <- if (!is.function(statistic)) {
    run(if (!is.null(statistic)) word(statistic, "statistic"))
  } else if (is.null(against)) {
    with_statistic(statistic, dimnames(counts)[1:2], run)
  } else {
    refuse("With `against` the statistic is the likelihood ratio. Leave it or `statistic` out.")
  }
  title <- paste("Conditional test of the", model_name(model), "model")
  if (!is.null(against)) title <- paste(title, "against", model_name(against))
  new_test(result, title, if (is.null(y)) names[1] else names, counts, model, against)
}

scan_change_point <- function(x, y = NULL, method = "auto", n_samples = NULL, precision = NULL,
                              workers = NULL, seed = NULL, progress = FALSE,
                              relative_precision = NULL) {
  names <- c(deparse1(substitute(x)), deparse1(substitute(y)))
  counts <- as_counts(x, y, NULL, names)
  result <- call_python("conditional.scan", c(
    list(x = pack_table(counts)),
    size_options(n_samples, precision, relative_precision),
    run_options(method, workers, seed, progress)
  ))
  title <- "Scan for a change point, against independence"
  test <- new_test(result, title, if (is.null(y)) names[1] else names, counts, independence(), NULL)
  test$corner <- stats::setNames(result$corner, c("rows", "cols"))
  test$surface <- labelled(result$surface, counts[-nrow(counts), -ncol(counts), drop = FALSE])
  class(test) <- c("fiberwalk_scan", class(test))
  test
}

# Not every test takes `relative_precision`, so it is sent only if it is given.
size_options <- function(n_samples, precision, relative_precision = NULL) {
  options <- list(
    n_samples = number(n_samples, "n_samples"), precision = number(precision, "precision")
  )
  options$relative_precision <- number(relative_precision, "relative_precision")
  options
}

chain_options <- function(burn_in, thin, chains) {
  list(
    burn_in = number(burn_in, "burn_in"), thin = number(thin, "thin"),
    chains = number(chains, "chains", optional = FALSE)
  )
}

run_options <- function(method, workers, seed, progress) {
  list(
    method = word(method, "method"), workers = number(workers, "workers"),
    progress = flag(progress, "progress"), rng = python_seed(seed)
  )
}

statistic_titles <- c(
  pearson = "X-squared", `freeman-tukey` = "Freeman-Tukey", `cressie-read` = "Cressie-Read",
  probability = "sum of log x!", custom = "statistic", `largest split Pearson` = "largest X-squared"
)

new_test <- function(result, title, names, counts, model, against) {
  name <- result$statistic_name
  if (name %in% names(statistic_titles)) name <- statistic_titles[[name]]
  approximated <- !is.nan(result$asymptotic_pvalue)
  expected <- labelled(result$expected_freq, counts)
  copied <- c(
    "ess", "rhat", "acceptance_rate", "null_distribution", "trace_lengths", "statistic_name",
    "tail_curve", "advice"
  )
  test <- list(
    statistic = stats::setNames(result[["statistic"]], name),
    parameter = if (approximated) c(df = result$dof),
    p.value = result[["pvalue"]],
    method = title,
    data.name = paste(names, collapse = " and "),
    observed = counts,
    expected = expected,
    residuals = pearson_residuals(counts, expected),
    pvalue_interval = structure(result$confidence_interval, conf.level = 0.95),
    asymptotic_pvalue = if (approximated) result$asymptotic_pvalue else NA_real_,
    model = model,
    against = against
  )
  as_htest(c(test, result[copied]), result, "fiberwalk_test")
}

# An exact p-value or a proved bound needs no null distribution, so that waits until it is read.
`$.fiberwalk_test` <- function(x, name) {
  if (is_put_off(x, name)) late_null(x)[[name]] else NextMethod()
}

`[[.fiberwalk_test` <- function(x, i, ...) {
  if (is_put_off(x, i)) late_null(x)[[i]] else NextMethod()
}

is_put_off <- function(x, name) {
  late <- identical(name, "null_distribution") || identical(name, "trace_lengths")
  late && name %in% names(x) && is.null(.subset2(x, name))
}

late_null <- function(x) {
  against <- x[["against"]]
  arguments <- list(
    x = pack_table(x$observed), is_scan = inherits(x, "fiberwalk_scan"), method = x$algorithm,
    model = pack_model(x$model), against = if (!is.null(against)) pack_model(against),
    statistic = if (is.null(against)) x$statistic_name
  )
  without_notices(call_python("conditional.late_null", arguments))
}

print.fiberwalk_test <- function(x, digits = getOption("digits"), ...) {
  values <- c(x$statistic, x$parameter)
  values <- paste(names(values), "=", vapply(values, format, "", digits = max(1, digits - 2)))
  digits <- max(1, digits - 3)
  lines <- c(
    algorithm_text(x),
    if (!is.na(x$asymptotic_pvalue)) {
      small <- x$asymptotic_pvalue < 1e-300
      paste(
        "chi-square approximation: p-value",
        if (small) "< 1e-300" else paste("=", format(x$asymptotic_pvalue, digits = digits))
      )
    },
    if (!is.null(x[["corner"]])) corner_text(x)
  )
  print_htest(x, c(values, pvalue_text(x, digits)), lines, 0.9 * getOption("width"))
}

algorithm_text <- function(x) {
  if (is_proved(x)) {
    return("bound: Chernoff's inequality, with no sampling")
  }
  if (!x$n_samples) {
    return("exact p-value, with no sampling")
  }
  tables <- count_text(x$n_samples)
  error <- if (is.na(x$stderr)) {
    "no effective samples"
  } else if (is.na(x$pvalue_bound)) {
    paste("Monte Carlo standard error:", format(x$stderr, digits = 2))
  } else if (x$algorithm == "tail") {
    NULL # The logarithm has the error.
  } else if (x$p.value * (x$n_samples + 1) > 1.5) {
    "95% bound: too few sampled tables were as extreme"
  } else {
    "95% bound: no sampled table was as extreme"
  }
  if (x$algorithm == "tail") {
    return(c(error, paste("tail: independent repeats, after a plain sample of", tables, "tables")))
  }
  if (!x$chains) {
    return(c(error, paste0(x$algorithm, ": ", tables, " independent tables")))
  }
  c(
    error,
    sprintf(
      "%s: %s tables from %s %s, burn-in %s, thin %s", x$algorithm, tables, count_text(x$chains),
      ngettext(x$chains, "chain", "chains"), count_text(x$burn_in), count_text(x$thin)
    ),
    paste("moves:", x$moves),
    sprintf(
      "mixing: %s effective samples, R-hat %.3f, %.0f%% of steps moved",
      count_text(x$ess), x$rhat, 100 * x$acceptance_rate
    )
  )
}

corner_text <- function(x) {
  names <- c(rownames(x$observed)[x$corner[1]], colnames(x$observed)[x$corner[2]])
  paste0(
    "best corner: ", x$corner[1], "x", x$corner[2],
    if (length(names) == 2) sprintf(", after row \"%s\" and column \"%s\"", names[1], names[2])
  )
}
