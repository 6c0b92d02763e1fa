# The gates: facts about the response and the model that make other checks meaningless.

reported <- function(...) {
  list(findings = list(finding(...)))
}

# Equal counts can still differ in their exposure.
has_constant_response <- function(model) {
  is_constant(response_values(model)) && !model$has_offset && model$n > 1 &&
    (!offers(model, "terms") || has_constant(model))
}

diagnose_response <- function(evidence) {
  model <- evidence$model
  if (has_constant_response(model)) {
    reported("constant", variable_names(model, 1), matters = TRUE, persists = TRUE)
  }
}

diagnose_intercept <- function(evidence) {
  model <- evidence$model
  if (!offers(model, "terms") || has_constant(model) || model$is_perfect) {
    return(NULL)
  }
  sample <- evidence$sample
  fits <- shape_fits(sample, extend_model(sample, list(), list(integer())), list(1L), 0)
  size <- fits$explained / fits$total
  reported(
    "intercept", "(Intercept)", size, exp(design_log_p(sample, fits$log_p, function() {
      matrix(1, sample$n)
    })),
    matters = size >= evidence$limits$fit_lost
  )
}

diagnose_events <- function(evidence) {
  model <- evidence$model
  is_counted <- model$can_separate && model$has_fixed_dispersion && model$n == model$total
  is_binomial <- is_counted && family_kind(model$family) == "binomial"
  # Effects bias the slopes of a chance, but not those of a count.
  effects <- model$absorbed$rank %||% 0
  slopes <- model$df_model - model$has_intercept - effects * !is_binomial
  if (!is_counted || slopes < 1) {
    return(NULL)
  }
  y <- model$response()
  weights <- if (model$is_binary && !are_whole(order_probe(model$prior, 100))) 1 else model$prior
  events <- sum(weights * y)
  events <- round(min(events, if (is_binomial) sum(weights) * model$n / length(weights) - events))
  reported(
    "events", size = events / slopes, matters = events < thresholds$events_problem * slopes,
    is_notable = events < thresholds$events_note * slopes,
    facts = list(
      events = events, slopes = round(slopes), is_binomial = is_binomial,
      has_effects = is_binomial && effects > 0
    )
  )
}

diagnose_missing <- function(evidence) {
  model <- evidence$model
  lost <- length(model$na_action)
  rows <- lost + length(model$cases)
  if (lost < thresholds$missing_note * rows) {
    return(NULL)
  }
  names <- union(all.vars(model$terms), random_variables(model))
  data <- attempt(matched_data(model, evidence$data, names, evidence$call_site$home)$data)
  gaps <- if (identical(nrow(data), rows)) {
    lapply(data[intersect(names, names(data))], function(values) {
      !stats::complete.cases(take_rows(values, c(model$na_action)))
    })
  }
  counts <- sort(vapply(gaps, sum, 0), decreasing = TRUE)
  if (any(c("l", "f", "d", "lag", "lead", "diff") %in% setdiff(all.names(model$terms), names))) {
    # A panel's lags lose its first rows by design.
    lost <- sum(Reduce(`|`, gaps, FALSE))
  }
  # Rows without a response tell nothing of the regression, whatever else they have.
  of_response <- gaps[intersect(all.vars(variable_call(model, 1)), names(gaps))]
  answered <- if (length(gaps) > 0) lost - sum(Reduce(`|`, of_response, FALSE))
  reported(
    "missing", names(counts)[1] %||% NA, lost / rows,
    is_notable = lost >= thresholds$missing_note * rows,
    matters = isTRUE(answered >= thresholds$missing_problem * (answered + length(model$cases))),
    facts = list(lost = lost, rows = rows, counts = counts[counts > 0])
  )
}

# The names in the random terms, some of which may be no variable's.
random_variables <- function(model) {
  slopes <- unlist(lapply(model$random$terms, function(term) colnames(term$columns)))
  groups <- lapply(random_groupings(model), `[[`, "code")
  unlist(lapply(c(groups, lapply(slopes, str2lang_or_name)), all.vars))
}

# A response that normal errors cannot describe.
diagnose_family <- function(evidence) {
  model <- evidence$model
  is_normal <- identical(model$family$family %||% "gaussian", "gaussian")
  if (!is_normal || !offers(model, "terms") || model$is_perfect) {
    return(NULL)
  }
  y <- model$response()[compute(model, "fair_rows", thresholds$sample)]
  facts <- response_kind(y, finite_range(response_values(model)))
  if (is.null(facts)) {
    return(skewed_response(evidence))
  }
  # With robust errors, a linear model of a chance is a known choice; so is one of a count that
  # has instruments.
  is_known <- facts$kind == "binary" || (facts$kind == "count" && !offers(model, "exogeneity"))
  is_meant <- is_known && has_robust_errors(evidence) && offers(model, "likelihood")
  reported(
    "family", variable_names(model, 1), facts$share, matters = !is_meant, is_notable = TRUE,
    facts = facts, persists = TRUE
  )
}

# The `kind`, "binary", "piled" or "count", and the `share` of the cases at the `value` that marks
# it. NULL for any other response.
response_kind <- function(y, limits) {
  groups <- value_levels(y)
  shares <- tabulate(groups$codes) / length(y)
  at <- function(value) sum(shares[groups$values == value])
  if (all(groups$values %in% limits) && length(y) >= 10) {
    return(list(kind = "binary", value = limits[2], share = at(limits[2]), limits = limits))
  }
  inner <- max(shares[!groups$values %in% limits], 0)
  end <- which.max(c(at(limits[1]), at(limits[2])))
  share <- at(limits[end])
  is_piled <- length(shares) > thresholds$many_values &&
    share >= max(thresholds$pile, thresholds$pile_ratio * inner)
  if (is_piled) {
    return(list(kind = "piled", value = limits[end], share = share, is_lowest = end == 1))
  }
  is_count <- limits[1] == 0 && are_whole(y) && at(0) >= max(thresholds$count_zeros, 3 / length(y))
  if (is_count && shape_of(y)$skewness > thresholds$skewed) {
    list(kind = "count", value = 0, share = at(0))
  }
}

# A positive response whose errors are skewed and grow with its mean, though no power mends that.
skewed_response <- function(evidence) {
  model <- evidence$errors$model
  sample <- evidence$errors$sample
  is_plain <- all(deletes_rows(model), is.null(model$prior_roots()), offers(model, "exogeneity"))
  y <- model$response()[sample$rows]
  means <- y - sample$pearson
  is_possible <- is_plain && finite_range(response_values(model))[1] > 0 &&
    shape_of(sample$pearson / pmax(means, min(y)))$skewness > thresholds$skewed
  if (!is_possible || isTRUE(evidence$scale$matters) || evidence$spread$p_fitted > evidence$level) {
    return(NULL)
  }
  means <- pmax(means, stats::quantile(y, 0.05, names = FALSE))
  gamma <- stats::optimize(interval = c(-5, 12), maximum = TRUE, function(log_shape) {
    mean(stats::dgamma(y, exp(log_shape), exp(log_shape) / means, log = TRUE))
  })$objective
  gain <- gamma - linear_log_likelihood(list(n = sample$n), sum(sample$pearson^2)) / sample$n
  size <- -expm1(-2 * gain)
  is_large <- size >= thresholds$scale_factor * evidence$limits$fit_lost
  if (all(is_large, rivals_spread(evidence, gain))) {
    reported(
      "skewed", variable_names(model, 1), size, evidence$spread$p_fitted, matters = TRUE,
      gain = gain
    )
  }
}
