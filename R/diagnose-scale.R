# The check of the response's scale.

# The better `scales` for the response, each with its `power`, the terms `logged` along with it and
# its `loss` of log residual variance; the greatest `loss`, with its `p_value`; the `shift` that the
# response needs; and the power already `taken`. NULL if it can take no power, or needs none.
search_power <- function(evidence) {
  model <- evidence$model
  sample <- evidence$sample
  order <- sample_order(evidence)
  if (!is.null(model$plain) && offers(model$plain, "powers")) {
    # Least squares serves for the cases that a robust fit keeps.
    model <- model$plain
    order <- NULL
    sample <- sample_model(model, sample$rows[!is_set_aside(sample)])
  }
  taken <- taken_power(variable_call(model, 1))
  shift <- response_shift(model, sample, taken)
  if (is.na(shift)) {
    return(NULL)
  }
  y <- taken$undoes(model$response()[sample$rows]) + shift
  likelihood <- power_likelihood(sample, list(y = power_branches(y, "box-cox")))
  value_at <- function(power) likelihood$at(power)$value
  losses <- value_at(taken$power) - vapply(usual_powers, value_at, 0)
  slack <- max(thresholds$parameter_cost / sample$n, thresholds$close_fit)
  best <- which(losses >= max(losses) - slack)[1]
  best <- if (losses[2] > max(thresholds$log_share * losses[best], slack)) 2 else best
  scales <- list(list(power = usual_powers[best], loss = losses[best]))
  both <- if (taken$power != 0) logged_predictors(model, sample, log(y), losses[2] > slack)
  if (isTRUE(losses[2] + both$loss > thresholds$log_share * losses[best])) {
    scales <- c(scales, list(c(list(power = 0, loss = losses[2] + both$loss), both[-1])))
  }
  scales <- Filter(function(scale) scale$loss > slack, scales)
  if (length(scales) == 0) {
    return(NULL)
  }
  loss <- max(field_of(scales, "loss", 0))
  # Few degrees of freedom make the plain likelihood ratio too eager.
  log_p <- stats::pchisq(sample$df_residual * loss, 1, lower.tail = FALSE, log.p = TRUE)
  # Atkinson's constructed variable: how the response changes with its power.
  logs <- log(y) - mean(log(y))
  powered <- taken$power * logs
  slope <- cbind(if (taken$power == 0) logs^2 else exp(powered) * (powered - 1))
  log_p <- max(log_p, na.rm = TRUE, if (is_design_based(sample)) {
    searching_log_p(sample, slope)
  } else if (length(order) > 0) {
    serial_log_p(sample, with_added(sample, as_plain_columns(slope), sample$working), order)
  })
  list(scales = scales, loss = loss, p_value = exp(log_p), shift = shift, taken = taken)
}

# What must be added to the response for it to take powers: 0, 1 for counts, or NA if it cannot.
response_shift <- function(model, sample, taken) {
  if (!offers(model, "powers") || model$has_offset || model$is_perfect || is.na(taken$power)) {
    return(NA)
  }
  y <- taken$undoes(model$response()[sample$rows])
  limits <- range(taken$undoes(finite_range(response_values(model))))
  shift <- as.double(all(
    limits[1] == 0, taken$power == 1, are_whole(y), mean(y == 0) <= thresholds$coarse
  ))
  is_usable <- all(
    limits[1] + shift > 1e-80 * limits[2], limits[1] + shift > 0, has_three_values(y)
  )
  if (is_usable) shift else NA
}

