# The checks for counts, 0/1 responses, and other families that fix their dispersion.

# As `dispersion_evidence()`, with the `distribution`; NULL if there is no dispersion to test.
search_dispersion <- function(evidence) {
  model <- evidence$model
  distribution <- if (offers(model, "dispersion")) evidence$sample$distribution()
  if (is.null(distribution) || has_single_trials(model, distribution)) {
    return(NULL)
  }
  found <- dispersion_evidence(evidence$sample, pearson_dispersion(model))
  c(found, list(distribution = distribution))
}

diagnose_dispersion <- function(evidence) {
  model <- evidence$model
  if (!offers(model, "dispersion")) {
    return(skipped("The fit estimates its own variance."))
  }
  score <- evidence$dispersion
  if (is.null(score)) {
    return(skipped("A 0/1 response cannot be overdispersed."))
  }
  check_error_left(model, "A test of dispersion")
  if (!model$has_fixed_dispersion && !score$is_robust) {
    text <- paste0("The family allows for the dispersion of ", format_number(score$ratio), ".")
    return(list(findings = list(finding(text, size = 1)), panel = score$bins))
  }
  if (is.na(score$statistic)) {
    return(skipped("The counts leave no variation to test."))
  }
  if (!model$has_fixed_dispersion) {
    # A quasi family has taken its dispersion from the chi-square that misleads.
    score$tails <- skewed_tails((score$ratio - model$dispersion) / score$error, 0)
    score$ratio <- score$ratio / model$dispersion
  }
  list(panel = score$bins, findings = list(dispersion_finding(evidence, score)))
}

dispersion_finding <- function(evidence, score) {
  model <- evidence$model
  ratio <- score$ratio
  allowed <- assumed_dispersion(model)
  subject <- if (score$distribution$is_count) "The counts" else "The errors"
  size <- either_way(sqrt(ratio))
  text <- paste0(
    subject, " have ", format_number(ratio), " times the variance that the family allows, so ",
    "standard errors should be ", format_number(sqrt(ratio)), " times as large."
  )
  advice <- dispersion_advice(evidence, score$distribution, score$is_robust || allowed != 1)
  misfit <- if (!score$is_robust) abs(model$deviance / model$df_residual / allowed - 1)
  finding(
    text, paste(subject, "vary about as much as the family allows."),
    size = size, p_value = 2 * score$tails[1 + (ratio < 1)],
    matters = size >= evidence$limits$se_ratio,
    # Any misfit inflates the dispersion, so one that explains a third of it goes first.
    gain = max(misfit, abs(ratio - 1) / 2) / 6, remedy = advice$remedy, code = advice$code,
    is_from_outliers = ratio > 1 && vanishes_without_outliers(evidence, function(sample) {
      2 * dispersion_evidence(sample)$tails[1]
    })
  )
}

dispersion_advice <- function(evidence, distribution, needs_robust) {
  robust <- advise(evidence$call_site, "robust_se")
  link <- distribution$link_name
  links <- c("log", "logit", "probit", "cloglog", "cauchit", "identity", "sqrt")
  has_quasi <- distribution$kind %in% c("poisson", "binomial") && isTRUE(link %in% links)
  if (needs_robust || !has_quasi) {
    return(list(remedy = "Use robust standard errors.", code = robust))
  }
  family <- paste0("quasi", distribution$kind)
  is_usual <- link == c(poisson = "log", binomial = "logit")[[distribution$kind]]
  list(
    remedy = paste0("Estimate the dispersion, with the ", family, " family."),
    code = advise_refit(
      evidence$call_site, robust, family = if (is_usual) as.name(family) else call(family, link)
    )
  )
}

diagnose_separation <- function(evidence) {
  model <- evidence$model
  if (!model$can_separate) {
    return(skipped("Only counts and 0/1 responses can be separated."))
  }
  if (!offers(model, "likelihood")) {
    return(skipped("Separation is sought in the fit by maximum likelihood."))
  }
  found <- compute(model, "separation")
  panel <- list(
    eta = on_used_rows(model, model$predictor), y = model$response(), separated = found$rows,
    response = variable_names(model, 1),
    eta_name = if (!is.null(model$exposure)) "Linear predictor less offset"
  )
  count <- found$count %||% length(found$rows)
  if (count == 0) {
    return(list(panel = panel, findings = list(finding("Every estimate is finite.", size = 0))))
  }
  is_lost <- !found$signs %in% 0 & is_predictor(model)
  is_certain <- is_lost & !is.na(found$signs)
  terms <- unique(coefficient_owners(model)[which(if (any(is_certain)) is_certain else is_lost)])
  text <- paste0(
    if (count == model$total) "Every case" else count_of(count, "case"),
    if (count %in% c(1, model$total)) " is" else " are",
    " predicted perfectly, so there is no finite estimate for ",
    enumerate(without_backticks(terms), 3), ", and no test of it."
  )
  list(panel = panel, findings = list(finding(
    text, term = terms[1], size = count / model$total, matters = TRUE, gain = Inf,
    remedy = "Merge the levels or drop the term that predicts perfectly, or use a penalized fit.",
    code = if (can_run(evidence$call_site, "separation")) {
      advise(evidence$call_site, "separation")
    } else {
      call("summary", evidence$call_site$fit)
    },
    cases = used_labels(model, found$rows)
  )))
}

# As `find_separation()`.
model_separation <- function(model) {
  sides <- limit_sides(replace(model$errors_on(1, 0)$distribution(), "y", list(model$response())))
  free_temporaries(model)
  find_separation(model, sides)
}
