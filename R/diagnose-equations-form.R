# The check for curves and interactions in a model with several equations.
#
# Each part is searched as any model is, by score tests on a sample. Refits on that sample then
# confirm and size what was found.

equation_form_abilities <- function(equations) {
  list(
    serves = c("curvature_test", "collinearity"), alternatives = equation_alternatives,
    checks = list(nonlinearity = diagnose_part_forms, collinearity = diagnose_collinearity)
  )
}

equation_alternatives <- local({
  for_shapes <- "Use curvature_test(), or diagnose(), which tries logs, splines and interactions."
  for_errors <- "Use robust_se(), whose errors need no model of the variance."
  list(
    box_tidwell = for_shapes, lack_of_fit = for_shapes, marginal_model = for_shapes,
    structural_dimension = for_shapes, condition_indices = "Use collinearity().",
    ridge_trace = "Use collinearity(), and test the terms that it names together.",
    best_subsets = "Fit the candidates, and compare them by compare_fits() or AIC().",
    cross_validate = "Use compare_fits(), or the deleted residuals of case_influence().",
    robust_fit = "Use case_influence(), and joint_influence() on the cases that it ranks first.",
    gls_fit = "Use robust_se(), with `cluster` if cases are related.",
    bootstrap_coefs = for_errors, permutation_test = for_errors,
    measurement_error = "Use simulation-extrapolation, as in the simex package."
  )
})

diagnose_part_forms <- function(evidence) {
  model <- evidence$model
  maximum <- remembered(function(...) maximize_equations(evidence$fair$equations))
  parts <- shaped_parts(model)
  is_finite <- vapply(parts, FUN.VALUE = NA, function(part) {
    !all(vapply(term_labels(part), is_unbounded_term, NA, model = part))
  })
  if (length(parts) > 0 && !any(is_finite)) {
    return(skipped("The search for curves needs finite estimates, but no term has them."))
  }
  searches <- lapply(unname(parts[is_finite]), search_part, evidence = evidence, maximum = maximum)
  searches <- Filter(Negate(is.null), searches)
  if (length(searches) == 0) {
    abort_no_shape()
  }
  counts <- field_of(searches, "count", 0)
  chosen <- do.call(c, lapply(searches, `[[`, "chosen"))
  findings <- part_shape_findings(evidence, chosen, sum(counts), maximum)
  curves <- Filter(function(found) is_worth_a_row(evidence, found), findings)
  if (length(curves) == 0) {
    p_values <- field_of(searches, "p_value", 0) * sum(counts) / counts
    best <- searches[[which.min(p_values)]]
    size <- fit_lost(best$model, best$explained * model$n / length(evidence$fair$rows))
    p_value <- c(field_of(findings, "p_value", 0), min(p_values, 1))[1]
    curves <- list(c(finding("part shape", size = size, p_value = p_value), status = "ok"))
  }
  list(findings = curves, panel = function() residual_view(model))
}

# The findings for the `chosen` shapes of all the parts, among `count` tests. Each is judged given
# the stronger ones, since a curve in one part of a count can show in the other.
part_shape_findings <- function(evidence, chosen, count, maximum) {
  alone <- lapply(chosen, `[[`, "refit")
  gains <- field_of(alone, "fall", 0) - thresholds$parameter_cost * field_of(alone, "df", 0)
  findings <- list()
  after <- NULL
  for (placed in chosen[order(-gains)]) {
    before <- after %||% maximum()
    after <- if (is.null(after)) placed$refit else refit_with_shape(placed, before)
    findings <- c(findings, list(part_shape_finding(evidence, placed, before, after, count)))
  }
  findings
}

part_shape_finding <- function(evidence, placed, before, after, count) {
  model <- placed$model
  shape <- placed$shape
  fall <- after$fall * model$n / placed$sample$n
  size <- fit_lost(model, fall)
  times <- size / least_fit_lost(evidence, shape)
  extremes <- if (times >= 1) part_shape_extremes(placed, before, after, times, count)
  term <- paste(term_labels(model)[shape$terms], collapse = ":")
  finding(
    "part shape", paste0(part_prefix(model), term), size,
    min(count * exp(max(after$log_p, shape$least_log_p)), 1), times >= 1 && is.null(extremes),
    gain = deviance_gain(model, fall, model$deviance), rows = c(integer(), extremes),
    subject = paste0(part_prefix(model), shape_subject(model, shape)),
    facts = list(
      shape = shape, part = model, share = fall / model$deviance, is_fragile = !is.null(extremes)
    )
  )
}

# The few cases whose fit a shape mends most, if it does not survive without them; otherwise NULL.
# Its size is so many `times` the limit, and it is the best of `count` tests.
part_shape_extremes <- function(placed, before, after, times, count) {
  sample <- placed$sample
  each <- function(own) own$outcome$log_likelihood(own$eta, own$y) * sample$prior
  falls <- 2 * (each(after$equations) - each(before$equations))
  places <- utils::head(order(-signif(falls, 8)), few_cases(sample$n))
  places <- places[falls[places] >= max(falls) / 10]
  if (!isTRUE(sum(falls[places]) > thresholds$surviving * after$fall)) {
    return(NULL)
  }
  # A category's last cases stay, since the fit has no maximum without them.
  y <- sample$equations$y
  places <- places[is.null(sample$equations$outcome$levels) | y[places] %in% y[-places]]
  kept <- setdiff(seq_len(sample$n), places)
  without <- maximize_equations(equations_on(before$equations, kept), steps = 25)
  with_shape <- with_directions(without$equations, sample, placed$directions[kept, , drop = FALSE])
  fall <- 2 * (with_shape$log_likelihood - without$log_likelihood)
  summary_of <- function(fall) {
    list(explained = fall, share = fall, p_value = count * exp(chi_square_log_p(fall, after$df)))
  }
  if (!survives(summary_of(after$fall), summary_of(fall), times, FALSE)) sample$rows[places]
}
