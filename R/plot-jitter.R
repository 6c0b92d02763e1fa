# Moving tied points apart.

# Discrete `values` moved by up to a fifth of the gap between them; any others as they are. The
# moves are fixed, so no random numbers are used up, and differ between the two `axis`es.
jittered <- function(values, axis = "x") {
  reach <- jitter_reach(values)
  if (reach == 0) {
    return(values)
  }
  # Any two cases far enough apart may share a move.
  period <- if (axis == "x") 10007 else 10009
  moves <- (sin(seq_len(min(length(values), period)) * sqrt(period)) * 43758.5453) %% 1
  values + rep_len(reach * (2 * moves - 1), length(values))
}

# 0 unless the `values` are few, and most are tied.
jitter_reach <- function(values) {
  sample <- as.double(values[scattered_sample(length(values), 5000)])
  sample <- sample[is.finite(sample)]
  distinct <- unique(sample)
  if (length(distinct) < 2 || length(distinct) > 400) {
    return(0)
  }
  gaps <- diff(sort(distinct))
  gaps <- gaps[gaps > 1e-9 * max(abs(distinct))]
  if (length(gaps) == 0 || length(gaps) >= min(40, length(sample) / 3)) {
    return(0)
  }
  min(0.2 * stats::quantile(gaps, 0.25, names = FALSE, type = 1), 0.03 * sum(gaps))
}

# Where to draw `x` and `y` in the open panel, and a `note` for the caption if either has moved.
jittered_points <- function(x, y) {
  moved <- list(
    x = if (graphics::par("xlog")) x else jittered(x),
    y = if (graphics::par("ylog")) y else jittered(y, "y")
  )
  c(moved, list(note = if (!identical(moved, list(x = x, y = y))) "Jittered"))
}
