# Finding outliers: suspects from a resistant fit, then a test of each against the rest.

# The outlying `rows`, worst first, with each one's deletion `t`, the `refit` without them, and
# what that does to the fit. If there are none but a `tail`, see `tail_facts()`.
find_outliers <- function(evidence) {
  model <- with_problem_columns(evidence$model)
  sample <- evidence$sample
  alpha <- evidence$limits$alpha
  rstudent <- evidence$cases$columns$rstudent
  worst <- largest(rstudent, 1000)
  sizes <- rstudent[worst] / sqrt(excess_scale(model))
  p_values <- two_sided_p(sizes, test_df(model, model$df_dispersion - 1))
  plain <- union(worst[stand_out(p_values, model$total, alpha)], evidence$cases$no_error_left)
  x <- sampled_columns(model, sample, plain_columns(model))
  has_room <- sample$df_residual >= 2 * sample$df_model + 5
  suspects <- union(which(sample$rows %in% plain), if (has_room) masked_suspects(evidence, x))
  group <- if (has_room) remote_group(model, sample, x, evidence$level)
  searched <- if (sample$n < model$total) sample else model
  in_sample <- settle_outliers(searched, suspects, alpha)
  tail <- if (is_tail(evidence, searched, in_sample)) tail_facts(model, sample, in_sample)
  found <- if (!is.null(tail)) {
    rows <- fewer_in_levels(model, apart_from_tail(evidence, tail$count))
    if (length(rows) > 0) without_cases(model, rows)
  } else if (sample$n == model$total) {
    in_sample
  } else if (all(model$holding$is_extreme[c(sample$rows[in_sample$rows], group$rows)])) {
    settle_outliers(model, union(plain, suspects_like(model, sample, in_sample)), alpha)
  } else {
    # Others like these were not among the extreme cases, and so are not at hand.
    return(sampled_outliers(evidence, in_sample, group))
  }
  found <- with_group(model, found, group$rows)
  if (is.null(found)) {
    # A one-step residual that a refit has cleared is no evidence.
    p_value <- min(model$total * p_values, 1)
    return(list(
      rows = integer(), t = numeric(), share = 0, gain = 0, matters = FALSE, tail = tail,
      p_value = if (p_value >= evidence$level) p_value else NA
    ))
  }
  c(found, weigh_outliers(model, found, group, evidence))
}

# A case is remote by what any effects leave of its columns, or any instruments fit of them.
with_problem_columns <- function(model) {
  if (has_own_columns(model)) model else replace(model, "x", list(NULL))
}

# The outliers `found`, joined by those of a remote group's `rows` that do not follow the rest.
with_group <- function(model, found, rows) {
  if (all(rows %in% found$rows)) {
    return(found)
  }
  found <- without_cases(model, fewer_in_levels(model, union(rows, found$rows)))
  is_mild <- abs(found$t) < thresholds$near
  has_far <- max(abs(found$t)) > thresholds$far
  if (any(is_mild) && has_far) without_cases(model, found$rows[!is_mild]) else found
}

# The same from the sample alone, if the other cases are elsewhere.
sampled_outliers <- function(evidence, found, group) {
  sample <- evidence$sample
  found <- with_group(sample, found, which(sample$rows %in% group$rows))
  found$refit$coordinates <- drop(sample$to_model %*% found$refit$coordinates)
  found$refit$unscaled <- unscaled_errors(evidence$model) * sqrt(evidence$model$total / sample$n)
  found$refit[c("is_inestimable", "is_unbounded")] <- list(FALSE)
  deviance <- sum((if (is.null(sample$likelihood)) sample$working else sample$residuals())^2)
  whole <- replace(evidence$model, c("deviance", "total"), list(deviance, sample$n))
  weights <- weigh_outliers(whole, found, group, evidence)
  c(replace(found, "rows", list(sample$rows[found$rows])), weights, is_sampled = TRUE)
}

