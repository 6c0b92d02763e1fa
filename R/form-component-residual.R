#' Component-plus-residual plots
#'
#' Shows the shape of each term's relation to the response, with the other terms held
#' constant. If the model has that shape right, the smooth follows the fitted
#' component. A bend in one direction calls for a power of the predictor (see
#' [box_tidwell()]), and one that changes direction for a polynomial or a spline.
#'
#' A term's *component* is its part of the linear predictor, centred if the model has
#' an intercept. The *partial residual* adds the residual to that, as in
#' `residuals(fit, "partial")`; for a GLM, the working residual.
#'
#' `x` is the predictor as the formula has it, so `log(income)` is on the log scale.
#' For `poly()`, `ns()` and `bs()` it is the underlying variable. For a product of
#' numeric predictors it is the product, and for any other term of several numeric
#' columns the component itself. Factors have a `level` and get boxplots; a numeric
#' predictor crossed with a factor has both, and a smooth for each level. A main effect
#' that is also in an interaction shows only its own part of the fit.
#'
#' The smooth is local linear with tricube weights times the fit's weights. For a
#' linear model it has three rounds of robustness weights, as [stats::lowess()] has. For
#' a GLM it has none, because they would discard the rarer outcome. Past 1,000 cases it
#' is interpolated between fits 1/64 of a window's half-width apart.
#'
#' The plot can mislead when predictors are themselves nonlinearly related: a bend in
#' one may then show in the other's panel.
#'
#' @inheritParams hat_values
#' @param terms The model's terms, by name. By default, every term that is not aliased.
#' @param span The share of the cases in each of the smoother's windows. Larger is
#'   smoother.
#' @return A data frame with a row for each case within each term: `case`, `term`, `x`,
#'   `level`, `component`, `partial.residual` and `smooth`. A factor has no `x` or
#'   `smooth`, and a numeric term no `level`. A case of weight 0 has only `case` and
#'   `term`.
#'
#'   The printout ranks the terms by `departure`: the root mean square distance between
#'   smooth and component, over that of the residuals.
#' @family form
#' @export
#' @examples
#' fit <- lm(mpg ~ hp + wt + factor(am), mtcars)
#' shapes <- component_residual(fit)
#' shapes
#' plot(shapes)
component_residual <- function(fit, terms = NULL, span = 0.5) {
  model <- read_fit(fit)
  span <- check_share(span, "span")
  chosen <- select_terms(model, terms)
  positions <- term_positions(model)
  reasons <- ifelse(lengths(positions)[chosen] == 0, aliased_reason, NA)
  kept <- keep_terms(model, chosen, reasons, "A component-plus-residual plot", !is.null(terms))

  panels <- lapply(kept$terms, function(term) term_panel(model, term, positions[[term]]))
  rounds <- if (model$is_linear) 3 else 0
  columns <- run_kernel(rust_component_residual, model, panels, span, rounds)
  names(columns) <- c("x", "component", "partial.residual", "smooth")
  columns$level <- as.character(rep.int(NA_integer_, length(columns$x))) # made only if read
  for (i in which(!vapply(panels, function(panel) is.null(panel$level), NA))) {
    rows <- (i - 1) * model$n + seq_len(model$n)
    columns$level[rows] <- as.character(panels[[i]]$level)
    if (!is.null(panels[[i]]$x)) {
      partial <- columns$partial.residual[rows]
      columns$smooth[rows] <- smooth_by_level(model, panels[[i]], partial, span, rounds)
    }
  }

  labels <- term_labels(model)[kept$terms]
  table <- c(
    stacked_labels(model, labels),
    pad_stacked(model, columns[c("x", "level", "component", "partial.residual", "smooth")])
  )
  axes <- lapply(panels, function(panel) {
    list(label = panel$label, levels = levels(panel$level), is_numeric = !is.null(panel$x),
         time = panel$time)
  })
  new_result(
    table, "component_residual", model,
    axes = stats::setNames(axes, labels), span = span, left_out = kept$left_out,
    response = variable_names(model, 1), is_perfect = model$is_perfect
  )
}

