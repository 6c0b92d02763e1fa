# `calls.R record` runs the R tests and stores their calls to Rust, one of each size for each
# kernel. `calls.R` makes those calls again: the tests themselves would take hours under valgrind.

folder <- Sys.getenv("REGDIAG_CALLS")
package <- asNamespace("regdiag")

size_of_call <- function(arguments) {
  first <- arguments[[1]]
  if (is.list(first) && !is.null(first$qr)) {
    c(first$n, first$rank, is.null(first$root_weights), is.null(first$likelihood))
  } else {
    length(first)
  }
}

# Valgrind emulates each fused multiply-add.
is_affordable <- function(size) {
  size[1] * c(size, 1)[2]^2 <= 5e6
}

recording <- function(run_kernel) {
  force(run_kernel)
  function(kernel, ...) {
    name <- deparse(substitute(kernel))
    arguments <- list(...)
    size <- size_of_call(arguments)
    file <- file.path(folder, paste(c(name, size), collapse = "-"))
    if (!file.exists(file) && is_affordable(size)) {
      # Rust calls none of a model's own functions, and they hold the whole test.
      slim <- function(value) if (is.list(value)) Filter(Negate(is.function), value) else value
      if (is.list(arguments[[1]]) && !is.null(arguments[[1]]$qr)) {
        arguments[[1]] <- slim(replace(arguments[[1]], c("terms", "frame", "call"), NULL))
      }
      suppressWarnings(saveRDS(arguments, file, compress = FALSE))
    }
    run_kernel(kernel, ...)
  }
}

if (identical(commandArgs(trailingOnly = TRUE), "record")) {
  utils::assignInNamespace("run_kernel", recording(package$run_kernel), "regdiag")
  Sys.setenv(NOT_CRAN = "true")
  # Not the simulations, nor the files whose calls are made in other processes.
  testthat::test_dir(
    "tests/testthat", "levels|runtime|hard-use|snapshots", invert = TRUE, package = "regdiag",
    load_package = "installed", reporter = "check"
  )
} else {
  files <- list.files(folder)
  kernels <- sub("-.*", "", files)
  options(regdiag.threads = 2)
  # Some calls are meant to fail, and R then jumps out through Rust.
  is_stopped <- vapply(seq_along(files), FUN.VALUE = NA, function(i) {
    arguments <- c(package[[kernels[i]]], readRDS(file.path(folder, files[i])))
    inherits(try(do.call(package$run_kernel, arguments, TRUE), silent = TRUE), "try-error")
  })
  missed <- setdiff(ls(package, pattern = "^rust_"), c(kernels, "rust_available_cores"))
  cat(length(files), "calls to", length(unique(kernels)), "kernels;", sum(is_stopped), "stopped\n")
  if (length(missed) > 0) stop("No call was recorded to ", toString(missed), ".")
  stopifnot(mean(is_stopped) < 0.05)
}
