# The readers for two-stage least squares.

read_ivreg <- function(fit) {
  refuse_fit(fit)
}

read_iv_robust <- function(fit) {
  refuse_fit(fit)
}
