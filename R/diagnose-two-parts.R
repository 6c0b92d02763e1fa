two_part_kinds <- function(kind) {
  list()
}

