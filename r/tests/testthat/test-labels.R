notice <- "fiberwalk_table_notice"

test_that("a diagonal goes by name, or by position when asked", {
  raters <- matrix(
    c(20, 4, 2, 3, 18, 1, 2, 1, 9), 3,
    dimnames = list(c("cat", "dog", "fox"), c("cat", "dog", "owl"))
  )
  expect_warning(
    test <- conditional_test(raters, quasi_independence()), "\"fox\".*`by_position = TRUE`",
    class = notice
  )
  expect_equal(test$p.value, 0.01539357885)
  expect_equal(
    fit_model(raters, quasi_independence(by_position = TRUE))$deviance,
    fit_model(unname(raters), quasi_independence())$deviance
  )
  expect_equal(
    fitted(fit_model(mobility[, 5:1], quasi_symmetry())),
    fitted(fit_model(mobility, quasi_symmetry()))[, 5:1]
  )
})

test_that("columns that read.csv() renamed keep their rows", {
  names <- c("Ohio", "New York", "65+", "in", ".5")
  file <- tempfile(fileext = ".csv")
  write.csv(matrix(mobility, 5, dimnames = list(names, names)), file)
  expect_equal(
    deviance(fit_model(read.csv(file, row.names = 1), quasi_independence())),
    deviance(fit_model(unname(mobility), quasi_independence()))
  )
})

test_that("masks, levels and structural zeros go by name", {
  steps <- array(pmax(col(mobility) - row(mobility), 0), c(5, 5), dimnames(mobility))
  shuffled <- steps[c(3, 1, 5, 2, 4), 5:1]
  same <- function(a, b) expect_equal(fitted(a), fitted(b))
  same(fit_model(mobility, subtables(shuffled > 1)), fit_model(mobility, subtables(steps > 1)))
  same(
    fit_model(mobility, subtables_from_levels(shuffled)),
    fit_model(mobility, subtables_from_levels(unname(steps)))
  )
  x <- mobility * (steps < 3)
  same(fit_model(x, structural_zeros = shuffled > 2), fit_model(replace(x, steps > 2, NA)))
})

test_that("a reordered mask of zeros may be NA where the table is", {
  x <- replace(mobility, c(2, 14), c(0, NA))
  mask <- (x == 0)[c(2, 5, 1, 4, 3), 5:1]
  expect_identical(which(is.na(fit_model(x, structural_zeros = mask)$observed)), c(2L, 14L))
  expect_error(fit_model(mobility, structural_zeros = mask), "row \"d\", column \"c\" is NA")
})

test_that("a plot does not repeat the notices of its result", {
  expect_warning(fit <- fit_model(unname(addmargins(mobility))), class = notice)
  expect_silent(drawn_text(fit))
})

test_that("doses and totals get a warning", {
  doses <- data.frame(dose = c(10, 20, 40, 80), yes = c(5, 6, 10, 12), no = c(35, 29, 28, 27))
  expect_warning(fit_model(doses), "\"dose\" of `x`.*row names", class = notice)
  expect_equal(fit_model(doses[-1])$pearson, 4.783089, tolerance = 1e-6)
  expect_warning(fit_model(unname(addmargins(mobility))), "like totals", class = notice)
})

test_that("effects may be infinite, or not identified", {
  expect_identical(coef(fit_model(matrix(c(9, 3, 0, 7), 2), change_point(c(1, 1))))[[1]], Inf)
  steps <- col(mobility) - row(mobility)
  fit <- fit_model(mobility, subtables_from_levels(steps))
  expect_identical(fit$unidentified, as.character(-3:4))
  expect_output(print(fit), "[-1] - 2 [0] + [1]", fixed = TRUE)
  cells <- cbind(as.data.frame(as.table(mobility)), step = factor(steps))
  terms <- coef(glm(Freq ~ father + son + step, poisson, cells))[paste0("step", -4:4)]
  terms[is.na(terms)] <- 0
  expect_equal(fit$contrasts[, "estimate"], drop(fit$contrast_weights %*% terms), tolerance = 1e-6)
})
