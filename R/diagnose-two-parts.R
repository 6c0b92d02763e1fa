# The checks that only zero-inflated and hurdle models have. For their sentences and repairs, see
# diagnose-advice-zeros.R.

two_part_kinds <- function(kind) {
  list(
    `zero count` = kind(say_law_zeros, zero_count_repairs, show = show_two_part_counts),
    `zero terms` = kind(say_zero_terms, zero_terms_repairs, show = show_zero_terms),
    `idle zeros` = kind(say_idle_zeros, idle_zeros_repairs, show = show_two_part_counts),
    `vague zeros` = kind(say_vague_zeros, vague_zeros_repairs, show = show_two_part_counts),
    `count dispersion` = kind(
      say_law_dispersion, count_dispersion_repairs, show = show_two_part_counts
    ),
    theta = kind(say_theta, theta_repairs, show = show_two_part_counts)
  )
}

two_part_abilities <- function() {
  list(
    serves = c("dispersion_test", "count_rootogram"),
    operations = list(dispersion_table = two_part_dispersion_table),
    checks = list(zeros = diagnose_zero_part, dispersion = diagnose_count_part)
  )
}

show_two_part_counts <- function(evidence, found) {
  new_view("counts", frequencies = law_frequencies(evidence$model$law))
}

# One finding at most: each of these would explain the next.
diagnose_zero_part <- function(evidence) {
  grave <- function(own) if (isTRUE(own$matters) && isTRUE(own$p_value < evidence$level)) own
  count <- zero_count_finding(evidence$model)
  terms <- zero_terms_finding(evidence)
  found <- grave(count) %||% grave(terms) %||% idle_zeros_finding(evidence) %||%
    vague_zeros_finding(evidence$model) %||% terms %||% count
  list(findings = list(found))
}

# The size is the share of the cases that the fit puts on the wrong side of 0, among those that it
# or the data put above.
zero_count_finding <- function(model) {
  zeros <- two_part_zeros(model)
  share <- abs(zeros$observed - zeros$expected) / (model$n - min(zeros$observed, zeros$expected))
  # A zero part can always meet the number closely, and then its test has little left to vary.
  p_value <- if (share >= thresholds$slight_zeros) min(2 * zeros$tails, 1, na.rm = TRUE) else 1
  finding(
    "zero count", variable_names(model, 1), share, p_value, share >= thresholds$extra_zeros,
    gain = or_zero(zeros$statistic)^2 / (2 * model$n),
    facts = list(
      observed = zeros$observed / model$n, expected = zeros$expected / model$n,
      is_unbounded = p_value < 1 && has_unbounded_zero_part(model$equations)
    )
  )
}

# If the same counts without a zero part have as low an AIC. A sample that clearly needs the part
# spares a fit to all the cases.
idle_zeros_finding <- function(evidence) {
  model <- evidence$model
  whole <- model$equations
  spent <- model$rank - equation_rank(without_zero_part(whole))
  lead <- function(equations, own) {
    plain <- maximize_equations(without_zero_part(equations))$log_likelihood
    2 * (spent - own + plain)
  }
  sample <- evidence$fair$equations
  is_needed <- length(sample$y) < model$n && lead(sample, equation_likelihood(sample)) < -20
  saved <- if (!is_needed) lead(whole, equation_likelihood(whole))
  if (isTRUE(saved > 0) && whole$distance < 1) {
    finding(
      "idle zeros", variable_names(model, 1), added_zero_share(model)$share, is_notable = TRUE,
      facts = list(saved = saved, is_unbounded = has_unbounded_zero_part(whole))
    )
  }
}

# The estimates of a zero part that is not needed are barely identified. What is found of them is
# then only a note, and goes with the part.
with_idle_zero_part <- function(findings, model) {
  is_idle <- vapply(findings, function(found) identical(found$kind, "idle zeros"), NA)
  if (!any(is_idle)) {
    return(findings)
  }
  lapply(findings, function(found) {
    concerned <- switch(
      found$kind, inflation = found$term,
      movement = names(model$coefficients)[found$facts$position],
      `ruled out` = if (found$size == 0) found$facts$drifting
    )
    if (is_flagged(found) && length(concerned) > 0 && all(startsWith(concerned, "zero_"))) {
      found[c("status", "rests_on")] <- list("note", "zeros")
    }
    found
  })
}

# The `equations` of the plain model for the counts: a zero-inflated one that adds no zeros.
without_zero_part <- function(equations) {
  form <- list(
    is_hurdle = FALSE, dist = equations$outcome$form$dist, zero_dist = "binomial", link = "logit"
  )
  own <- seq_len(2 + (form$dist == "negbin"))
  dropped <- lapply(equations$parts[c("zero", "zero log theta")], `[[`, "positions")
  plain <- without_coefficients(equations[c("y", "eta", "parts")], unlist(dropped))
  plain$parts <- lapply(plain$parts, function(part) {
    replace(part, "loadings", list(part$loadings[own, , drop = FALSE]))
  })
  plain$eta <- plain$eta[, own, drop = FALSE]
  plain$eta[, 2] <- -100
  # From an infinite theta, Newton's method would never come back.
  plain$eta[, -(1:2)] <- pmin(pmax(plain$eta[, -(1:2)], -2), 3)
  c(plain, list(outcome = two_part_outcome(form, NULL), prior = equations$prior))
}

# The mean chance of an added zero, as `share`, and its standard `error`. A hurdle adds none.
added_zero_share <- function(model) {
  equations <- model$equations
  form <- equations$outcome$form
  if (form$is_hurdle) {
    return(list(share = NA_real_, error = 0))
  }
  logs <- binary_logs(form$link, equations$eta[, 2])
  weights <- (equations$prior %||% 1) / model$n
  slopes <- 0 * equations$eta
  slopes[, 2] <- weights * exp(logs$density)
  along <- backsolve(triangle(model), summed_scores(equations, slopes), transpose = TRUE)
  list(share = sum(weights * exp(logs$yes)), error = sqrt(sum(along^2)))
}

# Where counts are low or widely spread, added zeros look like the counts' own.
vague_zeros_finding <- function(model) {
  added <- added_zero_share(model)
  if (added$error >= thresholds$extra_zeros) {
    finding("vague zeros", variable_names(model, 1), added$share, is_notable = TRUE, facts = added)
  }
}

diagnose_count_part <- function(evidence) {
  model <- evidence$model
  # As for a GLM, clusters do not excuse the variance of single counts. A test on their sums would
  # lose its power to the very counts that are too large.
  score <- with_fixed_seed(two_part_dispersion(model, !is.null(model$sampling)))
  found <- law_dispersion_finding(evidence, score, "count dispersion")
  list(panel = score$bins, findings = c(theta_findings(model), list(found)))
}

# For each theta that has run to infinity or to 0.
theta_findings <- function(model) {
  equations <- model$equations
  parts <- equations$parts[intersect(c("log theta", "zero log theta"), names(equations$parts))]
  parts <- Filter(function(part) equations$is_unbounded[part$positions], unname(parts))
  lapply(parts, function(part) {
    limit <- model$coefficients[[part$positions]] + equations$maximum()$changes[part$positions]
    finding("theta", is_notable = TRUE, subject = part$name, persists = TRUE, facts = list(
      is_large = limit > 0, is_of_zeros = part$name != "log theta", is_unbounded = TRUE
    ))
  })
}
