\name{school_clothing}
\alias{school_clothing}
\alias{royal_birthdays}
\title{The Two Tables of Ogawa and Takemura (2011)}
\description{
\code{school_clothing} has 1,725 children by school and by the neatness of their clothing, from
Gilby (1911). \code{royal_birthdays} has 82 descendants of Queen Victoria by month of birth and of
death, from Diaconis and Sturmfels (1998).
}
\usage{
school_clothing()
royal_birthdays()
}
\value{A two-way \code{\link{table}}.}
\examples{
school_clothing()
}
\keyword{datasets}
