# Autocorrelation in a series with gaps or in a panel, from the pairs of cases that are a lag apart.

# For each of `lags`, the `correlations` of those pairs of `values`, which are in the order of the
# series; and how many `pairs` it has. `shared` is added to each product and square.
paired_correlations <- function(values, clock, lags, shared = 0) {
  squares <- values^2 + shared
  sums <- vapply(lags, FUN.VALUE = numeric(2), function(lag) {
    earlier <- earlier_cases(clock, lag)
    later <- which(!is.na(earlier))
    spread <- sqrt(sum(squares[later]) * sum(squares[earlier[later]]))
    c(
      if (spread > 0) sum((values * values[earlier] + shared)[later]) / spread else NA,
      length(later)
    )
  })
  list(correlations = sums[1, ], pairs = sums[2, ])
}

# As `consecutive_tests()`.
paired_tests <- function(model, series, lags, drawn) {
  clock <- series_clock(series, model$n, drawn + 1)
  found <- paired_correlations(model$working[series$order], clock, seq_len(drawn))
  check_some_pairs(found$pairs, lags)
  partners <- function(lag) {
    replace(series$order, series$order, series$order[earlier_cases(clock, lag)])
  }
  tests <- vapply(lags, FUN.VALUE = numeric(4), function(lag) {
    if (found$pairs[lag] == 0) NA_real_ * 1:4 else paired_test(model, partners(lag), lag)
  })
  # The residuals of short series with their own intercepts correlate even if the errors do not.
  is_biased <- sum(found$pairs[lags] * (1 - tests[2, ] / 2)^2, na.rm = TRUE) > 1
  lagged <- function(lag) or_zero(model$working[partners(lag)])
  list(
    statistic = tests[1, ], tails = tests[3:4, , drop = FALSE],
    autocorrelations = found$correlations,
    pairs = found$pairs, is_biased = is_biased, joint_df = cumsum(found$pairs > 0)[lags],
    joint = if (is_biased) {
      NA_real_ * lags
    } else {
      lag_statistics(model, lapply(seq_len(max(lags)), lagged), lags)
    }
  )
}

check_some_pairs <- function(pairs, lags) {
  if (all(pairs[lags] == 0)) {
    abort(
      "No two cases of a series are ", enumerate(lags, 3, "or"), " steps apart. ",
      "Check `time` and `cluster`, or give longer `lags`."
    )
  }
}

# Durbin and Watson's statistic for each row and its one of `partners`, its mean, and both tails.
# The first two are scaled up to the pairs that one unbroken series would have.
paired_test <- function(model, partners, lag) {
  later <- which(!is.na(partners))
  found <- if (is.null(model$absorbed)) {
    run_kernel(rust_paired_moments, model, replace(partners, -later, 0L))
  } else {
    absorbed_moments(model, later, partners[later])
  }
  tails <- if (model$n <= most_exact_cases) {
    space <- residual_space(model)
    exact_tails(
      space[later, , drop = FALSE] - space[partners[later], , drop = FALSE], found$statistic
    )
  } else {
    beta_tails(found, 2 * max(tabulate(c(later, partners[later]))))
  }
  c(c(found$statistic, found$mean) * (model$n - lag) / length(later), tails)
}

# Breusch and Godfrey's statistic for the first so many of the `lagged` residuals.
lag_statistics <- function(model, lagged, counts) {
  added <- as_plain_columns(do.call(cbind, lagged))
  extension <- extend_model(as_plain_rows(model), added$variables, added$products)
  vapply(counts, FUN.VALUE = 0, function(count) {
    fit <- extension_fit(extension, seq_len(count))
    if (fit$df == 0) NA_real_ else model$n * fit$explained / (fit$explained + fit$left)
  })
}

# The model's problem, for columns that are weighted already.
as_plain_rows <- function(model) {
  new_model(model[c("n", "qr", "qraux", "rank", "gram", "absorbed", "working", "pearson")])
}
