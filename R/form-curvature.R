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
#' @section Against a smooth:
#' A square finds one bend, and can miss an S-shape or a wave altogether. With
#' `against = "smooth"` each predictor gets a cubic spline in its place, with knots at its
#' quantiles: the test is that of adding `splines::bs(x, df = df)`. Since the model has the straight
#' line already, that takes `df - 1` degrees of freedom, or fewer if the predictor has few values.
#' It takes more in a model that lacks the line or a constant, as an `nls()` may, since the spline
#' brings those too. It has less power than the square against a single bend. The tests of the whole
#' model stay as they are. A partitioned fit has no quantiles at hand, and is refused.
#'
#' @section Mixed models:
#' The columns are added at the fit's variance components, and `(fitted)` is the fixed part alone,
#' since a predicted effect holds the errors of its own cases. A GLMM's score is that of Laplace's
#' approximation. A curve in a predictor that is constant within groups has already enlarged their
#' variance, so with few groups its test is cautious.
#'
#' @section Categories and counts with two parts:
#' These are score tests, by the expected information, and allow for all the other coefficients. In
#' a `polr()` or `clm()` the columns join the location. In a `multinom()` they join all the log odds
#' together, so a square takes one degree of freedom less than there are categories and the baseline
#' does not matter; with more than two categories there is no `estimate`, and no one linear
#' predictor for a test of `(fitted)`. A `zeroinfl()` or `hurdle()` has rows for each part, whose
#' terms start with `count_` and `zero_`; `terms` takes them with that or without. `(fitted)` is a
#' part's linear predictor without any offset.
#'
#' @inheritParams hat_values
#' @param terms The model's terms, by name. By default, every numeric term of one column whose
#'   square the model does not already span.
#' @param against `"square"` or `"smooth"`.
#' @param df For a smooth, the spline's degrees of freedom: from 3, which is a cubic, to 30.
#' @return A data frame with a row for each test: `term`, which is `"(fitted)"` for those of
#'   the whole model; `test`; `statistic`, `df`, `df.residual` (`NA` for chi-square) and
#'   `p.value`; `share`, the part of the squared residuals that the added columns explain; and
#'   `estimate`, the coefficient of the square, positive if the curve bends upwards, and `NA`
#'   for a smooth.
#' @family form
#' @order 1
#' @export
#' @examples
#' bends <- curvature_test(lm(mpg ~ hp + wt + qsec, mtcars))
#' bends
#' plot(bends)
#'
#' curvature_test(lm(waiting ~ eruptions, faithful), against = "smooth")
curvature_test <- function(fit, terms = NULL, against = "square", df = 5) {
  model <- read_model(fit, "curvature_test") %||% return(by_response(fit))
  if (missing(against) && !missing(df)) {
    against <- "smooth"
  }
  against <- check_choice(against, c("square", "smooth"), "against")
  df <- check_smooth_df(model, against, df, !missing(df))
  check_error_left(model, "A test of curvature")
  parts <- shaped_parts(model)
  chosen <- select_part_terms(model, parts, terms)
  found <- Map(model_bends, unname(parts), chosen, list(against), list(df), !is.null(terms))
  left_out <- unlist(lapply(found, `[[`, "left_out"))
  tables <- Filter(length, lapply(found, `[[`, "table"))
  if (length(tables) == 0) {
    abort(
      "A test of curvature finds no bend that the model could take: ", enumerate(left_out), ". ",
      "For a missing interaction, use `by` in component_residual()."
    )
  }
  new_result(
    do.call(Map, c(list(c), tables)), "curvature_test",
    with_design_note(with_fitted_warning(model)), left_out = left_out, spline_df = df
  )
}

# For each of the `parts` of `model`, the terms that the user named, or all of them. One that is
# named without its part's prefix is taken in each part that has it.
select_part_terms <- function(model, parts, terms) {
  labels <- lapply(parts, term_labels)
  prefixed <- Map(paste0, lapply(parts, part_prefix), labels)
  if (length(unlist(labels)) == 0) {
    keep_terms(model, select_terms(model, terms)[0], character(), "A test of curvature", TRUE)
  }
  known <- unique(unlist(c(labels, prefixed), use.names = FALSE))
  named <- if (is.null(terms)) known else known[match_terms(terms, known)]
  Map(labels, prefixed, f = function(bare, whole) {
    places <- pmin(match(named, bare), match(named, whole), na.rm = TRUE)
    if (is.null(terms)) seq_along(bare) else unique(places[!is.na(places)])
  })
}