# Benjamini and Hochberg's rule, by which a case need be less extreme if it has company.
stand_out <- function(p_values, n, alpha) {
  sorted <- sort(p_values)
  which(p_values <= max(sorted[sorted <= alpha * seq_along(sorted) / n], -1))
}

# The sample's cases that a resistant fit predicts badly, or whose predictors are remote.
masked_suspects <- function(evidence, x) {
  sample <- evidence$sample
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
  is_coarse <- has_small_counts(sample) || commonest_share(evidence) > thresholds$coarse
  if (is_coarse) remote else union(remote, poorly_fitted(sample, remote))
}

poorly_fitted <- function(sample, remote) {
  central <- setdiff(seq_len(sample$n), remote)
  linear <- as_projection(sample)
  linear[c("likelihood", "absorbed", "random", "pearson")] <- list(NULL, NULL, NULL, sample$working)
  # The basis has no columns of its own to measure distances by.
  coordinates <- run_kernel(rust_resistant_fit, linear, integer(), 30)
  errors <- abs(sample$working - combine_basis(linear, coordinates)[[1]])
  # A fit to half the cases understates their errors in a small sample.
  scale <- mad_of(errors[central], 0) * (1 + 3 * linear$rank / sample$df_residual)
  rows <- largest(errors, sample$df_residual %/% 3)
  rows[errors[rows] > thresholds$suspect * scale]
}

# Deletes the `rows` and puts back those that the rest predict well, until none is. NULL if
# all come back.
settle_outliers <- function(model, rows, alpha) {
  rows <- as.integer(utils::head(fewer_in_levels(model, rows), model$df_residual %/% 2))
  while (length(rows) > 0) {
    found <- without_cases(model, rows)
    df <- test_df(model, found$refit$df_residual * (model$df_dispersion / model$df_residual))
    rows <- found$rows[stand_out(two_sided_p(found$t, df), model$total, alpha)]
    if (length(rows) == length(found$rows)) {
      return(found)
    }
  }
  NULL
}

without_cases <- function(model, rows) {
  refit <- compute(model, "refit", as.integer(rows))
  t <- deletion_statistics(model, rows, refit)
  order <- order(-signif(abs(t), 8))
  list(rows = rows[order], t = t[order], refit = refit)
}

