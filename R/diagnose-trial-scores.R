# How well a fit does in a trial, by which repairs that clear as much are compared.

# The `values` of a fit's log-likelihood, on its own cases and on each when it is held out, by one
# step. Those of one `kind` can be compared. A quasi-likelihood takes the `dispersion` that is
# given.
fit_scores <- function(evidence, dispersion) {
  model <- evidence$model
  if (!is.null(model$equations)) {
    return(list(kind = "likelihood", values = equation_scores(model)))
  }
  if (!offers(model, "likelihood")) {
    return(list(kind = "robust", values = c(-model$n * log(model$dispersion) / 2, NA)))
  }
  hat <- case_measures(model, "hat")$columns$hat
  stretch <- ifelse(hat < thresholds$deciding_hat, 1 / (1 - hat), 1)
  if (offers(model, "additive")) {
    return(additive_scores(evidence, stretch))
  }
  shift <- (1 - stretch) * model$working / model$root_weights
  held_out <- model$likelihood$predict(seq_len(model$n), shift)$residuals
  own <- on_used_rows(model, model$residuals())
  deviances <- c(sum(own^2), sum(ifelse(is.na(held_out), own * stretch, held_out)^2))
  whole <- if (is.null(model$design$weights)) as.double(attempt(stats::logLik(evidence$fit)))
  if (!isTRUE(is.finite(whole))) {
    return(list(kind = family_kind(model$family), values = -deviances / (2 * dispersion)))
  }
  # Held-out cases are predicted with the random effects, whose cost Laplace's method has taken off.
  cost <- (sum(model$random$modes^2) / model$dispersion + sum(model$random$system$log_information))
  optimism <- (deviances[2] - deviances[1]) / model$dispersion
  list(kind = "likelihood", values = whole + c(0, cost - optimism) / 2)
}

additive_scores <- function(evidence, stretch) {
  model <- evidence$model
  if (offers(model, "random")) {
    return(list(kind = "likelihood", values = mixed_scores(model)))
  }
  if (!offers(model, "independence")) {
    whole <- about(evidence$fit)$parameters[["logLik"]] %||% stats::logLik(evidence$fit)
    return(list(kind = "whitened", values = c(as.double(whole), NA)))
  }
  squares <- c(sum(model$pearson^2), sum((model$pearson * stretch)^2))
  list(kind = "likelihood", values = linear_log_likelihood(model, pmax(squares, 1e-300)))
}

# A case loses its score times its one-step move, as Takeuchi's criterion has it. The likelihood
# itself would be lost where that move takes two thresholds past each other.
equation_scores <- function(model) {
  equations <- model$equations
  losses <- rowSums(equations$derivatives("observed")$scores * equations$steps(model)$shifts)
  equation_likelihood(equations) - c(0, sum(losses, na.rm = TRUE))
}

# The full likelihood at the fit's components, since REML's cannot compare fixed parts.
mixed_scores <- function(model) {
  whitener <- model$random$whitener
  volume <- sum(log(abs(whitener$value[whitener$row == whitener$column] %||% 1))) -
    model$random$system$log_information / 2
  deleted <- case_measures(model, "deleted.residual")$columns$deleted.residual
  squares <- c(model$deviance, sum(deleted^2, na.rm = TRUE))
  linear_log_likelihood(model, pmax(squares, 1e-300)) + c(volume, 0)
}

# The coefficients, and the parameters of any random effects.
parameter_count <- function(model) {
  model$df_model + sum(vapply(model$random$terms, FUN.VALUE = 0, function(term) {
    width <- ncol(term$root)
    if (term$shape == "general") width * (width + 1) / 2 else width
  }))
}
