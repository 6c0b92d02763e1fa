# A comparison of fits as a paper's table.

#' @rdname compare_fits
#' @param x,object A result of `compare_fits()`.
#' @param n The most coefficients to print; by default as many as fit one screen.
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_compare_fits <- function(x, n = NULL, digits = 3, ...) {
  print_result(x, n %||% 12, digits, function(count, digits) {
    lines <- compared_lines(x, count, digits)
    while (is.null(n) && length(lines) > 30 && count > 2) {
      count <- count - 1
      lines <- compared_lines(x, count, digits)
    }
    writeLines(lines)
  })
}

# The printout, with at most `count` coefficients.
compared_lines <- function(x, count, digits) {
  info <- about(x)
  models <- info$models
  wrapped <- function(...) strwrap(trimws(as_message(...)), getOption("width"))
  terms <- leading_terms(x, count)
  cells <- widest_cells(x, terms, digits)
  shown <- seq_len(ncol(cells))
  keys <- paste0("(", shown, ") ")
  hidden <- c(coefficient = length(unique(x$term)) - length(terms), fit = nrow(models) - max(shown))
  hidden <- unlist(Map(count_of, hidden, paste("more", names(hidden))))[hidden > 0]
  faulty <- which(models$problems[shown] > 0)
  remarks <- c(loss_verdict(info), info$remarks)
  c(
    wrapped("Comparison of ", count_of(nrow(models), "fit"), ", with standard errors in brackets"),
    shorten(
      paste0(keys, shorten(models$model, 24)[shown], "  ", as_utf8(info$titles[shown])),
      getOption("width")
    ),
    "", grid_lines(cells),
    if (length(hidden) > 0) {
      wrapped("... and ", enumerate(hidden), ": see as.data.frame() and summary().")
    },
    if (length(faulty) + length(remarks) > 0) "",
    if (length(faulty) > 0) {
      wrapped("Problems: ", paste0(keys[faulty], models$findings[faulty], collapse = "; "), ".")
    },
    if (length(remarks) > 0) wrapped(paste(remarks, collapse = " "))
  )
}

#' @rdname compare_fits
#' @export
summary.regdiag_compare_fits <- function(object, ...) {
  models <- check_intact(object)$models
  if (is_whole(object)) models else `rownames<-`(models[models$model %in% object$model, ], NULL)
}

# Which fit predicts best, and whether that could be chance.
loss_verdict <- function(info) {
  models <- info$models[!is.na(info$models$difference), ]
  is_least <- has_least_loss(models)
  if (all(is_least)) {
    return(NULL)
  }
  near <- models$model[which(!is_least & models$difference <= 2 * models$difference.std.error)]
  as_message(
    "The loss on held-out cases is least for ", name_models(models$model[is_least]),
    if (length(near) > 0) {
      paste0(", but the lead over ", name_models(near), " could be chance")
    } else if (!anyNA(models$difference.std.error)) {
      ", by more than 2 standard errors"
    },
    "."
  )
}

# Fits that predict alike, as Poisson and quasi-Poisson do, differ only by rounding.
has_least_loss <- function(models) {
  is.finite(models$difference) & models$difference <= 1e-7 * abs(models$loss)
}

# The cells of as many fits as there is room for. Standard errors go beside their estimates if they
# can, and else below.
widest_cells <- function(x, terms, digits) {
  fits <- function(cells) nchar(grid_lines(cells)[1], "width") <= getOption("width")
  cells <- compared_cells(x, terms, digits, is_stacked = FALSE)
  if (!fits(cells)) {
    cells <- compared_cells(x, terms, digits, is_stacked = TRUE)
  }
  while (!fits(cells) && ncol(cells) > 1) {
    cells <- cells[, -ncol(cells), drop = FALSE]
  }
  cells
}

