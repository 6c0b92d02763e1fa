# The results for several responses, one under another.

# `each(one)` for the fit of each response. By default that is the export which called this, with
# the arguments that it was given.
by_response <- function(fit, each = NULL) {
  if (is.null(each)) {
    export <- sys.function(sys.parent())
    frame <- parent.frame()
    is_given <- function(name) !eval(call("missing", as.name(name)), frame)
    arguments <- mget(Filter(is_given, names(formals(export))[-1]), frame)
    each <- function(one) do.call(export, c(list(one), arguments), quote = TRUE)
  }
  fits <- response_fits(fit)
  stack_results(Map(fits, names(fits), f = function(one, name) {
    naming <- function(condition) {
      replace(condition, "message", paste0("For ", name, ": ", conditionMessage(condition)))
    }
    withCallingHandlers(
      each(one),
      regdiag_error = function(error) if (!inherits(error, "regdiag_lacking")) stop(naming(error)),
      regdiag_warning = function(condition) {
        warning(naming(condition))
        invokeRestart("muffleWarning")
      }
    )
  }))
}

stack_results <- function(results) {
  parts <- lapply(results, function(result) list(class = class(result), about = about(result)))
  result_with(stacked_tables(results), "responses", list(), parts = parts)
}

# The columns of some named `tables`, after one for the `outcome` that each is of.
stacked_tables <- function(tables) {
  joined <- function(name) {
    columns <- unname(lapply(tables, `[[`, name))
    values <- do.call(c, lapply(columns, unclass))
    if (is.list(values)) case_sets(values) else values
  }
  names <- stats::setNames(nm = Reduce(intersect, lapply(tables, names)))
  c(list(outcome = rep(names(tables), vapply(tables, nrow, 0L))), lapply(names, joined))
}

# The result for each response that has rows in `x`.
unstacked <- function(x) {
  parts <- check_intact(x)$parts
  outcomes <- stats::setNames(nm = intersect(names(parts), x$outcome))
  lapply(outcomes, function(outcome) {
    part <- parts[[outcome]]
    table <- as.data.frame(x)[x$outcome == outcome, names(x) != "outcome", drop = FALSE]
    rownames(table) <- NULL
    structure(table, class = part$class, about = c(part$about, outcome = outcome))
  })
}

#' @export
print.regdiag_responses <- function(x, ...) {
  results <- if (is_intact(x)) unstacked(x)
  if (length(results) == 0 || !all(vapply(results, is_whole, NA))) {
    return(print_result(x[TRUE, ], list(...)$n %||% 10, 3, function(...) print(as.data.frame(x))))
  }
  shown <- utils::head(results, 3)
  settings <- utils::modifyList(if (length(results) > 1) list(n = 4) else list(), list(...))
  for (outcome in names(shown)) {
    writeLines(c(if (outcome != names(shown)[1]) "", paste("==", shorten(outcome, 60), "==")))
    do.call(print, c(list(shown[[outcome]]), settings))
  }
  if (length(results) > length(shown)) {
    say(
      "... and ", count_of(length(results) - length(shown), "more response"),
      ". Choose one by the column `outcome`."
    )
  }
  invisible(x)
}

#' @export
summary.regdiag_responses <- function(object, ...) {
  summaries <- lapply(unstacked(object), summary, ...)
  if (all(vapply(summaries, is.data.frame, NA))) list2DF(stacked_tables(summaries)) else summaries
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
