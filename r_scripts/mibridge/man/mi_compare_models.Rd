\name{mi_compare_models}
\alias{mi_compare_models}
\alias{mi_nested_test}
\alias{mi_pool}
\title{Compare, test and pool models after imputation}
\description{\code{mi_compare_models} ranks models by information criteria that are corrected for
the missing information. \code{mi_nested_test} tests a model against a larger one. \code{mi_pool}
combines a model's estimates by Rubin's rules.}
\usage{
mi_compare_models(source, models, family = "gaussian", by = "aic_corrected",
                  information = NULL, data = NULL)
mi_nested_test(source, full, null, family = "gaussian", method = "calibrated",
               information = NULL, data = NULL)
mi_pool(imputations, model, family = "gaussian", confidence = 0.95,
        complete_df = NULL, data = NULL)
}
\arguments{
\item{source, imputations}{An \code{amelia} object, a \code{mids} object or a list of completed data
frames. \code{source} may also be the incomplete data frame, for an exact answer under a normal
model with no imputation.}
\item{models}{A list of formulas or of \code{\link{mi_normal}} models, named if you like.}
\item{model, full, null}{A formula; for a test, also an \code{\link{mi_normal}} model. Its variables
must be columns of the data.}
\item{family}{\code{"gaussian"}, \code{"binomial"} or \code{"poisson"}, or that family's function.}
\item{by}{The column to rank by.}
\item{method}{\code{"calibrated"}, \code{"scaled_shifted"}, or \code{"d1"} to \code{"d4"}.}
\item{information}{\code{"observed"} or \code{"expected"}, to find the missing information
analytically.}
\item{confidence}{The level of the intervals.}
\item{complete_df}{The complete-data degrees of freedom, if not the fit's own.}
\item{data}{With a list of completed frames, the incomplete data. It is optional.}
}
\value{A data frame. Caveats are in its \code{"notes"} attribute, and are also given as messages.}
\examples{
\dontrun{
imputations <- mice::mice(mice::nhanes2, m = 20, seed = 1, printFlag = FALSE)
mi_compare_models(imputations, list(chl ~ age, chl ~ age + bmi))
mi_nested_test(imputations, chl ~ age + bmi, chl ~ age)
mi_pool(imputations, chl ~ age + bmi)
}
}
