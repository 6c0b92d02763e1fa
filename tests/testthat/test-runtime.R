# Living inside R: threads, forks, the garbage collector and interrupts.

large_fit <- function() {
  x <- withr::with_seed(1, matrix(runif(1e5 * 12, 1, 9), 1e5))
  lm(V1 + log(V2) ~ ., as.data.frame(x))
}

test_that("a forked child works after the parent has used its threads", {
  skip_on_os("windows")
  run <- quote({
    options(regdiag.threads = 2)
    expected <- case_influence(input)
    children <- parallel::mclapply(1:2, function(i) case_influence(input), mc.cores = 2)
    vapply(c(children, list(case_influence(input))), identical, NA, expected)
  })
  expect_identical(in_new_process(run, large_fit()), rep(TRUE, 3))
})

test_that("a small fit starts no thread, and a large one as many as it may", {
  skip_if_not(dir.exists("/proc/self/task"))
  run <- quote({
    workers <- function() {
      Sys.sleep(0.2)
      sum(startsWith(vapply(Sys.glob("/proc/self/task/*/comm"), readLines, ""), "regdiag"))
    }
    options(regdiag.threads = 8)
    small <- lm(mpg ~ wt + hp, mtcars)
    list(case_influence(small), box_tidwell(small), component_residual(small))
    before <- workers()
    hat_values(input)
    c(before, workers())
  })
  limits <- c(OMP_THREAD_LIMIT = "2", `_R_CHECK_LIMIT_CORES_` = NA)
  # R's own thread is the second.
  expect_identical(in_new_process(run, large_fit(), limits), c(0L, 1L))
})

test_that("the number of threads follows the option and the limits", {
  threads <- function(option, limit = NA, check = NA) {
    withr::local_options(regdiag.threads = option)
    withr::local_envvar(OMP_THREAD_LIMIT = limit, `_R_CHECK_LIMIT_CORES_` = check)
    thread_count()
  }
  expect_identical(threads(6), 6L)
  expect_identical(threads(6, limit = "3"), 3L)
  expect_identical(threads(6, limit = "none", check = "false"), 6L)
  expect_identical(threads(6, check = "TRUE"), 2L)
  expect_refusal(threads(0), "regdiag.threads.* at least 1, not 0")
  expect_refusal(threads("all"), "whole number")
})

