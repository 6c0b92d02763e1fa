#' Results in broom's form
#'
#' `tidy()`, `glance()` and `augment()` work on regdiag's results once broom or generics is loaded,
#' before or after regdiag. They return tibbles, which are plain data frames without that package.
#'
#' @section tidy():
#' Any result gives its own table. A table of coefficients, from [robust_fit()], [gls_fit()],
#' [robust_se()] or [partitioned_fit()], gives `term`, `estimate`, `std.error`, `statistic` and
#' `p.value`; `robust_se()` adds its `df`, and several quantiles their `tau`. Tests and intervals
#' are Wald's, on the result's own degrees of freedom. [bootstrap_coefs()] gives `term`, `estimate`,
#' `bias`, `std.error`, any `p.value`, and its own intervals. Aliased coefficients have no row.
#'
#' @section glance():
#' One row, or one for each response or model if the result has several. It ends with `nobs`.
#'
#' * [diagnose()]: `n.problems`, `n.notes`, `n.ok` and `n.skipped`, and the `check`, `term`,
#'   `finding` and `remedy` of the first problem, if there is one.
#' * [screen_data()]: the same counts, of variables.
#' * [robust_fit()]: `method`, `tau`, the robust scale `sigma`, `n.outliers` beyond 2.5 times that,
#'   and `df.residual`.
#' * [gls_fit()]: `sigma`, which under autoregression is that of the innovations, unlike nlme's;
#'   the `statistic`, `p.value` and `df` of the test against least squares;
#'   `logLik`, `AIC`, `BIC` and `df.residual`.
#' * [partitioned_fit()]: `r.squared` and `sigma` if it is linear, `deviance`, `df.residual` and
#'   `n.partitions`.
#' * [compare_fits()]: its `summary()`. [calibration_curve()]: `intercept`, `slope`, `brier`, `auc`.
#' * Any other: the fit's `rank`.
#'
#' @section augment():
#' Every row of `data` is kept, in its order, and gets the values of the case with its row name,
#' or `NA` if the fit left it out. A column `.rownames`, as broom makes, counts as the row names.
#' Sorting or filtering a tibble renumbers its rows, so pass the data as they were fitted. Data
#' that lack a case, or that have other values of the model's variables, are refused. A remedy
#' compares all its cases, and other results a dozen, whose values they keep for that.
#'
#' * [case_influence()], [hat_values()], [coef_influence()] and any other result with one row for
#'   a case add their own columns, after a dot. `residual`, `rstandard` and `sigma.loo` take broom's
#'   names `.resid`, `.std.resid` and `.sigma`.
#' * [diagnose()] adds `.flagged`, and the `.checks` whose problem or note names the case.
#' * [robust_fit()] and [gls_fit()] add `.fitted`; `.resid`, the response less its fitted mean;
#'   `.std.resid`, which is in robust scales or normalized; and `.weight`, from `weights()`.
#'
#' @param x A result of regdiag's, or a partitioned fit.
#' @param conf.int Whether to add `conf.low` and `conf.high` to a table of coefficients. Other
#'   tables keep the intervals that they have.
#' @param conf.level Their level: by default the result's own, or 0.95. A bootstrap's or a profile
#'   likelihood's cannot be changed here.
#' @param exponentiate Whether to give the exponentials of coefficients and their intervals. As in
#'   broom, the other columns stay as they are.
#' @param data The data frame that the model was fitted to. Without it a remedy gives its model
#'   frame, and other results their cases' labels.
#' @param newdata For a remedy, cases to predict. They get `.fitted`, and `.resid` if they hold a
#'   numeric response.
#' @param type.predict The scale of a remedy's `.fitted`: `"link"` or `"response"`.
#' @param se_fit Whether to add `.se.fit`.
#' @param interval `"confidence"` adds `.lower` and `.upper`.
#' @param ... Not used.
#' @return A tibble.
#' @seealso [regdiag_autoplot] for ggplot2, and [refit_methods] for marginaleffects and lmtest.
#' @name regdiag_tidiers
#' @order 1
#' @examplesIf requireNamespace("generics", quietly = TRUE)
#' library(generics) # or broom
#' fit <- lm(mpg ~ log(hp) + wt, mtcars)
#' glance(diagnose(fit))
#' head(augment(case_influence(fit), mtcars))
#'
#' robust <- robust_fit(fit, "huber")
#' tidy(robust, conf.int = TRUE)
#' augment(robust, newdata = data.frame(hp = 150, wt = 2:4), interval = "confidence")
NULL

# A tibble needs only its class, and so no package.
tidy_table <- function(columns) {
  rows <- if (length(columns) > 0) NROW(columns[[1]]) else 0L
  attributes(columns) <- list(names = names(columns))
  columns <- lapply(columns, function(column) {
    if (inherits(column, "regdiag_case_sets")) unclass(column) else column
  })
  structure(columns, class = c("tbl_df", "tbl", "data.frame"), row.names = .set_row_names(rows))
}

