# Whether Laplace's approximation has misled a fit to 0/1 outcomes in small groups.
#
# It can make the effects' variance, and with that every coefficient, too small or many times too
# large. With one effect for each group, the likelihood is a sum of one-dimensional integrals.

# The finding, if the exact likelihood is greatest at least `shift` standard errors away.
approximation_finding <- function(evidence) {
  size <- attempt(exact_step(evidence$model))
  if (isTRUE(size >= evidence$limits$shift)) {
    finding(
      "convergence", size = size, matters = TRUE, is_notable = TRUE, facts = list(is_inexact = TRUE)
    )
  }
}

# As `remaining_step()`, on the exact likelihood, along the scales of the coefficients and of the
# effects. It is a lower bound. NULL for any other model, or for too many cases.
exact_step <- function(model) {
  terms <- model$random$terms
  is_possible <- all(
    offers(model, "problem"), model$is_binary, !model$is_separated, length(terms) == 1,
    length(terms[[1]]$root) == 1, model$n <= thresholds$laplace_cases * length(terms[[1]]$labels)
  )
  deviance <- if (is_possible) integrated_deviance(model, terms[[1]])
  if (!is.null(deviance)) sqrt(newton_fall(c(0, 0), deviance))
}

# A function of the logs of those two scales. The trapezoid rule is all but exact once its step is
# no more than the standard deviation of any group's effect, given the data.
integrated_deviance <- function(model, term) {
  column <- term$columns[, 1] * drop(term$root)
  precision <- 1 + max(unit_totals(term, (column * model$root_weights)^2))
  nodes <- seq(-5.5, 5.5, by = min(0.4, 1 / sqrt(precision)))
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
    each <- each + rep(stats::dnorm(nodes, log = TRUE), each = nrow(each))
    top <- each[cbind(seq_len(nrow(each)), max.col(each, "first"))]
    -2 * sum(top + log(rowSums(exp(each - top))))
  }
}

say_approximation <- function(found) {
  paste0(
    "The fit's approximate likelihood is poor for 0/1 outcomes in groups so small. The exact one ",
    "would move the estimates by at least ", format_number(found$size, 2), " standard errors."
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
