# Every element must agree, relative to its own size or to the typical size. The mean
# difference that `expect_equal()` takes would let one huge value hide the rest.
expect_close <- function(actual, expected, tolerance = 1e-8, floor = 0, label = NULL) {
  label <- label %||% deparse1(substitute(actual))
  actual <- as.vector(actual)
  expected <- as.vector(expected)
  if (!identical(is.na(actual), is.na(expected)) || any(is.nan(actual))) {
    return(testthat::fail(paste(label, "is NaN, or NA in other places than expected")))
  }
  differs <- which(actual != expected)
  typical <- stats::median(abs(expected[is.finite(expected)]))
  scale <- pmax(abs(expected[differs]), typical, floor, na.rm = TRUE)
  error <- max(0, abs(actual - expected)[differs] / scale)
  testthat::expect(isTRUE(error <= tolerance), paste(label, "is off by", format(error)))
}

expect_same_table <- function(actual, expected, tolerance = 1e-8, floor = 0) {
  testthat::expect_identical(dim(actual), dim(expected))
  for (j in seq_along(expected)) {
    if (is.double(expected[[j]])) {
      expect_close(actual[[j]], expected[[j]], tolerance, floor, label = names(expected)[j])
    } else if (!identical(actual[[j]], expected[[j]])) {
      # A count may be an integer in one table and a double in the other.
      testthat::expect_equal(
        unname(actual[[j]]), unname(expected[[j]]), tolerance = 0, label = names(expected)[j]
      )
    }
  }
}

# `printed` is text, so that its digits set the tolerance.
expect_printed <- function(actual, printed) {
  decimals <- nchar(sub("^[^.]*[.]?", "", printed))
  testthat::expect_equal(round(unname(actual), decimals), as.numeric(printed))
}

# Whether `x` has no environment, function or pointer in it. Calls and names are data.
holds_only_data <- function(x) {
  elements <- if (is.list(x) || is.call(x)) as.list(unclass(x))
  parts <- c(elements, attributes(x)[names(attributes(x)) != "names"])
  (is.null(x) || is.atomic(x) || is.list(x) || is.language(x)) &&
    all(vapply(parts, holds_only_data, NA))
}

expect_refusal <- function(code, message) {
  testthat::expect_error(code, message, class = "regdiag_error")
}

# The value or the `regdiag_error` of `code`, with the text of its `regdiag_warning`s.
outcome_of <- function(code) {
  warnings <- character()
  value <- withCallingHandlers(
    tryCatch(code, regdiag_error = identity),
    regdiag_warning = function(warning) {
      warnings <<- c(warnings, conditionMessage(warning))
      invokeRestart("muffleWarning")
    }
  )
  list(value = value, warnings = warnings)
}

quietly <- function(code) {
  suppressWarnings(code, classes = "regdiag_warning")
}

# Exports that need more than a fit, as functions of the fit alone. Cases and groups follow
# the labels, so that the order of the rows does not matter. A new process can run them.
exports_of_fit <- local(envir = new.env(parent = baseenv()), {
  chosen_cases <- function(fit) {
    is_used <- if (is.null(fit$weights)) TRUE else fit$weights > 0
    sort(names(fit$residuals)[is_used], method = "radix")[2:3]
  }
  numbers <- function(fit) {
    labels <- names(fit$residuals)
    stats::setNames(as.integer(sub("r", "", labels, fixed = TRUE)), labels)
  }
  chosen_groups <- function(fit) numbers(fit) %% 7
  seeded <- function(export, ...) {
    settings <- list(...)
    function(fit) {
      set.seed(1)
      do.call(export, c(list(quote(fit)), settings))
    }
  }
  list(
    joint_influence = function(fit) regdiag::joint_influence(fit, chosen_cases(fit)),
    group_influence = function(fit) regdiag::group_influence(fit, chosen_groups(fit)),
    cluster_test = function(fit) regdiag::cluster_test(fit, chosen_groups(fit)),
    coef_stability = function(fit) regdiag::coef_stability(fit, numbers(fit)),
    spatial_test = function(fit) {
      regdiag::spatial_test(fit, cbind(sin(numbers(fit)), cos(numbers(fit)^2)))
    },
    forward_search = seeded(regdiag::forward_search),
    residual_qq = seeded(regdiag::residual_qq, times = 39),
    calibration_curve = seeded(regdiag::calibration_curve, times = 20),
    robust_fit = seeded(regdiag::robust_fit),
    bootstrap_coefs = seeded(regdiag::bootstrap_coefs, times = 39),
    permutation_test = seeded(regdiag::permutation_test, times = 19),
    cross_validate = function(fit) regdiag::cross_validate(fit, chosen_groups(fit)),
    measurement_error = function(fit) {
      # The first term, or a stand-in if there is none or this is no fit.
      terms <- tryCatch(attr(fit[["terms"]], "term.labels"), error = function(error) NULL)
      regdiag::measurement_error(fit, stats::setNames(0.9999, c(terms, "x")[1]))
    }
  )
})