# The `table` of the tests for the `chosen` terms and the whole of `model`, unless there is none,
# and a sentence for each term that is `left_out`.
model_bends <- function(model, chosen, against, df, is_by_name) {
  if (length(chosen) == 0) {
    return(list())
  }
  reasons <- numeric_term_reasons(model, chosen)
  candidates <- which(is.na(reasons))
  bends <- if (against == "smooth") {
    spline_bends(model, chosen[candidates], df)
  } else {
    power_bends(model, chosen[candidates])
  }
  bends <- compute(model, "bends", bends)
  field <- function(name) vapply(bends, function(bend) as.double(bend[[name]]), 0)
  own <- field("df")[seq_along(candidates)]
  reasons[candidates[own == 0]] <- vapply(bends[which(own == 0)], FUN.VALUE = "", function(bend) {
    bend$reason %||% paste("gains nothing from a", against)
  })
  reasons[candidates[own >= model$df_residual]] <- "has too few cases for so large a `df`"
  if (is_by_name) {
    keep_terms(model, chosen, reasons, "A test of curvature", TRUE)
  }

  is_testable <- field("df") > 0 & field("df") < model$df_residual
  labels <- without_backticks(term_labels(model)[chosen])
  left_out <- paste0(part_prefix(model), labels, " ", reasons)[!is.na(reasons)]
  if (!any(is_testable)) {
    return(list(left_out = left_out))
  }
  bends <- bends[is_testable]
  tests <- if (is_design_based(model)) {
    design_tests(model, bends)
  } else {
    added_test(model, field("explained"), field("df"), field("left"))
  }
  terms <- paste0(part_prefix(model), field_of(bends, "term"))
  list(left_out = left_out, table = c(
    list(term = terms, test = field_of(bends, "test")), tests,
    list(
      share = field("explained") / (field("explained") + field("left")),
      estimate = field("estimate")
    )
  ))
}

with_fitted_warning <- function(model) {
  if (has_tainted_fit(model)) {
    model$caveat <- c(model$caveat, warn_once(paste(
      "In absorbed levels this small, a fitted value holds its own case's error, so the tests of",
      "(fitted) can reject a right model of such a response. Rely on those of the terms."
    )))
  }
  model
}

# NULL for a square.
check_smooth_df <- function(model, against, df, is_given) {
  if (against == "square") {
    if (is_given) {
      abort("`df` is for `against = \"smooth\"`, not \"square\". Leave one of them out.")
    }
    return(NULL)
  }
  require_of(model, "memory", "A test against a smooth", "Test the square, or use diagnose().")
  if (!is_number(df) || !df %in% 3:30) {
    abort_argument("df", "a whole number from 3 to 30", df)
  }
  as.integer(df)
}

# A *bend* has the fields of `extension_fit()`, the table's `term`, `test` and `estimate`, and the
# `variables` and `products` that make its columns.

# Those from least squares on the model's own problem are right, unless it has instruments.
usual_bends <- function(model, bends) {
  bends
}

# The square of each of `terms`, and then the two bends of the whole model.
power_bends <- function(model, terms) {
  variables <- lapply(terms, function(term) {
    variable <- term_variables(model, term)
    as_factor_of(model_variable(model, variable), spans_constant(model), list(variable = variable))
  })
  whole <- length(variables) + 1
  variables[[whole]] <- fitted_factor(model)
  products <- c(lapply(seq_len(whole), rep, 2), list(rep(whole, 3)))
  extension <- extend_model(model, variables, products)
  added <- c(as.list(seq_len(whole)), list(whole + 0:1))
  labels <- c(term_labels(model)[terms], rep("(fitted)", 2))
  whole_test <- if (offers(model, "additive")) "Tukey" else "Link"
  tests <- c(rep("Square", length(terms)), whole_test, "RESET")
  units <- c(vapply(variables, `[[`, 0, "scale")^2, NA) * if (sets_of(model) > 1) NA else 1
  lapply(seq_along(added), function(i) {
    fit <- extension_fit(extension, added[[i]])
    c(fit, list(
      term = labels[i], test = tests[i], estimate = fit$coefficients[1] * units[i],
      variables = variables, products = products[added[[i]]]
    ))
  })
}

# The same with a spline of `df` for each square. They go one at a time, since no test needs the
# products of two.
spline_bends <- function(model, terms, df) {
  if (offers(model, "problem")) {
    model$gram <- model$gram %||% run_kernel(rust_gram, model)
  }
  bends <- lapply(terms, function(term) {
    values <- model_variable(model, term_variables(model, term))
    bend <- list(term = term_labels(model)[term], test = "Smooth", estimate = NA, products = list())
    if (is_constant(values - values[1])) {
      return(c(bend, df = 0))
    }
    spline <- as_spline_of(values, df - 2)
    extension <- extend_model(model, list(spline))
    fit <- extension_fit(extension, seq_len(length(spline$knots) + 2))
    c(fit, bend, list(variables = list(spline)))
  })
  c(bends, power_bends(model, integer()))
}

# As `added_test()`, for each of the `bends`.
design_tests <- function(model, bends) {
  tests <- lapply(bends, function(bend) {
    test <- if (is.null(model$equations)) design_test else part_test
    test(bend$model %||% model, added_columns(model, bend$variables, bend$products))
  })
  names <- c("statistic", "df", "df.residual", "p.value")
  lapply(stats::setNames(nm = names), function(name) vapply(tests, `[[`, 0, name))
}

# An offset is outside the model's span, so centring would change the test.
fitted_factor <- function(model) {
  values <- if (is.null(model$equations)) on_used_rows(model, model$predictor) else
    part_predictor(model)
  if (is_constant(values)) {
    values[] <- 0
  }
  is_centred <- spans_constant(model) && (!model$has_offset || !is.null(model$exposure))
  as_factor_of(values, is_centred, list(variable = 0))
}
