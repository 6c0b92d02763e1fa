# The coefficients by which influence, standard errors and collinearity are judged.
#
# The *focus* is a list of groups of the coefficients' positions. A group has one coefficient, or
# all those of a many-level factor or a spline, and is then judged by its upper quartile.

read_focus <- function(model, terms) {
  owners <- own_owners(model)
  is_judged <- is_slope(model)
  is_single <- logical(model$rank)
  if (!is.null(terms)) {
    named <- unlist(lapply(terms, named_terms, model = model))
    positions <- select_coefficients(
      named %||% terms, coefficient_names(model), coefficient_owners(model), model$rank
    )
    is_judged <- seq_len(model$rank) %in% positions
    # A dummy that is named, and not its whole factor, counts by itself.
    is_single <- owners %in% owners[!is_judged]
  }
  sets <- paste(owners, set_numbers(model))
  first <- match(sets, sets)
  is_dummy <- !seq_len(model$rank) %in% measured_columns(model)
  is_pooled <- (tabulate(first)[first] >= thresholds$many_levels & is_dummy) | is_of_spline(model)
  is_pooled <- is_pooled & !is_single
  unname(split(which(is_judged), ifelse(is_pooled, first, seq_along(first))[is_judged]))
}

# Whether each coefficient is one of a spline's, which mean little one by one.
is_of_spline <- function(model) {
  has_spline <- function(term) {
    calls <- lapply(term_variables(model, term), variable_call, model = model)
    any(vapply(calls, called_name, "") %in% c("ns", "bs"))
  }
  own_owners(model) %in% term_labels(model)[Filter(has_spline, seq_along(term_labels(model)))]
}

# The columns in which a case can stand apart.
plain_columns <- function(model) {
  setdiff(measured_columns(model), which(is_of_spline(model)))
}

# A `name` that is no term stands for those made from its predictor, so that it outlives a refit
# which turns `x` into `log(x)`.
named_terms <- function(name, model) {
  known <- c(coefficient_owners(model), coefficient_names(model))
  is_term <- !is.character(name) || length(term_labels(model)) == 0 ||
    tryCatch(length(match_terms(name, known)) > 0, regdiag_error = function(error) FALSE)
  if (is_term) {
    return(name)
  }
  predictors <- c(name, predictors_in(tryCatch(str2lang(name), error = function(error) NULL)))
  incidence <- predictor_incidence(model)
  is_made <- colSums(incidence[rownames(incidence) %in% predictors, , drop = FALSE]) > 0
  if (any(is_made)) term_labels(model)[is_made] else name
}

# The position of the coefficient in the `focus` whose size is greatest; none if all are NA.
worst_position <- function(focus, sizes) {
  sizes <- signif(abs(sizes), 8)
  positions <- unlist(lapply(focus, function(group) {
    known <- group[order(sizes[group], na.last = NA)]
    known[ceiling((1 - thresholds$dummy_share) * length(known))]
  }))
  as.integer(positions[which.max(sizes[positions])])
}

# The terms that have a coefficient in the focus.
focus_terms <- function(evidence) {
  unique(own_owners(evidence$model)[unlist(evidence$focus)])
}
