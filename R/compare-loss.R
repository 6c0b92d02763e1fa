# The loss by which several models can fairly be compared. For *parts*, see `shared_cases()`.

loss_titles <- c(
  squared = "squared error", absolute = "absolute error", deviance = "deviance", log = "log loss"
)

# `part`, with what its model assumes of the response on the shared cases: the `kind`, `theta` and
# `size` of `distribution_of()`; the `prior` weights; the name of its `variance` function; and
# whether it `gives` a "density", a "probability" or "neither".
with_error_law <- function(part) {
  model <- part$model
  law <- if (is.null(model$equations)) model$distribution() else equation_law
  prior <- law$prior %||% (model$prior_roots() %||% rep(1, model$n))^2
  size <- law$size %||% (prior / (model$sampling %||% 1))
  is_whole <- law$is_known && offers(model, "likelihood")
  c(part, list(
    kind = law$kind, theta = law$theta, prior = prior[part$rows], size = size[part$rows],
    variance = c(law$kind, law$theta[is.finite(law$theta)], if (law$kind == "other") {
      model$family$varfun %||% law$family
    }),
    gives = if (!is_whole) "neither" else if (law$is_count) "probability" else "density"
  ))
}

# No two such models share a variance function, so the log loss is the one that suits them.
equation_law <- list(kind = "equations", is_known = TRUE, is_count = TRUE)

# The `type` of loss, which is the `wanted` one if that is given; the cases' `weights`, if they
# differ; and a `remark`. `y` is the response on its own scale.
choose_loss <- function(parts, y, wanted) {
  share <- function(name) all(vapply(parts, function(own) is_alike(own, parts[[1]], name), NA))
  is_one_scale <- share("transformation")
  is_one_law <- is_one_scale && share("variance") && parts[[1]]$kind != "equations"
  has_one_weight <- is_one_scale && share("prior")
  all_offer <- function(what) all(vapply(parts, function(part) offers(part$model, what), NA))
  obstacles <- list(
    absolute = if (!all_offer("additive")) "a GLM does not predict a median",
    deviance = if (!is_one_law) "the fits differ in their response or variance function",
    log = log_loss_obstacle(parts, y, is_one_law)
  )
  is_robust <- !all_offer("likelihood") && all_offer("additive")
  type <- wanted %||% preferred_loss(is_robust, is_one_law && has_one_weight, parts[[1]]$kind)
  obstacle <- obstacles[[type]]
  if (!is.null(wanted) && !is.null(obstacle)) {
    abort("The ", loss_titles[[type]], " cannot be used, since ", obstacle, ". Leave `loss` out.")
  }
  type <- if (is.null(obstacle)) type else "squared"
  weighing <- loss_weights(parts, type, has_one_weight)
  list(type = type, weights = weighing$weights, remark = c(
    if (!is.null(obstacle)) as_message("The loss is squared error, since ", obstacle, "."),
    weighing$remark
  ))
}

preferred_loss <- function(is_robust, is_one_law, kind) {
  if (is_robust) {
    return("absolute")
  }
  if (!is_one_law) "log" else if (kind == "gaussian") "squared" else "deviance"
}

is_alike <- function(part, other, name) {
  identical(part[[name]], other[[name]]) || isTRUE(all.equal(part[[name]], other[[name]], 1e-7))
}

# Why the log loss would not be fair; NULL if it is.
log_loss_obstacle <- function(parts, y, is_one_law) {
  gives <- vapply(parts, `[[`, "", "gives")
  holds <- function(test) all(vapply(parts, test, NA))
  has_same_counts <- function(part) {
    is_alike(part, parts[[1]], "size") && is_alike(part, parts[[1]], "transformation")
  }
  if (any(gives == "neither")) {
    paste("there is no whole distribution in", name_models(names(parts)[gives == "neither"]))
  } else if (length(unique(gives)) > 1) {
    "a density cannot be set against the probability of a count"
  } else if (gives[1] == "probability") {
    if (!holds(has_same_counts)) "the fits give the probabilities of different counts"
  } else if (!is_one_law && is_lumpy(y)) {
    "densities mislead for a response that has few values or is piled at its least"
  } else if (!holds(function(part) is_all_finite(log_jacobian(part$transformation, y)))) {
    "a power has no finite slope at 0"
  }
}

