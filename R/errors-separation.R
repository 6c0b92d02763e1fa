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
#' @section Categories and counts in two parts:
#' In a fit by `polr()`, `clm()` or `multinom()`, the predictors may rule out a category for some
#' cases without telling which of the others they are in. That too is quasi-complete separation,
#' though it may predict no case perfectly. Its usual cause is an *empty cell*: a level of a factor,
#' or of an interaction of factors, with no case in some category.
#'
#' | Fit | A level separates if it has |
#' | --- | --- |
#' | `multinom()`, or a nominal term of `clm()` | no case in some category |
#' | `polr()`, `clm()` | all its cases in the lowest category, or all in the highest |
#' | the scale of `clm()` | all its cases in one category, with their locations inside it |
#' | `zeroinfl()`, `hurdle()` | only zeros; or no zero, if it is in the zero part |
#' | the count part of `hurdle()` | no count above 1 |
#'
#' A share of extra zeros, theta or a scale can also run off with no case separated. That is known
#' only by a likelihood that keeps rising, and the printout says so.
#'
#' @inheritParams hat_values
#' @param object A result.
#' @return A data frame with a row for each coefficient that is not aliased: `term`, `estimate` and
#'   `std.error` as fitted, `status`, and `limit`, which is the estimate, `Inf`, `-Inf` or `NA`.
#'   `plot()` draws the response against the linear predictor, with the separated cases marked.
#'
#'   `summary()` has one row: `type` (`"none"`, `"quasi-complete"` or `"complete"`), `n.separated`,
#'   and `cases`, a list of their labels. For the fits above it also has `empty.cells`, a list that
#'   describes those, and `plot()` shows the table of a factor that separates.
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
  found <- compute(model, "separation")
  estimate <- unname(model$coefficients)
  is_finite <- found$signs %in% 0
  table <- list(
    term = names(model$coefficients), estimate = estimate,
    std.error = standard_errors(model),
    status = ifelse(is_finite, "finite", ifelse(is.na(found$signs), "undetermined", "infinite")),
    limit = ifelse(is_finite, estimate, found$signs * Inf)
  )
  shown <- if (is.null(model$equations)) {
    c(model$distribution()[c("eta", "y")], list(response = variable_names(model, 1)))
  } else {
    equation_separation_details(model, found)
  }
  is_none <- length(found$touched %||% found$rows) == 0
  is_all <- length(found$rows) == model$n
  type <- if (is_none) "none" else if (is_all) "complete" else "quasi-complete"
  facts <- list(type = type, separated = found$rows, cases = used_labels(model, found$rows))
  do.call(new_result, c(list(table, "separation", model), facts, shown), quote = TRUE)
}

equation_separation_details <- function(model, found) {
  tables <- response_tables(model, found$touched)
  panel <- equation_separation_panel(model, found, tables)
  c(panel[names(panel) != "separated"], list(
    cells = empty_cells(model, tables), drifting = names(model$coefficients)[found$is_drifting]
  ))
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
    if (info$type == "none" && all(x$status == "finite")) {
      print_heading(x, "No separation")
      say("No combination of the predictors fits any case perfectly, so every estimate is finite.")
      return(say(cells_text(info[["cells"]])))
    }
    print_heading(x, paste(switch(info$type,
      none = "Some estimates are not finite, but there is no", complete = "Complete",
      "Quasi-complete"
    ), "separation"))
    table <- as.data.frame(x)[order(match(x$status, c("infinite", "undetermined"))), ]
    table[c(2, 3, 5)] <- lapply(table[c(2, 3, 5)], format_number, digits)
    print_head(table, n, digits, "coefficient")
    say(paste(collapse = " ", c(
      separated_text(info), cells_text(info[["cells"]]),
      "Estimates that are not finite show only where the fitting stopped, and their tests mean",
      "nothing. Merge or drop what predicts perfectly, or use a penalized fit."
    )))
  })
}

separated_text <- function(info) {
  count <- length(info$cases)
  partly <- length(info[["partly"]])
  c(
    if (info$type == "complete") {
      "Every case is predicted perfectly."
    } else if (count > 0) {
      paste0(
        count_of(count, "case"), " (", enumerate(shorten(info$cases, 20), 3), ") ",
        if (count == 1) "is" else "are", " predicted perfectly."
      )
    },
    if (partly > 0) ruled_out_sentence(partly, count, !is.null(info[["categories"]])),
    if (length(info[["drifting"]]) > 0) drift_sentence(info$drifting)
  )
}

# For so many cases that are `partly` predicted, besides the `perfect` ones.
ruled_out_sentence <- function(partly, perfect, has_categories) {
  paste0(
    "The predictors rule out ", if (has_categories) "a category" else "some counts", " for ",
    count_of(partly, if (perfect > 0) "other case" else "case"), "."
  )
}

drift_sentence <- function(names) {
  paste0("The likelihood keeps rising along ", enumerate(without_backticks(names), 3), ".")
}

cells_text <- function(cells) {
  if (is.null(cells)) {
    character()
  } else if (any(cells$separates)) {
    paste("Empty cells:", cell_sentence(cells[cells$separates, ], 3))
  } else {
    paste("These empty cells do not separate in this model:", cell_sentence(cells, 2))
  }
}

#' @rdname separation
#' @export
summary.regdiag_separation <- function(object, ...) {
  info <- check_intact(object)
  table <- data.frame(type = info$type, n.separated = length(info$cases))
  table$cases <- case_sets(list(info$cases))
  if ("cells" %in% names(info)) {
    table$empty.cells <- case_sets(list(cell_phrases(info$cells)))
  }
  table
}

#' @rdname separation
#' @export
plot.regdiag_separation <- function(x, ...) {
  draw_separation(check_intact(x), list(...))
  invisible(x)
}

draw_separation <- function(info, settings) {
  if (!is.null(info[["table"]])) {
    return(draw_response_table(info, settings))
  }
  if (!is.null(info[["categories"]])) {
    return(draw_category_separation(info, settings))
  }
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
