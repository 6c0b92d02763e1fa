# Whether a shape survives without the few most extreme cases.

# The few most extreme cases, if the last of the `shapes`, whose `size` matters, does not survive
# without them; otherwise NULL. They are any outliers, and then those whose fit it mends most.
deciding_extremes <- function(evidence, shapes, size) {
  model <- evidence$model
  whole <- evidence$sample
  count <- few_cases(whole$n)
  if (count == 0 || !offers(model, "independence")) {
    return(NULL)
  }
  fit_without <- function(rows) {
    places <- match(rows, whole$rows)
    # Without a likelihood to climb, the one step in `last_shape_fit()` is the refit.
    moved <- if (!is.null(whole$likelihood)) row_refit(whole, places)$coordinates
    coordinates <- drop(whole$to_model %*% (moved %||% numeric(whole$rank)))
    last_shape_fit(model, sample_model(model, whole$rows[-places], coordinates), shapes)
  }
  outliers <- intersect(serious_outliers(evidence), whole$rows)
  is_remote <- length(outliers) > 0 && !is.null(evidence$outliers$remote_in)
  outliers <- if (is_remote || length(outliers) <= count) outliers
  before <- after <- last_shape_fit(model, whole, shapes)
  is_gone <- function(after) {
    is_slight <- size * after$share / before$share < evidence$limits$fit_lost
    kept <- after$explained / before$explained
    is_weak <- is_slight || after$p_value > thresholds$hint
    isTRUE((is_weak && kept < thresholds$surviving) || (is_remote && kept < thresholds$surviving^2))
  }
  if (length(outliers) > 0) {
    after <- fit_without(outliers)
    if (is_gone(after)) return(outliers)
  }
  rows <- c(outliers, utils::head(after$mended, max(count - length(outliers), 1)))
  if (length(rows) > 0 && is_gone(fit_without(rows))) rows
}

few_cases <- function(n) {
  min(thresholds$few_cases, n %/% 10)
}

# What the last of the `shapes` has `explained` in a `sample`, given the others; that as a `share`;
# its `p_value`; and the rows that it has `mended` most, down to a tenth of the first.
last_shape_fit <- function(model, sample, shapes) {
  values <- variable_reader(model, sample$rows)
  residuals <- stepped_residuals(sample)
  with_shapes <- function(shapes) {
    if (length(shapes) == 0) {
      return(list(left = residuals, directions = matrix(0, 0, 0)))
    }
    with_added(sample, candidate_columns(model, shapes, values, sample$predictor), residuals)
  }
  old <- with_shapes(utils::head(shapes, -1))
  new <- with_shapes(shapes)
  falls <- old$left^2 - new$left^2
  log_p <- shape_log_p(
    sample, sum(falls), ncol(new$directions) - ncol(old$directions), sum(new$left^2),
    sample$df_residual - ncol(new$directions)
  )
  places <- utils::head(order(-signif(falls, 8)), thresholds$few_cases)
  list(
    explained = sum(falls), share = sum(falls) / sum(old$left^2), p_value = exp(log_p),
    mended = sample$rows[places[falls[places] >= max(falls) / 10]]
  )
}

# The orthonormal `directions` that the `added` columns bring to a `sample`, and what they have
# `left` of its `residuals`.
with_added <- function(sample, added, residuals) {
  columns <- added_columns(sample, added$variables, added$products)
  directions <- new_directions(sample, columns * (sample$root_weights %||% 1))
  explained <- drop(directions %*% crossprod(directions, residuals))
  list(directions = directions, left = residuals - explained)
}
