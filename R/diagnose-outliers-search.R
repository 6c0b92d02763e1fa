# Finding outliers: suspects from a resistant fit, then a test of each against the rest.

# The outlying `rows`, worst first, with each one's deletion `t`, the `refit` without them, and
# what that does to the fit.
find_outliers <- function(survey) {
  model <- survey$model
  sample <- survey$sample
  alpha <- survey$limits$alpha
  rstudent <- survey$cases$columns$rstudent
  worst <- largest(rstudent, 1000)
  scale <- if (model$scales_rstudent) 1 else error_scale(model, model) / model$dispersion
  p_values <- two_sided_p(rstudent[worst] / sqrt(scale), test_df(model, model$df_residual - 1))
  plain <- union(worst[stand_out(p_values, case_count(model), alpha)], survey$cases$no_error_left)
  x <- sample$basis %*% triangle(model, measured_columns(model)) /
    (model$root_weights[sample$rows] %||% 1)
  has_room <- sample$df_residual >= 2 * sample$rank + 5
  suspects <- union(which(sample$rows %in% plain), if (has_room) masked_suspects(survey, x))
  group <- if (has_room) remote_group(model, sample, x, survey$level)
  if (sample$n < model$n) {
    in_sample <- settle_outliers(sample, suspects, alpha)
    # Others like these were not among the extreme cases, and so are still on the workers.
    if (is_partitioned(model) && !all(
      model$is_extreme[c(sample$rows[in_sample$rows], group$rows)]
    )) {
      return(sampled_outliers(survey, in_sample, group))
    }
    suspects <- union(plain, suspects_like(model, sample, in_sample))
  }
  found <- with_group(model, settle_outliers(model, suspects, alpha), group$rows)
  if (is.null(found)) {
    # A one-step residual that a refit has cleared is no evidence.
    p_value <- min(case_count(model) * p_values, 1)
    return(list(
      rows = integer(), t = numeric(), share = 0, gain = 0, matters = FALSE,
      p_value = if (p_value >= survey$level) p_value else NA
    ))
  }
  c(found, weigh_outliers(model, found, group, survey$limits))
}

# The outliers `found`, joined by those of a remote group's `rows` that do not follow the rest.
with_group <- function(model, found, rows) {
  if (all(rows %in% found$rows)) {
    return(found)
  }
  found <- without_cases(model, union(rows, found$rows))
  is_mild <- abs(found$t) < 2
  if (any(is_mild) && max(abs(found$t)) > 3) without_cases(model, found$rows[!is_mild]) else found
}

# The same from the sample alone, for a partitioned fit.
sampled_outliers <- function(survey, found, group) {
  sample <- survey$sample
  found <- with_group(sample, found, which(sample$rows %in% group$rows))
  found$refit$coordinates <- drop(sample$lift %*% found$refit$coordinates)
  found$refit$unscaled <- unscaled_errors(survey$model) * sqrt(case_count(survey$model) / sample$n)
  found$refit[c("is_inestimable", "is_unbounded")] <- list(FALSE)
  deviance <- sum((if (sample$is_linear) sample$working else sample$residuals())^2)
  weights <- weigh_outliers(survey$model, found, group, survey$limits, deviance, sample$n)
  c(replace(found, "rows", list(sample$rows[found$rows])), weights, is_sampled = TRUE)
}

# Benjamini and Hochberg's rule, by which a case need be less extreme if it has company.
stand_out <- function(p_values, n, alpha) {
  sorted <- sort(p_values)
  which(p_values <= max(sorted[sorted <= alpha * seq_along(sorted) / n], -1))
}

# The sample's cases that a resistant fit predicts badly, or whose predictors are remote.
masked_suspects <- function(survey, x) {
  sample <- survey$sample
  distances <- numeric(sample$n)
  measured <- 0
  for (j in seq_len(ncol(x))) {
    centred <- x[, j] - median_of(x[, j])
    spread <- mad_of(centred, 0)
    if (spread > 1e-9 * stats::sd(centred)) {
      distances <- distances + (centred / spread)^2
      measured <- measured + 1
    }
  }
  remote <- largest(distances, sample$n %/% 5)
  remote <- remote[distances[remote] > stats::qchisq(1 / sample$n, measured, lower.tail = FALSE)]
  # The best half of a response with few values is no sample of it.
  is_coarse <- has_small_counts(sample) || commonest_share(survey) > 0.3
  if (is_coarse) remote else union(remote, poorly_fitted(sample, remote))
}

poorly_fitted <- function(sample, remote) {
  central <- setdiff(seq_len(sample$n), remote)
  linear <- replace(sample, c("likelihood", "pearson"), list(NULL, sample$working))
  # The basis has no columns of its own to measure distances by.
  coordinates <- run_kernel(rust_resistant_fit, linear, integer(), 30)
  errors <- abs(sample$working - run_kernel(rust_combine, sample, coordinates, 1)[[1]])
  # A fit to half the cases understates their errors in a small sample.
  scale <- mad_of(errors[central], 0) * (1 + 3 * sample$rank / sample$df_residual)
  rows <- largest(errors, sample$df_residual %/% 3)
  rows[errors[rows] > 2.5 * scale]
}

