# Whether a shape survives without the few most extreme cases.

# The few most extreme cases, if the last of the `shapes`, whose `size` matters, does not survive
# without them; otherwise NULL. They are any outliers, and then those whose fit it mends most.
deciding_extremes <- function(evidence, shapes, size) {
  model <- evidence$model
  whole <- evidence$sample
  count <- few_cases(whole$n)
  if (count == 0 || !any(offers(model, "independence"), offers(model, "random"))) {
    return(NULL)
  }
  outliers <- intersect(serious_outliers(evidence), whole$rows)
  is_remote <- length(outliers) > 0 && !is.null(evidence$outliers$remote_in)
  outliers <- if (is_remote || length(outliers) <= count) outliers
  before <- last_shape_fit(model, whole, shapes)
  is_gone <- function(after) !survives(before, after, size / evidence$limits$fit_lost, is_remote)
  after <- if (length(outliers) > 0) shape_fit_without(model, whole, shapes, outliers) else before
  if (is_gone(after)) {
    return(outliers)
  }
  rows <- c(outliers, utils::head(after$mended, max(count - length(outliers), 1)))
  is_possible <- any(length(outliers) > 0, isTRUE(before$held > thresholds$surviving))
  if (is_possible && is_gone(shape_fit_without(model, whole, shapes, rows))) rows
}

# Whether a shape whose size was so many `times` the limit is still there `after` a deletion.
survives <- function(before, after, times, is_remote) {
  kept <- after$explained / before$explained
  is_weak <- times * after$share / before$share < 1 || after$p_value > thresholds$hint
  !isTRUE((is_weak && kept < thresholds$surviving) || (is_remote && kept < thresholds$surviving^2))
}

shape_fit_without <- function(model, sample, shapes, rows) {
  places <- match(rows, sample$rows)
  # Without a likelihood to climb, the one step in `last_shape_fit()` is the refit.
  moved <- if (!is.null(sample$likelihood)) row_refit(sample, places)$coordinates
  coordinates <- drop(sample$to_model %*% (moved %||% numeric(sample$rank)))
  last_shape_fit(model, sample_model(model, sample$rows[-places], coordinates), shapes)
}

few_cases <- function(n) {
  min(thresholds$few_cases, round(n / 10))
}

# What the last of the `shapes` has `explained` in a `sample`, given the others; that as a `share`;
# its `p_value`; and the rows that it has `mended` most, down to a tenth of the first, with the
# share of it that they have `held`.
last_shape_fit <- function(model, sample, shapes) {
  values <- variable_reader(model, sample$rows)
  residuals <- stepped_residuals(compute(sample, "whole_problem"))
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
  places <- utils::head(order(-signif(falls[seq_len(sample$n)], 8)), thresholds$few_cases)
  list(
    explained = sum(falls), share = sum(falls) / sum(old$left^2), p_value = exp(log_p),
    held = sum(falls[places]) / sum(falls),
    mended = sample$rows[places[falls[places] >= max(falls) / 10]]
  )
}

# The orthonormal `directions` that the `added` columns bring to a `sample`, and what they have
# `left` of its `residuals`. All are on the rows of its whole problem.
with_added <- function(sample, added, residuals) {
  columns <- added_columns(sample, added$variables, added$products)
  directions <- new_directions(compute(sample, "whole_problem"), problem_rows(sample, columns))
  explained <- drop(directions %*% crossprod(directions, residuals))
  list(directions = directions, left = residuals - explained)
}
