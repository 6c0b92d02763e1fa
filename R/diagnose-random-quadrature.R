# Whether Laplace's approximation has misled a fit to 0/1 outcomes in small groups.
#
# It can make the effects' variance, and with that every coefficient, too small or many times too
# large. With one effect for each group, the likelihood is a sum of one-dimensional integrals.

# The finding, if the exact likelihood is greatest at least `shift` standard errors away. A slight
# bias is that far in any large study, so a problem must also change coefficients by `se_ratio`.
approximation_finding <- function(evidence) {
  limits <- evidence$limits
  deviance <- exact_deviance_of(evidence$model)
  # One Newton step tells whether a search is worth making.
  if (is.null(deviance) || !isTRUE(attempt(newton_fall(c(0, 0), deviance)) >= limits$shift^2 / 2)) {
    return(NULL)
  }
  best <- stats::optim(c(0, 0), deviance, control = list(maxit = 40, reltol = 1e-5))
  size <- sqrt(deviance(c(0, 0)) - best$value)
  if (size >= limits$shift) {
    finding(
      "convergence", size = size, matters = exp(abs(best$par[1])) >= limits$se_ratio,
      is_notable = TRUE, facts = list(is_inexact = TRUE, scales = exp(best$par))
    )
  }
}

# As `integrated_deviance()`; NULL unless the model is one that it serves.
exact_deviance_of <- function(model) {
  terms <- model$random$terms
  is_possible <- all(
    offers(model, "problem"), model$is_binary, !model$is_separated, length(terms) == 1,
    length(terms[[1]]$root) == 1, model$n <= thresholds$laplace_cases * length(terms[[1]]$labels)
  )
  if (is_possible) integrated_deviance(model, terms[[1]])
}

# A function of the logs of two factors, for the coefficients and for the effects; NULL for too many
# cases. The trapezoid rule is all but exact once its step is no more than the standard deviation of
# any group's effect, given the data.
integrated_deviance <- function(model, term) {
  column <- term$columns[, 1] * drop(term$root)
  precision <- 1 + max(unit_totals(term, (column * model$root_weights)^2))
  step <- min(0.4, 1 / sqrt(precision))
  nodes <- seq(-5.5, 5.5, by = step)
  if (model$n * length(nodes) > thresholds$quadrature_values) {
    return(NULL)
  }
  slopes <- drop(model$x %*% model$coefficients)
  offset <- fixed_predictor(model) - slopes
  y <- model$response()
  prior <- model$distribution()$prior
  function(logs) {
    mu <- model$family$linkinv(offset + exp(logs[1]) * slopes + outer(exp(logs[2]) * column, nodes))
    each <- rowsum(prior * log(matrix(1 - y + (2 * y - 1) * mu, model$n)), term$codes)
    each <- each + rep(log(step * stats::dnorm(nodes)), each = nrow(each))
    top <- each[cbind(seq_len(nrow(each)), max.col(each, "first"))]
    -2 * sum(top + log(rowSums(exp(each - top))))
  }
}

say_approximation <- function(found) {
  paste0(
    "The fit's likelihood is an approximation, which is poor for 0/1 outcomes in groups so small. ",
    "The exact one would make the coefficients about ", format_number(found$facts$scales[1], 2),
    " times as large, and the effects' standard deviation ",
    format_number(found$facts$scales[2], 2), " times."
  )
}

approximation_repairs <- function(evidence) {
  points <- more_quadrature(unwrapped(evidence$fit))
  look <- drawing("random_effects")
  list(
    if (!is.null(points)) {
      repair(
        "Integrate over the effects by quadrature.", look = look,
        refit = action("update_fit", nAGQ = points)
      )
    },
    repair(
      "Fit it by lme4::glmer(), and raise `nAGQ` until the estimates settle.", look = look,
      is_fallback = TRUE, is_last_resort = TRUE
    )
  )
}
