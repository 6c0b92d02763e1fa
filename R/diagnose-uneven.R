# How the other checks allow for a variance that changes along the axis of the variance check.

# The variances of the sample's cases over their mean, estimated from its `residuals`; or those of
# some used `rows`, estimated without them. NULL unless the change is sure.
local_variances <- function(evidence, residuals, rows = NULL) {
  model <- evidence$model
  is_plain <- offers(model, "additive") && deletes_rows(evidence$errors$model)
  spread <- if (is_plain) tryCatch(evidence$spread, regdiag_error = function(error) NULL)
  is_worth_it <- isTRUE(spread$p_value < thresholds$hint && spread$gain > thresholds$spread_gain)
  if (!is_worth_it || is.null(spread$values_at)) {
    return(NULL)
  }
  is_kept <- !evidence$sample$rows %in% rows
  x <- spread$x[is_kept]
  sizes <- abs(residuals[is_kept]) / sqrt(mean(residuals[is_kept]^2))
  if (!isTRUE(bin_test(x, sizes, TRUE, 1)$log_p < log(evidence$level))) {
    return(NULL)
  }
  spread_at <- if (is.factor(x)) spread_by_level(x, sizes) else spread_by_rank(x, sizes)
  own <- spread_at(x)^2
  (if (is.null(rows)) own else spread_at(spread$values_at(rows))^2) / mean(own)
}

# Each level counts one more case of the usual size, since it may have few.
spread_by_level <- function(x, sizes) {
  means <- (tapply(sizes, x, sum, default = 0) + mean(sizes)) / (table(x) + 1)
  function(x) as.double(means[match(as.character(x), names(means))])
}

# The log of the spread is a line in the normal scores of `x`, which no remote case can stretch.
spread_by_rank <- function(x, sizes) {
  sorted <- sort(x)
  scores <- function(x) {
    below <- findInterval(x, sorted) + findInterval(x, sorted, left.open = TRUE)
    stats::qnorm((below + 1) / (2 * length(sorted) + 2))
  }
  bins <- binned_moments(scores(x), sizes, spread_bin_count(length(x)))
  line <- stats::lm.wfit(cbind(1, bins$at), log(pmax(bins$mean, 0.01)), bins$size)$coefficients
  function(x) exp(line[[2]] * scores(x))
}

# The outliers `found`, with a `p_value` that judges each by the spread around it, if that is wider.
# A large group that stands apart has no cases around it, nor has any that does so along the axis.
with_local_spread <- function(evidence, found) {
  model <- evidence$model
  sample <- evidence$sample
  count <- length(found$rows)
  is_apart <- !is.null(found$remote_in)
  if (count == 0 || !offers(model, "additive") || (is_apart && count > thresholds$few_cases)) {
    return(found)
  }
  errors <- sample$working - drop(sample$basis %*% found$refit$coordinates)
  variances <- local_variances(evidence, errors / sqrt(sample$sampling %||% 1), found$rows)
  if (is.null(variances) || identical(found$remote_in, without_backticks(evidence$spread$term))) {
    return(found)
  }
  squares <- sort(found$t^2 / pmax(variances, 1, na.rm = TRUE), decreasing = TRUE)
  sizes <- seq_along(squares)
  choices <- if (is_apart) log(2 * model$rank) + lchoose(count, sizes) else
    lchoose(model$total, sizes)
  log_p <- log_f_tail(cumsum(squares) / sizes, sizes, sample$df_residual - count) + choices
  replace(found, "p_value", min(max(found$p_value, exp(min(log_p))), 1))
}

# How many times as much a correlation between neighbours varies if the cases of wide spread lie
# together, as in rows that are sorted by a group. It is 1 where that could not change the verdict
# on its `p_value`, as in a large fit.
uneven_serial_effect <- function(evidence, p_value) {
  sample <- evidence$sample
  is_open <- isTRUE(p_value > 0 && p_value < thresholds$hint) && sample$n == evidence$model$total
  order <- if (is_open) sample_order(evidence)
  variances <- if (!is.null(order)) local_variances(evidence, sample$working)[order]
  if (is.null(variances)) 1 else max(mean(variances[-1] * variances[-sample$n]), 1)
}
