# What to say and do about unusual cases.

name_some_cases <- function(labels, noun = "Case") {
  paste0(noun, if (length(labels) > 1) "s", " ", enumerate(labels, 3))
}

say_outliers <- function(evidence, found) {
  facts <- found$facts
  labels <- used_labels(evidence$model, found$rows)
  where <- if (is.finite(facts$distance)) {
    paste(format_number(facts$distance, 2), "standard deviations from what the others predict")
  } else {
    "off a fit that is perfect for the others"
  }
  share <- share_of_error(evidence$model, found$size)
  text <- if (length(labels) == 1) {
    apart <- if (!is.null(facts$remote_in)) paste0(" stands apart in ", facts$remote_in, ",")
    paste0(name_some_cases(labels), apart, " lies ", where, ", and holds ", share)
  } else if (!is.null(facts$remote_in)) {
    paste0(
      name_some_cases(labels), " stand apart in ", facts$remote_in,
      if (facts$is_masked) ", mask each other", " and do not follow the rest, with ", share
    )
  } else if (facts$is_masked) {
    paste0(
      name_some_cases(labels), " mask each other: they lie ",
      if (is.finite(facts$distance)) "up to ", where, ", and hold ", share
    )
  } else {
    paste0(
      name_some_cases(labels[1]), " lies ", where, "; with ", name_some_cases(labels[-1], "case"),
      " it holds ", share
    )
  }
  paste0(
    text, ".", if (facts$is_sampled) " That is in a sample; there are more.",
    twin_sentence(evidence$model, found$rows[1])
  )
}

# The two cases of a level have opposite residuals, so nothing tells which of them is wrong.
twin_sentence <- function(model, row) {
  for (effect in model$absorbed$effects) {
    twin <- setdiff(which(effect$codes == effect$codes[row]), row)
    if (length(twin) == 1) {
      return(paste0(
        " The fault may as well lie in ", name_cases(model, twin), ", the only other of its ",
        effect$name, "."
      ))
    }
  }
}

share_of_error <- function(model, share) {
  paste(
    rough_percent(share), "of the",
    if (offers(model, "additive")) "residual variation" else "deviance"
  )
}

say_tail <- function(evidence, found) {
  facts <- found$facts
  side <- c("below", "on both sides of", "above")[findInterval(facts$above, c(0, 0.2, 0.8))]
  count <- if (facts$is_sampled) signif(facts$count, 2) else facts$count
  paste0(
    if (facts$is_sampled) "About ", count_of(count, "case"),
    if (count == 1) " lies" else " lie", " far ", side, " the fit, but ", if (count == 1) "others ",
    "trail off evenly. That is the shape of the distribution, and not a list of errors."
  )
}

tail_repairs <- function(evidence, found, flagged) {
  can_be_robust <- has_own_columns(evidence$model) && offers(evidence$model, "equal_sampling")
  list(repair(
    paste0("See that shape", if (can_be_robust) ", and compare a robust fit", "."),
    look = drawing("residual_qq"),
    refit = action("robust_fit"), is_seen_first = TRUE
  ))
}

say_movement <- function(evidence, found) {
  model <- evidence$model
  facts <- found$facts
  estimate <- model$coefficients[[facts$position]]
  cases <- name_some_cases(used_labels(model, found$rows), "case")
  if (isTRUE(facts$is_stuck)) {
    return(paste("Without", cases, "the refit does not converge."))
  }
  paste0(
    "Without ", cases, " the coefficient of ",
    without_backticks(names(model$coefficients)[facts$position]), if (is.na(facts$change)) {
      " has no finite estimate."
    } else {
      sprintf(
        " goes %s, by %.1f standard errors.", from_to(estimate, estimate + facts$change), found$size
      )
    }
  )
}

say_bending <- function(evidence, found) {
  sprintf(
    "Without case %s, %s moves by %.1f standard errors at that case.",
    as_utf8(used_labels(evidence$model, found$rows)), found$term, found$size
  )
}

say_fragile <- function(evidence, found) {
  labels <- used_labels(evidence$model, found$rows)
  paste0(
    name_some_cases(labels), if (length(labels) == 1) " accounts" else " account",
    " for most of what looks like ", if (found$facts$is_pair) "an interaction, " else "a curve in ",
    without_backticks(found$term), "."
  )
}

# The cases are compared, and never dropped: the analysis goes on with a fit that resists them.
case_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  labels <- used_labels(model, found$rows)
  them <- if (length(labels) == 1) "it" else "them"
  look <- if (length(labels) <= 8) {
    action("joint_influence", labels)
  } else if (offers(model, "additive")) {
    action("robust_fit")
  } else {
    drawing("forward_search")
  }
  remedy <- if (offers(model, "likelihood")) {
    paste0("Look ", them, " up for errors, and compare the fits with and without ", them, ".")
  } else {
    paste0("Even a robust fit follows ", them, ". Report the fits with and without ", them, ".")
  }
  list(repair(
    remedy, look = look, is_seen_first = TRUE, refit = action("robust_fit"), without = found$rows,
    deletes_many = length(found$rows) > max(few_cases(model$total), 2) &&
      is.null(evidence$outliers$remote_in)
  ))
}

say_deciding <- function(evidence, found) {
  model <- evidence$model
  subject <- if (found$term %in% names(model$smooths)) {
    paste("part of", found$term)
  } else {
    paste("the coefficient of", names(model$coefficients)[found$facts$position])
  }
  paste0(
    name_some_cases(used_labels(model, found$rows)), " alone decides ", without_backticks(subject),
    " (hat-value ", format_number(found$facts$hat), "), so nothing in the data can check it."
  )
}

deciding_repairs <- function(evidence, found, flagged) {
  list(repair(
    "Check its values, and collect more cases like it or leave that effect unclaimed.",
    look = action("hat_values")
  ))
}
