# The tests for a break, for `coef_stability()`.

# The share of the cases at each end in which no break is sought.
break_trim <- 0.15

# The `tests`, the `path` of F statistics, and the `change` in the coefficients at the best break.
# `sums` are those of `cumulative_products()`.
break_tests <- function(model, sums, periods, positions) {
  margin <- max(floor(break_trim * model$n), 1)
  tried <- which(periods$cases >= margin & periods$cases <= model$n - margin)
  span <- qr.Q(qr(triangle(model, positions), tol = 0))
  fits <- lapply(sums[tried], break_fit, span = span)
  df <- vapply(fits, `[[`, 0, "df")
  explained <- vapply(fits, `[[`, 0, "explained")
  is_open <- df > 0 & df < model$df_residual
  if (!any(is_open)) {
    abort(
      "No time in the middle of the cases leaves a break that the model could take. ",
      "Check `time`, or name fewer `terms`."
    )
  }
  tried <- tried[is_open]
  total <- sums[[length(sums)]][(model$rank + 1)^2]
  df <- df[is_open]
  left <- model$df_residual - df
  scale <- if (model$has_fixed_dispersion) {
    model$dispersion
  } else {
    pmax(total - explained[is_open], 1e-16 * total) / left
  }
  statistics <- explained[is_open] / df / scale
  log_p <- log_f_tail(statistics, df, test_df(model, left))
  best <- which.min(signif(log_p, 10))
  later <- periods$codes > tried[best]
  columns <- do.call(cbind, combine_basis(model, triangle(model, positions))) * later /
    (model$root_weights %||% 1)
  robust <- design_test(with_blocks(model, periods), columns)
  searched <- function(log_p) searched_p_value(log_p, df[best], periods$cases[tried] / model$n)
  list(
    tests = list(
      test = c(
        "Independent errors",
        if (is.null(model$unit)) "Robust, by blocks of time" else "Robust, by clusters"
      ),
      time = periods$ends[tried[c(best, best)]], statistic = c(statistics[best], robust$statistic),
      df = c(df[best], robust$df), df.residual = c(test_df(model, left[best]), robust$df.residual),
      p.value = c(
        searched(log_p[best]), if (is.na(robust$statistic)) NA else searched(robust$log_p)
      )
    ),
    path = list(time = periods$ends[tried], statistic = statistics),
    change = break_change(model, columns, positions)
  )
}

# What is `explained` on `df` if the coefficients in the `span` are free to differ up to a time.
break_fit <- function(sums, span) {
  own <- seq_len(nrow(span))
  moved <- sums[own, own] %*% span
  spectrum <- eigen(crossprod(span, moved) - crossprod(moved), symmetric = TRUE)
  is_new <- spectrum$values > 1e-11
  scores <- crossprod(span %*% spectrum$vectors[, is_new, drop = FALSE], sums[own, nrow(sums)])
  list(df = as.double(sum(is_new)), explained = sum(scores^2 / spectrum$values[is_new]))
}

# `model` with clusters: its own, or else blocks of time that are long enough to be unrelated.
with_blocks <- function(model, periods) {
  if (is.null(model$unit)) {
    count <- min(ceiling(1.5 * sqrt(length(periods$cases))), 30)
    levels <- value_levels(ceiling(periods$cases / model$n * count)[periods$codes])
    model$unit <- list(codes = levels$codes, labels = levels$values, count = length(levels$values))
  }
  model
}

# The coefficients at `positions` `before` the break and `after` it. `columns` has theirs after it.
break_change <- function(model, columns, positions) {
  added <- as_plain_columns(columns)
  extension <- extend_model(model, added$variables, added$products)
  own <- seq_along(positions)
  fit <- extension_fit(extension, own)
  before <- unname(model$coefficients + extension_changes(model, extension, own, fit))[positions]
  # A predictor may be 0 on one side of the break, and have a coefficient only on the other.
  shares <- column_lengths(columns * (model$root_weights %||% 1)) /
    column_lengths(triangle(model, positions))
  is_known <- extension$is_new[own] | abs(shares - 0.5) > 0.5 - 1e-9
  is_known <- is_known & fit$df == sum(extension$is_new[own])
  list(
    term = names(model$coefficients)[positions],
    before = replace(before, !is_known | shares > 1 - 1e-9, NA),
    after = replace(before + fit$coefficients, !is_known | shares < 1e-9, NA)
  )
}

# The chance that the best of the breaks after these `shares` of the cases has a p-value as small as
# `exp(log_p)`, on `df`.
searched_p_value <- function(log_p, df, shares) {
  value <- stats::qchisq(log_p, df, lower.tail = FALSE, log.p = TRUE)
  duration <- diff(stats::qlogis(range(shares)))
  bonferroni <- min(length(shares) * exp(log_p), 1)
  if (bonferroni == 0 || duration == 0) {
    bonferroni
  } else {
    min(crossing_chance(value, df, duration), bonferroni)
  }
}

# As the break moves, its chi-square statistic is a stationary diffusion in the log odds of its
# share: dX = (df - X) dt + 2 sqrt(X) dW. This is the chance that it reaches `value` within a
# `duration`. The equation for that is solved on cells of sqrt(X), and far out by its limit.
crossing_chance <- function(value, df, duration) {
  above <- stats::pchisq(value, df, lower.tail = FALSE)
  if (above < 1e-9) {
    return(2 * stats::dchisq(value, df) * ((value - df) * duration / 2 + 2))
  }
  if (above > 1 - 1e-6) {
    return(1)
  }
  edges <- seq(sqrt(stats::qchisq(1e-12, df)), sqrt(value), length.out = 151)
  masses <- abs(diff(stats::pchisq(edges^2, df, lower.tail = FALSE)))
  masses <- ifelse(edges[-1]^2 < df, diff(stats::pchisq(edges^2, df)), masses)
  # The flow through each cell's upper edge. The last is half a cell from where the process stops.
  flows <- edges[-1] * stats::dchisq(edges[-1]^2, df) / diff(edges) * rep(1:2, c(149, 1))
  rates <- diag((flows + c(0, flows[-150])) / masses)
  rates[cbind(2:150, 1:149)] <- -flows[-150] / sqrt(masses[-1] * masses[-150])
  spectrum <- eigen(rates, symmetric = TRUE)
  shares <- drop(crossprod(spectrum$vectors, sqrt(masses)))^2
  min(above - sum(shares * expm1(-duration * pmax(spectrum$values, 0))), 1)
}
