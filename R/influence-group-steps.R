# Newton's method on a mixed model's criterion, for every deletion at once or for one to the end.
#
# The criterion is evaluated at a centre, one spacing up and down each entry of the point, and one
# up each pair of entries. Those values fix a quadratic for each deletion, and likewise its
# coefficients and its dispersion as they follow the components. If the criterion
# `shares_curvature`, groups are deleted only as their gradients need, and have the curvature of
# all the cases.

newton_spacing <- 0.004
# Past this entry of a point the errors are about a millionth of the effects, and lost in rounding.
newton_ceiling <- 27

newton_evaluations <- function(count) {
  1 + 2 * count + count * (count - 1) / 2
}

# One step from `point`, with a row for each of the criterion's sizes: the `points` reached, and as
# in `component_steps()`; the `coefficients` and `log_dispersion` there; the columns `lost`; the
# `value` at `point`, the `hessians`, and the `slopes` of the log dispersion. With a new `start`.
newton_steps <- function(criterion, space, point, start = criterion$start) {
  # The centre keeps far enough from the boundary for every evaluation to be inside it.
  centre <- changed_point(space, point, function(values) pmax(values, 1.5 * newton_spacing))
  around <- evaluations_around(criterion, space, centre, start)
  middle <- around[[1]]
  rows <- length(middle$value)
  rises <- function(name) {
    matrix(vapply(around[-1], function(own) own[[name]] - middle[[name]], middle$value), rows)
  }
  values <- replace(rises("value"), which(rises("lost") != 0), NA)
  quadratics <- newton_differences(values, length(centre))
  steps <- component_steps(centre, space, quadratics)
  weights <- newton_weights(steps$points - rep(centre, each = rows))
  coefficients <- middle$coefficients
  for (i in seq_len(ncol(weights))) {
    rise <- around[[i + 1]]$coefficients - middle$coefficients
    coefficients <- coefficients + weights[, i] * rise
  }
  value <- middle$value + drop(values %*% newton_weights(rbind(point - centre))[1, ])
  dispersions <- rises("log_dispersion")
  c(steps, list(
    coefficients = coefficients, lost = middle$lost, value = value, hessians = quadratics$hessians,
    log_dispersion = middle$log_dispersion + rowSums(weights * dispersions),
    slopes = newton_differences(dispersions[rows, , drop = FALSE], length(centre))$gradients[1, ],
    centre = centre, start = middle$start
  ))
}

newton_pairs <- function(count) {
  which(upper.tri(diag(count)), arr.ind = TRUE)
}

evaluations_around <- function(criterion, space, centre, start) {
  at <- function(entries, sign, start, own = criterion) {
    point <- replace(centre, entries, centre[entries] + sign * newton_spacing)
    own$evaluate(own, terms_at_point(own$terms, space, point), start)
  }
  middle <- at(integer(), 0, start)
  if (all(is.na(middle$value))) {
    return(rep(list(middle), newton_evaluations(length(centre))))
  }
  ups <- lapply(seq_along(centre), at, 1, middle$start)
  # An evaluation that the `ups` foretell but for the curvature.
  curved <- function(entries, sign) {
    foretold <- function(name) {
      rises <- lapply(ups[entries], function(up) up[[name]] - middle[[name]])
      middle[[name]] + sign * Reduce(`+`, rises)
    }
    fields <- stats::setNames(nm = c("value", "lost", "log_dispersion", "coefficients"))
    if (!isTRUE(criterion$shares_curvature)) {
      return(at(entries, sign, foretold("start"))[fields])
    }
    whole <- at(entries, sign, foretold("start"), whole_criterion(criterion))
    lapply(fields, function(name) {
      own <- foretold(name)
      own + rep(whole[[name]] - as.matrix(own)[NROW(own), ], each = NROW(own))
    })
  }
  pairs <- newton_pairs(length(centre))
  c(
    list(middle), ups, lapply(seq_along(centre), curved, -1),
    lapply(seq_len(nrow(pairs)), function(i) curved(pairs[i, ], 1))
  )
}

# The `gradients` and `hessians`, a row for each row of `rises` from the centre.
newton_differences <- function(rises, count) {
  pairs <- newton_pairs(count)
  up <- rises[, seq_len(count), drop = FALSE]
  down <- rises[, count + seq_len(count), drop = FALSE]
  across <- rises[, -seq_len(2 * count)] - up[, pairs[, 1]] - up[, pairs[, 2]]
  hessians <- matrix(0, nrow(rises), count^2)
  hessians[, diag(count) == 1] <- up + down
  hessians[, pairs[, 1] + count * (pairs[, 2] - 1)] <- across
  hessians[, pairs[, 2] + count * (pairs[, 1] - 1)] <- across
  list(gradients = (up - down) / (2 * newton_spacing), hessians = hessians / newton_spacing^2)
}

# The weight of each rise in the quadratic's own rise, at each row of `moves` from the centre.
newton_weights <- function(moves) {
  moves <- moves / newton_spacing
  pairs <- newton_pairs(ncol(moves))
  cbind(
    moves * (1 + moves) / 2 - moves * (rowSums(moves) - moves), moves * (moves - 1) / 2,
    moves[, pairs[, 1], drop = FALSE] * moves[, pairs[, 2], drop = FALSE]
  )
}

# The allowed `points` where the `quadratics` are least, with exp(A) - I as `grown`; whether each
# `is_bound`, a singular covariance; and whether its step `is_doubtful`.
component_steps <- function(centre, space, quadratics) {
  found <- run_kernel(rust_component_steps, centre, c(quadratics, space["sizes"]))
  own <- seq_along(centre)
  list(
    points = found[, own, drop = FALSE], grown = found[, length(own) + own, drop = FALSE],
    is_bound = found[, ncol(found) - 1] == 1, is_doubtful = found[, ncol(found)] == 1
  )
}

# The squared length, in standard errors, of the last row's step from `point`.
newton_length <- function(steps, point) {
  last <- nrow(steps$points)
  move <- steps$points[last, ] - point
  abs(sum(steps$hessians[last, ] * tcrossprod(move))) / 2
}

# The error of a step is about its square, so one this short is the last that is needed.
has_settled <- function(steps, point) {
  newton_length(steps, point) < 1e-3 && max(abs(steps$points - point)) < 0.1
}

# The last step of a refit, from `point`, of a criterion that deletes nothing; NULL if it fails.
newton_optimum <- function(criterion, space, point) {
  best <- list(value = Inf, start = criterion$start)
  failures <- 0
  for (iteration in 1:60) {
    steps <- newton_steps(criterion, space, point, best$start)
    if (!isTRUE(steps$value < best$value + 1e-3)) {
      failures <- failures + 1
      if (is.null(best$point) || failures > 8) {
        return(NULL)
      }
      point <- (point + best$point) / 2
      next
    }
    if (has_settled(steps, point)) {
      return(steps)
    }
    best <- list(value = steps$value, start = steps$start, point = point)
    point <- steps$points[1, ]
    if (max(point) > newton_ceiling) {
      return(NULL)
    }
  }
  NULL
}
