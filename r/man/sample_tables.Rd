\name{sample_tables}
\alias{sample_tables}
\title{Draw Tables with the Same Sums}
\description{
Draws tables with the row, column and subtable sums of \code{x}, from their conditional
distribution. It extends \code{\link{r2dtable}} to any of the \link{models}.
}
\usage{
sample_tables(x, model = independence(), size = 1, y = NULL,
              structural_zeros = NULL, method = "auto", burn_in = NULL,
              thin = NULL, chains = 4, workers = NULL, seed = NULL,
              progress = FALSE)
}
\arguments{
\item{x, model, y, structural_zeros, method, burn_in, thin, chains, workers, seed, progress}{as for
  \code{\link{conditional_test}}, except that \code{method} cannot be \code{"exact"} or \code{"tail"}.}
\item{size}{the number of tables.}
}
\value{
An array of rows by columns by \code{size}, with the dimnames of \code{x} and 0 in structural zeros.
It is of type integer, or double if a count needs that. Where a chain is needed, the tables come
chain after chain, and the default thinning makes them close to independent.
}
\examples{
set.seed(1)
tables <- sample_tables(school_clothing(), change_point(c(3, 1)), 1000)
tables[, , 1]
apply(tables, 1:2, sd)
}
\keyword{distribution}
