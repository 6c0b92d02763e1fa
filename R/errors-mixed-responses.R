# What the residuals and predicted effects of a GLMM would be if it were right, from new responses.

# A *source* of responses has the observed `y`, as whole numbers if they are counts. For linear
# predictors `eta` of all the used rows, so many times over, it can `draw(eta)` others, and give the
# `likelihood(y, eta)` of those. NULL unless any effects at all give means that the family allows.
response_source <- function(model) {
  distribution <- model$distribution()
  links <- if (is.finite(model$law$law$limits[2] %||% Inf) || distribution$kind == "binomial") {
    c("logit", "probit", "cloglog", "cauchit")
  } else {
    c("log", if (identical(model$law$law$limits[1], -Inf)) "identity")
  }
  if (!distribution$is_known || !isTRUE(model$family$link %in% links)) {
    return(NULL)
  }
  if (!offers(model, "problem")) {
    law_source(model$law)
  } else if (distribution$kind %in% names(response_laws)) {
    family_source(model, distribution)
  }
}

family_source <- function(model, distribution) {
  sizes <- function(eta) rep_len(distribution$size, length(eta))
  as_given <- function(y) if (distribution$is_count) round(y * distribution$size) else y
  list(
    y = as_given(distribution$y),
    draw = function(eta) {
      d <- list(size = sizes(eta) / model$dispersion, theta = distribution$theta)
      as_given(response_laws[[distribution$kind]]$draw(model$family$linkinv(eta), d))
    },
    likelihood = function(y, eta) {
      likelihood_of(model$family, list(y = y / sizes(eta), prior = sizes(eta)), eta)
    }
  )
}

# For a model's `law`: see model-law.R.
law_source <- function(law) {
  moved <- function(eta, y = NULL) {
    law$given <- law_rows(law$given, rep_len(seq_along(law$y), length(eta)))
    replace(law, c("given", "eta", "y"), list(law_given(law, eta), eta, y))
  }
  likelihood <- function(y, eta) {
    list(evaluate = function(shift) {
      own <- moved(eta + shift, y)
      step <- law_components(list(y = y, linear.predictors = own$eta), own, seq_along(y))
      deviance <- -2 * sum(law_log_density(own, own$eta))
      roots <- sqrt(step$weights)
      if (is.finite(deviance)) {
        list(deviance = deviance, root_weights = roots, residuals = unname(step$residuals) * roots)
      }
    })
  }
  list(y = law$y, draw = function(eta) law$law$draw(moved(eta)$given), likelihood = likelihood)
}

# New spherical `effects` and responses `y`, in `count` columns.
null_mixed_responses <- function(model, source, count) {
  effects <- stats::rnorm(length(model$random$modes) * count, sd = sqrt(model$dispersion))
  effects <- matrix(effects, ncol = count)
  eta <- fixed_predictor(model) + sampled_parts(model$random$terms, effects)
  list(effects = effects, y = matrix(source$draw(c(eta)), model$n))
}

# Quantile residuals with the effects integrated out: each response's place among `count` that are
# simulated for its case. Those get their places in the same way, so all the columns are alike if
# the model is right. The first is the `observed`.
marginal_quantiles <- function(model, count) {
  source <- response_source(model) %||% abort(
    "Marginal residuals are simulated, which needs a whole distribution and a link that allows ",
    "any linear predictor, such as the log or the logit. This ", model$family$family,
    " fit, with the ", model$family$link, " link, lacks one. Use `type = \"conditional\"`."
  )
  simulated <- in_batches(count, max(5e5 %/% model$n, 1), function(first, count) {
    null_mixed_responses(model, source, count)$y
  })
  values <- do.call(cbind, c(list(source$y), simulated))
  rm(simulated)
  for (rows in split(seq_len(model$n), seq_len(model$n) %/% max(5e5 %/% count, 1))) {
    own <- values[rows, , drop = FALSE]
    own[order(row(own), own, stats::runif(length(own)), method = "radix")] <- seq_len(count + 1)
    values[rows, ] <- stats::qnorm((own - stats::runif(length(own))) / (count + 1))
  }
  list(observed = values[, 1], simulate = function(...) values[, -1, drop = FALSE])
}

# The predicted effects of `count` new responses, each over its own spread, with a row for each
# effect. The responses are solved together, as one model whose levels are repeated.
null_glmm_effects <- function(model, source, count) {
  do.call(cbind, in_batches(count, max(1e5 %/% model$n, 1), function(first, count) {
    drawn <- null_mixed_responses(model, source, count)
    terms <- repeated_terms(model$random$terms, count)
    places <- effects_by_term(model$random$terms, seq_len(nrow(drawn$effects)))
    # For each effect of the repeated terms, its place among those that were drawn.
    places <- unlist(lapply(places, function(own) {
      lapply(seq_len(ncol(own)), function(j) {
        outer(own[, j], (seq_len(count) - 1) * nrow(drawn$effects), `+`)
      })
    }))
    likelihood <- source$likelihood(c(drawn$y), rep(fixed_predictor(model), count))
    found <- conditional_modes(terms, likelihood, drawn$effects[places])
    given <- probed_variances(
      list(random = list(terms = terms), root_weights = found$roots),
      effect_rows(terms, lapply(terms, `[[`, "root"))
    )
    whole <- unlist(lapply(terms, function(term) {
      rep(rowSums(term$root^2), each = length(term$labels))
    }))
    estimates <- unlist(sampled_effects(terms, matrix(found$modes)))
    replace(drawn$effects, places, estimates / sqrt(pmax(whole - given, 1e-300)))
  }))
}

repeated_terms <- function(terms, count) {
  lapply(terms, function(term) {
    levels <- length(term$labels)
    rows <- rep(seq_along(term$codes), count)
    replace(term, c("codes", "labels", "columns"), list(
      term$codes[rows] + levels * rep(seq_len(count) - 1L, each = length(term$codes)),
      seq_len(levels * count), term$columns[rows, , drop = FALSE]
    ))
  })
}

# The spherical `modes` under a `likelihood`, by scoring from those given; with its `roots` there.
conditional_modes <- function(terms, likelihood, modes) {
  at <- function(modes) {
    found <- likelihood$evaluate(random_part(terms, modes))
    c(found, list(modes = modes, loss = (found$deviance %||% Inf) + sum(modes^2)))
  }
  now <- at(modes)
  system <- random_system(terms, now$root_weights)
  for (iteration in 1:30) {
    left <- net_of_random(system, c(now$residuals, -now$modes))
    step <- -left[-seq_along(now$residuals)] - now$modes
    for (length in 2^-(0:20)) {
      moved <- at(now$modes + length * step)
      if (moved$loss <= now$loss) break
    }
    now <- moved
    if (max(abs(step)) < 0.03) {
      break
    }
    system <- reweighted_effects(system, c(now$root_weights, rep(1, length(modes))))
  }
  list(modes = now$modes, roots = now$root_weights)
}
