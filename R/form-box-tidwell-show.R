# The printout and plots of Box-Tidwell powers.

#' @rdname box_tidwell
#' @export
print.regdiag_box_tidwell <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Box-Tidwell powers, strongest evidence first")
    shown <- setdiff(names(x), c("first.step", "converged"))
    table <- as.data.frame(x)[utils::head(order(-abs(x$statistic)), n), shown]
    table$term <- power_names(info, table$term)
    table$rounded <- format_number(table$rounded, 2)
    table$p.value <- format_p(table$p.value, digits)
    print_table(table, digits)
    if (nrow(x) > n) {
      say("... and ", count_of(nrow(x) - n, "more term"), ".")
    }
    writeLines("")
    say(
      "Power 0 is the logarithm. Intervals are 95% profile likelihood. The statistic is the ",
      "score test of power 1: ", if (is.finite(info$df)) "t" else "z", " for adding x log(x)."
    )
    say(if (!is.na(info$joint)) joint_power_test(info, nrow(x), digits))
    holding_one <- which(x$conf.low <= 1 & x$conf.high >= 1 & !is.na(x$rounded))
    if (length(holding_one) > 0) {
      say(
        "The interval holds 1 for ", enumerate(without_backticks(x$term[holding_one]), most = 3),
        ", so no change is called for there."
      )
    }
    is_open <- is.infinite(x$conf.high - x$conf.low) & !is.na(x$estimate)
    if (any(is_open)) {
      say(
        "The likelihood is too flat to bound the power of ",
        enumerate(without_backticks(x$term[is_open]), most = 3), "."
      )
    }
    say(info$causes)
    print_left_out(x)
  })
}

# The terms as shifted.
power_names <- function(info, terms) {
  shifted_name(without_backticks(terms), unname(info$shift[terms]))
}

joint_power_test <- function(info, count, digits) {
  p <- format_p(stats::pf(info$joint / count, count, info$df, lower.tail = FALSE), digits)
  test <- if (is.finite(info$df)) {
    statistic <- format_number(info$joint / count, digits)
    paste("F =", statistic, "on", count, "and", format_count(info$df))
  } else {
    paste("chi-square =", format_number(info$joint, digits), "on", count)
  }
  relation <- if (startsWith(p, "<")) sub("< ?", "< ", p) else paste("=", p)
  paste0("Joint test that every power is 1: ", test, " df, p ", relation, ".")
}

#' @rdname box_tidwell
#' @export
plot.regdiag_box_tidwell <- function(x, which = c("constructed", "profile"), terms = NULL,
                                     label = 3, ...) {
  info <- check_intact(x)
  which <- check_choices(which, c("constructed", "profile"), "which")
  if (length(info$constructed) == 0) {
    # A partitioned fit keeps no constructed variables.
    which <- "profile"
  }
  label <- check_count(label, "label")
  rows <- if (is.null(terms)) seq_len(nrow(x)) else match_terms(terms, x$term)
  rows <- rows[x$term[rows] %in% names(info$curves)]
  if (length(rows) == 0) {
    abort_no_rows()
  }
  panels <- expand.grid(row = rows, kind = which, stringsAsFactors = FALSE)
  draw_panels(seq_len(nrow(panels)), function(i) {
    power <- as.data.frame(x)[panels$row[i], ]
    if (panels$kind[i] == "profile") {
      draw_profile(power, info, list(...))
    } else {
      draw_constructed(power$term, info, label, list(...))
    }
  })
  invisible(x)
}

# The residuals against a term's constructed variable, given the other constructed ones.
draw_constructed <- function(term, info, label, settings) {
  j <- match(term, names(info$curves))
  xy <- cbind(info$constructed[[j]], info$residuals)
  if (length(info$constructed) > 1) {
    xy <- stats::.lm.fit(do.call(cbind, info$constructed[-j]), xy, tol = 1e-12)$residuals
  }
  defaults <- list(
    xlab = paste("Constructed variable for", power_names(info, term)),
    ylab = if (info$is_additive) "Residual" else "Pearson residual"
  )
  draw_constructed_slope(xy[, 1], xy[, 2], info$cases, defaults, label, settings)
}

draw_profile <- function(power, info, settings) {
  curve <- info$curves[[power$term]]
  powers <- statistic <- numeric()
  if (length(curve$power) >= 2) {
    within <- range(which(curve$statistic <= 3 * info$cutoff))
    span <- curve$power[pmin(pmax(within + c(-1, 1), 1), length(curve$power))]
    powers <- sort(c(seq(span[1], span[2], length.out = 401), curve$power[within]))
    statistic <- stats::splinefunH(curve$power, curve$statistic, curve$slope)(powers)
  }
  draw_likelihood(powers, statistic, power, info$cutoff, power_names(info, power$term), settings)
}
