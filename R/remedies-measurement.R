#' Coefficients corrected for error in the predictors
#'
#' Random error in a predictor pulls its coefficient toward 0, and passes part of its effect to the
#' predictors that it correlates with. So controlling for a poorly measured variable controls for
#' only part of it. Given each predictor's *reliability*, the share of its variance that is not
#' error, this corrects for that. If you do not know it, try a few: the plot shows how far it
#' would have to fall to change your conclusion.
#'
#' The correction takes each predictor's error variance out of the cross-products. The errors must
#' be independent of the true values, of each other and of the model's errors. Standard errors are
#' for large samples of normal predictors, with the reliabilities known.
#'
#' The data set a floor: below it, the true predictors would have to explain more than all of the
#' response, or of each other. A reliability below that floor is refused.
#'
#' @inheritParams hat_values
#' @param reliability Numbers above 0 and at most 1, named by the terms that they are for. Each
#'   must be a numeric predictor that is in no other term.
#' @return A data frame with a row for each coefficient: `term`, `estimate`, `std.error`,
#'   `estimate.ols`, `std.error.ols`, `change` in least-squares standard errors, and `reliability`.
#'   `summary()` gives the path as all the error variances grow together from 0 toward their limit:
#'   `reliability`, that of the first term named; `term`; and `estimate`.
#' @family remedies
#' @export
#' @examples
#' fit <- lm(Fertility ~ Education + Examination, swiss)
#' corrected <- measurement_error(fit, c(Education = 0.85))
#' corrected
#' plot(corrected)
measurement_error <- function(fit, reliability) {
  model <- read_model(fit, "measurement_error") %||% return(by_response(fit))
  method <- "The correction for measurement error"
  check_error_left(model, method)
  if (missing(reliability)) {
    abort("`reliability` is missing. Give it for some predictors, as in `c(income = 0.8)`.")
  }
  positions <- unreliable_positions(model, reliability, method)
  factor <- checked_triangle(model)
  spreads <- column_lengths(factor[-1, positions, drop = FALSE])
  # In the basis, the errors' cross-products are `errors %*% t(errors)`.
  errors <- t(as_coefficients(model, diag(model$rank))[positions, , drop = FALSE] * spreads)
  errors <- errors * rep(sqrt(1 - reliability), each = model$rank)
  slopes <- model$coefficients[positions] * spreads * sqrt(1 - reliability)
  limit <- 1 / svd(rbind(errors, slopes / sqrt(model$deviance)), 0, 0)$d[1]^2
  if (limit <= 1) {
    abort(
      "A reliability of ", reliability_text(reliability), " is impossible for these data: the ",
      "true predictors would explain more than all of the response, or of each other. ",
      "The least possible is about ",
      reliability_text(ceiling(1000 - 1000 * limit * (1 - reliability)) / 1000), "."
    )
  }
  shift_at <- function(growth) {
    errors %*% solve(diag(length(positions)) - growth * crossprod(errors), growth * slopes)
  }
  changes <- drop(as_coefficients(model, shift_at(1)))
  std_errors <- corrected_errors(model, positions, reliability, errors, shift_at(1))
  growths <- seq(0, min(0.5 + limit / 2, 3, 0.95 / max(1 - reliability)), length.out = 41)
  path <- as_coefficients(model, matrix(vapply(growths, shift_at, changes), model$rank))
  new_result(
    c(
      comparison_columns(model, changes, std_errors),
      list(reliability = replace(rep(1, model$rank), positions, reliability))
    ),
    "measurement_error", model,
    reliability = reliability, least = 1 - limit * (1 - reliability),
    path = list(
      reliability = 1 - growths * (1 - reliability[[1]]), estimates = t(path + model$coefficients),
      terms = names(model$coefficients), errors = standard_errors(model)
    )
  )
}

reliability_text <- function(reliability) {
  enumerate(paste(format_number(reliability), "for", without_backticks(names(reliability))), 3)
}

