test_that("every form of a table gives one answer", {
  long <- as.data.frame(as.table(mobility))
  people <- long[rep(seq_len(nrow(long)), long$Freq), ]
  expected <- fit_model(mobility, common_diagonal())
  for (x in list(as.table(mobility), xtabs(Freq ~ father + son, long), table(people[1:2]))) {
    expect_equal(fit_model(x, common_diagonal()), expected)
  }
  for (x in list(as.data.frame(mobility), ftable(mobility), unname(mobility))) {
    expect_equal(fit_model(x, model = common_diagonal())$deviance, expected$deviance)
  }
  father <- people$father
  son <- people$son
  expect_equal(fit_model(father, son, common_diagonal()), expected)
  test <- conditional_test(father, son, n_samples = 9)
  expect_identical(test$data.name, "father and son")
  expect_identical(dimnames(test$residuals), dimnames(mobility))
  expect_identical(dimnames(sample_tables(father, y = son))[1:2], dimnames(mobility))
  expect_warning(fit_model(replace(father, 1, NA), son), "Left out 1 of 3500 pairs")
})

test_that("any NA in a table is a structural zero", {
  # West and Hankin (2008) give 0.05094 for these gear teeth.
  teeth <- matrix(NA_integer_, 7, 7)
  diag(teeth) <- c(1L, 2L, 3L, 3L, 5L, 5L, 4L)
  teeth[cbind(1:7, c(2:7, 1))] <- c(5L, 4L, 8L, 7L, 6L, 7L, 6L)
  pvalue <- function(...) conditional_test(..., statistic = "probability")$p.value
  expect_equal(pvalue(teeth), 0.05094, tolerance = 1e-4)
  expect_identical(pvalue(teeth + 0), pvalue(teeth))
  expect_identical(pvalue(teeth, structural_zeros = teeth == 0), pvalue(teeth))
  filled <- replace(teeth, is.na(teeth), 0)
  expect_identical(pvalue(filled, structural_zeros = is.na(teeth)), pvalue(teeth))
  expect_identical(fit_model(data.frame(a = 1:2, b = 3:4, c = NA))$df, 1)
})

test_that("any NA among block labels means no block", {
  expected <- fit_model(mobility, subtables(outer(1:5 <= 2, 1:5 <= 2, "&")))$deviance
  labels <- c(1, 1, NA, NA, NA)
  kinds <- list(
    labels, as.integer(labels), as.logical(labels), as.character(labels), factor(labels),
    addNA(labels), c(1, 1, NaN, NaN, NaN), c(e = NA, d = NA, c = NA, b = "NA", a = "NA")
  )
  for (rows in kinds) expect_equal(fit_model(mobility, block_diagonal(rows))$deviance, expected)
  mixed <- block_diagonal(labels * 1e5, as.integer(labels * 1e5))
  expect_equal(fit_model(mobility, mixed)$deviance, expected)
  for (level in list(TRUE, 7L, 0.5)) {
    levels <- outer(labels, labels) & TRUE
    levels[1:2, 1:2] <- level
    expect_equal(fit_model(mobility, subtables_from_levels(levels))$deviance, expected)
  }
})

test_that("an NA in a mask or an option is refused", {
  mask <- replace(diag(5) == 1, 2, NA)
  expect_error(subtables(mask), "`mask 1` must hold TRUE and FALSE, but row 2, column 1 is NA")
  expect_error(subtables(a = mask + 0L), "`a` must hold TRUE and FALSE")
  expect_error(fit_model(mobility, structural_zeros = mask), "row 2, column 1 is NA")
  expect_error(change_point(c(NA, 1L)), "two positive whole numbers")
  for (name in c("n_samples", "precision", "thin", "chains", "seed", "progress", "method")) {
    for (na in list(NA, NA_integer_, NA_character_)) {
      expect_error(do.call(conditional_test, setNames(list(small, na), c("x", name))), name)
    }
  }
})

