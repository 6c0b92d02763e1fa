# Two workers, for as long as the caller runs.
local_workers <- function(frame = parent.frame()) {
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  withr::local_envvar(R_LIBS = libraries, .local_envir = frame)
  before <- future::plan(future::multisession, workers = I(2))
  withr::defer(future::plan(before), frame)
}

# A `write` that leaves a file "<key> <event>" in `folder` for each of its events. For the key
# `failing` it fails, once the second has started. Any other waits for the file `awaited`.
marking_write <- function(folder, awaited, failing = 0) {
  write <- function(table, key) {
    wait_for <- function(name) {
      for (attempt in 1:1200) if (!file.exists(file.path(folder, name))) Sys.sleep(0.05)
    }
    file.create(file.path(folder, paste(key, "started")))
    if (key == failing) {
      wait_for("2 started")
      stop("disk full")
    }
    wait_for(awaited[as.integer(key)])
    file.create(file.path(folder, paste(key, "finished")))
  }
  settings <- list(folder = folder, awaited = awaited, failing = failing)
  `environment<-`(write, list2env(settings, parent = baseenv()))
}

test_that("a failure cancels the outstanding tasks where future can, and the plan still works", {
  skip_on_cran()
  skip_if_not_installed("future")
  d <- example_data()
  fit <- fit_in_parts(y ~ x, d, rep(1:2, 30))
  local_workers()
  folder <- withr::local_tempdir()
  write <- marking_write(folder, c("release", "release"), failing = 1)
  expect_refusal(hat_values(fit, write = write), "Partition 1 failed: disk full")

  # Each of these tasks waits for the other, so both workers are free by the time they end.
  file.create(file.path(folder, "release"))
  write <- marking_write(withr::local_tempdir(), c("2 started", "1 started"))
  expect_close(hat_values(fit, top = 1, write = write)$hat, max(hatvalues(lm(y ~ x, d))))
  can_cancel <- "cancel" %in% getNamespaceExports("future")
  expect_identical(file.exists(file.path(folder, "2 finished")), !can_cancel)
})

test_that("real workers give the pooled levels, and refuse what this process refuses", {
  skip_on_cran()
  skip_if_not_installed("future")
  local_workers()
  withr::local_options(scipen = 100)
  pieces <- three_pieces(function(piece, k) {
    transform(piece, year = 1e5 * k, yes = pmax(yes, k == 3), id = if (k == 2) "A" else 1)
  })
  formula <- factor(yes) ~ x + relevel(factor(year %% 2e5), "100000")
  fits <- expect_pooled_fit(formula, pieces, binomial)
  expect_refusal(robust_se(fits$fit, "CR1", ~id), "2 has id as text")
  expect_refusal(partitioned_fit(y ~ I(year - min(year)), pieces, identity), "on the other rows")
})
