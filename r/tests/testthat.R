library(testthat)
library(fiberwalk)

test_check("fiberwalk")
