\name{mi_doctor}
\alias{mi_doctor}
\title{Check the installation}
\description{Checks the Python side, rpy2 and the R packages that the imputers need.}
\details{The Python used is the one that reticulate has already started, or else
\env{RETICULATE_PYTHON}, or else the environment of the checkout that this package was installed
from, or else the first on the \env{PATH} that has mibridge.}
\usage{
mi_doctor()
}
\value{A data frame with a row for each component, and the command that mends it in \code{fix}.}
\examples{
\dontrun{
mi_doctor()
}
}
