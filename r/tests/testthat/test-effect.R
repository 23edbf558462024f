expect_like_r <- function(ours, theirs) {
  expect_equal(ours$p.value, theirs$p.value, tolerance = 1e-9)
  # R's own roots are only found to about four digits.
  expect_equal(ours$ratio, unname(theirs$estimate), tolerance = 1e-3)
  expect_equal(ours$ratio_interval, theirs$conf.int, tolerance = 1e-3)
  expect_equal(exp(ours$conf.int), ours$ratio_interval)
}

test_that("a 2 by 2 table agrees with fisher.test", {
  for (x in list(matrix(c(12, 5, 7, 15), 2), matrix(c(9, 3, 0, 7), 2))) {
    for (side in c("two.sided", "less", "greater")) {
      expect_like_r(
        effect_test(x, alternative = side, two_sided = "probability", conf.level = 0.9),
        fisher.test(x, alternative = side, conf.level = 0.9)
      )
    }
  }
  test <- effect_test(mtcars$am, mtcars$vs, two_sided = "probability")
  expect_like_r(test, fisher.test(mtcars$am, mtcars$vs))
  expect_s3_class(test, "htest")
})

test_that("a three-way table agrees with mantelhaen.test", {
  for (side in c("two.sided", "less")) {
    expect_like_r(
      effect_test(UCBAdmissions, alternative = side, two_sided = "probability"),
      mantelhaen.test(UCBAdmissions, alternative = side, exact = TRUE)
    )
  }
  expect_error(effect_test(addmargins(UCBAdmissions, 3)), "totals")
})

test_that("a test of fit adds up the strata", {
  test <- conditional_test(UCBAdmissions, n_samples = 1000, seed = 1)
  alone <- apply(UCBAdmissions, 3, function(x) chisq.test(x, correct = FALSE)$statistic)
  expect_equal(unname(c(test$statistic, test$parameter)), c(sum(alone), 6))
  expect_equal(test$expected[, , 2], chisq.test(UCBAdmissions[, , 2])$expected)
  expect_error(plot(test, "residuals"), "one table")
})

test_that("an effect can be a model, a mask or a name", {
  x <- mobility[1:3, 1:3]
  by_model <- effect_test(x, common_diagonal())
  mask <- array(diag(3) == 1, c(3, 3), dimnames(x))
  expect_equal(effect_test(x, mask[3:1, ])$conf.int, by_model$conf.int)
  expect_equal(effect_test(x, "stay", subtables(stay = mask))$conf.int, by_model$conf.int)
  second <- effect_test(school_clothing(), "5x2", corners, alternative = "greater")
  expect_equal(second$p.value / 4.433938948417665e-19, 1, tolerance = 1e-7)
  expect_error(effect_test(x, mask, common_diagonal()), "already fixed")
  expect_error(effect_test(x, "go", subtables(stay = mask)), "has only stay")
})

test_that("a trend takes scores by name, prints and plots", {
  doses <- cbind(well = c(a = 35, b = 29, c = 28, d = 27), ill = c(5, 6, 10, 12))
  test <- trend_test(doses, c(d = 80, c = 40, b = 20, a = 10), alternative = "g")
  expect_equal(test$p.value, 0.023457363824723212)
  expect_equal(unname(test$estimate), 0.014256086501658513)
  expect_output(print(test), "odds ratio: 1.0144 \\(95 percent interval .* to Inf\\)")
  expect_drawn("shaded: the 95% interval", test)
  sampled <- trend_test(doses, "midrank", n_samples = 5000, seed = 1)
  expect_near(sampled, trend_test(doses, "midrank")$p.value)
  expect_output(print(sampled), "Monte Carlo errors")
})

test_that("a trend along text that table() has sorted gives a notice", {
  dose <- rep(c("low", "mid", "high"), each = 15)
  ill <- rep(rep(1:0, 3), c(2, 13, 6, 9, 12, 3))
  expect_warning(trend_test(table(dose, ill)), "alphabet", class = "fiberwalk_table_notice")
  ordered <- trend_test(table(factor(dose, unique(dose)), ill))
  by_name <- trend_test(table(dose, ill), c(low = 1, mid = 2, high = 3))
  expect_equal(by_name$estimate, ordered$estimate)
})

test_that("the report says whose odds it gives", {
  x <- cbind(ill = c(none = 2, some = 6, much = 14), well = c(38, 34, 26))
  expect_output(print(trend_test(x)), 'odds of: "well" to "ill", for each unit of row score')
  expect_output(print(trend_test(x, col_scores = 1:0)), 'odds of: "ill" to "well"')
  expect_match(trend_test(t(unname(x)))$odds_of, "^row 2 to row 1, for each unit of column score")
  expect_identical(effect_test(x[1:2, ])$odds_of, '"ill" to "well", in "none" over "some"')
  expect_null(effect_test(small, row(small) == col(small))$odds_of)
})
