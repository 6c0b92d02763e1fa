# The check for outliers, alone or masking each other.

diagnose_outliers <- function(evidence) {
  model <- evidence$model
  check_single_cases(model, "The search for outliers")
  if (offers(model, "additive") && !has_three_values(response_values(model))) {
    return(skipped("A response with two values has no outliers."))
  }
  found <- evidence$outliers
  count <- length(found$rows)
  labels <- used_labels(model, found$rows)
  rstudent <- evidence$cases$columns$rstudent
  text <- no_outlier_text
  if (count > 0) {
    text <- outlier_text(model, found, labels, rstudent[found$rows])
    text <- paste(
      c(text, "That is in a sample; there are more."[isTRUE(found$is_sampled)]), collapse = " "
    )
    rstudent[found$rows] <- replace(found$t, is.infinite(found$t), NA)
  }
  list(
    findings = list(finding(
      text, no_outlier_text,
      size = found$share, p_value = found$p_value, matters = found$matters, gain = found$gain,
      remedy = compare_remedy(count), code = compare_code(evidence, labels), cases = labels,
      persists = found$matters
    )),
    panel = list(
      values = rstudent, cases = used_labels(model), label = min(count, 3),
      cutoff = -stats::qt(
        evidence$level / (2 * model$total), test_df(model, model$df_dispersion - 1)
      )
    )
  )
}

no_outlier_text <- "No case is further out than chance allows."

outlier_text <- function(model, found, labels, rstudent) {
  distance <- abs(found$t[1])
  where <- if (is.finite(distance)) {
    paste(format_number(distance, 2), "standard deviations from what the others predict")
  } else {
    "off a fit that is perfect for the others"
  }
  share <- paste(
    rough_percent(found$share), "of the",
    if (offers(model, "additive")) "residual variation." else "deviance."
  )
  is_masked <- isTRUE(stats::median(abs(rstudent / found$t), na.rm = TRUE) < 0.5)
  if (length(labels) == 1) {
    apart <- if (!is.null(found$remote_in)) paste0(" stands apart in ", found$remote_in, ",")
    paste0(name_some_cases(labels), apart, " lies ", where, ", and holds ", share)
  } else if (!is.null(found$remote_in)) {
    paste0(
      name_some_cases(labels), " stand apart in ", found$remote_in,
      if (is_masked) ", mask each other", " and do not follow the rest, with ", share
    )
  } else if (is_masked) {
    paste0(
      name_some_cases(labels), " mask each other: they lie ", if (is.finite(distance)) "up to ",
      where, ", and hold ", share
    )
  } else {
    others <- sub("^C", "c", name_some_cases(labels[-1]))
    paste0(name_some_cases(labels[1]), " lies ", where, "; with ", others, " it holds ", share)
  }
}

name_some_cases <- function(labels) {
  named <- enumerate(shorten(labels, 24), 3)
  paste(if (length(labels) == 1) "Case" else "Cases", named)
}

compare_remedy <- function(count) {
  them <- if (count == 1) "it" else "them"
  paste0("Look ", them, " up for errors, and compare the fits with and without ", them, ".")
}

compare_code <- function(evidence, labels) {
  if (length(labels) <= 8) {
    advise(evidence$call_site, "joint_influence", labels)
  } else if (offers(evidence$model, "additive")) {
    advise(evidence$call_site, "robust_fit")
  } else {
    advise(evidence$call_site, "forward_search", is_drawn = TRUE)
  }
}
