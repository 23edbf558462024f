\name{metropolis}
\alias{metropolis}
\alias{markov_basis}
\title{A Metropolis Chain with Your Own Moves}
\description{
\code{metropolis} takes the arguments and returns the fields of the function of that name in the
package \pkg{algstat}. It knows nothing of rows and columns, so it serves tables of any dimension.
Whether the moves connect the tables is up to you. \code{markov_basis} lists moves that do, for a
model of a two-way table.
}
\usage{
metropolis(init, moves, iter = 1000, burn = 0, thin = 1,
           dist = c("hypergeometric", "uniform"), engine = "C++", \dots,
           seed = NULL)

markov_basis(x, model = independence(), structural_zeros = NULL)
}
\arguments{
\item{init}{the first table, as a vector in the order of the rows of \code{moves}.}
\item{moves}{a matrix with one move in each column. Each is tried with both signs.}
\item{iter, burn, thin}{tables to keep, steps to take before any, and steps before each.}
\item{dist}{the distribution to sample: proportional to \eqn{1 / \prod x!}{1 / prod(x!)}, or flat.}
\item{engine}{\code{"C++"} or \code{"Cpp"}, for the compiled chain. \code{"R"} is an error.}
\item{\dots}{switches that some versions of \pkg{algstat} have, such as \code{hit_and_run} and
  \code{SIS}. Anything but \code{FALSE} is an error.}
\item{seed, model, structural_zeros}{as for \code{\link{conditional_test}}.}
\item{x}{a table. Only its shape, dimnames and structural zeros matter.}
}
\value{
\code{metropolis} returns a list of
\item{steps}{a matrix with one kept table in each column.}
\item{moves}{the moves, as given.}
\item{accept_prob}{the share of the steps after the burn-in that were accepted.}

\code{markov_basis} returns a matrix with one move in each column. Its cells run along the rows of
the table, as in \code{c(aperm(x))}. Models outside the known families need the program 4ti2.
}
\examples{
set.seed(1)
walk <- metropolis(c(10, 90), matrix(c(1, -1)), iter = 500, burn = 1000, thin = 10)
mean(walk$steps[1, ])

x <- school_clothing()
walk <- metropolis(c(aperm(x)), markov_basis(x, change_point(c(3, 1))), thin = 100)
matrix(walk$steps[, 1000], nrow(x), byrow = TRUE)
}
\keyword{distribution}
