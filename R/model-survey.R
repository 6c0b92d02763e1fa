read_survey <- function(fit) {
  list()
}

