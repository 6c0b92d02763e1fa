#' Powers that make variables multinormal
#'
#' Estimates, by maximum likelihood, the powers that together make several variables closest to
#' multinormal. That makes them symmetric and their relations straight. Applied to predictors
#' before fitting, it tames leverage and makes [component_residual()] trustworthy. It ignores the
#' response: for the power that straightens a predictor's effect, see [box_tidwell()].
#'
#' The families and the search are those of [box_cox()]. The intervals are the estimates plus or
#' minus 1.96 standard errors, as in `car::powerTransform()`, and `rounded` is as in
#' [box_tidwell()]. Rows with a missing value are dropped. Columns that are not numeric, or have
#' only two values, are left out.
#'
#' @param data A data frame, a matrix or a vector, of at most 30 numeric variables.
#' @param family `"box-cox"` or `"yeo-johnson"`.
#' @param shift Added to the variables first: one number for all, or numbers named by variable.
#' @param x,object A result.
#' @param n,digits How many rows and significant digits to print.
#' @param terms The variables to draw, by name.
#' @param ... Graphical parameters, such as `main`.
#' @return A data frame with a row for each variable: `term`, `estimate`, `std.error`, `conf.low`,
#'   `conf.high`, `rounded`, and the z test of power 1 as `statistic` and `p.value`. `plot()` draws
#'   each variable's standardized boxplots along the ladder of powers.
#'
#'   `summary()` has the likelihood-ratio tests that all the powers are 0, and that all are 1.
#' @family errors
#' @export
#' @examples
#' powers <- power_transform(mtcars[c("hp", "wt", "disp")])
#' powers
#' plot(powers)
power_transform <- function(data, family = "box-cox", shift = 0) {
  family <- check_choice(family, c("box-cox", "yeo-johnson"), "family")
  found <- power_variables(data)
  names <- names(found$values)
  shift <- shifts_by_name(shift, names)
  values <- Map(shifted_for_power, found$values, names, family, shift)
  model <- constant_model(length(values[[1]]), paste("Variables:", enumerate(names)))
  likelihood <- power_likelihood(model, lapply(values, power_branches, family))
  start <- rep(1, length(values))
  check_independent(likelihood$at(start), likelihood$at(0 * start))
  best <- best_powers(likelihood, start)
  check_independent(best)

  is_free <- !best$is_open
  estimate <- replace(best$powers, !is_free, NA)
  std_error <- estimate
  if (any(is_free)) {
    spectrum <- eigen(best$hessian[is_free, is_free, drop = FALSE], symmetric = TRUE)
    std_error[is_free] <- sqrt(
      2 / model$n * spectrum$vectors^2 %*% (1 / pmax(spectrum$values, 1e-300))
    )
  }
  reach <- stats::qnorm(0.975) * std_error
  table <- list(
    term = names, estimate = estimate, std.error = std_error, conf.low = estimate - reach,
    conf.high = estimate + reach,
    rounded = unlist(Map(convenient_power, estimate, estimate - reach, estimate + reach)),
    statistic = (estimate - 1) / std_error, p.value = two_sided_p((estimate - 1) / std_error, Inf)
  )
  new_result(
    table, "power_transform", model,
    tests = as.list(power_ratio_tests(likelihood, best, model$n)[-4]), family = family,
    names = stats::setNames(shifted_name(names, shift), names), left_out = found$left_out,
    quantiles = lapply(values, function(values) order_probe(sort(values, method = "radix"), 2001)),
    causes = warn_once(open_power_cause(names[!is_free], likelihood$limits))
  )
}

