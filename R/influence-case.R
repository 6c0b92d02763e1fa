#' The influence of each case on the fit
#'
#' What deleting each case would do, without refitting. A case is influential when it
#' has both leverage (`hat`) and a response that the other cases do not predict
#' (`rstudent`). Cook's distance combines the two, so read it first.
#'
#' With weighted residual \eqn{e}, hat-value \eqn{h}, \eqn{p} coefficients, residual
#' standard deviation \eqn{s}, and \eqn{s_{(i)}} for the fit without the case:
#'
#' | Column | Formula | What it tells you |
#' |---|---|---|
#' | `rstandard` | \eqn{e / (s \sqrt{1 - h})} | The residual in standard errors |
#' | `rstudent` | \eqn{e / (s_{(i)} \sqrt{1 - h})} | The t statistic for being an outlier |
#' | `deleted.residual` | `residual` \eqn{/ (1 - h)} | The error of predicting it from the rest |
#' | `sigma.loo` | \eqn{s_{(i)}} | The error that is left without it |
#' | `cooksd` | \eqn{e^2 h / (p s^2 (1 - h)^2)} | How far all the coefficients move |
#' | `dffits` | \eqn{e \sqrt{h} / (s_{(i)} (1 - h))} | How far its own fitted value moves |
#' | `covratio` | \eqn{(s_{(i)} / s)^{2p} / (1 - h)} | Below 1, the case costs precision |
#'
#' These formulas lose their digits for a case that dominates the fit, such as a
#' missing-value code. Those cases are computed another way, and match a real refit
#' where [stats::rstudent()] gives `NaN`.
#'
#' `summary()` counts the cases past the usual size-adjusted cutoffs. They mark cases
#' to look at, and are not tests: a correct model has some cases past each.
#'
#' Absorbed effects count in \eqn{p} and \eqn{h}. With instruments the formulas differ, but not
#' their meanings: see [regdiag_models].
#'
#' @section Generalized linear models:
#' Deletion is approximated by one scoring step, and `fitted` is on the scale of the response.
#' `sigma.loo`, `cooksd`, `dffits` and `covratio` use Pearson residuals, which track a real refit
#' more closely than deviance residuals, and \eqn{s_{(i)} = s} where the dispersion is fixed. It is
#' fixed for the binomial, Poisson and negative binomial, and by a family's own `dispersion`.
#'
#' `residuals` chooses the kind behind the other four columns. R changed its own choice in
#' version 4.6, and the results here are the same on every version:
#'
#' | `residuals` | `rstandard` and `rstudent` are those of | `rstudent` is |
#' |---|---|---|
#' | `"deviance"` | `stats` before R 4.6 | Williams's estimate of the root of the fall in deviance |
#' | `"pearson"` | `stats` from R 4.6 | as in the table above |
#'
#' `hat` and `cooksd` are those of `stats` on every version, and `dffits` is from R 4.6, except for
#' `MASS::glm.nb()`. Unlike R before 4.6, `rstudent` always keeps to a family's own `dispersion`.
#'
#' One step is least accurate for the cases that matter most. `refit = k` refits the model
#' without each of the `k` cases of largest Cook's distance, starting from the fit, and replaces
#' their values. `rstudent` is then the signed root of the real fall in deviance, and
#' `deleted.residual` the residual of the case as the others predict it; with Pearson residuals,
#' `rstudent` is that over its standard error. If the others are separated, what depends on their
#' coefficients is `NA`, with a warning.
#'
#' @section Mixed models:
#' The random effects are predicted again without the case, at the same variance components, and for
#' a linear mixed model that is exact. Residuals and fitted values are conditional on the effects.
#' `cooksd` and `covratio` are those of the fixed coefficients alone, so `cooksd` is smaller than
#' lme4's, which counts the move in the effects too. The error variance has \eqn{n - p} degrees of
#' freedom, also for a fit by maximum likelihood. For what a whole group does, to the components
#' too, see [group_influence()].
#'
#' @section Surveys:
#' For `survey::svyglm()`, and a model with several equations that has sampling weights, `cooksd` is
#' \eqn{d'V^{-1}d / p}, with \eqn{d} the change in the coefficients and \eqn{V} their design-based
#' covariance. If the design has under \eqn{p + 2} degrees of freedom, or \eqn{V} is singular, it is
#' the model's covariance times the mean design effect. `dffits` is in design-based standard errors
#' of the fitted value, and `covratio` is `NA`. The other weights stay as they are. In the cutoffs
#' `deff` is the design effect of the strata and clusters, which makes each case a smaller part of
#' the variance. A GLM's largest moves are refitted by default, until ten running are within 0.01
#' standard errors of one step, and at most 200.
#'
#' With any sampling weights, `rstandard` and `rstudent` are not enlarged by a case's weight. An
#' `lm` or `glm` from [with_design()] otherwise keeps the usual formulas.
#'
#' @inheritParams hat_values
#' @param refit For a GLM, how many of the most influential cases get a real refit; `Inf`
#'   for all. A linear model needs none.
#' @param residuals For a GLM, `"deviance"` or `"pearson"`. In a linear model they are the same.
#' @param object A result.
#' @param which `"bubble"` plots `rstudent` against `hat`, with an area for each case
#'   that grows with its Cook's distance, and contours of that distance. `"index"` plots
#'   `cooksd`, `rstudent`, `hat` and `dffits` in order of the cases. The name of any
#'   column gives its index plot.
#' @return A data frame with a row for each case: `case`, `fitted`, `residual`, `hat`,
#'   `rstandard`, `rstudent`, `deleted.residual`, `sigma.loo`, `cooksd`, `dffits` and
#'   `covratio`. For a linear model `residual` and `deleted.residual` are unweighted.
#'   With `refit`, a last column `exact` marks the rows that need no approximation, which
#'   in a linear model is all of them.
#'
#'   `summary()` gives a data frame of `measure`, `rule`, `cutoff`, `count` and `share`.
#'   Its attribute `press` is the weighted sum of squared deleted residuals, which is
#'   `NA` if any of them is.
#' @family influence
#' @order 1
#' @export
#' @examples
#' fit <- lm(sr ~ pop15 + pop75 + dpi + ddpi, LifeCycleSavings)
#' influence <- case_influence(fit)
#' influence
#' summary(influence)
#' plot(influence)
#' plot(influence, which = "index")
#'
#' engines <- glm(vs ~ mpg, binomial, mtcars)
#' case_influence(engines, refit = 3)
case_influence <- function(fit, refit = NULL, top = NULL, write = NULL, residuals = "deviance") {
  model <- read_model(fit, "case_influence") %||% return(by_response(fit))
  kind <- check_residuals(residuals)
  refit <- check_refit(refit)
  compute(model, "case_table", kind, refit, top, write)
}

