# The tests of instruments' strength and validity, from the stages.

instrument_columns <- list(
  test = NA_character_, term = NA_character_, statistic = NA_real_, df = NA_real_,
  df.residual = NA_real_, p.value = NA_real_, critical = NA_real_, estimate = NA_real_,
  conf.low = NA_real_, conf.high = NA_real_, shape = NA_character_
)

# A row of the table. Its p-value is that of F, unless it is given.
instrument_row <- function(test, statistic, df, df_residual = NA, ...) {
  row <- list(
    test = test, statistic = statistic, df = as.double(df), df.residual = as.double(df_residual),
    p.value = exp(log_f_tail(statistic, df, df_residual))
  )
  utils::modifyList(utils::modifyList(instrument_columns, row), list(...))
}

# The first stage of endogenous regressor `j`, given the others: the combination `a` that it is
# about, and the rows of its `plain` and `effective` F.
stage_strength <- function(stages, j) {
  others <- seq_along(stages$names)[-j]
  a <- conditional_outcome(stages, j, others)
  free <- free_effects(
    stages$effects %*% a, stages$covariance(a), stages$effects[, others, drop = FALSE]
  )
  list(
    a = a, effective = effective_f(free$effects, free$covariance, stages$names[j]),
    plain = instrument_row(
      if (length(others) == 0) "First-stage F" else "Conditional F",
      wald_ratio(free$effects, free$covariance), length(free$effects), stages$df,
      term = stages$names[j]
    )
  )
}

# Montiel Olea and Pflueger's simplified test, of the hypothesis that the bias may be over a tenth
# of its worst. Patnaik's approximation gives the degrees of freedom.
effective_f <- function(effects, covariance, term) {
  reach <- 1 / thresholds$tolerated_bias
  values <- eigen(covariance, symmetric = TRUE, only.values = TRUE)$values
  statistic <- if (sum(values) < 0) NA_real_ else sum(effects^2) / sum(values)
  shares <- if (sum(values) > 0) values / sum(values) else rep(1 / length(values), length(values))
  df <- (1 + 2 * reach) / (sum(shares^2) + 2 * reach * max(shares))
  instrument_row(
    "Effective F", statistic, df, term = term, p.value = noncentral_tail(statistic * df, df, reach),
    critical = stats::qchisq(0.95, df, reach * df) / df
  )
}

# The upper tail of chi-square with noncentrality `reach * df`, as a Poisson mixture of central
# ones. R's own has no digits left in a far tail.
noncentral_tail <- function(value, df, reach) {
  half <- reach * df / 2
  most <- half + min(sqrt(half * value), 1e4, na.rm = TRUE)
  counts <- seq(0, most + 12 * sqrt(most) + 20)
  tails <- stats::pchisq(value, df + 2 * counts, lower.tail = FALSE)
  min(sum(stats::dpois(counts, half) * tails), 1)
}

# "weak", "doubtful" or "strong", for rows of effective F.
instrument_strength <- function(rows) {
  is_weak <- rows$statistic < thresholds$weak_f
  ifelse(is_weak, "weak", ifelse(rows$statistic < rows$critical, "doubtful", "strong"))
}

# Whether the first stages' residuals add to the least-squares fit. Those that are combinations of
# the others, as with schooling and experience given age, count once.
hausman_test <- function(model, stages, columns) {
  own <- seq_along(stages$names)
  left <- stages$whole[-seq_along(stages$positions), own, drop = FALSE]
  sizes <- column_lengths(stages$whole[, own, drop = FALSE])
  spectrum <- svd(left / rep(sizes, each = nrow(left)))
  directions <- spectrum$v[, spectrum$d > 1e-7, drop = FALSE] / sizes
  if (ncol(directions) == 0) {
    return(instrument_row("Wu-Hausman", NA_real_, 0))
  }
  added <- stages$residuals[, own, drop = FALSE] %*% directions
  regressors <- cbind(columns$controls, columns$endogenous, added)
  found <- orthonormal_problem(model, regressors, ncol(added), columns$y)
  positions <- found$tested
  residuals <- residualize(found$problem, columns$y)
  sandwich <- instrument_covariance(found$problem, residuals, positions, stages$errors)
  statistic <- wald_ratio(found$beyond[positions], sandwich$covariance)
  instrument_row("Wu-Hausman", statistic, length(positions), sandwich$df)
}

agreement_tests <- c(usual = "Sargan", robust = "Hansen's J")

# Whether the instruments agree: the least value of the two-step GMM objective.
overidentification_test <- function(model, stages) {
  own <- seq_along(stages$names)
  df <- length(stages$positions) - length(own)
  name <- agreement_tests[[if (stages$errors$type == "usual") "usual" else "robust"]]
  if (df == 0) {
    return(instrument_row(name, NA_real_, 0))
  }
  a <- conditional_outcome(stages, length(own) + 1, own)
  errors <- uncorrected_errors(stages$errors, model)
  covariance <- instrument_covariance(
    stages$problem, net_outcome(stages, a)$values, stages$positions, errors
  )$covariance
  # Neither test corrects for the slopes, but absorbed effects may take a large share of the cases.
  cases <- model$n - sum(model$absorbed$rank) + nested_rank(model, errors)
  factor <- switch(errors$type,
    usual = stages$problem$df_residual / cases, HC0 = , CR0 = model$n / cases, 1
  )
  free <- free_effects(
    stages$effects %*% a, factor * covariance, stages$effects[, own, drop = FALSE]
  )
  statistic <- df * wald_ratio(free$effects, free$covariance)
  instrument_row(name, statistic, df, p.value = stats::pchisq(statistic, df, lower.tail = FALSE))
}
