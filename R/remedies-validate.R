#' How well a fit predicts new cases
#'
#' A model always fits its own cases better than it will fit others, and the more so the more
#' coefficients it has. Cross-validation predicts each case from a fit without it, or without its
#' whole fold. Give a list of fits to compare them on the same folds.
#'
#' `error` is the mean deviance of the predictions: for a linear model their mean squared error,
#' weighted if the fit is. `r.squared` is 1 less its ratio to that of a model with no predictor. Its
#' fall from the fit's own row is the *shrinkage*. Standard errors treat the cases' errors as
#' independent, and so run somewhat small.
#'
#' Every value for a linear model is exact, and the time does not grow with the number of folds. A
#' GLM is refitted without each fold, and without each of its 200 most influential cases; the other
#' cases take one scoring step. So that time stays linear in the \eqn{n} cases, only the
#' \eqn{2 \times 10^6 / n} most influential folds are refitted, and at least 20. Bases such as
#' `poly()` and `ns()` stay as they were built from all the cases.
#'
#' A case that cannot be predicted is left out of every fit's error, with a warning: the only one at
#' its level, say, or one to which the others give an impossible mean, as an inverse link can. If
#' the others are separated and rule out its outcome, the error is infinite.
#'
#' @inheritParams robust_se
#' @param fit A fit, or a list of fits to the same cases and response. The list's
#'   names label the rows.
#' @param folds The number of folds, which follow [set.seed()]; or a one-sided formula or a vector
#'   that gives each case's fold, as for clusters that must stay together. Those of
#'   [with_design()] are dealt whole into the folds.
#' @return A data frame with three rows for each fit, whose `method` is `"fit"`, `"leave-one-out"`
#'   and, say, `"10-fold"`: `model`, `method`, `error`, `std.error`, `r.squared`, and the
#'   `difference` in error from the first fit with its paired `difference.std.error`.
#' @family remedies
#' @export
#' @examples
#' set.seed(1)
#' small <- lm(mpg ~ hp + wt, mtcars)
#' compared <- cross_validate(list(small = small, large = lm(mpg ~ ., mtcars)))
#' compared
#' plot(compared)
cross_validate <- function(fit, folds = 10, data = NULL) {
  if (has_several_responses(fit)) {
    return(by_response(fit))
  }
  fits <- if (is.list(fit) && !is.object(fit) && length(fit) > 0) fit else list(fit)
  models <- comparable_models(fits)
  codes <- read_folds(models[[1]], folds, data, !missing(folds))
  losses <- lapply(models, function(model) {
    own <- if (offers(model, "additive")) model$pearson else on_used_rows(model, model$residuals())
    list(own^2, single_case_losses(model), fold_losses(model, codes))
  })
  is_known <- !is.na(Reduce(`+`, unlist(losses, recursive = FALSE)))
  methods <- c("fit", "leave-one-out", paste0(as_labels(max(codes)), "-fold"))
  rows <- lapply(seq_along(models), function(i) {
    vapply(1:3, FUN.VALUE = numeric(5), function(k) {
      loss <- losses[[i]][[k]][is_known]
      error <- mean_and_error(loss)
      share <- error[1] * models[[1]]$n / null_deviance(models[[1]])
      c(error, 1 - share, mean_and_error(loss - losses[[1]][[k]][is_known]))
    })
  })
  values <- do.call(cbind, rows)
  table <- list(
    model = rep(fit_names(fits, models), each = 3), method = rep(methods, length(models)),
    error = values[1, ], std.error = values[2, ], r.squared = values[3, ],
    difference = values[4, ], difference.std.error = values[5, ]
  )
  unknown <- which(!is_known)
  table[-(1:2)] <- lapply(table[-(1:2)], function(values) replace(values, is.nan(values), NA))
  new_result(table, "cross_validate", models[[1]], causes = warn_once(c(
    if (length(unknown) > 0) {
      paste0(
        "The other cases cannot predict ", name_cases(models[[1]], unknown),
        ", which every error leaves out. Look for a rare level",
        if (!offers(models[[1]], "quadratic")) ", or a link that can predict an impossible mean",
        "."
      )
    },
    if (any(is.infinite(table$error))) {
      paste(
        "Without some cases the data are separated, and the fit rules out what then happened,",
        "so its error is infinite. Use fewer predictors, or a penalized fit."
      )
    }
  )))
}

comparable_models <- function(fits) {
  models <- lapply(fits, function(fit) {
    read_model(fit, "cross_validate") %||%
      abort("A list of fits cannot hold one with several responses. Fit each response on its own.")
  })
  for (model in models) {
    check_error_left(model, "Cross-validation")
    check_comparable(model, models[[1]])
  }
  models
}

mean_and_error <- function(values) {
  if (length(values) < 2) c(NA, NA) else c(mean(values), stats::sd(values) / sqrt(length(values)))
}

fit_names <- function(fits, models) {
  formulas <- vapply(models, function(model) formula_text(model$terms), "")
  given <- names(fits) %||% character(length(fits))
  make.unique(unname(ifelse(nzchar(given), given, formulas)))
}

