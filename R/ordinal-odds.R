#' Tests of proportional odds
#'
#' An ordinal model gives each predictor one slope, which must serve at every threshold between two
#' categories. This tests that, for each term and for all together. A small p-value says that the
#' slopes differ, and `change` whether that matters: with thousands of cases nearly every model is
#' rejected. `plot()` shows how they differ. Under another link than the logit the assumption is
#' called parallel slopes, and is tested in the same way.
#'
#' @section Methods:
#' * `"score"` needs no other fit, so it has an answer even if a level lacks some category, and it
#'   keeps its level best in small and sparse samples. It uses the expected information. It alone
#'   allows for clusters and sampling weights (see
#'   [with_design()]), by Rao and Scott's F.
#' * `"lr"` is the likelihood ratio against the fit in which the term has a slope for each
#'   threshold, as in `ordinal::nominal_test()`. If that fit's cumulative curves cross, it gives
#'   some cases a negative probability and its likelihood is too high, so the row is `NA`.
#' * `"brant"` is Brant's (1990) Wald test, which compares separate binary fits at the thresholds.
#'   A row is `NA` if one of its slopes is infinite, or one of its levels lacks a category. Those
#'   fits cannot share a scale part.
#'
#' The first two free one term while the others keep a common slope, so a strong departure in one
#' term can show in the rows of others. An interaction is tested once the terms that it is made from
#' are free, so that its row does not depend on their coding. Brant's test frees every term at once,
#' and its row for a main effect is that at the origin of whatever it interacts with. Structured
#' thresholds keep their structure: equidistant ones leave a slope only a trend.
#'
#' @section If the slopes differ:
#' A wrong link, a latent spread that depends on a predictor, an omitted curve and categories that
#' are out of order all look like this. [diagnose()] tries those repairs, and also nominal effects
#' and the multinomial model, and says which does best.
#'
#' @section The plot:
#' Each coefficient has a panel with its slope in a binary fit at each threshold, a 95% interval,
#' and the common slope as a dashed line. Any scale part is held as fitted. An infinite slope is an
#' arrow. Neighbouring slopes are highly correlated, so they can differ though their intervals
#' overlap.
#'
#' @param fit A fit by `MASS::polr()` or `ordinal::clm()`, with at least three categories.
#' @param terms The model's terms, by name. By default, all that have a common slope. For `plot()`,
#'   the terms whose coefficients to draw.
#' @param method `"score"`, `"lr"` or `"brant"`.
#' @return A data frame with a row for each `term`, and a last one, `"(all)"`, for those together:
#'   `statistic`, `df`, `df.residual` (`NA` for chi-square) and `p.value`; and `change`, by how much
#'   separate slopes would move the fitted probabilities. That is the greatest change for any
#'   category, averaged over the cases. It comes from the refit for `"lr"`, and otherwise from one
#'   step towards it, on at most 10,000 cases, which is only rough past about 0.1.
#' @references Brant, R. (1990). Assessing proportionality in the proportional odds model for
#'   ordinal logistic regression. *Biometrics*, 46, 1171-1178.
#' @family form
#' @order 1
#' @export
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- MASS::polr(Sat ~ Infl + Type + Cont, MASS::housing, weights = Freq)
#' odds <- proportional_odds_test(fit)
#' odds
#' plot(odds)
#'
#' proportional_odds_test(fit, "Type", method = "lr")
proportional_odds_test <- function(fit, terms = NULL, method = "score") {
  model <- read_model(fit, "proportional_odds_test") %||% return(by_response(fit))
  method <- check_choice(method, names(odds_methods), "method")
  check_odds_method(model, method)
  departures <- with_odds_extension(checked_departures(model))
  chosen <- select_terms(model, terms)
  kept <- keep_terms(
    model, chosen, odds_term_reasons(model, departures, chosen), "A test of proportional odds",
    !is.null(terms)
  )
  fits <- threshold_fits(departures$equations)
  statistics <- switch(method,
    score = function(terms, given) NULL,
    lr = odds_likelihood_ratios(departures), brant = brant_statistics(departures, fits)
  )
  tests <- lapply(c(as.list(kept$terms), list(kept$terms)), function(own) {
    given <- setdiff(unlist(lapply(own, departures$margins)), own)
    odds_row(departures, own, given, model, statistics(own, given))
  })
  labels <- c(term_labels(model)[kept$terms], "(all)")
  faults <- odds_faults(labels, lapply(tests, `[[`, "fault"), method)
  model$caveat <- c(model$caveat, warn_once(faults))
  columns <- lapply(
    stats::setNames(nm = c("statistic", "df", "df.residual", "p.value", "change")), field_of,
    findings = tests, type = 0
  )
  slopes <- threshold_slopes(model, fits)
  new_result(
    c(list(term = labels), columns), "proportional_odds_test", with_design_note(model),
    method = method, left_out = kept$left_out, levels = model$equations$outcome$levels,
    slopes = slope_rows(slopes, which(slopes$owners %in% labels))
  )
}

