# Printing and plotting the predicted random effects.

#' @rdname random_effects
#' @export
print.regdiag_random_effects <- function(x, n = 5, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Predicted random effects, furthest out first")
    rows <- c(largest(x$standardized, n), utils::head(which(is.na(x$standardized)), n))
    shown <- as.data.frame(x)[utils::head(rows, n), 1:7]
    shown[1:3] <- lapply(shown[1:3], shorten, 14)
    print_table(shown, digits)
    writeLines("")
    tests <- summary(x)
    simulated <- function(p) {
      paste0(ifelse(!is.na(p) & p * (info$times + 1) < 1.5, "<=", ""), format_number(p, 2))
    }
    print_head(n = 6, digits = digits, noun = "coefficient", data.frame(
      effect = shorten(random_effect_names(tests), 24), levels = tests$levels,
      skewness = round(tests$skewness, 2), kurtosis = round(tests$kurtosis, 2),
      p.normal = simulated(tests$p.value), worst = shorten(tests$worst, 10),
      p.worst = simulated(tests$p.worst)
    ))
    say("Each is standardized by its own variance. ", if (isTRUE(info$is_untested)) {
      untested_effects
    } else {
      paste0(
        "p.normal is Jarque and Bera's test, and p.worst allows for the number of levels; both ",
        "are from ", format_count(info$times), " simulated fits."
      )
    })
    say(info$causes)
    print_size(x)
  })
}

untested_effects <- paste(
  "There is no envelope or test, since this response cannot be simulated. Where groups have few",
  "events, these values are far from normal even if the model is right."
)

#' @rdname random_effects
#' @export
summary.regdiag_random_effects <- function(object, ...) {
  list2DF(check_intact(object)$tests)
}

#' @rdname random_effects
#' @export
plot.regdiag_random_effects <- function(x, terms = NULL, label = 2, ...) {
  info <- check_intact(x)
  draw_panels(effect_panels(x, terms, label), function(panel) {
    defaults <- list(xlab = "Normal quantile", ylab = paste("Standardized", panel$title))
    heights <- finite_range(c(panel$y, panel$lower, panel$upper))
    style <- open_panel(range(panel$x), heights, defaults, list(...), panel$x, panel$y)
    draw_band(panel$x, panel$lower, panel$upper)
    graphics::abline(0, 1, lwd = 2, col = colours$line, untf = TRUE)
    size <- list(cex = symbol_size(length(panel$x)))
    draw_symbols(x$theoretical, x$standardized, panel$rows, style, size)
    draw_labels(panel$x, panel$y, panel$marked, panel$case[panel$marked])
    draw_caption(effects_caption(info))
  })
  invisible(x)
}

effects_caption <- function(info) {
  if (isTRUE(info$is_untested)) {
    "No envelope: with few events, these need not follow the line"
  } else {
    paste("Shaded:", envelope_name(info))
  }
}

# A panel, as for `gg_panels()`, for each chosen coefficient; with its `rows` of the table.
effect_panels <- function(x, terms, label) {
  label <- check_count(label, "label")
  names <- random_effect_names(x)
  known <- which(!is.na(x$standardized))
  if (nrow(x) > 0 && length(known) == 0) {
    abort("There is nothing to draw: no effect has a standardized value. See the printout.")
  }
  rows <- split(known, factor(names[known], unique(names[known])))
  lapply(chosen_panels(rows, terms), function(i) {
    own <- rows[[i]]
    values <- data.frame(theoretical = x$theoretical[own], observed = x$standardized[own])
    own <- own[union(visible_qq_rows(values), largest(values$observed, label))]
    own <- own[order(x$theoretical[own])]
    list(
      title = shorten(names(rows)[i], 40), rows = own, x = x$theoretical[own],
      y = x$standardized[own], case = x$level[own], marked = largest(x$standardized[own], label),
      fitted = x$theoretical[own], lower = x$lower[own], upper = x$upper[own], is_exact = TRUE
    )
  })
}
