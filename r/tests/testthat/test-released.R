# Scripts written for a release keep working, and what it saved still opens whole.
# released/record.R, run with each release, saved these.
records <- lapply(c(`0.1.0` = "0.1.0.rds", `0.2.0` = "0.2.0.rds"), function(file) {
  readRDS(test_path("released", file))
})

for_each_release <- function(title, check, releases = names(records)) {
  for (release in releases) test_that(paste0(release, ": ", title), {
    check(records[[release]])
  })
}

# An object of today has the classes and fields of the saved one, with the same types.
expect_extends <- function(new, old) {
  expect_identical(intersect(class(new), class(old)), class(old))
  kept <- names(Filter(Negate(is.null), unclass(old)))
  modes <- function(x) vapply(kept, function(name) mode(x[[name]]), "")
  expect_identical(modes(new), modes(old))
}

for_each_release("every export keeps its arguments, their places and their defaults", function(released) {
  expect_length(released$arguments, if (is.null(released$effects)) 18 else 22)
  for (name in names(released$arguments)) {
    old <- released$arguments[[name]]
    new <- vapply(formals(getExportedValue("fiberwalk", name)), deparse1, "")
    by_position <- seq_len(match("...", names(old), nomatch = length(old)))
    expect_identical(toString(names(new)[by_position]), toString(names(old)[by_position]))
    expect_true(all(names(old) %in% names(new)), label = name)
    defaults <- names(old)[old != ""]
    expect_identical(unname(new[defaults]), unname(old[defaults]), label = name)
    required <- names(new)[new == ""]
    expect_true(all(required %in% c(names(old), "...")), label = name)
  }
  for (k in seq_len(nrow(released$methods))) {
    method <- released$methods[k, ]
    expect_type(getS3method(method[1], method[2], envir = asNamespace("generics")), "closure")
  }
})

for_each_release("saved objects print all that they printed", function(released) {
  for (group in names(released$printed)) {
    for (name in names(released[[group]])) {
      now <- capture.output(print(released[[group]][[name]]))
      expect_identical(setdiff(released$printed[[group]][[name]], now), character(), label = name)
    }
  }
})

for_each_release("saved results plot in every way", function(released) {
  for (test in released$tests) {
    expect_drawn(paste("observed", format(unname(test$statistic), digits = 4)), test, "null")
    if (is.matrix(test$observed)) expect_drawn("Pearson residuals", test, "residuals")
    if (test$algorithm == "tail") expect_gt(length(drawn_text(test, "tail")), 0)
    if (test$n_samples) expect_drawn("kept table", test, "trace")
    if (!is.null(test$surface)) expect_drawn(sprintf("%.1f", test$statistic), test)
  }
  for (fit in released$fits) expect_drawn("Pearson residuals", fit)
  for (effect in released$effects) expect_drawn(names(effect$estimate), effect)
  for (cells in released$cells) {
    expect_drawn("Adjusted residuals, boxed where adjusted p <= 0.05", cells)
  }
})

for_each_release("saved models and fits give the same fit again", function(released) {
  for (name in names(released$fits)) {
    old <- released$fits[[name]]
    model <- if (name %in% names(released$models)) released$models[[name]] else old$model
    new <- fit_model(old$observed, model)
    expect_extends(new, old)
    for (part in c(fitted, residuals, deviance, df.residual)) {
      expect_equal(part(new), part(old), tolerance = 1e-7, label = name)
    }
    expect_identical(names(coef(new)), names(coef(old)))
    known <- is.finite(coef(old))
    expect_equal(coef(new)[known], coef(old)[known], tolerance = 1e-7, label = name)
  }
})

for_each_release("saved tests can be run again from their own fields", function(released) {
  for (old in released$tests) {
    method <- old$algorithm
    size <- if (old$n_samples && method != "tail") old$n_samples
    new <- if (inherits(old, "fiberwalk_scan")) {
      scan_change_point(old$observed, method = method, n_samples = size, seed = 1)
    } else {
      statistic <- switch(old$statistic_name,
        custom = function(x) x[1, 1],
        `likelihood ratio` = NULL,
        old$statistic_name
      )
      suppressWarnings(classes = "fiberwalk_mixing_warning", conditional_test(
        old$observed,
        model = old$model, against = old$against, statistic = statistic, method = method,
        n_samples = size, thin = if (old$chains) old$thin, seed = 1,
        relative_precision = if (method == "tail") 0.3
      ))
    }
    expect_extends(new, old)
    for (field in c("statistic", "parameter", "method", "expected", "corner", "surface")) {
      expect_equal(new[[field]], old[[field]], tolerance = 1e-7)
    }
    if (method == "exact") expect_equal(new$p.value / old$p.value, 1)
  }
})

for_each_release("saved tables, moves and walks can be used again", function(released) {
  expected <- fitted(released$fits$common_diagonal)
  refit <- function(x) fitted(fit_model(x, released$models$common_diagonal))
  expect_equal(refit(released$tables[, , 3]), expected)
  expect_identical(markov_basis(released$x, common_diagonal()), released$moves)
  walk <- metropolis(released$walk$steps[, 5], released$walk$moves, 5, burn = 100, seed = 1)
  expect_extends(walk, released$walk)
  expect_equal(refit(matrix(walk$steps[, 5], 4, byrow = TRUE)), unname(expected))
})

for_each_release("broom shows no saved p-value that is unresolved or unknown", function(released) {
  for (name in names(released$tests)) {
    test <- released$tests[[name]]
    hidden <- any(grepl(", p-value (<|unknown)", released$printed$tests[[name]]))
    if (grepl("unresolved|unknown", name)) expect_true(hidden)
    expect_identical(broom::tidy(test)$p.value, if (hidden) NA_real_ else test$p.value)
  }
  expect_identical(broom::tidy(released$tests$unresolved_exact)$p.value.bound, 1e-300)
})

for_each_release("saved results keep their tidy columns", releases = "0.2.0", function(released) {
  saved <- c(released$effects, released$tests)
  for (k in seq_along(saved)) {
    old <- released$tidied[[k]]
    expect_identical(as.list(broom::tidy(saved[[k]]))[seq_along(old)], old)
  }
  for (name in names(released$cells)) {
    old <- released$cell_frames[[name]]
    expect_identical(as.data.frame(released$cells[[name]])[seq_along(old)], old)
  }
})

for_each_release("effects, cells and screens repeat", releases = "0.2.0", function(released) {
  for (name in names(released$calls)) {
    old <- released$effects[[name]]
    expecting <- if (name == "no_estimate") trivial else identity
    new <- expecting(eval(released$calls[[name]], released["x"]))
    expect_extends(new, old)
    summed <- if (!old$n_samples) c("p.value", "estimate", "conf.int", "ratio", "ratio_interval")
    for (field in c("statistic", "method", "scores", summed)) {
      expect_equal(new[[field]], old[[field]], tolerance = 1e-7, label = paste(name, field))
    }
  }
  cells <- cell_tests(released$cells$exact$observed, method = "exact")
  expect_extends(cells, released$cells$exact)
  expect_equal(cells$adjusted_pvalues, released$cells$exact$adjusted_pvalues)
  screen <- screen_tables(UCBAdmissions, statistic = "probability")
  expect_equal(screen[names(released$screen)], released$screen)
})

test_that("a saved sum that 0.2.0 called numerical is not printed as exact", {
  effect <- records[["0.2.0"]]$effects$trend
  effect$algorithm <- "numerical"
  printed <- capture.output(print(effect))
  expect_match(printed, "error is estimated, and not bounded", all = FALSE)
  expect_false(any(grepl("exact", printed)))
})
