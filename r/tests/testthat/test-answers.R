test_that("the paper's first example rejects the change point model", {
  test <- conditional_test(school_clothing(), corners, n_samples = 1e5, seed = 1)
  expect_s3_class(test, "htest")
  expect_equal(test$statistic, c(`X-squared` = 153.669423074))
  expect_equal(test$parameter, c(df = 19))
  expect_equal(test$p.value, 1 / (test$n_samples + 1))
  expect_equal(test$pvalue_bound, 1 - 0.05^(1 / test$n_samples))
  expect_output(print(test), "X-squared = 153.67, df = 19, p-value < 3e-05", fixed = TRUE)
})

test_that("the paper's second example gives 3.07 and 0.43, exactly and by its chain", {
  run <- function(...) {
    conditional_test(
      royal_birthdays(), common_block_diagonal(seasons),
      against = block_diagonal(seasons), ...
    )
  }
  exact <- run()
  expect_equal(unname(c(exact$statistic, exact$parameter)), c(3.0739019345, 3))
  expect_equal(exact$p.value, 0.4273017523)
  expect_identical(exact[c("algorithm", "stderr")], list(algorithm = "exact", stderr = 0))
  expect_output(print(exact), "p-value = 0.4273\nexact")

  chain <- run(method = "metropolis", n_samples = 8000, seed = 1)
  expect_near(chain, exact$p.value)
  expect_gt(chain$ess, 200)
  expect_length(chain$null_distribution, 8000)
  expect_output(print(chain), "8,000 tables from 4 chains.*effective samples")
})

test_that("independence agrees with chisq.test", {
  set.seed(1)
  ours <- conditional_test(small, n_samples = 1e5)
  theirs <- suppressWarnings(chisq.test(small))
  for (field in c("statistic", "parameter", "observed", "expected", "residuals", "data.name")) {
    expect_equal(ours[[field]], theirs[[field]])
  }
  expect_equal(ours$asymptotic_pvalue, theirs$p.value)
  expect_near(ours, chisq.test(small, simulate.p.value = TRUE, B = 1e5)$p.value, 0.0016)
})

test_that("Fisher's ordering agrees with fisher.test", {
  for (x in list(small, matrix(c(3, 2, 6, 19), 2), matrix(c(18, 12, 16, 14), 2), diag(c(22, 102)))) {
    ours <- conditional_test(x, statistic = "probability", method = "exact")
    expect_equal(ours$p.value / fisher.test(x)$p.value, 1)
  }
  sampled <- conditional_test(small, statistic = "probability", n_samples = 1e5, seed = 1)
  expect_near(sampled, fisher.test(small)$p.value)
})

test_that("every model agrees with glm", {
  i <- row(mobility)
  j <- col(mobility)
  blocks <- c("p", "p", "q", "r", NA)
  block <- function(names) array(blocks[i] %in% names & blocks[i] == blocks[j], dim(i)) %in% TRUE
  pairs <- combn(5, 2, function(p) pmin(i, j) == p[1] & pmax(i, j) == p[2], simplify = FALSE)
  band <- abs(i - j) == 1
  cases <- list(
    list(independence(), list()),
    list(change_point(c(1, 2), c(3, 3)), list(`1x2` = i <= 1 & j <= 2, `3x3` = i <= 3 & j <= 3)),
    list(block_diagonal(blocks), list(p = block("p"), q = block("q"), r = block("r"))),
    list(common_block_diagonal(blocks), list(blocks = block(c("p", "q", "r")))),
    list(
      general_block_diagonal(blocks, groups = c(p = "one", q = NA, r = "one")),
      list(one = block(c("p", "r")))
    ),
    list(quasi_independence(), lapply(c(a = 1, b = 2, c = 3, d = 4, e = 5), \(k) i == k & j == k)),
    list(common_diagonal(), list(diagonal = i == j)),
    list(quasi_symmetry(), setNames(pairs, combn(letters[1:5], 2, toString))),
    list(subtables(band = band, i > j), list(band = band, `2` = i > j)),
    list(
      subtables_from_levels(ifelse(band, "near", ifelse(i == j, "stay", NA))),
      list(near = band, stay = i == j)
    )
  )
  for (case in cases) {
    ours <- fit_model(mobility, case[[1]])
    terms <- vapply(case[[2]], as.double, numeric(25))
    design <- cbind(model.matrix(~ factor(i) + factor(j)), terms)
    theirs <- glm(c(mobility) ~ 0 + design, poisson, control = list(epsilon = 1e-12))
    # glm's standard errors use the weights from before its last step.
    theirs <- update(theirs, start = coef(theirs))
    expect_equal(deviance(ours), deviance(theirs))
    expect_equal(df.residual(ours), df.residual(theirs))
    expect_equal(c(fitted(ours)), unname(fitted(theirs)))
    expect_equal(c(residuals(ours)), unname(residuals(theirs, "pearson")), tolerance = 1e-7)
    expect_equal(ours$pearson, sum(residuals(theirs, "pearson")^2))
    named <- as.character(names(case[[2]]))
    expect_equal(
      as.double(ours$effects[match(named, names(coef(ours))), ]),
      as.double(coef(summary(theirs))[-(1:9), 1:2])
    )
    expect_identical(dimnames(fitted(ours)), dimnames(mobility))
    expect_output(print(ours), "deviance = ")

    file <- tempfile()
    saveRDS(case[[1]], file)
    expect_identical(fit_model(mobility, readRDS(file)), ours)
    expect_output(print(case[[1]]), "^The .* model")
  }
})

test_that("NA cells are left out, as glm leaves them out", {
  x <- replace(mobility, c(1, 7, 20), NA)
  theirs <- glm(c(x) ~ factor(row(x)) + factor(col(x)), poisson)
  ours <- fit_model(x)
  expect_equal(c(ours$deviance, ours$df), c(deviance(theirs), df.residual(theirs)))
  expect_identical(ours$expected[is.na(x)], c(0, 0, 0))
})

test_that("the scan finds the split with the largest chisq.test statistic", {
  x <- school_clothing()
  split_at <- Vectorize(function(i, j) {
    collapsed <- tapply(x, list(row(x) <= i, col(x) <= j), sum)
    unname(chisq.test(collapsed, correct = FALSE)$statistic)
  })
  scan <- scan_change_point(x, n_samples = 999, seed = 1)
  expect_equal(unname(scan$surface), outer(1:7, 1:3, split_at))
  expect_equal(unname(scan$statistic), max(scan$surface))
  expect_identical(scan$corner, c(rows = 5L, cols = 1L))
  expect_identical(rownames(scan$surface), rownames(x)[1:7])
  expect_output(print(scan), "5x1, after row \"No. 5\" and column \"I\"")
  expect_identical(names(coef(fit_model(x, change_point(scan$corner)))), "5x1")
  expect_identical(dim(trivial(scan_change_point(diag(2)))$surface), c(1L, 1L))
})

test_that("an exact p-value below 1e-300 prints as a bound", {
  expect_output(print(conditional_test(diag(c(2000, 2000)))), "df = 1, p-value < 1e-300")
})
