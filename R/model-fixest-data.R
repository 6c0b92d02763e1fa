# Finding the data of a fixest fit, and showing that they are the ones that it was made from.

# Where the fit was made. Its formula's environment is often one of fixest's own.
fixest_home <- function(fit) {
  if (is.environment(fit[["call_env"]])) parent.env(fit$call_env) else globalenv()
}

# As from `lm_components()`, on the first data frame that reproduces the fit.
fixest_components <- function(fit, rows) {
  if (length(rows) != length(fit$residuals) || anyNA(rows)) {
    abort_damaged("its selection of rows does not match its residuals")
  }
  # fixest makes the variables after it takes any subset, unless they have lags.
  subsets <- unique(list(fit$obs_selection[["subset"]], NULL))
  for (data in fixest_candidates(fit)) {
    for (before in subsets) {
      source <- list(data = data, rows = rows, before = before)
      found <- tryCatch(error = stop_if_fatal, {
        suppressWarnings(fixest_components_from(fit, source))
      })
      if (!is.null(found)) {
        return(found)
      }
    }
  }
  abort_no_data(fit)
}

# The data frames that have as many rows as the fit's had.
fixest_candidates <- function(fit) {
  default <- if (is.null(fit$call[["data"]])) list(fixest::getFixest_estimation()[["data"]])
  frames <- Filter(is.data.frame, c(data_candidates(fit, fixest_home(fit)), default))
  subset <- fit$obs_selection[["subset"]]
  saved <- fit[["data"]]
  is_cut <- is.data.frame(saved) && !is.null(subset) && nrow(saved) == length(subset)
  c(
    Filter(function(data) nrow(data) == fit$nobs_origin, frames),
    if (is_cut) list(with_blank_rows(saved, subset, fit$nobs_origin))
  )
}

# `data.save` keeps only the `rows` of a subset. They go back in their places among the `count`.
with_blank_rows <- function(data, rows, count) {
  columns <- lapply(data, take_rows, match(seq_len(count), rows))
  names <- attr(data, "row.names")
  is_numbered <- .row_names_info(data) < 0 || identical(names, as.integer(rows))
  blanks <- if (is.integer(names)) -seq_len(count) else paste("not saved", seq_len(count))
  labels <- if (is_numbered) .set_row_names(count) else replace(blanks, rows, names)
  structure(columns, class = "data.frame", row.names = labels)
}

# NULL unless the `source` reproduces the fit. That has the `data`, the fit's `rows` of them, and
# any rows that are taken `before` the variables are made.
fixest_components_from <- function(fit, source) {
  first <- fit[["iv_first_stage"]]
  found <- fixest_design(fit, source)
  instruments <- if (length(first) > 0) fixest_design(first[[1]], source, has_response = FALSE)
  family <- fixest_family(fit)
  predictor <- fixest_predictor(fit, family)
  y <- as.double(found$model[[1]])
  is_same <- is_same_vector(y, fit$fitted.values + (fit[["iv_residuals"]] %||% fit$residuals)) &&
    adds_up_to(predictor, fit, found) &&
    (is.null(first) || adds_up_to(first[[1]]$fitted.values, first[[1]], instruments))
  if (!is_same) {
    return(NULL)
  }
  left_out <- fixest_left_out(fit, source, Filter(length, list(found, instruments)), family)
  c(found[names(found) != "on_rows"], left_out, list(
    y = y, weights = fit[["weights"]], offset = fit[["offset"]], call = fit$call,
    data = source$data, family = family, linear.predictors = if (!is.null(family)) predictor,
    dispersion = if (identical(fit[["family"]], "negbin")) 1,
    z = instruments$x[, !is.na(instruments$coefficients), drop = FALSE]
  ))
}

fixest_predictor <- function(fit, family) {
  if (!is.null(fit[["iv_residuals"]])) {
    # The fitted values are those of the second stage, but the residuals are structural.
    return(fit$fitted.values + fit$iv_residuals - fit$residuals)
  }
  fit[["linear.predictors"]] %||% (family$linkfun %||% identity)(fit$fitted.values)
}

# fixest takes the sum of its effects as what the columns leave of the linear predictor. So the
# parts add up to rounding error however loosely it converged, and any changed value shows.
adds_up_to <- function(predictor, fit, design) {
  part <- design$x %*% or_zero(design$coefficients)
  dim(part) <- NULL
  constant <- if (has_absorbed_intercept(fit)) fit$coefficients[["(Intercept)"]]
  parts <- Filter(length, list(fit[["sumFE"]], fit[["offset"]], constant))
  is_same_vector(part, Reduce(`-`, parts, predictor), predictor)
}

is_same_vector <- function(values, others, scale = 0) {
  largest <- function(values) max(max(values), -min(values))
  length(values) == length(others) &&
    isTRUE(largest(values - others) <= 1e-9 * (largest(others) + largest(scale)))
}