# Deletes the `rows` and puts back those that the rest predict well, until none is. NULL if
# all come back.
settle_outliers <- function(model, rows, alpha) {
  rows <- as.integer(utils::head(rows, model$df_residual %/% 2))
  while (length(rows) > 0) {
    found <- without_cases(model, rows)
    df <- test_df(model, found$refit$df_residual)
    rows <- found$rows[stand_out(two_sided_p(found$t, df), case_count(model), alpha)]
    if (length(rows) == length(found$rows)) {
      return(found)
    }
  }
  NULL
}

without_cases <- function(model, rows) {
  refit <- run_kernel(rust_refit_without, model, as.integer(rows))
  t <- deletion_statistics(model, rows, refit)
  order <- order(-signif(abs(t), 8))
  list(rows = rows[order], t = t[order], refit = refit)
}

# Each deleted case's error of prediction, in standard deviations. For a GLM it is the root of
# the least deviance that putting the case back could add.
deletion_statistics <- function(model, rows, refit) {
  moved <- refit$fitted_changes
  errors <- model$working[rows] - moved
  squares <- if (model$is_linear) {
    errors^2 / (1 + refit$leverages)
  } else {
    do.call(pmin, c(na.rm = TRUE, lapply(c(0, 2^(-12:-2), 3:8 / 8), function(share) {
      shift <- (1 - share) * moved / model$root_weights[rows]
      model$likelihood$predict(rows, shift)$residuals^2 + (share * moved)^2 / refit$leverages
    })))
  }
  scale <- error_scale(model, refit)
  # If the rest fit perfectly, anything beyond rounding is infinitely far out.
  t <- sqrt(if (is.na(scale)) ifelse(squares > (100 * model$noise)^2, Inf, 0) else squares / scale)
  is_testable <- refit$converged & is.finite(refit$leverages) & !is.na(t)
  # A link may fall as the mean rises.
  is_below <- (errors < 0) != (model$pearson[rows] * model$working[rows] < 0)
  ifelse(is_testable, ifelse(is_below, -t, t), 0)
}

# Counts are judged by the dispersion that they show, if that is more than their family's.
error_scale <- function(model, refit) {
  if (model$has_fixed_dispersion && !model$is_binary) {
    max(refit$dispersion, refit$deviance / refit$df_residual)
  } else {
    refit$dispersion
  }
}

# All the cases that are predicted as badly as the outliers `found` in the sample.
suspects_like <- function(model, sample, found) {
  if (is.null(found)) {
    return(integer())
  }
  moved <- run_kernel(rust_combine, model, sample$lift %*% found$refit$coordinates, 1)[[1]]
  errors <- if (model$is_linear) {
    own_values(model, model$working - moved)
  } else {
    shift <- own_values(model, moved / model$root_weights)
    model$likelihood$predict(seq_along(shift), shift)$residuals
  }
  cutoff <- min(abs(found$t), 4.5) * sqrt(error_scale(sample, found$refit))
  union(sample$rows[found$rows], which(abs(errors) > max(cutoff, 100 * model$noise, na.rm = TRUE)))
}

# `group` is the remote one among the cases `found`, if any.
weigh_outliers <- function(model, found, group, limits, deviance = model$deviance,
                           n = case_count(model)) {
  refit <- found$refit
  count <- length(found$rows)
  fall <- max(deviance - refit$deviance, 0)
  scale <- error_scale(model, refit)
  log_p <- stats::pf(
    fall / (count * scale), count, test_df(model, refit$df_residual),
    lower.tail = FALSE, log.p = TRUE
  )
  changes <- as_coefficients(model, refit$coordinates)
  shifts <- changes / (refit$unscaled * sqrt(scale))
  shifts[refit$is_inestimable | refit$is_unbounded | !is_slope(model)] <- NA
  raw_gain <- deviance_gain(model, fall, deviance, n)
  # As a second, wider distribution of errors, the cases cost this much to single out.
  cost <- lchoose(n, count) + count * (1 + mean(log(pmin(pmax(found$t^2, 1), 1e10)))) / 2
  list(
    share = fall / deviance, changes = changes, shifts = shifts,
    p_value = min(if (is.na(log_p)) 0 else exp(log_p + lchoose(n, count)), group$p_value, 1),
    remote_in = if (length(group$rows) > count / 2) group$name,
    matters = fall / deviance >= min(limits$fit_lost * sqrt(count), 0.3) ||
      any(abs(shifts) >= limits$shift, na.rm = TRUE),
    raw_gain = raw_gain, gain = raw_gain - cost / n
  )
}

# The rise in log-likelihood for each case, if the `deviance` of `n` cases has this `fall`.
deviance_gain <- function(model, fall, deviance, n = case_count(model)) {
  if (model$has_fixed_dispersion) {
    fall / (2 * n * model$dispersion)
  } else {
    -log(max(1 - fall / deviance, 1e-30)) / 2
  }
}

# The intercept counts only if it is all there is.
is_slope <- function(model) {
  seq_len(model$rank) > (model$has_intercept && model$rank > 1)
}
