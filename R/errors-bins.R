# Bins of a variable, and means within them.

# Up to `count` of the numbers to `n`, in order, and out of step with any period in the data.
spread_sample <- function(n, count) {
  if (n <= count) seq_len(n) else sort(scattered_sample(n, count), method = "quick")
}

# The same in no order, which is quicker.
scattered_sample <- function(n, count) {
  if (n <= count) seq_len(n) else 1 + floor((seq_len(count) * 0.618033988749895) %% 1 * n)
}

# The upper ends of all but the last of at most `count` bins of about equal size. Values that
# differ by rounding error stay together. Past 20,000 values the ends come from a sample.
bin_edges <- function(x, count) {
  sample <- sort(if (length(x) > 20000) x[scattered_sample(length(x), 20000)] else x)
  size <- length(sample)
  widest <- max(abs(sample[c(1, size)]))
  rounding <- function(places) 1e-11 * abs(sample[places]) + 1e-14 * widest
  is_last <- function(places) sample[places + 1] - sample[places] > 2 * rounding(places + 1)
  wanted <- ceiling(size * seq_len(count) / count)
  # Without ties at the quantiles, no other value need be looked at.
  is_plain <- size > count && all(is_last(wanted[-count]))
  ends <- if (is_plain) wanted else c(which(is_last(seq_len(max(size - 1, 0)))), size)
  edges <- sample[ends] + rounding(ends)
  if (length(edges) > count) {
    edges <- edges[unique(findInterval(sample[wanted], edges, left.open = TRUE) + 1)]
  }
  edges[-length(edges)]
}

equal_bins <- function(x, count) {
  findInterval(x, bin_edges(x, count), left.open = TRUE) + 1L
}

# For each level of `x`, or each of at most `count` bins of it, if it has cases: its number, its
# `size`, where it is `at`, and the `mean` of `y` and of its `square`.
binned_moments <- function(x, y, count) {
  starts <- if (is.factor(x)) as.double(seq_len(nlevels(x))) else c(-Inf, bin_edges(x, count))
  sums <- matrix(run_kernel(rust_interval_sums, as.double(x), y, starts), 4)
  bin <- which(sums[1, ] > 0)
  means <- lapply(c(at = 2, mean = 3, square = 4), function(i) sums[i, bin] / sums[1, bin])
  c(list(bin = bin, size = sums[1, bin]), means)
}

# For each bin that has cases: its number, their mean, and two standard errors of that.
bin_means <- function(values, bin, variance = 1) {
  sizes <- tabulate(bin)
  present <- which(sizes > 0)
  sums <- run_kernel(rust_bin_sums, bin, values)
  list(
    bin = present, mean = sums[present] / sizes[present],
    reach = 2 * sqrt(variance / sizes[present])
  )
}
