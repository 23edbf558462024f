# One effect: its test, its conditional estimate and its exact interval.

effect_test <- function(x, effect = NULL, model = independence(), alternative = "two.sided",
                        two_sided = "central", conf.level = 0.95, structural_zeros = NULL,
                        method = "auto", n_samples = NULL, precision = NULL, burn_in = NULL,
                        thin = NULL, chains = 4, workers = NULL, seed = NULL, progress = FALSE,
                        confidence_level = conf.level) {
  names <- deparse1(substitute(x))
  y <- NULL
  if (length(dim(x)) < 2 && !is.null(effect)) { # Two factors, as fisher.test() takes.
    names[2] <- deparse1(substitute(effect))
    y <- effect
    effect <- NULL
  }
  counts <- as_counts_or_strata(x, y, structural_zeros, names)
  result <- call_python("effect.effect", c(
    list(x = pack_table(counts), effect = pack_effect(effect, model), model = pack_model(model)),
    effect_options(alternative, two_sided, confidence_level),
    size_options(n_samples, precision),
    chain_options(burn_in, thin, chains),
    run_options(method, workers, seed, progress)
  ))
  if (is.character(effect)) result$effect_name <- effect
  new_effect(result, names, counts, model)
}

trend_test <- function(x, row_scores = NULL, col_scores = NULL, model = independence(),
                       alternative = "two.sided", two_sided = "central", conf.level = 0.95,
                       structural_zeros = NULL, method = "auto", n_samples = NULL,
                       precision = NULL, burn_in = NULL, thin = NULL, chains = 4, workers = NULL,
                       seed = NULL, progress = FALSE, confidence_level = conf.level) {
  name <- deparse1(substitute(x))
  if (length(dim(x)) < 2) {
    refuse("`x` must be a table, not ", shown(x), ". Cross-tabulate with table() or xtabs().")
  }
  counts <- as_counts_or_strata(x, NULL, structural_zeros, name)
  result <- call_python("effect.trend", c(
    list(
      x = pack_table(counts), row_scores = pack_scores(row_scores, "row_scores"),
      col_scores = pack_scores(col_scores, "col_scores"), model = pack_model(model)
    ),
    effect_options(alternative, two_sided, confidence_level),
    size_options(n_samples, precision),
    chain_options(burn_in, thin, chains),
    run_options(method, workers, seed, progress)
  ))
  new_effect(result, name, counts, model)
}

effect_options <- function(alternative, two_sided, level) {
  sides <- c("two.sided", "less", "greater")
  side <- pmatch(sub("-", ".", word(alternative, "alternative"), fixed = TRUE), sides)
  if (is.na(side)) {
    refuse(
      "`alternative` must be \"two.sided\", \"less\" or \"greater\", not ", shown(alternative), "."
    )
  }
  level <- number(level, "conf.level", optional = FALSE)
  if (level <= 0 || level >= 1) refuse("`conf.level` must lie between 0 and 1, not ", level, ".")
  list(
    alternative = c("two-sided", "less", "greater")[side],
    two_sided = word(two_sided, "two_sided"), confidence_level = level
  )
}

pack_effect <- function(effect, model) {
  if (is.null(effect)) {
    return(NULL)
  }
  if (is_model(effect) || is.function(effect)) {
    return(list(model = pack_model(effect, "effect")))
  }
  if (length(dim(effect)) == 2) {
    effect <- as.matrix(effect)
    if (!is.numeric(effect) && !is.logical(effect)) {
      refuse("`effect` must hold numbers, or TRUE and FALSE, not ", typeof(effect), " values.")
    }
    return(list(scores = pack_table(effect)))
  }
  if (!(is.character(effect) || is.numeric(effect)) || length(effect) != 1 || is.na(effect)) {
    refuse(
      "`effect` must be a mask, a matrix of scores, a model or the name of one of `model`'s ",
      "effects, not ", shown(effect), "."
    )
  }
  name <- unname(as_labels(unname(effect), "effect"))
  if (!is_model(model) || is.null(model$labels)) {
    return(list(name = enc2utf8(name)))
  }
  # Python knows these subtables by their numbers.
  if (!name %in% model$labels) {
    refuse("`effect` is \"", name, "\", but `model` has only ", toString(model$labels, 200), ".")
  }
  list(name = as.double(match(name, model$labels)))
}

pack_scores <- function(scores, name) {
  if (is.null(scores) || identical(scores, "midrank")) {
    return(scores)
  }
  if (!is.numeric(scores) || length(dim(scores)) > 1) {
    refuse("`", name, "` must be a numeric vector or \"midrank\", not ", shown(scores), ".")
  }
  if (anyDuplicated(names(scores))) refuse("`", name, "` repeats a name. Give each its own.")
  list(values = pack(c(scores)), names = pack_text(names(scores)))
}

