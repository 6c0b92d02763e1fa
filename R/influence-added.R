#' Added-variable plots
#'
#' The scatterplot behind each coefficient: the response against one column of the model,
#' after all the other columns are taken out of both. Its line has the coefficient's slope
#' and its residuals are the model's, so it shows which cases make the coefficient what it
#' is, including cases that act together.
#'
#' `x` and `y` are the residuals of the column and of the response on the other columns.
#' Both come from the fit's decomposition, with no refit. A case's `partial.leverage` is
#' \eqn{x_i^2 / \sum x^2}: its share of the information on the coefficient, and the rise in
#' its hat-value when the column is added.
#'
#' A *leverage plot* shows a term of several columns, such as a factor, in one panel. `x`
#' is then the residual of the term's fitted contribution, and the slope is 1. The spread
#' of `x` against the scatter about the line is the term's F test. `partial.leverage` sums
#' to the number of columns.
#'
#' With weights, all values are multiplied by the root of the weight, so that the plain
#' line through the origin is the fit. A GLM uses its working response and weights.
#'
#' A mixed model's cases are first made independent, by the symmetric inverse root of their
#' covariance. Each point is then mostly its own case, and the slope and scatter are those of the
#' fixed coefficient. For many crossed levels that can take a few times as long as the fit.
#'
#' To see whether a term's effect is straight, use [component_residual()].
#'
#' @inheritParams hat_values
#' @param terms The model's terms or coefficients, by name. By default, every coefficient
#'   but the intercept, with one leverage plot for a term of more than 20.
#' @param combine `TRUE` gives each term of several columns one leverage plot, in place of
#'   a panel for each coefficient.
#' @param marginal `TRUE` also draws the response against the column, each only centred,
#'   which shows what holding the other columns fixed has done.
#' @param label How many cases to label in a panel for their residual, and how many for
#'   their partial leverage.
#' @return A data frame with a row for each case within each panel: `case`, `term` (the
#'   coefficient, or the term of a leverage plot), `x`, `y`, `partial.leverage`, and the
#'   centred column and response, `x.marginal` and `y.marginal`.
#' @family influence
#' @export
#' @examples
#' fit <- lm(sr ~ pop15 + pop75 + dpi + ddpi, LifeCycleSavings)
#' added <- added_variable(fit)
#' added
#' plot(added)
#' plot(added, terms = "pop75", marginal = TRUE)
#'
#' plot(added_variable(lm(mpg ~ wt + factor(cyl), mtcars), combine = TRUE))
added_variable <- function(fit, terms = NULL, combine = FALSE) {
  model <- read_model(fit, "added_variable") %||% return(by_response(fit))
  panels <- added_panels(model, terms, check_flag(combine, "combine"))
  columns <- pad_stacked(model, added_points(model, panels$positions))
  if (!is.null(model$used)) {
    is_unused <- pad_used(model, logical(model$n), unused = TRUE)
    columns$partial.leverage[which(rep(is_unused, length(panels$names)))] <- 0
  }
  slope <- function(positions) if (length(positions) == 1) model$coefficients[[positions]] else 1
  new_result(
    c(stacked_labels(model, panels$names), columns), "added_variable", model,
    panels = panels$names, owners = panels$owners, widths = lengths(panels$positions),
    slopes = vapply(panels$positions, slope, 0), is_perfect = model$is_perfect,
    is_weighted = !is.null(model$root_weights), is_mixed = offers(model, "random"),
    response = added_response_name(model)
  )
}

# The columns of the panels for these `positions`, a list, on the used rows.
added_points <- function(model, positions) {
  if (!offers(model, "quadratic")) {
    # Scoring stops a little short, which would tilt the points off the coefficient.
    model$working <- stepped_residuals(model)
  }
  run_kernel(rust_added_variables, compute(model, "decorrelated"), positions)
}

added_response_name <- function(model) {
  is_plain <- offers(model, "additive") && offers(model, "terms")
  if (is_plain) variable_names(model, 1) else "Working response"
}

# For each panel, the positions of its coefficients, its name and its term.
added_panels <- function(model, terms, combine) {
  owners <- coefficient_owners(model)
  positions <- select_slopes(model, terms, owners, "An added-variable plot")
  is_combined <- combine | (is.null(terms) & is_in_large_term(owners[positions]))
  leaders <- ifelse(is_combined, match(owners[positions], owners[positions]), seq_along(positions))
  groups <- unname(split(positions, leaders))
  first <- vapply(groups, `[`, 0L, 1)
  names <- ifelse(lengths(groups) == 1, coefficient_names(model)[first], owners[first])
  list(positions = groups, names = make.unique(names), owners = owners[first])
}

