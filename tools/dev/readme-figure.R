# Draws the plot in the README.

library(regdiag)
fit <- lm(mpg ~ hp + wt, mtcars)
png("man/figures/README-example.png", width = 10, height = 3.6, units = "in", res = 90)
par(mfrow = c(1, 3), mar = c(4, 4, 3.5, 1), cex = 0.9)
for (check in c("nonlinearity", "outliers", "normality")) {
  plot(diagnose(fit), check)
}
invisible(dev.off())
