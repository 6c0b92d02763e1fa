# How the other checks allow for a variance that changes along the axis of the variance check.

# A function from used rows to their variance, over the mean in the sample. It is estimated from the
# sample's `residuals`, without the used rows that are `left_out`. NULL unless the change is sure.
spread_trend <- function(evidence, residuals, left_out = integer()) {
  model <- evidence$model
  is_plain <- all(vapply(c("additive", "likelihood", "independence"), offers, NA, model = model))
  spread <- if (is_plain) tryCatch(evidence$spread, regdiag_error = function(error) NULL)
  if (is.null(spread$values_at) || spread$p_value > thresholds$hint) {
    return(NULL)
  }
  is_kept <- !evidence$sample$rows %in% left_out
  x <- spread$values_at(evidence$sample$rows[is_kept])
  sizes <- abs(residuals[is_kept]) / sqrt(mean(residuals[is_kept]^2))
  if (!isTRUE(bin_test(x, sizes, TRUE, 1)$log_p < log(evidence$level))) {
    return(NULL)
  }
  spread_at <- if (is.factor(x)) spread_by_level(x, sizes) else spread_by_rank(x, sizes)
  typical <- mean(spread_at(x)^2)
  function(rows) spread_at(spread$values_at(rows))^2 / typical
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
  if (count == 0 || !offers(model, "additive")) {
    return(found)
  }
  errors <- sample$working - drop(sample$basis %*% found$refit$coordinates)
  variance_at <- spread_trend(evidence, errors / sqrt(sample$sampling %||% 1), found$rows)
  if (is.null(variance_at)) {
    return(found)
  }
  is_beyond <- identical(found$remote_in, without_backticks(evidence$spread$term))
  if (is_beyond || (is_apart && count > thresholds$few_cases)) {
    return(found)
  }
  squares <- sort(found$t^2 / pmax(variance_at(found$rows), 1, na.rm = TRUE), decreasing = TRUE)
  sizes <- seq_along(squares)
  choices <- if (is_apart) log(2 * model$rank) + lchoose(count, sizes) else
    lchoose(model$total, sizes)
  log_p <- log_f_tail(cumsum(squares) / sizes, sizes, sample$df_residual - count) + choices
  replace(found, "p_value", min(max(found$p_value, exp(min(log_p))), 1))
}

# The `p_value` of a correlation between neighbours, which varies more if the cases of wide spread
# lie together, as in rows that are sorted by a group. In a large fit that cannot change a verdict.
uneven_serial_p <- function(evidence, p_value) {
  sample <- evidence$sample
  is_open <- isTRUE(p_value > 0 && p_value < thresholds$hint) && sample$n == evidence$model$total
  order <- if (is_open) sample_order(evidence)
  variance_at <- if (!is.null(order)) spread_trend(evidence, sample$working)
  if (is.null(variance_at)) {
    return(p_value)
  }
  variances <- variance_at(sample$rows[order])
  effect <- mean(variances[-1] * variances[-sample$n])
  max(p_value, two_sided_p(stats::qnorm(p_value / 2) / sqrt(effect), Inf))
}
