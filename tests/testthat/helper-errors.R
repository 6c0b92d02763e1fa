# Checks of the diagnostics of the errors, by plain regressions and by other packages. Each
# takes a result and a `cell` of the awkward grid.

# A fit's last least-squares step: an orthonormal basis `q`, `r`, and the weighted residuals.
last_step <- function(fit) {
  design <- design_of(fit)
  decomposition <- qr(design$x * sqrt(design$weights), tol = 0)
  list(
    q = qr.Q(decomposition), r = qr.R(decomposition), design = design,
    residuals = unname(fit$residuals[design$used]) * sqrt(design$weights),
    fitted = unname(fit$fitted.values[design$used])
  )
}

used_rows_of <- function(result, cell) {
  as.data.frame(result)[result$case %in% design_of(cell$whole)$cases, ]
}

# What divides each variance: the trials or exposure, but no weight on a whole count.
size_of <- function(fit) {
  design <- design_of(fit)
  response <- stats::model.response(fit$model)
  if (design$is_fixed && NCOL(response) == 2) {
    return(unname(rowSums(response))[design$used])
  }
  if (design$is_fixed && all(design$y == round(design$y))) 1 else design$prior
}

# The probability of a response below each case's own, and of one at most that.
probability_range <- function(fit) {
  design <- design_of(fit)
  mu <- unname(fit$fitted.values[design$used])
  y <- unname(design$y)
  size <- size_of(fit)
  dispersion <- summary(fit)$dispersion / size
  inverse_gaussian <- function(y, mu, dispersion) {
    density <- function(y) {
      exp(-(y - mu)^2 / (2 * dispersion * mu^2 * y)) / sqrt(2 * pi * dispersion * y^3)
    }
    stats::integrate(density, 0, y, rel.tol = 1e-11)$value
  }
  at_most <- function(less) {
    switch(sub("[(].*", "", design$family$family),
      poisson = stats::ppois(y - less, mu),
      binomial = stats::pbinom(round(y * size) - less, size, mu),
      "Negative Binomial" = stats::pnbinom(y - less, fit$theta, mu = mu),
      Gamma = stats::pgamma(y, 1 / dispersion, scale = mu * dispersion),
      inverse.gaussian = mapply(inverse_gaussian, y, mu, dispersion)
    )
  }
  cbind(at_most(1), at_most(0))
}

expect_residual_qq <- function(result, cell) {
  design <- design_of(cell$whole)
  table <- used_rows_of(result, cell)
  known <- table[order(table$observed, na.last = NA), ]
  if (startsWith(design$family$family, "quasi")) {
    expect_close(table$observed, abs(reference_case_influence(cell$whole)$rstudent))
    return(testthat::expect_true(all(is.na(table$upper), diff(known$theoretical) > 0)))
  }
  if (design$is_linear) {
    expected <- reference_case_influence(cell$whole, cell$rows)
    actual <- table$observed[match(expected$case, table$case)]
    expect_close(actual, expected$rstudent, cell$tolerance %||% 1e-8, 1e-3)
  } else {
    range <- probability_range(cell$whole)
    p <- stats::pnorm(table$observed)
    testthat::expect_true(all(p >= range[, 1] - 1e-8, p <= range[, 2] + 1e-8))
  }
  df <- if (design$is_linear) cell$whole$df.residual - 1 else Inf
  expect_close(known$theoretical, stats::qt(stats::ppoints(nrow(known)), df))
  testthat::expect_true(all(known$lower < known$upper, diff(known$lower) >= 0))
}

