sampling_kinds <- function(kind) {
  list()
}

