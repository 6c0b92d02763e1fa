# Telling a finding: its sentence, remedy and code, all from its one repair.

# For each kind of finding: `say(evidence, found)`, its sentence; `repairs(evidence, found,
# flagged)`, its candidate repairs, simplest first; the sentence if all is `fine`; and
# `show(evidence, found)`, its view, if its check's panel is not the best.
finding_kinds <- function() {
  kind <- function(say, repairs = NULL, fine = NULL, show = NULL) {
    list(say = say, repairs = repairs, fine = fine, show = show)
  }
  no_shape <- "No curve, interaction or other scale fits clearly better."
  no_outlier <- "No case is further out than chance allows."
  no_pull <- "No one case moves a slope far."
  own <- c(
    equation_kinds(kind), ordinal_kinds(kind), category_kinds(kind), equation_form_kinds(kind),
    two_part_kinds(kind), survey_kinds(kind), sampling_kinds(kind), imputed_kinds(kind)
  )
  c(own, list(
    skipped = kind(say_reason), fine = kind(say_reason),
    constant = kind(say_constant, response_repairs), text = kind(say_text, text_repairs),
    spelling = kind(say_spelling, spelling_repairs),
    totals = kind(say_totals, totals_repairs, show = show_values),
    code = kind(say_code, code_repairs, show = show_values),
    missing = kind(say_missing, missing_repairs, show = show_missing),
    events = kind(say_events, events_repairs),
    intercept = kind(say_intercept, intercept_repairs, show = show_fitted),
    family = kind(say_family, family_repairs, show = show_response),
    skewed = kind(say_skewed, gamma_repairs, show = show_response),
    zeros = kind(say_zeros, zeros_repairs, show = show_zeros),
    weights = kind(say_weights, weights_repairs),
    separation = kind(say_separation, separation_repairs, "Every estimate is finite."),
    outliers = kind(say_outliers, case_repairs, no_outlier),
    tail = kind(say_tail, tail_repairs, no_outlier),
    movement = kind(say_movement, case_repairs, no_pull),
    bending = kind(say_bending, case_repairs, no_pull),
    deciding = kind(say_deciding, deciding_repairs, no_pull),
    fragile = kind(say_fragile, case_repairs, no_pull, show_fragile),
    shape = kind(say_shape, shape_repairs, no_shape, show_shape),
    scale = kind(say_scale, scale_repairs, no_shape, show_scale),
    link = kind(say_link, link_repairs, no_shape, show_fitted),
    variance = kind(
      say_variance, variance_repairs,
      "There is no clear sign that the spread of the errors changes.", show_variance
    ),
    normality = kind(
      say_normality, normality_repairs, "There is no clear sign that the errors are not normal."
    ),
    autocorrelation = kind(
      say_serial, serial_repairs, "There is no clear sign that neighbouring errors are related."
    ),
    clustering = kind(say_clustering, cluster_repairs),
    dispersion = kind(say_dispersion, dispersion_repairs),
    inflation = kind(say_inflation, inflation_repairs, "The terms can be told apart."),
    `law curve` = kind(say_law_curve, law_curve_repairs, show = show_law_curve),
    `law shape` = kind(say_law_shape, law_shape_repairs),
    `law dispersion` = kind(say_law_dispersion, law_dispersion_repairs),
    `law zeros` = kind(say_law_zeros, law_zeros_repairs, show = show_law_zeros),
    alias = kind(say_alias, alias_repairs),
    weak = kind(say_weak, weak_repairs, show = show_first_stage),
    resting = kind(say_resting, resting_repairs, show = show_first_stage),
    disagreement = kind(say_disagreement, disagreement_repairs, show = show_disagreement),
    effects = kind(say_effects), within = kind(say_within, within_repairs),
    `few groups` = kind(say_few_groups, few_groups_repairs, show = show_few_groups),
    singletons = kind(say_singletons, uninformative_repairs, show = show_uninformative),
    `constant groups` = kind(say_constant_groups, uninformative_repairs, show = show_uninformative),
    disconnected = kind(say_disconnected, disconnected_repairs, show = show_disconnected),
    grouping = kind(say_grouping, grouping_repairs),
    random = kind(say_random), slope = kind(say_slope, slope_repairs, show = show_slope),
    between = kind(say_between, between_repairs, show = show_between),
    `outlying group` = kind(say_outlying_group, group_repairs, show = show_outlying_group),
    `deciding group` = kind(say_deciding_group, group_repairs, show = show_deciding_group),
    `group-level` = kind(say_group_level, few_levels_repairs),
    `few levels` = kind(say_few_levels, few_levels_repairs),
    singular = kind(say_singular, singular_repairs, show = show_components),
    convergence = kind(say_convergence, convergence_repairs)
  ))
}

