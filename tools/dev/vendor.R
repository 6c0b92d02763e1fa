# Writes vendor.tar.xz and vendor-config.toml into the folder given, as rextendr's
# `vendor_crates()` does, but without what no build reads.

source("tools/dev/crates.R")
destination <- normalizePath(commandArgs(trailingOnly = TRUE)[1])
folder <- file.path(tempfile(), "vendor")
invisible(cargo("vendor", "--quiet", "--versioned-dirs", "--respect-source-config", folder))

# Cargo wants a manifest for every locked crate, even one that it will not compile.
empty_crate <- function(crate) {
  contents <- list.files(crate, all.files = TRUE, no.. = TRUE)
  unlink(file.path(crate, setdiff(contents, c("Cargo.toml", ".cargo-checksum.json"))), TRUE)
  dir.create(file.path(crate, "src"))
  file.create(file.path(crate, "src", "lib.rs"))
}

trim_crate <- function(crate) {
  unread <- paste0(
    "^(tests?|test_data|benches|examples|docs?|ci|etc|Cargo[.](lock|toml[.]orig)|",
    "(CHANGELOG|RELEASES)[.]md|[.](?!cargo-checksum).*)$"
  )
  contents <- list.files(crate, all.files = TRUE, no.. = TRUE)
  unlink(file.path(crate, grep(unread, contents, perl = TRUE, value = TRUE)), TRUE)
}

# The crate's own checksum stays, since Cargo.lock holds it.
forget_files <- function(crate) {
  file <- file.path(crate, ".cargo-checksum.json")
  checksum <- jsonlite::read_json(file)$package
  writeLines(sprintf('{"files":{},"package":"%s"}', checksum), file)
}

used <- used_crates()
for (crate in list.files(folder, full.names = TRUE)) {
  if (basename(crate) %in% used) trim_crate(crate) else empty_crate(crate)
  forget_files(crate)
}

writeLines(
  c(
    "[source.crates-io]", 'replace-with = "vendored-sources"', "",
    "[source.vendored-sources]", 'directory = "vendor"'
  ),
  file.path(destination, "vendor-config.toml")
)
setwd(dirname(folder))
archive <- file.path(destination, "vendor.tar.xz")
stopifnot(system2("tar", c("-cJf", shQuote(archive), "vendor"), env = "XZ_OPT=-9") == 0)