# A density can be made as high as one likes at a value that many cases have.
is_lumpy <- function(y) {
  sum(y == min(y)) >= max(3, length(y) / 100) || (length(y) > 20 && !has_more_values(y, 10))
}

# Weights that say how many cases a row stands for always count. Precisions count if all the fits
# have the same, except in the log loss, where they are part of the distribution.
loss_weights <- function(parts, type, has_one_weight) {
  counts <- lapply(parts, function(part) part$prior / part$size)
  weighted <- Position(Negate(is_constant), counts, nomatch = 1)
  weights <- counts[[weighted]]
  is_shared <- vapply(counts, function(own) is_constant(own / weights), NA)
  if (has_one_weight && type != "log") {
    weights <- weights * parts[[weighted]]$size^if (type == "absolute") 0.5 else 1
  }
  list(weights = if (!is_constant(weights)) weights, remark = if (!all(is_shared)) {
    as_message("Every loss counts the cases by the weights of ", names(parts)[weighted], ".")
  })
}

# The loss of each shared case, whose response is `y`, from `held_out_predictions()` for `codes`.
case_losses <- function(part, held, codes, y, type) {
  model <- part$model
  transformation <- part$transformation
  if (cannot_smear(part, type)) {
    return(y * NA)
  }
  if (!is.null(model$equations)) {
    return(equation_losses(model$equations, held$eta, type)[part$rows])
  }
  if (type == "squared" && !is_linear_transformation(transformation)) {
    return((y - held_out_smeared(model, held, transformation)[part$rows])^2)
  }
  means <- held_out_means(model, held)[part$rows]
  own <- model$response()[part$rows]
  losses <- switch(type,
    squared = (y - carried_back(transformation, means))^2,
    absolute = abs(y - held_out_median(transformation, means, own)),
    deviance = unit_deviances(model$family %||% stats::gaussian(), own, means),
    log = -log_jacobian(transformation, y) - log_densities(
      part, own, means, held$deviance[codes[part$rows]] * (held$inflation[part$rows] %||% 1)
    )
  )
  replace(losses, is.nan(losses), NA)
}

# Categories have no mean, and so no squared error.
equation_losses <- function(equations, eta, type) {
  known <- which(!is.na(rowSums(eta)))
  own <- list(eta[known, , drop = FALSE], equations$y[known])
  losses <- if (type == "log") {
    -suppressWarnings(do.call(equations$outcome$log_likelihood, own))
  } else if (is.null(equations$outcome$levels)) {
    (equations$y[known] - do.call(equations$outcome$fitted, own))^2
  } else {
    NA_real_
  }
  replace(rep(NA_real_, nrow(eta)), known, replace(losses, is.nan(losses), NA))
}

# Smearing takes the residuals for draws of the errors of prediction, which they are not if the
# effects have been fitted to them.
cannot_smear <- function(part, type) {
  is_bent <- !is_linear_transformation(part$transformation)
  type == "squared" && is_bent && offers(part$model, "random")
}

held_out_median <- function(transformation, centres, response) {
  if (transformation$power < 0) {
    centres <- pmin(pmax(centres, min(response)), max(response))
  }
  carried_back(transformation, centres)
}

unit_deviances <- function(family, y, means) {
  known <- which(!is.na(means))
  replace(means, known, family$dev.resids(y[known], means[known], rep(1, length(known))))
}

# Of `y`, from a fit that predicts these `means` and had this `deviance` for each degree of freedom.
log_densities <- function(part, y, means, deviance) {
  size <- part$size
  spread <- replace(deviance, which(deviance <= 0), NA) / size
  switch(part$kind,
    gaussian = stats::dnorm(y, means, sqrt(spread), log = TRUE),
    gamma = {
      # Nearly that of maximum likelihood: the deviance expects phi + phi^2 / (6 size).
      shape <- (1 + sqrt(1 + 2 * deviance * mean(1 / size) / 3)) / (2 * spread)
      stats::dgamma(y, shape, shape / means, log = TRUE)
    },
    "inverse gaussian" = -(log(2 * pi * spread * y^3) + (y - means)^2 / (spread * y * means^2)) / 2,
    binomial = stats::dbinom(round(y * size), round(size), means, log = TRUE),
    poisson = stats::dpois(round(y * size), means * size, log = TRUE),
    "negative binomial" = {
      stats::dnbinom(round(y * size), part$theta * size, mu = means * size, log = TRUE)
    }
  )
}
