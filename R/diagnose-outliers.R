# The check for outliers, alone or masking each other.

diagnose_outliers <- function(evidence) {
  model <- evidence$model
  check_single_cases(model, "The search for outliers")
  if (offers(model, "additive") && !has_three_values(response_values(model))) {
    return(skipped("A response with two values has no outliers."))
  }
  found <- evidence$outliers
  rstudent <- evidence$cases$columns$rstudent
  shown <- stats::median(abs(rstudent[found$rows] / found$t), na.rm = TRUE)
  own <- if (length(found$rows) == 0 && !is.null(found$tail)) {
    finding("tail", size = found$tail$share, is_notable = TRUE, facts = found$tail)
  } else {
    finding(
      "outliers", size = found$share, p_value = found$p_value, matters = found$matters,
      gain = found$gain, rows = found$rows, persists = found$matters,
      facts = list(
        distance = abs(found$t[1]), is_masked = isTRUE(shown < thresholds$masked),
        remote_in = found$remote_in, is_sampled = isTRUE(found$is_sampled)
      )
    )
  }
  chance <- evidence$level / (2 * model$total)
  list(findings = list(own), panel = list(
    values = replace(rstudent, found$rows, replace(found$t, is.infinite(found$t), NA)),
    cases = used_labels(model), rows = utils::head(found$rows, 3),
    marked = serious_outliers(evidence),
    cutoff = -stats::qt(chance, test_df(model, model$df_dispersion - 1)) * sqrt(excess_scale(model))
  ))
}

# The rows of the outliers, if they are a problem.
serious_outliers <- function(evidence) {
  found <- tryCatch(regdiag_error = function(error) NULL, {
    check_single_cases(evidence$model, "The search for outliers")
    evidence$outliers
  })
  if (isTRUE(found$matters) && isTRUE(found$p_value < evidence$level)) found$rows
}

# Whether the outliers `found` in a `sample` are among so many far cases, and trail off so evenly
# into them, that they are a tail of the errors' distribution.
is_tail <- function(evidence, sample, found) {
  if (is.null(found) || !all(is.finite(found$t))) {
    return(FALSE)
  }
  errors <- abs(errors_after(sample, found$refit$coordinates)[-found$rows])
  others <- errors[largest(errors, 1000)] / sqrt(error_scale(sample, found$refit))
  sizes <- c(abs(found$t), pmin(stats::na.omit(others), min(abs(found$t))))
  far_among <- function(sizes) {
    length(stand_out(two_sided_p(sizes, Inf), sample$n, thresholds$shoulder))
  }
  apart <- length(beyond_tail(utils::head(sizes, far_among(sizes) + 1), evidence$limits$alpha))
  apart < length(found$rows) && far_among(sizes[seq_along(sizes) > apart]) > thresholds$crowd
}

# The cases that a tail of about `count` cases does not account for: those that a gap parts from it,
# and a few that are remote in their predictors too.
apart_from_tail <- function(evidence, count) {
  model <- evidence$model
  columns <- evidence$cases$columns
  alpha <- evidence$limits$alpha
  worst <- largest(columns$rstudent, min(max(count, 3 * thresholds$crowd), 1000))
  sizes <- abs(columns$rstudent[worst])
  is_remote <- columns$hat[worst] > thresholds$remote_hat * model$df_model / model$total &
    two_sided_p(sizes, Inf) < alpha / model$total
  is_few <- sum(is_remote) <= thresholds$few_cases
  union(worst[beyond_tail(sizes, alpha)], worst[is_remote & is_few])
}

# The places of those `sizes`, which fall, that a gap parts from the rest. In a tail that falls off
# by a power, each gap in the logs times its rank is exponential with one mean (Renyi).
beyond_tail <- function(sizes, level) {
  gaps <- -diff(log(sizes)) * seq_len(length(sizes) - 1)
  typical <- stats::median(gaps) / log(2)
  is_wide <- -diff(log(sizes)) >= log(thresholds$gap)
  seq_len(max(which(is_wide & gaps > typical * -log(level / length(gaps))), 0))
}

# What is known of a tail, from those of its cases that were `found` in a `sample` of `model`.
tail_facts <- function(model, sample, found) {
  deviance <- found$refit$deviance + sum(found$t^2) * error_scale(sample, found$refit)
  list(
    count = round(length(found$rows) * model$total / sample$total),
    is_sampled = sample$n < model$total, above = mean(found$t > 0),
    share = 1 - found$refit$deviance / deviance
  )
}
