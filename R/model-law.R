# A model that is not least squares at its optimum, such as one with zero inflation.
#
# It lacks `problem`, and has only the checks that follow from the law of its response. Its
# decomposition is that of a Newton step for the mean with all else held fixed, which serves to
# predict and to draw the random effects, and not to delete cases.

# `components` and `random` are as for `mixed_model()`, and `law` is from `tmb_law()`. The model's
# own `law` has its parameters, its response `y` and its linear predictor `eta` on the used rows.
law_model <- function(components, random, kind, law, why) {
  used <- used_rows(components[["weights"]], NULL) %||% seq_along(components$y)
  law$given <- law_rows(law$given, used)
  law$eta <- components$linear.predictors[used]
  law$y <- law_response(law, components$y[used] * law$given$size)
  family <- c(list(family = law$name, link = law$link$name), law$link[c("linkfun", "linkinv")])
  fit <- c(law_components(components, law, used), list(family = family))
  title <- title_with_family(kind, family)
  fields <- if (length(random) == 0) read_decomposition(fit, title) else read_variables(fit, title)
  fields$title <- paste0(title, ": ", formula_text(components$formula))
  fields$exposure <- if (law$law$is_count && !is.finite(law$law$limits[2])) fields$offset
  solved <- if (length(random) > 0) solve_mixed(fit, fields, terms_among(random, fields$used), NULL)
  check_mixed(list(random = fit["unfinished"], dispersion = 1), solved$misfit %||% 0)
  model <- new_model(fields, if (is.null(solved)) {
    list(x = columns_in_use(components, fields))
  } else {
    law_effect_fields(solved, fit)
  })
  if (!is.null(model$exposure)) {
    model$predictor <- model$predictor - model$exposure
  }
  lacking <- c("problem", "additive", "quadratic", "powers", "independence")
  new_model(model, law_errors(model, law), list(
    family = family, y = components$y, response = function() components$y[used], dispersion = 1,
    has_fixed_dispersion = TRUE, prior_roots = function() NULL, caveat = law$caveat,
    can_separate = any(law$law$atom(0 * law$y, law$given) > 0),
    covariance = law_covariance(components$covariance, model$rank),
    lacks = c(as.list(stats::setNames(rep(why, length(lacking)), lacking)), law_lacks(law)),
    serves = residual_checks, operations = list(
      given_effects = law_given_effects, qq_residuals = law_qq_residuals,
      dispersion_table = law_dispersion_table, checks = law_checks
    )
  ))
}

# The decomposition knows nothing of the other parameters, so only the fit's own will do.
law_covariance <- function(covariance, rank) {
  matrix(covariance %||% NA_real_, rank, rank)
}

law_response <- function(law, y) {
  if (law$law$is_count && !are_whole(y)) {
    abort(
      "The family ", law$name, " is for whole counts, but this response has others. Fit the ",
      "counts themselves, with an offset() for any exposure."
    )
  }
  if (law$law$is_count) round(y) else y
}

law_lacks <- function(law) {
  if (!law$law$is_count) {
    list(
      counts = paste("this fit is", law$name),
      dispersion = paste("this", law$name, "fit estimates its own")
    )
  }
}

# The parameters of each used row at the linear predictor `eta`.
law_given <- function(law, eta) {
  replace(law$given, "mu", list(law$link$linkinv(eta)))
}

law_log_density <- function(law, eta) {
  suppressWarnings(law$law$density(law$y, law_given(law, eta)))
}

# The `components` as a `glm` has them. The weights are each case's curvature of the log-likelihood,
# or a little where it has none, and the working residuals its slope over that.
law_components <- function(components, law, used) {
  mu <- law$given$mu
  limits <- law$law$limits
  room <- pmin(mu - limits[1], limits[2] - mu, sqrt(law$law$variance(law$given)) / law$given$size)
  step <- 1e-3 * pmax(room, 1e-8 * abs(mu)) / abs(law$link$mu.eta(law$eta))
  step <- if (law$link$name == "identity") step else pmin(step, 1e-3 * (1 + abs(law$eta)))
  at <- lapply(-1:1, function(side) law_log_density(law, law$eta + side * step))
  known <- function(values) replace(values, !is.finite(values), 0)
  curvatures <- known((2 * at[[2]] - at[[1]] - at[[3]]) / step^2)
  weights <- pmax(curvatures, 1e-4 * mean(abs(curvatures)), 1e-100)
  on_frame <- function(values) replace(numeric(length(components$y)), used, values)
  residuals <- on_frame(known((at[[3]] - at[[1]]) / (2 * step)) / weights)
  names(residuals) <- as.character(attr(components$model, "row.names"))
  replace(components, c("weights", "prior.weights", "residuals", "fitted.values"), list(
    on_frame(weights), on_frame(1), residuals, law$link$linkinv(components$linear.predictors)
  ))
}

# `solved` is from `solve_mixed()`.
law_effect_fields <- function(solved, fit) {
  why <- "this fit has random effects"
  c(solved$fields, list(
    random = c(solved$random, list(is_reml = fit$is_reml, unfinished = fit$unfinished)),
    lacks = list(columns = why, unclustered = why)
  ))
}

# The fields that describe the errors, at the `law`'s own linear predictor.
law_errors <- function(model, law) {
  size <- law$given$size
  mean <- law$law$mean(law$given)
  pearson <- (law$y - mean) / sqrt(law$law$variance(law$given))
  on_frame <- function(whole, values) replace(whole, model$used %||% TRUE, values)
  list(
    law = law, pearson = checked_finite(pearson, "its Pearson residuals"),
    fitted = on_frame(model$fitted, mean / size),
    residuals = function() on_frame(0 * model$fitted, pearson),
    distribution = function() law_distribution(law)
  )
}

# As `distribution_of()`.
law_distribution <- function(law) {
  size <- law$given$size
  list(
    kind = "other", family = law$name, is_count = law$law$is_count, is_known = TRUE,
    has_exposure = FALSE, is_person_time = FALSE, y = law$y / size,
    mu = law$law$mean(law$given) / size, eta = law$eta, size = size, prior = size
  )
}

# As `given_effects()`.
law_given_effects <- function(model) {
  if (is.null(model$random)) {
    return(model)
  }
  law <- model$law
  part <- draw_effects(model, function(eta) law_log_density(law, eta))
  law$eta <- fixed_predictor(model) + part
  law$given <- law_given(law, law$eta)
  rows <- model$used %||% TRUE
  new_model(model, law_errors(model, law), list(
    random = NULL, predictor = replace(model$predictor, rows, model$predictor[rows] + part)
  ))
}
