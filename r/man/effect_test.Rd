\name{effect_test}
\alias{effect_test}
\alias{trend_test}
\alias{print.fiberwalk_effect}
\alias{plot.fiberwalk_effect}
\title{Exact Test, Estimate and Interval for One Effect}
\description{
Adds one term, effect times score, to the log of each expected count, and conditions on all the sums
of the model. That gives Fisher's exact test and the exact odds ratio, the exact Mantel-Haenszel,
Cochran-Armitage and linear-by-linear tests, and the same for any block effect.
}
\usage{
effect_test(x, effect = NULL, model = independence(), alternative = "two.sided",
            two_sided = "central", conf.level = 0.95, structural_zeros = NULL,
            method = "auto", n_samples = NULL, precision = NULL, burn_in = NULL,
            thin = NULL, chains = 4, workers = NULL, seed = NULL, progress = FALSE,
            confidence_level = conf.level)

trend_test(x, row_scores = NULL, col_scores = NULL, model = independence(),
           alternative = "two.sided", two_sided = "central", conf.level = 0.95,
           structural_zeros = NULL, method = "auto", n_samples = NULL,
           precision = NULL, burn_in = NULL, thin = NULL, chains = 4, workers = NULL,
           seed = NULL, progress = FALSE, confidence_level = conf.level)

\method{print}{fiberwalk_effect}(x, digits = getOption("digits"), \dots)
\method{plot}{fiberwalk_effect}(x, \dots)
}
\arguments{
\item{x}{a two-way table of counts, or a three-way one with its strata last, to which the effect is
  then common. For the methods, a result.}
\item{effect}{\code{NULL} for the log odds ratio of a 2 by 2 table; a logical or numeric matrix of
  scores; a model with one more sum than \code{model}; or the name of one of \code{model}'s effects,
  as \code{\link{fit_model}} lists them. If \code{x} is a factor, the other factor.}
\item{row_scores, col_scores}{numeric vectors, which are matched by name if they have names, or
  \code{"midrank"}. The default is 1, 2, 3 and so on, in the table's order, which for text that is
  not a factor is the alphabet's.}
\item{alternative}{\code{"two.sided"}, \code{"less"} or \code{"greater"}. A one-sided test has a
  one-sided interval.}
\item{two_sided}{\code{"central"} doubles the smaller tail, and so agrees with the interval.
  \code{"probability"} adds up the values that are no likelier than the observed one, as
  \code{\link{fisher.test}} and \code{\link{mantelhaen.test}} do.}
\item{conf.level, confidence_level}{the level of the interval, under R's name or Python's.}
\item{model, structural_zeros, method, n_samples, precision, burn_in, thin, chains, workers, seed, progress}{as
  for \code{\link{conditional_test}}, except that \code{method} cannot be \code{"tail"}.}
\item{digits}{significant digits.}
\item{\dots}{for \code{plot}, graphical parameters.}
}
\value{
An \code{"htest"} of class \code{"fiberwalk_effect"}.
\item{statistic, p.value}{the sum of scores times counts, and the p-value for an effect of 0.}
\item{estimate, conf.int}{the conditional maximum likelihood estimate and the exact central interval,
  \emph{on the log scale}. They are infinite where the statistic is at an end of its range.}
\item{ratio, ratio_interval}{their exponentials, which are what \code{fisher.test} reports.}
\item{odds_of}{in words, whose odds an odds ratio gives. For a trend they are those of the higher
  score, which by default is the \emph{second} of two columns. \code{NULL} for other effects, and
  for a 2 by 2 table with no dimnames.}
\item{stderr, estimate_stderr, interval_stderr}{Monte Carlo errors, and 0 if nothing was sampled.}
\item{pvalue_curve}{the p-value of each effect as a hypothesis, which \code{plot} draws.}
\item{log10_pvalue, pvalue_bound, proved_bound, mid_pvalue, algorithm, n_samples, warnings, notices, observed, model}{as
  for \code{\link{conditional_test}}. With a proved bound, the estimate and interval are sampled.}
}
\section{Tidying}{
\code{broom::tidy} gives the estimate and interval on the log scale, or as ratios with
\code{exponentiate = TRUE}, and names the scale in the column \code{term}. It refuses a
\code{conf.level} other than the result's, so choose the level when you run the test.
}
\examples{
effect_test(UCBAdmissions)
doses <- cbind(well = c(35, 29, 28, 27), ill = c(5, 6, 10, 12))
trend_test(doses, c(10, 20, 40, 80), alternative = "greater")

seasons <- rep(c("winter", "spring", "summer", "autumn", "winter"), c(2, 3, 3, 3, 1))
plot(effect_test(royal_birthdays(), common_block_diagonal(seasons)))
}
\keyword{htest}
