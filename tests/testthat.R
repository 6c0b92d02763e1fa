library(testthat)
library(regdiag)

test_check("regdiag")
