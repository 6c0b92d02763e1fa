# Printing and plotting the influence of a set of cases.

#' @rdname joint_influence
#' @export
print.regdiag_joint_influence <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    cases <- paste(if (length(info$cases) == 1) "case" else "cases", enumerate(info$cases, 3))
    print_heading(x, shorten(paste("The fit without", cases), getOption("width")))
    # The model's own order is easier to read, if it all fits.
    table <- as.data.frame(if (nrow(x) > n) x[order(-abs(x$change), na.last = FALSE), ] else x)
    table$term <- shorten(table$term, 20)
    table[2:5] <- lapply(table[2:5], format_number, digits)
    table$change <- round(table$change, digits - 1)
    names(table)[4:5] <- c("without", "its.std.error")
    print_head(table, n, digits + 3, "coefficient")
    say("The change is in standard errors of the whole fit.")
    print_whole_set(info, digits)
    say(info$causes)
  })
}

print_whole_set <- function(info, digits) {
  set <- info$whole_set
  number <- function(name) format_number(set[[name]], digits)
  say("Cook's distance: ", number("cooksd"), ". ", if (is.null(info[["yardstick"]])) {
    paste0("COVRATIO: ", number("covratio"), ".")
  } else {
    yardstick_sentence(info$yardstick)
  })
  if (!is.na(set$statistic)) {
    say(
      "Mean shift: ", if (info$has_fixed_dispersion) "likelihood ratio " else "F = ",
      number("statistic"), " on ", format_count(set$df),
      if (!info$has_fixed_dispersion) paste(" and", format_count(set$df.residual)), " df, ",
      state_p(set$p.value, digits), "; for a set picked by looking, Bonferroni ",
      state_p(set$p.bonferroni, digits), "."
    )
  }
  if (!anyNA(set[c("vif", "vif.without")])) {
    say(
      "Largest variance inflation: ", number("vif"), " (", info$inflated[1], ") with, ",
      number("vif.without"), " (", info$inflated[2], ") without."
    )
  }
}

#' @rdname joint_influence
#' @export
summary.regdiag_joint_influence <- function(object, ...) {
  as.data.frame(check_intact(object)$whole_set)
}

#' @rdname joint_influence
#' @export
plot.regdiag_joint_influence <- function(x, ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  shown <- x[sort(utils::head(order(-abs(x$change)), 12)), ]
  # Standard errors put every coefficient on one axis, and keep 0 in its place.
  centres <- cbind(shown$estimate, shown$estimate.without) / shown$std.error
  critical <- stats::qt(0.975, pmax(info$df, 1))
  reach <- cbind(critical[1], critical[2] * shown$std.error.without / shown$std.error)
  draw_interval_pairs(
    shown$term, centres, centres - reach, centres + reach,
    "standard errors of the whole fit", list(...)
  )
  key <- paste0("Filled: all cases. Open: without ", enumerate(info$cases, 2))
  draw_caption(caption_of(key, shown_note(nrow(shown), nrow(x))))
  invisible(x)
}
