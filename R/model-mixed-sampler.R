# Draws of a GLMM's random effects, given the data and the estimates.
#
# In a small group of 0/1 or of low counts their distribution is far from normal. So a draw from the
# normal approximation only starts a Metropolis chain. Given all else the levels of a grouping are
# independent, and each step proposes a move for every one of them at once.

# The sweeps that take the chain from its start to the conditional distribution.
settling_sweeps <- 6

# The linear predictor without the effects, on the used rows.
fixed_predictor <- function(model) {
  on_used_rows(model, model$predictor + (model$exposure %||% 0))
}

# One draw of the effects' part of the linear predictor. `log_density(eta)` gives each used row's
# log-likelihood, but for a constant.
draw_effects <- function(model, log_density = family_log_density(model)) {
  effect_chain(model, log_density)(settling_sweeps)
}

family_log_density <- function(model) {
  family <- model$family
  y <- model$response()
  function(eta) -family$dev.resids(y, family$linkinv(eta), model$prior) / (2 * model$dispersion)
}

# A function that runs the chain for so many more sweeps, and returns the effects' part.
effect_chain <- function(model, log_density = family_log_density(model)) {
  random <- model$random
  fixed <- fixed_predictor(model)
  # A proposal may well leave the family's domain.
  at <- function(eta) {
    density <- suppressWarnings(log_density(eta))
    slope <- (suppressWarnings(log_density(eta + 1e-6)) - density) / 1e-6
    list(eta = eta, density = density, slope = slope)
  }
  noise <- stats::rnorm(length(random$system$roots), sd = sqrt(model$dispersion))
  effects <- random$modes + (noise - net_of_random(random$system, noise))[-seq_len(model$n)]
  rows <- at(fixed + random_part(random$terms, effects))
  if (!all(is.finite(rows$slope))) {
    effects <- random$modes
    rows <- at(fixed + random$part)
  }
  chain <- new.env()
  chain$state <- list(effects = effects, rows = rows)
  directions <- conjugate_directions(random$terms, model$root_weights^2, model$dispersion)
  step <- function(state, direction) metropolis_step(state, direction, at, model$dispersion)
  function(sweeps) {
    chain$state <- Reduce(step, rep(directions, sweeps), chain$state)
    chain$state$rows$eta - fixed
  }
}

# For each grouping, directions in each level's effects that the normal approximation makes
# independent, with a variance of 1. A direction has the rows' `codes`; the `places` of the effects
# and their `moves`, with a row for each level; and the `column` that it adds to the predictor.
conjugate_directions <- function(terms, weights, dispersion) {
  names <- field_of(terms, "name")
  columns <- spherical_columns(terms)
  places <- effects_by_term(terms, seq_len(sum(effect_counts(terms))))
  unlist(recursive = FALSE, lapply(unique(names), function(name) {
    codes <- terms[[match(name, names)]]$codes
    own <- do.call(cbind, places[names == name])
    spherical <- do.call(cbind, columns[names == name])
    product <- function(one, other) {
      along <- run_kernel(rust_bin_sums, codes, weights * one$column * other$column)
      (along + rowSums(one$moves * other$moves)) / dispersion
    }
    found <- list()
    for (j in seq_len(ncol(own))) {
      new <- list(column = spherical[, j], moves = 1 * (col(own) == j))
      for (old in found) {
        share <- product(new, old)
        new$column <- new$column - share[codes] * old$column
        new$moves <- new$moves - share * old$moves
      }
      size <- sqrt(product(new, new))
      found[[j]] <- list(
        codes = codes, places = own, column = new$column / size[codes], moves = new$moves / size
      )
    }
    found
  }))
}

# Each level proposes Newton's step along a `direction`, plus an error from t on 4 degrees of
# freedom, whose tails are longer than any that it has to match. The step is cut short at 2, since
# from a count's steep side it would overshoot, be refused every time, and leave the level stuck.
metropolis_step <- function(state, direction, at, dispersion) {
  codes <- direction$codes
  by_level <- function(values) run_kernel(rust_bin_sums, codes, values)
  newton <- function(rows, effects) {
    slope <- by_level(rows$slope * direction$column) -
      rowSums(effects * direction$moves) / dispersion
    pmin(pmax(slope, -2), 2)
  }
  effects <- matrix(state$effects[c(direction$places)], nrow(direction$places))
  errors <- stats::rt(nrow(effects), 4)
  step <- newton(state$rows, effects) + errors
  moved <- effects + step * direction$moves
  rows <- at(state$rows$eta + step[codes] * direction$column)
  log_ratio <- by_level(rows$density - state$rows$density) +
    rowSums(effects^2 - moved^2) / (2 * dispersion) +
    2.5 * log((4 + errors^2) / (4 + (step + newton(rows, moved))^2))
  is_taken <- is.finite(log_ratio) & log(stats::runif(length(step))) < log_ratio
  state$effects[c(direction$places[is_taken, ])] <- moved[is_taken, ]
  kept <- which(!is_taken[codes])
  state$rows <- Map(function(new, old) replace(new, kept, old[kept]), rows, state$rows)
  state
}