# A term's component on the used rows, as `slope * (values - centre)`, and the `x`,
# `level` and `label` to show it by.
term_panel <- function(model, term, positions) {
  variables <- term_variables(model, term)
  values <- lapply(variables, model_variable, model = model)
  is_factor <- is_categorical(model, variables)
  coefficients <- unname(model$coefficients[positions])
  if (model$is_perfect) {
    # With no residuals for scale, a plot would magnify a slope of 1e-16.
    coefficients[column_parts(model)[positions] <= model$noise] <- 0
  }
  panel <- if (length(values) == 1 && is.vector(values[[1]], "double")) {
    list(values = values[[1]], slope = coefficients)
  } else {
    list(values = combine_columns(model, positions, coefficients)[[1]], slope = 1)
  }
  label <- without_backticks(term_labels(model)[term])
  centre <- if (model$has_intercept) sum(panel$values) / model$n else 0
  panel <- c(panel, list(centre = centre, label = label, x = NULL, level = NULL))
  if (any(is_factor)) {
    factors <- lapply(values[is_factor], name_missing_level)
    panel$level <- interaction(factors, sep = ":", drop = TRUE, lex.order = TRUE)
  }
  if (all(is_factor)) {
    return(panel)
  }
  axis <- numeric_axis(model, variables[!is_factor], values[!is_factor]) %||%
    list(x = panel$values - centre, label = paste("Component of", label))
  if (any(is_factor)) {
    axis$label <- paste(axis$label, "by", enumerate(variable_names(model, variables[is_factor])))
  }
  panel[names(axis)] <- axis
  panel
}

# In the table NA means "no level", so a level that is itself NA needs a name.
name_missing_level <- function(values) {
  attr(values, "levels")[is.na(levels(values))] <- "<NA>"
  values
}

# The one number that stands for a term's numeric variables; NULL if there is none.
numeric_axis <- function(model, variables, values) {
  if (length(variables) == 1) {
    underlying <- underlying_variable(model, variables, values[[1]])
    if (!is.null(underlying)) {
      return(underlying)
    }
  }
  if (any(vapply(values, is.matrix, NA))) {
    return(NULL)
  }
  time <- if (length(variables) == 1) model$frame[[variables]]
  list(
    x = Reduce(`*`, values),
    label = paste(variable_names(model, variables), collapse = " * "),
    time = if (inherits(time, c("Date", "POSIXct"))) unname(time[0])
  )
}

smooth_by_level <- function(model, panel, partial, span, rounds) {
  by_level <- lapply(split(seq_len(model$n), panel$level), function(rows) {
    run_kernel(rust_smooth, panel$x[rows], partial[rows], model$root_weights[rows], span, rounds)
  })
  unsplit(by_level, panel$level)
}

#' @rdname component_residual
#' @export
print.regdiag_component_residual <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Component-plus-residual values, largest departure first")
    size <- function(values) sqrt(mean(values^2, na.rm = TRUE))
    departure <- vapply(rows_by_term(x, names(info$axes)), function(rows) {
      size(x$smooth[rows] - x$component[rows]) / size(x$partial.residual[rows] - x$component[rows])
    }, 0)
    table <- data.frame(
      term = without_backticks(names(info$axes)),
      shown.by = vapply(info$axes, function(axis) {
        if (axis$is_numeric) axis$label else count_of(length(axis$levels), "level")
      }, ""),
      departure = ifelse(is.finite(departure) & !info$is_perfect, departure, NA)
    )
    print_table(utils::head(table[order(-table$departure), ], n), digits)
    if (nrow(table) > n) {
      say("... and ", count_of(nrow(table) - n, "more term"), ".")
    }
    writeLines("")
    say(
      "Departure is the typical gap between the fitted component and a ",
      if (info$is_linear) "robust" else "weighted", " local linear smooth (span ", info$span,
      "), relative to the ", if (!info$is_linear) "working ", "residuals. plot() shows its shape."
    )
    print_left_out(x)
    print_size(x)
  })
}
