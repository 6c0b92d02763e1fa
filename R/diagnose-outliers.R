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
    finding("tail", size = found$tail$share, p_value = found$p_value, facts = found$tail)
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
  list(findings = list(own), panel = list(
    values = replace(rstudent, found$rows, replace(found$t, is.infinite(found$t), NA)),
    cases = used_labels(model), label = min(length(found$rows), 3),
    cutoff = -stats::qt(evidence$level / (2 * model$total), test_df(model, model$df_dispersion - 1))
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

# Whether the outliers `found` in `model` are so many, and trail off so evenly into the other cases,
# that they are a tail of the errors' distribution.
is_tail <- function(found, level) {
  length(found$rows) > thresholds$crowd && all(is.finite(found$t)) &&
    length(beyond_tail(c(abs(found$t), found$nearest), level)) < length(found$rows)
}

# The places of those `sizes`, which fall, that a gap parts from the rest. In a tail that falls off
# by a power, each gap in the logs times its rank is exponential with one mean (Renyi).
beyond_tail <- function(sizes, level) {
  gaps <- -diff(log(sizes)) * seq_len(length(sizes) - 1)
  typical <- stats::median(gaps) / log(2)
  seq_len(max(which(gaps > typical * -log(level / length(gaps))), 0))
}

# What is known of a tail, from those of its cases that were `found` in a `sample` of `model`.
tail_facts <- function(model, sample, found) {
  deviance <- found$refit$deviance + sum(found$t^2) * error_scale(sample, found$refit)
  list(
    count = length(found$rows) * model$total / sample$total, is_sampled = sample$n < model$total,
    above = mean(found$t > 0), share = 1 - found$refit$deviance / deviance
  )
}
