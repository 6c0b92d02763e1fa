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
#' predictor crossed with a factor has both, and a smooth for each level.
#'
#' The smooth is local linear with tricube weights times the fit's weights. For a
#' linear model it has three rounds of robustness weights, as [stats::lowess()] has. For
#' a GLM it has none, because they would discard the rarer outcome. Past 1,000 cases it
#' is interpolated between fits 1/64 of a window's half-width apart. The plot shades a pointwise
#' 95% band around it, which takes the cases to be independent, and is widened where the smooth
#' cuts the corners of a fitted curve. A predictor with few values is jittered.
#'
#' @section One curve for several terms:
#' In `x + I(x^2)` neither term can change while the other is held constant. `combine = TRUE` adds
#' up all the terms that are made from one number alone, and shows their sum against that number,
#' whose name is then the `term`. Naming it, or any of its terms, in `terms` chooses them all.
#' Arithmetic, comparisons, the usual mathematical functions, `poly()`, splines and `cut()` are
#' recognized. A term with another variable in it, or with any other function, such as a lag,
#' stays apart. The smooth is the fitted curve plus a smooth of the residuals, so that it does
#' not cut the corners of a curve that is right.
#'
#' @section Types:
#' When predictors are nonlinearly related, a bend in one distorts the others' coefficients,
#' and so its own plot. The other two types take those coefficients from a model in which the
#' predictor may bend. `"augmented"` (Mallows) allows it a square. `"ceres"` (Cook) allows for
#' any relation among the predictors, by adding the expectation of every other column given this
#' one. Those are estimated by a cubic regression spline with 2 to 10 pieces, where car uses
#' loess. A GLM's coefficients come from one scoring step. `component` stays the fitted term,
#' and factors and products are the same for every type.
#'
#' @section Interactions:
#' A predictor in an interaction has no one effect, so its cases are cut into *slices* by its
#' partners, as in Fox and Weisberg's predictor-effect displays: one for each level of a factor,
#' and a few of equal size for a number. `effect` is the linear predictor with the partners at
#' the slice's level or median and the other columns at their means. Each slice has its own
#' panel and smooth. Partners that would make more than 12 slices, or fewer than 8 cases a
#' slice, are held at their median or commonest level.
#'
#' `by` slices in the same way by any variable. Smooths that tilt differently from slice to
#' slice show an interaction that the model lacks.
#'
#' @section Mixed models:
#' The residuals are conditional on the random effects, except for a term that is constant within a
#' grouping. That grouping's effects would absorb any misfit, and so stay in the term's partial
#' residuals, and widen its band.
#'
#' @section Categories and excess zeros:
#' An ordinal fit is shown on its latent scale. Its surrogate residuals (see [residual_qq()]) are
#' drawn from the fitted model, and would understate a curve. So the residual is the working
#' residual of the location, its score over its information, plus the surrogate's own variation
#' within the category, which has mean 0 and follows [set.seed()]. A `scale` term has its own panel,
#' on the log scale, and a `nominal` term none.
#'
#' A `multinom` fit has a panel for each term in each log odds against the first category, from the
#' cases in those two. A `zeroinfl` or `hurdle` fit has one for each term of each part: the count's
#' from the cases above 0, and the zero part's net of any misfit in the counts. The panels are
#' named as in `"count: age"`. `plot()` takes such a name, or `"age"` for all of that term's. `type`
#' must be `"linear"`.
#'
#' @inheritParams hat_values
#' @param terms The model's terms, by name. By default, every term that is not aliased.
#' @param span The share of the cases in each of the smoother's windows. Larger is
#'   smoother.
#' @param type `"linear"`, `"augmented"` or `"ceres"`.
#' @param by Variables to slice by: their names, a one-sided formula or a vector. Those outside
#'   the model are matched to it as in [group_influence()].
#' @param data The fit's data frame, for `by`, `original` and `combine`; as in
#'   [group_influence()].
#' @param slices The number of slices of a numeric variable. By default 3, or 2 each of several.
#' @param original `TRUE` puts a transformed predictor's `x` on its original scale. Logs, roots,
#'   odd powers and rescalings are undone; any other needs the fit's data.
#' @param band `TRUE` adds the pointwise confidence band of the effect.
#' @param level The band's confidence level.
#' @param combine `TRUE` draws a predictor's own terms, such as `x + I(x^2)`, as one curve.
#' @return A data frame with a row for each case within each term: `case`, `term`, `x`,
#'   `level`, and the term's own `component`, `partial.residual` and `smooth`. Then what the plot
#'   draws: `slice`, `effect`, `effect.residual` and `effect.smooth`, which for a term without
#'   slices are `NA` and the same three again; and the band's `conf.low` and `conf.high`. A
#'   factor has no `x` or smooth, and a numeric term no `level`. A case of weight 0 has only
#'   `case` and `term`.
#'
#'   The printout ranks the terms by `departure`: the root mean square distance between
#'   smooth and effect, over that of the residuals. By default the plot leaves out an
#'   interaction that its predictors' slices show, and draws a term's 12 largest slices.
#' @family form
#' @order 1
#' @export
#' @examples
#' fit <- lm(mpg ~ hp + wt + factor(am), mtcars)
#' shapes <- component_residual(fit)
#' shapes
#' plot(shapes)
#'
#' plot(component_residual(lm(mpg ~ log(hp) + wt, mtcars), type = "ceres", original = TRUE))
#' plot(component_residual(lm(mpg ~ wt * factor(am), mtcars), "wt", band = TRUE))
#' plot(component_residual(lm(mpg ~ hp + I(hp^2) + wt, mtcars), combine = TRUE))
component_residual <- function(fit, terms = NULL, span = 0.5, type = "linear", by = NULL,
                               data = NULL, slices = NULL, original = FALSE, band = FALSE,
                               level = 0.95, top = NULL, write = NULL, combine = FALSE) {
  model <- read_model(fit, "component_residual") %||% return(by_response(fit))
  span <- check_share(span, "span")
  type <- check_choice(type, c("linear", "augmented", "ceres"), "type")
  if (type != "linear") {
    require_of(model, "exogeneity", paste0("`type = \"", type, "\"`"), "Use curvature_test().")
  }
  slices <- if (!is.null(slices)) check_count(slices, "slices", least = 2)
  original <- check_flag(original, "original")
  level <- list(check_probability(level, "level"), NULL)[[2 - check_flag(band, "band")]]
  if (check_flag(combine, "combine")) {
    require_of(model, "memory", "`combine`")
  }
  sets <- if (combine) combined_terms(model)
  chosen <- first_of_sets(select_terms(model, with_combined_names(model, terms, sets)), sets)
  positions <- term_positions(model)
  reasons <- ifelse(lengths(positions)[chosen] == 0, aliased_reason, NA)
  kept <- keep_terms(model, chosen, reasons, "A component-plus-residual plot", !is.null(terms))
  settings <- list(
    span = span, type = type, by = by, data = data, slices = slices, original = original,
    level = level, sets = sets
  )
  compute(model, "component_table", kept, settings, top, write)
}

