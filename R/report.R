#' A report on a fit, as one HTML file
#'
#' Writes what a referee would ask for. The file needs nothing but R to make, and nothing but a
#' browser to read: it holds its own plots, has no scripts, and fetches nothing.
#'
#' * **The verdict** of [diagnose()].
#' * **Each finding**, with its plot, its remedy and the code for that; and the checks that passed.
#' * **The instruments**, if the fit has any: the table of [instrument_test()].
#' * **The random effects and the groups**, for a mixed model: the tests and plots of
#'   [random_effects()], and [group_influence()] for each of the first three groupings.
#' * **Second opinions** on the coefficients: robust standard errors of the kind that the findings
#'   call for, a robust fit, the bootstrap, the fit without the unusual cases, and any remedy that
#'   only models the errors. The first column has the errors in `vcov`, or else the fit's own.
#'   A cell is marked if its estimate lies outside the first column's
#'   interval, or if only one of the two intervals holds 0.
#' * **Unusual cases**: those that a finding names, and then those of greatest Cook's distance. The
#'   report shows their values of the model's variables, and of the other columns of any `data` that
#'   you give. Think of that before you share it.
#' * **A methods paragraph**, which says what was checked and found. It does not know what you did
#'   about that.
#'
#' Several fits are first set side by side by [compare_fits()], and then each has all of the above.
#'
#' Refits are left out where they would take many times as long as the fit, and the report says so:
#' the bootstrap and the remedies when cases times squared coefficients pass 2 million, where a GLM
#' counts 10 times and a robust fit 200. Past 40 million Huber's estimate stands in for the
#' MM-estimate. A refit that ignores dependence, dispersion or sampling weights has no interval.
#' The table has the 40 coefficients that change most. The report uses its own random numbers, so it
#' is the same each time and leaves yours alone.
#'
#' @param fit A fitted model (see [regdiag_models]), or a list of up to 20, best with names.
#' @param file The path to write, ending in `.html`. A file that is there is replaced, but only once
#'   the new one is complete.
#' @param title The page's heading.
#' @param ... Named arguments of [diagnose()], such as `cluster`, `terms` or `vcov`.
#' @return The file's full path, invisibly, as for [browseURL()].
#' @export
#' @examples
#' fit <- lm(Volume ~ Girth + Height, trees)
#' report <- write_report(fit, tempfile(fileext = ".html"), "The volume of cherry trees")
#' if (interactive()) browseURL(report)
write_report <- function(fit, file, title = "Regression diagnostics", ...) {
  if (missing(file)) {
    abort("`file` is missing. Say where to write the report, as in `file = \"report.html\"`.")
  }
  path <- check_report_path(file)
  if (!is_one_string(title)) {
    abort_argument("title", "one piece of text", title)
  }
  given <- as.list(match.call())[-1]
  given[c("file", "title")] <- NULL
  asked <- read_request(fit, diagnosis_arguments(list(...)), given, parent.frame())
  asked <- report_requests(fit, asked)
  examine <- function(i) {
    examined <- examine_fit(asked[[i]]$fit, asked[[i]]$settings)
    c(examined, list(
      opinions = second_opinions(examined), instruments = reported_instruments(examined$evidence),
      mixed = reported_mixed(examined$evidence)
    ))
  }
  page <- with_plain_numbers(html_page(title, if (length(asked) == 1) {
    fit_section(examine(1), 2)
  } else {
    several_fits_section(each_named(names(asked), examine))
  }))
  write_whole_file(page, path)
  invisible(path)
}

most_reported_fits <- 20

# An environment with the arguments of `diagnose()`, those `given` over its defaults.
diagnosis_arguments <- function(given) {
  defaults <- as.list(formals(diagnose))[-1]
  names <- names(given) %||% character(length(given))
  unknown <- names[!names %in% names(defaults) | duplicated(names)]
  if (length(unknown) > 0) {
    what <- if (nzchar(unknown[1])) paste0("`", unknown[1], "`") else "an argument without a name"
    abort(
      "write_report() cannot use ", what, ". Give each of these at most once, by name: ",
      enumerate(names(defaults), 12, "or"), "."
    )
  }
  list2env(given, list2env(defaults))
}

# One of the requests that were `asked` for each response of each fit, by name.
report_requests <- function(fit, asked) {
  if (inherits(fit, c("regdiag_diagnose", "regdiag_responses"))) {
    abort("`fit` is a result, which holds no fit. Give the fit itself.")
  }
  names <- if (is_list_of_fits(fit)) listed_names(fit) else ""
  asked <- do.call(c, unname(Map(asked, names, f = function(own, name) {
    if (!has_several_responses(own$fit)) {
      return(stats::setNames(list(own), name))
    }
    each <- lapply(response_fits(own$fit), function(one) list(fit = one, settings = own$settings))
    stats::setNames(each, paste0(name, if (nzchar(name)) ": ", names(each)))
  })))
  if (length(asked) > most_reported_fits) {
    abort(
      "A report takes at most ", most_reported_fits, " fits, not ", format_count(length(asked)),
      ". Write several reports, or use diagnose() on the list."
    )
  }
  asked
}

# The full path, which is that of the file itself if `file` is a link to one.
check_report_path <- function(file) {
  if (!is_one_string(file) || !nzchar(file)) {
    abort_argument("file", "one path, such as \"report.html\"", file)
  }
  folder <- dirname(file)
  problem <- if (dir.exists(file)) {
    "is a folder. Name a file in it."
  } else if (!grepl("[.]html?$", file, ignore.case = TRUE, useBytes = TRUE)) {
    "does not end in .html. The report is a web page, which a browser can print as PDF."
  } else if (!dir.exists(folder)) {
    "is in a folder that does not exist. Make it with dir.create()."
  } else if (any(file.access(c(folder, file[file.exists(file)]), 2) != 0)) {
    "may not be written. Choose another place."
  }
  if (!is.null(problem)) {
    abort("`file` ", in_quotes(file), " ", problem)
  }
  if (file.exists(file)) normalizePath(file) else file.path(normalizePath(folder), basename(file))
}

# The text goes to a new file beside `path`, which takes its place only if all of it arrived.
write_whole_file <- function(text, path) {
  bytes <- charToRaw(enc2utf8(text))
  draft <- tempfile(".regdiag", dirname(path))
  on.exit(unlink(draft))
  failure <- tryCatch(error = conditionMessage, warning = conditionMessage, {
    writeBin(bytes, draft)
    if (file.exists(path)) {
      Sys.chmod(draft, file.mode(path), use_umask = FALSE)
    }
    if (file.size(draft) != length(bytes) || !file.rename(draft, path)) "the disk may be full"
  })
  if (!is.null(failure)) {
    abort(
      "The report could not be written to ", in_quotes(path), ": ", failure,
      ". Any file that was there is unchanged. Choose another place."
    )
  }
}
