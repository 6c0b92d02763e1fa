# How to tell that each remedy is right on any fit.

linear_remedies <- c(
  "robust_fit", "permutation_test", "ridge_trace", "best_subsets", "measurement_error", "gls_fit"
)

remedy_refusal <- function(name, fit, design) {
  if (!design$is_linear) {
    return(if (name == "robust_fit") robust_glm_refusal(design) else "for linear models")
  }
  first <- labels(fit$terms)[1]
  is_plain <- identical(unname(attr(fit$terms, "dataClasses")[without_backticks(first)]) %in%
                          c("numeric", "nmatrix.1", "other"), TRUE) &&
    sum(grepl(first, labels(fit$terms)[labels(fit$terms) %in% design$terms], fixed = TRUE)) == 1
  if (name == "measurement_error" && (!is_plain || attr(fit$terms, "intercept") == 0)) {
    "does not apply|no predictors|needs an intercept"
  }
}

# The weighted columns, and the weighted response less its offset.
whitened_problem <- function(cell) {
  design <- design_of(cell$whole)
  roots <- sqrt(design$weights)
  c(design, list(wx = design$x * roots, wy = unname((design$y - design$offset) * roots)))
}

# In standard errors of least squares, or as far as the coefficients' own digits allow.
expect_new_estimates <- function(result, expected, cell, tolerance = 1e-6) {
  error <- abs(result$estimate - expected) / (result$std.error.ols + 1e-3 * abs(expected))
  testthat::expect_identical(is.na(unname(expected)), is.na(result$std.error))
  testthat::expect_lt(max(error, na.rm = TRUE), max(tolerance, 100 * cell$tolerance))
}

# An M-estimate is least squares under its own weights.
expect_robust_fit <- function(result, cell) {
  if (!design_of(cell$whole)$is_linear) {
    return(expect_robust_glm(result, cell))
  }
  problem <- whitened_problem(cell)
  robustness <- unname(stats::weights(result)[problem$cases])
  refit <- stats::lm.wfit(problem$wx, problem$wy, robustness, tol = 1e-14)
  # The 500 levels of three cases leave its reweighting short of its limit.
  expect_new_estimates(result, refit$coefficients, cell, if (isTRUE(cell$is_large)) 0.01 else 1e-6)
  testthat::expect_identical(names(stats::weights(result)), names(stats::residuals(cell$whole)))
}

expect_bootstrap_coefs <- function(result, cell) {
  replicates <- summary(result)
  is_alone <- is.na(quietly(robust_se(cell$fit, "HC0"))$std.error)
  spread <- replace(vapply(replicates, stats::sd, 0, na.rm = TRUE), is_alone, NA)
  expect_close(result$std.error, spread, 1e-6)
  changes <- as.matrix(quietly(coef_influence(cell$fit, standardize = FALSE))[-1])
  changes <- stats::na.omit(
    changes[names(stats::residuals(cell$whole)) %in% design_of(cell$whole)$cases, ]
  )
  spread <- apply(as.matrix(changes), 2, stats::sd) * (NROW(changes) - 1) / sqrt(NROW(changes))
  expect_close(result$std.error.jackknife / spread, ifelse(is_alone, NA, 1))
  # The two methods agree only if no case dominates, and apart from nearly singular resamples.
  if (design_of(cell$whole)$is_linear && max(reference_hat_values(cell$whole)$hat) < 0.5) {
    central <- vapply(replicates, stats::mad, 0, na.rm = TRUE)
    testthat::expect_lt(abs(stats::median(log(central / spread))), 0.7)
  }
}

expect_permutation_test <- function(result, cell) {
  problem <- whitened_problem(cell)
  rss <- function(columns) {
    sum(stats::lm.fit(problem$wx[, columns, drop = FALSE], problem$wy, tol = 1e-14)$residuals^2)
  }
  variance <- rss(TRUE) / cell$whole$df.residual
  expected <- vapply(result$term, function(term) {
    (rss(problem$terms != term) - rss(TRUE)) / sum(problem$terms == term) / variance
  }, 0)
  expect_close(result$statistic, expected, 10 * (cell$tolerance %||% 1e-8), floor = 1)
  # Shuffling keeps the residuals' mean, which a term may stand for if there is no intercept.
  is_plain <- is.null(cell$tolerance) && attr(cell$whole$terms, "intercept") == 1
  testthat::expect_true(all(result$p.value[result$p.value.model < 1e-8] == 0.05 | !is_plain))
}

expect_cross_validate <- function(result, cell) {
  design <- design_of(cell$whole)
  folds <- as.integer(sub("r", "", design$cases, fixed = TRUE)) %% 7
  losses <- unlist(lapply(split(seq_along(folds), folds), function(rows) {
    refit <- suppressWarnings(stats::glm.fit(
      design$x[-rows, , drop = FALSE], design$y[-rows], design$prior[-rows], estimable(cell$whole),
      offset = design$offset[-rows], family = design$family,
      control = list(epsilon = 1e-14, maxit = 200)
    ))
    is_lost <- is.na(refit$coefficients)
    x <- design$x[rows, , drop = FALSE]
    mu <- design$family$linkinv(
      drop(x[, !is_lost, drop = FALSE] %*% refit$coefficients[!is_lost]) + design$offset[rows]
    )
    losses <- design$family$dev.resids(design$y[rows], mu, design$prior[rows])
    losses[rowSums(x[, is_lost, drop = FALSE] != 0) == 0 & vapply(mu, design$family$validmu, NA)]
  }))
  expect_close(result$error[3], mean(losses), 1e-6)
  if (length(losses) == length(folds)) {
    expect_close(result$error[1], stats::deviance(cell$whole) / length(folds), 1e-6)
  }
}