new_effect <- function(result, names, counts, model) {
  scale <- paste("log", result$ratio_name)
  interval <- function(ends) structure(ends, conf.level = result$confidence_level)
  common <- if (length(dim(counts)) == 3) "a common" else "one"
  copied <- c("ratio", "ratio_name", "two_sided", "estimate_stderr", "interval_stderr", "odds_of")
  test <- list(
    statistic = c(S = result[["statistic"]]),
    p.value = result[["pvalue"]],
    estimate = stats::setNames(result[["estimate"]], scale),
    conf.int = interval(result[["interval"]]),
    null.value = stats::setNames(0, scale),
    alternative = sub("-", ".", result$alternative, fixed = TRUE),
    method = paste0(
      "Conditional test of ", common, " effect (", result$effect_name, ") beside the ",
      model_name(model), " model"
    ),
    data.name = paste(names, collapse = " and "),
    ratio_interval = interval(result$ratio_interval),
    pvalue_curve = data.frame(effect = result$curve[, 1], p.value = result$curve[, 2]),
    observed = counts,
    scores = array(result$scores, dim(counts)[1:2], dimnames(counts)[1:2]),
    model = model
  )
  as_htest(c(test, result[copied]), result, "fiberwalk_effect")
}

print.fiberwalk_effect <- function(x, digits = getOption("digits"), ...) {
  figure <- function(value) vapply(value, format, "", digits = max(1, digits - 2))
  level <- format(100 * attr(x$conf.int, "conf.level"))
  span <- function(name, value, ends) {
    ends <- figure(ends)
    sprintf("%s: %s (%s percent interval %s to %s)", name, figure(value), level, ends[1], ends[2])
  }
  relation <- c(two.sided = "not equal to", less = "less than", greater = "greater than")
  errors <- vapply(c(x$stderr, x$estimate_stderr, x$interval_stderr), format, "", digits = 2)
  lines <- c(
    paste("alternative hypothesis: true", names(x$estimate), "is", relation[[x$alternative]], "0"),
    span(names(x$estimate), x$estimate, x$conf.int),
    span(x$ratio_name, x$ratio, x$ratio_interval),
    sprintf("odds of: %s", x[["odds_of"]]),
    if (x$n_samples) {
      # A proved bound has no Monte Carlo error.
      of_pvalue <- if (is_proved(x)) "" else paste(errors[1], "(p-value), ")
      sprintf(
        "%s: %s tables; Monte Carlo errors %s%s (estimate), %s and %s (its ends)",
        x$algorithm, count_text(x$n_samples), of_pvalue, errors[2], errors[3], errors[4]
      )
    } else if (x$algorithm == "numerical") { # Only in a result that release 0.2.0 saved.
      "numerical: a sum whose error is estimated, and not bounded"
    } else {
      "exact, with no sampling"
    }
  )
  first <- c(paste("S =", format(x$statistic, digits = 12)), pvalue_text(x, max(1, digits - 3)))
  print_htest(x, first, lines, 90)
}

# broom's tidy() and glance(). The method for any "htest" would ignore these options.
tidy_effect <- function(x, conf.int = TRUE, conf.level = NULL, exponentiate = FALSE, ...) {
  misspelt <- grep("conf|level|exp", names(list(...)), value = TRUE)
  if (length(misspelt)) {
    refuse("`", misspelt[1], "` is not one of `conf.int`, `conf.level` and `exponentiate`.")
  }
  level <- attr(x$conf.int, "conf.level")
  wanted <- if (flag(conf.int, "conf.int")) number(conf.level, "conf.level")
  if (!is.null(wanted) && abs(wanted - level) > 1e-12) {
    refuse(
      "`conf.level` is ", wanted, ", but this result holds an interval of level ", level, ". ",
      "Run effect_test() or trend_test() again with `conf.level = ", wanted, "`."
    )
  }
  as_ratio <- flag(exponentiate, "exponentiate")
  class(x) <- class(x)[-seq_len(match("fiberwalk_effect", class(x)))]
  row <- generics::tidy(x)
  if (as_ratio) row[c("estimate", "conf.low", "conf.high")] <- as.list(c(x$ratio, x$ratio_interval))
  row$term <- if (as_ratio) x$ratio_name else names(x$estimate)
  row$conf.level <- level
  if (conf.int) row else row[!startsWith(names(row), "conf.")]
}

plot.fiberwalk_effect <- function(x, ...) {
  curve <- x$pvalue_curve
  level <- attr(x$conf.int, "conf.level")
  draw(graphics::plot, list(
    x = curve$effect, y = curve$p.value, type = "n", ylim = c(0, 1), xlab = names(x$estimate),
    ylab = "p-value",
    main = paste0(x$ratio_name, " ", format(x$ratio, digits = 4), ", ", pvalue_text(x, 3))
  ), ...)
  edges <- graphics::par("usr")
  ends <- pmin(pmax(x$conf.int, edges[1]), edges[2])
  graphics::rect(ends[1], edges[3], ends[2], edges[4], col = "grey90", border = NA)
  graphics::abline(h = 1 - level, lty = 3)
  graphics::abline(v = 0, lty = 2)
  if (is.finite(x$estimate)) graphics::abline(v = x$estimate, col = observed_colour, lwd = 2)
  graphics::lines(curve, col = curve_colour, lwd = 2)
  graphics::mtext(paste0("shaded: the ", format(100 * level), "% interval"), cex = 0.8)
  graphics::box()
  invisible(x)
}
