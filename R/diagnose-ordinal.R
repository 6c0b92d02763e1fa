ordinal_kinds <- function(kind) {
  list()
}

ordinal_abilities <- function(equations) {
  list()
}

