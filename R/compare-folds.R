# Cross-validating several models on the cases and the scale that they share.

# For the `entries` of fits: the `values` that `summary()` shows, each by the model's name;
# `remarks`; and whether the `cases_differ`. If any has a loss, also its `type`, the `response`, the
# `count` of cases, the number of `folds`, and the `unit` that those keep whole.
compared_losses <- function(entries, folds, is_given, type) {
  check_fold_count(folds)
  models <- lapply(entries, `[[`, "model")
  reasons <- c(character(), unlist(lapply(entries, why_not_validated)))
  at_hand <- Filter(function(model) offers(model, "memory"), models)
  keys <- case_keys(at_hand)
  cases_differ <- !all(vapply(keys, function(own) is_same_set(own, keys[[1]]), NA))
  shared <- shared_cases(models[setdiff(names(models), names(reasons))], keys)
  reasons <- c(reasons, shared$reasons)
  found <- if (length(shared$parts) > 0) validated_losses(shared, folds, is_given, type)
  found$values <- found$values %||% loss_summaries(list())
  found$remarks <- c(found$remarks, missing_loss_remarks(c(reasons, found$reasons)))
  c(found, cases_differ = cases_differ)
}

check_fold_count <- function(folds) {
  if (is.numeric(folds) && length(folds) == 1 && check_count(folds, "folds", least = 2) > 100) {
    abort_argument("folds", "at most 100", folds)
  }
}

# Why a fit can have no loss; NULL if it can.
why_not_validated <- function(entry) {
  model <- entry$model
  if (!offers(model, "memory")) {
    "the cases are in partitions"
  } else if (offers(model, "random")) {
    why_mixed_not_validated(model)
  } else if (!offers(model, "independence")) {
    "with correlated errors a held-out case is not new"
  } else if (!offers(model, "exogeneity")) {
    "a fit with instruments does not aim to predict"
  } else if (model$is_separated) {
    separated_clause(model)
  } else if (model$is_perfect || model$df_residual < 2) {
    "too little error is left to judge by"
  } else if (is_remedy(entry$fit) && isTRUE(about(entry$fit)[["tau"]] != 0.5)) {
    "a quantile does not predict the centre"
  }
}

why_mixed_not_validated <- function(model) {
  if (!offers(model, "problem") || !offers(model, "additive")) {
    "a held-out case's distribution would need an integral over the random effects"
  } else if (!is.null(model$random$whitener)) {
    "with correlated errors a held-out case is not new"
  } else if (model$is_perfect) {
    "too little error is left to judge by"
  }
}

# For each model, what tells its used rows from others. Numbers are far quicker than their labels.
case_keys <- function(models) {
  are_numbered <- !any(vapply(models, function(model) is.null(model$case_numbers), NA))
  lapply(models, function(model) {
    keys <- if (are_numbered) model$case_numbers else model$cases
    if (is.null(model$used)) keys else keys[model$used]
  })
}

is_same_set <- function(one, other) {
  identical(one, other) || (length(one) == length(other) && all(one %in% other))
}

# Where each of `keys` is `among` others. The copies of a frequency are matched in turn.
match_case_keys <- function(keys, among) {
  if (identical(keys, among)) {
    return(seq_along(keys))
  }
  places <- match(keys, among) + seq_along(keys) - match(keys, keys)
  replace(places, is.na(among[places]) | among[places] != keys, NA)
}

# The `parts` that can be compared, the `reasons` why other models cannot, the `scale` that the
# former share, and which is the `lead`, whose cases are dealt into folds. A part has its `model`,
# the `places` of its used rows among the lead's, its `rows` for the cases that all have, and its
# `transformation`.
shared_cases <- function(models, keys) {
  if (length(models) == 0) {
    return(NULL)
  }
  models <- lapply(models, with_own_unit)
  has_unit <- vapply(models, function(model) !is.null(model$unit), NA)
  lead <- names(models)[order(!has_unit, -lengths(keys[names(models)]))[1]]
  places <- lapply(keys[names(models)], match_case_keys, keys[[lead]])
  reasons <- unlist(Map(why_not_dealt, models, places, models[lead]))
  if (length(reasons) == 0) {
    counts <- Reduce(`+`, lapply(places, tabulate, models[[lead]]$n))
    common <- which(counts == length(models))
    if (length(common) < 3) {
      return(list(reasons = vapply(models, function(...) "too few cases are common to all", "")))
    }
    rows <- lapply(places, match_case_keys, keys = common)
    scale <- shared_scale(
      Map(function(model, own) model$response()[own], models, rows), lapply(models, response_call)
    )
    reasons <- unlist(Map(why_not_carried_back, models, scale$transformations, scale$label))
  }
  if (length(reasons) > 0) {
    rest <- shared_cases(models[setdiff(names(models), names(reasons))], keys)
    return(replace(as.list(rest), "reasons", list(c(reasons, rest$reasons))))
  }
  parts <- Map(
    list, model = models, places = places, rows = rows, transformation = scale$transformations
  )
  list(parts = parts, scale = scale, lead = lead)
}

