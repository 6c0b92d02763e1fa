# Anderson and Rubin's test, and the set of coefficients that it does not reject.
#
# A coefficient is `centre + scale * tan(angle)`, so that the whole line and its point at infinity
# are one circle. The centre is the least-squares estimate. With the usual errors the statistic then
# has one peak and one trough on the circle, however strong the instruments are.

# For endogenous regressor `j`: the F `statistic(angle)` on `df`, and the maps between angles and
# coefficients. Any other endogenous regressors get their LIML estimates under the hypothesis,
# and cost a degree of freedom each.
anderson_rubin <- function(stages, j) {
  count <- length(stages$names)
  order <- c(seq_len(count)[-j], j, count + 1)
  root <- qr.R(qr(stages$whole[, order, drop = FALSE], tol = 0))
  root <- root * sign(diag(root))
  # Combinations of the outcomes that are orthonormal, net of the controls.
  basis <- backsolve(root, diag(count + 1))[order(order), , drop = FALSE]
  centre <- root[count, count + 1] / root[count, count]
  scale <- root[count + 1, count + 1] / root[count, count]
  list(
    df = length(stages$positions) - count + 1,
    to_angle = function(value) atan((value - centre) / scale),
    to_value = function(angle) centre + scale * tan(angle),
    statistic = function(angle) {
      tested <- basis[, count + 0:1] %*% c(-sin(angle), cos(angle))
      if (count == 1) {
        return(wald_ratio(stages$effects %*% tested, stages$covariance(tested)))
      }
      span <- cbind(basis[, seq_len(count - 1)], tested)
      span <- span %*% svd(stages$effects %*% span)$v
      effects <- stages$effects %*% span
      free <- free_effects(
        effects[, count], stages$covariance(span[, count]), effects[, -count, drop = FALSE]
      )
      wald_ratio(free$effects, free$covariance)
    }
  )
}

# The pieces of the set at which the `test` is at most `critical`, as a matrix of their ends; NULL
# if the statistic is undefined. A scan of the circle, which is finer near the `estimate`, finds
# each peak and trough, and a root lies between those on either side of the critical value.
accepted_pieces <- function(test, critical, estimate, error) {
  excess <- function(angle) min(test$statistic(angle), 1e100) - critical
  even <- seq(-pi / 2, pi / 2, length.out = 91)
  near <- test$to_angle(estimate + error * seq(-5, 5, by = 0.5))
  angles <- sort(unique(c(even, near)))
  values <- vapply(angles, excess, 0)
  if (anyNA(values)) {
    return(NULL)
  }
  turns <- hidden_turns(excess, angles, values)
  order <- order(c(angles, turns))
  angles <- c(angles, turns)[order]
  values <- c(values, vapply(turns, excess, 0))[order]
  is_in <- values <= 0
  roots <- vapply(which(diff(is_in) != 0), FUN.VALUE = 0, function(i) {
    stats::uniroot(excess, angles[i + 0:1], tol = 1e-15)$root
  })
  ends <- c(if (is_in[1]) -Inf, test$to_value(roots), if (is_in[length(is_in)]) Inf)
  matrix(ends, ncol = 2, byrow = TRUE)
}

# The angles of the troughs above 0 and the peaks below it, which may cross it between two `angles`.
hidden_turns <- function(excess, angles, values) {
  # The last angle is the first again.
  count <- length(angles) - 1
  around <- c(angles[count] - pi, angles)
  heights <- c(values[count], values)
  own <- seq_len(count) + 1
  side <- sign(heights[own])
  is_turn <- side * (heights[own - 1] - heights[own]) > 0 &
    side * (heights[own + 1] - heights[own]) >= 0
  vapply(which(is_turn), FUN.VALUE = 0, function(i) {
    height <- function(angle) side[i] * excess(angle)
    found <- stats::optimize(height, around[i + c(0, 2)], tol = 1e-12)
    (found$minimum + pi / 2) %% pi - pi / 2
  })
}

pieces_shape <- function(pieces) {
  if (is.null(pieces)) {
    return(NA_character_)
  }
  is_open <- any(is.infinite(pieces))
  shapes <- if (is_open) c("empty", "whole line", "two rays") else c("empty", "interval")
  c(shapes, "several pieces")[min(nrow(pieces), length(shapes)) + 1]
}

# All that is known of the coefficient of regressor `j`: the `rows` of Wald's test and Anderson and
# Rubin's; and the `set`, with its `pieces` and what its plot needs. `wald` has the fit's `errors`
# and their `df`.
coefficient_sets <- function(model, stages, j, wald, level) {
  term <- stages$names[j]
  position <- match(term, names(model$coefficients))
  estimate <- model$coefficients[[position]]
  error <- wald$errors[position]
  df <- rep_len(wald$df, model$rank)[position]
  usual <- estimate + c(-1, 1) * stats::qt((1 + level) / 2, df) * error
  test <- anderson_rubin(stages, j)
  critical <- stats::qf(level, test$df, stages$df)
  step <- if (is.na(error)) unscaled_errors(model)[position] * sqrt(model$dispersion) else error
  pieces <- accepted_pieces(test, critical, estimate, step)
  hull <- if (length(pieces) > 0) range(pieces) else c(NA_real_, NA_real_)
  values <- curve_values(c(estimate + c(-2, 2) * step, pieces), any(is.infinite(pieces)), test)
  statistics <- vapply(test$to_angle(values), test$statistic, 0)
  list(
    rows = list(
      instrument_row(
        "Wald", (estimate / error)^2, 1, df, term = term, critical = stats::qf(level, 1, df),
        estimate = estimate, conf.low = usual[1], conf.high = usual[2],
        shape = if (is.na(error)) NA_character_ else "interval"
      ),
      instrument_row(
        "Anderson-Rubin", test$statistic(test$to_angle(0)), test$df, stages$df, term = term,
        critical = critical, estimate = estimate, conf.low = hull[1], conf.high = hull[2],
        shape = pieces_shape(pieces)
      )
    ),
    set = list(
      term = term, level = level, pieces = pieces, usual = usual, values = values,
      p = exp(log_f_tail(statistics, test$df, stages$df)),
      p_usual = two_sided_p((values - estimate) / error, df)
    )
  )
}

# The coefficients at which to draw a curve that takes in the finite `ends`.
curve_values <- function(ends, is_open, test) {
  limits <- pad_range(finite_range(ends), if (is_open) 0.75 else 0.3)
  angles <- test$to_angle(limits)
  sort(c(
    seq(limits[1], limits[2], length.out = 150), mean(ends[1:2]), ends[is.finite(ends)],
    test$to_value(seq(angles[1], angles[2], length.out = 60))
  ))
}