test_that("every kernel survives constant garbage collection", {
  skip_on_cran()
  # A new process has little for the collector to scan.
  run <- quote({
    all_of <- function(fit, diagnostics) lapply(diagnostics, function(diagnostic) diagnostic(fit))
    linear <- function() {
      others <- list(
        function(fit) robust_vcov(fit, cluster = rep(1:10, 3)),
        function(fit) robust_vcov(fit, lag = 2), function(fit) robust_fit(fit, "quantile"),
        function(fit) autocorrelation_test(fit, cluster = rep(1:3, 10)),
        function(fit) robust_vcov(fit, coords = ~z, cutoff = 0.01),
        function(fit) bootstrap_coefs(fit, 99, "wild", rep(1:6, 5))$p.value,
        function(fit) case_influence(robust_fit(fit, "huber")),
        function(fit) case_influence(gls_fit(fit)),
        function(fit) as.data.frame(screen_data(replace(fit$model, cbind(1:2, 2:3), NA))),
        function(fit) box_tidwell(partitioned_fit(y ~ x, list(fit$model), identity)),
        function(fit) lapply(input$panels, function(own) case_influence(own)$cooksd),
        function(fit) lapply(input$panels, function(own) group_influence(own, rep(1:3, 10))$cooksd),
        function(fit) joint_influence(input$panels[[1]], "r1"),
        function(fit) diagnose(input$panels[[1]])$status,
        function(fit) group_influence(input$mixed, refit = 0)$cooksd,
        function(fit) case_influence(input$graded, refit = 0)$cooksd,
        function(fit) group_influence(input$graded, rep(1:2, 15), refit = 0)$cooksd
      )
      all_of(input$fit, c(input$diagnostics, others))
    }
    refit <- function() {
      set.seed(1)
      exact <- function(fit) case_influence(fit, refit = 1)
      c(
        all_of(input$glm, list(box_tidwell, exact, forward_search, lack_of_fit)),
        list(diagnose(input$curved))
      )
    }
    expected <- list(linear(), refit())
    plain <- regdiag:::run_kernel
    seen <- character()
    step <- input$step
    tortured <- function(kernel, ...) {
      name <- deparse(substitute(kernel))
      list(...)
      if (sum(seen == name) < 2) {
        seen <<- c(seen, name)
        # That kernel runs a whole pass over the partitions inside a call back to R.
        gctorture2(if (name == "rust_box_tidwell_elsewhere") 200 * step else step)
        on.exit(gctorture2(0))
      }
      plain(kernel, ...)
    }
    utils::assignInNamespace("run_kernel", tortured, "regdiag")
    actual <- list(linear())
    first <- unique(seen)
    # Refits call back to R so often that every allocation would take minutes.
    step <- 20 * input$step
    seen <- character()
    list(identical(c(actual, list(refit())), expected), union(first, seen))
  })
  d <- transform(example_data(30), x = round(x))
  fit <- lm(y ~ x + z, d, weights = w)
  d[c("id", "time", "u")] <- list(rep(1:6, each = 5), rep(1:5, 6), d$x + sin(1:30))
  panels <- list(
    plm::plm(y ~ x, d, index = c("id", "time"), effect = "twoways"), AER::ivreg(y ~ x | u, data = d)
  )
  panels[[1]]$data <- d
  input <- list(
    mixed = nlme::lme(y ~ x, transform(d, y = y + id), ~ 1 | id), panels = panels,
    graded = MASS::polr(g ~ x, d), step = if (is_whole_run()) 1 else 7,
    diagnostics = diagnostics(fit), fit = fit, glm = glm(y ~ x, Gamma, d),
    curved = glm(round(40 / (1 + (x - mean(x))^2)) ~ x, poisson, d)
  )
  outcome <- in_new_process(run, input, c(R_DEFAULT_PACKAGES = "stats"))
  expect_true(outcome[[1]])
  kernels <- ls(asNamespace("regdiag"), pattern = "^rust_")
  for_plots <- c("rust_available_cores", "rust_density", "rust_outline", "rust_run_starts")
  expect_setequal(setdiff(kernels, outcome[[2]]), for_plots)
})

test_that("the first value that Rust returns survives a collection at any moment", {
  skip_on_os("windows")
  run <- quote({
    first_call <- regdiag:::wrap__rust_available_cores
    unlist(parallel::mclapply(1:12, mc.preschedule = FALSE, function(wait) {
      gctorture2(1e8, wait)
      cores <- .Call(first_call)
      gctorture2(0)
      # These would take its place if it had been freed.
      lapply(1:1e5, `+`, 0.5)
      is.integer(cores)
    }))
  })
  expect_identical(in_new_process(run), rep(TRUE, 12))
})

test_that("an interrupt or a time limit stops a kernel, and the next call works", {
  skip_on_cran()
  skip_on_os("windows")
  run <- quote({
    # Forty flat likelihoods take many seconds to profile.
    set.seed(1)
    slow <- lm(V1 ~ ., as.data.frame(matrix(rlnorm(20000 * 41), 20000)))
    expected <- hat_values(slow)
    in_kernel <- function(condition) {
      any(vapply(sys.calls(), function(call) identical(call[[1]], quote(run_kernel)), NA))
    }
    outcome <- function(code) {
      seen <- NULL
      note <- function(condition) seen <<- c(class(condition)[1], in_kernel(condition))
      ignore <- function(condition) NULL
      tryCatch(
        withCallingHandlers(code, interrupt = note, error = note),
        interrupt = ignore, error = ignore
      )
      seen
    }
    system(paste("(sleep 1; kill -INT", Sys.getpid(), ")"), wait = FALSE)
    interrupted <- outcome(box_tidwell(slow))
    timed_out <- outcome({
      setTimeLimit(elapsed = 1, transient = TRUE)
      box_tidwell(slow)
    })
    list(interrupted, timed_out, identical(hat_values(slow), expected))
  })
  expect_identical(
    in_new_process(run),
    list(c("interrupt", "TRUE"), c("simpleError", "TRUE"), TRUE)
  )
})

