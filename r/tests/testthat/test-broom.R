test_that("broom keeps a resolved p-value, and the columns of any htest", {
  for (test in list(conditional_test(small), conditional_test(small, n_samples = 99, seed = 1))) {
    plain <- broom::tidy(structure(unclass(test), class = "htest"))
    expect_identical(broom::tidy(test)[names(plain)], plain)
    expect_identical(broom::tidy(test)$p.value.bound, NA_real_)
  }
})

test_that("broom gives an unresolved p-value as NA, beside its bound", {
  tests <- list(
    conditional_test(mobility, method = "direct", n_samples = 99, seed = 1),
    scan_change_point(mobility, method = "direct", n_samples = 99, seed = 1),
    conditional_test(diag(c(2000, 2000)))
  )
  bounds <- c(1 - 0.05^(1 / 99), 1 - 0.05^(1 / 99), 1e-300)
  for (tidier in c(broom::tidy, broom::glance)) {
    rows <- lapply(tests, tidier)
    expect_identical(vapply(rows, `[[`, 0, "p.value"), rep(NA_real_, 3))
    expect_equal(vapply(rows, `[[`, 0, "p.value.bound") / bounds, rep(1, 3))
  }
})

test_that("a saved test shows its bound in a session that never loaded fiberwalk", {
  file <- tempfile()
  saveRDS(conditional_test(mobility, method = "direct", n_samples = 99, seed = 1), file)
  output <- in_new_session(bquote({
    test <- readRDS(.(file))
    print(test)
    cat("tidy:", broom::tidy(test)$p.value)
  }))
  expect_match(output, "p-value < 0.03.*tidy: NA")
})

test_that("broom says which scale an effect is on, and exponentiates it when asked", {
  x <- matrix(c(9, 4, 3, 10), 2)
  fisher <- fisher.test(x, conf.level = 0.9)
  saved <- readRDS(test_path("released", "0.2.0.rds"))$effects$model
  figures <- function(row) unname(unlist(row[c("estimate", "conf.low", "conf.high")]))
  for (tidier in c(broom::tidy, broom::glance)) {
    logs <- tidier(effect_test(x, conf.level = 0.9))
    ratios <- tidier(effect_test(x, conf.level = 0.9), exponentiate = TRUE, conf.level = 0.9)
    expect_identical(c(logs$term, ratios$term), c("log odds ratio", "odds ratio"))
    expect_identical(c(logs$conf.level, ratios$conf.level), c(0.9, 0.9))
    # fisher.test() finds its roots to about three digits.
    expect_equal(figures(ratios), unname(c(fisher$estimate, fisher$conf.int)), tolerance = 3e-3)
    expect_equal(figures(logs), log(figures(ratios)))
    expect_equal(figures(tidier(saved, exponentiate = TRUE)), exp(figures(tidier(saved))))
  }
  unresolved <- broom::tidy(effect_test(diag(c(2000, 2000))), exponentiate = TRUE)
  expect_identical(c(unresolved$p.value, unresolved$p.value.bound), c(NA, 1e-300))
})

test_that("broom gives no interval of another level than the one asked for", {
  test <- effect_test(matrix(c(9, 4, 3, 10), 2))
  for (tidier in c(broom::tidy, broom::glance)) {
    expect_error(tidier(test, exponentiate = TRUE, conf.level = 0.9), "with `conf.level = 0.9`")
    expect_error(tidier(test, confidence_level = 0.9), "`confidence_level` is not one of")
    expect_error(tidier(test, exponentiate = "yes"), "TRUE or FALSE")
    bare <- tidier(test, conf.int = FALSE, conf.level = 0.9)
    lost <- setdiff(names(tidier(test)), names(bare))
    expect_identical(lost, c("conf.low", "conf.high", "conf.level"))
  }
})