# Ridge regression is least squares with a row added for each slope.
expect_ridge_trace <- function(result, cell) {
  problem <- whitened_problem(cell)
  is_slope <- problem$terms != ""
  centred <- if (all(is_slope)) problem$wx else qr.resid(qr(problem$wx[, 1]), problem$wx)
  rows <- as.data.frame(result)[result$lambda == unique(result$lambda)[30], ]
  penalty <- diag(sqrt(rows$lambda * colMeans(centred^2)) * is_slope, nrow(rows))
  refit <- stats::lm.fit(rbind(problem$wx, penalty), c(problem$wy, 0 * is_slope), tol = 1e-14)
  expect_close(
    rows$estimate / refit$coefficients, rep(1, nrow(rows)), 10 * (cell$tolerance %||% 1e-8)
  )
}

expect_best_subsets <- function(result, cell) {
  problem <- whitened_problem(cell)
  rss <- vapply(result$terms, function(text) {
    terms <- c("", labels(stats::terms(stats::as.formula(paste("~", text)))))
    is_in <- vapply(strsplit(problem$terms, ":"), function(parts) {
      length(parts) == 0 || any(vapply(strsplit(terms, ":"), setequal, NA, parts))
    }, NA)
    sum(stats::lm.fit(problem$wx[, is_in, drop = FALSE], problem$wy, tol = 1e-14)$residuals^2)
  }, 0)
  expect_close(result$rss / rss, rep(1, nrow(result)), cell$tolerance %||% 1e-8)
  # A gaussian `glm()` with zero weights has an infinite BIC in `stats`.
  whole <- with(problem, stats::lm(y - offset ~ 0 + x, weights = weights))
  expect_close(utils::tail(result$bic, 1), stats::BIC(whole))
}

# The corrected coefficients solve their estimating equations.
expect_measurement_error <- function(result, cell) {
  problem <- whitened_problem(cell)
  centred <- qr.resid(qr(problem$wx[, 1]), problem$wx[, 2])
  own <- qr.resid(qr(problem$wx[, -2, drop = FALSE], tol = 1e-14), problem$wx[, 2])
  expected <- sum(own * problem$wy) / (sum(own^2) - 1e-4 * sum(centred^2))
  expect_close(result$estimate[2], expected, cell$tolerance %||% 1e-8)
}

# Prais and Winsten's transformation, at the estimate and to either side of it.
expect_gls_fit <- function(result, cell) {
  problem <- whitened_problem(cell)
  refit <- function(rho) {
    both <- cbind(problem$wx, problem$wy)
    both <- rbind(both[1, ] * sqrt(1 - rho^2), both[-1, ] - rho * both[-nrow(both), ])
    fit <- stats::lm.fit(both[, -ncol(both), drop = FALSE], both[, ncol(both)], tol = 1e-14)
    c(fit, value = nrow(both) * log(sum(fit$residuals^2)) - log(1 - rho^2))
  }
  rho <- summary(result)$estimate[1]
  best <- refit(rho)
  expect_new_estimates(result, best$coefficients, cell)
  testthat::expect_lt(best$value, min(refit(rho - 1e-3)$value, refit(rho + 1e-3)$value))
}

expect_other_remedies <- function(cell) {
  withr::local_seed(1)
  problem <- whitened_problem(cell)
  if (!isTRUE(cell$is_large)) {
    for (method in c("huber", "bisquare", "lts")) {
      expect_robust_fit(quietly(robust_fit(cell$fit, method)), cell)
    }
  }
  basis <- qr.Q(qr(problem$wx, tol = 1e-14))
  peer <- suppressWarnings(quantreg::rq.fit.br(basis, problem$wy, 0.3))
  loss <- function(residuals) sum(residuals * (0.3 - (residuals < 0)))
  own <- problem$wy - problem$wx %*% quietly(robust_fit(cell$fit, tau = 0.3))$estimate
  expect_close(loss(own), loss(peer$residuals), cell$tolerance %||% 1e-8)

  # Random signs have the HC2 variance, and drawn residuals that of the standardized ones.
  wild <- quietly(bootstrap_coefs(cell$fit, 2000, "wild"))
  expected <- quietly(robust_se(cell$fit, "HC2"))$std.error
  testthat::expect_lt(max(abs(log(wild$std.error / expected)), na.rm = TRUE), 0.08)
  drawn <- bootstrap_coefs(cell$fit, 2000, "residuals")
  standardized <- quietly(case_influence(cell$fit))$rstandard
  spread <- sqrt(sum(standardized^2, na.rm = TRUE) / nrow(problem$x))
  testthat::expect_lt(
    abs(stats::median(log(drawn$std.error / drawn$std.error.model / spread))), 0.15
  )
}