case_table <- function(model, kind, refit = NULL, ...) {
  check_no_top(...)
  is_pearson <- kind == "pearson" && !offers(model, "additive")
  # A case of weight 0 has a Pearson residual of 0.
  residuals <- if (is_pearson) 0 else model$residuals()
  answer <- case_measures(model, setdiff(names(measure_names), "fitted"), kind, residuals)
  yardstick <- design_yardstick(model)
  answer <- if (is.null(yardstick)) {
    plan <- refit_plan(model, refit, function() answer$columns$cooksd)
    with_exact_measures(model, answer, plan, kind)
  } else {
    with_design_measures(model, yardstick, answer, refit, kind)
  }
  columns <- answer$columns
  press <- run_kernel(rust_sum_of_squares, columns$deleted.residual)
  if (offers(model, "additive") && !is.null(model$prior_roots())) {
    unweighted <- c("residual", "deleted.residual")
    columns[unweighted] <- lapply(columns[unweighted], `/`, model$prior_roots())
  }
  # Deleting a case of weight 0 changes nothing.
  no_change <- if (model$is_perfect) NA_real_ else 0
  unused <- list(
    residual = residuals, hat = 0, rstandard = NA, rstudent = NA, deleted.residual = residuals,
    sigma.loo = sqrt(model$dispersion), cooksd = no_change, dffits = no_change,
    covratio = if (is.null(yardstick)) 1 + no_change else NA
  )
  table <- c(
    list(case = case_labels(model), fitted = pad_frame(model, model$fitted)),
    Map(pad_used, values = columns, unused = unused[names(columns)], MoreArgs = list(model)),
    exact_column(model, answer)
  )
  result <- new_result(
    table, "case_influence", model,
    press = if (is.na(press)) NA_real_ else press, separating = answer$separating,
    mean_hat = own_mean_hat(model, columns$hat), is_mixed = offers(model, "random"),
    residuals = if (is_pearson) kind, causes = undefined_causes(model, answer)
  )
  with_yardstick_about(result, about_yardstick(model, yardstick), answer)
}

