# The one way into Rust.

# Calls a generated wrapper, and puts any failure in words. A model comes `first`.
run_kernel <- function(kernel, first, ...) {
  if (is.list(first)) {
    first <- with_extra_rows(first)
    first$pointer <- (first[["absorbed"]] %||% first[["random"]]$system)$pointer
  }
  answer <- kernel(first, ..., threads = thread_count())
  if (is.null(answer$failure)) {
    return(answer$value)
  }
  switch(answer$failure,
    # R began a jump inside the kernel, for an error, say. It was held until Rust had returned.
    stopped = .External(continue_jump),
    memory = abort(
      "There is not enough memory: another ", format_number(answer$detail / 2^20),
      " MB could not be had. Free some, ask for fewer `terms`, or use partitioned_fit().",
      class = "regdiag_memory"
    ),
    fault = abort_fault(answer$detail),
    inestimable = abort(
      "Added column ", answer$detail, " is a combination of the model's own.",
      class = "regdiag_inestimable", data = list(index = answer$detail)
    ),
    unsolved = abort_unsolved(),
    diverged = abort(
      "The fit's family rejects its own fitted values, so it cannot be refitted. ",
      "Fit the model again with other starting values or another link."
    ),
    abort_damaged("its decomposition or its data hold impossible values")
  )
}

abort_fault <- function(detail) {
  abort(
    "regdiag has met a fault of its own (", detail, "). Unless the fit was altered ",
    "after it was made, please report this, with the fit.",
    class = "regdiag_fault"
  )
}

process <- new.env(parent = emptyenv())

# Every kernel asks, so the answer is kept until a setting changes.
thread_count <- function() {
  settings <- list(
    getOption("regdiag.threads"), Sys.getenv("OMP_THREAD_LIMIT"),
    Sys.getenv("_R_CHECK_LIMIT_CORES_")
  )
  if (!identical(settings, process$settings)) {
    process$threads <- do.call(allowed_threads, settings, quote = TRUE)
    process$settings <- settings
  }
  process$threads
}

allowed_threads <- function(wanted, limit, check_limit) {
  # Asked even if the option is set, since this must be the first call into Rust.
  cores <- rust_available_cores()
  wanted <- check_count(wanted %||% cores, "options(regdiag.threads)", least = 1)
  limit <- strtoi(limit, base = 10)
  is_checking <- !tolower(check_limit) %in% c("", "false")
  min(wanted, 256L, if (isTRUE(limit > 0)) limit, if (is_checking) 2L)
}

# The positions of the `count` values largest in size, largest first, without NAs.
largest <- function(values, count) {
  run_kernel(rust_largest, as.double(values), min(count, length(values)))
}

# c(Inf, -Inf) if no value is finite.
finite_range <- function(values) {
  run_kernel(rust_range, as.double(values))
}

# As in `stats`, but several times as quick.
median_of <- function(values) {
  run_kernel(rust_median, as.double(values))
}

mad_of <- function(values, centre = median_of(values)) {
  1.4826 * median_of(abs(values - centre))
}

# Whether `values` differ by rounding error at most, as hat-values do in a balanced design.
is_constant <- function(values) {
  limits <- finite_range(values)
  diff(limits) <= 1e-9 * max(abs(limits))
}

# Rust's random numbers start from one of R's, and so follow `set.seed()`.
draw_seed <- function() {
  floor(stats::runif(1) * 2^31)
}

# The results of `work(first, count)` on consecutive batches of `total` tasks, counted from 0.
# An interactive session gets a progress bar once a second has passed.
in_batches <- function(total, size, work) {
  started <- Sys.time()
  bar <- NULL
  on.exit(if (!is.null(bar)) close(bar))
  lapply(seq(0, total - 1, by = size), function(first) {
    count <- min(size, total - first)
    result <- work(first, count)
    is_slow <- difftime(Sys.time(), started, units = "secs") > 1 && first + count < total
    if (is.null(bar) && is_slow && shows_progress()) {
      bar <<- utils::txtProgressBar(0, total, style = 3, file = stderr())
    }
    if (!is.null(bar)) {
      utils::setTxtProgressBar(bar, first + count)
    }
    result
  })
}

shows_progress <- function() {
  isTRUE(getOption("regdiag.progress", interactive()))
}
