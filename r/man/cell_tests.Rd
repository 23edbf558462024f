\name{cell_tests}
\alias{cell_tests}
\alias{print.fiberwalk_cells}
\alias{plot.fiberwalk_cells}
\alias{as.data.frame.fiberwalk_cells}
\title{Post-Hoc Tests of Each Cell}
\description{
Finds the cells that do not fit a model. A cell's p-value is the chance, given the model's sums, that
its adjusted residual is as far from 0 as it is. Its adjusted p-value is the chance that any cell's
is, which corrects for looking at all of them. Under independence a cell's own p-value is exact, at
any size. A p-value that is too small for the sample is given as a proved bound, where there is one.
}
\usage{
cell_tests(x, y = NULL, model = independence(), structural_zeros = NULL,
           method = "auto", n_samples = NULL, precision = NULL, burn_in = NULL,
           thin = NULL, chains = 4, workers = NULL, seed = NULL, progress = FALSE)

\method{print}{fiberwalk_cells}(x, digits = 3, alpha = 0.05, \dots)
\method{plot}{fiberwalk_cells}(x, alpha = 0.05, \dots)
\method{as.data.frame}{fiberwalk_cells}(x, row.names = NULL, optional = FALSE, \dots)
}
\arguments{
\item{x}{a two-way table or a factor, as for \code{\link{conditional_test}}; for the methods, a result of \code{cell_tests}.}
\item{y, model, structural_zeros, method, n_samples, precision, burn_in, thin, chains, workers, seed, progress}{as
  for \code{\link{conditional_test}}, except that \code{method} cannot be \code{"tail"}.}
\item{alpha}{cells whose adjusted p-value is at most this are listed, or marked.}
\item{digits}{significant digits.}
\item{row.names, optional, \dots}{as for the generics.}
}
\value{
A list of class \code{"fiberwalk_cells"}. Its matrices have the table's shape and names, and are
\code{NaN} for a cell that cannot differ from its fit.
\item{observed, expected}{the counts and the fitted counts.}
\item{residuals}{adjusted residuals. Under independence they are the \code{stdres} of
  \code{\link{chisq.test}}.}
\item{pvalues, adjusted_pvalues}{if sampled, (k + 1) / (n_samples + 1) for k tables as extreme.}
\item{stderr, adjusted_stderr}{their Monte Carlo errors, and 0 if they are exact.}
\item{log10_pvalues, log10_adjusted_pvalues}{their logs, which go on where they stop at 1e-300.}
\item{pvalue_kinds, adjusted_pvalue_kinds}{what each p-value is: \code{"exact"}, \code{"sampled"}, a
  \code{"proved bound"}, or \code{"unresolved"} if no sampled table was as extreme.}
\item{pvalue_bound}{what to report for an unresolved p-value: its 95\% upper bound.}
\item{algorithm, n_samples, ess, warnings, model}{as for \code{\link{conditional_test}}.}

\code{as.data.frame} gives a line for each cell. There a p-value of which only a bound is known is
\code{NA}, and \code{p.value.bound} or \code{adjusted.p.value.bound} has the bound. The logs and the
kinds follow.
}
\examples{
cells <- cell_tests(school_clothing(), change_point(c(3, 1), c(5, 2)), seed = 1)
cells
plot(cells)
}
\keyword{htest}