odds_methods <- c(
  score = "Score tests", lr = "Likelihood-ratio tests", brant = "Brant's Wald tests"
)

check_odds_method <- function(model, method) {
  obstacle <- if (is_design_based(model)) {
    "cannot allow for clusters or sampling weights"
  } else if (method == "brant" && model$equations$outcome$is_scaled) {
    "compare binary fits, which cannot share a scale part"
  }
  if (method != "score" && !is.null(obstacle)) {
    abort(odds_methods[[method]], " ", obstacle, ". Use `method = \"score\"`.")
  }
}

# As `odds_departures()`, for a model that has some and not too many.
checked_departures <- function(model, equations = model$equations, most = Inf) {
  moot <- function(...) abort("A test of proportional odds needs ", ..., class = "regdiag_moot")
  if (length(equations$outcome$levels) < 3) {
    moot("at least three categories, but the response has two. One threshold needs no test.")
  }
  if (is.null(equations$parts$location)) {
    moot("a predictor with a common slope, but the model has none. Add one to the formula.")
  }
  departures <- odds_departures(model, equations, most)
  count <- length(departures$owners) * ncol(departures$contrasts)
  if (count > most_equation_coefficients) {
    abort(
      "Separate slopes would add ", format_count(count), " coefficients, and at most ",
      format_count(most_equation_coefficients), " can be tested. Merge some categories or levels."
    )
  }
  departures
}

# As `keep_terms()` takes them.
odds_term_reasons <- function(model, departures, chosen) {
  is_in <- function(part) chosen %in% model$assign[model$equations$parts[[part]]$positions]
  owners <- rep(departures$owners, ncol(departures$contrasts))
  is_finite <- !model$equations$is_unbounded[model$equations$parts$location$positions]
  reasons <- rep(aliased_reason, length(chosen))
  reasons[is_in("scale")] <- "is only in the scale"
  reasons[is_in("thresholds")] <- "is nominal already"
  reasons[is_in("location")] <- "has separate slopes already, through other terms or the scale"
  reasons[chosen %in% owners[departures$extension$is_new]] <- NA
  replace(reasons, is_in("location") & !chosen %in% owners[is_finite], "has no finite slope")
}

# The table's row for some `terms`. An `other` statistic, or its fault, replaces the score test.
odds_row <- function(departures, terms, given, design, other) {
  test <- odds_score_test(departures, terms, given, design)
  change <- other$change %||% one_step_change(departures, test$changes)
  if (test$df == 0) {
    return(list(
      statistic = NA_real_, df = 0, df.residual = NA_real_, p.value = NA_real_, change = NA_real_,
      fault = "separate slopes would add nothing"
    ))
  }
  if (is_design_based(design)) {
    return(c(test, change = change))
  }
  statistic <- if (is.null(other)) test$explained else other$statistic %||% NA_real_
  list(
    statistic = statistic, df = test$df, df.residual = NA_real_, change = change,
    p.value = stats::pchisq(statistic, test$df, lower.tail = FALSE), fault = other$fault
  )
}

# As `brant_statistics()`, for the likelihood ratio, with the `change` in the probabilities.
odds_likelihood_ratios <- function(departures) {
  common <- freed_fit(departures, integer())
  function(terms, given) {
    before <- if (length(given) > 0) freed_fit(departures, given) else common
    after <- freed_fit(departures, c(terms, given))
    if (before$crossed + after$crossed > 0) {
      return(list(fault = "the curves of the fit with separate slopes cross"))
    }
    if (!before$converged || !after$converged) {
      return(list(fault = "the fit with separate slopes does not converge"))
    }
    list(
      statistic = max(2 * (after$log_likelihood - before$log_likelihood), 0),
      change = probability_change(before$equations, after$equations)
    )
  }
}

# A sentence for each kind among the `faults` of the rows with these `labels`.
odds_faults <- function(labels, faults, method) {
  rows <- split(without_backticks(labels)[lengths(faults) > 0], as.character(unlist(faults)))
  if (length(rows) > 0) {
    c(
      paste0("There is no test of ", vapply(rows, enumerate, "", 3), ": ", names(rows), "."),
      if (method != "score") "Use `method = \"score\"`, or merge sparse categories."
    )
  }
}
