read_two_parts <- function(fit) {
  list()
}