# The tables that a `generic`, such as "tidy", makes of each response or model in `x`.
tidy_parts <- function(x, generic, ..., caller = parent.frame()) {
  parts <- unstacked(x)
  if (length(parts) == 0) {
    abort("This result has no rows. Use it as it was returned, or choose some of its rows.")
  }
  method <- getExportedValue("generics", generic)
  lapply(parts, function(part) do.call(method, list(part, ...), envir = caller))
}

# `tables` one under another. A first column, `key`, has their names.
tidy_stack <- function(tables, key) {
  keys <- stats::setNames(list(rep(names(tables), vapply(tables, nrow, 0L))), key)
  shared <- setdiff(Reduce(intersect, lapply(tables, names)), key)
  tidy_table(c(keys, do.call(rbind, unname(lapply(tables, `[`, shared)))))
}

tidy_coefficients <- function(columns, has_intervals, exponentiate) {
  limits <- c("conf.low", "conf.high")
  if (check_flag(exponentiate, "exponentiate")) {
    columns[c("estimate", limits)] <- lapply(columns[c("estimate", limits)], exp)
  }
  kept <- c(setdiff(names(columns), limits), if (check_flag(has_intervals, "conf.int")) limits)
  tidy_table(columns[kept])
}

# Intervals that were resampled or profiled have the one level that they were made with.
check_own_level <- function(x, level) {
  own <- about(x)[["level"]] %||% 0.95
  if (!is.null(level) && abs(check_probability(level, "conf.level") - own) > 1e-9) {
    abort(
      "This result's intervals are at the level ", own, ", and tidy() cannot make them ", level,
      ". Leave out `conf.level`, or make the result again with `level`, if it takes one."
    )
  }
}

# nolint start: object_name_linter. The generics and their arguments are broom's.

#' @rdname regdiag_tidiers
#' @exportS3Method generics::tidy
tidy.regdiag_result <- function(x, conf.int = FALSE, conf.level = NULL, exponentiate = FALSE, ...) {
  if (check_flag(exponentiate, "exponentiate")) {
    abort("`exponentiate` is for a table of coefficients, such as robust_se()'s. Leave it out.")
  }
  if ("conf.low" %in% names(x)) {
    check_own_level(x, conf.level)
  }
  tidy_table(x)
}

#' @exportS3Method generics::tidy
tidy.regdiag_responses <- function(x, ...) {
  tidy_stack(tidy_parts(x, "tidy", ...), stack_key(x))
}

#' @exportS3Method generics::tidy
tidy.regdiag_robust_fit <- function(x, conf.int = FALSE, conf.level = NULL, exponentiate = FALSE,
                                    ...) {
  tidy_coefficients(wald_table(x, remedy_test_df(x), conf.level %||% 0.95), conf.int, exponentiate)
}

#' @exportS3Method generics::tidy
tidy.regdiag_gls_fit <- tidy.regdiag_robust_fit

#' @exportS3Method generics::tidy
tidy.regdiag_quantile_process <- function(x, conf.int = FALSE, conf.level = NULL,
                                          exponentiate = FALSE, ...) {
  columns <- wald_table(x, check_intact(x)$df, conf.level %||% 0.95)
  tidy_coefficients(c(columns, list(tau = x$tau)), conf.int, exponentiate)
}

#' @exportS3Method generics::tidy
tidy.regdiag_robust_se <- function(x, conf.int = FALSE, conf.level = NULL, exponentiate = FALSE,
                                   ...) {
  level <- conf.level %||% check_intact(x)[["level"]] %||% 0.95
  tidy_coefficients(append(wald_table(x, x$df, level), list(df = x$df), 4), conf.int, exponentiate)
}

#' @exportS3Method generics::tidy
tidy.regdiag_bootstrap_coefs <- function(x, conf.int = FALSE, conf.level = NULL,
                                         exponentiate = FALSE, ...) {
  check_intact(x)
  if (check_flag(conf.int, "conf.int")) {
    check_own_level(x, conf.level)
  }
  wanted <- c("term", "estimate", "bias", "std.error", "p.value", "conf.low", "conf.high")
  tidy_coefficients(unclass(x)[intersect(wanted, names(x))], conf.int, exponentiate)
}

#' @exportS3Method generics::tidy
tidy.regdiag_partitioned_fit <- function(x, conf.int = FALSE, conf.level = NULL,
                                         exponentiate = FALSE, ...) {
  model <- read_partitioned(x)
  table <- list(
    term = names(model$coefficients), estimate = unname(model$coefficients),
    std.error = unname(standard_errors(model))
  )
  tidy_coefficients(wald_table(table, test_df(model), conf.level %||% 0.95), conf.int, exponentiate)
}

# nolint end

# A result of release 0.1.0 stores no model, and is of a linear one.
remedy_test_df <- function(x) {
  info <- check_intact(x)
  info[["model"]]$df %||% (info$n - info$rank)
}
