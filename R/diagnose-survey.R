survey_kinds <- function(kind) {
  list()
}

