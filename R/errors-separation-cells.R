# Empty cells: levels of a factor, or of an interaction of factors, that lack some kind of response.

# Each case's kind of response, as `codes` and `labels`. A count is 0, 1 or more.
response_classes <- function(equations) {
  levels <- equations$outcome$levels
  list(
    codes = as.integer(if (is.null(levels)) pmin(equations$y, 2) + 1 else equations$y),
    labels = as_utf8(levels %||% c("0", "1", "2 or more"))
  )
}

# For each term of factors alone: its `label`, its `variables`, the `parts` that have it, each
# case's cell as `codes`, and the `counts` of each cell, a row, in each kind of response. A cell
# `is_separating` if what it lacks accounts for some of the `touched` rows.
response_tables <- function(model, touched) {
  classes <- response_classes(model$equations)
  is_tabled <- function(term) all(is_categorical(model, term_variables(model, term)))
  terms <- Filter(is_tabled, which(lengths(term_positions(model)) > 0))
  lapply(terms, function(term) {
    variables <- term_variables(model, term)
    cells <- cross_groups(lapply(variables, model_variable, model = model))
    size <- length(cells$labels)
    counts <- tabulate(cells$codes + size * (classes$codes - 1L), size * length(classes$labels))
    table <- list(
      label = term_labels(model)[term], variables = variables, codes = cells$codes,
      parts = parts_with_term(model, term),
      counts = matrix(counts, size, dimnames = list(as_utf8(cells$labels), classes$labels))
    )
    is_touched <- tabulate(cells$codes[touched], size) > 0
    c(table, list(is_separating = is_touched & is_harmful_gap(model$equations, table)))
  })
}

# Whether each case is in a cell that separates. What that rules out, it does for all its cases,
# even those whose own likelihood does not gain.
in_separating_cell <- function(tables) {
  Reduce(`|`, lapply(tables, function(table) table$is_separating[table$codes]), FALSE)
}

parts_with_term <- function(model, term) {
  names(Filter(x = model$equations$described, function(part) {
    !is.null(part$terms) && term %in% term_places(part$terms, model$terms)
  }))
}

# Whether each row of `counts` would leave the term of a `table` no finite estimate.
is_harmful_gap <- function(equations, table, counts = table$counts) {
  outcome <- equations$outcome
  is_only <- counts == rowSums(counts)
  if (is.null(outcome$levels)) {
    is_hurdle <- outcome$form$is_hurdle
    in_count <- if (is_hurdle) counts[, 3] == 0 & counts[, 2] > 0 else is_only[, 1]
    in_zero <- is_only[, 1] | counts[, 1] == 0
    ("count" %in% table$parts & in_count) | ("zero" %in% table$parts & in_zero)
  } else if (is.null(outcome$latent) || "thresholds" %in% table$parts) {
    rowSums(counts == 0) > 0
  } else if ("scale" %in% table$parts) {
    rowSums(is_only) > 0
  } else {
    is_only[, 1] | is_only[, ncol(counts)]
  }
}

# The `tables` with a cell that separates. An interaction counts only for cells that lack more than
# their own levels do.
separating_tables <- function(tables) {
  Filter(function(table) any(table$is_separating), lapply(tables, function(table) {
    replace(table, "is_separating", list(table$is_separating & has_own_gap(table, tables)))
  }))
}

has_own_gap <- function(table, tables) {
  first <- match(seq_len(nrow(table$counts)), table$codes)
  is_new <- table$counts == 0
  is_within <- logical(length(first))
  for (other in tables) {
    if (all(other$variables %in% table$variables) && other$label != table$label) {
      cells <- other$codes[first]
      is_new <- is_new & other$counts[cells, , drop = FALSE] > 0
      is_within <- is_within | other$is_separating[cells]
    }
  }
  rowSums(is_new) > 0 | (table$is_separating & !is_within)
}

# A row for each cell that lacks something: its `term`, `level` and `n`, what it `has`, in words,
# and whether that `separates`. Those that do come first, and then the largest.
empty_cells <- function(model, tables) {
  is_count <- is.null(model$equations$outcome$levels)
  rows <- lapply(tables, function(table) {
    counts <- table$counts
    is_told <- if (is_count) counts[, 1] == 0 | counts[, 3] == 0 else TRUE
    cells <- which(is_told & has_own_gap(table, tables))
    list2DF(list(
      term = rep(without_backticks(table$label), length(cells)), level = rownames(counts)[cells],
      n = as.integer(rowSums(counts)[cells]),
      has = vapply(cells, function(cell) gap_in_words(counts[cell, ], is_count), ""),
      separates = unname(table$is_separating[cells])
    ))
  })
  cells <- do.call(rbind, rows)
  if (NROW(cells) > 0) `rownames<-`(cells[order(!cells$separates, -cells$n), ], NULL)
}

gap_in_words <- function(counts, is_count) {
  if (is_count && counts[1] == sum(counts)) {
    "only zeros"
  } else if (is_count) {
    paste(c("no zero", "no count above 1")[counts[c(1, 3)] == 0], collapse = " and ")
  } else if (sum(counts > 0) == 1) {
    paste("only cases in", in_quotes(names(counts)[counts > 0]))
  } else {
    paste("no case in", enumerate(in_quotes(names(counts)[counts == 0]), 3, "or"))
  }
}

