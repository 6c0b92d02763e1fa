# A gam's model matrix, which the fit does not keep.

# That of the fit's own cases. A discrete fit has rounded its variables.
fitted_gam_matrix <- function(fit) {
  if (is.null(fit[["dinfo"]])) {
    return(gam_matrix(fit, fit$model))
  }
  # mgcv's own way takes half as long as the fit, so the usual rounding is tried first.
  if (all(vapply(fit$smooth, is_plain_curve, NA, fit$model))) {
    x <- gam_matrix(fit, rounded_frame(fit))
    if (are_near(drop(x %*% fit$coefficients) + fit$offset, fit$linear.predictors)) {
      return(x)
    }
  }
  mgcv::predict.bam(replace(fit, "na.action", NULL), type = "lpmatrix")
}

# Whether `smooth` is of one variable, perhaps within the levels of a factor.
is_plain_curve <- function(smooth, frame) {
  length(smooth$term) == 1 && (smooth$by == "NA" || is.factor(frame[[smooth$by]]))
}

# The fit's frame, with each variable that has too many values moved to an even grid.
rounded_frame <- function(fit) {
  points <- if (is_number(fit$call[["discrete"]])) fit$call$discrete else 1000
  frame <- fit$model
  for (name in names(Filter(function(values) is.vector(values, "numeric"), frame[-1]))) {
    values <- frame[[name]]
    if (has_more_values(values, points)) {
      grid <- seq(min(values), max(values), length.out = points)
      frame[[name]] <- grid[1 + round((values - grid[1]) / (grid[2] - grid[1]))]
    }
  }
  frame
}

# For the rows of a model `frame`.
gam_matrix <- function(fit, frame) {
  for (name in names(Filter(is.character, frame))) {
    frame[[name]] <- factor(frame[[name]], fit$xlevels[[name]] %||% sort(unique(fit$model[[name]])))
  }
  parametric <- formula_matrix(list(terms = fit$pterms, contrasts = fit$contrasts), frame)
  blocks <- c(list(parametric), lapply(fit$smooth, smooth_columns, frame))
  x <- do.call(cbind, lapply(blocks, matrix_part, NULL))
  if (ncol(x) != length(fit$coefficients)) {
    abort_damaged("its smooths do not match its coefficients")
  }
  # Nested smooths may have been centred again.
  if (is.null(fit[["Xcentre"]])) x else x - rep(fit$Xcentre, each = nrow(x))
}

# A thin plate spline is slow to evaluate, so cases with the same values share one evaluation.
smooth_columns <- function(smooth, frame) {
  variables <- unclass(frame)[c(smooth$term, setdiff(smooth$by, "NA"))]
  if (!all(lengths(variables) == nrow(frame))) {
    return(mgcv::PredictMat(smooth, frame))
  }
  first_of <- function(values) match(values, values)
  first <- Reduce(
    function(one, other) first_of(one + as.double(nrow(frame)) * other),
    lapply(variables, function(values) first_of(unclass(values)))
  )
  is_first <- first == seq_along(first)
  columns <- mgcv::PredictMat(smooth, list2DF(lapply(variables, `[`, is_first)))
  if (all(is_first)) columns else columns[cumsum(is_first)[first], , drop = FALSE]
}
