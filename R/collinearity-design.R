# The model's columns in a few rows: a matrix with the same cross-products.

# `columns` of unit length, and their `positions`. They are centred if `center` says so, where
# NA means "if the model spans a constant"; a column that this makes redundant is dropped.
scaled_design <- function(model, center = NA) {
  positions <- seq_len(model$rank)
  columns <- checked_triangle(model)
  is_centred <- !isFALSE(center) && model$has_intercept
  if (is_centred) {
    positions <- positions[-1]
    columns <- columns[-1, -1, drop = FALSE]
  } else if (!is.null(model$absorbed) || !offers(model, "problem")) {
    is_centred <- spans_constant(model)
  } else if (!isFALSE(center)) {
    ones <- extend_model(model, list(), list(integer()))
    along <- ones$coordinates[, 1]
    is_centred <- isTRUE(center) || !ones$is_new[1]
    if (!ones$is_new[1]) {
      parts <- abs(backsolve(columns, along)) * column_lengths(columns)
      positions <- positions[-which(parts > 1e-7 * max(parts))[1]]
    }
    if (is_centred) {
      # What is left of the constant beyond the model's span needs a row of its own.
      unit <- c(along, sqrt(ones$cross[1, 1]))
      columns <- qr.qty(qr(unit), rbind(columns, 0))[-1, positions, drop = FALSE]
    }
  }
  if (length(positions) == 0) {
    abort_no_predictor()
  }
  list(
    columns = columns / rep(column_lengths(columns), each = nrow(columns)),
    positions = positions, is_centred = is_centred
  )
}

abort_no_predictor <- function() {
  abort("Collinearity needs a predictor, but the model has none. Add one to the formula.")
}

# The log determinant of the cross-products of the columns `of`, once those `after` are
# taken out of them.
log_volume <- function(columns, of = seq_len(ncol(columns)), after = integer()) {
  lengths <- diag(qr(columns[, c(after, of), drop = FALSE], tol = 0)$qr)
  2 * sum(log(abs(lengths[length(after) + seq_along(of)])))
}

# For each aliased column: its `term`, the `others` that it is made of, and the `text` of that.
alias_relations <- function(model) {
  if (length(model$aliased) == 0) {
    return(list())
  }
  if (!is.null(model[["part_name"]])) {
    model <- part_problem(model)
  }
  own <- seq_len(model$rank)
  aliased <- model$rank + seq_along(model$aliased)
  owners <- column_terms(model)
  basis <- triangle(model, own)
  targets <- model$alias_columns %||% triangle(model, aliased)
  weights <- backsolve(basis, targets)
  parts <- abs(weights) * column_lengths(basis)
  names <- without_backticks(coefficient_names(model))
  lapply(seq_along(aliased), function(k) {
    used <- which(parts[, k] > 1e-6 * max(parts[, k]))
    used <- used[order(owners[used] == 0)]
    list(
      term = owners[aliased[k]], others = setdiff(owners[used], c(0, owners[aliased[k]])),
      text = if (is.null(model$absorbed) || length(used) > 0) {
        paste0(
          names[aliased[k]], " = ", sum_text(weights[used, k], names[used]),
          if (!is.null(model$absorbed)) " + the effects"
        )
      } else {
        paste(names[aliased[k]], "is absorbed by the effects")
      }
    )
  })
}

# "a + 2 * b - 3".
sum_text <- function(weights, names, most = 8) {
  if (length(weights) == 0) {
    return("0")
  }
  sizes <- format_number(abs(weights), 5)
  names <- as_utf8(names)
  parts <- ifelse(sizes == "1", names, paste(sizes, "*", names))
  parts <- paste(ifelse(weights < 0, "-", "+"), ifelse(names == "(Intercept)", sizes, parts))
  text <- paste(c(utils::head(parts, most), if (length(parts) > most) "+ ..."), collapse = " ")
  sub("^[+] ", "", sub("^- ", "-", text))
}
