# The printout and plot of weight_trimming().

# The `values` of the rows of `x`, with a row for each of its caps and a column for each
# coefficient.
by_cap_and_term <- function(x, values) {
  caps <- sort(unique(x$cap), decreasing = TRUE)
  terms <- about(x)$coefficients
  table <- matrix(NA_real_, length(caps), length(terms))
  table[cbind(match(x$cap, caps), match(x$term, terms))] <- values
  table
}

# Some `errors` on the rows of `x`, over the standard errors of the fit as given.
over_given_errors <- function(x, errors) {
  by_cap_and_term(x, errors / about(x)$std_errors[match(x$term, about(x)$coefficients)])
}

# A row for each cap, of what it does to the slopes.
trimming_overview <- function(x) {
  info <- about(x)
  judged <- function(table) table[, info$is_judged, drop = FALSE]
  typical <- function(errors) sqrt(rowMeans(judged(over_given_errors(x, errors))^2, na.rm = TRUE))
  shifts <- judged(by_cap_and_term(x, x$shift))
  most <- apply(shifts, 1, function(own) largest(own, 1)[1])
  terms <- shorten(info$coefficients[info$is_judged], 16)
  caps <- as.data.frame(x)[!duplicated(x$cap), ]
  data.frame(
    cap = caps$cap, capped = caps$n.capped, deff = caps$design.effect,
    effective.n = round(caps$effective.n), se.ratio = typical(x$std.error),
    rmse.ratio = typical(sqrt(x$mse)),
    moves.most = ifelse(caps$n.capped > 0, terms[most], ""),
    shift = shifts[cbind(seq_along(most), most)]
  )
}

#' @rdname weight_trimming
#' @export
print.regdiag_weight_trimming <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "The fit with its largest sampling weights capped")
    overview <- table <- trimming_overview(x)
    table$cap <- ifelse(is.finite(table$cap), format_number(table$cap, digits), "none")
    rounded <- c("deff", "se.ratio", "rmse.ratio", "shift")
    table[rounded] <- lapply(table[rounded], round, digits - 1)
    print_head(table, n, digits + 3, "cap")
    say(
      "Caps are multiples of the mean weight; the weights run from ",
      paste(format_number(info$weights, 2), collapse = " to "), " times that. deff is Kish's. The ",
      "ratios are those of a typical ", if (!all(info$is_judged)) "slope's" else "coefficient's",
      " standard error and root mean squared error to the fit's own, and shifts are in its ",
      "standard errors."
    )
    say(paste(c(trimming_verdict(overview, info$n), info$remark, info$causes), collapse = " "))
    print_size(x)
  })
}

# A cap that changes few of the `cases` comes first, and of those about as good, the mildest.
trimming_verdict <- function(overview, cases) {
  ratios <- overview$rmse.ratio
  helps <- which(ratios <= 0.9)
  if (length(helps) == 0) {
    return(if (!all(is.na(ratios[-1]))) {
      "Keep the weights: no cap lowers the estimated error by as much as 10%."
    })
  }
  mild <- helps[overview$capped[helps] <= 0.05 * cases]
  choices <- if (length(mild) > 0) mild else helps
  best <- choices[ratios[choices] <= min(ratios[choices]) + 0.05][1]
  paste0(
    "A cap of ", format_number(overview$cap[best]), " lowers the estimated error by ",
    rough_percent(1 - ratios[best]), ". ", if (length(mild) > 0) {
      "Check the weights above it, and if you cap them, report both fits."
    } else {
      "But it changes many weights, and bias is hard to detect, so see weight_test() first."
    }
  )
}

#' @rdname weight_trimming
#' @export
plot.regdiag_weight_trimming <- function(x, which = "error", terms = NULL, ...) {
  info <- check_intact(x)
  which <- check_choices(which, c("error", "shift"), "which")
  chosen <- if (is.null(terms)) {
    info$is_judged
  } else {
    select_coefficients(terms, info$coefficients, info$owners)
  }
  caps <- sort(unique(x$cap), decreasing = TRUE)
  if (length(caps) < 2) {
    abort("A plot needs the rows of at least two caps, but this result has ", length(caps), ".")
  }
  paths <- list(
    error = 100 * (over_given_errors(x, sqrt(x$mse)) - 1), shift = by_cap_and_term(x, x$shift)
  )
  axes <- c(error = "Change in root mean squared error, %", shift = "Shift, in standard errors")
  settings <- list(...)
  draw_panels(which, function(name) {
    draw_paths(
      seq_along(caps), paths[[name]][, chosen, drop = FALSE], info$coefficients[chosen],
      list(xlab = "Cap, in mean weights", ylab = axes[[name]]), settings, length(caps),
      labels = ifelse(is.finite(caps), format_number(caps), "none")
    )
    draw_caption(c(error = "Below 0: the cap helps", shift = "From the fit as given")[[name]])
  })
  invisible(x)
}
