imputed_kinds <- function(kind) {
  list()
}

