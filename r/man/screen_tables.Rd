\name{screen_tables}
\alias{screen_tables}
\title{Test Many Tables}
\description{
Runs one test on each of many tables. Exact tests of independence run in one compiled loop, which is
quickest for tables of 2 or 3 rows and columns. A table that cannot be tested loses nothing else.
}
\usage{
screen_tables(x, model = independence(), against = NULL, statistic = NULL,
              alternative = c("two.sided", "less", "greater"),
              structural_zeros = NULL, method = "auto", n_samples = NULL,
              precision = NULL, relative_precision = NULL, workers = NULL,
              seed = NULL, progress = FALSE)
}
\arguments{
\item{x}{a three-way array of counts whose last dimension runs over the tables, or a list of tables,
  which may differ in shape. \code{NA} is a missing count, and so an error for its table, unless
  \code{structural_zeros} marks the cell.}
\item{statistic}{the name of a statistic, as for \code{\link{conditional_test}}. The default is
  Pearson's, and \code{"fisher"} gives Fisher's exact test.}
\item{alternative}{for 2 by 2 tables under independence: whether the odds ratio is less or greater
  than 1, as in \code{\link{fisher.test}}.}
\item{model, against, structural_zeros, method, n_samples, precision, relative_precision, workers, seed, progress}{as
  for \code{\link{conditional_test}}, and the same for every table.}
}
\value{
A data frame with a line for each table.
\item{table}{its name, or else its position.}
\item{statistic, p.value}{\code{NA} if it could not be tested. The p-values are not adjusted for their
  number: see \code{\link{p.adjust}}.}
\item{log10.p.value}{right even where \code{p.value} stops at 1e-300.}
\item{stderr}{the Monte Carlo error, and 0 if the p-value is exact.}
\item{error}{why it could not be tested, or \code{NA}.}
\item{proved.bound}{whether \code{p.value}, \code{log10.p.value} and \code{stderr} give a proved upper
  bound, and not the p-value.}
}
\examples{
screen_tables(UCBAdmissions, statistic = "fisher")
}
\keyword{htest}
