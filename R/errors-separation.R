#' Separation
#'
#' Whether some combination of the predictors predicts some responses perfectly. The likelihood
#' then has no maximum, and what `glm()` reports for the coefficients involved is only where it
#' stopped: a large estimate with a far larger standard error. The usual cause is a group whose
#' responses are all 0, or all 1. Merge or drop such a group, or use a penalized fit.
#'
#' Separation is *complete* if every case is predicted perfectly, and *quasi-complete* if only some
#' are. A Poisson or negative binomial fit has its like when some zeros can be fitted exactly.
#'
#' The answer does not rest on the size of the estimates, or on convergence. Either the residuals
#' prove that there is no separation, or the directions in which the likelihood keeps rising are
#' found by linear programming. A coefficient is `"infinite"` if it has one sign in all of them,
#' `"undetermined"` if it can run either way or stay put, and otherwise `"finite"`. The finite
#' estimates and their standard errors are those of the other cases, and can be used.
#'
#' @inheritParams hat_values
#' @param object A result.
#' @return A data frame with a row for each coefficient that is not aliased: `term`, `estimate` and
#'   `std.error` as fitted, `status`, and `limit`, which is the estimate, `Inf`, `-Inf` or `NA`.
#'   `plot()` draws the response against the linear predictor, with the separated cases marked.
#'
#'   `summary()` has one row: `type` (`"none"`, `"quasi-complete"` or `"complete"`), `n.separated`,
#'   and `cases`, a list of their labels.
#' @family errors
#' @export
#' @examples
#' # No car with 3 gears is manual, and every car with 5 is.
#' found <- separation(glm(am ~ factor(gear) + hp, binomial, mtcars))
#' found
#' plot(found)
separation <- function(fit) {
  model <- suppressWarnings(read_model(fit, "separation"), classes = "regdiag_unfinished") %||%
    return(by_response(fit))
  distribution <- model$distribution()
  found <- compute(model, "separation")
  estimate <- unname(model$coefficients)
  is_finite <- found$signs %in% 0
  table <- list(
    term = names(model$coefficients), estimate = estimate,
    std.error = standard_errors(model),
    status = ifelse(is_finite, "finite", ifelse(is.na(found$signs), "undetermined", "infinite")),
    limit = ifelse(is_finite, estimate, found$signs * Inf)
  )
  count <- length(found$rows)
  new_result(
    table, "separation", model,
    type = if (count == 0) "none" else if (count == model$n) "complete" else "quasi-complete",
    separated = found$rows, cases = used_labels(model, found$rows), eta = distribution$eta,
    y = distribution$y, response = variable_names(model, 1)
  )
}

# For each case, the way in which its linear predictor can run for ever to its gain: 1 or -1,
# or 0 if it cannot.
limit_sides <- function(distribution) {
  sides <- numeric(length(distribution$y))
  for (limit in c(0, if (distribution$kind == "binomial") 1)) {
    end <- suppressWarnings(distribution$link(limit))
    sides[distribution$y == limit] <- if (is.infinite(end)) sign(end) else 0
  }
  sides
}

#' @rdname separation
#' @export
print.regdiag_separation <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    if (info$type == "none") {
      print_heading(x, "No separation")
      return(
        say(
          "No combination of the predictors fits any case perfectly, so every estimate is finite."
        )
      )
    }
    print_heading(x, paste(sub("^(.)", "\\U\\1", info$type, perl = TRUE), "separation"))
    table <- as.data.frame(x)[order(match(x$status, c("infinite", "undetermined"))), ]
    table[c(2, 3, 5)] <- lapply(table[c(2, 3, 5)], format_number, digits)
    print_head(table, n, digits, "coefficient")
    say(
      if (info$type == "complete") "Every case is" else paste0(
        count_of(length(info$cases), "case"), " (", enumerate(shorten(info$cases, 20), 3), ") ",
        if (length(info$cases) == 1) "is" else "are"
      ),
      " predicted perfectly. Estimates that are not finite show only where the fitting stopped, ",
      "and their tests mean nothing. Merge or drop what predicts perfectly, or use a penalized fit."
    )
  })
}

#' @rdname separation
#' @export
summary.regdiag_separation <- function(object, ...) {
  info <- check_intact(object)
  table <- data.frame(type = info$type, n.separated = length(info$cases))
  table$cases <- case_sets(list(info$cases))
  table
}

#' @rdname separation
#' @export
plot.regdiag_separation <- function(x, ...) {
  draw_separation(check_intact(x), list(...))
  invisible(x)
}

draw_separation <- function(info, settings) {
  defaults <- list(xlab = info$eta_name %||% "Linear predictor", ylab = info$response)
  style <- open_panel(
    finite_range(info$eta), finite_range(info$y), defaults, settings, info$eta, info$y
  )
  points <- jittered_points(info$eta, info$y)
  draw_points(replace(points$x, info$separated, NA), points$y, style)
  if (length(info$separated) == 0) {
    return(draw_caption(caption_of("No separation", points$note)))
  }
  marked <- list(pch = 4, col = colours$accent)
  draw_points(points$x[info$separated], points$y[info$separated], marked, colours$accent)
  key <- paste("Crosses:", count_of(length(info$separated), "separated case"))
  draw_caption(caption_of(key, points$note))
}
