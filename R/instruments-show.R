# Printing and plotting the tests of instruments.

#' @rdname instrument_test
#' @param x,object A result of `instrument_test()`.
#' @param n The most endogenous regressors to show, weakest first; or for chosen rows, the most rows.
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_instrument_test <- function(x, n = if (is_whole(x)) 3 else 20, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste0("Tests of instruments (", name_errors(info$variant), ")"))
    table <- as.data.frame(x)
    strength <- table[table$test == "Effective F", ]
    shown <- utils::head(strength$term[order(strength$statistic)], n)
    print_instrument_rows(table[table$term %in% c(NA, shown), ], nrow(strength) > 1, digits)
    say(strength_verdict(strength, info$instruments, digits))
    for (set in info$sets[shown]) {
      say(set_sentence(set, digits))
    }
    if (nrow(strength) > n) {
      say("... and ", count_of(nrow(strength) - n, "more regressor"), ".")
    }
    say(validity_verdict(table, any(instrument_strength(strength) == "weak", na.rm = TRUE)))
    say(info$causes)
  })
}

name_errors <- function(variant) {
  if (variant == "usual") "usual errors" else variant
}

# The sentences tell the intervals. An F that equals the effective one is shown once if room is short.
print_instrument_rows <- function(table, is_several, digits) {
  hidden <- c("Wald", if (is_several) c("Anderson-Rubin"))
  table <- table[!table$test %in% hidden & table$df > 0, ]
  if (is_several) {
    terms <- shorten(without_backticks(table$term), 20)
    table$test <- paste0(table$test, ifelse(is.na(table$term), "", paste0(": ", terms)))
  }
  table$test <- sub("Anderson-Rubin", "Anderson-Rubin, of no effect", table$test)
  table$critical[!startsWith(table$test, "Effective F")] <- NA
  print_tests(table[c("test", "statistic", "df", "df.residual", "p.value", "critical")], digits)
}

strength_verdict <- function(rows, instruments, digits) {
  verdicts <- instrument_strength(rows)
  verdict <- Find(function(own) own %in% verdicts, c("weak", "doubtful", "strong"))
  if (is.null(verdict)) {
    return(NULL)
  }
  paste0(
    name_instruments(instruments), " ", sub("weak", "WEAK", verdict), " for ",
    enumerate(without_backticks(rows$term[verdicts %in% verdict]), 3), switch(verdict,
      weak = paste0(
        ": the effective F is below ", thresholds$weak_f, ", so the estimate and its usual ",
        "interval may mislead. Report the Anderson-Rubin set."
      ),
      doubtful = paste0(
        ": the effective F passes ", thresholds$weak_f, " but not its critical value. Report the ",
        "Anderson-Rubin set too."
      ),
      strong = "."
    )
  )
}

# "The instrument z is", "The instruments a and b are".
name_instruments <- function(names) {
  listed <- enumerate(shorten(without_backticks(names), 30), 2)
  if (length(names) == 1) paste("The instrument", listed, "is") else
    paste("The instruments", listed, "are")
}

# An Anderson-Rubin set beside the usual interval, and what its shape means.
set_sentence <- function(set, digits = 3) {
  shape <- pieces_shape(set$pieces)
  if (is.na(shape)) {
    return(NULL)
  }
  pieces <- apply(set$pieces, 1, piece_text, digits)
  paste0(
    "The ", format_percent(set$level), " Anderson-Rubin set for ", without_backticks(set$term), " is ",
    switch(shape, empty = "empty", `whole line` = "the whole line", enumerate(pieces, 3)),
    if (!anyNA(set$usual)) paste0(" (Wald: ", piece_text(set$usual, digits), ")"),
    if (shape == "empty") {
      ": no one value suits all the instruments"
    } else if (shape == "whole line") {
      ": the data rule out nothing"
    } else if (any(is.infinite(set$pieces))) {
      ": the data cannot bound the effect"
    }, "."
  )
}

piece_text <- function(ends, digits) {
  if (all(is.finite(ends))) {
    apart <- ceiling(log10(max(abs(ends)) / diff(ends))) + 1
    return(paste(format_number(ends, min(max(digits, apart, na.rm = TRUE), 10)), collapse = " to "))
  }
  paste(if (is.finite(ends[1])) "all above" else "all below", format_number(ends, digits)[is.finite(ends)])
}

