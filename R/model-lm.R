# The reader for `lm()`, and for any list with the same components.

read_lm <- function(fit) {
  new_model(linear_fields(fit, "lm"))
}

linear_fields <- function(fit, kind) {
  fields <- read_decomposition(fit, kind)
  c(fields, linear_errors(fields, fit))
}

# The fields that describe the rows and the formula. `kind` begins the title.
read_variables <- function(fit, kind) {
  check_fit(fit)
  weights <- fit[["weights"]]
  used <- used_rows(weights, fit[["copies"]])
  predictor <- if (is.null(fit[["linear.predictors"]])) "fitted.values" else "linear.predictors"
  checked_finite(
    if (is.null(used)) fit[[predictor]] else fit[[predictor]][used], paste0("`", predictor, "`")
  )
  cases <- names(fit[["residuals"]]) %||% as.character(seq_along(fit[["residuals"]]))
  numbers <- attr(fit[["model"]], "row.names")
  list(
    cases = cases, n = length(used %||% cases), used = used, na_action = fit[["na.action"]],
    case_numbers = if (is.integer(numbers) && identical(as.character(numbers[1]), cases[1])) {
      numbers
    },
    fitted = fit[["fitted.values"]], predictor = fit[[predictor]],
    weights = fit[["prior.weights"]] %||% weights,
    offset = fit[["offset"]], has_offset = !is.null(fit[["offset"]]),
    root_weights = if (!is.null(weights)) sqrt(on_used_rows(list(used = used), weights)),
    copies = fit[["copies"]],
    sampling = if (!is.null(fit[["sampling"]])) on_used_rows(list(used = used), fit[["sampling"]]),
    terms = fit[["terms"]], frame = fit[["model"]], xlevels = fit[["xlevels"]],
    contrasts = fit[["contrasts"]], assign = fit[["assign"]], call = fit[["call"]],
    data = if (is.data.frame(fit[["data"]])) fit[["data"]],
    has_intercept = attr(fit[["terms"]], "intercept") == 1,
    title = paste0(kind, ": ", formula_text(fit[["terms"]]))
  )
}

# Those, and the decomposition that every weighted least-squares fit has.
read_decomposition <- function(fit, kind) {
  fields <- read_variables(fit, kind)
  decomposition <- fit[["qr"]] %||% rebuild_decomposition(fields, fit)
  check_decomposition(decomposition, fit, fields$n)
  rank <- as.integer(decomposition$rank)
  pivoted <- fit[["coefficients"]][decomposition$pivot]
  c(fields, decomposition[c("qr", "qraux", "pivot")], list(
    rank = rank, df_residual = fields$n - rank, coefficients = pivoted[seq_len(rank)],
    aliased = names(pivoted)[-seq_len(rank)]
  ))
}

formula_text <- function(terms) {
  with_plain_numbers(deparse(`attributes<-`(terms, NULL), width.cutoff = 200, nlines = 1))
}

# For `qr = FALSE`. The fit has already decided which columns are aliased.
rebuild_decomposition <- function(model, fit) {
  x <- fit[["x"]]
  if (is.null(x) && is.null(model$frame)) {
    abort(
      "This fit holds neither its decomposition nor its data. ",
      "Fit it again with `qr = TRUE` or `model = TRUE`."
    )
  }
  x <- x %||% model_matrix(model, model$frame)
  is_aliased <- is.na(fit[["coefficients"]])
  if (!identical(dim(x), c(length(model$cases), length(is_aliased)))) {
    abort_damaged("its data do not match its coefficients")
  }
  pivot <- order(is_aliased)
  x <- checked_finite(matrix_part(x, model$used, pivot), "its model matrix")
  found <- decompose_any(x, model$root_weights)
  c(found[c("qr", "qraux")], list(rank = sum(!is_aliased), pivot = pivot))
}

# The fields for errors that add to the mean. `model` has those of `read_decomposition()`.
linear_errors <- function(model, fit) {
  residuals <- fit[["residuals"]]
  pearson <- on_used_rows(model, residuals)
  if (!is.null(model$root_weights)) {
    pearson <- pearson * model$root_weights
  }
  rss <- sum_of_squares(pearson, "residuals")
  rounding <- rounding_error(model, fit[["offset"]])
  is_perfect <- model$df_residual == 0 || (sqrt(rss) <= rounding$worst &&
    stats::median(abs(pearson)) * sqrt(model$n) <= rounding$typical)
  if (is_perfect) {
    pearson <- numeric(model$n)
  }
  list(
    pearson = pearson, working = pearson, noise = rounding$typical, is_perfect = is_perfect,
    dispersion = if (is_perfect) NA_real_ else rss / model$df_residual,
    deviance = if (is_perfect) 0 else rss,
    residuals = function() residuals, distribution = function() gaussian_distribution,
    response = function() linear_response(model, residuals),
    prior_roots = function() model$root_weights, lacks = gaussian_lacks
  )
}

gaussian_lacks <- list(
  counts = "this fit is gaussian", dispersion = "this gaussian fit estimates its own"
)

# How long the residuals of an exact relation can come out. The decomposition's long
# sums may be off by about n * eps / 4, but that error lands on a few rows; spread over
# the typical row it is smaller by sqrt(rank / n).
rounding_error <- function(model, offset) {
  size <- sum(column_parts(model))
  if (!is.null(offset)) {
    weighted <- on_used_rows(model, offset) * (model$root_weights %||% 1)
    size <- size + sqrt(sum_of_squares(weighted, "offset"))
  }
  unit <- size * .Machine$double.eps
  list(
    worst = unit * (8 + model$n / 4),
    typical = unit * (8 + sqrt(as.double(model$n) * model$rank) / 4)
  )
}
