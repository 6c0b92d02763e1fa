# Finds cargo and rustc, and stops with what to install if they will not do.

oldest_rust <- function() {
  needs <- read.dcf("DESCRIPTION", fields = "SystemRequirements")
  numeric_version(sub(".*rustc >= ([0-9.]+).*", "\\1", needs))
}

refuse_toolchain <- function(problem) {
  message(
    "\nregdiag cannot be built: ", problem, ".\n",
    "It needs cargo and rustc ", oldest_rust(), " or later. To get them:\n",
    "  any system:  install rustup from https://rustup.rs\n",
    "               (if you have it: rustup update stable)\n",
    "  Debian 12:   sudo apt-get install cargo-web rustc-web\n",
    "  Debian 13:   sudo apt-get install cargo rustc\n",
    "  Fedora:      sudo dnf install cargo\n",
    "  macOS:       brew install rust\n",
    "Then install regdiag again.\n"
  )
  quit(status = 1)
}

# Returns the tool's path. rustup's folder is often missing from R's PATH.
find_rust_tool <- function(tool) {
  home <- Sys.getenv(if (.Platform$OS.type == "windows") "USERPROFILE" else "HOME")
  paths <- Sys.which(c(tool, file.path(home, ".cargo", "bin", tool)))
  path <- unname(paths[nzchar(paths)][1])
  if (is.na(path)) {
    refuse_toolchain(paste(tool, "was not found"))
  }
  banner <- suppressWarnings(system2(path, "--version", stdout = TRUE))[1]
  version <- regmatches(banner, regexpr("[0-9]+[.][0-9]+[.][0-9]+", banner))
  if (length(version) == 0) {
    refuse_toolchain(paste(tool, "does not run"))
  }
  if (numeric_version(version) < oldest_rust()) {
    refuse_toolchain(paste(tool, version, "is too old"))
  }
  message("using ", banner)
  path
}
