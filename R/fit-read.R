# The reader: the only code that knows what an `lm` or a `glm` looks like.
#
# `read_fit()` returns a plain list, the *model*. Rows come at three levels: those of
# the result, those of the model frame (without `na.exclude`'s padding), and those
# *used* in the decomposition (without zero weights).
#
# The decomposition:
#   n, rank, qr, qraux, pivot   LINPACK's; `n` counts the used rows
#   coefficients, aliased       the estimable ones in pivoted order; the others' names
#   gram                        optional: what every kernel's first pass over `qr` would find
#   root_weights                on the used rows; NULL if unweighted
# The errors:
#   pearson, working            Pearson and weighted working residuals, on the used rows
#   dispersion                  as in `summary()`; NA if it cannot be estimated
#   deviance, has_fixed_dispersion, scales_rstudent, df_residual
#   noise, is_perfect           the length of residuals that are only rounding error
#   is_linear, is_binary
#   is_rate                     whether it is of counts with an offset or unequal weights
#   can_separate, is_separated  whether fitted values can run to a limit; whether all did
#   residuals()                 as in `stats`, on the frame's rows
#   family                      the family object; NULL for an `lm`
#   distribution()              what the family assumes: see `distribution_of()`
#   response(), prior_roots()   on the used rows; the roots are NULL if unweighted
#   least_squares()             for a Gaussian GLM of fixed dispersion, the model without that
#   null_deviance               only for a GLM; see `null_deviance()`
#   likelihood                  for refits: see `likelihood_of()`; NULL if linear
#   errors_on(rows, shift)      some of these fields for some rows; only for a GLM
# The rows:
#   cases, fitted, predictor    on the frame's rows; the last is the linear predictor
#   exposure                    the offset of a count, which `predictor` leaves out; or NULL
#   weights, offset, y          on the frame's rows, or NULL: prior weights; `y` only for a GLM
#   case_numbers                `cases` as integers, if the data had no other row names
#   used, na_action             which frame rows are used (NULL: all); the padding
# The formula:
#   terms, frame, xlevels, contrasts, assign, has_intercept, has_offset, title
#   call                        for suggesting a refit; it is never evaluated
#   data                        the data frame, if the fit keeps it

read_fit <- function(fit) {
  UseMethod("read_fit")
}

#' @export
read_fit.default <- function(fit) {
  refuse_fit(fit)
}

#' @export
read_fit.lm <- function(fit) {
  if (!class(fit)[1] %in% c("lm", "aov") || inherits(fit, "mlm")) {
    refuse_fit(fit)
  }
  model <- read_decomposition(fit, "lm")
  with_linear_errors(model, fit)
}

# The part of the model that every weighted least-squares fit shares.
read_decomposition <- function(fit, kind) {
  check_fit(fit)
  weights <- fit[["weights"]]
  used <- if (!is.null(weights) && min(weights) == 0) which(unname(weights) > 0)
  predictor <- if (is.null(fit[["linear.predictors"]])) "fitted.values" else "linear.predictors"
  model <- list(
    cases = names(fit[["residuals"]]) %||% as.character(seq_along(fit[["residuals"]])),
    fitted = fit[["fitted.values"]],
    predictor = fit[[predictor]],
    has_offset = !is.null(fit[["offset"]]),
    offset = fit[["offset"]],
    weights = fit[["prior.weights"]] %||% weights,
    family = fit[["family"]],
    used = used,
    na_action = fit[["na.action"]],
    terms = fit[["terms"]],
    frame = fit[["model"]],
    xlevels = fit[["xlevels"]],
    contrasts = fit[["contrasts"]],
    assign = fit[["assign"]],
    call = fit[["call"]],
    data = if (is.data.frame(fit[["data"]])) fit[["data"]],
    has_intercept = attr(fit[["terms"]], "intercept") == 1,
    title = paste0(kind, ": ", formula_text(fit[["terms"]]))
  )
  numbers <- attr(model$frame, "row.names")
  if (is.integer(numbers) && identical(as.character(numbers[1]), model$cases[1])) {
    model$case_numbers <- numbers
  }
  model$n <- if (is.null(used)) length(model$cases) else length(used)
  if (!is.null(weights)) {
    model$root_weights <- sqrt(on_used_rows(model, weights))
  }
  checked_finite(
    if (is.null(used)) model$predictor else model$predictor[used], paste0("`", predictor, "`")
  )
  decomposition <- fit[["qr"]] %||% rebuild_decomposition(model, fit)
  check_decomposition(decomposition, fit, model$n)

  rank <- as.integer(decomposition$rank)
  pivoted <- fit[["coefficients"]][decomposition$pivot]
  model[c("qr", "qraux", "pivot")] <- decomposition[c("qr", "qraux", "pivot")]
  model["root_weights"] <- list(model$root_weights)
  c(model, list(
    rank = rank,
    df_residual = model$n - rank,
    coefficients = pivoted[seq_len(rank)],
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
  x <- x[model$used %||% TRUE, pivot, drop = FALSE] * (model$root_weights %||% 1)
  checked_finite(x, "its model matrix")
  c(qr(x, tol = 0)[c("qr", "qraux")], list(rank = sum(!is_aliased), pivot = pivot))
}

with_linear_errors <- function(model, fit) {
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
  c(model, list(
    pearson = pearson,
    working = pearson,
    dispersion = if (is_perfect) NA_real_ else rss / model$df_residual,
    has_fixed_dispersion = FALSE,
    scales_rstudent = TRUE,
    noise = rounding$typical,
    deviance = if (is_perfect) 0 else rss,
    is_perfect = is_perfect,
    is_linear = TRUE,
    is_binary = FALSE,
    is_rate = FALSE,
    can_separate = FALSE,
    is_separated = FALSE,
    residuals = function() residuals,
    distribution = function() gaussian_distribution,
    response = function() linear_response(model, residuals),
    prior_roots = function() model$root_weights,
    likelihood = NULL
  ))
}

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

# The length of each weighted column times its coefficient.
column_parts <- function(model) {
  parts <- triangle(model, seq_len(model$rank)) * rep(model$coefficients, each = model$rank)
  sqrt(colSums(parts^2))
}

# Columns of R, by their pivoted positions: the weighted model matrix is Q1 %*% R.
triangle <- function(model, positions) {
  columns <- unname(model$qr[seq_len(model$rank), positions, drop = FALSE])
  columns[row(columns) > positions[col(columns)]] <- 0
  columns
}

# A plain double vector.
on_used_rows <- function(model, values) {
  attributes(values) <- NULL
  as.double(if (is.null(model$used)) values else values[model$used])
}

`%||%` <- function(value, otherwise) {
  if (is.null(value)) otherwise else value
}
