# The check for collinearity, and what to say and do about it.

diagnose_collinearity <- function(evidence) {
  model <- evidence$model
  if (model$is_separated) {
    return(skipped("Collinearity needs finite estimates, but the predictors separate the cases."))
  }
  least <- thresholds$inflation_note * evidence$limits$inflation
  parts <- inflation_by_part(with_real_columns(model), least)
  terms <- do.call(c, lapply(parts, function(own) {
    part <- if (!is.null(model$equations)) own$model
    Map(list, label = own$table$term, size = own$table$net.inflation, partners = own$partners,
        MoreArgs = list(part = part))
  }))
  sizes <- field_of(terms, "size", 0)
  labels <- field_of(terms, "label")
  is_finite <- !vapply(terms, function(own) is_unbounded_term(own$part, own$label), NA)
  if (!any(is_finite)) {
    return(skipped("Collinearity needs finite estimates, but no term has them."))
  }
  if (is_inflated_by_separation(model, max(sizes), least)) {
    return(skipped("Collinearity needs finite estimates, but some are not."))
  }
  # An aliased term has no coefficient to be asked for, and is always named.
  is_wanted <- is_finite & (is.null(evidence$terms) | labels %in% focus_terms(evidence)) |
    is.infinite(sizes)
  rows <- intersect(order(-signif(sizes, 8)), which(is_wanted))
  if (length(rows) == 0) {
    return(skipped("Collinearity is a matter of slopes, and `terms` names none."))
  }
  rows <- rows[seq_len(min(max(sum(sizes[rows] >= least), 1), 5))]
  findings <- lapply(terms[rows], function(own) do.call(inflation_finding, c(list(evidence), own)))
  list(findings = unname(findings), panel = joined_inflation(parts)$table)
}

# Where a category is ruled out, all its slopes lose their information, which looks like
# collinearity. An infinite `size` is that of an aliased term.
is_inflated_by_separation <- function(model, size, least) {
  equations <- model$equations
  !is.null(equations$outcome$levels) && any(equations$is_unbounded) &&
    is.finite(size) && size >= least
}

# `part` is the model of the term's part, if there are several equations.
inflation_finding <- function(evidence, label, size, partners, part) {
  model <- part %||% with_parameter_terms(evidence$model)
  term <- match(label, term_labels(model))
  own <- term_positions(model)[[term]]
  label <- paste0(part_prefix(model), label)
  if (is.infinite(size)) {
    # An empty cell costs an interaction only some of its coefficients.
    return(finding(
      "alias", label, Inf, matters = length(own) == 0, is_notable = TRUE,
      facts = list(term = term, part = part)
    ))
  }
  errors <- standard_errors(model)[own]
  # The parameters of a curve go together by its very form, which harms only one that is in doubt.
  has_terms <- offers(evidence$model, "terms")
  reach <- if (has_terms) thresholds$precise else 1
  is_precise <- model$is_perfect || all(2 * errors <= reach * abs(model$coefficients[own]))
  # Its own powers and interactions have no part in the net inflation.
  incidence <- predictor_incidence(model)
  partners <- Filter(function(other) !any(incidence[, other] & incidence[, term]), partners)
  # A random effect is meant to widen the intervals of what is constant within its groups.
  random <- names(Filter(function(smooth) smooth$is_random, model$smooths))
  size_matters <- !any(term_labels(model)[c(term, partners)] %in% random)
  limit <- evidence$limits$inflation
  finding(
    "inflation", label, size, matters = all(size_matters, size >= limit, !is_precise),
    is_notable = size_matters &&
      all(size >= thresholds$inflation_note * limit, has_terms | !is_precise),
    facts = list(partners = term_labels(model)[partners])
  )
}

say_inflation <- function(evidence, found) {
  names <- without_backticks(found$facts$partners)
  paste0(
    without_backticks(found$term), " moves so closely with ",
    if (length(names) > 0) enumerate(names) else "the other terms",
    " that its interval is ", format_number(found$size), " times as wide."
  )
}

inflation_repairs <- function(evidence, found, flagged) {
  list(repair(look = action("ridge_trace"), evidence$model$advice$collinearity %||% paste0(
    "Test them together, combine them, or see how unstable they are.",
    if (is.null(evidence$terms)) " If they are only controls, name what matters in `terms`."
  )))
}

say_alias <- function(evidence, found) {
  relations <- alias_relations(found$facts$part %||% evidence$model)
  relation <- Find(function(relation) relation$term == found$facts$term, relations)
  paste0(
    if (!found$matters) "Part of ", without_backticks(found$term), " cannot be estimated, since ",
    sub("^(.{1,70}) [-+] .{12,}$", "\\1 + ..", relation$text), "."
  )
}

alias_repairs <- function(evidence, found, flagged) {
  look <- action("collinearity")
  if (!found$matters) {
    remedy <- "Look for a level, or a combination of levels, that has no cases of its own."
    return(list(repair(remedy, look = look)))
  }
  model <- found$facts$part %||% with_parameter_terms(evidence$model)
  lost <- Filter(x = flagged, function(other) {
    other$kind == "alias" && other$matters && is_same_part(other, found)
  })
  places <- vapply(c(list(found), lost), function(own) own$facts$term, 0L)
  terms <- term_labels(model)[unique(places)]
  refit <- action("update_fit", changed_terms(removed = lapply(terms, str2lang)))
  list(repair(
    paste0(
      "Drop ", enumerate(without_backticks(terms)), part_phrase(model),
      if (offers(evidence$model, "columns")) ", or one of the others",
      "; the fitted values will not change."
    ),
    look = look, refit = refit_of_part(model, refit)
  ))
}
