# What is measured. A scenario has data, a `fit` call, and comparisons: each sets one of
# our calls beside a peer's, or beside the fit itself where `peer` is "fit".

simulate <- function(n, p, family = "gaussian") {
  set.seed(1)
  d <- as.data.frame(replicate(p - 1, stats::runif(n, 1, 10), simplify = FALSE))
  names(d) <- paste0("x", seq_len(p - 1))
  signal <- 2 * sqrt(d$x1) + 1.5 * log(d$x2) + if (p > 4) 0.2 * d$x3 - 0.1 * d$x4 - 7.3 else -6.75
  d$y <- switch(family,
    gaussian = 14 + signal + stats::rnorm(n),
    binomial = stats::rbinom(n, 1, stats::plogis(signal))
  )
  d
}

# Interleaved, so that no cluster's rows lie together in memory.
clusters_of <- function(d, count = 10000) {
  rep_len(seq_len(count), nrow(d))
}

draw_png <- function(result) {
  grDevices::png(tempfile(fileext = ".png"), width = 1000, height = 800)
  on.exit(grDevices::dev.off())
  plot(result)
}

car_box_tidwell <- function(d) {
  others <- if (ncol(d) > 3) stats::reformulate(setdiff(names(d), c("y", "x1", "x2")))
  do.call(car::boxTidwell, list(y ~ x1 + x2, other.x = others, data = quote(d)))
}

# It finds its own state only if car is attached.
car_boot <- function(d) {
  suppressPackageStartupMessages(library(car))
  car::Boot(do.call("lm", list(y ~ ., d)), R = 99)
}

ours <- list(
  hat_values = quote(hat_values(fit)),
  "case_influence + coef_influence" = quote(list(case_influence(fit), coef_influence(fit))),
  "box_tidwell, 2 terms" = quote(box_tidwell(fit, c("x1", "x2"))),
  "component_residual, 4 terms, to PNG" = quote(draw_png(component_residual(fit, paste0("x", 1:4))))
)

unusual <- list(
  outlier_test = quote(outlier_test(fit)),
  "added_variable, 4 terms, to PNG" = quote(draw_png(added_variable(fit, paste0("x", 1:4)))),
  "group_influence, 10,000 clusters" = quote(group_influence(fit, clusters_of(d))),
  "fragility, 1 term" = quote(fragility(fit, "x4")),
  forward_search = quote(forward_search(fit))
)

errors <- list(
  robust_se = quote(robust_se(fit)),
  variance_test = quote(variance_test(fit)),
  box_cox = quote(box_cox(fit)),
  autocorrelation_test = quote(autocorrelation_test(fit)),
  "residual_qq, to PNG" = quote(draw_png(residual_qq(fit)))
)

dependence <- list(
  "CR2, 50 clusters" = quote(robust_se(fit, "CR2", clusters_of(d, 50))),
  "CR2, 100,000 clusters" = quote(robust_se(fit, "CR2", clusters_of(d, 1e5))),
  spatial_test = quote(spatial_test(fit, ~ x5 + x6)),
  "Newey-West, lag 30" = quote(robust_se(fit, lag = 30)),
  "diagnose, 10,000 clusters" = quote(diagnose(fit, cluster = clusters_of(d)))
)

form <- list(
  "CERES, 4 terms, to PNG" = quote(
    draw_png(component_residual(fit, paste0("x", 1:4), type = "ceres"))
  ),
  "curvature_test, 19 terms" = quote(curvature_test(fit)),
  collinearity = quote(collinearity(fit))
)

diagnosis <- list(
  diagnose = quote(found <- diagnose(fit)), "its plot, to PNG" = quote(draw_png(found))
)

workflow <- list(
  screen_data = quote(screened <- screen_data(y ~ ., d)),
  "its plot, to PNG" = quote(draw_png(screened)),
  write_report = quote(write_report(fit, tempfile(fileext = ".html"))),
  "compare_fits, 2 fits, undiagnosed" = quote(compare_fits(a = fit, b = fit, diagnoses = FALSE))
)

remedies <- list(
  "robust_fit, huber" = quote(robust_fit(fit, "huber")), "robust_fit, mm" = quote(robust_fit(fit)),
  "robust_fit, quantile" = quote(robust_fit(fit, "quantile")),
  "bootstrap_coefs, 99 resamples" = quote(bootstrap_coefs(fit, 99)),
  "bootstrap_coefs, 999 resamples" = quote(bootstrap_coefs(fit, 999))
)

