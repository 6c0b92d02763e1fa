#' How few cases overturn a conclusion
#'
#' For each coefficient, the smallest set found whose removal changes its sign, and the
#' smallest that changes its significance: takes it away, or gives it to a coefficient
#' that lacks it.
#'
#' The search is greedy. It removes the case that does most toward the goal, updates the
#' fit, and ranks the rest again: singly at first, and later in batches. That finds smaller
#' sets than one ranking does, as in Broderick, Giordano and Meager's approximate maximum
#' influence perturbation. Every reported set is confirmed by an exact refit, so `n.removed`
#' is an **upper bound**: that many cases suffice, and fewer may. `NA` means that no set was
#' found, not that none exists. One step can badly misjudge a GLM's most influential cases, so
#' in a fit of modest size these are also refitted singly, and in a small one in twos and threes.
#'
#' The test is that of `summary(fit)`: two-sided, with the usual standard errors. A set after
#' which the coefficient has no finite estimate does not count. A `MASS::glm.nb()` fit keeps
#' its theta. With absorbed effects every step is a refit, and the test has the fit's own kind of
#' standard errors, such as clustered ones, on the whole fit's degrees of freedom.
#'
#' @section How to read it:
#' The cases are picked against the result, so the fit without them is not a better
#' estimate, and `p.value.without` is not a test. A small set says that the conclusion rests
#' on those cases: look at them, and at [added_variable()].
#'
#' At large \eqn{n} read `share` beside the t statistic. With normal errors and a normal
#' predictor, removing 1% of the cases can move t by about \eqn{0.04 \sqrt{n}}: by 40 at a
#' million cases. So a small share overturns any *weak* effect, however significant, with
#' nothing wrong in the data. The printout's `typical` is the share that such well-behaved
#' data would need. A set far smaller than that points to particular cases.
#'
#' @inheritParams hat_values
#' @param terms The model's terms or coefficients, by name. By default, every coefficient
#'   but the intercept and those of a term with more than 20.
#' @param alpha The significance level.
#' @param max_share The largest share of the cases to remove.
#' @param label How many of the first cases removed to label.
#' @return A data frame with two rows for each coefficient: `term`, `target` (`"sign"` or
#'   `"significance"`), `n.removed`, `share`, `estimate.without`, `p.value.without`, and
#'   `cases`, a list of the labels in order of removal. `write.csv()` joins those with `|`.
#'   `plot()` draws, for each row, the estimate and its interval as cases leave.
#' @family influence
#' @order 1
#' @export
#' @examples
#' fit <- lm(sr ~ pop15 + pop75 + dpi + ddpi, LifeCycleSavings)
#' fragile <- fragility(fit, c("pop15", "ddpi"))
#' fragile
#' plot(fragile)
#' joint_influence(fit, fragile$cases[[4]])
fragility <- function(fit, terms = NULL, alpha = 0.05, max_share = 0.2) {
  model <- read_model(fit, "fragility") %||% return(by_response(fit))
  alpha <- check_probability(alpha, "alpha")
  max_share <- check_share(max_share, "max_share")
  check_error_left(model, "The fragility search")
  chosen <- fragility_coefficients(model, terms)
  limit <- removal_limit(model, max_share)
  found <- compute(model, "overturn", chosen$positions, limit, alpha)

  names <- names(model$coefficients)[chosen$positions]
  is_lost <- lengths(found) == 0
  found[is_lost] <- list(list(list(), list()))
  searches <- unlist(found, recursive = FALSE)
  if (!offers(model, "quadratic")) {
    searches <- with_small_sets(model, searches, chosen$positions, alpha, limit)
  }
  at_end <- function(field) {
    last <- function(search) if (is.null(search$rows)) NA_real_ else utils::tail(search[[field]], 1)
    vapply(searches, last, 0)
  }
  statistic <- at_end("estimate") / at_end("std_error")
  table <- list(
    term = rep(make.unique(names), each = 2),
    target = rep(c("sign", "significance"), length(names)),
    n.removed = as.integer(at_end("removed")), share = at_end("removed") / model$n,
    estimate.without = at_end("estimate"),
    p.value.without = two_sided_p(statistic, interval_df(model, at_end("df_residual"))),
    cases = case_sets(lapply(searches, function(s) used_labels(model, s$rows %||% integer())))
  )
  estimates <- unname(model$coefficients)[chosen$positions]
  new_result(
    table, "fragility", model,
    alpha = alpha, limit = limit, coefficients = make.unique(names), owners = chosen$owners,
    estimates = estimates, df = interval_df(model),
    statistics = estimates / standard_errors(model)[chosen$positions],
    paths = lapply(searches, `[`, c("removed", "estimate", "std_error", "critical")),
    left_out = chosen$left_out, causes = warn_once(fragility_causes(names[is_lost]))
  )
}

# For each of `positions`, the searches for its sign and its significance; none if it is infinite.
row_overturn <- function(model, positions, limit, alpha) {
  df <- critical_knots(model$df_residual - limit, model$df_residual)
  critical <- rep_len(-stats::qt(alpha / 2, test_df(model, df)), length(df))
  run_kernel(rust_fragility, model, positions, limit, df, critical)
}

fragility_coefficients <- function(model, terms) {
  owners <- coefficient_owners(model)
  positions <- select_slopes(model, terms, owners, "The fragility search")
  is_out <- is.null(terms) & is_in_large_term(owners[positions])
  large <- without_backticks(unique(owners[positions[is_out]]))
  left_out <- sprintf("%s has more than %d coefficients", large, most_coefficients)
  if (all(is_out)) {
    abort("No term is left: ", enumerate(left_out), ". Name what to search in `terms`.")
  }
  list(positions = positions[!is_out], owners = owners[positions[!is_out]], left_out = left_out)
}

removal_limit <- function(model, max_share) {
  limit <- floor(max_share * model$n + 1e-8)
  if (limit < 1) {
    abort(
      "A `max_share` of ", format_number(max_share), " is less than one of the ",
      count_of(model$n, "case"), ". Use a larger one."
    )
  }
  min(limit, model$df_residual - 1)
}

# Where to tabulate the critical value, which Rust interpolates in 1/df.
critical_knots <- function(least, most) {
  spread <- round(1 / seq(1 / min(least + 256, most), 1 / most, length.out = 256))
  unique(c(as.double(least:min(least + 256, most)), spread))
}

fragility_causes <- function(lost) {
  if (length(lost) > 0) {
    paste0(
      "There is no finite estimate of ", enumerate(lost), " to overturn, so the results are NA. ",
      "Look for a group whose responses are all 0, or all 1."
    )
  }
}
