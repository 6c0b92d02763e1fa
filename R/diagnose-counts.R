# The checks for counts, 0/1 responses, and other families that fix their dispersion.

# As `dispersion_evidence()`, with the `distribution`; NULL if there is no dispersion to test.
search_dispersion <- function(evidence) {
  model <- evidence$model
  errors <- evidence$errors
  distribution <- if (offers(model, "dispersion")) errors$sample$distribution()
  if (is.null(distribution) || has_single_trials(model, distribution)) {
    return(NULL)
  }
  found <- if (offers(model, "random") && !distribution$is_person_time) {
    draws <- affordable_samples(model, 1e5, 3, 40)
    with_draw_seed(mixed_dispersion(model, model$distribution(), FALSE, draws))$score
  } else {
    dispersion_evidence(errors$sample, pearson_dispersion(errors$model))
  }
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
  if (has_row_effects(model)) {
    return(reported("dispersion", size = 1))
  }
  if (!model$has_fixed_dispersion && !score$is_robust) {
    text <- paste0("The family allows for the dispersion of ", format_number(score$ratio), ".")
    found <- finding("fine", size = 1, facts = list(reason = text))
    return(list(findings = list(found), panel = rescaled_bins(score$bins, score$ratio)))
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
  ratio <- score$ratio
  size <- either_way(sqrt(ratio))
  distribution <- score$distribution
  finding(
    "dispersion", size = size, p_value = 2 * score$tails[1 + (ratio < 1)],
    matters = size >= evidence$limits$se_ratio, gain = (ratio - 1 - log(ratio)) / 2,
    facts = list(
      ratio = ratio, is_count = distribution$is_count, kind = distribution$kind,
      link = distribution$link_name %||% "",
      needs_robust = score$is_robust || assumed_dispersion(evidence$model) != 1 ||
        !is.null(evidence$model$absorbed)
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
  verdict <- if (count == 0) finding("separation", size = 0)
  list(panel = panel, findings = list(verdict %||% separation_finding(evidence, found, count)))
}

# For what was `found` by `find_separation()`, if it concerns a `count` of cases.
separation_finding <- function(evidence, found, count) {
  model <- evidence$model
  is_lost <- !found$signs %in% 0 & is_predictor(model)
  is_certain <- is_lost & !is.na(found$signs)
  terms <- unique(coefficient_owners(model)[which(if (any(is_certain)) is_certain else is_lost)])
  if (length(terms) == 0 && !is.null(model$absorbed)) {
    facts <- list(count = count, terms = "the effects", is_of_levels = TRUE)
    return(finding(
      "separation", size = count / model$total, is_notable = TRUE, rows = found$rows, facts = facts
    ))
  }
  # A few rare levels of a large factor, or terms that were not asked for, leave the rest finite.
  is_pooled <- own_owners(model) %in% own_owners(model)[unlist(Filter(
    function(group) length(group) > 1, evidence$focus
  ))]
  is_spared <- !seq_len(model$rank) %in% unlist(evidence$focus) |
    (is_pooled & count < thresholds$separated_share * model$total)
  is_harmless <- any(is_lost, na.rm = TRUE) && all(is_spared[which(is_lost)])
  finding(
    "separation", terms[1], count / model$total, matters = !is_harmless, is_notable = TRUE,
    rows = found$rows,
    facts = list(count = count, terms = terms, is_of_levels = all(is_pooled[which(is_lost)]))
  )
}

# As `find_separation()`.
model_separation <- function(model) {
  sides <- limit_sides(replace(model$errors_on(1, 0)$distribution(), "y", list(model$response())))
  free_temporaries(model)
  find_separation(model, sides)
}
