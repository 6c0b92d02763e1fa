#' Condition indices and variance decomposition
#'
#' Separates the near-dependences among the model's columns, which [collinearity()] sums up by
#' term. Each large condition index is one near-dependence, and the coefficients with a large
#' proportion in its row are the ones that it involves and harms. Belsley takes an index above
#' 30 with two or more proportions above 0.5 as serious; for centred columns 10 is already high.
#'
#' The columns are weighted and scaled to unit length. With singular values \eqn{d_k} and right
#' singular vectors \eqn{v_k}, the eigenvalue is \eqn{d_k^2}, the index is \eqn{d_1 / d_k}, and
#' the variance of coefficient j is split in proportion to \eqn{v_{jk}^2 / d_k^2}. Aliased
#' columns are left out; [collinearity()] spells out their relations.
#'
#' @inheritParams hat_values
#' @param center `TRUE` centres the columns, and so decomposes their correlation matrix. `FALSE`
#'   is Belsley's form, which keeps the intercept and counts dependence on it too.
#' @return A data frame with a row for each dimension, strongest first: `dimension`,
#'   `eigenvalue`, `condition.index`, and `proportion.<coefficient>`, each of which sums to 1.
#' @family collinearity
#' @export
#' @examples
#' indices <- condition_indices(lm(Employed ~ ., longley))
#' indices
#' plot(indices)
condition_indices <- function(fit, center = TRUE) {
  model <- read_model(fit, "condition_indices") %||% return(by_response(fit))
  center <- check_flag(center, "center")
  design <- scaled_design(model, center)
  parts <- svd(design$columns, nu = 0)
  variances <- t(parts$v)^2 / parts$d^2
  proportions <- lapply(seq_along(parts$d), function(j) variances[, j] / sum(variances[, j]))
  names(proportions) <- paste0("proportion.", names(model$coefficients)[design$positions])
  table <- list(
    dimension = seq_along(parts$d), eigenvalue = parts$d^2, condition.index = parts$d[1] / parts$d
  )
  new_result(c(table, proportions), "condition_indices", model, is_centred = center)
}

proportion_matrix <- function(x) {
  columns <- about(x)$columns[-(1:3)]
  proportions <- matrix(unlist(unclass(x)[columns]), ncol = length(columns))
  `colnames<-`(proportions, sub("^proportion[.]", "", without_backticks(columns)))
}

#' @rdname condition_indices
#' @export
print.regdiag_condition_indices <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    form <- if (about(x)$is_centred) "centred" else "uncentred (Belsley)"
    print_heading(x, paste0("Condition indices, ", form, ", largest first"))
    proportions <- proportion_matrix(x)
    rows <- rev(utils::tail(seq_len(nrow(x)), n))
    involves <- vapply(rows, function(row) {
      large <- order(-proportions[row, ])[seq_len(sum(proportions[row, ] > 0.5))]
      toString(sprintf("%s %.2f", colnames(proportions)[large], proportions[row, large]))
    }, "")
    table <- data.frame(
      index = format_number(x$condition.index[rows], digits),
      eigenvalue = format_number(x$eigenvalue[rows], digits),
      "proportions above 0.5" = shorten(involves, 54), check.names = FALSE
    )
    print(table, row.names = FALSE, right = FALSE)
    if (nrow(x) > n) {
      say("... and ", count_of(nrow(x) - n, "smaller one"), ".")
    }
    writeLines("")
    say("A large index is a near-dependence among the coefficients in its row.")
    print_size(x)
  })
}

#' @rdname condition_indices
#' @export
plot.regdiag_condition_indices <- function(x, ...) {
  check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  rows <- utils::tail(order(x$condition.index), 12)
  proportions <- proportion_matrix(x)[rows, , drop = FALSE]
  columns <- sort(utils::head(order(-colSums(proportions)), 20))
  shares <- proportions[, columns, drop = FALSE]
  begin_panel(list(...))
  sides <- graphics::par("pin")
  size <- min(label_size, max(size_in_points(72 * sides[2] / (1.2 * length(columns))), 0.5))
  names <- fitted_names(without_backticks(colnames(shares)), 0.35 * sides[1], size)
  room <- min(max(graphics::strwidth(names, "inches", size)) / sides[1], 0.45)
  xlim <- c(0.5 - length(rows) * (room + 0.03) / (1 - room), length(rows) + 0.5)
  defaults <- list(xlab = "Condition index", ylab = "", axes = FALSE)
  style <- open_panel(xlim, c(0.5, length(columns) + 0.5), defaults, list(...))
  darkest <- (style[["col"]] %||% colours$line)[1]
  across <- row(shares)
  up <- length(columns) + 1 - col(shares)
  shades <- grDevices::colorRampPalette(c("grey97", darkest))(21)[1 + round(20 * shares)]
  graphics::rect(across - 0.5, up - 0.5, across + 0.5, up + 0.5, col = shades, border = "white")
  graphics::text(
    across, up, ifelse(shares < 0.095, "", sub("^0", "", sprintf("%.2f", shares))),
    cex = size, col = ifelse(shares > 0.6, "white", "black")
  )
  graphics::text(0.5, rev(seq_along(names)), names, pos = 2, cex = size)
  indices <- format_number(x$condition.index[rows], 2)
  spacing <- sides[1] / diff(graphics::par("usr")[1:2])
  graphics::axis(
    1, seq_along(rows), indices, tick = FALSE, gap.axis = 0,
    cex.axis = fitting_size(indices, 0.85 * spacing, graphics::par("cex.axis"), 0.4)
  )
  draw_caption("The share of each coefficient's variance")
  invisible(x)
}
