test_that("a p-value of 1 that is no evidence has a notice, in R's words", {
  expect_no_evidence <- function(call, words) {
    expect_warning(test <- call, words, class = "fiberwalk_table_notice", fixed = TRUE)
    expect_identical(test$p.value, 1)
    expect_output(print(test), "notice: ")
    expect_silent(test$null_distribution)
  }
  expect_no_evidence(conditional_test(rbind(c(25, 45, 70))), "chisq.test(x, p = )")
  expect_no_evidence(conditional_test(rbind(c(10, 3), c(8, 12)), quasi_symmetry()), "binom.test()")
  pairs <- array(c(rep(c(1, 0, 0, 1), 8), rep(c(0, 1, 1, 0), 2)), c(2, 2, 10))
  expect_no_evidence(conditional_test(pairs), "effect_test()")
  expect_equal(effect_test(pairs)$p.value, binom.test(8, 10)$p.value)

  arm <- rep(c("drug", "placebo"), 2)
  expect_no_evidence(effect_test(arm, rep("well", 4)), "only one column")
  expect_no_evidence(trend_test(table(arm, rep("well", 4))), "only one column")
  expect_warning(
    screen_tables(list(small, matrix(1:3))), "1 of 2 tables have nothing to test.*table 2",
    class = "fiberwalk_table_notice"
  )
})
