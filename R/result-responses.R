# The results for several responses or several fits, one under another.

# `each(one)` for the fit of each response. By default that is the export which called this, with
# the arguments that it was given. The analyses of imputed data go the same way.
by_response <- function(fit, each = NULL) {
  if (is.null(each)) {
    export <- sys.function(sys.parent())
    frame <- parent.frame()
    is_given <- function(name) !eval(call("missing", as.name(name)), frame)
    arguments <- mget(Filter(is_given, names(formals(export))[-1]), frame)
    if (is_imputed(fit)) {
      call <- match.call(export, sys.call(sys.parent()), envir = parent.frame(2))
      return(by_imputation(fit, export, arguments, call, parent.frame(2)))
    }
    each <- function(one) do.call(export, c(list(one), arguments), quote = TRUE)
  }
  fits <- response_fits(fit)
  stack_results(each_named(names(fits), function(i) each(fits[[i]])), "outcome")
}

# `each(i)` for each of a list of `fits`. One of several responses counts as a fit for each.
by_model <- function(fits, each) {
  names <- listed_names(fits)
  results <- Map(each_named(names, each), names, f = function(result, name) {
    if (!inherits(result, "regdiag_responses")) {
      return(stats::setNames(list(result), name))
    }
    parts <- unstacked(result)
    stats::setNames(parts, paste0(name, ": ", names(parts)))
  })
  stack_results(with_same_columns(do.call(c, unname(results))), "model")
}

# Diagnoses of imputed data have more columns, which are empty for the other `results`.
with_same_columns <- function(results) {
  widest <- results[[which.max(lengths(results))]]
  lapply(results, function(result) {
    for (name in setdiff(names(widest), names(result))) {
      result[[name]] <- if (is.list(widest[[name]])) {
        case_sets(rep(list(character()), nrow(result)))
      } else {
        NA
      }
    }
    result
  })
}

# A fit without a name has its number.
listed_names <- function(fits) {
  if (length(fits) == 0) {
    abort("`fit` is an empty list. Give a fit, or a list of them.")
  }
  fits <- listed_fits(fits)
  names <- names(fits) %||% character(length(fits))
  is_blank <- is.na(names) | !nzchar(names)
  make.unique(replace(names, is_blank, which(is_blank)))
}

# `each(i)` for each of `names`, which its errors and warnings then mention.
each_named <- function(names, each) {
  lapply(stats::setNames(seq_along(names), names), function(i) {
    naming <- function(condition) {
      replace(condition, "message", paste0("For ", names[i], ": ", conditionMessage(condition)))
    }
    withCallingHandlers(
      each(i),
      regdiag_error = function(error) if (!inherits(error, "regdiag_lacking")) stop(naming(error)),
      regdiag_warning = function(condition) {
        warning(naming(condition))
        invokeRestart("muffleWarning")
      }
    )
  })
}

# `key` names the first column, which says what each row is of.
stack_results <- function(results, key) {
  parts <- lapply(results, function(result) list(class = class(result), about = about(result)))
  result_with(stacked_tables(results, key), "responses", list(), parts = parts)
}

stacked_tables <- function(tables, key) {
  joined <- function(name) {
    columns <- unname(lapply(tables, `[[`, name))
    values <- do.call(c, lapply(columns, unclass))
    if (is.list(values)) case_sets(values) else values
  }
  names <- stats::setNames(nm = Reduce(intersect, lapply(tables, names)))
  keys <- stats::setNames(list(rep(names(tables), vapply(tables, nrow, 0L))), key)
  c(keys, lapply(names, joined))
}

stack_key <- function(x) {
  check_intact(x)$columns[1]
}

# The result for each response that has rows in `x`.
unstacked <- function(x) {
  key <- stack_key(x)
  parts <- about(x)$parts
  outcomes <- stats::setNames(nm = intersect(names(parts), x[[key]]))
  lapply(outcomes, function(outcome) {
    part <- parts[[outcome]]
    others <- c(key, setdiff(about(x)$columns, part$about$columns))
    table <- as.data.frame(x)[x[[key]] == outcome, !names(x) %in% others, drop = FALSE]
    rownames(table) <- NULL
    structure(table, class = part$class, about = replace(part$about, "outcome", outcome))
  })
}

#' @export
print.regdiag_responses <- function(x, ...) {
  results <- if (is_intact(x)) unstacked(x)
  if (length(results) == 0 || !all(vapply(results, is_whole, NA))) {
    return(print_result(x[TRUE, ], list(...)$n %||% 10, 3, function(...) print(as.data.frame(x))))
  }
  shown <- if (identical(list(...)$n, Inf)) results else utils::head(results, 3)
  settings <- utils::modifyList(if (length(results) > 1) list(n = 4) else list(), list(...))
  for (outcome in names(shown)) {
    writeLines(c(if (outcome != names(shown)[1]) "", paste("==", shorten(outcome, 60), "==")))
    do.call(print, c(list(shown[[outcome]]), settings))
  }
  if (length(results) > length(shown)) {
    noun <- if (stack_key(x) == "model") "model" else "response"
    say(
      "... and ", count_of(length(results) - length(shown), paste("more", noun)),
      ". Choose one by the column `", stack_key(x), "`."
    )
  }
  invisible(x)
}

#' @export
summary.regdiag_responses <- function(object, ...) {
  summaries <- lapply(unstacked(object), summary, ...)
  is_table <- vapply(summaries, is.data.frame, NA)
  if (all(is_table)) list2DF(stacked_tables(summaries, stack_key(object))) else summaries
}

#' @export
plot.regdiag_responses <- function(x, ...) {
  results <- unstacked(x)
  if (length(results) == 0) {
    abort_no_rows()
  }
  if (length(results) > prod(graphics::par("mfrow")) && grDevices::dev.interactive()) {
    asked <- grDevices::devAskNewPage(TRUE)
    on.exit(grDevices::devAskNewPage(asked))
  }
  for (outcome in names(results)) {
    # A diagnosis puts it in titles of its own.
    title <- if (inherits(results[[outcome]], "regdiag_diagnose")) list() else list(main = outcome)
    settings <- utils::modifyList(title, list(...))
    do.call(plot, c(list(results[[outcome]]), settings), quote = TRUE)
  }
  invisible(x)
}
