# The reader for fixest.

read_fixest <- function(fit) {
  refuse_fit(fit)
}
