# Balanced groups `g`, crossed with `h`, and a linear predictor `eta` with an effect for each group.
grouped_data <- function(groups = 40, size = 8) {
  g <- rep(seq_len(groups), each = size)
  n <- length(g)
  d <- data.frame(
    g = factor(g), h = factor(sample(15, n, replace = TRUE)), x = stats::rnorm(n),
    time = rep(seq_len(size), groups)
  )
  d$eta <- 0.4 * d$x + stats::rnorm(groups, sd = 0.7)[g]
  d
}

# Errors for those data that are AR(1) within each group.
serial_errors <- function(d, correlation) {
  root <- chol(stats::toeplitz(correlation^(seq_len(max(d$time)) - 1)))
  c(crossprod(root, matrix(stats::rnorm(nrow(d)), nrow(root))))
}

# The findings of some `checks`, without the trial of their repairs.
untried_findings <- function(fit, checks) {
  limits <- formals(diagnose)[c("alpha", "fit_lost", "shift", "se_ratio", "inflation")]
  evidence <- quietly(gather_evidence(fit, list(limits = limits, home = globalenv())))
  reports <- run_checks(evidence, checks)
  testthat::expect_null(unlist(lapply(reports, `[[`, "obstacle")))
  Filter(function(found) found$kind != "scale", findings_in(reports))
}

# The diagnosis after the remedy for a `check`.
rechecked <- function(found, check, place = parent.frame()) {
  quietly(eval(str2lang(row_of(found, check)$recheck), place))
}
