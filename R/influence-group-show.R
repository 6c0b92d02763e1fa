# The printout and plot of group_influence().

group_changes <- function(x) {
  unclass(x)[about(x)$columns[4 + seq_along(about(x)$coefficients)]]
}

component_changes <- function(x) {
  unclass(x)[paste0("change.", about(x)$components$names)]
}

# For some `rows` of the `changes`: `which` is most standard errors, with its `change` and `size`.
largest_moves <- function(changes, std_errors, rows) {
  changes <- do.call(cbind, lapply(changes, `[`, rows))
  scaled <- changes / rep(std_errors, each = length(rows))
  cells <- cbind(seq_along(rows), apply(scaled, 1, function(own) largest(own, 1)[1]))
  list(which = cells[, 2], change = changes[cells], size = scaled[cells])
}

#' @rdname group_influence
#' @export
print.regdiag_group_influence <- function(x, n = 10, digits = 3, ...) {
  is_mixed <- !is.null(about(x)[["components"]])
  # A mixed model has two tables to fit on the screen.
  n <- if (missing(n) && is_mixed && is_whole(x)) 5 else n
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    heading <- paste0("Influence of each ", shorten(info$by, 30), ", largest Cook's distance first")
    print_heading(x, heading)
    cooksd <- replace(x$cooksd, x$group %in% info[["separating"]], Inf)
    rows <- utils::head(order(-cooksd, -x$leverage), n)
    table <- as.data.frame(x)[rows, 1:4]
    moves <- largest_moves(group_changes(x), info$std_errors, rows)
    table$group <- shorten(table$group, 20)
    table$moves.most <- shorten(info$coefficients[moves$which], 20)
    table$std.errors <- moves$size
    table$exact <- x[["exact"]][rows]
    print_table(table, digits)
    writeLines("")
    if (is_mixed) {
      print_group_components(x, n, digits)
    } else {
      say(
        "A positive move means that the group pulls the coefficient up", one_step_remark(x), ".",
        if (!is.null(info[["yardstick"]])) paste0(" ", yardstick_sentence(info$yardstick))
      )
    }
    say(info$causes)
    print_size(x)
  })
}

print_group_components <- function(x, n, digits) {
  components <- about(x)$components
  rows <- utils::head(order(-x$cooksd.components), n)
  moves <- largest_moves(component_changes(x), components$std_errors, rows)
  estimates <- components$estimates[moves$which]
  # Enough digits to show the change.
  shown <- pmin(pmax(digits, floor(log10(abs(estimates / moves$change))) + 2, na.rm = TRUE), 7)
  as_text <- function(values) unlist(Map(format_number, values, shown))
  writeLines("On the variance components:")
  print_table(digits = digits, data.frame(
    group = shorten(x$group[rows], 12), cooksd = x$cooksd.components[rows],
    moves.most = components$labels[moves$which], from = as_text(estimates),
    to = as_text(estimates - moves$change), std.errors = moves$size,
    exact = x$exact[rows]
  ))
  writeLines("")
  say(
    "A positive move means that the group pulls the estimate up; `to` is its value without the ",
    "group. ", paste(about(x)$remarks, collapse = " ")
  )
}

#' @rdname group_influence
#' @export
plot.regdiag_group_influence <- function(x, terms = NULL, label = 3, components = NULL, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  is_named <- nrow(x) <= 60 && !"xaxt" %in% names(list(...))
  refitted <- which(x[["exact"]] %||% FALSE)
  is_noted <- !is.null(info[["components"]]) || length(refitted) %in% seq_len(nrow(x) - 1)
  settings <- list(...)
  draw <- function(panel) {
    lines <- if (!is.null(panel$unit)) c(-panel$unit, "1 standard error" = panel$unit)
    with_level_room(if (is_named) x$group, settings, {
      draw_index(
        panel$values, x$group, panel$axis, 0, lines, label, settings,
        unit = info$by, is_named = is_named
      )
      if (length(refitted) %in% seq_len(nrow(x) - 1)) {
        graphics::points(refitted, panel$values[refitted], cex = 1.6, col = colours$accent)
      }
      if (is_noted && is.null(settings[["main"]])) {
        note_group_refits(x)
      }
    })
  }
  panels <- group_panels(x, terms, components)
  if (length(panels) == 1 && is.null(c(terms, components))) {
    draw(panels[[1]])
  } else {
    draw_panels(panels, draw)
  }
  invisible(x)
}

# Each has its `values`, the title of their `axis`, and any standard error as its `unit`.
group_panels <- function(x, terms, components) {
  info <- about(x)
  own <- info[["components"]]
  if (isFALSE(components)) {
    components <- NULL
  }
  if (!is.null(components) && is.null(own)) {
    abort("`components` is for a mixed model, and this fit has no variance components.")
  }
  if (is.null(c(terms, components))) {
    parts <- if (!is.null(own)) c(": coefficients", ": components")
    axes <- paste0(measure_names[["cooksd"]], parts)
    columns <- c("cooksd", "cooksd.components")[seq_along(axes)]
    return(Map(list, values = unclass(x)[columns], axis = axes))
  }
  chosen <- if (!is.null(terms)) select_coefficients(terms, info$coefficients, info$owners)
  shown <- if (isTRUE(components)) {
    seq_along(own$names)
  } else if (!is.null(components)) {
    match(check_choices(components, own$names, "components"), own$names)
  }
  Map(
    list, values = c(group_changes(x)[chosen], component_changes(x)[shown]),
    axis = c(
      paste("DFBETA:", without_backticks(info$coefficients))[chosen],
      paste("Change:", own$labels)[shown]
    ),
    unit = unname(c(info$std_errors[chosen], own$std_errors[shown]))
  )
}

# Above a panel: which groups were refitted, and what was held fixed.
note_group_refits <- function(x) {
  held <- paste(sub("^the ", "", about(x)[["held"]]), collapse = ", ")
  notes <- c(
    if (all(x$exact)) "All refitted" else if (any(x$exact)) "Ringed: refitted" else "One step each",
    if (nzchar(held)) shorten(paste("Fixed:", held), 44)
  )
  size <- 0.75 * graphics::par("cex")
  graphics::mtext(notes, line = 0.1 + 0.8 * (seq_along(notes) - 1), adj = 0, cex = size)
}
