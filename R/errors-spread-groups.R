# Tukey's spread-level plot of groups.

spread_by_groups <- function(model, by, data) {
  is_weighted <- !is.null(model$weights) && !is_constant(on_used_rows(model, model$weights))
  if (is_weighted || model$has_offset) {
    abort(
      "A spread-level plot by groups takes the response as it is, but the fit has ",
      if (is_weighted) "weights" else "an offset", ". Leave out `by`, or pass `lm(y ~ 1)`."
    )
  }
  groups <- group_hinges(model$response(), cross_groups(outside_variables(model, by, data, "by")))
  rounding <- 1e-12 * pmax(abs(groups$lower.hinge), abs(groups$upper.hinge))
  is_used <- groups$median > rounding & groups$spread > rounding
  check_spread_groups(groups, is_used)
  used <- lapply(groups, `[`, is_used)
  level <- log(used$median)
  line <- run_kernel(rust_huber_line, level, log(used$spread))
  misfits <- log(used$spread) - line[1] - line[2] * level
  df <- length(level) - 2
  unused <- shorten(groups$group[!is_used], 20)
  new_result(
    spread_power_columns(line[2], NA_real_, sum(used$n)), c("spread_groups", "spread_level"),
    replace(model, "caveat", list(NULL)),
    intercept = line[1], misfits = misfits,
    std_error = if (df > 0) sqrt(sum(misfits^2) / df / sum((level - mean(level))^2)),
    groups = groups, is_used = is_used, response = variable_names(model, 1),
    causes = warn_once(if (length(unused) > 0) {
      paste0(
        "The median or the spread is not positive in group", if (length(unused) > 1) "s", " ",
        enumerate(unused, 3), ", so the line leaves such groups out. Merge small ones, or add a ",
        "constant to the response."
      )
    })
  )
}

# The table of the `groups`, by their medians. The hinges are those of `fivenum()`.
group_hinges <- function(y, groups) {
  sizes <- tabulate(groups$codes)
  sorted <- y[order(groups$codes, y, method = "radix")]
  at_depth <- function(depth) {
    places <- cumsum(sizes) - sizes + depth
    sorted[floor(places)] / 2 + sorted[ceiling(places)] / 2
  }
  depth <- floor((sizes + 3) / 2) / 2
  table <- list(
    group = groups$labels, n = sizes, lower.hinge = at_depth(depth),
    median = at_depth((sizes + 1) / 2), upper.hinge = at_depth(sizes + 1 - depth)
  )
  table$spread <- table$upper.hinge - table$lower.hinge
  lapply(table, `[`, order(table$median))
}

check_spread_groups <- function(groups, is_used) {
  if (sum(is_used) < 2) {
    abort(
      "A spread-level plot needs 2 groups with a positive median and spread, but `by` gives ",
      sum(is_used), ", of ", format_count(length(is_used)), " in all. ",
      "Use groups of several cases, or add a constant to the response."
    )
  }
  if (is_constant(groups$median[is_used])) {
    abort(
      "A spread-level plot needs medians that vary, but they are all the same. ",
      "Compare the groups by variance_test()."
    )
  }
}

#' @rdname spread_level
#' @export
print.regdiag_spread_groups <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Spread against level, by groups, lowest median first")
    groups <- summary(x)
    groups$group <- shorten(groups$group, 20)
    groups[3:6] <- lapply(groups[3:6], format_number, digits)
    print_head(groups, n, digits, "group")
    say(
      "On log scales Huber's line has slope ", format_number(x$slope, digits),
      ", which suggests a power of ", format_number(x$power, digits),
      if (!is.null(info$std_error)) {
        paste0(" (standard error ", format_number(info$std_error, 2), ")")
      },
      ". ", spread_advice(x, "medians"),
      if (x$rounded != 1 && !is_sure_slope(x$slope, info)) {
        " The groups are too few or too scattered to be sure that any power is needed."
      }
    )
    say(info$causes)
  })
}

is_sure_slope <- function(slope, info) {
  !is.null(info$std_error) && abs(slope) > stats::qt(0.975, sum(info$is_used) - 2) * info$std_error
}

#' @rdname spread_level
#' @param object A result of `spread_level()` with `by`.
#' @export
summary.regdiag_spread_groups <- function(object, ...) {
  list2DF(check_intact(object)$groups)
}

#' @rdname spread_level
#' @export
plot.regdiag_spread_groups <- function(x, label = 20, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  used <- lapply(info$groups, `[`, info$is_used)
  draw_spread_line(
    x, list(level = used$median, spread = used$spread, labels = used$group),
    largest(info$misfits, label),
    list(xlab = paste("Median of", info$response), ylab = "Spread between the hinges"), list(...)
  )
  invisible(x)
}