expect_residual_trend <- function(result, cell) {
  table <- used_rows_of(result, cell)
  design <- design_of(cell$whole)
  pearson <- unname(stats::residuals(cell$whole, "pearson")[design$cases])
  for (panel in split(table, table$term)) {
    expect_close(panel$residual, pearson)
    own <- cell$whole$model[[panel$term[1]]]
    if (!is.null(own) && is.numeric(own) && NCOL(own) == 1) {
      expect_close(panel$x, as.double(unclass(own))[design$used])
    }
    if (anyNA(panel$x)) {
      expect_close(panel$spread, stats::ave(pearson, panel$level, FUN = stats::sd))
    } else if (!design$is_linear) {
      # Not `lowess()`, which fits a constant where a window is under 0.001 of the range.
      expected <- reference_smooth(panel$x, pearson, 1, rounds = 0)
      # On a factor's fitted values it is 0, but for rounding.
      expect_close(panel$smooth, expected, 1e-6, floor = 1e-6 * stats::sd(pearson))
    }
  }
}

expect_variance_test <- function(result, cell) {
  step <- last_step(cell$whole)
  family <- step$design$family
  residuals <- step$design$y - step$fitted
  squares <- step$residuals^2
  if (!step$design$is_linear) {
    slope <- Im(family$variance(step$fitted + 1e-20i)) * 1e20
    size <- size_of(cell$whole)
    dispersion <- summary(cell$whole)$dispersion
    squares <- (size * residuals^2 - dispersion * slope * residuals) / family$variance(step$fitted)
  }
  expected <- length(squares) * stats::cor(squares, step$fitted)^2
  expect_close(result$statistic, expected, cell$tolerance %||% 1e-8, floor = 1)
}

expect_spread_level <- function(result, cell) {
  testthat::skip_if_not_installed("MASS")
  points <- data.frame(
    level = last_step(cell$whole)$fitted,
    spread = abs(used_rows_of(quietly(case_influence(cell$whole)), cell)$rstudent)
  )
  line <- MASS::rlm(log(spread) ~ log(level), points[points$level > 0, ], acc = 1e-12, maxit = 500)
  expect_close(result$slope, stats::coef(line)[[2]], 1e-6)
}

# HC3 is the sum of squares of the changes from deleting each case.
expect_robust_se <- function(result, cell) {
  step <- last_step(cell$whole)
  changes <- if (step$design$is_linear && !isTRUE(cell$is_large)) {
    reference_deletions(cell$whole)$change
  } else {
    t(backsolve(step$r, t(step$q * step$residuals / (1 - rowSums(step$q^2)))))
  }
  expected <- sqrt(colSums(changes^2, na.rm = TRUE))
  expected[result$term == "galone"] <- NA
  expect_close(result$std.error / expected, 1 + 0 * expected, cell$tolerance %||% 1e-8)
  covariance <- quietly(robust_vcov(cell$fit))
  testthat::expect_identical(sqrt(diag(covariance)), stats::setNames(result$std.error, result$term))

  # A case with a hat-value of 1 adds the variance that the model assumes.
  finite <- quietly(robust_vcov(cell$fit, finite = TRUE))
  is_known <- !is.na(covariance)
  expect_close(finite[is_known], covariance[is_known])
  alone <- step$q[rowSums(step$q^2) > 1 - 1e-10 & anyNA(expected), , drop = FALSE]
  assumed <- rowSums(backsolve(step$r, t(alone))^2) * sum(step$residuals^2) / cell$whole$df.residual
  filled <- colSums(changes^2, na.rm = TRUE) + assumed
  expect_close(diag(finite) / filled, 1 + 0 * filled, cell$tolerance %||% 1e-8)
}

# The two-sided p-value of a Durbin-Watson statistic. lmtest's keeps only some seven digits.
imhof_p <- function(fit, statistic) {
  space <- qr.Q(fit$qr, complete = TRUE)[, -seq_len(fit$rank)]
  weights <- eigen(crossprod(diff(space)), symmetric = TRUE)$values - statistic
  integrand <- function(u) {
    scaled <- outer(weights, u)
    sin(colSums(atan(scaled)) / 2) / (u * exp(colSums(log1p(scaled^2)) / 4))
  }
  1 - 2 * abs(stats::integrate(integrand, 0, Inf, rel.tol = 1e-11)$value) / pi
}

