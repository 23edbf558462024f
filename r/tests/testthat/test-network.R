job <- matrix(c(1, 3, 10, 6, 2, 3, 10, 7, 1, 6, 14, 12, 0, 1, 9, 11), 4, byrow = TRUE)

test_that("Fisher's ordering agrees with fisher.test", {
  result <- conditional_test(job, statistic = "fisher")
  expect_equal(result$algorithm, "exact")
  expect_equal(result$p.value, fisher.test(job)$p.value, tolerance = 1e-9)
  expect_equal(result$log10_pvalue, log10(result$p.value))
})

test_that("a p-value below 1e-300 keeps its logarithm", {
  result <- conditional_test(diag(c(2000, 3000)), statistic = "fisher")
  expect_equal(result$pvalue_bound, 1e-300)
  expect_equal(result$log10_pvalue, -lchoose(5000, 2000) / log(10), tolerance = 1e-12)
})

test_that("the null distribution waits until it is read, even after saveRDS", {
  job[1, 1] <- NA
  result <- conditional_test(job, change_point(c(2, 2)), method = "exact")
  expect_null(unclass(result)[["null_distribution"]])
  file <- tempfile()
  saveRDS(result, file)
  values <- readRDS(file)$null_distribution
  expect_length(values, result$trace_lengths)
  expect_identical(values, result[["null_distribution"]])
  expect_equal(mean(values >= result$statistic), result$p.value, tolerance = 0.03)
})

test_that("so does that of a bound, a ratio, a scan and strata", {
  bound <- conditional_test(100 * occupationalStatus)
  expect_null(unclass(bound)[["null_distribution"]])
  expect_equal(mean(bound$null_distribution), 49, tolerance = 0.02)
  tests <- list(
    conditional_test(job, against = common_diagonal()),
    scan_change_point(small, method = "exact"),
    conditional_test(array(small, c(3, 2, 2)), method = "exact")
  )
  for (test in tests) {
    expect_null(unclass(test)[["null_distribution"]])
    share <- mean(test$null_distribution >= test$statistic - 1e-7)
    expect_lt(abs(share - test$p.value), 0.02)
  }
})
