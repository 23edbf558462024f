test_that("default options give the first example's p-value, and a plot of its tail", {
  test <- conditional_test(school_clothing(), corners, seed = 1)
  expect_identical(test$algorithm, "tail")
  expect_lt(abs(test$p.value - 1.975e-12), 4 * test$stderr)
  expect_lt(test$stderr / test$p.value, 0.25)
  expect_identical(test$pvalue_bound, NA_real_)
  expect_equal(test$log10_pvalue, log10(test$p.value))
  expect_output(print(test), "p-value = [12]\\.[0-9]+e-12")
  expect_drawn(c("tail estimator \\(rough\\)", "chi-square, 19 df", "observed 153.7"), test, "tail")
})

test_that("a p-value below 1e-300 keeps its logarithm", {
  table <- matrix(c(900, 100, 100, 900), 2)
  test <- conditional_test(table, method = "tail", relative_precision = 0.1, seed = 1)
  exact <- (log(2) + phyper(100, 1000, 1000, 1000, log.p = TRUE)) / log(10)
  expect_lt(abs(test$log10_pvalue - exact), 0.2)
  expect_output(print(test), "p-value < 1e-300.*log10 p-value = -3")
})

test_that("a proved bound is never shown as a number, and says how to ask for one", {
  test <- conditional_test(100 * occupationalStatus, seed = 1)
  expect_identical(list(test$algorithm, test$proved_bound), list("bound", TRUE))
  expect_match(test$advice, 'method = "tail"', fixed = TRUE)
  printed <- paste(capture.output(print(test)), collapse = "\n")
  expect_match(printed, "\\(a proved bound\\)\nlog10 p-value < -[0-9]{4}.*advice: ")
  expect_false(grepl("exact|p-value =", printed))
  found <- regexec("p-value < ([0-9.]+)e(-[0-9]+)", printed)
  shown <- as.numeric(regmatches(printed, found)[[1]][-1])
  excess <- log10(shown[1]) + shown[2] - test$log10_pvalue
  expect_true(excess >= 0 && excess < log10(1.1))

  row <- broom::tidy(test)
  expect_identical(c(row$p.value, row$log10.p.value), c(NA, test$log10_pvalue))
  expect_true(row$proved.bound)
  expect_drawn(c("chi-square, 49 df", "observed 141604 \\(upper bound\\)"), test, "tail")
  expect_match(drawn_text(test), "a proved bound", all = FALSE)
  expect_error(drawn_text(test, "trace"), "No tables were sampled")
})

test_that("an effect gives a proved bound, or the logarithm of a tiny p-value", {
  test <- trend_test(100 * occupationalStatus, seed = 1)
  expect_true(test$proved_bound)
  expect_output(print(test), "p-value < [0-9.]+e-[0-9]{5} \\(a proved bound\\)")
  expect_false(any(grepl("(p-value)", capture.output(print(test)), fixed = TRUE)))
  expect_identical(broom::tidy(test)$p.value, NA_real_)

  exact <- effect_test(rbind(c(2100, 9000), c(3200, 1400)))
  wanted <- (log(2) + phyper(2100, 11100, 4600, 5300, log.p = TRUE)) / log(10)
  expect_equal(broom::tidy(exact)$log10.p.value, wanted)
  expect_false(broom::tidy(exact)$proved.bound)
  expect_output(print(exact), "log10 p-value = -795.34\n")
})

test_that("a bound is rounded up", {
  logs <- c(log10(c(0.031, 0.0311, 1e-300)), log10(c(1.01, 9.95)) - 791)
  expect_identical(
    vapply(logs, fiberwalk:::bound_text, ""),
    paste("<", c("0.031", "0.032", "1e-300", "1.1e-791", "1e-790"))
  )
})