# `kept` is from `keep_terms()`, and `settings` has the user's arguments.
component_table <- function(model, kept, settings, ...) {
  check_no_top(...)
  positions <- term_positions(model)
  by <- read_slicers(model, settings$by, settings$data)
  sets <- settings$sets
  set <- match(kept$terms, vapply(sets, `[`, 0L, 1))
  panels <- Map(kept$terms, set, f = function(term, set) {
    panel <- if (is.na(set)) {
      term_panel(model, term, positions[[term]])
    } else {
      combined_panel(model, sets[[set]], names(sets)[set], settings$data)
    }
    with_slices(model, panel, term, by, settings$slices)
  })
  panels <- with_adjusted_residuals(model, panels, kept$terms, settings$type)
  panels <- lapply(panels, with_hidden_effects, model = model)
  columns <- partial_columns(model, panels, kept$terms, settings$span, settings$level)
  is_variable <- vapply(panels, function(panel) isTRUE(panel$is_variable), NA)
  for (i in which(is_variable & is.na(set) & settings$original)) {
    axis <- original_axis(model, term_variables(model, kept$terms[i]), panels[[i]]$x, settings$data)
    panels[[i]]$is_still_transformed <- is.null(axis)
    if (!is.null(axis)) {
      columns$x[(i - 1) * model$n + seq_len(model$n)] <- axis$x
      panels[[i]]$label <- axis$label
      panels[[i]]$is_moved <- !identical(axis$x, panels[[i]]$x)
      panels[[i]]$x <- axis$x
    }
  }

  labels <- replace(term_labels(model)[kept$terms], !is.na(set), names(sets)[set[!is.na(set)]])
  axes <- lapply(panels, function(panel) {
    list(
      label = panel$label, levels = levels(panel$level), is_numeric = !is.null(panel$x),
      time = panel$time, slices = panel$slices$labels, held = panel$slices$held,
      is_still_transformed = panel$is_still_transformed,
      widening = effects_widening(
        model, panel$hiding, panel$x, settings$span, !offers(model, "additive")
      ),
      cuts_corners = !panel$is_smooth && !isTRUE(panel$is_moved)
    )
  })
  new_result(
    c(stacked_labels(model, labels), pad_stacked(model, columns)), "component_residual", model,
    axes = stats::setNames(axes, labels), span = settings$span, left_out = kept$left_out,
    type = settings$type, response = variable_names(model, 1), is_perfect = model$is_perfect,
    level = settings$level, is_covered = are_covered(model, kept$terms, panels),
    smoothing = describe_smoothing(model, model$root_weights, !offers(model, "additive"))
  )
}

