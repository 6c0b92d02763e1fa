# Diagnoses a fit on data that ship with R, and saves the plots in the folder given.

library(regdiag)
folder <- commandArgs(trailingOnly = TRUE)[1]
dir.create(folder, recursive = TRUE, showWarnings = FALSE)

fit <- lm(mpg ~ hp + wt, mtcars)
for (name in c("diagnose", "case_influence", "component_residual", "box_cox")) {
  cat("\n> ", name, "(fit)\n", sep = "")
  result <- eval(call(name, quote(fit)))
  print(result)
  png(file.path(folder, paste0(name, ".png")), width = 7, height = 6, units = "in", res = 120)
  plot(result)
  dev.off()
}
cat("\nThe plots are in ", folder, ".\n", sep = "")
