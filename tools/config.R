# Writes src/Makevars from its template. Run by `configure`.

source("tools/msrv.R")
cargo <- find_rust_tool("cargo")
rustc <- find_rust_tool("rustc")

# A developer's cache is kept; a build inside the package is removed afterwards.
cache <- Sys.getenv("CARGO_TARGET_DIR")
is_linux <- Sys.info()[["sysname"]] == "Linux"
settings <- c(
  CARGO = cargo,
  RUSTC = rustc,
  TARGET_DIR = if (nzchar(cache)) cache else "./rust/target",
  CLEAN_TARGET = if (nzchar(cache)) "" else "./rust/target",
  # Without this, GNU ld keeps and exports all of every crate.
  LINK_FLAGS = if (is_linux) "-pthread -Wl,--gc-sections,--exclude-libs,ALL" else "",
  # Two jobs is what CRAN allows.
  JOBS = Sys.getenv("CARGO_BUILD_JOBS", "2")
)

makevars <- if (.Platform$OS.type == "windows") "src/Makevars.win" else "src/Makevars"
lines <- readLines(paste0(makevars, ".in"))
for (name in names(settings)) {
  lines <- gsub(paste0("@", name, "@"), settings[[name]], lines, fixed = TRUE)
}
connection <- file(makevars, "wb")
writeLines(lines, connection)
close(connection)
