equation_form_kinds <- function(kind) {
  list()
}

equation_form_abilities <- function(equations) {
  list()
}