# `panel`, whose `residuals` take back any random effects that absorb a misfit along its axis,
# with their `hiding` terms.
with_hidden_effects <- function(model, panel) {
  hidden <- compute(model, "hidden_effects", panel$values)
  if (length(hidden) > 1) {
    panel$residuals <- (panel$residuals %||% unweighted_residuals(model)) + hidden
    panel$hiding <- model$random$terms[are_hiding(model, panel$values)]
  }
  panel
}

no_hidden_effects <- function(model, x) {
  0
}

# The table's columns on the used rows, each term's after the last one's.
partial_columns <- function(model, panels, terms, span, level) {
  rounds <- if (offers(model, "additive")) 3 else 0
  smooth_within <- function(panel, y, fitted, groups) {
    # A fitted smooth may bend more than this one can, which then follows only what is left.
    base <- if (panel$is_smooth) fitted else 0
    y <- y - base
    base + unsplit(f = groups, lapply(split(seq_along(y), groups), function(rows) {
      run_kernel(rust_smooth, panel$x[rows], y[rows], model$root_weights[rows], span, rounds)
    }))
  }
  if (!is.null(model$unweighted)) {
    panels <- lapply(panels, function(panel) {
      replace(panel, "residuals", list(panel$residuals %||% model$unweighted))
    })
  }
  errors <- model[c("working", "root_weights")]
  columns <- run_kernel(rust_component_residual, errors, panels, span, rounds)
  names(columns) <- c("x", "component", "partial.residual", "smooth")
  columns$level <- as.character(rep.int(NA_integer_, length(columns$x))) # made only if read
  for (i in which(vapply(panels, function(panel) !is.null(panel$level) || panel$is_smooth, NA))) {
    rows <- (i - 1) * model$n + seq_len(model$n)
    panel <- panels[[i]]
    columns$level[rows] <- as.character(panel$level %||% NA)
    if (!is.null(panel$x)) {
      columns$smooth[rows] <- smooth_within(
        panel, columns$partial.residual[rows], columns$component[rows],
        panel$level %||% rep(1, model$n)
      )
    }
  }
  columns <- columns[c("x", "level", "component", "partial.residual", "smooth")]
  with_effects(model, columns, panels, terms, smooth_within, level)
}

# Whether each of `terms` is an interaction that some predictor's slices show.
are_covered <- function(model, terms, panels) {
  focal <- unlist(lapply(panels, function(panel) panel$slices$focal))
  vapply(terms, function(term) {
    variables <- term_variables(model, term)
    length(variables) > 1 && any(variables %in% focal) && !is_smooth_term(model, term)
  }, NA) & vapply(panels, function(panel) is.null(panel[["terms"]]), NA)
}

# A term's component on the used rows, as `slope * (values - centre)`, and the `x`,
# `level` and `label` to show it by.
term_panel <- function(model, term, positions, centre = NULL) {
  variables <- term_variables(model, term)
  values <- lapply(variables, model_variable, model = model)
  is_factor <- is_categorical(model, variables)
  coefficients <- shown_coefficients(model, positions)
  is_smooth <- is_smooth_term(model, term)
  panel <- if (length(values) == 1 && is.vector(values[[1]], "double") && !is_smooth) {
    list(values = values[[1]], slope = coefficients)
  } else {
    list(values = combine_columns(model, positions, coefficients)[[1]], slope = 1)
  }
  label <- without_backticks(term_labels(model)[term])
  centre <- centre %||% if (spans_constant(model)) sum(panel$values) / model$n else 0
  panel <- c(panel, list(
    centre = centre, label = label, is_smooth = is_smooth, x = NULL, level = NULL, residuals = NULL
  ))
  if (any(is_factor)) {
    factors <- lapply(values[is_factor], name_missing_level)
    panel$level <- interaction(factors, sep = ":", drop = TRUE, lex.order = TRUE)
  }
  if (all(is_factor)) panel else with_numeric_axis(model, panel, variables, values)
}

shown_coefficients <- function(model, positions) {
  coefficients <- unname(model$coefficients[positions])
  if (model$is_perfect) {
    # With no residuals for scale, a plot would magnify a slope of 1e-16.
    coefficients[column_parts(model)[positions] <= model$noise] <- 0
  }
  coefficients
}

with_numeric_axis <- function(model, panel, variables, values) {
  is_factor <- is_categorical(model, variables)
  # A smooth of several numbers is no function of their product.
  axis <- if (!panel$is_smooth || sum(!is_factor) == 1) {
    numeric_axis(model, variables[!is_factor], values[!is_factor])
  }
  panel$is_variable <- length(variables) == 1 && !is.null(axis)
  axis <- axis %||%
    list(x = panel$values - panel$centre, label = paste("Component of", panel$label))
  if (any(is_factor)) {
    axis$label <- paste(axis$label, "by", enumerate(variable_names(model, variables[is_factor])))
  }
  panel[names(axis)] <- axis
  panel
}
