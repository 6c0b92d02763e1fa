# Stationary autoregressions, and the filters that turn their values into innovations.

# From its `partial` autocorrelations, by Durbin and Levinson's recursion: the `coefficients`; the
# `filters`, whose row k + 1 has the weights of a case and of its k consecutive predecessors; and
# the `variance` of a value, in units of the innovations'.
autoregression <- function(partial) {
  order <- length(partial)
  # The variance left after predicting from k earlier values.
  variances <- c(1 / rev(cumprod(rev(1 - partial^2))), 1)
  coefficients <- numeric()
  filters <- matrix(0, order + 1, order + 1)
  for (k in seq_len(order + 1)) {
    filters[k, seq_len(k)] <- c(1, -coefficients) / sqrt(variances[k])
    if (k <= order) {
      coefficients <- c(coefficients - partial[k] * rev(coefficients), partial[k])
    }
  }
  list(coefficients = coefficients, filters = filters, variance = variances[1])
}

# Durbin and Levinson's recursion, backwards.
partial_autocorrelations <- function(ar) {
  for (k in rev(seq_along(ar))) {
    earlier <- seq_len(k - 1)
    ar[earlier] <- (ar[earlier] + ar[k] * rev(ar[earlier])) / (1 - ar[k]^2)
  }
  ar
}

# Which earlier cases predict each case of a series with these `gaps`, under an autoregression of
# this `order`: `counts` of them, back to the latest run of that many consecutive ones or to the
# unit's start. A case `is_gapped` if a gap lies among those.
ar_history <- function(gaps, order) {
  places <- seq_along(gaps)
  latest <- function(is_such) cummax(places * is_such)
  runs <- places - latest(gaps != 1)
  anchors <- c(0L, latest(runs >= order - 1)[-length(gaps)]) - order + 1L
  counts <- places - pmax(anchors, latest(gaps == Inf))
  list(counts = counts, is_gapped = counts > runs, gaps = gaps, order = order)
}

# The filters of the cases at some `places` of such a `history`: the `row` and `column` of each
# weight, as places, and `values(process)`, the weights.
ar_filters <- function(history, places) {
  sizes <- history$counts[places] + 1L
  row <- rep(places, sizes)
  lags <- sequence(sizes) - 1L
  is_gapped <- history$is_gapped[row]
  plain <- cbind(history$counts[row], lags)[!is_gapped, , drop = FALSE] + 1L
  gapped <- gapped_filters(history, places[history$is_gapped[places]])
  list(row = row, column = row - lags, values = function(process) {
    values <- numeric(length(row))
    values[!is_gapped] <- process$filters[plain]
    replace(values, is_gapped, gapped(process))
  })
}

# A function from a process to the weights of the cases at `places`, one case after another.
gapped_filters <- function(history, places) {
  if (history$order == 1 || length(places) == 0) {
    gaps <- history$gaps[places]
    return(function(process) {
      carried <- process$coefficients[1]^gaps
      c(rbind(1 + 0 * gaps, -carried)) / rep(sqrt(process$variance * (1 - carried^2)), each = 2)
    })
  }
  distances <- gap_patterns(history, places)
  patterns <- unique(distances)
  owners <- match(distances, patterns)
  function(process) {
    longest <- min(max(unlist(patterns)), 1e5)
    covariances <- c(process$variance * stats::ARMAacf(process$coefficients, lag.max = longest), 0)
    filters <- lapply(patterns, function(back) {
      apart <- pmin(abs(outer(rev(back), rev(back), `-`)), longest + 1)
      root <- chol(matrix(covariances[apart + 1], length(back)))
      rev(backsolve(root, rev(back == 0)))
    })
    unlist(filters[owners], use.names = FALSE)
  }
}

# For each of `places`, how many steps back it and each case in its history lie.
gap_patterns <- function(history, places) {
  is_even <- are_whole(history$gaps[history$gaps < Inf])
  if (!is_even || max(history$counts) > 60 || length(places) > 1e5) {
    abort_gappy(history$order)
  }
  distances <- Map(places, history$counts[places], f = function(place, count) {
    c(0, cumsum(history$gaps[place + 1 - seq_len(count)]))
  })
  if (length(unique(distances)) > 500) abort_gappy(history$order) else distances
}

abort_gappy <- function(order) {
  abort(
    "AR(", order, ") errors need runs of ", order, " consecutive times, but these have too many ",
    "gaps. Use `ar = 1`, which takes any, or robust_se() with `time`."
  )
}

# The partial autocorrelations for some measured `correlations`. Those of a broken series need not
# be possible together, and are NA from the first that is not.
partial_correlations <- function(correlations) {
  partial <- diag(stats::acf2AR(c(1, or_zero(correlations))))
  replace(partial, cumsum(!(abs(partial) < 1) | is.na(partial + correlations)) > 0, NA)
}
