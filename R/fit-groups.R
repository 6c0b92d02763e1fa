# Values as groups, each with a code from 1 up.

# The `labels` of the values that occur, in order, and each case's place among them, its `codes`.
code_groups <- function(values) {
  if (is.factor(values)) {
    is_present <- tabulate(values, nlevels(values)) > 0
    codes <- as.integer(values)
    return(list(
      codes = if (all(is_present)) codes else cumsum(is_present)[codes],
      labels = levels(values)[is_present]
    ))
  }
  levels <- value_levels(values)
  list(codes = levels$codes, labels = as_labels(levels$values))
}

# The distinct `values`, in order, and each case's place among them. Numbers that differ by rounding
# error are one value, as is one text in two encodings.
value_levels <- function(values) {
  if (is_small_count(values)) {
    is_present <- tabulate(values) > 0
    return(list(codes = cumsum(is_present)[values], values = which(is_present)))
  }
  present <- unique(values)
  keys <- as_utf8(unclass(present))
  order <- order(keys, method = "radix")
  keys <- keys[order]
  is_new <- c(TRUE, if (is.double(keys)) are_apart(keys) else keys[-1] != keys[-length(keys)])
  is_new[is.na(is_new)] <- TRUE
  places <- replace(order, order, cumsum(is_new))
  list(codes = places[match(unclass(values), unclass(present))], values = present[order[is_new]])
}

# Plain integers from 1 to about their number, as identifiers often are, need no search.
is_small_count <- function(values) {
  is.integer(values) && is.null(attributes(values)) && length(values) > 0 &&
    isTRUE(min(values) >= 1 && max(values) <= 2 * length(values))
}

# Whether each of the `sorted`, distinct numbers is more than rounding error from the last. That
# error may come from their own size, or from larger numbers that they were computed from, for
# which their spread stands in. Whole numbers, such as long identifiers, are exact.
are_apart <- function(sorted) {
  count <- length(sorted)
  finite <- sorted[is.finite(sorted)]
  # A few huge values, such as missing-value codes, do not count toward the spread.
  ends <- finite[c(1, length(finite)) + c(1, -1) * (length(finite) %/% 10)]
  spread <- if (length(finite) > 1) diff(ends) else 0
  lower <- sorted[-count]
  upper <- sorted[-1]
  rounding <- 16 * .Machine$double.eps * pmin(abs(lower), abs(upper)) + 1e-12 * spread
  upper - lower > rounding | (lower == round(lower) & upper == round(upper))
}

# Whether there are more than `count` distinct `values`. A few of them most often show it.
has_more_values <- function(values, count) {
  exceeds <- function(values) length(value_levels(values)$values) > count
  exceeds(order_probe(values, 100 + 2 * count)) || exceeds(values)
}

# A group for each combination of `variables` that occurs.
cross_groups <- function(variables) {
  Reduce(cross_codes, lapply(variables, code_groups))
}

cross_codes <- function(outer, inner, separator = ":") {
  pairs <- value_levels((outer$codes - 1) * length(inner$labels) + inner$codes)
  first <- match(seq_along(pairs$values), pairs$codes)
  labels <- lapply(list(outer, inner), function(own) as_utf8(own$labels)[own$codes[first]])
  list(codes = pairs$codes, labels = paste(labels[[1]], labels[[2]], sep = separator))
}
