seasons <- rep(c("winter", "spring", "summer", "autumn", "winter"), c(2, 3, 3, 3, 1))
corners <- change_point(c(3, 1), c(5, 2))

small <- matrix(c(3, 1, 0, 1, 4, 2, 0, 1, 3, 2, 0, 1), 3)
mobility <- matrix(
  c(
    50, 45, 8, 18, 8, 28, 174, 84, 154, 55, 11, 78, 110, 223, 96, 14, 150, 185, 714, 447,
    3, 42, 72, 320, 411
  ),
  5,
  byrow = TRUE, dimnames = list(father = letters[1:5], son = letters[1:5])
)

# A sampled p-value is within five standard errors.
expect_near <- function(test, pvalue, stderr = 0) {
  expect_gt(test$stderr, 0)
  expect_lt(abs(test$p.value - pvalue), 5 * sqrt(test$stderr^2 + stderr^2))
}

# The result of a test that has nothing to test, and says so.
trivial <- function(call) {
  expect_warning(test <- call, "is no evidence", class = "fiberwalk_table_notice")
  test
}

# The strings that a plot draws, read from an uncompressed PDF.
drawn_text <- function(...) {
  file <- tempfile(fileext = ".pdf")
  pdf(file, compress = FALSE, useKerning = FALSE)
  tryCatch(expect_invisible(plot(...)), finally = dev.off())
  lines <- grep("\\) Tj$", readLines(file, warn = FALSE), value = TRUE, useBytes = TRUE)
  sub("^[^(]*\\((.*)\\) Tj$", "\\1", lines)
}

expect_drawn <- function(text, ...) expect_identical(setdiff(text, drawn_text(...)), character())

# What a script prints in a new R session, with these environment variables. NA unsets one.
in_new_session <- function(script, variables = character()) {
  file <- tempfile(fileext = ".R")
  writeLines(deparse(script), file)
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  withr::local_envvar(c(variables, R_LIBS = libraries, R_TESTS = NA))
  rscript <- file.path(R.home("bin"), "Rscript")
  output <- system2(rscript, c("--vanilla", shQuote(file)), stdout = TRUE, stderr = TRUE)
  paste(output, collapse = "\n")
}
