category_kinds <- function(kind) {
  list()
}

category_abilities <- function(equations) {
  list()
}