validity_verdict <- function(table, is_weak) {
  hausman <- table$p.value[table$test == "Wu-Hausman"]
  agreement <- table[table$test %in% c("Sargan", "Hansen's J"), ]
  at_level <- function(p, rejected, kept) {
    if (!is.na(p)) (if (p < thresholds$hint) rejected else kept)
  }
  paste(collapse = " ", c(
    at_level(
      hausman, "Least squares gives a different answer.",
      "Least squares does not clearly differ."
    ),
    if (agreement$df == 0) "With no instrument to spare, their validity cannot be tested.",
    at_level(
      agreement$p.value,
      "The instruments DISAGREE: one is invalid, or the effect differs among the cases they move.",
      "The instruments do not clearly disagree, which does not show that they are valid."
    ),
    if (is_weak) "Weak instruments make such tests unreliable."
  ))
}

#' @rdname instrument_test
#' @export
summary.regdiag_instrument_test <- function(object, ...) {
  sets <- chosen_sets(object)
  ends <- do.call(rbind, c(list(matrix(0, 0, 2)), lapply(sets, `[[`, "pieces")))
  counts <- vapply(sets, function(set) NROW(set$pieces), 0L)
  data.frame(term = rep(as.character(names(sets)), counts), conf.low = ends[, 1], conf.high = ends[, 2])
}

# The sets of the regressors that have rows in `x`, or of those among them that `terms` names.
chosen_sets <- function(x, terms = NULL) {
  sets <- check_intact(x)$sets
  sets <- sets[names(sets) %in% x$term]
  if (is.null(terms)) sets else sets[match_terms(terms, names(sets))]
}

#' @rdname instrument_test
#' @param which The panels to draw for each endogenous regressor.
#' @param terms The endogenous regressors to draw. By default, all.
#' @param label How many cases to name in a first stage: those that give it most.
#' @export
plot.regdiag_instrument_test <- function(x, which = c("set", "first stage"), terms = NULL,
                                         label = 2, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  which <- check_choices(which, c("set", "first stage"), "which")
  sets <- chosen_sets(x, terms)
  if (length(sets) == 0) {
    abort_no_rows()
  }
  grid <- expand.grid(kind = which, term = names(sets), stringsAsFactors = FALSE)
  draw_panels(seq_len(nrow(grid)), function(i) {
    term <- grid$term[i]
    if (grid$kind[i] == "set") {
      return(draw_confidence_curve(sets[[term]], list(...)))
    }
    net <- info$first_stages[[term]]
    rows <- largest(net$fitted * net$values, label)
    draw_first_stage(c(net, term = term), rows, info$cases[rows], list(...))
  })
  invisible(x)
}

# The p-value of each coefficient, with the set that it does not reject as a bar beneath.
draw_confidence_curve <- function(set, settings) {
  name <- shorten(without_backticks(set$term), 24)
  defaults <- list(xlab = paste("Coefficient of", name), ylab = "p-value")
  style <- open_panel(range(set$values), c(-0.1, 1), defaults, settings)
  draw_reference_lines(h = 1 - set$level)
  graphics::lines(set$values, set$p_usual, lwd = 2, lty = 2, col = colours$line)
  line <- list(type = "l", lwd = 2, col = colours$accent)
  draw_symbols(set$values, set$p, seq_along(set$values), style, line)
  bar <- function(ends, height, colour) {
    ends <- pmin(pmax(ends, axis_limits("x")[1]), axis_limits("x")[2])
    if (length(ends) > 0) {
      graphics::segments(ends[, 1], height, ends[, 2], lwd = 4, lend = 1, col = colour)
    }
  }
  bar(set$pieces, -0.04, colours$accent)
  bar(rbind(set$usual), -0.09, colours$line)
  shape <- pieces_shape(set$pieces)
  draw_caption(
    c(paste0("Anderson-Rubin: ", if (is.na(shape)) "undefined" else shape), ". Dashed: Wald"),
    colour = c(colours$accent, colours$line)
  )
}

# `stage` is from `net_outcome()`, with its `term`. Some `rows` are marked.
draw_first_stage <- function(stage, rows, labels, settings) {
  name <- shorten(without_backticks(stage$term), 24)
  defaults <- list(xlab = "What the instruments predict", ylab = paste(name, "| others"))
  style <- open_panel(finite_range(stage$fitted), finite_range(stage$values), defaults, settings)
  draw_points(stage$fitted, stage$values, style)
  graphics::abline(h = 0, col = colours$guide)
  draw_curve(axis_limits("x"), axis_limits("x"), colours$line)
  draw_marked(stage$fitted, stage$values, rows, labels)
  share <- sum(stage$fitted^2) / sum(stage$values^2)
  draw_caption(paste("First stage: they explain", rough_percent(share)))
}