check_comparable <- function(model, first) {
  if (identical(model, first)) {
    return(invisible())
  }
  same <- function(part) isTRUE(all.equal(part(model), part(first)))
  problem <- if (!identical(used_labels(model), used_labels(first))) {
    paste("cases:", format_count(first$n), "and", format_count(model$n), "of them")
  } else if (!same(function(model) model$response())) {
    "responses"
  } else if (!same(function(model) model$prior_roots() %||% rep(1, model$n))) {
    "weights"
  } else if (!same(function(model) model$distribution()$kind)) {
    "families"
  } else if (!same(function(model) model$distribution()$theta)) {
    "values of theta, which glm() with MASS::negative.binomial(theta) would hold fixed"
  }
  if (!is.null(problem)) {
    abort(
      "These fits cannot be compared, since they have different ", problem, ". ",
      "Fit each to the same rows, with the same response, weights and family."
    )
  }
}

# Each used row's fold. By default a small sample has as many folds as it can.
read_folds <- function(model, folds, data, is_given) {
  if (is.list(folds) && is.object(folds) && !is.data.frame(folds)) {
    abort("`folds` is a fit. To compare fits, pass a list: `cross_validate(list(one, other))`.")
  }
  if (is.numeric(folds) && length(folds) == 1) {
    total <- model$unit$count %||% model$n
    count <- check_count(if (is_given) folds else min(folds, total), "folds", least = 2)
    if (count > total) {
      noun <- if (is.null(model$unit)) "case" else "cluster"
      abort_argument("folds", paste("at most the", count_of(total, noun)), folds)
    }
    return(rep_len(seq_len(count), total)[sample.int(total)][model$unit$codes %||% TRUE])
  }
  groups <- cross_groups(outside_variables(model, folds, data, "folds"))
  if (length(groups$labels) < 2) {
    abort("`folds` puts every case in one fold, ", groups$labels, ". It needs at least two.")
  }
  groups$codes
}

# The squared deviance residuals of `rows`, once their weighted fitted values have `moved`.
prediction_losses <- function(model, rows, moved) {
  if (is.null(model$likelihood)) {
    return((model$working[rows] - moved)^2)
  }
  is_known <- !is.na(moved)
  shift <- moved[is_known] / model$root_weights[rows[is_known]]
  replace(moved, is_known, model$likelihood$predict(rows[is_known], shift)$residuals^2)
}

# One step for every fold, which is exact in a linear model, and then any other's refits.
fold_losses <- function(model, codes) {
  count <- max(codes)
  filled <- extra_filled(model, codes, count + 1L)
  steps <- run_kernel(rust_group_predictions, model, filled, max(filled))
  losses <- prediction_losses(model, seq_len(model$n), on_cases(model, steps$columns)[[1]])
  if (offers(model, "quadratic")) {
    return(losses)
  }
  rows <- which(codes %in% largest(steps$distances[seq_len(count)], max(20, 2e6 %/% model$n)))
  with_refitted_losses(model, losses, unname(split(rows, codes[rows])))
}

# `losses`, with those of each set of rows in `members` from a refit without them.
with_refitted_losses <- function(model, losses, members) {
  parts <- in_batches(length(members), 1, function(first, ...) {
    rows <- members[[first + 1]]
    refit <- compute(model, "refit", rows)
    is_limit <- is.infinite(refit$leverages) & !any(refit$is_inestimable)
    is_known <- refit$converged & (is.finite(refit$leverages) | is_limit)
    losses <- prediction_losses(model, rows, ifelse(is_known, refit$fitted_changes, NA))
    # A prediction that runs to a limit is either exactly right or infinitely wrong.
    ifelse(is_limit & is_known, ifelse(losses > 1, Inf, 0), losses)
  })
  replace(losses, unlist(members), unlist(parts))
}

single_case_losses <- function(model) {
  columns <- case_measures(model, c("hat", "deleted.residual", "cooksd"))$columns
  if (offers(model, "quadratic")) {
    return(columns$deleted.residual^2)
  }
  moved <- -model$working * columns$hat / (1 - columns$hat) + 0 * columns$cooksd
  losses <- prediction_losses(model, seq_len(model$n), moved)
  # On many cases one step is as good as a refit, which would take as long as the fit.
  rows <- largest(columns$cooksd, min(200, 1e6 %/% model$n))
  if (length(rows) > 0) with_refitted_losses(model, losses, as.list(as.integer(rows))) else losses
}

#' @rdname cross_validate
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_cross_validate <- function(x, n = 18, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, "Error of prediction")
    table <- as.data.frame(x)
    table$model <- ifelse(duplicated(table$model), "", shorten(table$model, 14))
    table[-(1:2)] <- lapply(table[-(1:2)], format_number, digits)
    names(table)[7] <- "its.se"
    print_head(if (nrow(x) == 3) table[2:5] else table, n, digits, "row")
    say(
      if (about(x)$is_additive) "Mean squared errors." else "Mean deviances.",
      if (nrow(x) > 3) " A negative difference is better than the first model."
    )
    say(about(x)$causes)
  })
}

#' @rdname cross_validate
#' @export
plot.regdiag_cross_validate <- function(x, ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  shown <- utils::head(x, 18)
  names <- if (length(unique(x$model)) > 1) {
    paste0(shorten(shown$model, 13), ": ", shown$method)
  } else {
    shown$method
  }
  axis <- if (info$is_additive) "Mean squared error" else "Mean deviance"
  reach <- max(shown$error + shown$std.error, 1e-300, na.rm = TRUE)
  heights <- draw_stem_chart(shown$error, names, axis, 0, reach, list(...), shown$method != "fit")
  graphics::segments(
    shown$error - shown$std.error, heights - 0.15, shown$error + shown$std.error,
    col = colours$point
  )
  draw_caption("Orange: on new cases. Grey: \u00b1 1 standard error")
  invisible(x)
}
