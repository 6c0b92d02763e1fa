# One scale for the responses of several fits.
#
# A *transformation* takes the response's own values y to those that a model fits. It is `intercept`
# plus `slope` times a `power` of `y + shift`, or of the odds if it `is_of_odds`; power 0 is the
# logarithm. It is found from the values, and so need not be written in the formula.

no_transformation <- list(intercept = 0, slope = 1, power = 1, shift = 0, is_of_odds = FALSE)

# For the named list of `responses` on the same cases, and their `calls`: the `values` on the scale
# that most of them reach, its `label`, and their `transformations`, NULL where there is none.
shared_scale <- function(responses, calls) {
  own <- Map(responses, calls, f = function(values, call) {
    list(values = values, label = call_text(call), is_plain = !is.call(call))
  })
  if (all(vapply(responses, is_same_response, NA, responses[[1]]))) {
    return(c(own[[1]], list(transformations = lapply(responses, function(...) no_transformation))))
  }
  is_plain <- vapply(own, `[[`, NA, "is_plain")
  best <- NULL
  reached <- function(scale) sum(lengths(scale$transformations) > 0)
  # Each fit's own response, or what its formula made that from. Undoing may lose digits.
  for (i in c(which(is_plain), -which(!is_plain), which(!is_plain))) {
    scale <- if (i > 0) own[[i]] else undone_response(responses[[-i]], calls[[-i]])
    if (!is.null(scale) && reached(best) < length(responses)) {
      scale$transformations <- Map(find_transformation, responses, list(scale$values), calls)
      best <- if (reached(scale) > reached(best)) scale else best
    }
  }
  best
}

is_same_response <- function(one, other) {
  identical(one, other) || all(abs(one - other) <= 1e-12 * abs(other))
}

undone_response <- function(values, call) {
  name <- predictors_in(call)
  values <- if (length(name) == 1) suppressWarnings(undo(call, values))
  if (!is.null(values) && is_all_finite(values)) list(values = values, label = name)
}

# That which takes `y` to the `response` of a model with this `call` on its left; NULL if none does.
find_transformation <- function(response, y, call) {
  if (is_same_response(response, y)) {
    return(no_transformation)
  }
  # Three cases of different values decide it, and all the cases then check it.
  probe <- unique(c(which.min(y), which.max(y), order_probe(seq_along(y), 500)))
  probe <- probe[!duplicated(signif(y[probe], 10))]
  anchors <- probe[order(y[probe])][ceiling(length(probe) * c(0.1, 0.5, 0.9))]
  numbers <- numbers_in(call)
  forms <- c(
    lapply(unique(c(0, 1, numbers, -numbers)), function(by) list(shift = by, is_of_odds = FALSE)),
    list(list(shift = 0, is_of_odds = TRUE))
  )
  trials <- do.call(c, lapply(forms, trial_transformations, y[anchors], response[anchors]))
  centre <- response[anchors[2]]
  spread <- abs(diff(response[anchors[-2]]))
  holds_on <- function(own, rows) {
    errors <- abs(carried_forth(own, y[rows]) - response[rows])
    isTRUE(own$slope != 0 && all(errors <= 1e-6 * (abs(response[rows] - centre) + spread)))
  }
  Find(function(own) holds_on(own, probe) && holds_on(own, TRUE), trials)
}

numbers_in <- function(call) {
  value <- if (is.call(call) || is.numeric(call)) constant_value(call) else NA
  parts <- if (is.call(call) && is.na(value)) lapply(as.list(call)[-1], numbers_in)
  c(numeric(), value[!is.na(value)], unlist(parts, use.names = FALSE))
}

# Those of this `form` that take the first and last of three values `y` to `response`.
trial_transformations <- function(form, y, response) {
  logs <- suppressWarnings(log(power_base(form, y)))
  bend <- function(values) (values[2] - values[1]) / (values[3] - values[1])
  solved <- tryCatch(error = function(error) NULL, suppressWarnings(stats::uniroot(
    function(power) bend(powers_from_logs(logs - logs[2], power)) - bend(response),
    c(-6, 6), tol = 1e-13
  )$root))
  lapply(c(1, 0, round(c(solved, NA)[1], 6), solved), function(power) {
    own <- c(list(intercept = 0, slope = 1, power = power), form)
    ends <- carried_forth(own, y[-2])
    own$slope <- diff(response[-2]) / diff(ends)
    replace(own, "intercept", response[1] - own$slope * ends[1])
  })
}

power_base <- function(transformation, y) {
  if (transformation$is_of_odds) y / (1 - y) else y + transformation$shift
}

carried_forth <- function(transformation, y) {
  base <- power_base(transformation, y)
  power <- transformation$power
  powers <- if (isTRUE(power == 0)) suppressWarnings(log(base)) else base^power
  transformation$intercept + transformation$slope * powers
}

is_linear_transformation <- function(transformation) {
  transformation$power == 1 && !transformation$is_of_odds
}

# The inverse of `carried_forth()`. A value that no power reaches gives the nearest end.
carried_back <- function(transformation, values) {
  powers <- (values - transformation$intercept) / transformation$slope
  power <- transformation$power
  base <- if (is_linear_transformation(transformation)) {
    powers
  } else if (power == 0) {
    exp(powers)
  } else {
    pmax(powers, 0)^(1 / power)
  }
  if (transformation$is_of_odds) 1 / (1 + 1 / base) else base - transformation$shift
}

# The logarithm of the size of its slope at `y`, which a density gains on the way back.
log_jacobian <- function(transformation, y) {
  power <- transformation$power
  log(abs(transformation$slope * (power + (power == 0)))) +
    (if (power == 1) 0 else (power - 1) * log(abs(power_base(transformation, y)))) -
    (if (transformation$is_of_odds) 2 * log(abs(1 - y)) else 0)
}

# Duan's smearing: the mean response of cases with these `centres` and `spreads` on the transformed
# scale, if their errors are drawn from `residuals`. Values are first kept within `limits`.
smeared_means <- function(transformation, centres, spreads, residuals, limits, most) {
  errors <- list(values = residuals, shares = rep(1 / length(residuals), length(residuals)))
  if (length(residuals) > most) {
    errors <- condensed_errors(residuals, most)
  }
  means <- 0
  for (j in seq_along(errors$values)) {
    values <- centres + spreads * errors$values[j]
    if (transformation$power < 0) {
      values <- pmin(pmax(values, limits[1]), limits[2])
    }
    means <- means + errors$shares[j] * carried_back(transformation, values)
  }
  means
}

# At most `count` `values`, with their `shares`, that keep the residuals' mean, variance and tails.
condensed_errors <- function(residuals, count) {
  ends <- finite_range(residuals)
  starts <- c(-Inf, ends[1] + diff(ends) * seq_len(count - 1) / count)
  sums <- matrix(run_kernel(rust_interval_sums, residuals, residuals, starts), 4)
  sums <- sums[, sums[1, ] > 0, drop = FALSE]
  shares <- sums[1, ] / length(residuals)
  centre <- mean(residuals)
  values <- sums[3, ] / sums[1, ] - centre
  stretch <- sqrt(max(sum(sums[4, ]) / length(residuals) - centre^2, 0) / sum(shares * values^2))
  list(values = centre + values * if (is.finite(stretch)) stretch else 1, shares = shares)
}