unreliable_positions <- function(model, reliability, method) {
  is_usable <- is.numeric(reliability) && !anyDuplicated(c("", names(reliability) %||% "")) &&
    isTRUE(all(reliability > 0, reliability <= 1) && any(reliability < 1))
  if (!is_usable) {
    wanted <- "numbers above 0 and at most 1, not all 1, named by their terms: `c(income = 0.8)`"
    abort_argument("reliability", wanted, reliability)
  }
  terms <- match_terms(names(reliability), term_labels(model))
  if (!model$has_intercept) {
    abort(method, " needs an intercept, since a reliability is about the mean. Add one.")
  }
  reasons <- numeric_term_reasons(model, terms)
  is_shared <- !vapply(terms, stands_alone, NA, model = model)
  reasons[is.na(reasons) & is_shared] <- "is also in another term"
  if (!all(is.na(reasons))) {
    sentences <- paste(without_backticks(names(reliability)), reasons)[!is.na(reasons)]
    abort(method, " does not apply: ", enumerate(sentences), ". Name others in `reliability`.")
  }
  unlist(term_positions(model)[terms])
}

# The sandwich for the estimating equations sum(x v + (1 - reliability) x^2 b) = 0, from the
# fourth moments of normal variables. It is worked in the basis, where the cross-products are I.
corrected_errors <- function(model, positions, reliability, errors, shift) {
  factor <- triangle(model)
  corrected <- model$coefficients + drop(as_coefficients(model, shift))
  # Each column's part in the equations, and the centred columns themselves.
  parts <- t(as_coefficients(model, diag(model$rank))[positions, , drop = FALSE] *
               (corrected[positions] * (1 - reliability)))
  parts[1, ] <- 0
  columns <- rbind(0, factor[-1, positions, drop = FALSE])
  with_residual <- -drop(crossprod(columns, shift))
  mixed <- 2 * columns %*% (with_residual * t(parts))
  meat <- diag(model$deviance + sum(shift^2), model$rank) + tcrossprod(shift) + mixed + t(mixed) +
    2 * parts %*% crossprod(columns)^2 %*% t(parts)
  half <- as_coefficients(model, solve(diag(model$rank) - tcrossprod(errors)))
  scales <- row_lengths(half)
  half <- half / scales
  scales * sqrt(pmax(rowSums((half %*% meat) * half), 0) / model$df_residual)
}

#' @rdname measurement_error
#' @param object A result of `measurement_error()`.
#' @export
summary.regdiag_measurement_error <- function(object, ...) {
  path <- check_intact(object)$path
  data.frame(
    reliability = rep(path$reliability, ncol(path$estimates)),
    term = rep(path$terms, each = nrow(path$estimates)), estimate = c(path$estimates)
  )
}

#' @rdname measurement_error
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_measurement_error <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_comparison(
      x, paste("Corrected for reliability", reliability_text(info$reliability)), n, digits
    )
    say("The data allow no less than ", reliability_text(pmax(info$least, 0)), ".")
  })
}

#' @rdname measurement_error
#' @param which `"coefficients"`, `"path"` or both.
#' @export
plot.regdiag_measurement_error <- function(x, which = c("coefficients", "path"), ...) {
  info <- check_intact(x)
  draw_panels(check_choices(which, c("coefficients", "path"), "which"), function(panel) {
    if (panel == "coefficients") {
      return(draw_comparison(x, "corrected", list(...)))
    }
    path <- info$path
    defaults <- list(
      xlab = paste("Reliability of", without_backticks(names(info$reliability)[1])),
      ylab = "Estimate, in OLS standard errors"
    )
    values <- (path$estimates / rep(path$errors, each = nrow(path$estimates)))[, -1, drop = FALSE]
    draw_paths(path$reliability, values, path$terms[-1], defaults, list(...), nrow(values))
    draw_reference_lines(v = info$reliability[[1]])
    draw_caption("Dotted: as stated")
  })
  invisible(x)
}
