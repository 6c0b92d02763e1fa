# Diagnoses a fit on data that ship with R, and saves the plots in the folder given.

library(regdiag)
folder <- commandArgs(trailingOnly = TRUE)[1]
dir.create(folder, recursive = TRUE, showWarnings = FALSE)

fit <- lm(mpg ~ hp + wt, mtcars)
shown <- c(
  "case_influence", "coef_influence", "added_variable", "fragility", "component_residual",
  "box_tidwell"
)
for (name in shown) {
  cat("\n> ", name, "(fit)\n", sep = "")
  result <- match.fun(name)(fit)
  print(result, n = 5)
  png(file.path(folder, paste0(name, ".png")), width = 7, height = 5, units = "in", res = 120)
  plot(result)
  dev.off()
}
cat("\nThe plots are in ", folder, ".\n", sep = "")
