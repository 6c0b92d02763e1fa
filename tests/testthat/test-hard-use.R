# Damaged fits, and memory that runs out. `make fuzz` tries every export on each.

is_thorough <- nzchar(Sys.getenv("REGDIAG_SEEDS"))

harms <- list(
  removed = function(x) NULL, missing = function(x) replace(x, length(x), NA),
  infinite = function(x) replace(x, 1, Inf), shortened = function(x) x[-1],
  text = function(x) "a", negated = function(x) -x
)

# `path` names a component, or a component of one.
harmed <- function(whole, path, harm) {
  parts <- unclass(whole)
  part <- parts[[path[1]]]
  parts[[path[1]]] <- if (length(path) == 1) harm(part) else harmed(part, path[-1], harm)
  `oldClass<-`(parts, oldClass(whole))
}

# Any other error or warning escapes, and fails the test.
is_answered_in_words <- function(diagnostic, fit) {
  result <- outcome_of(diagnostic(fit))$value
  !inherits(result, "regdiag_fault") && !any(grepl("The check failed", result[["finding"]]))
}

test_that("a fit with any part damaged gets an answer or a refusal in words", {
  withr::local_seed(1)
  d <- example_data(40)
  for (fit in list(lm(y ~ x + z + g, d, weights = w), glm(count ~ x + g, poisson, d))) {
    within <- function(name) lapply(names(fit[[name]]), function(part) c(name, part))
    for (path in c(as.list(names(fit)), within("qr"), within("model"))) {
      made <- lapply(harms, function(harm) try(suppressWarnings(harmed(fit, path, harm)), TRUE))
      for (damaged in Filter(is.list, made)) {
        tried <- if (is_thorough) diagnostics(fit) else sample(diagnostics(fit), 3)
        is_sound <- vapply(tried, is_answered_in_words, NA, damaged)
        expect(all(is_sound), paste(toString(names(which(!is_sound))), "on", toString(path)))
      }
    }
  }
})

# Each `fit` that a harm makes of a mixed one, with the `path` of its part. lme4's parts are slots,
# and glmmTMB's compiled model is an environment, which every copy shares.
damaged_mixed_fits <- function(fit) {
  within <- function(name) lapply(names(fit[[name]]), function(part) c(name, part))
  paths <- if (isS4(fit)) {
    as.list(setdiff(names(attributes(fit)), "class"))
  } else {
    holders <- intersect(c("fit", "frame", "modelInfo", "modelStruct", "coefficients"), names(fit))
    c(as.list(names(fit)), do.call(c, lapply(holders, within)))
  }
  made <- lapply(paths, function(path) {
    lapply(harms, function(harm) {
      tryCatch(error = function(error) NULL, suppressWarnings(list(
        path = toString(path),
        fit = if (isS4(fit)) `attr<-`(fit, path, harm(attr(fit, path))) else harmed(fit, path, harm)
      )))
    })
  })
  Filter(Negate(is.null), do.call(c, made))
}

test_that("a mixed fit with any part damaged gets an answer or a refusal in words", {
  withr::local_seed(1)
  fits <- mixed_examples(transform(example_data(), id = rep(1:12, each = 5)))
  for (kind in c("lmer", "glmer", "lme_serial", "tmb_counts", "tmb_zeros")) {
    for (damaged in damaged_mixed_fits(fits[[kind]])) {
      tried <- if (is_thorough) diagnostics() else list(residual_trend)
      is_sound <- vapply(tried, is_answered_in_words, NA, damaged$fit)
      expect(all(is_sound), paste(toString(names(which(!is_sound))), "on", kind, damaged$path))
    }
  }
})

test_that("values that no fit could hold are named", {
  d <- example_data(40)
  linear <- lm(y ~ x + g, d)
  counts <- glm(count ~ x + g, poisson, d)
  expect_refusal(spread_level(harmed(linear, "fitted.values", harms$missing)), "`fitted.values`")
  expect_refusal(curvature_test(harmed(linear, c("model", "x"), harms$infinite)), "model frame")
  expect_refusal(hat_values(harmed(counts, "linear.predictors", harms$missing)), "`linear.pred")
  without_qr <- lm(y ~ x + g, d, qr = FALSE)
  expect_refusal(hat_values(harmed(without_qr, c("model", "x"), harms$infinite)), "model matrix")
  expect_refusal(hat_values(harmed(counts, "y", harms$negated)), "negative")
  expect_refusal(diagnose(harmed(counts, "xlevels", harms$removed)), "levels of g")
})

test_that("under any cap on memory a call ends in its answer or an error, never an abort", {
  skip_on_cran()
  skip_if(!nzchar(Sys.which("prlimit")))
  run <- quote({
    set.seed(1)
    d <- as.data.frame(matrix(stats::runif(4 * input$n, 1, 9), input$n))
    fit <- stats::lm(V1 ~ ., d)
    # Under a tight cap R cannot start the process that would lift it, so a shell waits ready.
    path <- tempfile()
    statuses <- fifo(path, "w+", blocking = TRUE)
    shell <- pipe("sh", "w")
    cap <- function(bytes) {
      limit <- paste0("prlimit --pid=", Sys.getpid(), " --as=", bytes, ":")
      writeLines(paste(limit, "; echo $? >", shQuote(path)), shell)
      flush(shell)
      stopifnot(readLines(statuses, 1) == "0")
    }
    under_cap <- function(spare, diagnostic) {
      gc()
      pages <- scan("/proc/self/statm", quiet = TRUE)[1]
      cap(format(4096 * pages + spare, scientific = FALSE))
      on.exit(cap("unlimited"))
      tryCatch(is.data.frame(suppressWarnings(diagnostic(fit))), error = conditionMessage)
    }
    # OpenBLAS waits for ever for a buffer that it cannot have, so it gets its own first.
    # LAPACK is loaded now too, since R never tries again once that has failed.
    invisible(solve(crossprod(as.matrix(d[1:5000, ]))) %*% diag(4))
    # Nor can R's own stack grow under the cap, so it is stretched to 2 MB first.
    stretch <- function() if (Cstack_info()[["current"]] < 2e6) do.call(stretch, list())
    stretch()
    unlist(lapply(input$diagnostics, function(one) lapply(input$spares, under_cap, one)))
  })
  chosen <- c("coef_influence", "component_residual", "group_influence", "diagnose")
  linear <- diagnostics(lm(mpg ~ wt, mtcars))
  input <- list(
    n = 3e5, diagnostics = if (is_thorough) linear else linear[chosen],
    spares = 1e6 * c(if (is_thorough) seq(2, 130, 16) else c(2, 30, 70), 2000)
  )
  outcomes <- in_new_process(run, input, c(LANGUAGE = "en", OPENBLAS_NUM_THREADS = "1"))
  expect_match(outcomes, "^TRUE$|not enough memory|allocate|Failed to alloc|memory exhausted")
  expect_match(outcomes, "There is not enough memory", all = FALSE)
  is_roomy <- rep(input$spares == 2e9, length(input$diagnostics))
  expect_match(outcomes[is_roomy], "^TRUE$")
})
