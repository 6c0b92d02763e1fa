# Separation and sparse categories in a model with several equations. For the sentences and
# repairs, see diagnose-advice-categories.R and diagnose-advice-sparse.R.

category_kinds <- function(kind) {
  list(
    `ruled out` = kind(say_ruled_out, ruled_out_repairs),
    `sparse category` = kind(say_sparse_category, sparse_category_repairs)
  )
}

category_abilities <- function(equations) {
  is_separated <- are_all_categories_separated(equations)
  list(
    serves = c("separation", "calibration_curve"),
    operations = list(separation = equation_separation),
    is_separated = is_separated,
    checks = c(
      list(separation = diagnose_equation_separation),
      if (!is.null(equations$outcome$levels)) list(events = diagnose_sparse_categories),
      if (is_separated) checks_void_if_separated()
    )
  )
}

checks_void_if_separated <- function() {
  methods <- c(
    outliers = "The search for outliers", influence = "A measure of influence",
    nonlinearity = "The search for curves"
  )
  lapply(methods, function(method) function(evidence) check_error_left(evidence$model, method))
}

# Any estimates that give each case's own category over half the chance can be stretched to give it
# all. An offset or a scale could not be stretched with them.
are_all_categories_separated <- function(equations) {
  has_offset <- any(lengths(lapply(equations$described, `[[`, "offset")) > 0)
  if (can_drift(equations) || has_offset) {
    return(FALSE)
  }
  best <- if (any(equations$is_unbounded)) equations$maximum()$equations else equations
  all(equations$outcome$fitted(best$eta, equations$y) > 0.5)
}

# Whether the predictors rule out some response. A share of extra zeros can run off without that.
is_ruled_out <- function(model) {
  equations <- model$equations
  model$is_separated || any(equations$is_unbounded) &&
    (!is.null(equations$outcome$levels) || length(attempt(compute(model, "separation"))$rows) > 0)
}

diagnose_equation_separation <- function(evidence) {
  model <- evidence$model
  found <- compute(model, "separation")
  tables <- if (length(found$touched) > 0) response_tables(model, found$touched)
  list(
    findings = list(ruled_out_finding(evidence, found, tables)),
    panel = function() equation_separation_panel(model, found, tables)
  )
}

ruled_out_finding <- function(evidence, found, tables) {
  model <- evidence$model
  is_explained <- in_separating_cell(tables)
  count <- length(union(found$touched, which(is_explained)))
  is_drifting <- found$is_drifting & is_predictor(model)
  if (count == 0 && all(found$signs %in% 0)) {
    return(finding("separation", size = 0))
  }
  # Whether a count needs its zero part, or its theta, is another check's question.
  if (count == 0 && !any(is_drifting)) {
    return(finding("fine", size = 0, facts = list(reason = "No case is predicted perfectly.")))
  }
  verdict <- separation_finding(evidence, found, count)
  causes <- separating_tables(tables)
  verdict$facts <- c(verdict$facts, list(
    perfect = length(found$rows), drifting = names(model$coefficients)[is_drifting],
    cells = if (length(causes) > 0) empty_cells(model, tables), tables = causes,
    is_of_cells = length(causes) > 0 && all(is_explained[found$touched]),
    collinear = terms_of_lone_case(model, found)
  ))
  # A right model of extra zeros often finds none at some level.
  matters <- verdict$matters && (count > 0 || !is.null(model$equations$outcome$levels))
  rows <- if (length(found$rows) > 0) found$rows else found$touched
  term <- c(field_of(causes, "label"), verdict$term)[1]
  replace(verdict, c("kind", "term", "matters", "rows"), list("ruled out", term, matters, rows))
}

# If one case is all that was `found` separated: the terms that are aliased without it.
terms_of_lone_case <- function(model, found) {
  equations <- model$equations
  is_lone <- length(found$rows) == 1 && length(found$touched) == 1
  if (is_lone && !is.null(equations$outcome$levels) && !any(tabulate(equations$y) == 1)) {
    lost <- lost_coefficients(equations_on(equations, seq_len(model$n)[-found$rows]))$dropped
    setdiff(model$assign[lost], 0)
  }
}

# Unordered categories each have their own slopes, which the rarest must support. Ordered ones share
# theirs, which all the cases outside the commonest inform. With two, both are the rule
# for a logistic fit.
category_events <- function(counts, is_ordered) {
  if (is_ordered) sum(counts) - max(counts) else min(counts)
}

diagnose_sparse_categories <- function(evidence) {
  model <- evidence$model
  equations <- model$equations
  counts <- tabulate(equations$y, length(equations$outcome$levels))
  is_ordered <- !is.null(equations$outcome$latent)
  slopes <- (model$rank - length(model$intercepts)) / if (is_ordered) 1 else length(counts) - 1
  events <- category_events(counts, is_ordered)
  matters <- events < thresholds$events_problem * slopes
  is_sparse <- counts <= thresholds$sparse_category
  # Of two notes, the one that merging mends is told.
  is_short <- matters || (events < thresholds$events_note * slopes && !any(is_sparse))
  reported(
    "sparse category", size = if (slopes > 0) events / slopes else NA,
    matters = matters, is_notable = is_short || any(is_sparse),
    facts = list(
      counts = stats::setNames(counts, as_utf8(equations$outcome$levels)), events = events,
      slopes = slopes, is_ordered = is_ordered, is_short = is_short, is_sparse = is_sparse
    )
  )
}
