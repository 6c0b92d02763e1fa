# Compares with `stats` on R 4.6 or later, with no other package. `make test-4.6` runs this file.

library(regdiag)
stopifnot(getRversion() >= "4.6")

outcomes <- logical()
check <- function(name, is_right) {
  outcomes[[name]] <<- isTRUE(tryCatch(is_right, error = function(error) message(error)))
  if (!outcomes[[name]]) message("FAILED: ", name)
}

agree <- function(actual, expected) {
  length(actual) == length(expected) &&
    all(abs(actual - expected) <= 1e-6 * pmax(abs(expected), stats::median(abs(expected))))
}

fixed <- function(family, dispersion) replace(family, "dispersion", dispersion)
tight <- list(epsilon = 1e-14, maxit = 100)
fits <- list(
  linear = lm(mpg ~ wt + factor(cyl), mtcars, weights = hp),
  logistic = glm(case ~ spontaneous + age, binomial, infert, control = tight),
  grouped = glm(cbind(ncases, ncontrols) ~ agegp, binomial("probit"), esoph, control = tight),
  poisson = glm(breaks ~ wool + tension, poisson, warpbreaks, control = tight),
  quasi = glm(carb ~ wt + offset(log(gear)), quasipoisson, mtcars, control = tight),
  gamma = glm(Volume ~ Girth + Height, Gamma("log"), trees, control = tight),
  fixed_gaussian = glm(mpg ~ wt, fixed(gaussian(), 0.02), mtcars),
  fixed_gamma = glm(mpg ~ wt, fixed(Gamma("log"), 0.02), mtcars, control = tight)
)
measures <- list(
  hat = hatvalues, rstandard = rstandard, rstudent = rstudent, cooksd = cooks.distance,
  dffits = dffits
)

for (kind in names(fits)) {
  fit <- fits[[kind]]
  pearson <- case_influence(fit, residuals = "pearson")
  for (name in names(measures)) {
    check(paste(name, "of", kind), agree(pearson[[name]], measures[[name]](fit)))
  }
  type <- if (inherits(fit, "glm")) "deviance" else "sd.1"
  check(
    paste("default rstandard of", kind),
    agree(case_influence(fit)$rstandard, rstandard(fit, type = type))
  )
  check(
    paste("largest outlier of", kind),
    agree(abs(outlier_test(fit, residuals = "pearson")$rstudent[1]), max(abs(rstudent(fit))))
  )
  check(
    paste("standard errors of", kind), agree(robust_se(fit)$std.error.model, sqrt(diag(vcov(fit))))
  )
  check(paste("diagnosis of", kind), !any(grepl("failed", diagnose(fit)$finding)))
}
check("dfbetas", agree(as.matrix(coef_influence(fits$linear)[-1]), dfbetas(fits$linear)))
check("covratio", agree(case_influence(fits$linear)$covratio, covratio(fits$linear)))

noisy <- fits$poisson
noisy$family$validmu <- function(mu) message("leaving")
check(
  "a jump out of a family",
  identical(tryCatch(joint_influence(noisy, "3"), message = conditionMessage), "leaving\n")
)

grDevices::pdf(NULL)
for (topic in sub("[.]Rd$", "", names(tools::Rd_db("regdiag")))) {
  check(paste("example of", topic), {
    utils::capture.output(suppressWarnings(
      utils::example(topic, "regdiag", character.only = TRUE, local = TRUE, echo = TRUE)
    ))
    TRUE
  })
}

cat("R tests:", sum(outcomes), "passed,", sum(!outcomes), "failed\n")
quit(status = as.integer(!all(outcomes)))