compared_cells <- function(x, terms, digits, is_stacked) {
  info <- about(x)
  models <- info$models
  fewer <- max(digits - 1, 1)
  pair <- function(label, values, errors) {
    errors <- ifelse(nzchar(errors), paste0("(", errors, ")"), "")
    rows <- if (is_stacked) rbind(values, errors) else rbind(trimws(paste(values, errors)))
    `rownames<-`(rows, c(label, "")[seq_len(nrow(rows))])
  }
  coefficients <- Map(terms, shorten(without_backticks(terms), 20), f = function(term, label) {
    own <- which(x$term == term)
    rows <- own[match(models$model, x$model[own])]
    errors <- x$std.error[rows]
    pair(label, to_its_error(x$estimate[rows], errors, digits), table_numbers(errors, fewer))
  })
  is_best <- has_least_loss(models)
  cells <- do.call(rbind, c(unname(coefficients), list(
    Scale = if (length(unique(models$scale)) > 1) shorten(models$scale, 18),
    Cases = format_count(models$nobs),
    Problems = ifelse(is.na(models$problems), "", models$problems),
    `rownames<-`(
      rbind(compared_loss_text(models, digits)),
      paste0(info$folds, "-fold ", loss_titles[models$loss.type[1]])
    ),
    pair(
      "  above the least", replace(table_numbers(models$difference, digits), is_best, "least"),
      replace(table_numbers(models$difference.std.error, fewer), is_best, "")
    )
  )))
  numbers <- paste0("(", seq_len(nrow(models)), ")")
  is_short <- all(nchar(models$model, "width") <= 12)
  colnames(cells) <- if (is_short) models$model else numbers
  cells[rowSums(cells != "") > 0, , drop = FALSE]
}

# With enough digits to tell the least from the next.
compared_loss_text <- function(models, digits) {
  gap <- min(models$difference[!has_least_loss(models)], Inf, na.rm = TRUE)
  to_its_error(models$loss, 10 * gap, digits)
}

# `values` as text, with `digits` or as many more as show a change of one of their `errors`.
to_its_error <- function(values, errors, digits) {
  needed <- floor(log10(abs(values))) - floor(log10(errors)) + 2
  needed <- pmin(pmax(replace(needed, !is.finite(needed), 0), digits), max(digits, 7))
  table_numbers(values, needed)
}

# Each with its `digits`, trailing zeros too. NA is blank.
table_numbers <- function(values, digits) {
  places <- digits - 1 - floor(log10(abs(signif(values, digits))))
  is_fixed <- is.finite(places) & places <= digits + 4 & abs(values) < 1e9
  text <- ifelse(
    is_fixed, sprintf("%.*f", as.integer(ifelse(is_fixed, pmax(places, 0), 0)), values),
    sprintf("%.*g", as.integer(digits), values)
  )
  replace(text, is.na(values), "")
}

# At most `count` terms, in the fits' order. Those that most fits have are chosen, but the levels of
# one factor do not crowd out the terms after it, nor does the intercept a few slopes.
leading_terms <- function(x, count) {
  terms <- unique(x$term)
  stems <- substr(as_utf8(terms), 1, 3)
  is_minor <- stats::ave(seq_along(terms), stems, FUN = seq_along) > count / 2 |
    (terms == "(Intercept)" & count < 6)
  terms[sort(utils::head(order(is_minor, -tabulate(match(x$term, terms))), count))]
}

# A matrix of text as lines, with its row names on the left and the rest set to the right.
grid_lines <- function(cells) {
  padded <- function(text, is_left = FALSE) {
    spaces <- strrep(" ", max(nchar(text, "width")) - nchar(text, "width"))
    if (is_left) paste0(text, spaces) else paste0(spaces, text)
  }
  columns <- lapply(seq_len(ncol(cells)), function(j) padded(c(colnames(cells)[j], cells[, j])))
  do.call(paste, c(list(padded(c("", rownames(cells)), TRUE)), columns, sep = "  "))
}
