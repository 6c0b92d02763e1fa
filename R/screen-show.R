# The printout and the summary of a screen.

#' @rdname screen_data
#' @param x,object A result of `screen_data()`.
#' @param n The most variables to list, and about half the lines to give to findings. With `Inf`,
#'   everything is shown in full.
#' @param digits Significant digits to print.
#' @export
print.regdiag_screen_data <- function(x, n = 8, digits = 3, ...) {
  is_full <- identical(n, Inf)
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    findings <- screen_findings_in_order(info)
    status <- field_of(findings, "status")
    writeLines(paste("Screen of the data:", finding_counts(list(status = status))))
    writeLines(shorten(info$title, getOption("width"))[nzchar(info$title)])
    print_screen_rows(x)
    writeLines("")
    print_screen_findings(findings, 2 * n + 2, is_full)
    if (!info$is_named && any(lengths(lapply(findings, `[[`, "code")) > 0)) {
      say("In the code, `data` stands for your data frame.")
    }
    print_screen_table(x, n, digits)
  })
}

# All findings, each with its `variable`. One that several variables share is told once.
screen_findings_in_order <- function(info) {
  findings <- unlist(recursive = FALSE, use.names = FALSE, Map(
    function(own, name) lapply(own$findings, c, variable = name), info$variables,
    names(info$variables)
  ))
  findings <- findings[!duplicated(field_of(findings, "finding"))]
  findings <- c(findings, duplicate_findings(info), loss_findings(info, findings))
  checks <- c(
    "unsplit", "totals", "text", "code", "spelling", "infinite", "undefined", "empty", "constant",
    "dates", "duplicates", "far", "missing", "label", "labelled", "rare", "skew"
  )
  rank <- function(field, among) match(field_of(findings, field), among)
  findings[order(rank("status", statuses), rank("check", checks))]
}

duplicate_findings <- function(info) {
  copies <- info$duplicates
  if (!copies$is_suspect) {
    return(list())
  }
  labels <- shorten(as_labels(info$cases[c(copies$rows[1], copies$originals[1])]), 24)
  data <- str2lang(info$data_name)
  found <- screen_finding(
    "duplicates", "note",
    c(
      "The data have ", count_of(length(copies$rows), "duplicate row"), ", which chance would ",
      "hardly give. Row ", labels[1], " repeats row ", labels[2], " in every column."
    ),
    "If they were entered or merged twice, keep one of each.",
    if (info$has_data) list(bquote(.(data) <- unique(.(data))))
  )
  list(c(found, variable = ""))
}

# Many variables may each lack a few rows, and together most of them.
loss_findings <- function(info, findings) {
  share <- info$losses$lost / max(info$n, 1)
  is_told <- any(field_of(findings, "check") %in% c("missing", "empty", "undefined"))
  if (share < thresholds$missing_note || is_told) {
    return(list())
  }
  missing <- field_of(info$variables, "missing", 0)
  worst <- utils::head(order(-missing), min(sum(missing > 0), 3))
  found <- screen_finding(
    "missing", if (share >= thresholds$missing_problem) "problem" else "note",
    c(
      "No one variable lacks many values, but together they cost ", lost_percent(share),
      " of the rows. Most are missing in ", enumerate(names(info$variables)[worst]), "."
    ),
    "Impute the values, or do without some variables."
  )
  list(c(found, variable = ""))
}

print_screen_rows <- function(x) {
  info <- about(x)
  losses <- info$losses
  copies <- length(info$duplicates$rows)
  say(
    count_of(info$n, "row"), ", ", count_of(nrow(x), "variable"), ". ",
    if (losses$lost > 0) {
      paste0(
        "A fit would lose ", count_of(losses$lost, "row"), " (",
        lost_percent(losses$lost / info$n), ") and keep ", format_count(info$n - losses$lost), "."
      )
    } else {
      "A fit would lose no row."
    },
    if (losses$empty > 0) paste0(" Everything is missing in ", count_of(losses$empty, "row"), "."),
    if (copies == 0) {
      " No duplicate rows."
    } else if (!info$duplicates$is_suspect) {
      paste0(" ", count_of(copies, "duplicate row"), ", as can happen with so many tied values.")
    }
  )
  if (losses$pattern_count > 0) {
    names <- vapply(losses$patterns$first, FUN.VALUE = "", function(row) {
      enumerate(names(Filter(function(own) is.na(own$values[row]), info$variables)), 2)
    })
    more <- losses$pattern_count - length(names)
    sizes <- vapply(losses$patterns$rows, count_of, "", "row")
    say(
      "Missing: ", paste(names, "in", sizes, collapse = "; "),
      if (more > 0) paste0("; summary() has ", count_of(more, "more pattern")), "."
    )
  }
}

