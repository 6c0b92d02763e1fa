# New estimates beside those of least squares: the table, its printout and its plot.

# The columns, for `changes` in the coefficients and their new `std_errors`.
comparison_columns <- function(model, changes, std_errors) {
  original <- unname(model$coefficients)
  own <- standard_errors(model)
  list(
    term = names(model$coefficients), estimate = original + drop(changes),
    std.error = as.double(std_errors), estimate.ols = original, std.error.ols = own,
    change = drop(changes) / own
  )
}

# Whether the original fit was by maximum likelihood, and not least squares.
is_from_glm <- function(info) {
  !is.null(info[["model"]]$errors$dispersion)
}

original_name <- function(info) {
  if (is_from_glm(info)) "maximum likelihood" else "least squares"
}

print_comparison <- function(x, heading, n, digits) {
  print_heading(x, shorten(heading, getOption("width")))
  shown <- c("term", "estimate", "std.error", "estimate.ols", "std.error.ols", "change")
  # The model's own order is easier to read, if it all fits.
  table <- as.data.frame(x)[if (nrow(x) > n) order(-abs(x$change)) else TRUE, shown]
  table$term <- shorten(table$term, 20)
  table[2:5] <- lapply(table[2:5], format_number, digits)
  table$change <- round(table$change, digits - 1)
  print_head(table, n, digits + 3, "coefficient")
  say(
    "The change is in standard errors of ", original_name(about(x)),
    if (is_from_glm(about(x))) ", which is the fit in the .ols columns", "."
  )
}

draw_comparison <- function(x, name, settings) {
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  shown <- x[sort(utils::head(order(-abs(x$change)), 12)), ]
  # Standard errors put every coefficient on one axis, and keep 0 in its place.
  centres <- cbind(shown$estimate.ols, shown$estimate) / shown$std.error.ols
  info <- about(x)
  reach <- stats::qt(0.975, info[["model"]]$df %||% (info$n - info$rank)) *
    cbind(1, shown$std.error / shown$std.error.ols)
  unit <- paste(if (is_from_glm(info)) "ML" else "OLS", "standard errors")
  draw_interval_pairs(shown$term, centres, centres - reach, centres + reach, unit, settings)
  key <- paste0("Filled: ", original_name(info), ". Open: ", name)
  draw_caption(caption_of(key, shown_note(nrow(shown), nrow(x))))
}

# The fit with further weights, whose `roots` are given: its `changes` in the coefficients, their
# `unscaled` errors, the `whitener` in the basis, and the `residuals` before those weights.
weighted_refit <- function(model, roots) {
  fit <- run_kernel(rust_weighted_fit, model, as.double(roots))
  fit$whitener <- matrix(fit$whitener, model$rank)
  lost <- matrix(fit$inestimable, model$rank)
  is_lost <- rep(FALSE, model$rank)
  if (ncol(lost) > 0) {
    along <- as_coefficients(model, lost / rep(column_lengths(lost), each = model$rank))
    is_lost <- apply(abs(along), 1, max) > 1e-7 * unscaled_errors(model)
  }
  c(fit, list(
    changes = drop(as_coefficients(model, fit$coordinates)), is_lost = is_lost,
    unscaled = replace(row_lengths(as_coefficients(model, fit$whitener)), is_lost, NA)
  ))
}

# As `logLik()` gives it, for a linear model with this residual sum of squares.
linear_log_likelihood <- function(model, rss) {
  sum(log(model$root_weights %||% 1)) - model$n * (log(2 * pi * rss / model$n) + 1) / 2
}

row_lengths <- function(rows) {
  if (ncol(rows) == 0) numeric(nrow(rows)) else column_lengths(t(rows))
}
