# Draws the plot in the README.

library(regdiag)
fit <- lm(mpg ~ hp + wt, mtcars)
png("man/figures/README-example.png", width = 10, height = 3.8, units = "in", res = 90)
par(mfrow = c(1, 2), mar = c(4, 4, 1.5, 1))
plot(case_influence(fit))
plot(component_residual(fit, "hp"))
invisible(dev.off())
