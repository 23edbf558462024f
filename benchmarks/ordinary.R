# Prints the two-way tables in R's data packages, one a line: name, whether it has a diagonal, rows,
# columns, and the counts by row. A larger array gives its two-way margins, and a few slices.

as_counts <- function(x) {
  if (is.data.frame(x)) {
    count <- intersect(c("Freq", "count"), names(x))
    factors <- names(x)[vapply(x, is.factor, TRUE)]
    if (length(count) && length(factors) > 1) {
      return(xtabs(x[[count[1]]] ~ ., x[factors]))
    }
    if (!identical(names(x), c("fair", "red", "medium", "dark", "black"))) return(NULL)
    x <- as.table(as.matrix(x))
  }
  if (is.table(x) && length(dim(x)) > 1 && !anyNA(x) && all(x == round(x))) x
}

show <- function(name, x) {
  if (min(dim(x)) < 2 || length(x) < 6 || length(x) > 150) return()
  square <- nrow(x) == ncol(x) && (identical(rownames(x), colnames(x)) || nrow(x) > 3)
  cat(name, square, dim(x), t(x), sep = "\t")
  cat("\n")
}

options(scipen = 99)
for (package in c("datasets", "MASS", "vcd", "vcdExtra")) {
  for (item in grep(" ", data(package = package)$results[, "Item"], invert = TRUE, value = TRUE)) {
    found <- new.env()
    data(list = item, package = package, envir = found)
    x <- as_counts(found[[item]])
    name <- paste0(package, "::", item)
    if (length(dim(x)) == 2) show(name, x)
    if (length(dim(x)) < 3) next
    pairs <- combn(length(dim(x)), 2, simplify = FALSE)
    largest <- order(-vapply(pairs, function(pair) prod(dim(x)[pair]), 0))
    for (pair in pairs[head(largest, 2)]) {
      show(paste(name, "margin", toString(pair)), marginSums(x, pair))
    }
    if (length(dim(x)) == 3 && prod(dim(x)[1:2]) >= 16) {
      for (k in 1:2) show(paste(name, "slice", k), x[, , k])
    }
  }
}
