# Printing the tests of instruments.

#' @rdname instrument_test
#' @param x,object A result of `instrument_test()`.
#' @param n The most endogenous regressors to show, weakest first; or of chosen rows, the most.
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
    if (nrow(strength) > n) {
      say("Not shown: ", count_of(nrow(strength) - n, "stronger regressor"), ".")
    }
    for (sentence in instrument_verdicts(table, info, shown, digits)) {
      say(sentence)
    }
    say(info$causes)
  })
}

# The sentences on a whole `table`, with the sets of the regressors that are `shown`.
instrument_verdicts <- function(table, info, shown, digits = 3) {
  strength <- table[table$test == "Effective F", ]
  c(
    strength_verdict(strength, info$instruments),
    unlist(lapply(unname(info$sets[shown]), set_sentence, digits)),
    validity_verdict(table, any(instrument_strength(strength) == "weak", na.rm = TRUE))
  )
}

name_errors <- function(variant) {
  if (variant == "usual") "usual errors" else variant
}

# The sentences tell the intervals. Of several regressors, two Fs that are equal show once.
print_instrument_rows <- function(table, is_several, digits) {
  statistics <- split(table$statistic, table$test)
  is_same <- isTRUE(all.equal(statistics[["Conditional F"]], statistics[["Effective F"]]))
  hidden <- c("Wald", if (is_several) "Anderson-Rubin", if (is_same) "Conditional F")
  table <- table[!table$test %in% hidden & table$df > 0, ]
  if (is_several) {
    terms <- shorten(without_backticks(table$term), 16)
    table$test <- paste0(table$test, ifelse(is.na(table$term), "", paste0(": ", terms)))
  }
  table$test <- sub("Anderson-Rubin", "Anderson-Rubin, of no effect", table$test)
  table$critical[!startsWith(table$test, "Effective F")] <- NA
  print_tests(table[c("test", "statistic", "df", "df.residual", "p.value", "critical")], digits)
}

strength_verdict <- function(rows, instruments) {
  verdicts <- instrument_strength(rows)
  verdict <- Find(function(own) own %in% verdicts, c("weak", "doubtful", "strong"))
  if (is.null(verdict)) {
    return(NULL)
  }
  paste0(
    name_instruments(instruments), " ", sub("weak", "WEAK", verdict), " for ",
    enumerate(without_backticks(rows$term[verdicts %in% verdict]), 3),
    if (nrow(rows) > 1) ", given the other endogenous regressors", switch(verdict,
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
  listed <- enumerate(without_backticks(names), 3)
  if (nchar(listed) > 45) {
    listed <- NULL
  }
  words <- if (length(names) == 1) c("The instrument", "is") else c("The instruments", "are")
  paste(c(words[1], listed, words[2]), collapse = " ")
}

# An Anderson-Rubin set beside the usual interval, and what its shape means.
set_sentence <- function(set, digits = 3) {
  shape <- pieces_shape(set$pieces)
  if (is.na(shape)) {
    return(NULL)
  }
  pieces <- apply(set$pieces, 1, piece_text, digits)
  paste0(
    "The ", format_percent(set$level), " Anderson-Rubin set for ", without_backticks(set$term),
    " is ", switch(shape, empty = "empty", `whole line` = "the whole line", enumerate(pieces, 3)),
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
  paste(c("all above", "all below"), format_number(ends, digits))[is.finite(ends)]
}

validity_verdict <- function(table, is_weak) {
  hausman <- table$p.value[table$test == "Wu-Hausman"]
  agreement <- table[table$test %in% agreement_tests, ]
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
  terms <- rep(as.character(names(sets)), vapply(sets, function(set) NROW(set$pieces), 0L))
  data.frame(term = terms, conf.low = ends[, 1], conf.high = ends[, 2])
}

# The sets of the regressors that have rows in `x`, or of those among them that `terms` names.
chosen_sets <- function(x, terms = NULL) {
  sets <- check_intact(x)$sets
  sets <- sets[names(sets) %in% x$term]
  if (is.null(terms)) sets else sets[match_terms(terms, names(sets))]
}
