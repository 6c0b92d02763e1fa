# The usual methods, for a partitioned fit.

#' @rdname partitioned_fit
#' @param object,x A partitioned fit.
#' @param ... Not used.
#' @importFrom stats vcov
#' @export
vcov.regdiag_partitioned_fit <- function(object, ...) {
  model <- read_partitioned(object)
  names <- names(object$coefficients)
  own <- model$pivot[seq_len(model$rank)]
  covariance <- matrix(NA_real_, length(names), length(names), dimnames = list(names, names))
  covariance[own, own] <- tcrossprod(as_coefficients(model, diag(model$rank))) * model$dispersion
  covariance
}

#' @importFrom stats nobs
#' @export
nobs.regdiag_partitioned_fit <- function(object, ...) {
  sum(object$source$sizes)
}

#' @importFrom stats formula
#' @export
formula.regdiag_partitioned_fit <- function(x, ...) {
  stats::formula(x$spec$terms)
}

#' @importFrom stats deviance
#' @export
deviance.regdiag_partitioned_fit <- function(object, ...) {
  read_partitioned(object)$deviance
}

#' @importFrom stats df.residual
#' @export
df.residual.regdiag_partitioned_fit <- function(object, ...) {
  read_partitioned(object)$df_residual
}

#' @importFrom stats residuals
#' @export
residuals.regdiag_partitioned_fit <- function(object, ...) {
  abort(
    "A partitioned fit holds no rows. Use case_influence() with `write` for each case's values."
  )
}

#' @importFrom stats fitted
#' @export
fitted.regdiag_partitioned_fit <- residuals.regdiag_partitioned_fit

#' @rdname partitioned_fit
#' @param newdata A data frame of the cases to predict.
#' @param type `"link"` or `"response"`.
#' @param se.fit `TRUE` gives a list of the `fit` and its `se.fit`.
#' @importFrom stats predict
#' @export
predict.regdiag_partitioned_fit <- function(object, newdata, type = "link",
                                            se.fit = FALSE, ...) { # nolint: object_name_linter.
  type <- check_choice(type, c("link", "response"), "type")
  if (...length() > 0) {
    abort(
      "This predict() takes only `newdata`, `type` and `se.fit`. Build intervals from `se.fit`."
    )
  }
  if (missing(newdata) || !is.data.frame(newdata)) {
    abort("A partitioned fit holds no rows to predict. Give a data frame as `newdata`.")
  }
  spec <- object$spec
  spec$terms <- stats::delete.response(spec$terms)
  unsuited <- function(error) {
    abort("`newdata` does not suit the model: ", conditionMessage(error), ".")
  }
  frame <- tryCatch(error = unsuited, with_options(spec$notation, {
    frame <- stats::model.frame(
      spec$terms, newdata, na.action = stats::na.pass, xlev = spec$xlevels
    )
    stats::.checkMFClasses(variable_classes(object$spec), frame)
    frame
  }))
  x <- with_options(spec$notation, model_matrix(spec, frame))
  eta <- drop(x %*% or_zero(object$coefficients)) + (stats::model.offset(frame) %||% 0)
  fit <- if (type == "link") eta else spec$family$linkinv(eta)
  if (!check_flag(se.fit, "se.fit")) {
    return(fit)
  }
  model <- read_partitioned(object)
  whitened <- x[, model$pivot[seq_len(model$rank)], drop = FALSE] %*% as_coefficients(
    model, diag(model$rank)
  )
  slope <- if (type == "link") 1 else abs(spec$family$mu.eta(eta))
  list(fit = fit, se.fit = sqrt(rowSums(whitened^2) * model$dispersion) * slope)
}

#' @rdname partitioned_fit
#' @export
summary.regdiag_partitioned_fit <- function(object, ...) {
  model <- read_partitioned(object)
  error <- standard_errors(model)
  statistic <- model$coefficients / error
  coefficients <- cbind(
    model$coefficients, error, statistic, two_sided_p(statistic, test_df(model))
  )
  letter <- if (model$has_fixed_dispersion) "z" else "t"
  colnames(coefficients) <- c(
    "Estimate", "Std. Error", paste(letter, "value"), sprintf("Pr(>|%s|)", letter)
  )
  structure(class = "regdiag_partitioned_summary", c(
    model[c("title", "aliased", "deviance", "dispersion")],
    list(
      coefficients = coefficients, n = model$total, partitions = length(object$parts),
      df.residual = model$df_residual,
      sigma = if (offers(model, "quadratic")) sqrt(model$dispersion),
      r.squared = if (offers(model, "quadratic")) 1 - model$deviance / null_deviance(model),
      iterations = object$iterations, left_out = object$source$left_out
    )
  ))
}

print_partitioned_heading <- function(summary) {
  writeLines(shorten(summary$title, getOption("width")))
  say(
    count_of(summary$n, "case"), " in ", count_of(summary$partitions, "partition"), ".",
    if (length(summary$aliased) > 0) paste0(" Aliased: ", enumerate(summary$aliased, 3), ".")
  )
  if (length(summary$left_out) > 0) {
    say(left_out_text(summary$left_out))
  }
  writeLines("")
}

#' @export
print.regdiag_partitioned_summary <- function(x, digits = 4, ...) {
  print_partitioned_heading(x)
  stats::printCoefmat(x$coefficients, digits = digits, signif.stars = FALSE)
  writeLines("")
  number <- function(name) format_number(x[[name]], digits)
  if (is.null(x$sigma)) {
    say(
      "Deviance ", number("deviance"), " on ", format_count(x$df.residual), " df, after ",
      count_of(x$iterations, "iteration"), ". Dispersion ", number("dispersion"), "."
    )
  } else {
    say(
      "Residual standard error ", number("sigma"), " on ", format_count(x$df.residual),
      " df. R-squared ", number("r.squared"), "."
    )
  }
  invisible(x)
}

#' @rdname partitioned_fit
#' @export
print.regdiag_partitioned_fit <- function(x, ...) {
  print_partitioned_heading(summary(x))
  print(x$coefficients, digits = 4)
  invisible(x)
}
