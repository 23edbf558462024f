# Many tables at once. graphics has a screen() already.

screen_tables <- function(x, model = independence(), against = NULL, statistic = NULL,
                          alternative = c("two.sided", "less", "greater"),
                          structural_zeros = NULL, method = "auto", n_samples = NULL,
                          precision = NULL, relative_precision = NULL, workers = NULL, seed = NULL,
                          progress = FALSE) {
  alternative <- match.arg(alternative)
  if (is.list(x) && !is.data.frame(x)) {
    keys <- names(x)
    tables <- list(each = lapply(unname(x), pack_member))
  } else if (length(dim(x)) == 3 && is.numeric(x)) {
    keys <- dimnames(x)[[3]]
    first <- array(x[seq_len(nrow(x) * ncol(x))], dim(x)[1:2], dimnames(x)[1:2])
    if (dim(x)[3]) refuse_totals(first)
    tables <- c(list(stack = pack(x)), pack_table(first)[c("rows", "cols")])
  } else {
    refuse(
      "`x` must be a three-way array of counts with its tables last, or a list of tables, not ",
      shown(x), ". For one table, use conditional_test()."
    )
  }
  if (!is.null(structural_zeros)) {
    structural_zeros <- pack_table(as_mask(structural_zeros, "structural_zeros"))
  }
  found <- call_python("screen.tables", c(
    list(
      x = tables, model = pack_model(model), structural_zeros = structural_zeros,
      against = if (!is.null(against)) pack_model(against, "against"),
      statistic = if (!is.null(statistic)) word(statistic, "statistic"),
      alternative = chartr(".", "-", alternative)
    ),
    size_options(n_samples, precision, relative_precision),
    run_options(method, workers, seed, progress)
  ))
  known <- function(values) replace(values, is.nan(values), NA)
  error <- rep(NA_character_, length(found$pvalue))
  error[found$failed] <- as.character(unlist(found$errors))
  data.frame(
    table = if (is.null(keys)) seq_along(error) else keys,
    statistic = known(found[["statistic"]]), p.value = known(found[["pvalue"]]),
    log10.p.value = known(found$log10_pvalue), stderr = known(found$stderr), error = error,
    proved.bound = found$proved_bound == 1
  )
}

# Whatever is not a matrix of numbers is refused by Python, and so spoils only its own line.
pack_member <- function(x) {
  if (is.data.frame(x)) x <- as.matrix(x)
  if (length(dim(x)) == 2 && is.numeric(x)) pack_table(x) else list(counts = NULL)
}
