survey_fitter <- function(fit) {
  list()
}

