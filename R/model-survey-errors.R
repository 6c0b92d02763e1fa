# The standard errors of a survey's coefficients, and the bands of its smooths.

# As `typed_sandwich()`. The errors of a replicate design come from refits, unless they are to be
# linearized.
survey_sandwich <- function(model, type) {
  survey <- model$survey
  is_refitted <- !is.null(survey$replicates) && type == "design"
  plain <- linearized_sandwich(model, model$unit)
  lost <- names(model$coefficients)[is_unmeasured(model, plain)]
  list(
    covariance = if (is_refitted) {
      refitted_covariance(model)
    } else {
      survey_covariance(survey, coefficient_scores(model))
    },
    df = survey_df(survey, model$rank),
    variant = paste0(if (!is_refitted) "linearized, ", describe_survey(model)),
    causes = c(no_df_cause(model), if (length(lost) > 0) {
      paste0(
        "The standard error of ", enumerate(lost, 3), " is likely to be too small: it is ",
        "determined by one ", if (is.null(model$unit)) "case" else "primary unit",
        " alone, which leaves no residual to measure it. Merge rare levels."
      )
    })
  )
}

no_df_cause <- function(model) {
  if (model$survey$df < model$rank) {
    paste0(
      "The design has ", format_count(model$survey$df), " df, too few for ",
      count_of(model$rank, "coefficient"), ". Tests are put on 1 df. Use fewer terms."
    )
  }
}

# Such as "30 primary units in 15 strata", in the whole design.
describe_survey <- function(model) {
  survey <- model$survey
  first <- survey$stages[[1]]
  if (!is.null(survey$replicates)) {
    type <- setdiff(survey$replicates$type, "other")
    return(count_of(ncol(survey$replicates$weights), paste(c(type, "replicate"), collapse = " ")))
  }
  if (is.null(first)) {
    return("by the survey package")
  }
  paste0(
    count_of(sum(first$drawn), "primary unit"),
    if (length(first$drawn) > 1) paste(" in", format_count(length(first$drawn)), "strata"),
    if (length(survey$adjustments) > 0) ", calibrated"
  )
}

# The covariance of the coefficients over a refit for each replicate, which begins at `start`. The
# used rows that are `deleted` have no weight. As in survey, nor has a binomial's number of trials.
refitted_covariance <- function(model, deleted = integer(), start = model$coefficients) {
  replicates <- model$survey$replicates
  own <- replicates$refits
  x <- matrix_part(model_matrix(model, model$frame), NULL, model$pivot[seq_len(model$rank)])
  is_kept <- !seq_len(nrow(x)) %in% (model$used[deleted] %||% deleted)
  x <- x[is_kept, , drop = FALSE]
  rows <- own$rows[is_kept]
  estimates <- vapply(seq_along(replicates$scales), FUN.VALUE = numeric(model$rank), function(r) {
    weights <- replicates$weights[replicates$patterns[rows], r] * (replicates$factors[rows] %||% 1)
    attempt(stats::glm.fit(
      x, own$y[is_kept], weights / sum(weights), start, offset = model$offset[is_kept],
      family = own$family, control = own$control, intercept = FALSE
    ))$coefficients %||% (NA * start)
  })
  replicate_spread(replicates, matrix(estimates, ncol = model$rank, byrow = TRUE), start)
}

# The standard errors in a `refit` without the used `rows`, whose other cases are a domain.
survey_errors_without <- function(model, rows, refit) {
  is_lost <- is.na(refit$changes)
  if (all(is_lost) || is.na(refit$dispersion)) {
    return(refit$changes * NA)
  }
  covariance <- if (is.null(model$survey$replicates) || any(is_lost)) {
    rest <- sample_model(model, seq_len(model$n)[-rows], refit$coordinates)
    along <- t(as_coefficients(model, rest$to_model))
    survey_covariance(rest$survey, do.call(cbind, combine_basis(rest, along)) * rest$working)
  } else {
    refitted_covariance(model, rows, model$coefficients + refit$changes)
  }
  replace(sqrt(diag(covariance)), is_lost, NA)
}

# As `effects_widening()`: by the design effect of the smooth at each place, and for the few degrees
# of freedom on which that is known.
survey_widening <- function(model, x, span) {
  errors <- unweighted_residuals(model)
  quantiles <- stats::qt(0.975, c(max(model$survey$df, 1), Inf))
  smooth_widening(x, span, weights = model$root_weights^2, function(shares) {
    scores <- shares * errors
    scores <- scores - shares * sum(scores)
    effect <- drop(survey_covariance(model$survey, scores)) / max(sum(scores^2), 1e-300)
    effect * (quantiles[1] / quantiles[2])^2
  })
}
