test_that("set.seed() decides every result", {
  draws <- list(
    function() conditional_test(small, n_samples = 50)$null_distribution,
    function() scan_change_point(mobility, n_samples = 50)$null_distribution,
    function() sample_tables(mobility, quasi_symmetry(), 5),
    function() metropolis(c(20, 20), c(1, -1))$steps
  )
  for (draw in draws) {
    set.seed(1)
    first <- draw()
    expect_false(identical(draw(), first))
    set.seed(1)
    expect_identical(draw(), first)
  }
})

test_that("`seed` is Python's `rng`, and leaves R's stream alone", {
  set.seed(1)
  before <- .Random.seed
  ours <- conditional_test(small, n_samples = 1e5, seed = 1)
  expect_identical(.Random.seed, before)
  fw <- reticulate::import("fiberwalk")
  theirs <- fw$conditional_test(lapply(1:3, \(i) small[i, ]), n_samples = 1e5, rng = 1.0)
  expect_identical(ours$p.value, theirs$pvalue)
})

test_that("sampled tables keep the sums, and have the fitted mean under independence", {
  x <- school_clothing()
  tables <- sample_tables(x, corners, 50, seed = 1)
  expect_identical(dim(tables), c(8L, 4L, 50L))
  sums <- function(x) c(rowSums(x), colSums(x), sum(x[1:3, 1]), sum(x[1:5, 1:2]))
  expect_true(all(apply(tables, 3, sums) == sums(x)))
  expect_identical(dim(sample_tables(x, size = 0)), c(8L, 4L, 0L))

  expected <- outer(rowSums(mobility), colSums(mobility)) / sum(mobility)
  means <- rowMeans(sample_tables(mobility, size = 1e4, seed = 1), dims = 2)
  expect_lt(max(abs(means - expected) / sqrt(expected / 1e4)), 5)
})

test_that("chains that have not mixed give an R warning", {
  expect_warning(
    test <- conditional_test(
      1000 * mobility,
      method = "metropolis", n_samples = 400, burn_in = 0, thin = 1, seed = 1
    ),
    "mixed",
    class = "fiberwalk_mixing_warning"
  )
  expect_output(print(test), "warning: The chains")
})

test_that("an R function can be the statistic", {
  x <- array(small, dim(small), list(letters[1:3], LETTERS[1:4]))
  exact <- conditional_test(x, statistic = function(t) sum(lfactorial(t)), method = "exact")
  expect_equal(exact$p.value, fisher.test(x)$p.value)
  expect_null(exact$parameter)
  for (method in c("direct", "metropolis")) {
    test <- conditional_test(
      x,
      statistic = function(t) t["b", "B"], method = method, n_samples = 4000, workers = 2, seed = 1
    )
    expect_near(test, phyper(3, sum(x["b", ]), sum(x[-2, ]), sum(x[, "B"]), lower.tail = FALSE))
  }
})

test_that("conditions from the statistic reach the caller", {
  run <- function(f) conditional_test(small, statistic = f, n_samples = 20)
  expect_error(run(function(x) stop(errorCondition("no", class = "mine"))), class = "mine")
  expect_error(run(function(x) NA), "one finite number")
  expect_error(run(function(x) x), "one finite number")
  noisy <- function(x) {
    warning("careful")
    x[1]
  }
  expect_identical(capture_warnings(run(noisy)), "careful")
  expect_identical(tryCatch(run(noisy), warning = conditionMessage), "careful")
  expect_error(conditional_test(small, against = corners, statistic = sum), "likelihood ratio")
})

test_that("Ctrl-C stops a long run, and the next one works", {
  skip_on_os("windows")
  interrupted <- function(run) {
    system(sprintf("(sleep 1; kill -INT %d)", Sys.getpid()), wait = FALSE)
    tryCatch(run, interrupt = function(condition) "interrupted")
  }
  expect_identical(trivial(conditional_test(matrix(1)))$p.value, 1)
  expect_identical(interrupted(conditional_test(mobility, n_samples = 1e9)), "interrupted")
  expect_identical(interrupted(metropolis(c(5, 5), c(1, -1), burn = 3e10)), "interrupted")
  expect_identical(
    interrupted(conditional_test(mobility, statistic = max, n_samples = 1e8)), "interrupted"
  )
  expect_identical(conditional_test(mobility, n_samples = 99)$p.value, 0.01)
})

test_that("metropolis() has algstat's arguments and fields, and the right laws", {
  expect_identical(
    names(formals(metropolis))[1:7], c("init", "moves", "iter", "burn", "thin", "dist", "engine")
  )
  moves <- matrix(c(1, -1))
  walk <- metropolis(c(a = 1, b = 5), moves, 1e4, 100, 51, engine = "Cpp", seed = 1)
  expect_named(walk, c("steps", "moves", "accept_prob"))
  expect_identical(walk$moves, moves)
  expect_identical(dim(walk$steps), c(2L, 10000L))
  expect_gt(chisq.test(tabulate(walk$steps[1, ] + 1, 7), p = dbinom(0:6, 6, 0.5))$p.value, 1e-4)

  flat <- metropolis(c(1, 5), moves, 1e4, 100, 101, "unif", hit_and_run = FALSE, seed = 1)
  expect_gt(chisq.test(tabulate(flat$steps[1, ] + 1, 7))$p.value, 1e-4)
  expect_equal(flat$accept_prob, 6 / 7, tolerance = 0.01)
  expect_message(metropolis(c(1, 5), moves, thin = 0), "thin = 1")
})

test_that("metropolis() refuses what it cannot honour", {
  expect_error(metropolis(c(1, 5), c(1, -1), engine = "R"), "only the compiled one")
  expect_error(metropolis(c(1, 5), c(1, -1), SIS = TRUE), "`SIS` is not supported")
  expect_error(metropolis(diag(2), c(1, -1, -1, 1)), "must be a vector")
  expect_error(metropolis(c(1L, NA), c(1, -1)), "NA in entry 2")
  expect_error(metropolis(c(1, 5), c(1L, NA)), "NA in row 2")
  expect_error(metropolis(c(1, 5), t(c(1, -1))), "transpose")
})

test_that("the moves of markov_basis() drive metropolis()", {
  expect_equal(ncol(markov_basis(small)), choose(3, 2) * choose(4, 2))
  x <- school_clothing()
  walk <- metropolis(c(aperm(x)), markov_basis(x, corners), iter = 1, burn = 1000, seed = 1)
  last <- matrix(walk$steps, 8, byrow = TRUE)
  expect_false(all(last == x))
  expect_equal(fit_model(last, corners)$expected, unname(fit_model(x, corners)$expected))
})
