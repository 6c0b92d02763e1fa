# A partition's rows as a model, over stand-ins for the rest. See partition-model.R.

# The columns `x` of a partition's `rows`, and their errors.
fitted_rows <- function(rows, spec, state) {
  x <- unnamed_matrix(spec, rows)
  own <- c(partition_errors(rows, x, spec, state), list(x = x))
  has_exposure <- has_exposure_offset(spec$family, state$fields$has_offset)
  own["exposure"] <- list(if (has_exposure) rows$offset)
  own$predictor <- own$eta - own$exposure %||% 0
  own
}

# The model of a partition's `rows`, over stand-ins for the `rest`; or of those rows alone.
stacked_model <- function(rows, spec, state, rest) {
  own <- fitted_rows(rows, spec, state)
  columns <- state$fields$pivot[seq_len(state$fields$rank)]
  below <- rest$factor %||% matrix(0, 0, ncol(own$x) + 2)
  x <- if (identical(columns, seq_len(ncol(own$x)))) own$x else own$x[, columns, drop = FALSE]
  has_error <- !state$fields$is_perfect
  extra <- if (!is.null(rest)) stand_in_rows(rest, has_error)
  new_model(
    state$fields, formula_fields(spec),
    decompose_columns(x, own$root_weights, below[, columns, drop = FALSE]),
    list(
      n = rows$n, extra = extra, frame = rows$frame, cases = attr(rows$frame, "row.names"),
      root_weights = own$root_weights, fitted = own$mu, predictor = own$predictor,
      exposure = own$exposure, working = own$residuals * own$root_weights * has_error,
      pearson = own$pearson * has_error
    ),
    partition_objective(rows, spec, state, own[c("eta", "mu", "residuals", "exposure")], extra)
  )
}

# The last row of a factor has only residuals in it, so it can make up the other two sums.
stand_in_rows <- function(rest, has_error) {
  last <- ncol(rest$factor)
  working <- rest$factor[, last]
  others <- utils::head(working, -1)
  summing_to <- function(total) c(others, sqrt(max(total - sum(others^2), 0)))
  list(
    working = working * has_error, pearson = summing_to(rest$pearson) * has_error,
    deviance = summing_to(rest$deviance), root_weights = rep(1, length(working)),
    constant = rest$factor[, last - 1], is_penalty = FALSE
  )
}

# The model's functions, for `own` errors. They hold no reference to the partition's columns.
partition_objective <- function(rows, spec, state, own, extra = NULL) {
  data <- list(y = rows$y, mu = own$mu, prior = rows$prior)
  shared <- list(response = function() data$y, prior_roots = function() sqrt(data$prior))
  if (spec$is_linear) {
    return(c(shared, list(
      residuals = function() own$residuals, distribution = function() gaussian_distribution
    )))
  }
  cases <- list(
    frame = rows$frame, n = rows$n, has_offset = state$fields$has_offset, exposure = own$exposure
  )
  fit <- list(family = spec$family, linear.predictors = own$eta)
  c(shared, list(
    residuals = function() deviance_residuals(spec$family, data), prior = data$prior,
    distribution = function() distribution_of(fit, cases, data),
    likelihood = with_extra_likelihood(likelihood_of(spec$family, data, own$eta), extra),
    errors_on = function(rows, shift) glm_errors_on(fit, cases, data, rows, shift)
  ))
}
