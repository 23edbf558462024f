\name{fit_model}
\alias{fit_model}
\title{Fit a Model to a Two-Way Table}
\description{Finds the maximum likelihood fit, also where the sums force some cells to be 0.}
\usage{
fit_model(x, y = NULL, model = independence(), structural_zeros = NULL)
}
\arguments{
\item{x, y, model, structural_zeros}{as for \code{\link{conditional_test}}, without strata.}
}
\value{
A list of class \code{"fiberwalk_fit"}, which \code{coef}, \code{fitted}, \code{residuals},
\code{deviance}, \code{df.residual} and \code{\link[=plot.fiberwalk_fit]{plot}} accept.
\item{observed, expected}{the counts and the fitted counts.}
\item{residuals}{Pearson residuals, and 0 where the fitted count is 0.}
\item{adjusted_residuals}{those of \code{\link{cell_tests}}.}
\item{pearson, deviance, df}{the two statistics and their degrees of freedom.}
\item{effects}{a matrix with each subtable's \code{estimate}, on the log scale, and its
  \code{stderr}. It is \code{-Inf} or \code{Inf} where the subtable's sum is as small or as large as
  the other sums allow, and \code{NaN} where the table cannot determine it.
  Subtables that cover the table are measured from the first, or under quasi-symmetry
  from the diagonal cells; those show as 0.}
\item{unidentified}{the names of the effects that no table could determine.}
\item{contrasts, contrast_weights}{the sums of undetermined effects that are determined: a matrix of
  their \code{estimate} and \code{stderr}, and one of their weights on the effects.}
\item{model}{the model.}
}
\examples{
fit <- fit_model(school_clothing(), change_point(c(3, 1), c(5, 2)))
fit
exp(coef(fit))
round(fitted(fit), 1)
}
\keyword{models}
