\name{fiberwalk-package}
\alias{fiberwalk-package}
\alias{fiberwalk}
\docType{package}
\title{Exact Conditional Tests for Two-Way Tables with Block Effects}
\description{
Tests whether a table of counts fits a model, given its row, column and subtable sums, so that the
answer holds where the chi-square approximation does not.
\tabular{ll}{
Does this model fit? \tab \code{\link{conditional_test}} and the \link{models}\cr
Which cells do not fit? \tab \code{\link{cell_tests}}\cr
How large is this effect? \tab \code{\link{effect_test}}\cr
Is there a trend? \tab \code{\link{trend_test}}\cr
Which of many tables stand out? \tab \code{\link{screen_tables}}
}
}
\section{Python}{
The work is done by the Python package \code{fiberwalk}. Install it with \command{pip} in a virtual
environment named \code{r-fiberwalk} or \code{fiberwalk}, in
\code{\link[reticulate]{virtualenv_root}()}, and it is found there. For another Python, name it in
the environment variable \env{RETICULATE_PYTHON}, or with \code{\link[reticulate]{use_virtualenv}},
before the first call that takes a table. If no Python has it, that call stops and gives the commands
to run. This package never downloads or installs anything.
}
\section{Warnings}{
Chains that may not have mixed give a warning of class \code{"fiberwalk_mixing_warning"}. A notice of
what was assumed about a table is a warning of class \code{"fiberwalk_table_notice"}.
}
\references{
Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
contingency tables.
}
\keyword{package}
