library(testthat)
library(localko)

test_check("localko")
