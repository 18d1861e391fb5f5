\name{mi_normal}
\alias{mi_normal}
\title{Describe a multivariate normal model}
\description{A candidate for \code{\link{mi_compare_models}}, \code{\link{mi_nested_test}} and
\code{\link{mi_compare_incomplete}}.}
\usage{
mi_normal(columns = NULL, mean = "free", covariance = "unstructured",
          blocks = NULL, zeros = NULL)
}
\arguments{
\item{columns}{Column names; by default all the numeric columns.}
\item{mean}{\code{"free"}, \code{"equal"}, or a named vector of fixed means.}
\item{covariance}{\code{"unstructured"}, \code{"diagonal"}, \code{"spherical"},
\code{"compound_symmetry"}, \code{"ar1"}, \code{"toeplitz"}, or a known matrix.}
\item{blocks}{A list of groups of columns, with no covariance between groups.}
\item{zeros}{A list of pairs of columns with no covariance.}
}
\value{A specification.}
\examples{
mi_normal(blocks = list(c("bmi", "chl"), c("age", "hyp")))
}