check_residuals <- function(residuals) {
  check_choice(residuals, c("deviance", "pearson"), "residuals")
}

# Some of the `measure_names` on the used rows, and the rows where they are undefined. `kind` is
# that of a GLM's residuals.
case_measures <- function(model, measures, kind = "deviance", residuals = model$residuals()) {
  compute(model, "case_measures", measures, kind, residuals)
}

# The same for residuals that are to be independent. Those of correlated cases are not, so each
# gives way to its row of the problem: the part that earlier cases do not predict.
independent_measures <- function(model, measures) {
  (if (offers(model, "independence")) case_measures else row_measures)(model, measures)
}

row_measures <- function(model, measures, kind = "deviance", residuals = model$residuals()) {
  deviance <- if (!offers(model, "additive") && kind == "deviance") {
    extra_filled(model, on_used_rows(model, residuals), model$extra$deviance)
  }
  answer <- run_kernel(rust_case_influence, model, deviance, measures)
  answer$columns <- on_cases(model, answer$columns)
  # A case that stands for many is no more precise for it.
  for (name in intersect(c("rstandard", "rstudent"), measures[!is.null(model$sampling)])) {
    answer$columns[[name]] <- answer$columns[[name]] / sqrt(model$sampling)
  }
  # `stats` studentizes the residuals of `glm.nb()` by an estimate, though its dispersion is 1.
  if (kind == "pearson" && model$has_fixed_dispersion && model$scales_rstudent) {
    model$has_fixed_dispersion <- FALSE
    model$dispersion <- pearson_dispersion(model)
    answer$columns$rstudent <- case_measures(model, "rstudent", kind)$columns$rstudent
  }
  answer
}

# The kind of a GLM's residuals in a result.
residuals_name <- function(x) {
  if (identical(about(x)$residuals, "pearson")) "Pearson" else "deviance"
}

# A case without which the data are separated has no Cook's distance, and outranks all.
ranked_cooksd <- function(x, top = Inf) {
  separating <- about(x)$separating
  if (length(separating) == 0) x$cooksd else replace(x$cooksd, x$case %in% separating, top)
}

# For each measure, the size past which a case is worth a look, named by its rule.
size_adjusted_cutoffs <- function(info) {
  mean_hat <- info[["mean_hat"]] %||% (info$df_model / info$n)
  rules <- if (is.null(info[["mean_hat"]])) c("2p/n", "3p/n") else hat_line_names
  df_residual <- if (info$n > info$df_model) info$n - info$df_model else NA
  # A mixed model's DFFITS counts its effects, as its hat-values do, and its COVRATIO does not.
  is_mixed <- isTRUE(info[["is_mixed"]])
  cutoffs <- list(
    hat = stats::setNames(2:3 * mean_hat, rules),
    rstudent = c("2" = 2),
    cooksd = c("4/(n - p)" = 4 / df_residual),
    dffits = if (is_mixed) {
      c("2 sqrt(mean hat/(1 - mean hat))" = 2 * sqrt(mean_hat / (1 - mean_hat)))
    } else {
      c("2 sqrt(p/(n - p))" = 2 * sqrt(info$df_model / df_residual))
    },
    covratio = if (is_mixed) {
      c("3p/n" = 3 * info$df_model / info$n)
    } else {
      stats::setNames(3 * mean_hat, rules[2])
    }
  )
  effect <- info[["yardstick"]]$effect
  if (is.null(effect)) {
    return(cutoffs)
  }
  c(cutoffs[c("hat", "rstudent")], list(
    cooksd = c("4/(n deff)" = 4 / (info$n * effect)),
    dffits = c("2 sqrt(p/n/deff)" = 2 * sqrt(info$df_model / (info$n * effect)))
  ))
}

