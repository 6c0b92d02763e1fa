#' Tests of curvature
#'
#' Asks of each numeric predictor whether adding its square would improve the fit, and of the
#' model as a whole whether powers of its fitted values would. A small p-value says that there
#' is a bend, and `share` whether it matters. [component_residual()] shows its shape.
#'
#' For a linear model each row is the F test that `anova()` gives for the added columns.
#' *Tukey's* test for non-additivity adds the squared fitted values, and Ramsey's *RESET* their
#' squares and cubes. A bend that only these two find points to the response's scale (see
#' [box_cox()]) or to a missing interaction. `car::residualPlots()` prints the square roots of
#' the same statistics, and refers Tukey's to the normal distribution.
#'
#' For a GLM they are score tests, which need no refit, and the powers are those of the linear
#' predictor: its square gives Pregibon's *link test*. The statistic is chi-square if the
#' family fixes the dispersion, and otherwise F from the last least-squares step. The offset of a
#' count is left out of those powers: where events end the exposure, it would show a bend in a
#' right model.
#'
#' @inheritParams hat_values
#' @param terms The model's terms, by name. By default, every numeric term of one column whose
#'   square the model does not already span.
#' @return A data frame with a row for each test: `term`, which is `"(fitted)"` for those of
#'   the whole model; `test`; `statistic`, `df`, `df.residual` (`NA` for chi-square) and
#'   `p.value`; `share`, the part of the squared residuals that the added columns explain; and
#'   `estimate`, the coefficient of the square, positive if the curve bends upwards.
#' @family form
#' @export
#' @examples
#' bends <- curvature_test(lm(mpg ~ hp + wt + qsec, mtcars))
#' bends
#' plot(bends)
curvature_test <- function(fit, terms = NULL) {
  model <- read_model(fit, "curvature_test") %||% return(by_response(fit))
  check_error_left(model, "A test of curvature")
  chosen <- select_terms(model, terms)
  reasons <- numeric_term_reasons(model, chosen)
  candidates <- which(is.na(reasons))
  variables <- lapply(chosen[candidates], function(term) {
    variable <- term_variables(model, term)
    as_factor_of(model_variable(model, variable), model$has_intercept, list(variable = variable))
  })
  whole <- length(variables) + 1
  variables[[whole]] <- fitted_factor(model)
  products <- c(lapply(seq_len(whole), rep, 2), list(rep(whole, 3)))
  extension <- extend_model(model, variables, products)
  reasons[candidates[!extension$is_new[seq_along(candidates)]]] <- "gains nothing from a square"
  if (!is.null(terms) || length(chosen) == 0) {
    keep_terms(model, chosen, reasons, "A test of curvature", TRUE)
  }

  added <- c(as.list(seq_len(whole)), list(whole + 0:1))
  fits <- lapply(added, extension_fit, extension = extension)
  field <- function(name) vapply(fits, function(fit) as.double(fit[[name]][1]), 0)
  whole_test <- if (offers(model, "additive")) "Tukey" else "Link"
  table <- list(
    term = c(term_labels(model)[chosen[candidates]], rep("(fitted)", 2)),
    test = c(rep("Square", length(candidates)), whole_test, "RESET"),
    share = field("explained") / (field("explained") + field("left")),
    estimate = field("coefficients") * c(vapply(variables, `[[`, 0, "scale")^2, NA)
  )
  is_testable <- field("df") > 0 & field("df") < model$df_residual
  labels <- without_backticks(term_labels(model)[chosen])
  left_out <- paste(labels, reasons)[!is.na(reasons)]
  if (!any(is_testable)) {
    abort(
      "A test of curvature finds no bend that the model could take: ", enumerate(left_out), ". ",
      "For a missing interaction, use `by` in component_residual()."
    )
  }
  table <- lapply(table, `[`, is_testable)
  tests <- if (is_design_based(model)) {
    design_tests(model, variables, lapply(added[is_testable], function(own) products[own]))
  } else {
    added_test(
      model, field("explained")[is_testable], field("df")[is_testable], field("left")[is_testable]
    )
  }
  new_result(
    c(table[1:2], tests, table[3:4]), "curvature_test", with_design_note(model), left_out = left_out
  )
}

# As `added_test()`, for each of some `sets` of products of the `variables`.
design_tests <- function(model, variables, sets) {
  tests <- lapply(
    sets, function(products) design_test(model, added_columns(model, variables, products))
  )
  names <- c("statistic", "df", "df.residual", "p.value")
  lapply(stats::setNames(nm = names), function(name) vapply(tests, `[[`, 0, name))
}

# An offset is outside the model's span, so centring would change the test.
fitted_factor <- function(model) {
  values <- on_used_rows(model, model$predictor)
  if (is_constant(values)) {
    values[] <- 0
  }
  is_centred <- model$has_intercept && (!model$has_offset || !is.null(model$exposure))
  as_factor_of(values, is_centred, list(variable = 0))
}

#' @rdname curvature_test
#' @export
print.regdiag_curvature_test <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, "Tests of curvature, largest share first")
    is_whole_model <- x$test != "Square"
    squares <- which(!is_whole_model)[order(-x$share[!is_whole_model])]
    print_share_tests(x[c(utils::head(squares, n), which(is_whole_model)), ], "test", digits)
    if (length(squares) > n) {
      say("... and ", count_of(length(squares) - n, "more term"), ".")
    }
    say(
      if (about(x)$is_quadratic) "F tests" else "Score tests", " of an added square; RESET adds a ",
      "cube too. The share is that of the residual variation which they explain."
    )
    print_left_out(x)
  })
}

# Tests by `term`, each with a `share`, and one `other` column.
print_share_tests <- function(x, other, digits) {
  table <- data.frame(
    term = shorten(without_backticks(x$term), 24), x[[other]],
    format_number(x$statistic, digits), df = round(x$df, 1), p.value = format_p(x$p.value, digits),
    share = format_share(x$share)
  )
  names(table)[2:3] <- c(other, if (anyNA(x$df.residual)) "chi-square" else "F")
  print(table, row.names = FALSE)
  writeLines("")
}

format_share <- function(share) {
  ifelse(share < 1e-4, "<0.01%", rough_percent(share))
}

#' @rdname curvature_test
#' @export
plot.regdiag_curvature_test <- function(x, ...) {
  check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  shown <- x[sort(utils::head(order(-x$share), 20)), ]
  draw_stem_chart(
    100 * shown$share, ifelse(shown$test == "Square", shown$term, shown$test),
    "Residual variation that a bend explains (%)", 0, 5, list(...), shown$p.value < 0.05
  )
  draw_caption("Orange: p < 0.05")
  invisible(x)
}
