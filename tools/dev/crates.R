# The crates that regdiag is built from, as cargo describes them.

cargo <- function(...) {
  arguments <- c(..., "--locked", "--manifest-path", "src/rust/Cargo.toml")
  output <- system2("cargo", shQuote(arguments), stdout = TRUE)
  stopifnot(is.null(attr(output, "status")))
  output
}

# The systems that R runs on. A crate that only others need is never compiled.
targets <- c(
  "x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu", "x86_64-unknown-linux-musl",
  "powerpc64le-unknown-linux-gnu", "x86_64-unknown-freebsd", "x86_64-apple-darwin",
  "aarch64-apple-darwin", "x86_64-pc-windows-gnu", "aarch64-pc-windows-gnullvm"
)

# The other projects' crates that one of the `targets` compiles, as "name-version".
used_crates <- function() {
  lines <- cargo(
    "tree", "--edges", "normal,build", "--prefix", "none", paste0("--target=", targets)
  )
  ids <- sub("^(\\S+) v(\\S+).*", "\\1-\\2", lines[nzchar(lines)])
  sort(unique(ids[!startsWith(ids, "regdiag")]), method = "radix")
}
