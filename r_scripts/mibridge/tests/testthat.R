library(testthat)
library(mibridge)

test_check("mibridge")
