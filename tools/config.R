# Writes src/Makevars from its template. Run by `configure`.

source("tools/msrv.R")
cargo <- find_rust_tool("cargo")
rustc <- find_rust_tool("rustc")

# A developer's cache is kept; a build inside the package is removed afterwards.
cache <- Sys.getenv("CARGO_TARGET_DIR")
is_vendored <- file.exists("src/rust/vendor.tar.xz")
# devtools sets this when it compiles, and expects the wrappers to follow.
is_documenting <- nzchar(Sys.getenv("DEBUG")) && file.exists("tools/dev/wrappers.R")
only_if <- function(condition, text) if (condition) text else ""

settings <- c(
  CARGO = cargo,
  RUSTC = rustc,
  TARGET_DIR = if (nzchar(cache)) cache else "./rust/target",
  CLEAN_TARGET = only_if(!nzchar(cache), "./rust/target"),
  UNPACK = only_if(is_vendored, "tar -xf rust/vendor.tar.xz"),
  # Cargo writes to its home even offline, and nothing may be written outside the package.
  CARGO_HOME = only_if(is_vendored, 'CARGO_HOME="`pwd`/.cargo"'),
  OFFLINE = only_if(is_vendored, "--offline --config rust/vendor-config.toml"),
  DOCUMENT = only_if(
    is_documenting, 'cd .. && "$(R_HOME)/bin/Rscript" tools/dev/wrappers.R "src/$(SHLIB)"'
  ),
  # Without these the linker keeps all of every crate.
  LINK_FLAGS = switch(Sys.info()[["sysname"]],
    Linux = "-pthread -Wl,--gc-sections,--exclude-libs,ALL",
    Darwin = "-Wl,-dead_strip",
    ""
  ),
  WINDOWS_TARGET = if (R.version$arch == "aarch64") {
    "aarch64-pc-windows-gnullvm"
  } else {
    "x86_64-pc-windows-gnu"
  },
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