# Each deleted case's error of prediction, in standard deviations. For a GLM it is the root of
# the least deviance that putting the case back could add.
deletion_statistics <- function(model, rows, refit) {
  moved <- refit$fitted_changes
  errors <- refit$errors
  squares <- if (is.null(model$likelihood)) {
    errors^2 / (1 + refit$leverages)
  } else {
    do.call(pmin, c(na.rm = TRUE, lapply(c(0, 2^(-12:-2), 3:8 / 8), function(share) {
      shift <- (1 - share) * moved / model$root_weights[rows]
      model$likelihood$predict(rows, shift)$residuals^2 + (share * moved)^2 / refit$leverages
    })))
  }
  squares <- squares / (model$sampling[rows] %||% 1)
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

# The variance that the studentized residuals have for that reason.
excess_scale <- function(model) {
  if (model$scales_rstudent) 1 else error_scale(model, model) / model$dispersion
}

# All the cases that are predicted as badly as the outliers `found` in the sample.
suspects_like <- function(model, sample, found) {
  if (is.null(found)) {
    return(integer())
  }
  errors <- errors_after(model, sample$to_model %*% found$refit$coordinates)
  cutoff <- min(abs(found$t), 4.5) * sqrt(error_scale(sample, found$refit))
  union(sample$rows[found$rows], which(abs(errors) > max(cutoff, 100 * model$noise, na.rm = TRUE)))
}

# Each case's residual once `coordinates` are added to those of the fit.
errors_after <- function(model, coordinates) {
  moved <- combine_basis(model, coordinates)[[1]]
  errors <- if (is.null(model$likelihood)) {
    model$working - moved
  } else {
    model$likelihood$predict(seq_along(moved), moved / model$root_weights)$residuals
  }
  errors / sqrt(model$sampling %||% 1)
}

# `group` is the remote one among the cases `found`, if any.
weigh_outliers <- function(model, found, group, evidence) {
  limits <- evidence$limits
  refit <- found$refit
  deviance <- if (is.null(refit$fall)) model$deviance else refit$fall + refit$deviance
  n <- model$total
  count <- length(found$rows)
  fall <- max(deviance_fall(model, refit), 0)
  scale <- error_scale(model, refit)
  log_p <- log_f_tail(
    fall / (count * scale), count, test_df(model, refit$df_residual)
  )
  changes <- as_coefficients(model, refit$coordinates)
  shifts <- changes / scaled_errors(model, found$rows, replace(refit, "dispersion", scale))
  shifts[refit$is_inestimable | refit$is_unbounded] <- NA
  position <- worst_position(evidence$focus, shifts)
  # A robust fit has already discounted the cases, and gains only what is left of them.
  left <- if (is.null(refit$fall)) fall else max(model$deviance - refit$deviance, 0)
  raw_gain <- deviance_gain(model, left, model$deviance, n)
  # As a second, wider distribution of errors, the cases cost this much to single out.
  cost <- lchoose(n, count) + count * (1 + mean(log(pmin(pmax(found$t^2, 1), 1e10)))) / 2
  # Cases that a robust fit has set aside matter only if they still move it.
  is_costly <- offers(model, "likelihood") &&
    fall / deviance >= min(limits$fit_lost * sqrt(count), thresholds$outlier_share)
  # Errors that allow for clusters grow with the very cases that move a slope.
  usual <- changes[position] / (refit$unscaled[position] * sqrt(scale))
  sizes <- c(shifts[position], usual) / thresholds$lone_shift
  sizes <- c(sizes, if (count <= thresholds$few_cases) shifts[position])
  is_moving <- isTRUE(max(abs(sizes), 0) >= limits$shift)
  list(
    share = min(fall / deviance, 1), position = position, change = changes[position],
    shift = abs(shifts[position]), is_moving = is_moving,
    p_value = min(
      exp(max(log_p + lchoose(n, count), set_log_p(model, found, evidence), na.rm = TRUE)),
      group$p_value, 1
    ),
    remote_in = if (length(group$rows) > count / 2) group$name,
    matters = is_costly || is_moving,
    gain = raw_gain - cost / n
  )
}

# The same test of the cases `found` if errors are related, or else -Inf. Those of one cluster, or
# of one run in a series, count as one; and a variance that clusters share is known only from so
# many.
set_log_p <- function(model, found, evidence) {
  groups <- model$unit$codes[found$rows] %||% serial_runs(evidence, found)
  if (!is_design_based(model) && is.null(groups)) {
    return(-Inf)
  }
  squares <- tapply(found$t^2, groups %||% seq_along(found$t), mean)
  shared <- model$unit$correlation %||% 0
  between <- (model$unit$count %||% Inf) - 1
  df <- 1 / (shared^2 / between + (1 - shared^2) / found$refit$df_residual)
  log_f_tail(mean(squares), length(squares), test_df(model, df)) +
    lchoose(model$total, length(squares))
}

# For each of the cases `found`, its run of neighbours in a series whose other errors are related;
# NULL if there is no such series.
serial_runs <- function(evidence, found) {
  model <- evidence$model
  order <- if (length(found$rows) > 1 && evidence$sample$n == model$total) sample_order(evidence)
  if (is.null(order)) {
    return(NULL)
  }
  if (is_serial(errors_after(model, found$refit$coordinates)[setdiff(order, found$rows)])) {
    places <- match(found$rows, order)
    places - rank(places)
  }
}

# The rise in log-likelihood for each case, if the `deviance` of `n` cases has this `fall`.
deviance_gain <- function(model, fall, deviance, n = model$total) {
  if (model$has_fixed_dispersion) {
    fall / (2 * n * model$dispersion)
  } else {
    -log(max(1 - fall / deviance, 1e-30)) / 2
  }
}
