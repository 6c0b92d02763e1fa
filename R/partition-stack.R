# A partition's rows as a model, over stand-ins for the rest. See partition-model.R.

# The columns `x` of a partition's `rows`, and their errors.
fitted_rows <- function(rows, spec, state) {
  x <- unnamed_matrix(spec, rows)
  own <- c(partition_errors(rows, x, spec, state), list(x = x))
  own$exposure <- if (has_exposure_offset(spec$family, state$fields$has_offset)) rows$offset
  own$predictor <- own$eta - own$exposure %||% 0
  own
}

# The model of a partition's `rows`, over stand-ins for the `rest`; or of those rows alone.
stacked_model <- function(rows, spec, state, rest) {
  model <- c(state$fields, spec[c("terms", "xlevels", "contrasts", "assign")])
  own <- fitted_rows(rows, spec, state)
  columns <- model$pivot[seq_len(model$rank)]
  count <- NROW(rest$factor)
  below <- rest$factor %||% matrix(0, 0, ncol(own$x) + 2)
  x <- if (identical(columns, seq_len(ncol(own$x)))) own$x else own$x[, columns, drop = FALSE]
  decomposition <- run_kernel(rust_decompose, x, own$root_weights, below[, columns], model$rank)
  dim(decomposition$packed[[1]]) <- c(rows$n + count, model$rank)
  stood <- stand_in_errors(below, rest)
  live <- !model$is_perfect
  ones <- rep(1, count)
  model <- c(model, list(
    n = rows$n + count, stand_ins = count, qr = decomposition$packed[[1]],
    qraux = decomposition$qraux,
    frame = rows$frame, cases = c(attr(rows$frame, "row.names"), integer(count)),
    root_weights = c(own$root_weights, ones), fitted = c(own$mu, ones),
    predictor = c(own$predictor, ones), exposure = own$exposure,
    working = c(own$residuals * own$root_weights, stood$working) * live,
    pearson = c(own$pearson, stood$pearson) * live
  ))
  c(model, stacked_errors(model, rows, own[c("eta", "mu", "residuals")], spec$family, stood))
}

# The last row of a factor has only residuals in it, so it can make up the other two sums.
stand_in_errors <- function(factor, rest) {
  working <- factor[, ncol(factor)]
  summing_to <- function(total) {
    others <- utils::head(working, -1)
    c(others, sqrt(max(total - sum(others^2), 0)))[seq_along(working)]
  }
  list(working = working, pearson = summing_to(rest$pearson), deviance = summing_to(rest$deviance))
}

# The reader's functions. They hold no reference to the partition's columns.
stacked_errors <- function(model, rows, own, family, stood) {
  is_linear <- model$is_linear
  kept <- intersect(c("frame", "n", "has_offset", "exposure"), names(model))
  model <- restricted_to(model[kept], seq_len(rows$n))
  data <- list(y = rows$y, mu = own$mu, prior = rows$prior)
  response <- function() data$y
  if (is_linear) {
    return(list(
      residuals = function() c(own$residuals, stood$working), response = response,
      distribution = function() gaussian_distribution, likelihood = NULL
    ))
  }
  fit <- list(family = family, linear.predictors = own$eta)
  list(
    residuals = function() c(deviance_residuals(family, data), stood$deviance), response = response,
    distribution = function() distribution_of(fit, model, data),
    likelihood = with_stand_ins(likelihood_of(family, data, own$eta), stood),
    errors_on = function(rows, shift) glm_errors_on(fit, model, data, rows, shift)
  )
}

# A `likelihood` with stand-ins below its rows, whose part in it is quadratic.
with_stand_ins <- function(likelihood, stood, kept = rep(1, length(stood$working))) {
  count <- length(likelihood$prior)
  evaluate <- function(shift) {
    own <- likelihood$evaluate(utils::head(shift, count))
    residuals <- kept * (stood$working - if (length(shift) > 0) shift[-seq_len(count)] else 0)
    rest <- sum(residuals^2 + kept * (stood$deviance^2 - stood$working^2))
    if (!is.null(own)) {
      list(
        deviance = own$deviance + rest, root_weights = c(own$root_weights, kept),
        residuals = c(own$residuals, residuals)
      )
    }
  }
  list(
    prior = likelihood$prior, evaluate = evaluate, predict = likelihood$predict,
    without = function(rows) {
      is_own <- rows <= count
      with_stand_ins(
        likelihood$without(rows[is_own]), stood, replace(kept, rows[!is_own] - count, 0)
      )
    }
  )
}
