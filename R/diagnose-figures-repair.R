# The view of what a finding's repair does, from the very refit that its trial made.

# A repair that is a decision, or was not tried, has none unless it brings its own `view`. `fault`
# is the view of the finding.
repair_view <- function(evidence, found, fault) {
  repair <- found$repair
  if (!is.null(repair$declares)) {
    return(errors_view(evidence, found))
  }
  if (found$check %in% case_checks) {
    return(deletion_view(evidence, found))
  }
  if (found$kind %in% group_kinds) {
    return(group_deletion_view(evidence, found))
  }
  trial <- repair[["trial"]]
  if (is.null(trial)) {
    return(repair[["view"]])
  }
  # These leave the residuals as they look, or level them by construction.
  is_of_estimates <- identical(repair$refit$name, "robust_fit") ||
    found$check %in% c("clustering", "random effects")
  view <- if (is_of_estimates) {
    refit_estimates_view(evidence, trial)
  } else {
    view_after(fault, trial$after, trial$rows) %||% if (!is.null(trial$after$model$equations)) {
      equation_outcome_view(trial$after$model, found$term)
    }
  }
  sample <- if (trial$is_sample) trial$before$n
  if (!is.null(view)) c(view, title = "After the remedy", sample = sample)
}

# The view of a `fault` again, in the evidence `after` a refit to some of its `rows`.
view_after <- function(fault, after, rows) {
  model <- after$model
  if (fault$type == "residuals") {
    axis <- if (!fault$is_fitted) list(x = fault$x[rows], label = fault$label, time = fault$time)
    # Where the residuals keep their units, one axis shows how they shrink.
    is_same <- !any(fault$is_fitted, fault$is_binned, "spread" %in% fault$shows)
    is_omitted <- rows %in% fault[["omitted"]]
    limits <- if (is_same) finite_range(fault$y[rows[!is_omitted]])
    view <- residual_view(
      model, axis, fault$shows, fault$groups[rows], fault[["part"]], limits = limits
    )
    return(without_rows(view, which(is_omitted)))
  }
  if (fault$type == "histogram" && is.null(model$equations)) {
    all <- seq_len(model$n)
    return(if (model$is_binary) residual_view(model) else response_view(model, all, fault$edges))
  }
  check_view_after(fault, after)
}

# The same for a `fault` that is shown by its check's own panel.
check_view_after <- function(fault, after) {
  if (fault$type == "proportional odds") {
    return(odds_view_after(fault$panel, after))
  }
  if (fault$type == "separation" && !is.null(fault$panel[["table"]])) {
    return(check_view("separation", response_table_after(fault$panel, after$model)))
  }
  if (fault$type %in% c("variance", "dispersion", "normality", "autocorrelation")) {
    check_view(fault$type, run_checks(after, fault$type)[[1]]$panel)
  }
}

# The coefficients of `model` that matter, most changed first, with their intervals and `other`
# ones: an `estimate` and its `reach` for each. `names` say what the two sets are.
estimates_view <- function(evidence, model, other, names, ...) {
  errors <- standard_errors(model)
  reach <- interval_reach(model)
  changes <- abs(other$estimate - model$coefficients) / errors + 2 * abs(log(other$reach / reach))
  wanted <- names(evidence$model$coefficients)[unlist(evidence$focus)]
  terms <- names(model$coefficients)
  shown <- intersect(order(-signif(changes, 8), na.last = NA), match(wanted, terms))
  shown <- utils::head(shown, 8)
  in_errors <- function(...) unname(cbind(...) / errors)[shown, , drop = FALSE]
  if (length(shown) > 0) {
    new_view(
      "estimates", terms = terms[shown], names = names,
      centres = in_errors(model$coefficients, other$estimate),
      reach = in_errors(reach, other$reach), ...
    )
  }
}

# Half the width of each coefficient's 95% interval.
interval_reach <- function(model, errors = standard_errors(model), df = model$df_residual) {
  stats::qt(0.975, model$df_coefficients %||% model$df_intervals %||% test_df(model, df)) * errors
}

refit_estimates_view <- function(evidence, trial) {
  after <- trial$after$described
  places <- match(names(trial$before$coefficients), names(after$coefficients))
  other <- list(estimate = after$coefficients[places], reach = interval_reach(after)[places])
  estimates_view(evidence, trial$before, other, c("as fitted", "remedy"))
}

# The intervals that the advised call gives. A slight flaw in large data is not worth that pass.
errors_view <- function(evidence, found) {
  model <- evidence$described
  if (offers(model, "memory") && (found$matters || model$total <= sample_size(model))) {
    table <- run_action(evidence, evidence$fit, found$repair$look)
    rows <- match(names(model$coefficients), table$term)
    other <- list(estimate = model$coefficients, reach = (table$conf.high - table$estimate)[rows])
    names <- c(if (is.null(evidence$vcov)) "as fitted" else "usual", found$repair$declares$vcov)
    estimates_view(evidence, model, other, names, title = "After the remedy")
  }
}

# The fit with and without the cases of a finding.
deletion_view <- function(evidence, found) {
  model <- evidence$model
  title <- paste("With and without", if (length(found$rows) == 1) "it" else "them")
  if (found$kind == "movement" && can_run(model, "added_variable")) {
    position <- found$facts$position
    added <- added_points(model, list(position))
    return(new_view(
      "slope", x = added$x, y = added$y, term = names(model$coefficients)[position],
      response = added_response_name(model),
      slopes = model$coefficients[[position]] + c(0, found$facts$change), title = title,
      marked = found$rows, labels = used_labels(model, utils::head(found$rows, 3))
    ))
  }
  if (found$kind == "outliers" && !found$facts$is_sampled) {
    refit <- evidence$outliers$refit
    changes <- drop(as_coefficients(model, refit$coordinates))
    changes[refit$is_inestimable | refit$is_unbounded] <- NA
    model <- evidence$described
    other <- list(
      estimate = model$coefficients + changes,
      reach = interval_reach(model, scaled_errors(model, found$rows, refit), refit$df_residual)
    )
    estimates_view(evidence, model, other, c("with", "without"), title = title)
  }
}
