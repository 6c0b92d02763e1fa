# A sample's model under other weights.
#
# A *reweighting* has two functions of `factors`, which multiply the weights of the used rows:
#   refit(factors, steps)     the `changes` in the coefficients; whether the search `converged`;
#                             and its `place`
#   influence(place, factors) each case's part in the coefficients under those weights, with the
#                             residuals of that place, or with none the fit's own
# A refit starts from the fit. With `steps = 1` it is one scoring step.

new_reweighting <- function(model) {
  if (is.null(model$equations)) row_reweighting(model) else equation_reweighting(model)
}

row_reweighting <- function(model) {
  basis <- basis_matrix(model)
  whitener <- as_coefficients(model, diag(model$rank))
  start <- reweighted_place(model, basis, numeric(model$rank))
  inverse <- function(place, factors) {
    chol2inv(information_root(weighted_products(basis, factors * place$ratios^2)))
  }
  refit <- function(factors, steps = 50) {
    place <- start
    for (iteration in seq_len(if (is.null(model$likelihood)) 1 else steps)) {
      score <- crossprod(basis, factors * place$ratios * place$residuals)
      step <- drop(inverse(place, factors) %*% score)
      gain <- sum(step * score) / model$dispersion
      moved <- descending_place(model, basis, place, step, factors)
      place <- moved %||% place
      if (is.null(moved) || gain < 1e-16) {
        break
      }
    }
    list(
      changes = drop(whitener %*% place$coordinates), place = place,
      converged = is.null(model$likelihood) || gain < 1e-6
    )
  }
  influence <- function(place, factors) {
    place <- place %||% start
    directions <- tcrossprod(inverse(place, factors), whitener)
    (factors * place$ratios * place$residuals) * (basis %*% directions)
  }
  list(refit = refit, influence = influence)
}

# The problem once the `coordinates` have moved: its weighted `residuals`, and the `ratios` of its
# root weights to the fit's. NULL if the family forbids that.
reweighted_place <- function(model, basis, coordinates) {
  moved <- drop(basis %*% coordinates)
  if (is.null(model$likelihood)) {
    return(list(coordinates = coordinates, ratios = 1, residuals = model$working - moved))
  }
  found <- model$likelihood$evaluate(moved / model$root_weights)
  if (!is.null(found)) {
    list(
      coordinates = coordinates, ratios = found$root_weights / model$root_weights,
      residuals = found$residuals
    )
  }
}

# The place after a `step`, or the first of its halves that does not go far past the maximum along
# it, as the slope of the likelihood tells. NULL if there is none.
descending_place <- function(model, basis, place, step, factors) {
  along <- factors * drop(basis %*% step)
  slope <- function(place) sum(along * place$ratios * place$residuals)
  least <- -abs(slope(place)) / 2
  for (share in 2^-(0:20)) {
    moved <- reweighted_place(model, basis, place$coordinates + share * step)
    if (!is.null(moved) && slope(moved) >= least) {
      return(moved)
    }
  }
}

equation_reweighting <- function(model) {
  start <- model$equations[c("outcome", "y", "prior", "eta", "parts")]
  weighted <- function(place, factors) replace(place, "prior", list(start$prior * factors))
  list(
    refit = function(factors, steps = 50) {
      found <- maximize_equations(weighted(start, factors), steps)
      c(found[c("changes", "converged")], list(place = found$equations))
    },
    influence = function(place, factors) {
      equations <- weighted(place %||% start, factors)
      derivatives <- equation_derivatives(equations)
      root <- information_root(equation_information(equations, derivatives))
      case_scores(equations, derivatives$scores, chol2inv(root))
    }
  )
}

# The design-based covariance of the sums of the columns of `parts`, which have a row for each case.
sampled_covariance <- function(model, parts) {
  if (!is.null(model$survey)) {
    return(survey_covariance(model$survey, parts))
  }
  sums <- unit_sums(parts, model$unit)
  nrow(sums) * stats::cov(sums)
}

sampled_errors <- function(model, parts) {
  sqrt(pmax(diag(sampled_covariance(model, parts)), 0))
}

# The degrees of freedom of that covariance.
sampled_df <- function(model) {
  max(model$survey$df %||% ((model$unit$count %||% model$n) - 1), 1)
}

# The fit with other `weights`, against the fit's own:
#   changes, converged    as a refit's
#   parts, std_errors     each case's part in its coefficients, and their errors by the design
#   differences()         each case's part in the changes, if the weights do not matter
# Both then take this fit's residuals, since the fit's own are too small where a weight is large.
reweighted_fit <- function(model, reweighting, weights, steps) {
  factors <- weights / mean(weights) / model$sampling
  found <- reweighting$refit(factors, steps)
  parts <- reweighting$influence(found$place, factors)
  c(found[c("changes", "converged")], list(
    std_errors = sampled_errors(model, parts), parts = parts,
    differences = function() parts - reweighting$influence(found$place, rep(1, model$n))
  ))
}

# For a `method` that compares weights: the `reweighting`, and the fit's own `std_errors`. Those of
# a replicate design are from its refits, and the linearized ones of other weights are multiplied by
# the same `scale`. A coefficient that has no finite estimate, or that one case or primary unit fits
# exactly, has none.
read_reweighting <- function(model, method) {
  check_error_left(model, method)
  if (has_equal_weights(model)) {
    abort(
      method, " needs weights that differ, but all of this sample's are equal. So they change no ",
      "estimate and cost nothing.", class = "regdiag_moot"
    )
  }
  reweighting <- new_reweighting(model)
  linearized <- sampled_errors(model, reweighting$influence(NULL, rep(1, model$n)))
  errors <- if (is.null(model$covariance)) linearized else standard_errors(model)
  is_lost <- linearized < 1e-7 * unscaled_errors(model) * sqrt(model$dispersion)
  list(
    reweighting = reweighting, std_errors = replace(errors, is_lost, NA),
    scale = replace(errors / linearized, is_lost, NA)
  )
}

# The same with NA for the coefficients that have no finite estimate, and the `causes` of any NA.
with_finite_errors <- function(model, read, positions) {
  can_run_off <- model$can_separate || !is.null(model$equations)
  is_unbounded <- if (can_run_off) unbounded_coefficients(model) else logical(model$rank)
  name <- function(is_such) enumerate(names(model$coefficients)[positions][is_such[positions]], 3)
  is_exact <- is.na(read$std_errors) & !is_unbounded
  read$causes <- c(
    if (any(is_unbounded[positions])) {
      paste0(
        "There is no finite estimate of ", name(is_unbounded), " under any weights, so what ",
        "depends on it is NA. See separation()."
      )
    },
    if (any(is_exact[positions])) {
      paste0(
        "The design gives no standard error for ", name(is_exact), ", so what depends on it is ",
        "NA. Look for a level with one case or one primary unit."
      )
    }
  )
  read$std_errors[is_unbounded] <- read$scale[is_unbounded] <- NA
  read
}

has_equal_weights <- function(model) {
  diff(range(model$sampling)) < 1e-6
}

# Kish's: the factor by which these `weights` multiply the variance of a mean.
kish_effect <- function(weights) {
  mean(weights^2) / mean(weights)^2
}

# A sentence, if one case has so much of the weight that the fit follows it and hides its error.
heavy_case_remark <- function(model) {
  row <- which.max(model$sampling)
  share <- model$sampling[row] / sum(model$sampling)
  if (share >= 0.1 && model$sampling[row] >= 10) {
    paste0(
      name_some_cases(used_labels(model, row)), " has ", rough_percent(share), " of all the ",
      "weight, so the weighted fit's own standard errors may be too small."
    )
  }
}
