# Printing and plotting variance inflation.

#' @rdname collinearity
#' @param object A result of this function.
#' @export
summary.regdiag_collinearity <- function(object, ...) {
  check_intact(object)$predictors %||% terms_as_predictors(object)
}

# The table by predictor, where each is in one term of the `table`.
terms_as_predictors <- function(table) {
  data.frame(
    predictor = table$term, df = table$df, gvif = table$gvif, se.inflation = table$se.inflation,
    interacts.with = rep(NA_character_, length(table$term))
  )
}

#' @rdname collinearity
#' @export
print.regdiag_collinearity <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    is_nested <- !is.null(info$predictors)
    print_heading(x, "Variance inflation, largest first")
    table <- data.frame(
      term = shorten(without_backticks(x$term), 20), df = round(x$df, 1),
      gvif = format_number(x$gvif, digits), se.inflation = format_number(x$se.inflation, digits),
      net = format_number(x$net.inflation, digits),
      concurvity = round(x[["concurvity"]] %||% NA, digits - 1),
      with = ifelse(is.na(x$with), "", x$with)
    )[order(-x$net.inflation, -x$se.inflation), ]
    table$net <- if (is_nested) table$net
    has_smooths <- !is.null(x[["concurvity"]])
    table$concurvity <- if (has_smooths) table$concurvity
    used <- vapply(names(table), function(name) max(nchar(c(name, table[[name]]), "width")), 0)
    table$with <- shorten(table$with, max(78 - sum(utils::head(used, -1) + 1), 10))
    print_head(table, if (is_nested) min(n, 6) else n, digits, "term")
    if (is_nested) {
      say("By predictor, each with its powers and interactions:")
      by_predictor <- info$predictors[order(-info$predictors$se.inflation), 1:4]
      print_head(by_predictor, min(n, 4), digits, "predictor")
    }
    print_relations(info$relations)
    say(
      "se.inflation multiplies the standard error.",
      if (is_nested) " The net value leaves out what centring would remove.",
      if (has_smooths) " Concurvity is the share of a term that the others could stand in for.",
      if (!info$is_centred) " With no constant in the model, nothing is centred."
    )
  })
}

print_relations <- function(relations) {
  if (length(relations) > 0) {
    more <- if (length(relations) > 2) paste("... and", format_count(length(relations) - 2), "more")
    lines <- paste0(c("Exactly: ", rep("         ", 2)), c(utils::head(relations, 2), more))
    writeLines(shorten(utils::head(lines, length(relations)), getOption("width")))
  }
}

#' @rdname collinearity
#' @export
plot.regdiag_collinearity <- function(x, ...) {
  check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  draw_inflation(x, list(...))
  invisible(x)
}

draw_inflation <- function(table, settings, limit = sqrt(10), most = 20) {
  shown <- lapply(unclass(table), `[`, utils::head(order(-table$net.inflation), most))
  names <- paste0(shorten(shown$term, 28), ifelse(is.infinite(shown$gvif), " (aliased)", ""))
  gross <- shown$se.inflation
  heights <- draw_stem_chart(
    shown$net.inflation, names, "Inflation of the standard error", 1,
    max(gross[is.finite(gross)], limit), settings, shown$net.inflation >= limit
  )
  draw_reference_lines(v = limit)
  differs <- which(abs(log(gross / shown$net.inflation)) > 0.01)
  graphics::points(gross[differs], heights[differs], col = colours$point)
  draw_caption(paste0(
    "Dotted: a VIF of ", format_number(limit^2),
    if (length(differs) > 0) ". Open: uncentred"
  ))
}
