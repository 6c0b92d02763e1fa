# What the residuals and predicted effects of a linear mixed model would be if it were right.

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
    whole <- 1 / roots^2 + random_part_variances(terms)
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