#' @rdname added_variable
#' @export
print.regdiag_added_variable <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Added-variable plots, and the case with most partial leverage in each")
    highest <- function(rows) rows[largest(x$partial.leverage[rows], 1)]
    rows <- vapply(rows_by_term(x, info$panels), highest, 0)
    table <- data.frame(
      term = info$panels, slope = format_number(info$slopes, digits), case = x$case[rows],
      partial.leverage = x$partial.leverage[rows],
      times.mean = x$partial.leverage[rows] * info$n / info$widths
    )
    print_head(table[order(-table$times.mean), ], n, digits, "panel")
    if (any(info$widths > 1)) {
      say("One leverage plot, of slope 1, for ", enumerate(info$panels[info$widths > 1], 3), ".")
    }
    if (info$is_weighted) {
      say("Values are multiplied by the root of the ", if (!info$is_additive) "working ", "weight.")
    }
    if (isTRUE(info[["is_mixed"]])) {
      say("The cases of each group are decorrelated, so each slope is the fixed coefficient.")
    }
    say("plot() draws the panels.")
    print_size(x)
  })
}

#' @rdname added_variable
#' @export
plot.regdiag_added_variable <- function(x, terms = NULL, marginal = FALSE, label = 2, ...) {
  info <- check_intact(x)
  marginal <- check_flag(marginal, "marginal")
  label <- check_count(label, "label")
  rows <- rows_by_term(x, info$panels)
  chosen <- if (is.null(terms)) {
    which(lengths(rows) > 0)
  } else {
    select_coefficients(terms, info$panels, info$owners)
  }
  if (length(chosen) == 0 || any(lengths(rows)[chosen] == 0)) {
    abort_no_rows()
  }
  wanted <- c("x", "y", "partial.leverage", if (marginal) c("x.marginal", "y.marginal"))
  draw_panels(chosen, function(j) {
    panel <- lapply(unclass(x)[wanted], `[`, rows[[j]])
    extremes <- unique(c(
      largest(panel$y - info$slopes[j] * panel$x, label * !info$is_perfect),
      largest(panel$partial.leverage, label * !is_constant(panel$partial.leverage))
    ))
    draw_added_panel(panel, info, j, list(...))
    draw_labels(panel$x, panel$y, extremes, x$case[rows[[j]][extremes]])
  })
  invisible(x)
}

draw_added_panel <- function(panel, info, j, settings) {
  is_marginal <- !is.null(panel$x.marginal)
  limits <- function(axis) {
    finite_range(c(finite_range(panel[[axis]]), finite_range(panel[[paste0(axis, ".marginal")]])))
  }
  name <- without_backticks(info$panels[j])
  defaults <- list(
    xlab = paste0(name, if (info$widths[j] > 1) " effect", " | others"),
    ylab = paste(info$response, "| others")
  )
  style <- open_panel(limits("x"), limits("y"), defaults, settings, panel$x, panel$y)
  caption <- paste0(
    if (info$widths[j] > 1) "Leverage plot. ", "Slope ", format_number(info$slopes[j])
  )
  if (is_marginal) {
    slope <- draw_marginal_scatter(panel)
    caption <- paste0(caption, ". Dashed, open: marginal, ", format_number(slope))
  }
  draw_points(panel$x, panel$y, style)
  graphics::abline(h = 0, col = colours$guide)
  graphics::abline(0, info$slopes[j], lwd = 2, col = colours$line, untf = TRUE)
  draw_caption(caption)
}

# Returns the marginal slope.
draw_marginal_scatter <- function(panel) {
  x <- panel$x.marginal
  y <- panel$y.marginal
  if (length(x) <= 100) {
    graphics::segments(x, y, panel$x, panel$y, col = "grey88")
  }
  draw_points(x, y, list(pch = 1, col = colours$accent), tint = colours$accent)
  slope <- sum(x * y, na.rm = TRUE) / sum(x^2, na.rm = TRUE)
  if (is.finite(slope)) {
    graphics::abline(0, slope, lty = 2, lwd = 2, col = colours$accent, untf = TRUE)
  }
  slope
}
