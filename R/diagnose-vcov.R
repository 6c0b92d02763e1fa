# The robust standard errors that an analysis already uses, and the faults that they repair.

# NULL, or the `type` of a named covariance, or the standard `errors` of a matrix, and whether that
# `is_made` by a function of the `fit`.
read_vcov <- function(model, vcov, fit) {
  if (is.null(vcov)) {
    return(NULL)
  }
  if (is.function(vcov)) {
    made <- tryCatch(as.matrix(vcov(fit)), error = function(error) {
      abort("`vcov` fails on this fit: ", conditionMessage(error), ". Give a type or a matrix.")
    })
    return(c(read_vcov(model, made), is_made = TRUE))
  }
  if (is.matrix(vcov) && is.numeric(vcov)) {
    return(list(errors = matrix_errors(model, vcov)))
  }
  if (!is.character(vcov)) {
    abort_argument("vcov", "a type such as \"HC3\", a covariance matrix or a function", vcov)
  }
  list(type = check_vcov_type(model, vcov))
}

check_vcov_type <- function(model, vcov) {
  type <- check_choice(vcov, sandwich_types, "vcov")
  check_survey_type(model, type)
  if (offers(model, "random") && !startsWith(type, "CR")) {
    abort(
      "`vcov = \"", type, "\"` does not allow for a mixed model's groups. Give a clustered type, ",
      "such as \"CR2\", or a matrix."
    )
  }
  if (startsWith(type, "CR") && is.null(own_clusters(model))) {
    abort("`vcov = \"", type, "\"` needs clusters. Give them as `cluster`, such as `~ school`.")
  }
  type
}

matrix_errors <- function(model, vcov) {
  names <- names(model$coefficients)
  places <- if (!is.null(rownames(vcov))) {
    match(names, rownames(vcov))
  } else if (nrow(vcov) == model$rank) {
    rank(model$pivot[seq_len(model$rank)] %||% seq_len(model$rank))
  }
  if (nrow(vcov) != ncol(vcov) || is.null(places) || anyNA(places)) {
    abort(
      "`vcov` is ", nrow(vcov), " by ", ncol(vcov), ", and lacks a row and a column for ",
      enumerate(if (anyNA(places)) names[is.na(places)] else names, 3),
      ". Give the covariance of this fit's coefficients, as robust_vcov() does."
    )
  }
  variances <- diag(vcov)[places]
  if (any(variances < 0, na.rm = TRUE)) {
    abort(
      "`vcov` has a negative variance for ", enumerate(names[which(variances < 0)], 3),
      ". Give a covariance matrix, as robust_vcov() does."
    )
  }
  sqrt(unname(variances))
}

has_robust_errors <- function(evidence) {
  !is.null(evidence$vcov %||% evidence$model$dealt_with$variance)
}

faults_of_errors <- c(
  variance = "The spread of the errors changes", dispersion = "The variance is not the family's",
  clustering = "Errors are related within clusters",
  autocorrelation = "Neighbouring errors are related"
)

# The sentence for a finding that the errors in use repair; otherwise NULL.
vcov_allowance <- function(evidence, found) {
  vcov <- evidence$vcov
  if (is.null(vcov) || !found$check %in% names(faults_of_errors)) {
    return(NULL)
  }
  is_repaired <- if (is.null(vcov$type)) {
    covers(evidence, vcov$errors, needed_errors(evidence, found))
  } else {
    type_repairs(vcov$type, found)
  }
  if (is_repaired) {
    paste0(
      faults_of_errors[[found$check]], ", but the ", vcov$type %||% "given",
      " standard errors allow for that."
    )
  }
}

type_repairs <- function(type, found) {
  is_clustered <- startsWith(type, "CR") || type == "linearized"
  switch(found$kind,
    variance = , dispersion = , `count dispersion` = TRUE,
    clustering = is_clustered && (type != "linearized" || found$facts$is_declared),
    autocorrelation = type %in% c("NW", "DK") || (is_clustered && found$facts$is_within),
    FALSE
  )
}

# Nothing says what a matrix allows for, so it is held against the errors that would be advised.
needed_errors <- function(evidence, found) {
  model <- evidence$model
  if (offers(model, "random")) {
    return(needed_mixed_errors(evidence, found))
  }
  sandwich <- compute(model, "on_scores", function(model) {
    is_within <- isTRUE(found$facts$is_within) && !is.null(model$unit)
    switch(if (is_within) "clustering" else found$check,
      clustering = tested_sandwich(model, found$facts$unit %||% model$unit, NULL),
      autocorrelation = if (offers(model, "memory")) {
        serial_sandwich(model, "NW", found$facts$lag, evidence$series)
      },
      case_sandwich(model, "HC1")
    )
  })
  sqrt(pmax(diag(matrix(sandwich$covariance %||% Inf, model$rank, model$rank)), 0))
}

# Where no sandwich can be had, any error may need to grow as much as the worst.
needed_mixed_errors <- function(evidence, found) {
  model <- evidence$described
  if (is.null(holding_unit(model))) {
    return(standard_errors(model) * found$size)
  }
  sandwich <- typed_sandwich(model, "CR2", list())
  sqrt(pmax(diag(matrix(sandwich$covariance, model$rank)), 0))
}

# Whether the `given` errors are not the model's own, and none falls short of the `needed` ones.
covers <- function(evidence, given, needed) {
  shortfalls <- pmax(needed / given, 1)
  worst <- worst_position(evidence$focus, shortfalls)
  is_usual <- all(abs(given / standard_errors(evidence$described) - 1) < 1e-6, na.rm = TRUE)
  !is_usual && isTRUE(shortfalls[worst] < evidence$limits$se_ratio)
}
