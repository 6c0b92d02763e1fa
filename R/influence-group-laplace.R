# A GLMM's criterion, by Laplace's approximation. See influence-group-criterion.R.
#
# At each value of the components the coefficients and the effects are fitted again, and a group is
# then deleted from the last penalized weighted step. The dispersion is held fixed.

laplace_criterion <- function(model, shared) {
  offset <- if (model$has_offset) on_used_rows(model, model$offset) else numeric(model$n)
  c(shared, list(
    terms = model$random$terms, x = unname(model$x), columns = model$x %*% shared$basis,
    y = model$response(), prior = model$prior, offset = offset, family = model$family,
    dispersion = model$dispersion, roots = model$root_weights,
    start = drop(model$x %*% shared$origin) + offset + model$random$part,
    plain_columns = numeric(), plain_codes = integer(), plain_total = 0,
    evaluate = laplace_values, among = laplace_among
  ))
}

laplace_among <- function(criterion, rows, group) {
  each <- c("y", "prior", "offset", "roots", "start")
  criterion[each] <- lapply(criterion[each], `[`, rows)
  system <- random_system(criterion$terms, criterion$roots)
  found <- estimable_basis(net_of_random(system, criterion$x * criterion$roots))
  replace(criterion, c("basis", "is_lost", "columns"), list(
    found$basis, found$is_lost, criterion$x %*% found$basis
  ))
}

laplace_values <- function(criterion, terms, start) {
  step <- laplace_optimum(criterion, terms, start)
  if (is.null(step)) {
    none <- NA_real_ * criterion$sizes
    return(list(
      value = none, lost = none, log_dispersion = none, start = start,
      coefficients = outer(none, criterion$origin)
    ))
  }
  criterion$origin <- step$coefficients
  net <- cbind(step$net, step$net[, ncol(step$net)] - step$net[, ncol(step$net) - 1])
  found <- fits_without_groups(criterion, step$system, net)
  # A group takes its own deviance with it, not the squared residuals that stand for that. The
  # effects that it shares then move, and with them the weights in the other cases' determinant.
  excess <- step$deviances - step$residuals^2
  own <- excess + 2 * step$pull * step$residuals
  own <- group_sums(cbind(own), criterion$codes, criterion$count + 1)[seq_len(criterion$count)]
  moved <- drop(found$squares %*% c(1, -1, -1))
  deviance <- found$squares[, 2] - found$explained + sum(excess) - c(own, 0) +
    moved - moved[length(moved)]
  c(found, list(
    value = found$log_information + deviance / criterion$dispersion, start = step$eta,
    log_dispersion = rep(log(criterion$dispersion), length(deviance))
  ))
}

# The last of `laplace_step()`, from the linear predictor `eta`; NULL if they do not settle.
laplace_optimum <- function(criterion, terms, eta) {
  unit <- sqrt(criterion$dispersion / mean(criterion$roots^2))
  now <- laplace_errors(criterion, eta) %||% laplace_errors(criterion, criterion$start)
  targets <- moves <- NULL
  for (iteration in 1:50) {
    step <- laplace_step(criterion, terms, now) %||% return(NULL)
    move <- step$target - now$eta
    if (max(abs(move)) < 1e-8 * unit) {
      return(step)
    }
    # Near the optimum the steps shrink only geometrically, so the last few are combined (Anderson).
    recent <- if (max(abs(move)) < 0.1 * unit) seq_len(min(length(moves) / length(move), 4))
    if (length(recent) > 0) {
      weights <- or_zero(qr.coef(qr(move - moves[, recent, drop = FALSE]), move))
      mixed <- drop((step$target - targets[, recent, drop = FALSE]) %*% weights)
    }
    targets <- cbind(step$target, targets[, recent])
    moves <- cbind(move, moves[, recent])
    now <- laplace_moved(criterion, now, if (length(recent) > 0) move - mixed else move) %||%
      return(NULL)
  }
  NULL
}

# The errors after a `move` of the linear predictor, which is halved if it overshoots.
laplace_moved <- function(criterion, now, move) {
  for (share in 2^-(0:20)) {
    moved <- laplace_errors(criterion, now$eta + share * move)
    if (!is.null(moved) && sum(moved$deviances) < 2 * sum(now$deviances) + criterion$dispersion) {
      return(moved)
    }
  }
  NULL
}

# At `eta`: the root weights, the `slopes` of their logarithms, the weighted working `residuals` and
# the `deviances`. NULL if the family rejects it.
laplace_errors <- function(criterion, eta) {
  family <- criterion$family
  roots_at <- function(eta) {
    abs(family$mu.eta(eta)) * sqrt(criterion$prior / family$variance(family$linkinv(eta)))
  }
  mu <- (if (all(is.finite(eta))) allowed_means(family, eta)) %||% return(NULL)
  roots <- roots_at(eta)
  shift <- 1e-4 * min(sqrt(mean(eta^2)) + 1e-4, 1)
  slopes <- suppressWarnings(log(roots_at(eta + shift) / roots_at(eta - shift))) / (2 * shift)
  found <- list(
    eta = eta, roots = roots, slopes = replace(slopes, !is.finite(slopes), 0),
    residuals = roots * (criterion$y - mu) / family$mu.eta(eta),
    deviances = family$dev.resids(criterion$y, mu, criterion$prior)
  )
  if (is.finite(sum(found$deviances, found$residuals)) && all(roots > 0)) found
}

# One penalized weighted step, to a `target` for the linear predictor. The determinant of the
# effects moves with the weights, and so pulls on the coefficients but not on the effects. `net` has
# the fixed columns, the residuals less that pull, and the residuals.
laplace_step <- function(criterion, terms, now) {
  system <- random_system(terms, now$roots)
  cases <- seq_len(system$n)
  own <- seq_len(ncol(criterion$basis))
  pull <- criterion$dispersion * absorbed_leverage(system)[cases] * now$slopes / now$roots
  given <- criterion$offset + drop(criterion$x %*% criterion$origin)
  response <- now$roots * (now$eta - given) + now$residuals
  net <- net_of_random(system, cbind(criterion$columns * now$roots, response - pull, response))
  fixed <- net[, own, drop = FALSE]
  coordinates <- qr.coef(qr(fixed), net[, ncol(net) - 1])
  if (anyNA(coordinates)) {
    return(NULL)
  }
  net[, ncol(net) - 0:1] <- net[, ncol(net) - 0:1] - drop(fixed %*% coordinates)
  c(now, list(
    system = system, net = net, pull = pull,
    coefficients = criterion$origin + drop(criterion$basis %*% coordinates),
    target = given + drop(criterion$columns %*% coordinates) +
      random_part(terms, -net[-cases, ncol(net)])
  ))
}

# A group's step takes its cases' share of that pull away. That is right for whole levels, but one
# that loses only some cases keeps most of its own. This is the error, in standard errors.
misplaced_pulls <- function(model, unit) {
  if (!anyNA(effect_owners(model$random$terms, unit))) {
    return(0)
  }
  residuals <- c(model$working, model$extra$working)
  pull <- residuals - residualize(model, model$working, model$extra$working)
  sqrt(sum(pull^2) / model$dispersion) * tabulate(unit$codes) / model$n
}
