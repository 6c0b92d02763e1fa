# The check of the response's scale.

# The best of the usual `power`s of the response plus `shift`, with the `loss` of log residual
# variance without it and a `p_value`. The terms `logged` are to take logs along with it. NULL
# if the response can take no power, or needs none.
search_power <- function(model, sample) {
  if (!is.null(model$plain) && offers(model$plain, "powers")) {
    # Least squares serves for the cases that a robust fit keeps.
    model <- model$plain
    sample <- sample_model(model, sample$rows[!is_set_aside(sample)])
  }
  shift <- response_shift(model, sample)
  if (is.na(shift)) {
    return(NULL)
  }
  y <- model$response()[sample$rows]
  likelihood <- power_likelihood(sample, list(y = power_branches(y + shift, "box-cox")))
  powers <- c(1, 0, 0.5, -1, 1 / 3, -0.5, 2)
  values <- vapply(powers, function(power) likelihood$at(power)$value, 0)
  both <- log_log_fit(model, sample, log(y + shift))
  powers <- c(powers, 0)
  values <- c(values, values[2] + both$change + 5 / sample$n)
  best <- which(values <= min(values) + max(2.5 / sample$n, 0.005))[1]
  loss <- values[1] - values[best]
  if (best > 1) {
    # Few degrees of freedom make the plain likelihood ratio too eager.
    log_p <- stats::pchisq(sample$df_residual * loss, 1, lower.tail = FALSE, log.p = TRUE)
    if (is_design_based(sample)) {
      # Atkinson's constructed variable: how the response changes with its power, near 1.
      logs <- log(y + shift)
      log_p <- max(log_p, searching_log_p(sample, cbind((y + shift) * (logs - mean(logs) - 1))))
    }
    list(
      power = powers[best], shift = shift, loss = loss, logged = if (best == 8) both$terms,
      p_value = exp(log_p)
    )
  }
}

# What must be added to the response for it to take powers: 0, 1 for counts, or NA if it cannot.
response_shift <- function(model, sample) {
  if (!offers(model, "powers") || model$has_offset || model$is_perfect) {
    return(NA)
  }
  y <- model$response()[sample$rows]
  limits <- finite_range(response_values(model))
  shift <- as.double(all(limits[1] == 0, are_whole(y), mean(y == 0) <= 0.3))
  is_usable <- all(
    limits[1] + shift > 1e-80 * limits[2], limits[1] + shift > 0, has_three_values(y)
  )
  if (is_usable) shift else NA
}

# The `change` in log residual variance if the `terms` that span orders of magnitude are logged
# along with the response.
log_log_fit <- function(model, sample, logs) {
  positions <- term_positions(model)
  values <- variable_reader(model, sample$rows)
  is_wide <- function(term) {
    variable <- term_variables(model, term)
    x <- if (is.na(numeric_term_reasons(model, term, positions))) values(variable)
    !is.null(x) && max(x) > 20 * min(x) && min(x) > 0 &&
      0 %in% curve_kinds(model, variable, x, stands_alone(model, term), 0)
  }
  terms <- Filter(is_wide, utils::head(seq_along(positions), 50))
  if (length(terms) == 0 || !offers(model, "unpenalized")) {
    return(list(change = Inf))
  }
  roots <- sample$root_weights %||% 1
  rss_on <- function(x) sum(stats::.lm.fit(x, logs * roots)$residuals^2)
  x <- sample$basis %*% triangle(model)
  for (term in terms) {
    x[, positions[[term]]] <- log(values(term_variables(model, term))) * roots
  }
  list(terms = terms, change = log(rss_on(x) / rss_on(sample$basis)))
}

# A power that only evens out skewed errors would bend a straight fit. So it is a matter of
# form only if the residuals also curve, or spread in a way that it at least half repairs.
scale_finding <- function(evidence) {
  power <- evidence$power
  has_symptom <- function() {
    length(c(evidence$shapes$chosen, power$logged)) > 0 || isTRUE(evidence$shapes$p_link < 0.05) ||
      isTRUE(evidence$spread$p_fitted < 0.05 && power$loss > evidence$spread$gain)
  }
  if (is.null(power) || power$p_value >= note_factor * evidence$level || !has_symptom()) {
    return(NULL)
  }
  size <- -expm1(-power$loss)
  names <- c(variable_names(evidence$model, 1), term_labels(evidence$model)[power$logged])
  test <- function(sample) search_power(evidence$model, sample)$p_value
  # Several outliers are the likelier cause only if they explain more.
  is_consequence <- vanishes_without_outliers(evidence, test) &&
    (length(evidence$outliers$rows) <= 2 || evidence$outliers$gain > power$loss / 2)
  c(is_scale = TRUE, finding(
    paste0(
      enumerate(without_backticks(names), 3), if (length(names) == 1) " is" else " are",
      " on the wrong scale, which costs ", rough_percent(size), " of the fit."
    ),
    no_shape_text, term = names[1], size = size, p_value = power$p_value, gain = power$loss / 2,
    matters = size >= 2.5 * evidence$limits$fit_lost, remedy = power_remedy(evidence),
    code = power_code(evidence), is_from_outliers = is_consequence
  ))
}

raised_response <- function(evidence) {
  call <- variable_call(evidence$model, 1)
  call <- raised(if (evidence$power$shift == 0) call else call("+", call, 1), evidence$power$power)
  if (called_name(call) == "I") call[[2]] else call
}

power_remedy <- function(evidence) {
  if (!is.null(evidence$power$logged)) {
    return("Take logarithms on both sides.")
  }
  paste0("Model ", without_backticks(call_text(raised_response(evidence))), " instead.")
}

power_code <- function(evidence) {
  look <- advise(evidence$call_site, "box_cox")
  look$shift <- if (evidence$power$shift != 0) evidence$power$shift
  logged <- lapply(term_labels(evidence$model)[evidence$power$logged], str2lang)
  left <- evidence$model$whole_response(raised_response(evidence))
  right <- changed_terms(lapply(logged, raised, 0), logged)[[3]]
  advise_refit(evidence$call_site, look, call("~", left, right))
}
