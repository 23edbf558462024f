test_that("a screen agrees with fisher.test on each table", {
  for (side in c("two.sided", "less", "greater")) {
    found <- screen_tables(UCBAdmissions, statistic = "fisher", alternative = side)
    wanted <- apply(UCBAdmissions, 3, function(x) fisher.test(x, alternative = side)$p.value)
    expect_equal(found$p.value / unname(wanted), rep(1, 6), tolerance = 1e-8)
  }
  expect_identical(found$table, LETTERS[1:6])
  expect_equal(found$log10.p.value, log10(found$p.value))
  expect_identical(found$error, rep(NA_character_, 6))
})

test_that("a bad table loses nothing else", {
  good <- matrix(c(3, 1, 4, 1, 5, 9), 2)
  tables <- list(a = good, b = "text", c = replace(good, 1, NA), d = as.data.frame(t(good)))
  expect_warning(
    found <- screen_tables(tables, statistic = "fisher"), "2 of 4 tables.*table 2",
    class = "fiberwalk_failed_table_warning"
  )
  expect_equal(found$p.value, fisher.test(good)$p.value * c(1, NA, NA, 1))
  expect_match(found$error[3], "missing value")
})

test_that("a screen matches blocks by name", {
  x <- HairEyeColor %/% 8
  model <- common_block_diagonal(
    c(Blond = "light", Red = "light", Brown = "dark", Black = "dark"),
    c(Green = "light", Blue = "light", Hazel = "dark", Brown = "dark")
  )
  found <- screen_tables(x, model, method = "exact")
  expect_equal(found$p.value[2], conditional_test(x[, , 2], model, method = "exact")$p.value)
})

test_that("a screen takes no tables or one, but not a matrix or totals", {
  expect_identical(nrow(screen_tables(list())), 0L)
  expect_identical(nrow(screen_tables(array(0, c(2, 2, 0)))), 0L)
  expect_equal(screen_tables(array(c(2, 0, 0, 2), c(2, 2, 1)))$p.value, 1 / 3)
  expect_error(screen_tables(diag(2)), "conditional_test")
  expect_error(screen_tables(addmargins(UCBAdmissions)), "totals")
})

test_that("a screen marks its proved bounds", {
  found <- screen_tables(list(small, 100 * occupationalStatus))
  expect_identical(found$proved.bound, c(FALSE, TRUE))
  expect_lt(found$log10.p.value[2], -1000)
})
