# Whether the zero part of a count lacks predictors that its count part has.

# NULL unless some are worth a row. Score tests on a sample choose them, and a refit must agree.
zero_terms_finding <- function(evidence) {
  model <- evidence$model
  before <- evidence$fair$equations
  count <- before$parts[["count"]]
  owners <- model$assign[count$positions]
  terms <- Filter(function(term) is_absent_from_zeros(model, term), setdiff(owners, 0))
  if (length(terms) == 0) {
    return(NULL)
  }
  with_terms <- function(terms) {
    x <- count$x[, owners %in% terms, drop = FALSE]
    with_part(before, x, model$equations$described$zero$loadings)
  }
  extension <- equation_extension(with_terms(terms), model$rank)
  p_values <- length(terms) * vapply(terms, FUN.VALUE = 0, function(term) {
    columns <- which(owners[owners %in% terms] == term)
    exp(equation_test(extension, columns, evidence$fair$design)$log_p)
  })
  chosen <- intersect(terms[order(p_values)], terms[p_values < evidence$level])
  if (length(chosen) == 0) {
    return(NULL)
  }
  after <- maximize_equations(with_terms(chosen), 25)
  fall <- max(2 * (after$log_likelihood - equation_likelihood(before)), 0)
  p_refit <- length(terms) * exp(chi_square_log_p(fall, sum(owners %in% chosen)))
  changes <- category_chances(after$equations)$chances - category_chances(before)$chances
  size <- stats::weighted.mean(abs(changes), before$prior %||% rep(1, length(changes)))
  if (p_refit < evidence$level) {
    finding(
      "zero terms", term_labels(model)[chosen[1]], size, max(min(p_values), p_refit),
      size >= thresholds$zero_change, gain = fall / (2 * length(changes)), subject = "terms",
      facts = list(terms = chosen)
    )
  }
}

# Whether a `term` is of one variable, none of whose predictors is in the zero part. A curve in one
# that is there is another check's question.
is_absent_from_zeros <- function(model, term) {
  variables <- term_variables(model, term)
  present <- variable_predictors(model$equations$described$zero)[-1]
  length(variables) == 1 && !any(variable_predictors(model)[[variables]] %in% unlist(present))
}

zero_term_names <- function(evidence, found) {
  enumerate(without_backticks(term_labels(evidence$model)[found$facts$terms]), 3)
}

say_zero_terms <- function(evidence, found) {
  paste0(
    "The zeros depend on ", zero_term_names(evidence, found), ", which the zero part lacks. ",
    "Allowing for that moves a case's chance of a zero by ", format_number(found$size, 2),
    " on average."
  )
}

zero_terms_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  added <- changed_terms(lapply(term_labels(model)[found$facts$terms], str2lang))
  list(repair(
    paste0("Add ", zero_term_names(evidence, found), " to the zero part."),
    refit = refit_of_part(list(part_name = "zero"), action("update_fit", added)),
    look = drawing("residual_trend", found$term)
  ))
}

show_zero_terms <- function(evidence, found) {
  model <- evidence$model
  axis <- predictor_axes(model, term_variables(model, found$facts$terms[1]))[[1]]
  residual_view(model, axis, part = "zero")
}
