# The reader for generalized linear models.

#' @export
read_fit.glm <- function(fit) { # nolint: object_name_linter. Its generic is in another file.
  if (!class(fit)[1] %in% c("glm", "negbin")) {
    refuse_fit(fit)
  }
  check_glm(fit)
  family <- fit[["family"]]
  model <- read_decomposition(fit, paste0("glm (", family$family, ", ", family$link, ")"))
  if (identical(c(family$family, family$link), c("gaussian", "identity"))) {
    return(with_linear_errors(model, fit))
  }

  everywhere <- list(
    y = unname(fit[["y"]]) %||% rebuild_response(fit),
    mu = unname(fit[["fitted.values"]]),
    prior = unname(fit[["prior.weights"]])
  )
  used <- lapply(everywhere, on_used_rows, model = model)
  check_glm_values(used, family)
  precision <- sqrt(used$prior / family$variance(used$mu))
  pearson <- (used$y - used$mu) * precision
  working <- on_used_rows(model, fit[["residuals"]]) * model$root_weights
  noise <- 1e-12 * sqrt(sum_of_squares(used$mu * precision, "fitted values"))
  fixed <- fixed_dispersion(fit)
  is_exact <- is_exact_glm(model, working, noise)
  is_binary <- has_binary_response(family, used$y)
  is_separated <- is_binary && fit[["deviance"]] < 1 && all(abs(used$y - used$mu) < 1e-3)
  warn_if_unfinished(fit, is_separated, drifting_rows(model, family, used$mu, working), model)

  estimated <- sum_of_squares(working, "residuals") / fit[["df.residual"]]
  c(model, list(
    pearson = if (is_exact) numeric(model$n) else pearson,
    working = if (is_exact) numeric(model$n) else working,
    dispersion = fixed %||% if (is_exact) NA_real_ else estimated,
    has_fixed_dispersion = !is.null(fixed),
    scales_rstudent = !family$family %in% c("binomial", "poisson"),
    noise = noise,
    null_deviance = fit[["null.deviance"]],
    deviance = if (is_exact) 0 else as.double(fit[["deviance"]]),
    is_perfect = is_exact && is.null(fixed),
    is_linear = FALSE,
    is_binary = is_binary,
    can_separate = can_separate(family),
    is_separated = is_separated,
    residuals = function() (!is_exact) * deviance_residuals(family, everywhere),
    distribution = function() distribution_of(fit, model, used),
    response = function() used$y,
    prior_roots = function() if (!is_constant(used$prior)) sqrt(used$prior),
    likelihood = likelihood_of(family, used, on_used_rows(model, fit[["linear.predictors"]])),
    errors_on = function(rows, shift) glm_errors_on(fit, model, used, rows, shift)
  ))
}

# The fields that describe the errors, for some of the used `rows` once `shift` is added to
# their linear predictor.
glm_errors_on <- function(fit, model, used, rows, shift) {
  family <- fit[["family"]]
  model <- restricted_to(model, rows)
  eta <- on_used_rows(model, fit[["linear.predictors"]]) + shift
  data <- list(y = used$y[rows], mu = family$linkinv(eta), prior = used$prior[rows])
  precision <- sqrt(data$prior / family$variance(data$mu))
  slope <- family$mu.eta(eta)
  list(
    pearson = (data$y - data$mu) * precision, root_weights = abs(slope) * precision,
    working = (data$y - data$mu) * precision * sign(slope), predictor = eta,
    residuals = function() deviance_residuals(family, data),
    distribution = function() replace(distribution_of(fit, model, data), "eta", list(eta)),
    likelihood = likelihood_of(family, data, eta)
  )
}

has_binary_response <- function(family, y) {
  family$family %in% c("binomial", "quasibinomial") && all(y == 0 | y == 1)
}

can_separate <- function(family) {
  grepl("binomial|poisson", family$family, ignore.case = TRUE)
}

# Scoring stops well short of rounding error, so a perfect fit is known by residuals that
# one more step would remove.
is_exact_glm <- function(model, working, noise) {
  is_below <- function(values, limit) sqrt(sum_of_squares(values, "residuals")) <= limit
  model$df_residual == 0 || (is_below(working, 1e4 * noise) &&
    is_below(run_kernel(rust_residualize, model, working), noise))
}

# The used rows whose linear predictor one more scoring step would still move. After
# convergence that happens only to fitted values on their way to 0 or 1.
drifting_rows <- function(model, family, mu, working) {
  limits <- finite_range(mu)
  nearest <- min(limits[1], if (endsWith(family$family, "binomial")) 1 - limits[2])
  if (!can_separate(family) || nearest > 1e-4) {
    return(integer())
  }
  step <- (working - run_kernel(rust_residualize, model, working)) / model$root_weights
  which(abs(step) > 0.03)
}

# As in `summary()`; NULL if it is estimated.
fixed_dispersion <- function(fit) {
  family <- fit[["family"]]
  if (inherits(fit, "negbin") || family$family %in% c("binomial", "poisson")) {
    return(1)
  }
  if (is_number(family[["dispersion"]])) as.double(family[["dispersion"]])
}

deviance_residuals <- function(family, data) {
  squares <- family$dev.resids(data$y, data$mu, data$prior)
  sign(data$y - data$mu) * sqrt(pmax(squares, 0))
}

# For `y = FALSE`. Counts and 0/1 must come back exactly, or their deviance is NaN.
rebuild_response <- function(fit) {
  mu <- unname(fit[["fitted.values"]])
  slope <- fit[["family"]]$mu.eta(fit[["linear.predictors"]])
  y <- mu + unname(fit[["residuals"]] * slope)
  is_whole <- abs(y - round(y)) <= 16 * .Machine$double.eps * (abs(mu) + abs(y))
  ifelse(is_whole, round(y), y)
}

warn_if_unfinished <- function(fit, is_separated, drifting, model) {
  message <- if (is_separated) {
    paste(
      "The predictors separate the 0s from the 1s, so the coefficients have no finite",
      "estimates, and these diagnostics describe only the last iteration. See separation()."
    )
  } else if (!isTRUE(fit[["converged"]])) {
    paste0(
      "The fit did not converge in ", count_of(fit[["iter"]] %||% 0, "iteration"),
      ", so these diagnostics describe only the last one. Fit it again with a larger ",
      "`maxit`, and see separation() if that does not help."
    )
  } else if (length(drifting) > 0) {
    paste0(
      "The fitted values of ", name_cases(model, drifting), " are running to their limit, so ",
      "some coefficient has no finite estimate, and these diagnostics say nothing about it. ",
      "separation() names it."
    )
  }
  if (!is.null(message)) {
    warn(message, class = "regdiag_unfinished")
  }
}