# Clusters that a fit's own class has are kept whole too, but a mixed model's groups only if they
# are declared: without any of a group's cases, random effects of any kind predict alike.
with_own_unit <- function(model) {
  if (offers(model, "random") && is.null(model$design$cluster)) {
    return(model)
  }
  unit <- model$unit %||% tryCatch(read_unit(own_clusters(model)), regdiag_error = function(e) NULL)
  # A unit that is held out whole has no effect to be predicted by.
  is_absorbed <- !is.null(unit) && any(vapply(effect_groupings(model), is_nested, NA, unit))
  replace(model, "unit", list(if (!is_absorbed) unit))
}

# The fit's `predvars` hold what `scale()` found.
response_call <- function(model) {
  (attr(model$terms, "predvars") %||% attr(model$terms, "variables"))[[2]]
}

why_not_dealt <- function(model, places, lead) {
  if (is.null(model$copies) != is.null(lead$copies)) {
    "only other fits' weights are declared as frequencies, or only its own"
  } else if (!is.null(lead$unit) && anyNA(places)) {
    "some cases are in none of the declared clusters"
  }
}

why_not_carried_back <- function(model, transformation, label) {
  if (is.null(transformation)) {
    paste0(
      "in rows of the same name, the response is not the others' ", shorten(label, 24),
      ", nor a power or logarithm of it"
    )
  } else if (!offers(model, "additive") && !is_linear_transformation(transformation)) {
    "a GLM's mean cannot be carried back through a transformation"
  }
}

validated_losses <- function(shared, folds, is_given, type) {
  lead <- shared$parts[[shared$lead]]
  codes <- as.integer(read_folds(lead$model, folds, NULL, is_given))
  count <- max(codes)
  if (count > 100) {
    abort("`folds` makes ", count_of(count, "fold"), ", but at most 100 are allowed. Merge some.")
  }
  parts <- lapply(shared$parts, with_error_law)
  chosen <- choose_loss(parts, shared$scale$values, type)
  losses <- lapply(parts, function(part) {
    own <- replace(codes[part$places], is.na(part$places), count + 1L)
    held <- held_out_predictions(part$model, own, count)
    case_losses(part, held, own, shared$scale$values, chosen$type)
  })
  is_lost <- vapply(losses, function(own) mean(is.na(own)) > 0.5, NA)
  is_known <- !is.na(Reduce(`+`, losses[!is_lost], 0))
  is_lost <- is_lost | sum(is_known) < 3
  reasons <- vapply(parts[is_lost], FUN.VALUE = "", function(part) {
    if (cannot_smear(part, chosen$type)) {
      return("smearing does not allow for random effects, so use the log or absolute loss")
    }
    if (chosen$type != "log" && !is.null(part$model$equations$outcome$levels)) {
      return("categories have only a log loss")
    }
    "the other folds cannot predict most cases"
  })
  if (all(is_lost)) {
    return(list(reasons = reasons))
  }
  kept <- function(values) if (all(is_known)) values else values[is_known]
  unit <- lead$model$unit
  values <- loss_summaries(
    lapply(losses[!is_lost], kept), kept(chosen$weights), kept(unit$codes[lead$rows])
  )
  list(
    values = values, reasons = reasons, type = chosen$type, response = shared$scale$label,
    count = sum(is_known), folds = count, unit = unit$name, remarks = c(
      chosen$remark, carried_back_remark(parts[!is_lost], chosen$type, shared$scale$label),
      folds_remark(lead$model, is.numeric(folds) && length(folds) == 1),
      unpredicted_remarks(lead$model, lead$rows[!is_known], values$loss),
      held_fixed_remark(lapply(parts[!is_lost], `[[`, "model"))
    )
  )
}

# From the named list of each case's `losses`, with their `weights` and `clusters` if any.
loss_summaries <- function(losses, weights = NULL, clusters = NULL) {
  means <- vapply(losses, weighted_mean_and_error, numeric(2), weights, clusters)
  best <- which.min(means[1, ])
  differences <- vapply(losses, FUN.VALUE = numeric(2), function(own) {
    if (length(losses) < 2) c(NA, NA) else
      weighted_mean_and_error(own - losses[[best]], weights, clusters)
  })
  row <- function(values, i) stats::setNames(values[i, ], names(losses))
  list(
    loss = row(means, 1), loss.std.error = row(means, 2), difference = row(differences, 1),
    difference.std.error = row(differences, 2)
  )
}

# The standard error takes the cases, or else their `clusters`, as independent.
weighted_mean_and_error <- function(values, weights = NULL, clusters = NULL) {
  shares <- if (is.null(weights)) 1 / length(values) else weights / sum(weights)
  mean <- sum(shares * values)
  if (!is.finite(mean)) {
    return(c(if (is.nan(mean)) NA else mean, NA))
  }
  c(mean, error_of_sum(shares * (values - mean), clusters))
}

# The standard error of an estimate on which each case has this influence.
error_of_sum <- function(influences, clusters = NULL) {
  if (!is.null(clusters)) {
    influences <- run_kernel(rust_bin_sums, clusters, influences)[tabulate(clusters) > 0]
  }
  count <- length(influences)
  if (count < 2) NA_real_ else sqrt(sum(influences^2) * count / (count - 1))
}
