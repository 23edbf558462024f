# Saves what users of the installed fiberwalk can rely on: its exports with their arguments, and one
# object of every kind. Run it with a release installed, in R and in Python. Never edit a record.
#
#     Rscript record.R 0.2.0.rds

library(fiberwalk)

x <- matrix(
  c(6, 2, 1, 0, 2, 5, 2, 1, 1, 3, 4, 2, 1, 0, 3, 5), 4,
  dimnames = list(first = letters[1:4], second = letters[1:4])
)
blocks <- c("p", "p", "q", NA)
models <- list(
  independence = independence(),
  quasi_independence = quasi_independence(),
  common_diagonal = common_diagonal(),
  quasi_symmetry = quasi_symmetry(),
  change_point = change_point(c(1, 2), c(3, 3)),
  block_diagonal = block_diagonal(blocks),
  blocks_by_name = block_diagonal(c(d = "q", c = "q", b = "p", a = "p")),
  common_block_diagonal = common_block_diagonal(blocks, c("p", "q", "q", "q")),
  general_block_diagonal = general_block_diagonal(1:4, groups = setNames(c(1, 2, 1, NA), 1:4)),
  subtables = subtables(band = abs(row(x) - col(x)) == 1, row(x) > col(x)),
  subtables_from_levels = subtables_from_levels(replace(abs(row(x) - col(x)), c(4, 13), NA))
)

sampled <- function(...) conditional_test(..., n_samples = 600, seed = 1)
tests <- c(
  lapply(models, function(model) sampled(x, model, method = "metropolis", thin = 200)),
  list(
    exact = conditional_test(x[1:2, 1:3], statistic = "probability", method = "exact"),
    direct = sampled(x, statistic = "deviance", method = "direct"),
    collapsed = sampled(x, common_diagonal(), method = "collapsed"),
    against = sampled(x, common_diagonal(), against = quasi_independence()),
    own_statistic = sampled(x, statistic = function(x) x[1, 1]),
    structural_zeros = sampled(replace(x, 4, NA)),
    no_labels = sampled(unname(x)),
    factors = sampled(mtcars$cyl, mtcars$gear),
    unresolved = sampled(school_clothing(), method = "direct"),
    unresolved_exact = conditional_test(diag(c(2000, 2000)), method = "exact"),
    not_mixed = suppressWarnings(sampled(1000 * x, method = "metropolis", burn_in = 0, thin = 1)),
    unknown = suppressWarnings(sampled(diag(c(1e10, 1)), method = "metropolis", thin = 1)),
    scan = scan_change_point(x, n_samples = 200, seed = 1),
    scan_exact = scan_change_point(x[1:3, 1:2], method = "exact"),
    scan_unresolved = scan_change_point(school_clothing(), n_samples = 200, seed = 1),
    tail = conditional_test(3 * x, method = "tail", relative_precision = 0.3, seed = 1),
    strata = conditional_test(UCBAdmissions[, , 2:3], method = "exact")
  )
)
# Each is kept with the call that made it.
calls <- alist(
  odds_ratio = effect_test(x[1:2, 1:2]),
  one_sided = effect_test(x[1:2, 1:2], alternative = "greater", conf.level = 0.9),
  infinite = effect_test(diag(c(3, 3))),
  unresolved = effect_test(diag(c(2000, 2000)) + 1),
  no_estimate = effect_test(rbind(c(0, 3), c(0, 4))),
  strata = effect_test(UCBAdmissions, two_sided = "probability"),
  model = effect_test(x, common_diagonal()),
  structural_zeros = effect_test(replace(x, 4, NA), row(x) == col(x)),
  trend = trend_test(x, c(0, 1, 3, 7), "midrank"),
  sampled = trend_test(x, method = "collapsed", n_samples = 4000, seed = 1)
)
effects <- lapply(calls, eval, envir = environment())
cells <- list(
  exact = cell_tests(x[1:3, 1:3], method = "exact"),
  sampled = cell_tests(x, common_diagonal(), method = "collapsed", n_samples = 2000, seed = 1)
)
fits <- c(
  lapply(models, function(model) fit_model(x, model)),
  list(structural_zeros = fit_model(replace(x, 4, NA)), no_labels = fit_model(unname(x)))
)

moves <- markov_basis(x, common_diagonal())
objects <- list(models = models, tests = tests, fits = fits, effects = effects, cells = cells)
exports <- mget(sort(getNamespaceExports("fiberwalk")), asNamespace("fiberwalk"))
record <- c(objects, list(
  x = x,
  calls = calls,
  tidied = lapply(c(effects, tests), function(test) as.list(broom::tidy(test))),
  cell_frames = lapply(cells, as.data.frame),
  screen = screen_tables(UCBAdmissions, statistic = "probability"),
  tables = sample_tables(x, common_diagonal(), 3, seed = 1),
  moves = moves,
  walk = metropolis(c(aperm(x)), moves, iter = 5, burn = 100, seed = 1),
  printed = lapply(objects, lapply, function(object) capture.output(print(object))),
  arguments = lapply(exports, function(f) vapply(formals(f), deparse1, "")),
  methods = getNamespaceInfo("fiberwalk", "S3methods")[, 1:2]
))
saveRDS(record, commandArgs(trailingOnly = TRUE), compress = "xz")
