# The part of a report that sets several fits side by side.

several_fits_section <- function(examined) {
  ids <- paste0("fit-", seq_along(examined))
  results <- lapply(examined, `[[`, "result")
  compared <- outcome_or_reason(compared_as_analysed(examined))
  list(
    html_heading(2, "The fits side by side"),
    html_table(list(
      Fit = Map(html, "a", href = paste0("#", ids), names(examined)),
      Model = lapply(results, function(x) html("code", about(x)$title)),
      Cases = format_count(vapply(results, function(x) as.double(about(x)$n), 0)),
      Problems = lapply(results, problems_cell)
    )),
    if (is_reason(compared)) html_paragraph(compared) else comparison_content(compared),
    Map(examined, names(examined), ids, f = function(own, name, id) {
      html("section", id = id, html_heading(2, name), fit_section(own, 3, id))
    })
  )
}

# The folds keep clusters whole, and the intervals are those of each fit's own part of the report.
compared_as_analysed <- function(examined) {
  evidences <- lapply(examined, `[[`, "evidence")
  compared <- compare_fits(
    lapply(evidences, clustered_fit), diagnoses = lapply(examined, `[[`, "result")
  )
  opinions <- lapply(examined, function(own) own$opinions$given[[1]])
  for (name in names(examined)) {
    rows <- which(compared$model == name)
    places <- match(compared$term[rows], names(evidences[[name]]$model$coefficients))
    compared$conf.low[rows] <- opinions[[name]]$low[places]
    compared$conf.high[rows] <- opinions[[name]]$high[places]
  }
  remarks <- about(compared)$remarks
  attr(compared, "about")$remarks <- c(
    paste0("The intervals are from ", enumerate(unique(field_of(opinions, "phrase"))), "."),
    remarks[!startsWith(remarks, "The standard errors of")]
  )
  compared
}

problems_cell <- function(x) {
  checks <- unique(x$check[x$status == "problem" & is.na(x$follows)])
  if (length(checks) == 0) {
    return(html("span", class = "status ok", "none"))
  }
  html("span", class = "status problem", toString(checks))
}

comparison_content <- function(compared) {
  models <- summary(compared)
  terms <- unique(compared$term)
  shown <- utils::head(terms, most_reported_terms)
  has_loss <- any(!is.na(models$loss))
  columns <- lapply(stats::setNames(seq_len(nrow(models)), models$model), function(i) {
    own <- as.data.frame(compared)[compared$model == models$model[i], ]
    own <- own[match(shown, own$term), ]
    error <- models$difference.std.error[i]
    error <- if (isTRUE(error > 0)) paste("SE", format_number(error, 2))
    losses <- list(number_cell(models$loss[i]), number_cell(models$difference[i], error))
    c(Map(interval_cell, own$estimate, own$conf.low, own$conf.high), if (has_loss) losses)
  })
  heads <- c(without_backticks(shown), if (has_loss) {
    c(paste0("Cross-validated loss (", models$loss.type[1], ")"), "Loss above the least")
  })
  list(
    html_table(c(list(Term = heads), columns), "numbers"),
    html_paragraph(class = "aside", c(
      "Estimates with 95% intervals.",
      if (has_loss) "A difference in loss of under two of its standard errors may be chance.",
      left_out_terms(length(terms) - length(shown)), about(compared)$remarks
    )),
    html_plot(function() plot(compared), c(7.5, 4.5), "The coefficients and losses of the fits.")
  )
}
