library(testthat)
library(regdiag)

# The grids and simulations take longer than CRAN allows.
slow <- "awkward-grid|random-models|hard-use|errors-levels|properties|partition"
if (identical(Sys.getenv("NOT_CRAN"), "true")) {
  test_check("regdiag")
} else if (identical(Sys.getenv("REGDIAG_FEW_TESTS"), "true")) {
  test_check("regdiag", filter = "published|result|fit-data")
} else {
  test_check("regdiag", filter = slow, invert = TRUE)
}