#' @rdname case_influence
#' @export
print.regdiag_case_influence <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    rows <- largest(ranked_cooksd(x), n)
    is_ranked <- length(rows) > 0
    order <- if (is_ranked) "largest Cook's distance" else "highest leverage"
    print_heading(x, paste0("Influence of each case, ", order, " first"))
    shown <- c("case", "residual", "hat", "rstudent", "cooksd", "dffits")
    yardstick <- about(x)[["yardstick"]]
    shown <- c(shown, if (is.null(yardstick)) "covratio")
    shown <- c(shown, intersect(names(x), if (!about(x)$is_quadratic) "exact"))
    print_table(x[if (is_ranked) rows else largest(x$hat, n), shown], digits)
    writeLines("")
    if (!about(x)$is_quadratic) {
      kind <- paste(sub("^d", "D", residuals_name(x)), "residuals; deletion")
      say(if (about(x)$is_additive) "Deletion" else kind, " by ", deletion_method(x), ".")
    }
    if (!is.null(yardstick)) {
      say(
        yardstick_sentence(yardstick), " Distances past 4/(n deff) = ",
        format_number(size_adjusted_cutoffs(about(x))$cooksd, digits),
        " are worth a look", design_effect_clause(yardstick, digits), "."
      )
    }
    say(about(x)$causes)
    print_size(x)
  })
}

#' @rdname case_influence
#' @export
summary.regdiag_case_influence <- function(object, ...) {
  info <- check_intact(object)
  if (nrow(object) != info$rows) {
    abort(
      "summary() describes the whole fit, but this result has ", format_count(nrow(object)),
      " of its ", count_of(info$rows, "row"), ". Summarize it before taking a subset."
    )
  }
  cutoffs <- size_adjusted_cutoffs(info)
  measure <- rep(names(cutoffs), lengths(cutoffs))
  cutoff <- unlist(unname(cutoffs))
  count_past <- function(measure, cutoff) {
    sizes <- abs(object[[measure]] - (measure == "covratio"))
    sizes[is.na(sizes) & is.infinite(ranked_cooksd(object))] <- Inf
    if (all(is.na(sizes))) NA_integer_ else count_cases(object, sizes > cutoff)
  }
  count <- unlist(Map(count_past, measure, cutoff), use.names = FALSE)
  size <- c(
    hat = "hat", rstudent = "|rstudent|", cooksd = "cooksd", dffits = "|dffits|",
    covratio = "|covratio - 1|"
  )
  table <- list(
    measure = measure, rule = paste(size[measure], ">", names(cutoff)),
    cutoff = unname(cutoff), count = count, share = count / info$n
  )
  of_fit <- c(
    "title", "n", "rank", "df_model", "absorbed", "aliased", "is_additive", "is_quadratic", "caveat"
  )
  summary <- result_with(
    table, "influence_summary", info[intersect(of_fit, names(info))], residuals = info$residuals
  )
  structure(summary, press = info$press)
}

#' @export
print.regdiag_influence_summary <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, "Cases past the size-adjusted cutoffs")
    print_table(x[c("rule", "cutoff", "count", "share")], digits)
    writeLines("")
    press <- attr(x, "press")
    say(
      "PRESS", if (!about(x)$is_additive) paste0(" (of ", residuals_name(x), " residuals)"), ": ",
      format_number(press, digits + 3),
      if (is.na(press)) ", because some case cannot be predicted from the others", "."
    )
    say("Cutoffs mark cases to look at; a correct model also has some past each.")
  })
}
