# The check for collinearity.

diagnose_collinearity <- function(evidence) {
  model <- evidence$model
  if (model$is_separated) {
    return(skipped("Collinearity needs finite estimates, but the predictors separate the cases."))
  }
  found <- term_inflation(model, 0.75 * evidence$limits$inflation)
  sizes <- found$table$net.inflation
  rows <- order(-signif(sizes, 8))
  rows <- rows[seq_len(min(max(sum(sizes >= 0.75 * evidence$limits$inflation), 1), 5))]
  findings <- Map(inflation_finding, rows, found$partners[rows], list(evidence), list(found$table))
  list(findings = findings, panel = found$table)
}

inflation_finding <- function(row, partners, evidence, table) {
  model <- with_parameter_terms(evidence$model)
  label <- table$term[row]
  term <- match(label, term_labels(model))
  own <- term_positions(model)[[term]]
  size <- table$net.inflation[row]
  if (is.infinite(size)) {
    return(alias_finding(evidence, term, length(own) == 0))
  }
  errors <- standard_errors(model)[own]
  # The parameters of a curve go together by its very form, which harms only one that is in doubt.
  has_terms <- offers(evidence$model, "terms")
  reach <- if (has_terms) 0.02 else 1
  is_precise <- model$is_perfect || all(2 * errors <= reach * abs(model$coefficients[own]))
  # Its own powers and interactions have no part in the net inflation.
  incidence <- predictor_incidence(model)
  partners <- Filter(function(other) !any(incidence[, other] & incidence[, term]), partners)
  # A random effect is meant to widen the intervals of what is constant within its groups.
  random <- names(Filter(function(smooth) smooth$is_random, model$smooths))
  size_matters <- !any(term_labels(model)[c(term, partners)] %in% random)
  names <- shorten(without_backticks(term_labels(model)[partners]), 24)
  finding(
    paste0(
      without_backticks(label), " moves so closely with ",
      if (length(names) > 0) enumerate(names) else "the other terms",
      " that its interval is ", format_number(size), " times as wide."
    ),
    "The terms can be told apart.", term = label, size = size, gain = -1.5,
    matters = all(size_matters, size >= evidence$limits$inflation, !is_precise),
    is_notable = size_matters &&
      all(size >= 0.75 * evidence$limits$inflation, has_terms | !is_precise),
    remedy = model$advice$collinearity %||%
      "Test them together, combine them, or see how unstable they are.",
    code = advise(evidence$call_site, "ridge_trace")
  )
}

# An empty cell costs an interaction only some of its coefficients.
alias_finding <- function(evidence, term, is_wholly_lost) {
  model <- evidence$model
  label <- term_labels(model)[term]
  relation <- Find(function(relation) relation$term == term, alias_relations(model))
  look <- advise(evidence$call_site, "collinearity")
  finding(
    paste0(
      if (!is_wholly_lost) "Part of ", without_backticks(label), " cannot be estimated, since ",
      sub("^(.{1,70}) [-+] .{12,}$", "\\1 + ..", relation$text), "."
    ),
    term = label, size = Inf, matters = is_wholly_lost, is_notable = TRUE, gain = -1.5,
    remedy = if (is_wholly_lost) {
      "Drop it, or one of the others; the fitted values will not change."
    } else {
      "Look for a level, or a combination of levels, that has no cases of its own."
    },
    code = if (is_wholly_lost) {
      advise_refit(evidence$call_site, look, changed_terms(removed = list(str2lang(label))))
    } else {
      look
    }
  )
}
