# The reader for plm.

read_plm <- function(fit) {
  refuse_fit(fit)
}
