\name{conditional_test}
\alias{conditional_test}
\alias{print.fiberwalk_test}
\title{Conditional Test of a Model for a Two-Way Table}
\description{
Tests whether a table fits a model, given its row, column and subtable sums.
}
\usage{
conditional_test(x, y = NULL, model = independence(), against = NULL,
                 statistic = NULL, structural_zeros = NULL, method = "auto",
                 n_samples = NULL, precision = NULL, burn_in = NULL, thin = NULL,
                 chains = 4, workers = NULL, seed = NULL, progress = FALSE,
                 relative_precision = NULL)

\method{print}{fiberwalk_test}(x, digits = getOption("digits"), \dots)
}
\arguments{
\item{x}{a matrix, \code{table}, \code{xtabs} object or data frame of counts, in which \code{NA}
  marks a cell that cannot occur; a three-way table with its strata last, whose statistics are
  added up; or a factor. For \code{print}, a result.}
\item{y}{a second factor, if \code{x} is one. Pairs with an \code{NA} are left out with a warning.
  After a table, the model may stand in this place.}
\item{model}{one of the \link{models}.}
\item{against}{a larger model. The statistic is then the likelihood ratio between the two, with the
  larger one refitted for every table.}
\item{statistic}{\code{"pearson"} (the default), \code{"deviance"}, \code{"fisher"} or
  \code{"probability"} (the ordering of \code{\link{fisher.test}}), \code{"freeman-tukey"}, \code{"cressie-read"}, or a
  function from a matrix to one finite number. The matrix has the dimnames of \code{x}, and 0 in
  structural zeros. Larger is more extreme.}
\item{structural_zeros}{a logical matrix of further cells that cannot occur. It is matched to
  \code{x} by dimnames if they share any.}
\item{method}{\code{"exact"} (a sum, with no sampling), \code{"direct"} (independent draws),
  \code{"collapsed"} (a chain on the block sums), \code{"metropolis"} (a chain on a Markov basis),
  \code{"tail"} (the estimator for very small p-values), or \code{"auto"}, which takes the first that
  is cheap, and samples if \code{n_samples} is given. Otherwise it turns to \code{"tail"} if too few
  sampled tables are as extreme, or gives a proved bound if that would be slow.}
\item{n_samples}{the kept tables of all chains together. The default is 100,000, or fewer where
  tables are costly.}
\item{precision}{instead of \code{n_samples}: sample until the standard error is below this.}
\item{relative_precision}{instead of either: go on until the standard error is below this share of
  the p-value, however small that is.}
\item{burn_in, thin}{steps of one chain before the first kept table, and between kept tables. The
  defaults come from a pilot run.}
\item{chains}{the number of chains, where there are any.}
\item{workers}{the number of threads, which never changes the result. The default is every core for
  a long job. With a function as \code{statistic} there is always one.}
\item{seed}{a whole number, which gives the result that \code{rng} does in Python. By default the
  seed is drawn from \R's generator, so \code{\link{set.seed}} applies.}
\item{progress}{whether to show a progress bar.}
\item{digits}{as for \code{\link{print.htest}}.}
\item{\dots}{ignored.}
}
\details{
Chains that may not have mixed, and repeats of the tail estimator that disagree, give a warning of
class \code{"fiberwalk_mixing_warning"}.

Where the p-value is too small to resolve, \code{broom::tidy} gives \code{NA} as \code{p.value}, and
the bound as \code{p.value.bound}. It also has the columns \code{log10.p.value} and \code{proved.bound}.
}
\value{
A list of classes \code{"fiberwalk_test"} and \code{"htest"}, with a
\code{\link[=plot.fiberwalk_test]{plot}} method.
\item{statistic, statistic_name}{the observed value, and which statistic it is.}
\item{parameter}{the degrees of freedom, or \code{NULL} without a chi-square approximation.}
\item{p.value}{if sampled, \eqn{(k + 1) / (B + 1)}, where \eqn{k} of \eqn{B} tables were at least as
  extreme, unless \code{algorithm} is \code{"tail"}. It is never 0.}
\item{log10_pvalue}{its logarithm, which stays right where \code{p.value} stops at 1e-300.}
\item{pvalue_bound}{\code{NA}, unless the p-value is too small to resolve. It is then the figure to
  report, and the one printed: a proved bound, a 95\% upper bound if sampled, or else 1e-300.}
\item{proved_bound}{whether \code{p.value}, \code{log10_pvalue} and \code{stderr} all give a proved upper
  bound. \code{algorithm} is then \code{"bound"}.}
\item{stderr, pvalue_interval}{the Monte Carlo error of the p-value, which is 0 if that is exact,
  and a 95\% interval for it.}
\item{mid_pvalue, asymptotic_pvalue}{with ties counted as a half; by the chi-square approximation.}
\item{method, data.name}{the title of the test, and the expression given as data.}
\item{algorithm, moves}{the \code{method} that was used, and which moves a chain took.}
\item{observed, expected, residuals}{counts, fitted counts and Pearson residuals.}
\item{n_samples, chains, burn_in, thin}{as used; 0 where they do not apply.}
\item{ess, rhat, acceptance_rate}{the statistic's effective sample size and split R-hat, and the
  share of steps that changed the table.}
\item{null_distribution, trace_lengths}{at most a million sampled values of the statistic, chain
  after chain, and how many each chain has. If nothing was sampled, quantiles that are meant for plots.
  For a built-in \code{statistic} they are worked out each time that they are read with \code{$} or
  \code{[[}, from a sample with a fixed seed if the tables are many.}
\item{tail_curve}{from the tail estimator, a matrix of some values and the rough log10 of the chance of
  reaching each, for plots.}
\item{advice}{how to ask for a number, where default options left a bound.}
\item{warnings, notices, model, against}{the text of any mixing warnings and notices, and the models.}
}
\seealso{\code{\link{cell_tests}}, \code{\link{effect_test}}, \code{\link{fit_model}},
  \code{\link{sample_tables}}, \code{\link{scan_change_point}}}
\examples{
set.seed(1)
conditional_test(school_clothing(), change_point(c(3, 1), c(5, 2)))

seasons <- rep(c("winter", "spring", "summer", "autumn", "winter"), c(2, 3, 3, 3, 1))
conditional_test(royal_birthdays(), common_block_diagonal(seasons),
                 against = block_diagonal(seasons))

conditional_test(mtcars$cyl, mtcars$gear, statistic = "probability")

conditional_test(royal_birthdays(), statistic = function(x) sum(diag(x)), n_samples = 2000)
}
\keyword{htest}
