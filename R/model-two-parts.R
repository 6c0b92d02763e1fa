# The reader for pscl's `zeroinfl()` and `hurdle()`. It needs neither their Hessian nor pscl.

read_two_parts <- function(fit) {
  form <- two_part_form(fit)
  thetas <- two_part_thetas(fit, form)
  theta <- switch(form$dist, poisson = Inf, geometric = 1, exp(thetas[[1]]))
  outcome <- two_part_outcome(form, theta)
  coefficients <- c(two_part_slopes(fit, "count"), two_part_slopes(fit, "zero"), thetas)
  weights <- bare_numbers(fit[["weights"]])
  reproduces <- function(eta, y) {
    is_same <- are_near(outcome$fitted(eta, y), unname(fit$fitted.values), 1e-5)
    is_same && are_near(unname(fit$residuals), sqrt(weights %||% 1) * (y - fit$fitted.values), 1e-6)
  }
  described <- function(frame) {
    y <- round(as.double(frame[[1]]))
    list(
      frame = frame, y = y, outcome = outcome, parts = two_part_parts(fit, frame, names(thetas)),
      coefficients = coefficients, reproduces = function(eta) reproduces(eta, y)
    )
  }
  whole <- replace(fit, "terms", list(fit$terms$full))
  whole <- with_category_frame(whole, names(fit$fitted.values), function(frame) {
    given <- described(frame)
    given$reproduces(frame_equations(given, coefficients)$eta)
  })
  exposure <- bare_numbers(fit$offset[["count"]])
  model <- equation_model(whole, c(described(whole$model), list(
    title = two_part_title(fit, form), weights = weights,
    predictor = function(eta) eta[, 1] - (exposure %||% 0),
    remedy = "Put the predictors on like scales, or give the zero part fewer terms."
  )))
  law <- c(outcome$law(model$equations$eta, model$equations$y), list(weights = model$prior))
  new_model(model, list(
    law = law, distribution = function() law_distribution(law), exposure = exposure
  ), two_part_abilities())
}

# As `two_part_outcome()` takes it.
two_part_form <- function(fit) {
  is_hurdle <- inherits(fit, "hurdle")
  dists <- c(unlist(fit[["dist"]], use.names = FALSE), if (!is_hurdle) "binomial")
  link <- fit[["link"]] %||% "log"
  counts <- c("poisson", "negbin", "geometric")
  is_known <- length(dists) == 2 && all(dists[1] %in% counts, dists[2] %in% c(counts, "binomial"))
  if (!is_known || !isTRUE(link %in% c("logit", "probit", "cloglog", "cauchit", "log"))) {
    abort_damaged("its `dist` or `link` is none that pscl fits")
  }
  for (name in c("terms", "coefficients", "offset")) {
    if (!is.list(fit[[name]])) abort_damaged(paste0("it has no `", name, "` for its two parts"))
  }
  check_component(fit, "residuals", length(fit[["fitted.values"]]))
  list(is_hurdle = is_hurdle, dist = dists[1], zero_dist = dists[2], link = link)
}

# Named as in `vcov()`.
two_part_slopes <- function(fit, part) {
  slopes <- checked_finite(fit$coefficients[[part]], "its coefficients")
  stats::setNames(slopes, sprintf("%s_%s", part, names(slopes)))
}

# The logs of those that are estimated, named as in `summary()`.
two_part_thetas <- function(fit, form) {
  labels <- c("Log(theta)", "zero_Log(theta)")[c(form$dist, form$zero_dist) == "negbin"]
  if (length(labels) == 0) {
    return(numeric())
  }
  check_component(fit, "theta", length(labels))
  stats::setNames(checked_finite(log(pmin(fit$theta, 1e20)), "its theta"), labels)
}

two_part_parts <- function(fit, frame, thetas) {
  loadings <- diag(2 + length(thetas))
  sloped <- Map(c("count", "zero"), 1:2, f = function(name, place) {
    columns <- part_columns(fit$terms[[name]], frame, fit$contrasts[[name]])
    columns$offset <- bare_numbers(fit$offset[[name]])
    new_part(name, columns, loadings[, place], sprintf("%s_%s", name, columns$columns))
  })
  constant <- Map(thetas, seq_along(thetas) + 2, f = function(label, place) {
    name <- if (label == "Log(theta)") "log theta" else "zero log theta"
    new_part(name, constant_columns(frame), loadings[, place], label)
  })
  unname(c(sloped, constant))
}

two_part_title <- function(fit, form) {
  zero <- if (form$zero_dist == "binomial") form$link else form$zero_dist
  paste0(
    if (form$is_hurdle) "hurdle" else "zeroinfl", " (", form$dist, ", ", zero, "): ",
    formula_text(fit[["formula"]] %||% fit$terms$full)
  )
}
