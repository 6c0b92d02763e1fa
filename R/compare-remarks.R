# What must be said for a comparison of fits to be read rightly.

name_models <- function(names) {
  enumerate(shorten(names, 24), 4)
}

cases_remark <- function(summary, losses) {
  if (length(unique(summary$nobs)) < 2 && !losses$cases_differ) {
    return(NULL)
  }
  as_message(
    "The cases differ, which alone can move the coefficients.",
    if (losses$cases_differ && sum(!is.na(summary$loss)) > 1) {
      paste0(" The loss is on the ", count_of(losses$count, "case"), " in common, and no others.")
    }
  )
}

scales_remark <- function(summary) {
  scales <- unique(summary$scale)
  if (length(scales) > 1) {
    as_message(
      "The coefficients are on different scales, ", name_models(scales),
      ", so compare their sizes only within one."
    )
  }
}

dependence_remark <- function(problems) {
  if (any(c("clustering", "autocorrelation") %in% unlist(problems))) {
    "The folds split related cases, so the losses and their errors run small. See with_design()."
  }
}

known_groups_remark <- function(entries, losses) {
  judged <- entries[names(losses$values$loss)]
  if (any(vapply(judged, function(entry) offers(entry$model, "random"), NA))) {
    paste(
      "A mixed model predicts a held-out case from the rest of its group too. For the loss in new",
      "groups, declare them as `cluster` in with_design()."
    )
  }
}

# Through a link other than the log, averaging over the groups flattens a slope.
conditional_remark <- function(models) {
  is_flattened <- vapply(models, function(model) {
    !(model$family$link %||% "identity") %in% c("identity", "log")
  }, NA)
  is_mixed <- vapply(models, offers, NA, "random")
  if (any(is_flattened & is_mixed) && any(is_flattened & !is_mixed)) {
    as_message(
      "The coefficients of ", name_models(names(models)[is_flattened & is_mixed]), " are within a ",
      "group. On this scale they are larger than those averaged over the groups, even if both are ",
      "right."
    )
  }
}

# `reasons` says, by the model's name, why it has no loss.
missing_loss_remarks <- function(reasons) {
  vapply(unique(reasons), USE.NAMES = FALSE, FUN.VALUE = "", function(reason) {
    as_message("No loss for ", name_models(names(reasons)[reasons == reason]), ": ", reason, ".")
  })
}

# What the folds' refits do not estimate again.
held_fixed_remark <- function(models) {
  held <- lapply(models, function(model) {
    c(
      if (offers(model, "random")) "the variance components",
      model$tuned, if (!is.null(model$plain) && !model$has_fixed_dispersion) "the robust scale",
      if (!is.null(model$family) && family_kind(model$family) == "negative binomial") "theta"
    )
  })
  if (any(lengths(held) > 0)) {
    as_message(
      "Held fixed in the folds of ", name_models(names(held)[lengths(held) > 0]), ": ",
      enumerate(unique(unlist(held))), "."
    )
  }
}

# For the `rows` of a `model` that some fit cannot predict, and the mean `losses` on the others.
unpredicted_remarks <- function(model, rows, losses) {
  c(
    if (length(rows) > 0) {
      as_message(
        "Every loss leaves out ", count_of(length(rows), "case"), " that the other folds cannot ",
        "predict, such as ", shorten(used_labels(model, rows[1]), 20), ". Look for a rare level."
      )
    },
    if (any(is.infinite(losses))) {
      as_message(
        "The loss is infinite for ", name_models(names(losses)[is.infinite(losses)]),
        ": without some fold the data are separated, and the fit rules out what then happened."
      )
    }
  )
}

carried_back_remark <- function(parts, type, response) {
  is_bent <- !vapply(parts, function(part) is_linear_transformation(part$transformation), NA)
  if (any(is_bent)) {
    as_message(
      "Every loss is on the scale of ", shorten(response, 24), ", to which ",
      name_models(names(parts)[is_bent]), if (sum(is_bent) == 1) " is" else " are", " carried back",
      switch(type, log = " by the Jacobian", squared = " by smearing"), "."
    )
  }
}

# The folds of `model` were dealt at random if `are_dealt`, and else given.
folds_remark <- function(model, are_dealt) {
  if (are_dealt && !is.null(model$unit)) {
    as_message("The folds keep ", name_unit(model$unit), " whole.")
  } else if (are_dealt && !is.null(model$times)) {
    "The folds ignore correlation in time. Give stretches of time as `folds`."
  }
}
