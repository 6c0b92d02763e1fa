# A result's values for the cases, beside the user's data: see tidy.R.

broom_case_names <- c(residual = "resid", rstandard = "std.resid", sigma.loo = "sigma")

check_no_newdata <- function(newdata) {
  if (!is.null(newdata)) {
    abort(
      "`newdata` is for robust_fit() and gls_fit(), but this result is about the fit's own cases. ",
      "Give the fit's data frame as `data`."
    )
  }
}

check_row_for_case <- function(x) {
  if (!is.character(x[["case"]])) {
    abort("augment() needs a result with a row for each case, and this has none. Use tidy().")
  }
  if (inherits(x, "regdiag_top_cases")) {
    abort("A partitioned fit has no one data frame to add to. Use `write` to keep every case.")
  }
  if (anyDuplicated(x$case, incomparables = NA)) {
    abort(
      "augment() needs one row for each case, and this result has several. ",
      "Choose the rows of one term, or use tidy()."
    )
  }
}

# nolint start: object_name_linter. The generic and its arguments are broom's.

#' @rdname regdiag_tidiers
#' @exportS3Method generics::augment
augment.regdiag_result <- function(x, data = NULL, newdata = NULL, ...) {
  check_no_newdata(newdata)
  check_row_for_case(x)
  table <- lapply(tidy_table(x), `[`, !is.na(x$case))
  columns <- table[names(table) != "case"]
  is_broom <- names(columns) %in% names(broom_case_names)
  names(columns)[is_broom] <- broom_case_names[names(columns)[is_broom]]
  names(columns) <- sprintf(".%s", names(columns))
  join_cases(data, table$case, columns, about(x)[["fingerprint"]], parent.frame())
}

#' @exportS3Method generics::augment
augment.regdiag_responses <- function(x, ...) {
  tidy_stack(tidy_parts(x, "augment", ..., caller = parent.frame()), paste0(".", stack_key(x)))
}

#' @exportS3Method generics::augment
augment.regdiag_diagnose <- function(x, data = NULL, newdata = NULL, ...) {
  info <- check_intact(x)
  check_no_newdata(newdata)
  found <- x[flagged_rows(x), ]
  named <- as.character(unlist(found$cases))
  by_label <- split(rep(found$check, lengths(found$cases)), factor(named, unique(named)))
  checks <- vapply(by_label, function(checks) toString(unique(checks)), "", USE.NAMES = FALSE)
  columns <- list(.flagged = !is.na(checks), .checks = checks)
  joined <- join_cases(data, unique(named), columns, info[["fingerprint"]], parent.frame())
  joined$.flagged <- !is.na(joined$.checks)
  joined
}

#' @rdname regdiag_tidiers
#' @exportS3Method generics::augment
augment.regdiag_robust_fit <- function(x, data = NULL, newdata = NULL, type.predict = "link",
                                       se_fit = FALSE, interval = "none", conf.level = 0.95, ...) {
  stored <- stored_model(x, "augment()")
  caller <- parent.frame()
  settings <- list(
    type = check_choice(type.predict, c("link", "response"), "type.predict"),
    se.fit = check_flag(se_fit, "se_fit"), interval = interval,
    level = check_probability(conf.level, "conf.level")
  )
  if (!is.null(newdata)) {
    return(augment_new_cases(x, newdata, settings, caller))
  }
  # The join does the padding.
  attr(x, "about")$model$na_action <- NULL
  columns <- c(augment_predictions(x, NULL, settings, caller), augment_residuals(x))
  if (is.null(data) && !is.null(stored$frame)) {
    return(bind_augmented(stored$frame, columns))
  }
  join_cases(data, stored$cases, lapply(columns, unname), remedy_fingerprint(stored), caller)
}

#' @exportS3Method generics::augment
augment.regdiag_gls_fit <- augment.regdiag_robust_fit

# nolint end

# `settings` are arguments of `predict()`, which looks up the formula's functions from the `caller`.
augment_predictions <- function(x, newdata, settings, caller) {
  found <- do.call(stats::predict, c(list(x, newdata), settings), envir = caller)
  fit <- as.matrix(if (settings$se.fit) found$fit else found)
  names <- c(".fitted", ".lower", ".upper")[seq_len(ncol(fit))]
  columns <- stats::setNames(lapply(seq_along(names), function(j) fit[, j]), names)
  c(columns, if (settings$se.fit) list(.se.fit = found$se.fit))
}

augment_residuals <- function(x) {
  info <- about(x)
  on_frame <- function(values, cases) {
    if (length(cases) == length(info$model$cases)) values else values[cases %in% info$model$cases]
  }
  weights <- stats::weights(x)
  list(
    .resid = residuals(x),
    .std.resid = if (inherits(x, "regdiag_gls_fit")) {
      residuals(x, "normalized")
    } else {
      on_frame(info$cases$residual, info$cases$case)
    },
    .weight = on_frame(weights, names(weights))
  )
}

augment_new_cases <- function(x, newdata, settings, caller) {
  if (!is.data.frame(newdata)) {
    abort_argument("newdata", "a data frame", newdata)
  }
  columns <- augment_predictions(x, newdata, settings, caller)
  stored <- about(x)$model
  response <- attr(stored$terms, "predvars")[[2]] %||% stored$terms[[2]]
  y <- if (all(all.vars(response) %in% names(newdata))) evaluate_in_data(response, newdata, caller)
  if (is.numeric(y) && NCOL(y) == 1 && stored$family$is_standard) {
    is_mean <- settings$type == "response"
    inverse <- if (is_mean) identity else stored_family(stored$family)$linkinv
    columns$.resid <- bare_numbers(y) - through(inverse, columns$.fitted)
  }
  bind_augmented(newdata, columns)
}