say_reason <- function(evidence, found) {
  found$facts$reason
}

finding_columns <- function(evidence, findings) {
  rows <- lapply(findings, told_finding, evidence = evidence)
  text <- function(name) vapply(rows, function(row) as.character(row[[name]] %||% NA), "")
  number <- function(name) {
    vapply(findings, function(found) if (is.na(found[[name]])) NA_real_ else found[[name]], 0)
  }
  checks <- field_of(findings, "check")
  follows <- checks[field_of(findings, "cause", 0L)]
  premises <- finding_premises(findings)
  follows[!is.na(premises)] <- premises[!is.na(premises)]
  list(
    check = checks, term = text("term"), status = field_of(findings, "status"),
    size = number("size"), p.value = number("p_value"), finding = text("finding"),
    remedy = text("remedy"), code = text("code"), follows = follows,
    cases = case_sets(lapply(rows, function(row) row$cases %||% character())),
    recheck = text("recheck")
  )
}

told_finding <- function(found, evidence) {
  kind <- finding_kinds()[[found$kind]]
  if (!is_flagged(found)) {
    return(list(finding = found[["allowance"]] %||% fine_sentence(evidence, found, kind)))
  }
  repair <- found$repair
  call_site <- evidence$call_site
  shown <- if (is.null(repair$refit) || isTRUE(repair$is_seen_first)) repair$look else repair$refit
  is_unsure <- isTRUE(found$matters && found$p_value >= evidence$limits$alpha)
  remedy <- paste(c(repair$remedy, movement_sentence(evidence, repair)), collapse = " ")
  list(
    term = found$term, remedy = remedy,
    finding = paste0(kind$say(evidence, found), if (is_unsure) " The evidence is not firm."),
    code = code_text(action_code(call_site, shown)),
    recheck = code_text(recheck_code(evidence, repair)),
    cases = used_labels(evidence$model, found$rows)
  )
}

# A plain test, or the eye, may see a fault where this one does not. Then the sentence says why.
fine_sentence <- function(evidence, found, kind) {
  if (is.null(kind$fine)) {
    return(kind$say(evidence, found))
  }
  unit <- if (found$check == "autocorrelation") {
    evidence$series$unit
  } else if (!found$check %in% c("collinearity", "separation")) {
    evidence$model$unit
  }
  if (found$kind == "outliers" && length(found$rows) > 0) {
    return(paste0(
      "The evidence against ", name_some_cases(used_labels(evidence$model, found$rows), "case"),
      " is weak, given the other cases' errors."
    ))
  }
  if (is.null(unit)) kind$fine else paste0(kind$fine, " That allows for ", name_unit(unit), ".")
}

# What a `repair` does to a coefficient that keeps its meaning, if that is much; otherwise NULL.
movement_sentence <- function(evidence, repair) {
  moved <- if (!is.null(repair$refit)) largest_move(evidence$model, evidence$focus, repair$changes)
  if (!is.null(moved)) paste0("That ", moved, ".")
}

# The `changes` are those of the model's coefficients, NA for one that changes its meaning. Their
# attribute has the `errors` that they are measured in.
largest_move <- function(model, focus, changes) {
  if (is.null(changes)) {
    return(NULL)
  }
  old <- model$coefficients
  is_turned <- is_reversed(old, changes)
  sizes <- ifelse(is_turned, thresholds$large_move, 0) + abs(changes) / attr(changes, "errors")
  worst <- worst_position(focus, sizes)
  if (isTRUE(sizes[worst] >= thresholds$large_move)) {
    paste0(
      if (is_turned[worst]) "turns" else "moves", " the coefficient of ",
      without_backticks(names(old)[worst]), " ",
      from_to(old[[worst]], old[[worst]] + changes[worst]),
      if (isTRUE(attr(changes, "is_rough"))) ", on a sample"
    )
  }
}

# Whether the `changes` turn the sign of each of the `old` coefficients, by more than chance.
is_reversed <- function(old, changes) {
  sizes <- abs(cbind(old, old + changes)) / attr(changes, "errors")
  old * (old + changes) < 0 & pmin(sizes[, 1], sizes[, 2]) > 1 &
    pmax(sizes[, 1], sizes[, 2]) > thresholds$large_move
}

# With enough digits to tell the two apart.
from_to <- function(old, new) {
  digits <- Find(function(digits) signif(old, digits) != signif(new, digits), 3:7) %||% 3
  paste("from", format_number(old, digits), "to", format_number(new, digits))
}

# For each finding, the check of the note without which it would not have been made; or NA.
finding_premises <- function(findings) {
  vapply(findings, function(found) found[["rests_on"]] %||% NA_character_, "")
}
