# What a report says of instruments and of absorbed effects.

# The result of `instrument_test()` with the errors that the diagnosis took, or the reason for none.
# NULL for a fit without instruments.
reported_instruments <- function(evidence) {
  if (offers(evidence$model, "instruments")) {
    own <- action("instrument_test", arguments = checked_errors(evidence)$code)
    outcome_or_reason(run_action(evidence, evidence$fit, own))
  }
}

instruments_content <- function(tests, level) {
  if (is.null(tests)) {
    return(NULL)
  }
  heading <- html_heading(level, "The instruments")
  if (is_reason(tests)) {
    return(list(heading, html_paragraph(c("They cannot be tested.", tests))))
  }
  info <- about(tests)
  table <- as.data.frame(tests)
  shown <- table[table$df > 0, ]
  numbers <- function(values) lapply(values, number_cell)
  list(
    heading, html_paragraph(instrument_verdicts(table, info, names(info$sets))),
    html_table(class = "numbers", list(
      Test = shown$test, Term = ifelse(is.na(shown$term), "", without_backticks(shown$term)),
      Statistic = numbers(shown$statistic), df = numbers(shown$df),
      `Residual df` = lapply(shown$df.residual, function(df) {
        if (isTRUE(df == round(df))) format_count(df) else number_cell(df)
      }),
      `p-value` = format_p(shown$p.value, 3)
    )),
    html_paragraph(class = "aside", c(
      paste0("Tests are with ", name_errors(info$variant), "."),
      "The last two are of a coefficient of 0.", info$causes
    ))
  )
}

# The figures that a paper gives.
instrument_sentences <- function(tests) {
  if (is.null(tests) || is_reason(tests)) {
    return(NULL)
  }
  info <- about(tests)
  table <- as.data.frame(tests)
  strength <- table[table$test == "Effective F", ]
  agreement <- table[table$test %in% agreement_tests & !is.na(table$statistic), ]
  doubted <- strength$term[instrument_strength(strength) %in% c("weak", "doubtful")]
  figures <- paste(format_number(strength$statistic), "for", without_backticks(strength$term))
  c(
    paste0("The effective first-stage F (", info$variant, ") was ", enumerate(figures), "."),
    if (nrow(agreement) > 0) {
      paste0(
        "The test of over-identification (", agreement$test, ") gave ",
        format_number(agreement$statistic), " on ", agreement$df, " df (",
        state_p(agreement$p.value, 2), ")."
      )
    },
    unlist(lapply(info$sets[doubted], set_sentence))
  )
}

# What follows the method and the cases in the sentence on the fit; or NULL.
structure_clause <- function(model) {
  columns <- if (offers(model, "instruments")) lapply(model$instruments(), colnames)
  is_endogenous <- names(model$coefficients) %in% columns$endogenous
  effects <- effect_names(model)
  parts <- c(
    if (length(effects) > 0) paste("fixed effects for", enumerate(without_backticks(effects))),
    if (offers(model, "random")) other_mixed_parts(model$call),
    if (!is.null(columns)) {
      paste(
        enumerate(without_backticks(columns$excluded)),
        if (length(columns$excluded) == 1) "as an instrument for" else "as instruments for",
        enumerate(without_backticks(unique(own_owners(model)[is_endogenous])))
      )
    }
  )
  if (length(parts) > 0) paste0(", with ", paste(parts, collapse = ", and "))
}

# The rows that the fit left out, each kind with its reason.
lost_rows_clause <- function(model) {
  counts <- c(
    length(model$na_action), dropped_rows(model, "singletons")$dropped,
    dropped_rows(model, "constant")$dropped
  )
  reasons <- c("with missing values", "alone in their groups", "in groups with a constant outcome")
  if (any(counts > 0)) {
    paste(", after leaving out", enumerate(paste(format_count(counts), reasons)[counts > 0]))
  }
}