# Rounding must not say that all is lost.
lost_percent <- function(share) {
  if (share < 1 && share >= 0.995) "over 99%" else rough_percent(share)
}

# Findings of one kind and status stand together, in at most so many `lines`. Of notes, the first of
# each kind stands for the rest.
print_screen_findings <- function(findings, lines, is_full) {
  kinds <- paste(field_of(findings, "status"), field_of(findings, "check"))
  groups <- split(findings, factor(kinds, unique(kinds)))
  for (k in seq_along(groups)) {
    group <- groups[[k]]
    # A later kind needs some six lines of its own.
    spare <- if (is_problem(group[[1]])) lines - 6 * (length(groups) - k) else 0
    blocks <- lapply(seq_len(if (is_full) length(group) else 3), function(count) {
      if (!is_full || count == length(group)) screen_lines(group, count, is_full)
    })
    block <- blocks[[if (is_full) length(group) else max(1, which(lengths(blocks) <= spare))]]
    if (k > 1 && length(block) > lines) {
      left <- vapply(groups[k:length(groups)], FUN.VALUE = "", function(own) {
        names <- enumerate(shorten(field_of(own, "variable"), 18), 2)
        paste0(own[[1]]$check, paste0(" (", names, ")")[nzchar(names)])
      })
      say("Also: ", paste(left, collapse = "; "), ". See print(n = Inf).")
      writeLines("")
      break
    }
    writeLines(block)
    lines <- lines - length(block)
  }
}

# The first `count` of a `group` of findings in full, and the variables of the others.
screen_lines <- function(group, count, is_full) {
  shown <- utils::head(group, count)
  others <- field_of(group[-seq_along(shown)], "variable")
  remedies <- field_of(shown, "remedy")
  code <- unlist(lapply(shown, function(found) lapply(found$code, wrapped_code, is_full)))
  c(
    paste0(status_headings[[group[[1]]$status]], ": ", group[[1]]$check),
    if (all(remedies == remedies[1])) {
      c(indent(field_of(shown, "finding")), indent(remedies[1]))
    } else {
      indent(field_of(shown, "finding"), " ", remedies)
    },
    code, if (length(others) > 0) {
      names <- enumerate(shorten(others, 28), 5)
      indent("Also ", names, ": see the columns `finding` and `remedy`.")
    },
    ""
  )
}

print_screen_table <- function(x, n, digits) {
  rows <- seq_len(nrow(x))
  if (nrow(x) > n) {
    is_response <- field_of(about(x)$variables, "role") == "response"
    rows <- sort(utils::head(order(!is_response, match(x$status, statuses)), n))
  }
  shown <- function(values, types = x$type[rows], places = digits) {
    text <- unlist(Map(format_screened, values, types, places))
    replace(text, is.na(values), "")
  }
  table <- data.frame(
    variable = shorten(x$variable[rows], 18), type = x$type[rows], missing = x$missing[rows],
    distinct = x$distinct[rows], lapply(as.data.frame(x)[rows, c("min", "median", "max")], shown),
    skew = shown(round(x$skew[rows], 1), ""), check = ifelse(is.na(x$check), "", x$check)[rows]
  )
  table <- Filter(function(values) !all(values %in% ""), table)
  # Dates are wide, and a table that wraps is hard to read.
  for (spare in c("median", "distinct", "type")) {
    widths <- vapply(Map(c, names(table), table), function(text) max(nchar(text, "width")), 0)
    if (sum(widths + 1) >= getOption("width")) {
      table[[spare]] <- NULL
    }
  }
  print_table(table, digits)
  if (nrow(x) > n) {
    say("... and ", count_of(nrow(x) - n, "more variable"), "; as.data.frame() shows them all.")
  }
}

# What is kept of the variables in the rows of `x`.
screened_variables <- function(x) {
  variables <- check_intact(x)$variables
  variables[intersect(x$variable, names(variables))]
}

#' @rdname screen_data
#' @export
summary.regdiag_screen_data <- function(object, ...) {
  values <- gapped_values(screened_variables(object))
  info <- about(object)
  patterns <- missing_patterns(values, info$n)
  names <- character(length(patterns$first))
  for (j in seq_along(values)) {
    has <- which(is.na(values[[j]][patterns$first]))
    names[has] <- paste0(names[has], ", ", names(values)[j])
  }
  data.frame(
    missing = substring(names, 3), variables = count_missing_in(values, patterns$first),
    rows = patterns$rows, share = patterns$rows / info$n,
    case = as_labels(info$cases[patterns$first])
  )
}
