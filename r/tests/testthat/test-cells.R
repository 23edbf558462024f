test_that("cell tests have chisq.test's residuals and the table's names", {
  x <- margin.table(HairEyeColor, 1:2)
  cells <- cell_tests(x, n_samples = 999, seed = 1)
  expect_equal(cells$residuals, unclass(chisq.test(x)$stdres))
  expect_equal(fit_model(x)$adjusted_residuals, cells$residuals)
  expect_output(print(cells), "Blond +Blue +94 +46.1 +9.97 +[0-9.]+e-2. +< [0-9.]+e-.. \\(proved\\)")
  lines <- as.data.frame(cells)
  blond <- lines[lines$row == "Blond" & lines$column == "Blue", ]
  expect_equal(blond$log10.p.value, log10(phyper(93, 127, 465, 215, lower.tail = FALSE)))
  expect_identical(c(blond$p.value.kind, blond$adjusted.p.value.kind), c("exact", "proved bound"))
  expect_identical(c(blond$p.value.bound, blond$adjusted.p.value), c(NA_real_, NA_real_))
  expect_identical(blond$adjusted.p.value.bound, cells$adjusted_pvalues["Blond", "Blue"])
})

test_that("a cell that no sampled table reached has the sample's bound", {
  cells <- cell_tests(school_clothing(), change_point(c(3, 1), c(5, 2)), n_samples = 999, seed = 1)
  expect_output(print(cells), "-7.05 +< 0.003 +< 0.003")
  line <- as.data.frame(cells)[8, ]
  expect_identical(line$p.value, NA_real_)
  expect_equal(line$p.value.bound, 1 - 0.05^(1 / 999))
})

test_that("a table with no cell to test prints", {
  cells <- suppressWarnings(cell_tests(matrix(c(3, 2, 0, 0), 2)))
  expect_output(print(cells), "0 of 0 cells")
  expect_true(all(is.na(cells$pvalue_kinds)))
})

test_that("a cell's exact p-value is its hypergeometric tail", {
  cells <- cell_tests(matrix(c(9, 1, 1, 9), 2))
  expect_equal(c(cells$pvalues), rep(2 * phyper(1, 10, 10, 10), 4))
})

test_that("cell tests under a model plot, with the fixed cells blank", {
  cells <- cell_tests(occupationalStatus, quasi_independence(), n_samples = 4000, seed = 1)
  expect_true(all(is.na(diag(cells$pvalues))))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(cells), cells)
})