# A Poisson fit whose family does `act()` whenever it is asked for a deviance.
fit_that_acts <- function(n, act) {
  fit <- glm(round(5 * x^2) ~ x, poisson, list(x = withr::with_seed(1, stats::runif(n))))
  fit$family$dev.resids <- function(...) {
    if (any(vapply(sys.calls(), function(call) identical(call[[1]], quote(kernel)), NA))) act()
    stats::poisson()$dev.resids(...)
  }
  fit
}

test_that("any jump out of a family arrives where it was going, with its value", {
  refit <- function(act) joint_influence(fit_that_acts(50, act), "3")
  expected <- refit(function() NULL)
  expect_identical(tryCatch(refit(function() message("a")), message = conditionMessage), "a\n")
  expect_identical(tryCatch(refit(function() stop("b")), error = conditionMessage), "b")
  expect_identical(withRestarts(refit(function() invokeRestart("out", 7)), out = identity), 7)
  expect_identical(callCC(function(leave) refit(function() leave(8))), 8)
  expect_identical(suppressMessages(refit(function() message("c"))), expected)
})

test_that("a jump out of a family frees what Rust held", {
  skip_on_cran()
  skip_if_not(file.exists("/proc/self/statm"))
  run <- quote({
    fit <- input(2e5, function() message("leaving"))
    megabytes_after <- function(times) {
      for (i in seq_len(times)) tryCatch(box_tidwell(fit), message = identity)
      gc()
      scan("/proc/self/statm", quiet = TRUE)[2] * 4096 / 1e6
    }
    diff(vapply(c(3, 30), megabytes_after, 0))
  })
  maker <- `environment<-`(fit_that_acts, globalenv())
  # With this threshold freed memory goes back to the system. One vector of the data is 1.6 MB.
  expect_lt(in_new_process(run, maker, c(MALLOC_MMAP_THRESHOLD_ = "65536")), 10)
})

test_that("a lazy vector that cannot be expanded is an R error", {
  run <- quote({
    mem.maxVSize(gc()[2, 4] + 50)
    failure <- tryCatch(regdiag:::finite_range(as.double(1:1e9)), error = conditionMessage)
    list(failure, regdiag:::finite_range(as.double(1:1000)))
  })
  outcome <- in_new_process(run, environment = c(LANGUAGE = "en"))
  expect_match(outcome[[1]], "vector memory")
  expect_identical(outcome[[2]], c(1, 1000))
})

test_that("an interrupted script runs the handler in `options(error)`", {
  skip_on_cran()
  skip_on_os("windows")
  script <- withr::local_tempfile(fileext = ".R")
  writeLines(con = script, c(
    "options(error = function() quit(status = 7))",
    "fit <- lm(V1 ~ ., as.data.frame(matrix(rlnorm(20000 * 41), 20000)))",
    "invisible(regdiag::hat_values(fit))",
    "system(paste('(sleep 1; kill -INT', Sys.getpid(), ')'), wait = FALSE)",
    "repeat regdiag::box_tidwell(fit)"
  ))
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  rscript <- file.path(R.home("bin"), "Rscript")
  expect_identical(system2(rscript, shQuote(script), stderr = FALSE, timeout = 300), 7L)
})

test_that("a result too large for memory is an R error", {
  run <- quote({
    x <- matrix(stats::rnorm(4e6), ncol = 20)
    fit <- stats::lm(x[, 1] ~ x[, -1])
    mem.maxVSize(gc()[2, 4] + 1)
    filler <- list()
    try(repeat filler <- c(filler, list(numeric(1e6))), silent = TRUE)
    filler[[1]] <- NULL
    failure <- tryCatch(coef_influence(fit), error = conditionMessage)
    mem.maxVSize(Inf)
    list(failure, dim(coef_influence(fit)))
  })
  outcome <- in_new_process(run, environment = c(LANGUAGE = "en"))
  expect_match(outcome[[1]], "vector memory")
  expect_identical(outcome[[2]], c(200000L, 21L))
})
