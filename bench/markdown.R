# Figures and tables, as the docs show them.

figure <- function(x, unit = "") {
  paste0(vapply(signif(x, 3), format, "", big.mark = ",", scientific = FALSE), unit)
}

duration <- function(seconds) {
  ifelse(seconds < 1, figure(1000 * seconds, " ms"), figure(seconds, " s"))
}

print_markdown <- function(table) {
  row <- function(cells) paste("|", paste(cells, collapse = " | "), "|")
  writeLines(c(row(names(table)), row(rep("---", ncol(table))), apply(table, 1, row), ""))
}