# Those that take a linear model.
with_arguments <- exports_of_fit[names(exports_of_fit) != "calibration_curve"]

# The exports that take a fit, or those that apply to the family of `fit`. A new one joins
# every test that loops over these. `robust_vcov()` is checked along with `robust_se()`, and
# `write_report()`, which gives no table, on its own.
diagnostics <- function(fit = NULL) {
  fitters <- c("update_fit", "with_design")
  synonyms <- c("diagnose_fit", "variance_inflation")
  apart <- c("robust_vcov", "write_report")
  names <- setdiff(sort(getNamespaceExports("regdiag")), c(apart, fitters, synonyms))
  applies <- function(name) is.null(fit) || is.null(refusal_due(name, fit))
  exports <- mget(names, asNamespace("regdiag"))
  exports <- Filter(function(export) names(formals(export))[1] == "fit", exports)
  exports <- utils::modifyList(exports, exports_of_fit)
  exports[Filter(applies, names(exports))]
}

# The result of each diagnostic that applies to `fit`, then of the others on fits that suit them.
all_results <- function(fit) {
  counts <- stats::glm(count ~ round(x) + z + g, stats::poisson, example_data())
  run <- function(fit, names) lapply(diagnostics()[names], function(f) quietly(f(fit)))
  binary <- stats::glm(yes ~ x + z + g, stats::binomial, example_data())
  results <- list()
  for (own in list(fit, counts, binary)) {
    results <- c(results, run(own, setdiff(names(diagnostics(own)), names(results))))
  }
  results
}

# Runs `code` on a device of its own, and returns the arguments of each call that it
# made to the graphics routine `routine` on the last page.
drawn_by <- function(code, routine = "C_plotXY") {
  withr::local_pdf(NULL)
  grDevices::dev.control("enable")
  force(code)
  calls <- lapply(grDevices::recordPlot()[[1]], function(entry) as.list(entry[[2]]))
  lapply(Filter(function(call) identical(call[[1]]$name, routine), calls), `[`, -1)
}

# Runs `code`, a quoted expression, in a new R process and returns its value.
in_new_process <- function(code, input = NULL, environment = character()) {
  files <- withr::local_tempfile(fileext = c(".in.rds", ".out.rds", ".R"))
  saveRDS(input, files[1])
  script <- bquote({
    library(regdiag)
    input <- readRDS(.(files[1]))
    saveRDS(.(code), .(files[2]))
  })
  writeLines(deparse(script), files[3])
  withr::local_envvar(c(
    R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "", environment
  ))
  status <- system2(file.path(R.home("bin"), "Rscript"), shQuote(files[3]), timeout = 900)
  testthat::expect_identical(status, 0L)
  readRDS(files[2])
}

# The `result` prints on one screen, and plots in silence.
expect_shown <- function(result) {
  printout <- utils::capture.output(print(result))
  expect_lte(length(printout), 30)
  expect_lte(max(nchar(printout, "width")), 80)
  expect_false(any(grepl("NaN", printout)))
  expect_gt(length(expect_silent(drawn_by(plot(result)))), 0)
}
