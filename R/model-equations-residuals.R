equation_residual_abilities <- function(equations) {
  list()
}

