# Whether a GLM has finite estimates, and whether its iterations reached them.

can_separate <- function(family) {
  grepl("binomial|poisson", family$family, ignore.case = TRUE)
}

# Separation is complete if some coefficients put every 1 above 0 and every 0 below it. Most often
# the fit's own show that. If its iterations were cut short or ran wild, others are sought.
is_completely_separated <- function(fit, model, data) {
  eta <- on_used_rows(model, fit[["linear.predictors"]])
  offset <- if (model$has_offset) on_used_rows(model, fit[["offset"]]) else 0
  if (splits_responses(response_margins(eta - offset, data$y))) {
    return(TRUE)
  }
  is_finished <- isTRUE(fit[["converged"]]) && !has_impossible_response(data$y, data$mu)
  if (is_finished || is.null(model$frame)) {
    return(FALSE)
  }
  sides <- limit_sides(list(kind = "binomial", y = data$y, link = fit[["family"]]$linkfun))
  length(separated_rows(model, sides)$rows) == model$n
}

# The least and greatest distance by which the `predictor` is on the side of its 0/1 response.
response_margins <- function(predictor, y) {
  finite_range(predictor * (2 * y - 1))
}

# A predictor that should be 0 is rounding error of either sign, and splits nothing.
splits_responses <- function(margins) {
  min(margins) > 0 && max(margins) > 1e-8
}

has_impossible_response <- function(y, mu) {
  max(abs(finite_range(y - mu))) > 1 - 1e-10
}

# The used rows whose linear predictor one more scoring step would still move. After
# convergence that happens only to fitted values on their way to 0 or 1.
drifting_rows <- function(model, family, mu) {
  if (length(rows_near_limit(family, mu)) == 0) {
    return(integer())
  }
  step <- (model$working - stepped_residuals(model)) / model$root_weights
  which(abs(step) > 0.03)
}

rows_near_limit <- function(family, mu) {
  limits <- c(1e-4, if (endsWith(family$family, "binomial")) 1 - 1e-4 else Inf)
  ends <- finite_range(mu)
  if (can_separate(family) && (ends[1] <= limits[1] || ends[2] >= limits[2])) {
    which(mu <= limits[1] | mu >= limits[2])
  }
}

# `drifting` names the cases whose fitted values still move, if there are any.
warn_if_unfinished <- function(converged, iterations, is_separated, drifting, remedy = NULL) {
  message <- if (is_separated) {
    paste(
      "The predictors separate the 0s from the 1s, so the coefficients have no finite",
      "estimates, and these diagnostics describe only the last iteration. See separation()."
    )
  } else if (!isTRUE(converged)) {
    paste0(
      "The fit did not converge in ", count_of(iterations %||% 0, "iteration"),
      ", so these diagnostics describe only the last one. ", remedy %||%
        "Fit it again with a larger `maxit`, and see separation() if that does not help."
    )
  } else if (length(drifting) > 0) {
    paste0(
      "The fitted values of ", drifting, " are running to their limit, so ",
      "some coefficient has no finite estimate, and these diagnostics say nothing about it. ",
      "separation() names it."
    )
  }
  if (!is.null(message)) {
    warn(message, class = "regdiag_unfinished")
  }
}
