# What to say, do and draw about instruments.

say_weak <- function(evidence, found) {
  facts <- found$facts
  strength <- instrument_strength(facts$row)
  paste0(
    name_instruments(facts$instruments), " ", sub("doubtful", "not surely strong", strength),
    " for ", without_backticks(found$term),
    if (facts$is_several) ", given the other endogenous regressors",
    ": the effective F is ", format_number(found$size), " (", facts$variant, ")",
    switch(strength,
      weak = paste0(", below ", thresholds$weak_f, ". The estimate and its interval may mislead."),
      doubtful = paste0(", under its critical value of ", format_number(facts$row$critical), "."),
      strong = paste0(". ", untested_validity(facts$agreement))
    )
  )
}

untested_validity <- function(test) {
  if (is.na(test$statistic)) "Validity cannot be tested." else "They do not clearly disagree."
}

instruments_look <- function(evidence, found) {
  list(around = function(fit) {
    as.call(c(visible_name(evidence$call_site, "instrument_test"), fit, found$facts$arguments))
  })
}

weak_repairs <- function(evidence, found, flagged) {
  set <- found$facts$set
  remedy <- c("Report a confidence set that does not need strong ones.", set_sentence(set))
  view <- new_view("confidence", set = set, title = "The set to report")
  list(repair(paste(remedy, collapse = " "), look = instruments_look(evidence, found), view = view))
}

show_first_stage <- function(evidence, found) {
  labels <- if (is.null(found$facts$labels)) used_labels(evidence$model, found$rows)
  new_view("instruments", panel = found$facts$stage, marked = found$rows, labels = labels)
}

say_resting <- function(evidence, found) {
  facts <- found$facts
  model <- evidence$model
  named <- if (is.null(facts$labels)) {
    name_cases(model, found$rows)
  } else {
    name_groups(model$unit$name, facts$labels)
  }
  paste0(
    "The first stage for ", without_backticks(found$term), " rests on ", named, ". Without ",
    if (length(facts$labels %||% found$rows) == 1) "it" else "them", " the effective F falls ",
    from_to(facts$row$statistic, found$size), "."
  )
}

# "firm 3 and 12".
name_groups <- function(name, labels, most = 3) {
  paste(without_backticks(name), enumerate(shorten(labels, 24), most))
}

resting_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  look <- if (is.null(found$facts$labels)) {
    action("joint_influence", used_labels(model, found$rows))
  } else {
    group_look(evidence, model$unit)
  }
  list(repair(look = look, paste(
    "Check those records. If they are right, the estimate is the effect for them, and its",
    "interval is unreliable. Show it with and without them."
  )))
}

say_disagreement <- function(evidence, found) {
  test <- found$facts$test
  paste0(
    "The instruments give different answers (", test$test, " is ", format_number(test$statistic),
    " on ", test$df, " df). Either one is related to the errors, or the effect differs among the ",
    "cases that each moves.",
    if (found$facts$is_weak) " Weak instruments make this test unreliable."
  )
}

disagreement_repairs <- function(evidence, found, flagged) {
  list(repair(look = instruments_look(evidence, found), paste(
    "No test can say which. Report the estimate from each instrument, and defend those that you",
    "keep by what you know of them."
  )))
}

show_disagreement <- function(evidence, found) {
  estimates <- found$facts$estimates
  if (is.null(estimates)) new_view("confidence", set = found$facts$sets[[1]]) else
    new_view("instrument estimates", estimates = estimates)
}

# The interval that each instrument gives alone, with the fit's estimate as a line.
draw_instrument_estimates <- function(estimates, settings) {
  shown <- utils::head(seq_along(estimates$names), named_lines_that_fit(1.3))
  centres <- estimates$centres[shown]
  reach <- estimates$reach[shown]
  axis <- paste("Coefficient of", shorten(without_backticks(estimates$term), 24))
  xlim <- finite_range(c(centres - reach, centres + reach, estimates$pooled))
  style <- open_named_panel(estimates$names[shown], xlim, list(xlab = axis), settings, pretty)
  draw_reference_lines(v = estimates$pooled)
  graphics::segments(centres - reach, rev(shown), centres + reach, lwd = 2, col = colours$line)
  draw_symbols(centres, rev(shown), shown, style, list(col = colours$line))
  draw_caption("By each instrument alone. Dotted: by all")
}
