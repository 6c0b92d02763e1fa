#' Ridge regression, along its constant
#'
#' Shrinks the coefficients toward 0, most of all in the combinations that collinearity leaves
#' unsure. That trades a little bias for less variance. A coefficient that changes sign or
#' collapses under the slightest shrinkage was never well determined.
#'
#' The predictors are centred if the model has an intercept, which is not shrunk, and scaled to a
#' mean square of 1. The estimate makes the residual sum of squares plus `lambda` times the squared
#' length of those coefficients least. So `lambda` is that of `MASS::lm.ridge()`, and n times the
#' constant that some texts add to the correlation matrix. Weights are scaled to a mean of 1.
#'
#' `gcv` is the generalized cross-validation error, \eqn{n RSS / (n - df)^2}, where `df` counts the
#' intercept. Ridge estimates are biased, so they get no standard errors or tests.
#'
#' @inheritParams hat_values
#' @param lambda The ridge constants. By default 0, a wide range, and the one of least `gcv`.
#' @return A data frame with a row for each coefficient at each constant: `term`, `lambda`,
#'   `estimate`, `estimate.ols`, `vif`, which is `NA` for the intercept, and the constant's `df`
#'   and `gcv`. `summary()` gives the rows of least `gcv`.
#' @family remedies
#' @export
#' @examples
#' ridge <- ridge_trace(lm(mpg ~ disp + hp + wt + cyl, mtcars))
#' ridge
#' plot(ridge)
ridge_trace <- function(fit, lambda = NULL) {
  model <- read_model(fit, "ridge_trace") %||% return(by_response(fit))
  is_usable <- is.numeric(lambda) && length(lambda) %in% 1:1000 &&
    all(is.finite(lambda), lambda >= 0)
  if (!is.null(lambda) && !is_usable) {
    abort_argument("lambda", "from 1 to 1,000 numbers that are 0 or more", lambda)
  }
  check_error_left(model, "Ridge regression")
  slopes <- which(seq_len(model$rank) > model$has_intercept)
  if (length(slopes) == 0) {
    abort("Ridge regression needs a predictor, but the model has none. Add one to the formula.")
  }
  factor <- checked_triangle(model)
  lengths <- column_lengths(factor[slopes, slopes, drop = FALSE])
  parts <- svd(factor[slopes, slopes, drop = FALSE] / rep(lengths, each = length(slopes)))
  effects <- drop(crossprod(parts$u, (factor %*% model$coefficients)[slopes]))
  at <- function(lambda) {
    # The share of each direction that is given up.
    shrunk <- lambda / (lambda + model$n * parts$d^2)
    df <- model$rank - sum(shrunk)
    rss <- model$deviance + sum((shrunk * effects)^2)
    list(shrunk = shrunk, df = df, gcv = model$n * rss / (model$n - df)^2)
  }
  lambda <- sort(unique(as.double(lambda %||% ridge_constants(model$n * parts$d^2, at))))
  steps <- lapply(lambda, at)
  shrunk <- matrix(vapply(steps, `[[`, effects, "shrunk"), length(slopes))
  changes <- vif <- matrix(NA_real_, model$rank, length(lambda))
  changes[slopes, ] <- -parts$v %*% (shrunk * effects / parts$d) / lengths
  vif[slopes, ] <- parts$v^2 %*% ((1 - shrunk) / parts$d)^2
  if (model$has_intercept) {
    changes[1, ] <- -factor[1, slopes] %*% changes[slopes, , drop = FALSE] / factor[1, 1]
  }
  original <- rep(unname(model$coefficients), length(lambda))
  each <- function(values) rep(values, each = model$rank)
  table <- list(
    term = rep(names(model$coefficients), length(lambda)), lambda = each(lambda),
    estimate = original + c(changes), estimate.ols = original, vif = c(vif),
    df = each(vapply(steps, `[[`, 0, "df")), gcv = each(vapply(steps, `[[`, 0, "gcv"))
  )
  spread <- sqrt(sum(effects^2) + model$deviance)
  new_result(
    table, "ridge_trace", model,
    scales = stats::setNames(lengths / spread, names(model$coefficients)[slopes])
  )
}

# From well below the least of the `eigenvalues` to above the greatest.
ridge_constants <- function(eigenvalues, at) {
  logs <- seq(log(min(eigenvalues) / 100), log(10 * max(eigenvalues)), length.out = 50)
  gcv <- function(log) at(exp(log))$gcv
  nearest <- pmin(pmax(which.min(vapply(logs, gcv, 0)) + c(-1, 1), 1), length(logs))
  best <- stats::optimize(gcv, logs[nearest], tol = 1e-7)$minimum
  c(0, signif(exp(c(logs, best)), 3))
}

#' @rdname ridge_trace
#' @param object A result of `ridge_trace()`.
#' @export
summary.regdiag_ridge_trace <- function(object, ...) {
  check_intact(object)
  table <- as.data.frame(object)
  `rownames<-`(table[table$lambda %in% table$lambda[which.min(table$gcv)], ], NULL)
}

#' @rdname ridge_trace
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_ridge_trace <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    best <- summary(x)
    print_heading(x, paste("Ridge regression at lambda =", format_number(best$lambda[1], digits)))
    table <- best[c("term", "estimate", "estimate.ols", "vif")]
    if (x$lambda[1] == 0) {
      table$vif.ols <- x$vif[seq_len(nrow(best))]
    }
    table[-1] <- lapply(table[-1], function(values) {
      ifelse(is.na(values), "", format_number(values, digits))
    })
    print_head(table, n, digits, "coefficient")
    say(
      "This constant has the least cross-validation error (GCV), ",
      format_number(best$gcv[1], digits),
      if (x$lambda[1] == 0) paste(" against", format_number(x$gcv[1], digits), "for least squares"),
      ", with ", format_number(best$df[1], digits), " effective coefficients."
    )
    print_size(x)
  })
}

#' @rdname ridge_trace
#' @param which `"coefficients"`, `"gcv"` or both.
#' @export
plot.regdiag_ridge_trace <- function(x, which = c("coefficients", "gcv"), ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  steps <- x[!duplicated(x$lambda), ]
  steps <- steps[order(steps$lambda), ]
  draw_panels(check_choices(which, c("coefficients", "gcv"), "which"), function(panel) {
    defaults <- list(xlab = "Effective number of coefficients")
    if (panel == "gcv") {
      ylim <- range(pmin(steps$gcv, 1.5 * max(steps$gcv[1], min(steps$gcv))))
      style <- open_panel(range(steps$df), ylim, c(defaults, ylab = "GCV error"), list(...))
      line <- list(type = "l", lwd = 2, col = colours$line)
      draw_symbols(steps$df, steps$gcv, seq_len(nrow(steps)), style, line)
    } else {
      paths <- vapply(names(info$scales), FUN.VALUE = steps$df, function(term) {
        own <- x[x$term == term, ]
        own$estimate[match(steps$lambda, own$lambda)] * info$scales[[term]]
      })
      defaults$ylab <- "Standardized coefficient"
      draw_paths(steps$df, matrix(paths, nrow(steps)), names(info$scales), defaults, list(...))
    }
    draw_reference_lines(v = steps$df[which.min(steps$gcv)])
    draw_caption("Right: least squares. Dotted: least GCV")
  })
  invisible(x)
}
