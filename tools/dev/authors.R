# Writes inst/AUTHORS: each compiled crate with its authors and licence.

source("tools/dev/crates.R")
described <- jsonlite::parse_json(cargo("metadata", "--format-version", "1"))$packages
names(described) <- vapply(described, function(crate) paste0(crate$name, "-", crate$version), "")

credit <- function(crate) {
  authors <- sub(" *<.*>", "", unlist(crate$authors))
  if (length(authors) == 0) {
    authors <- paste("the", crate$name, "developers")
  }
  c(
    "", paste(crate$name, crate$version), paste("  Authors:", toString(authors)),
    paste("  Licence:", crate$license), if (!is.null(crate$repository)) {
      paste("  Source: ", crate$repository)
    }
  )
}

heading <- c(
  "regdiag is built with the Rust crates below, whose authors keep their copyright. The source",
  "package holds them, each with its licence, in src/rust/vendor.tar.xz."
)
credits <- unlist(lapply(described[used_crates()], credit))
writeLines(enc2utf8(c(heading, credits)), "inst/AUTHORS", useBytes = TRUE)
