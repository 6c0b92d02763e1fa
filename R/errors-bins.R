# Bins of a variable, and means within them.

# Codes for at most `count` bins of about equal size. Equal values stay together. Past
# 20,000 values the edges come from a sample.
equal_bins <- function(x, count) {
  # The golden ratio is out of step with any period in the data.
  rows <- if (length(x) > 20000) 1 + floor((1:20000 * 0.618033988749895) %% 1 * length(x))
  sample <- sort(x[rows %||% TRUE])
  edges <- unique(sample)
  if (length(edges) > count) {
    edges <- unique(sample[ceiling(length(sample) * seq_len(count) / count)])
  }
  findInterval(x, edges[-length(edges)], left.open = TRUE) + 1L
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