# The complete rows of the columns that can take a power.
power_variables <- function(data) {
  if (is.numeric(data) && length(dim(data)) <= 2) {
    data <- if (is.matrix(data)) as.data.frame(data) else data.frame(x = as.double(data))
  }
  if (!is.data.frame(data)) {
    abort(
      "`data` must be a data frame, a matrix or a vector, not ", describe_value(data), ". ",
      "For a fit, use box_cox() or box_tidwell()."
    )
  }
  names(data) <- make.unique(names(data))
  is_numeric <- vapply(data, function(values) is.numeric(values) && NCOL(values) == 1, NA)
  values <- lapply(unclass(data)[is_numeric], function(values) as.double(unclass(values)))
  is_complete <- !Reduce(`|`, lapply(values, is.na), FALSE)
  values <- Map(as_regressor, lapply(values, `[`, is_complete), names(values))
  is_usable <- vapply(values, has_three_values, NA)
  if (!sum(is_usable) %in% 1:30 || sum(is_complete) < 2 * sum(is_usable) + 2) {
    abort(
      "`data` needs from 1 to 30 numeric columns with more than two values, and over twice as ",
      "many complete rows, but has ", sum(is_usable), " and ", format_count(sum(is_complete)),
      ". Choose other columns."
    )
  }
  list(values = values[is_usable], left_out = c(
    sprintf("%s is not a numeric vector", names(data)[!is_numeric]),
    sprintf("%s has at most two values", names(values)[!is_usable])
  ))
}

shifts_by_name <- function(shift, names) {
  is_valid <- is.numeric(shift) && all(is.finite(shift)) &&
    if (is.null(names(shift))) length(shift) == 1 else all(names(shift) %in% names)
  if (!is_valid) {
    abort_argument(
      "shift", paste("one number, or numbers named by", enumerate(names, last = "or")), shift
    )
  }
  shifts <- if (is.null(names(shift))) rep(shift, length(names)) else unname(shift[names])
  replace(shifts, is.na(shifts), 0)
}

# The model of a mean alone, as far as the power series need it.
constant_model <- function(n, title) {
  decomposition <- qr(matrix(1, n))[c("qr", "qraux", "rank")]
  new_model(decomposition, list(n = n, has_intercept = TRUE, title = title))
}

check_independent <- function(...) {
  if (min(vapply(list(...), `[[`, 0, "least")) < 1e-11) {
    abort(
      "At some powers one of the variables is an exact combination of the others, so the ",
      "likelihood has no maximum. Leave out a variable that is computed from the rest."
    )
  }
}

#' @rdname power_transform
#' @export
print.regdiag_power_transform <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    heading <- paste(
      family_title(info$family), "powers toward multinormality,", count_of(info$n, "case")
    )
    writeLines(c(heading, ""))
    table <- as.data.frame(x)[1:6]
    table$term <- unname(info$names)
    table$rounded <- format_number(table$rounded, 2)
    print_head(table, n, digits, "variable")
    print_tests(summary(x), digits)
    say("Power 0 is the logarithm. Intervals are 95% Wald. The tests are of all powers at once.")
    say(info$causes)
    print_left_out(x)
  })
}

#' @rdname power_transform
#' @export
summary.regdiag_power_transform <- function(object, ...) {
  as.data.frame(check_intact(object)$tests)
}

#' @rdname power_transform
#' @export
plot.regdiag_power_transform <- function(x, terms = NULL, ...) {
  info <- check_intact(x)
  rows <- stats::setNames(as.list(seq_len(nrow(x))), x$term)
  draw_panels(chosen_panels(rows, terms), function(row) {
    powers <- sort(unique(c(-1, -0.5, 0, 0.5, 1, 2, x$rounded[row])))
    values <- info$quantiles[[x$term[row]]]
    if (info$family == "box-cox") {
      values <- values / stats::median(values)
    }
    y <- unlist(lapply(powers, function(power) scale(power_scale(values, power, info$family))))
    defaults <- list(
      xlab = "Power", ylab = paste(info$names[[x$term[row]]], "(standardized)"), xaxt = "n"
    )
    style <- open_panel(c(0.5, length(powers) + 0.5), finite_range(y), defaults, list(...))
    draw_level_axis(sub("^0$", "log", format_number(powers, 2)))
    fill <- ifelse(powers %in% x$rounded[row], "#9ECAE1", "grey92")
    draw_boxes(y, rep(seq_along(powers), each = length(values)), length(powers), style, fill)
    draw_caption(
      paste0(
        "Estimate ", format_number(x$estimate[row], 2),
        if (!is.na(x$rounded[row])) ". Coloured: rounded"
      )
    )
  })
  invisible(x)
}