expect_autocorrelation_test <- function(result, cell) {
  testthat::skip_if_not_installed("lmtest")
  tolerance <- cell$tolerance %||% 1e-8
  plain <- stats::lm(residuals ~ 0 + q, last_step(cell$whole)[c("residuals", "q")])
  peer <- lmtest::dwtest(plain, alternative = "two.sided", iterations = 100)
  expect_close(result$statistic, peer$statistic, tolerance)
  if (isTRUE(cell$is_large)) {
    # Here lmtest has only the normal approximation.
    expect_close(result$p.value, peer$p.value, 1e-3, 1)
  } else {
    expect_close(result$p.value, imhof_p(plain, peer$statistic), tolerance, 1)
  }
  expect_close(result$bg.statistic, lmtest::bgtest(plain)$statistic, tolerance, 1)
}

# Twice the log-likelihood of a power, from a real refit with an intercept.
box_cox_profile <- function(fit, transform = NULL) {
  design <- design_of(fit)
  transform <- transform %||% function(y, power) ((y / mean(design$y))^power - 1) / power
  root <- sqrt(design$weights)
  decomposition <- qr(cbind(design$x, 1) * root, tol = 1e-11)
  y <- as.double(design$y)
  step <- 1e-20i
  function(power) {
    slopes <- Im(transform(y + step, power)) / Im(step)
    2 * sum(log(slopes)) -
      length(y) * log(sum(qr.resid(decomposition, transform(y, power) * root)^2))
  }
}

expect_box_cox <- function(result, cell, profile = box_cox_profile(cell$whole)) {
  around <- result$estimate + c(-2, 2) * result$std.error
  best <- stats::optimize(profile, around, maximum = TRUE, tol = 1e-10)
  expect_close(result$estimate, best$maximum, 1e-5, floor = 1)
  falls <- best$objective - vapply(c(result$conf.low, result$conf.high, 1), profile, 0)
  expect_close(falls, c(rep(stats::qchisq(0.95, 1), 2), result$statistic), 1e-6)
}

expect_dispersion_test <- function(result, cell) {
  design <- design_of(cell$whole)
  pearson <- stats::residuals(cell$whole, "pearson")[design$cases]
  expected <- sum(pearson^2 * size_of(cell$whole) / design$prior) / cell$whole$df.residual
  if (grepl("White", result$test[1])) {
    testthat::expect_true(design$family$family == "poisson" && any(design$offset != 0))
    step <- last_step(cell$whole)
    hat <- rowSums(step$q^2)
    errors <- design$y - step$fitted
    squares <- (size_of(cell$whole) * errors^2 - errors) / step$fitted
    expected <- sum(hat * squares) / sum(hat * (1 - hat))
  }
  expect_close(result$ratio[1:2], rep(expected, 2))
  testthat::expect_true(all(result$p.value >= 0, result$p.value <= 1))
}

expect_separation <- function(result, cell) {
  testthat::expect_identical(result$limit, estimable(cell$whole))
  testthat::expect_identical(summary(result)$type, "none")
}

# Words that an export's error must hold, if it is not for the family, offset or design of `fit`.
family_refusal <- function(name, fit) {
  design <- design_of(fit)
  family <- design$family
  is_count <- grepl("binomial|poisson|^quasi$", family$family, ignore.case = TRUE)
  is_binary <- is_count && all(design$y %in% 0:1)
  refusals <- list(
    box_cox = if (!design$is_linear) "for linear models" else if (any(design$offset != 0)) "offset",
    spread_level = if (!design$is_linear) "for linear models",
    variance_test = if (is_binary) "0/1 response",
    dispersion_test = if (!is_count) "is for counts" else if (is_binary) "0/1 response",
    separation = if (!is_count) "only to binomial and count",
    lack_of_fit = if (name == "lack_of_fit" && length(level_codes(fit)) == 0) {
      "needs repeated|has none"
    }
  )
  if (name %in% linear_remedies) remedy_refusal(name, fit, design) else refusals[[name]]
}
