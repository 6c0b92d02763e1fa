# What the residuals and predicted effects of a mixed model would be like if it were right.

# Linear models --------------------------------------------------------------------------------

# For new errors and effects, fitted at the same variance components: `measure(cases, modes)` of
# their weighted conditional residuals and spherical effects. Each has `count` columns in all.
null_mixed_samples <- function(model, count, measure) {
  cases <- seq_len(model$n)
  noise <- function(rows, count) stats::rnorm(rows * count, sd = sqrt(model$dispersion))
  do.call(cbind, in_batches(count, max(5e5 %/% model$n, 1), function(first, count) {
    below <- noise(length(model$random$modes), count)
    left <- matrix(residualize(model, noise(model$n, count), below), ncol = count)
    measure(left[cases, , drop = FALSE], -left[-cases, , drop = FALSE])
  }))
}

# How many samples of a model's size stay within a `budget` of values.
affordable_samples <- function(model, budget, least, most) {
  as.integer(max(min(budget %/% model$n, most), least))
}

# The default for `times`, in an envelope of this `level`.
mixed_times <- function(model, level, budget = 1e7) {
  affordable_samples(model, budget, max(ceiling(2 / (1 - level) - 1 - 1e-6), 39), 999)
}

# Each column of `samples` at the size of the `observed`. A fit estimates its variances, and so
# never leaves residuals that are all too large or all too small.
at_observed_size <- function(samples, observed) {
  is_known <- !is.na(observed)
  for (j in seq_len(ncol(samples))) {
    samples[, j] <- samples[, j] * sqrt(sum(observed[is_known]^2) / sum(samples[is_known, j]^2))
  }
  samples
}

# The effects of one term, in their own units: for each of its coefficients, a matrix with a row
# for each level and a column for each of those of the spherical `modes`.
sampled_effects <- function(terms, modes) {
  places <- effects_by_term(terms, seq_len(nrow(modes)))
  Map(terms, places, f = function(term, own) {
    lapply(seq_len(ncol(own)), function(j) {
      Reduce(`+`, lapply(seq_len(ncol(own)), function(k) {
        term$root[j, k] * modes[own[, k], , drop = FALSE]
      }))
    })
  })
}

# As `random_part()`, for each column of `modes`.
sampled_parts <- function(terms, modes) {
  Reduce(`+`, Map(terms, sampled_effects(terms, modes), f = function(term, effects) {
    Reduce(`+`, lapply(seq_along(effects), function(j) {
      term$columns[, j] * effects[[j]][term$codes, , drop = FALSE]
    }))
  }))
}

# A linear model's `observed` residuals of one `type`, each over its own standard deviation, and
# `simulate(count)` for others like them.
standardized_mixed <- function(model, type) {
  roots <- model$root_weights %||% 1
  terms <- model$random$terms
  if (type == "conditional") {
    whole <- 1
    taken <- row_measures(model, "hat")$columns$hat
    observed <- model$working
    measure <- function(cases, modes) cases
  } else {
    whole <- 1 / roots^2 + rowSums(do.call(cbind, spherical_columns(terms))^2)
    taken <- row_squares(model$x, as_coefficients(model, diag(model$rank)))
    observed <- model$unweighted + model$random$part
    measure <- function(cases, modes) {
      unwhitened(model$random$whitener, cases) / roots + sampled_parts(terms, modes)
    }
  }
  variances <- replace(whole - taken, taken > whole * (1 - 1e-10), NA)
  spread <- sqrt(model$dispersion * variances)
  observed <- observed / spread
  list(observed = observed, simulate = function(count) {
    null_mixed_samples(model, count, function(...) {
      at_observed_size(measure(...) / spread, observed)
    })
  })
}

# What `whiten()` turns into `x`. The whitener is triangular in some order, so each pass settles at
# least one more case of every series.
unwhitened <- function(whitener, x) {
  if (is.null(whitener)) {
    return(x)
  }
  is_own <- whitener$row == whitener$column
  diagonal <- replace(numeric(nrow(x)), whitener$row[is_own], whitener$value[is_own])
  solution <- x
  for (pass in seq_len(nrow(x))) {
    misfit <- x - whiten(whitener, solution)
    if (max(abs(misfit)) <= 1e-8 * max(abs(x))) {
      break
    }
    solution <- solution + misfit / diagonal
  }
  solution
}

# Generalized linear models --------------------------------------------------------------------

# Whether any effects at all give means that the response can be drawn from.
can_simulate_mixed <- function(distribution) {
  links <- if (distribution$kind == "binomial") c("logit", "probit", "cloglog", "cauchit") else "log"
  distribution$is_known && distribution$kind %in% names(response_laws) &&
    distribution$link_name %in% links
}

# New spherical `effects` and responses `y`, in `count` columns.
null_mixed_responses <- function(model, distribution, count) {
  effects <- stats::rnorm(length(model$random$modes) * count, sd = sqrt(model$dispersion))
  effects <- matrix(effects, ncol = count)
  eta <- fixed_predictor(model) + sampled_parts(model$random$terms, effects)
  size <- distribution$size / if (distribution$is_count) 1 else model$dispersion
  y <- response_laws[[distribution$kind]]$draw(
    model$family$linkinv(c(eta)), list(size = rep(size, count), theta = distribution$theta)
  )
  list(effects = effects, y = matrix(y, model$n))
}

# Quantile residuals with the effects integrated out: each response's place among `count` that are
# simulated for its case. Those get their places in the same way, so all the columns are alike if
# the model is right. The first is the `observed`.
marginal_quantiles <- function(model, count) {
  distribution <- model$distribution()
  if (!can_simulate_mixed(distribution)) {
    abort(
      "Marginal residuals need responses to be simulated from the fit, which regdiag does for the ",
      "binomial, Poisson, negative binomial, gamma and inverse Gaussian families with their usual ",
      "links for probabilities or a log link. Use `type = \"conditional\"`."
    )
  }
  simulated <- in_batches(count, max(5e5 %/% model$n, 1), function(first, count) {
    null_mixed_responses(model, distribution, count)$y
  })
  values <- do.call(cbind, c(list(distribution$y), simulated))
  rm(simulated)
  for (rows in split(seq_len(model$n), seq_len(model$n) %/% max(5e5 %/% count, 1))) {
    own <- values[rows, , drop = FALSE]
    if (distribution$is_count) {
      own <- round(own * distribution$size[rows]) + stats::runif(length(own))
    }
    own[order(row(own), own, method = "radix")] <- seq_len(count + 1)
    values[rows, ] <- stats::qnorm((own - stats::runif(length(own))) / (count + 1))
  }
  list(observed = values[, 1], simulate = function(...) values[, -1, drop = FALSE])
}

# The predicted effects of `count` new responses, each over its own spread, with a row for each
# effect. The responses are solved together, as one model whose levels are repeated.
null_glmm_effects <- function(model, distribution, count) {
  do.call(cbind, in_batches(count, max(1e5 %/% model$n, 1), function(first, count) {
    drawn <- null_mixed_responses(model, distribution, count)
    terms <- repeated_terms(model$random$terms, count)
    places <- effects_by_term(model$random$terms, seq_len(nrow(drawn$effects)))
    # For each effect of the repeated terms, its place among those that were drawn.
    places <- unlist(lapply(places, function(own) {
      lapply(seq_len(ncol(own)), function(j) {
        outer(own[, j], (seq_len(count) - 1) * nrow(drawn$effects), `+`)
      })
    }))
    likelihood <- likelihood_of(
      model$family, list(y = c(drawn$y), prior = rep(distribution$size, count)),
      rep(fixed_predictor(model), count)
    )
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
