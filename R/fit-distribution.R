# The distribution that a fit assumes for its response, on the used rows.
#
#   kind       "gaussian", "binomial", "poisson", "negative binomial", "gamma",
#              "inverse gaussian" or "other"; a quasi family has that of its variance
#   family     the family's own name
#   is_count   whether `y * size` counts something
#   is_known   whether there is a whole distribution, and not only a mean and a variance
#   has_exposure    whether counts are over unequal times or sizes, by an offset or by weights
#   is_person_time  whether each has at most one event, which may have ended its time. The
#              Poisson likelihood is then right, but the response is not Poisson given the time.
#   y, mu, eta, prior
#   size       what the variance is divided by. It is the prior weight, unless that
#              stands for a number of identical cases, or is a sampling weight.
#   variance, link, link_name, theta, theta_error

gaussian_distribution <- list(
  kind = "gaussian", family = "gaussian", is_count = FALSE, is_known = TRUE
)

count_kinds <- c("binomial", "poisson", "negative binomial")

distribution_of <- function(fit, model, data) {
  family <- fit[["family"]]
  kind <- family_kind(family)
  is_count <- kind %in% count_kinds
  is_quasi <- any(
    startsWith(family$family, "quasi"), kind == "other", is_count & fixed_dispersion(fit) != 1
  )
  own <- replace(data, "prior", list(data$prior / (model$sampling %||% 1)))
  size <- if (is_count && !is_quasi) count_size(model, kind, own) else own$prior
  has_counts <- function() are_whole(data$y * size) && (kind != "binomial" || are_whole(size))
  has_exposure <- is_rate_model(family, model$has_offset, !is_constant(size))
  is_person_time <- has_exposure && are_single_events(data$y * size)
  c(data, list(
    kind = kind, family = family$family, is_count = is_count, size = size,
    has_exposure = has_exposure, is_person_time = is_person_time,
    is_known = !any(is_quasi, is_person_time) && (!is_count || has_counts()),
    eta = on_used_rows(model, fit[["linear.predictors"]]),
    variance = family$variance, link = family$linkfun, link_name = family$link,
    theta = if (kind == "negative binomial") 1 / (family$variance(1) - 1) else Inf,
    theta_error = fit[["SE.theta"]] %||% 0
  ))
}

is_count_family <- function(family) {
  family_kind(family) %in% c("poisson", "negative binomial")
}

family_kind <- function(family) {
  name <- tolower(family$family)
  if (name == "quasi") {
    name <- family$varfun %||% name
  }
  kinds <- c(
    gaussian = "gaussian", binomial = "binomial", quasibinomial = "binomial",
    "mu(1-mu)" = "binomial", poisson = "poisson", quasipoisson = "poisson", mu = "poisson",
    gamma = "gamma", inverse.gaussian = "inverse gaussian"
  )
  if (startsWith(name, "negative binomial")) {
    return("negative binomial")
  }
  if (name %in% names(kinds)) kinds[[name]] else "other"
}

are_whole <- function(values) {
  all(abs(values - round(values)) <= 1e-9 * (1 + abs(values)))
}

are_single_events <- function(counts) {
  max(counts) < 1 + 1e-9 && are_whole(counts)
}

# Weights on a rate or a proportion are its exposure or its trials. Weights on a whole
# count, or on 0s and 1s, can only be frequencies.
count_size <- function(model, kind, data) {
  response <- .subset2(model$frame, 1)
  if (kind == "binomial" && NCOL(response) == 2) {
    return(as.double(rowSums(response[model$used %||% TRUE, , drop = FALSE])))
  }
  if (are_whole(data$y)) rep(1, model$n) else data$prior
}

# A linear model's response on the used rows.
linear_response <- function(model, residuals) {
  if (!is.null(model$frame)) {
    return(checked_finite(on_used_rows(model, model$frame[[1]]), "its model frame"))
  }
  fitted <- on_used_rows(model, model$fitted)
  y <- fitted + on_used_rows(model, residuals)
  replace(y, abs(y) <= 8 * .Machine$double.eps * abs(fitted), 0)
}

# The response at hand, with the least and greatest of any that is elsewhere.
response_values <- function(model) {
  if (is.null(model$outlines)) model$response() else c(model$response(), model$outlines[[1]])
}

# Squared Pearson residuals less their regression on the residual itself. Unlike the plain
# squares they do not feel errors in the fitted means, and vary about equally at any mean.
corrected_squares <- function(distribution, dispersion) {
  mu <- distribution$mu
  residuals <- distribution$y - mu
  (distribution$size * residuals - dispersion * variance_slope(distribution)) *
    residuals / distribution$variance(mu)
}

# A central difference is exact for the quadratic variances, so the step can be long.
variance_slope <- function(distribution) {
  mu <- distribution$mu
  step <- 1e-4 * pmax(abs(mu), 1e-100)
  (distribution$variance(mu + step) - distribution$variance(mu - step)) / (2 * step)
}

is_person_time <- function(model) {
  model$is_rate && isTRUE(model$distribution()$is_person_time)
}

# For a `method` that takes Pearson residuals to have a mean of 0 and one variance.
check_not_person_time <- function(model, method) {
  if (is_person_time(model)) {
    abort(
      method, " does not apply to events in person-time, whose residuals depend on when each ",
      "time ended. See dispersion_test() and robust_se()."
    )
  }
}

# Residuals with a mean of 0 and about one variance, if the model is right: Pearson's, except for
# events in person-time. Those are divided by the root of the events that cases of a like rate
# expect, and not by their own, which depend on the outcome.
centred_residuals <- function(model, distribution) {
  if (!isTRUE(distribution$is_person_time)) {
    return(model$pearson)
  }
  expected <- distribution$mu * distribution$size
  bins <- equal_bins(rate_axis(model)$x, ceiling(length(expected)^(1 / 3)))
  typical <- run_kernel(rust_bin_sums, bins, expected) / tabulate(bins)
  (distribution$y * distribution$size - expected) / sqrt(typical[bins])
}