test_that("numbers from 2^31 cross both ways", {
  x <- matrix(c(3e9, 2^31, 2^31 + 1, 1e10), 2)
  expect_equal(fit_model(x)$expected, outer(rowSums(x), colSums(x)) / sum(x))
  tables <- sample_tables(x, size = 3, seed = 2^40)
  expect_identical(apply(tables, c(1, 3), sum), matrix(rowSums(x), 2, 3))
  expect_identical(colSums(metropolis(c(3e9, 3e9), c(1, -1), 2)$steps), c(6e9, 6e9))
  # A count from Python, which is an int there.
  to_r <- fiberwalk:::bridge()$to_r
  big <- reticulate::py_eval("{'n_samples': 2**31 + 1}", convert = FALSE)
  expect_identical(reticulate::py_to_r(to_r(big))$n_samples, 2^31 + 1)
})

test_that("vectors of length one stay vectors", {
  x <- matrix(c(2, 5, 1), 1, dimnames = list("only", c("a", "b", "c")))
  expect_equal(fit_model(x, block_diagonal("u", c("u", "u", NA)))$expected, x)
  expect_identical(trivial(conditional_test(matrix(4)))$p.value, 1)
  expect_identical(sample_tables(matrix(4)), array(4L, c(1, 1, 1)))
  one <- general_block_diagonal(c(1, 1, NA, NA, NA), groups = c(`1` = "g"))
  expect_named(coef(fit_model(mobility, one)), "g")
  expect_length(conditional_test(small, n_samples = 1)$null_distribution, 1)
})

test_that("corners may be pairs, a list or a matrix", {
  expect_identical(change_point(list(c(3, 1), c(5L, 2L))), corners)
  expect_identical(change_point(rbind(c(3, 1), c(5, 2))), corners)
  expect_error(change_point(3, 1), "as in change_point")
})

test_that("labels keep their text", {
  names <- c("\u00e9t\u00e9", iconv("\u00fc", "UTF-8", "latin1"), NA, "None", "a`table`")
  x <- array(mobility, c(5, 5), list(names, names))
  expect_identical(names(coef(fit_model(x, quasi_independence())))[-3], enc2utf8(names[-3]))
  x[4, 5] <- 0.5
  expect_error(fit_model(x), "`x` must hold whole numbers, but row \"None\", column \"a`table`\"")
})

test_that("mistakes are plain R errors that name the cause", {
  error <- tryCatch(conditional_test(-small), error = identity)
  expect_identical(class(error), c("simpleError", "error", "condition"))
  expect_match(conditionMessage(error), "^`x` must not be negative, but row 1, column 1 is -3")
  expect_error(conditional_test(small, quasi_symmetry()), "quasi_symmetry() needs", fixed = TRUE)
  expect_error(conditional_test(small, block_diagonal(1:2)), "with NA for a row in no block")
  expect_error(conditional_test(small, independence), "is a function. Call it")
  expect_error(conditional_test(small, against = "larger"), "`against` must be a model")
  expect_error(conditional_test(small, "independence"), "`y` must be a factor")
  expect_error(conditional_test(small, method = "best"), "`method` must be one of")
  expect_error(conditional_test(small, n_samples = 1.5), "`n_samples` must be a whole number")
  expect_error(conditional_test(small, seed = -1), "`seed` must be")
  expect_error(conditional_test(1:3, 1:4), "same length")
  expect_error(conditional_test(1:3), "two-way table")
  expect_error(conditional_test(Titanic), "4-way array")
  expect_error(conditional_test(small > 1), "type logical")
  expect_error(conditional_test(small / small), "NaN in row 3, column 1")
  expect_error(conditional_test(iris), "\"Species\" is not numeric")
  expect_error(conditional_test(addmargins(mobility, 2)), "totals labelled \"Sum\"")
  expect_error(fit_model(mobility, structural_zeros = diag(5)), "but `x` has 50 there")
  expect_error(fit_model(mobility, structural_zeros = mobility[5:2, ] < 0), "no row \"a\"")
  expect_error(block_diagonal(c(a = 1, a = 2)), "needs one of its own")
  expect_error(general_block_diagonal(1:3, groups = 1:3), "`groups` must name")
})