# The `loss` of log residual variance, net of their cost, unless some terms are `logged` along with
# the response; and whether each `is_wide`, spanning orders of magnitude. Unless the response's log
# `is_better` by itself, only such are tried. NULL for none.
logged_predictors <- function(model, sample, logs, is_better) {
  positions <- term_positions(model)
  values <- variable_reader(model, sample$rows)
  is_wide <- function(term, least_range = thresholds$wide_range) {
    variable <- term_variables(model, term)
    x <- if (is.na(numeric_term_reasons(model, term, positions))) values(variable)
    !is.null(x) && all(max(x) > least_range * min(x), min(x) > 0, has_three_values(x)) &&
      can_take_log(model, variable, stands_alone(model, term))
  }
  terms <- Filter(x = utils::head(seq_along(positions), most_shaped_terms), function(term) {
    is_wide(term, if (is_better) thresholds$logged_range else thresholds$wide_range)
  })
  if (length(terms) == 0 || !offers(model, "unpenalized")) {
    return(NULL)
  }
  added <- vapply(terms, function(term) log(values(term_variables(model, term))), logs)
  own <- if (offers(model, "random")) {
    problem_rows(sample, sampled_columns(model, sample, seq_len(model$rank)))
  } else {
    sample$basis %*% triangle(model)
  }
  columns <- cbind(own, problem_rows(sample, cbind(added, logs)))
  factor <- qr.R(qr(net_of_effects(compute(sample, "whole_problem")$absorbed, columns), tol = 0))
  cost <- max(thresholds$parameter_cost / sample$n, thresholds$log_cost)
  log_rss <- function(swapped) {
    columns <- replace(seq_len(ncol(own)), unlist(positions[terms[swapped]]), ncol(own) + swapped)
    left <- stats::.lm.fit(factor[, columns, drop = FALSE], factor[, ncol(factor)])$residuals
    log(sum(left^2)) + length(swapped) * cost
  }
  swapped <- forward_choice(length(terms), log_rss)
  if (length(swapped) > 0) {
    list(
      loss = log_rss(integer()) - log_rss(swapped), logged = sort(terms[swapped]),
      is_wide = all(vapply(terms[swapped], is_wide, NA))
    )
  }
}

# Those of so many things that lower the `cost` of a set of them, taken best first.
forward_choice <- function(count, cost) {
  chosen <- integer()
  repeat {
    others <- setdiff(seq_len(count), chosen)
    after <- vapply(others, function(other) cost(c(chosen, other)), 0)
    if (!any(after < cost(chosen))) {
      return(chosen)
    }
    chosen <- c(chosen, others[which.min(after)])
  }
}

# A power that only evens out skewed errors would bend a straight fit. So it is a matter of form if
# the residuals also curve or a predictor needs a log too, and of variance if their spread
# follows the mean.
scale_finding <- function(evidence) {
  power <- evidence$power
  if (!isTRUE(power$p_value < thresholds$note_factor * evidence$level)) {
    return(NULL)
  }
  is_surely_curved <- has_curve(evidence$shapes)
  is_wide <- any(unlist(lapply(power$scales, `[[`, "is_wide")))
  is_curved <- any(is_surely_curved, evidence$shapes$usual_p_link < evidence$level, is_wide)
  is_enough <- any(is_wide, rivals_spread(evidence, power$loss / 2))
  if (!all(is_enough, is_curved || is_spread_of_scale(evidence))) {
    return(NULL)
  }
  size <- -expm1(-power$loss)
  is_chosen <- power$taken$power != 1
  limit <- thresholds$scale_factor * evidence$limits$fit_lost *
    if (is_chosen) thresholds$chosen_factor else 1
  if (is_chosen && size < limit) {
    return(NULL)
  }
  c(check = if (is_curved) "nonlinearity" else "variance", finding(
    "scale", variable_names(evidence$model, 1), size, power$p_value,
    # Robust errors are another answer to a spread that changes.
    size >= limit && any(is_curved, !has_robust_errors(evidence)),
    gain = power$loss / 2, subject = "(scale)", persists = TRUE,
    facts = c(power, is_surely_curved = is_surely_curved)
  ))
}

# The slow swings of a series pass for a changing spread, so there a hint is not enough.
is_spread_of_scale <- function(evidence) {
  is_series <- is_serial(evidence$sample$working[sample_order(evidence)])
  evidence$spread$p_fitted < if (is_series) evidence$level else thresholds$hint
}

# Whether a new scale or family with this `gain` is worth at least half of what a changing variance
# is. If not, it only mimics a part of that.
rivals_spread <- function(evidence, gain) {
  2 * gain > tryCatch(evidence$spread$gain, regdiag_error = function(error) 0)
}

has_curve <- function(shapes) {
  length(shapes$chosen) > 0 || isTRUE(shapes$p_link < thresholds$hint)
}

# That finding, in a list, if it is one for this `check` and worth a row.
scale_findings <- function(evidence, check) {
  found <- tryCatch(evidence$scale, regdiag_error = function(error) NULL)
  if (identical(found$check, check) && is_worth_a_row(evidence, found)) list(found)
}
