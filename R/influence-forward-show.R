# Printing and plotting the forward search.

#' @rdname forward_search
#' @export
print.regdiag_forward_search <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste("Forward search from", count_of(x$size[1], "case"), "(the last steps)"))
    shown <- c("size", "case", "min.residual", if (!info$is_coarse) "upper", "sigma")
    print_table(utils::tail(as.data.frame(x)[shown], n), digits)
    writeLines("")
    say(
      "min.residual is the least ", if (!info$is_additive) "deviance ", "deletion residual outside",
      if (!info$is_coarse) paste0("; upper, its ", format_percent(info$level), " envelope"), "."
    )
    say(search_verdict(x, digits))
    say(info$causes)
    print_size(x)
  })
}

search_verdict <- function(x, digits) {
  info <- about(x)
  if (nrow(x) == 1) {
    return("No case could be left out without separating the data, so there was no search.")
  }
  if (info$is_coarse) {
    return(paste(
      "Small counts and 0/1 responses have no envelope, and their estimates drift even when",
      "nothing is wrong. Look for jumps in the coefficients, with plot()."
    ))
  }
  if (is.na(info$break_size)) {
    crossed <- sum(x$min.residual > x$upper, na.rm = TRUE)
    return(paste0(
      "There is no clear break between the last cases and the rest",
      if (crossed > 0) paste(", though the envelope is crossed at", count_of(crossed, "step")), "."
    ))
  }
  late <- utils::tail(info$entered, info$n - info$break_size)
  moves <- coefficient_moves(x, x$size == info$break_size)
  most <- largest(moves, 1)
  paste0(
    "A break leaves ", count_of(length(late), "case"), " outside: ",
    enumerate(shorten(rev(late), 20), 3), ". ",
    if (length(most) > 0) {
      paste0(
        "Leaving ", if (length(late) == 1) "it" else "them", " out moves ",
        info$coefficients[most], " most, by ", format_number(moves[most], digits),
        " standard errors. "
      )
    },
    "summary() lists the cases."
  )
}

search_estimates <- function(x) {
  unclass(x)[utils::tail(about(x)$columns, about(x)$rank)]
}

# How far each coefficient is from the whole fit's at some `steps`, in standard errors.
coefficient_moves <- function(x, steps) {
  furthest <- function(values, final) {
    changes <- values[steps] - final
    changes[largest(changes, 1)[1]]
  }
  unname(unlist(Map(furthest, search_estimates(x), about(x)$estimates))) / about(x)$std_errors
}

#' @rdname forward_search
#' @export
summary.regdiag_forward_search <- function(object, ...) {
  info <- check_intact(object)
  size <- info$n + 1L - seq_along(info$entered)
  data.frame(
    case = rev(info$entered), size = size,
    is.past.break = !is.na(info$break_size) & size > info$break_size
  )
}

#' @rdname forward_search
#' @export
plot.regdiag_forward_search <- function(x, which = c("residual", "coefficients"), terms = NULL,
                                        label = 3, ...) {
  info <- check_intact(x)
  which <- check_choices(which, c("residual", "coefficients", "sigma"), "which")
  label <- check_count(label, "label")
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  steps <- x[order(x$size), ]
  panels <- c(
    as.list(setdiff(which, "coefficients")),
    if ("coefficients" %in% which) as.list(plotted_coefficients(steps, terms))
  )
  draw_panels(panels, function(panel) {
    if (panel == "residual") {
      draw_least_residuals(steps, label, list(...))
    } else if (panel == "sigma") {
      draw_trajectory(steps, steps$sigma, "Residual standard deviation", NULL, label, list(...))
    } else {
      band <- lapply(info$estimates[panel] + c(-2, 2) * info$std_errors[panel], rep, nrow(steps))
      name <- without_backticks(info$coefficients[panel])
      draw_trajectory(steps, search_estimates(steps)[[panel]], name, band, label, list(...))
      draw_caption("Shaded: whole fit, \u00b1 2 standard errors")
    }
  })
  invisible(x)
}

plotted_coefficients <- function(steps, terms) {
  info <- about(steps)
  chosen <- select_coefficients(terms, info$coefficients, info$owners)
  if (!is.null(terms) || length(chosen) == 1) {
    return(chosen)
  }
  chosen <- chosen[info$owners != "(Intercept)"]
  sort(chosen[utils::head(order(-abs(coefficient_moves(steps, TRUE)[chosen])), 8)])
}

# A step's residual belongs to the case that enters next.
draw_least_residuals <- function(steps, label, settings) {
  info <- about(steps)
  steps$case <- info$entered[steps$size + 1 - (info$n - length(info$entered))]
  band <- list(steps$lower, steps$upper)
  at_break <- which(steps$size == info$break_size)
  axis <- "Least residual outside"
  draw_trajectory(steps, steps$min.residual, axis, band, label, settings, at_break)
  draw_caption(paste0(
    if (!info$is_coarse) paste0("Shaded: ", format_percent(info$level), " envelope. "),
    "Labels: next to enter"
  ))
}

draw_trajectory <- function(steps, values, axis, band, label, settings, notable = NULL) {
  n <- about(steps)$n
  is_long <- n > 2000
  at <- if (is_long) -log10(pmax(n - steps$size, 0.5)) else steps$size
  defaults <- list(xlab = if (is_long) "Cases outside" else "Cases in the subset", ylab = axis)
  defaults$xaxt <- if (is_long) "n"
  style <- open_panel(range(at), finite_range(c(values, unlist(band))), defaults, settings)
  if (is_long) {
    ticks <- 10^(0:floor(log10(n)))
    graphics::axis(1, -log10(c(0.5, ticks)), format_count(c(0, ticks)))
  }
  if (all(is.na(values))) {
    return(draw_nothing())
  }
  if (!is.null(band)) {
    draw_band(at, band[[1]], band[[2]])
  }
  graphics::lines(at, values, lwd = 2, col = colours$line)
  drawn <- which(!is.na(values))
  marked <- if (length(drawn) <= 60) drawn else utils::tail(drawn, 10)
  draw_symbols(at, values, marked, style, list(col = colours$line, cex = 0.7))
  last <- utils::head(unique(c(notable, rev(drawn[!is.na(steps$case[drawn])]))), label)
  draw_curve_labels(at, values, last, steps$case[last])
}
