test_that("the null distribution shows the observed value, however far out", {
  test <- conditional_test(school_clothing(), corners, n_samples = 2000, seed = 1)
  expect_drawn(c("observed 153.7", "chi-square, 19 df", "p-value < 0.0015"), test)
  expect_drawn(c("Mine", "observed 153.7"), test, main = "Mine", xlim = c(0, 200))
  expect_drawn("observed 0", trivial(conditional_test(matrix(3))))
  expect_drawn("observed 3", conditional_test(small, statistic = \(x) x[1], n_samples = 99))
  fisher <- conditional_test(small, statistic = "probability")
  expect_false(any(grepl("chi-square", drawn_text(fisher))))
})

test_that("heat maps show the labels and values", {
  fit <- fit_model(school_clothing(), corners)
  expect_drawn(c("No. 8", "IV & V", "school", sprintf("%.1f", fit$residuals)), fit)
  expect_drawn("Pearson residuals", conditional_test(replace(small, 3, NA)), "residuals")
  expect_drawn("0.0", fit_model(matrix(1:3, 1)))
  expect_drawn(c("-2.0", "2.0"), fit_model(matrix(1, 60, 60)))
  scan <- scan_change_point(school_clothing(), n_samples = 99)
  expect_drawn(c("136.3", "split after school"), scan)
  expect_drawn("observed 136.3", scan, "null")
})

test_that("traces need a sample", {
  chain <- conditional_test(small, method = "metropolis", n_samples = 4001, seed = 1)
  expect_drawn(sprintf("R-hat %.3f", chain$rhat), chain, "trace")
  exact <- trivial(conditional_test(diag(2)))
  expect_error(drawn_text(exact, "trace"), "no trace")
})