# 'region "North" has no case in "high"', for each of some `empty_cells()`.
cell_phrases <- function(cells) {
  sprintf("%s %s has %s", cells$term, in_quotes(as.character(cells$level)), cells$has)
}

cell_sentence <- function(cells, most) {
  phrases <- cell_phrases(utils::head(cells, most))
  more <- if (nrow(cells) > most) paste("and so for", count_of(nrow(cells) - most, "more level"))
  paste0(paste(c(phrases, more), collapse = "; "), ".")
}

# What `draw_separation()` needs. If `tables` have cells that separate, it shows the first of those.
equation_separation_panel <- function(model, found, tables) {
  equations <- model$equations
  outcome <- equations$outcome
  panel <- list(
    eta = on_used_rows(model, model$predictor), y = as.double(equations$y), separated = found$rows,
    response = variable_names(model, 1), categories = outcome$levels,
    partly = setdiff(union(found$touched, which(in_separating_cell(tables))), found$rows),
    eta_name = if (is.null(outcome$levels)) "Linear predictor of the counts"
  )
  if (outcome$family == "multinomial") {
    chances <- outcome$fitted(equations$eta, equations$y)
    panel$eta <- pmin(pmax(stats::qlogis(chances), -36), 36)
    panel$eta_name <- "Log odds of own category"
  }
  for (table in utils::head(separating_tables(tables), 1)) {
    panel$table <- shown_response_table(table)
  }
  panel
}

shown_response_table <- function(table) {
  shown <- sort(utils::head(order(!table$is_separating), 20))
  list(
    counts = table$counts[shown, , drop = FALSE], is_separating = table$is_separating[shown],
    label = without_backticks(table$label), total = nrow(table$counts)
  )
}

# The table of such a `panel` in a `model` whose levels or categories were merged. NULL if its term
# has gone.
response_table_after <- function(panel, model) {
  label <- panel$table$label
  if (is.null(model$equations)) {
    return(NULL)
  }
  is_same <- function(table) {
    own <- without_backticks(table$label)
    own == label || grepl(paste0("replace(", label, ", "), own, fixed = TRUE)
  }
  table <- Find(is_same, response_tables(model, seq_len(model$n)))
  if (!is.null(table)) {
    replace(panel, "table", list(shown_response_table(replace(table, "label", label))))
  }
}

# A line for each kind of response, on which each level has a circle whose area is its share.
draw_response_table <- function(info, settings) {
  counts <- info$table$counts
  heights <- seq_len(ncol(counts))
  defaults <- list(xlab = info$table$label, ylab = without_backticks(info$response), yaxt = "n")
  style <- open_level_panel(
    rownames(counts), c(0.6, ncol(counts) + 0.6), defaults, settings, info$table$is_separating + 0
  )
  graphics::abline(h = heights, col = "grey88")
  room <- graphics::par("pin") / dim(counts) / graphics::par("cxy")[2] * graphics::yinch()
  sizes <- min(1.3 * room, 5) * sqrt(counts / rowSums(counts))
  filled <- which(counts > 0)
  marks <- list(pch = 16, cex = pmax(sizes[filled], 0.3), col = colours$point)
  draw_symbols(row(counts)[filled], col(counts)[filled], seq_along(filled), style, marks)
  empty <- which(counts == 0 & info$table$is_separating)
  graphics::points(row(counts)[empty], col(counts)[empty], pch = 4, lwd = 2, col = colours$accent)
  if (graphics::par("ann") && room[2] >= 1.2) {
    names <- fitted_names(colnames(counts), graphics::par("pin")[1] / 2, 0.75)
    graphics::text(axis_limits("x")[1], heights + 0.4, names, adj = -0.05, cex = 0.75)
  }
  some <- if (info$table$total > nrow(counts)) paste(nrow(counts), "of", info$table$total, "levels")
  key <- paste0(if (length(empty) > 0) "Crosses: empty cells. ", "Areas: shares of a level")
  draw_caption(caption_of(key, some))
}

draw_category_separation <- function(info, settings) {
  defaults <- list(xlab = without_backticks(info$response), ylab = info$eta_name %||% "Location")
  style <- open_level_panel(info$categories, finite_range(info$eta), defaults, settings)
  x <- info$y + 0.6 * ((seq_along(info$y) * 0.618033988749895) %% 1 - 0.5)
  draw_points(replace(x, c(info$separated, info$partly), NA), info$eta, style)
  mark <- function(rows, pch, colour) {
    style <- list(pch = pch, col = colour)
    if (length(rows) > 0) draw_points(x[rows], info$eta[rows], style, colour)
  }
  mark(info$partly, 2, colours$line)
  mark(info$separated, 4, colours$accent)
  is_shown <- lengths(info[c("separated", "partly")]) > 0
  keys <- c(
    paste0("Crosses: ", format_count(length(info$separated)), " predicted perfectly. "),
    "Triangles: a category is ruled out"
  )
  if (any(is_shown)) {
    draw_caption(keys[is_shown], colour = c(colours$accent, colours$line)[is_shown])
  } else {
    draw_caption("No separation")
  }
}