peers <- list(
  "hatvalues()" = quote(hatvalues(fit)),
  "influence.measures()" = quote(influence.measures(fit)),
  "car::boxTidwell()" = quote(car_box_tidwell(d)),
  "sandwich::vcovHC()" = quote(sandwich::vcovHC(fit)),
  "car::ncvTest()" = quote(car::ncvTest(fit)),
  "car::powerTransform()" = quote(car::powerTransform(fit)),
  "MASS::rlm()" = quote(MASS::rlm(y ~ ., d)),
  "robustbase::lmrob()" = quote(robustbase::lmrob(y ~ ., d)),
  "quantreg::rq(), fn" = quote(quantreg::rq(y ~ ., data = d, method = "fn")),
  "car::Boot(), 99" = quote(car_boot(d))
)

# What must not be slower than its peer at any shape.
main <- c(ours[1:3], errors[1:3], diagnosis[1])
main_peers <- c(names(peers)[1:6], "fit")

scenario <- function(n, p, against, rounds, family = "gaussian", calls = ours, repeats = 1,
                     threads = 2, has_memory = TRUE, ...) {
  fit <- if (family == "gaussian") quote(lm(y ~ ., d)) else quote(glm(y ~ ., binomial, d))
  list(
    n = n, p = p, family = family, fit = fit, calls = calls, against = against,
    rounds = rounds, repeats = repeats, threads = threads, has_memory = has_memory, ...
  )
}

shape <- function(n, p, chosen = seq_along(main), ...) {
  scenario(
    n, p, main_peers[chosen], rounds = 3, calls = main[chosen], has_memory = FALSE,
    least_speedup = 1, ...
  )
}

scenarios <- list(
  large = scenario(
    1e6, 20, c(names(peers)[1:3], "fit"), rounds = 5, least_speedup = c(8, 50, 50, 1)
  ),
  small = scenario(
    100, 20, c(names(peers)[c(1, 2, 2, 3)], "fit"), rounds = 5, repeats = 50,
    most_seconds = 0.005, has_memory = FALSE,
    calls = list(
      hat_values = ours[[1]], case_influence = quote(case_influence(fit)),
      coef_influence = quote(coef_influence(fit)), "box_tidwell, 2 terms" = ours[[3]],
      "component_residual, 4 terms" = quote(component_residual(fit, paste0("x", 1:4)))
    )
  ),
  unusual = scenario(
    1e6, 20, rep("fit", 5), rounds = 5, calls = unusual,
    least_speedup = 1 / c(0.15, 1, 0.5, 1, 10)
  ),
  errors = scenario(
    1e6, 20, c(names(peers)[4:6], "fit", "fit"), rounds = 3, calls = errors,
    least_speedup = c(40, 40, 20, 4, 1)
  ),
  dependence = scenario(
    1e6, 20, rep("fit", 5), rounds = 5, calls = dependence,
    least_speedup = 1 / c(0.25, 1, 3, NA, NA)
  ),
  form = scenario(
    1e6, 20, rep("fit", 3), rounds = 5, calls = form, least_speedup = 1 / c(2, 0.3, 0.01)
  ),
  diagnose = scenario(1e6, 20, rep("fit", 2), rounds = 5, calls = diagnosis, least_speedup = 2:1),
  diagnose_glm = scenario(
    1e6, 20, rep("fit", 2), rounds = 3, family = "binomial", calls = diagnosis, least_speedup = 1
  ),
  workflow = scenario(
    1e6, 20, rep("fit", 4), rounds = 5, calls = workflow, least_speedup = 1 / c(1, NA, 3, NA)
  ),
  remedies = scenario(
    1e5, 10, c(names(peers)[7:10], "fit"), rounds = 3, calls = remedies,
    least_speedup = c(10, 5, 2, 30, NA)
  ),
  floors = scenario(
    1e6, 20, names(plain_calls), rounds = 3, calls = as.list(kernel_calls), has_memory = FALSE,
    has_floors = TRUE
  ),
  narrow = shape(1e6, 3),
  wide = shape(1e4, 500),
  logistic = shape(1e6, 20, c(1, 2, 4, 7), family = "binomial"),
  one_thread = shape(1e6, 20, threads = 1),
  huge = scenario(1e7, 20, rep("fit", 4), rounds = 3, is_interrupted = TRUE)
)
