# The details of a chosen shape: its powers, its centre, or the size of its basis.

# `shape` with what its code needs: the `degrees` that are new among its powers, about a `centre`;
# the `df` of a spline; or how many times as large a smooth's basis must be.
with_details <- function(evidence, shape, values, is_new) {
  x <- function() {
    own <- values(shape$variables)
    if (is.null(shape$column)) numeric_axis(evidence$model, shape$variables, list(own))$x else
      own[, shape$column]
  }
  switch(shape$kind,
    square = , cube = c(shape, list(
      degrees = (1 + seq_along(is_new))[is_new],
      centre = if (can_centre(evidence$model)) origin_of(x()) else 0
    )),
    spline = with_spline_df(evidence, shape, x(), values),
    basis = {
      size <- smooth_of(evidence$model, shape$terms)$size
      room <- min(evidence$sample$n / 4, 200)
      with_enough_pieces(evidence, shape, values, c(2, c(4, 8)[c(4, 8) * size <= room]))
    },
    shape
  )
}

# A round number near the middle of `x`, if its powers about 0 would be all but collinear; else 0.
origin_of <- function(x) {
  spread <- stats::sd(x)
  if (abs(mean(x)) > thresholds$far_origin * spread) round(mean(x), -floor(log10(spread))) else 0
}

with_enough_pieces <- function(evidence, shape, values, pieces) {
  sample <- evidence$sample
  shapes <- lapply(pieces, function(count) replace(shape, "pieces", count))
  added <- candidate_columns(evidence$model, shapes, values, NULL)
  extension <- extend_model(sample, added$variables, added$products)
  fits <- shape_fits(sample, extension, added$columns, 0)
  shapes[[simplest_fit(sample, fits$left, fits$df, fits$total)]]
}

# The fewest degrees of freedom for a natural spline in `x` that leave no misfit that matters. NA if
# the model already has as many as are advised, or `x` has no room for knots; then it may be coarse.
with_spline_df <- function(evidence, shape, x, values) {
  model <- evidence$model
  sample <- evidence$sample
  has <- sum(term_widths(model)[shape$replaced])
  most <- min(max(sample$n %/% thresholds$spline_cases, 4), thresholds$spline_df)
  # Tied values can leave two knots in one place.
  has_knots <- function(df) !anyDuplicated(stats::quantile(x, 0:df / df, names = FALSE))
  counts <- as.double(Filter(has_knots, intersect(c(3:6, 8, 10), seq_len(most)[-seq_len(has)])))
  if (length(counts) == 0) {
    return(c(shape, df = NA, is_coarse = !has_more_values(x, thresholds$many_values)))
  }
  added <- as_plain_columns(do.call(cbind, lapply(counts, splines::ns, x = x)))
  extension <- extend_model(sample, added$variables, added$products)
  fits <- shape_fits(sample, extension, runs_of(counts), 0)
  short <- (fits$left - min(fits$left)) * model$total / sample$n
  explained <- max(fits$explained) * model$total / sample$n
  room <- fit_at_stake(model, explained, model$deviance - explained)
  enough <- which(short <= evidence$limits$fit_lost / 2 * max(room, 0))[1]
  df <- counts[min(enough, simplest_fit(sample, fits$left, fits$df, fits$total), na.rm = TRUE)]
  c(shape, df = df, pieces = max(df - 2, 4))
}
