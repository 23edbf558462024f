# A test of each cell.

cell_tests <- function(x, y = NULL, model = independence(), structural_zeros = NULL,
                       method = "auto", n_samples = NULL, precision = NULL, burn_in = NULL,
                       thin = NULL, chains = 4, workers = NULL, seed = NULL, progress = FALSE) {
  names <- c(deparse1(substitute(x)), deparse1(substitute(y)))
  if (missing(model) && (is_model(y) || is.function(y))) {
    model <- y
    y <- NULL
  }
  counts <- as_counts(x, y, structural_zeros, names)
  result <- call_python("cells.tests", c(
    list(x = pack_table(counts), model = pack_model(model)),
    size_options(n_samples, precision),
    chain_options(burn_in, thin, chains),
    run_options(method, workers, seed, progress)
  ))
  by_cell <- c("residuals", "pvalues", "adjusted_pvalues", "stderr", "adjusted_stderr")
  kinds <- lapply(result[c("pvalue_kinds", "adjusted_pvalue_kinds")], function(kinds) {
    labelled(as.character(unlist(kinds$words))[c(kinds$places)], counts)
  })
  structure(
    c(
      list(observed = counts, expected = labelled(result$expected_freq, counts)),
      lapply(result[by_cell], labelled, counts),
      result[c("pvalue_bound", "n_samples", "ess")],
      list(
        algorithm = result$method, warnings = as.character(unlist(result$warnings)), model = model
      ),
      lapply(result[c("log10_pvalues", "log10_adjusted_pvalues")], labelled, counts),
      kinds
    ),
    class = "fiberwalk_cells"
  )
}

# The cells' own p-values, or with the prefix "adjusted_" the others. A p-value of which only a bound
# is known is NA here, so that it cannot pass for a number.
cell_pvalues <- function(x, prefix = "") {
  field <- function(start, name) c(x[[paste0(start, prefix, name)]])
  p <- field("", "pvalues")
  kind <- field("", "pvalue_kinds")
  logs <- field("log10_", "pvalues")
  if (is.null(kind)) { # A result that release 0.2.0 saved.
    kind <- ifelse(p <= 1.5 / (x$n_samples + 1), "unresolved", "sampled")
    if (!x$n_samples) kind[!is.na(p)] <- "exact"
    logs <- ifelse(p > 1e-300, log10(p), NA_real_)
  }
  bound <- rep(NA_real_, length(p))
  bound[which(kind == "unresolved")] <- x$pvalue_bound
  proved <- which(kind == "proved bound" | p <= 1e-300)
  bound[proved] <- p[proved]
  list(value = replace(p, !is.na(bound), NA), bound = bound, log10 = logs, kind = kind)
}

as.data.frame.fiberwalk_cells <- function(x, row.names = NULL, optional = FALSE, ...) {
  own <- cell_pvalues(x)
  adjusted <- cell_pvalues(x, "adjusted_")
  name <- function(side, places) {
    labels <- dimnames(x$observed)[[side]]
    if (is.null(labels)) c(places) else labels[places]
  }
  data.frame(
    row = name(1, row(x$observed)), column = name(2, col(x$observed)),
    observed = c(x$observed), expected = c(x$expected), residual = c(x$residuals),
    p.value = own$value, adjusted.p.value = adjusted$value,
    p.value.bound = own$bound, adjusted.p.value.bound = adjusted$bound,
    log10.p.value = own$log10, log10.adjusted.p.value = adjusted$log10,
    p.value.kind = own$kind, adjusted.p.value.kind = adjusted$kind,
    row.names = row.names
  )
}

cell_pvalue_text <- function(value, bound, kind, log10_value, digits) {
  if (is.na(bound)) {
    return(format(value, digits = if (kind == "exact") digits else 2))
  }
  if (kind != "proved bound") {
    return(bound_text(log10(bound)))
  }
  paste(bound_text(log10_value), "(proved)")
}

print.fiberwalk_cells <- function(x, digits = 3, alpha = 0.05, ...) {
  cells <- as.data.frame(x)
  tested <- sum(!is.na(cells$residual))
  found <- sum(x$adjusted_pvalues <= alpha, na.rm = TRUE)
  cat("Tests of each cell under the ", model_name(x$model), " model\n", sep = "")
  cat(x$algorithm, if (x$n_samples) c(", ", count_text(x$n_samples), " tables"), "\n\n", sep = "")
  cat(found, " of ", tested, " cells have an adjusted p-value of at most ", alpha, "\n", sep = "")
  # Those that stand out, or else the one that comes nearest.
  cells <- cells[order(-abs(cells$residual))[seq_len(min(max(found, 1), tested))], ]
  if (tested) {
    for (name in c("p.value", "adjusted.p.value")) {
      parts <- cells[c(paste0(name, c("", ".bound", ".kind")), paste0("log10.", name))]
      cells[[name]] <- do.call(mapply, c(cell_pvalue_text, unname(parts), digits))
    }
    print(cells[1:7], digits = digits, row.names = FALSE)
  }
  for (text in x$warnings) cat(strwrap(paste("Warning:", text)), sep = "\n")
  invisible(x)
}

plot.fiberwalk_cells <- function(x, alpha = 0.05, ...) {
  plot_residuals(x, ..., title = paste("Adjusted residuals, boxed where adjusted p <=", alpha))
  marked <- which(x$adjusted_pvalues <= alpha, arr.ind = TRUE)
  i <- marked[, 1]
  j <- marked[, 2]
  graphics::rect(j - 0.4, i - 0.4, j + 0.4, i + 0.4, border = "#F2C200", lwd = 2.5)
  invisible(x)
}
