# Checks of the many-case diagnostics against real refits. Each takes a result and a
# `cell` of the awkward grid.

# The fit of a `design_of()` without `cases`. What the rest cannot estimate is NA.
reference_without <- function(design, cases, start = NULL) {
  kept <- !design$cases %in% cases
  x <- design$x[kept, , drop = FALSE]
  y <- as.double(design$y[kept])
  if (design$is_linear) {
    fit <- stats::lm.wfit(x, y, design$prior[kept], design$offset[kept], tol = 1e-12)
    fit$deviance <- sum(fit$weights * fit$residuals^2)
  } else {
    # Scoring stops on the deviance, while the estimates still move in their seventh digit.
    for (run in 1:10) {
      fit <- suppressWarnings(stats::glm.fit(
        x, y, design$prior[kept], start, offset = design$offset[kept], family = design$family,
        control = list(epsilon = 1e-14, maxit = 200)
      ))
      start <- replace(fit$coefficients, is.na(fit$coefficients), 0)
    }
  }
  pearson <- sum(fit$weights * fit$residuals^2)
  dispersion <- if (design$is_fixed) 1 else if (fit$df.residual > 0) pearson / fit$df.residual
  own <- seq_len(fit$rank)
  unscaled <- rep(NA_real_, ncol(x))
  unscaled[fit$qr$pivot[own]] <- diag(chol2inv(fit$qr$qr[own, own, drop = FALSE]))
  if (fit$rank < ncol(x)) {
    null_space <- svd(x, nv = ncol(x))$v[, -own, drop = FALSE]
    unscaled[rowSums(null_space^2) > 1e-12] <- NA
  }
  estimate <- unname(fit$coefficients + 0 * unscaled)
  std_error <- sqrt(unscaled * (dispersion %||% NA))
  list(
    estimate = estimate, std_error = std_error, deviance = fit$deviance, df = fit$df.residual,
    dispersion = dispersion %||% NA_real_, root = qr.R(fit$qr),
    p_value = 2 * stats::pt(
      -abs(estimate / std_error), if (design$is_fixed) Inf else max(fit$df.residual, 1)
    )
  )
}

refit_tolerance <- function(cell) {
  cell$tolerance %||% if (design_of(cell$whole)$is_linear) 1e-8 else 1e-6
}

estimable <- function(fit) {
  unname(stats::na.omit(stats::coef(fit)))[TRUE]
}

estimable_names <- function(cell) {
  names(stats::na.omit(stats::coef(cell$fit)))
}

# Coefficients have their own units, so each is compared with itself or its standard error.
expect_estimates <- function(actual, refit, tolerance, chosen = TRUE) {
  scale <- pmax(abs(refit$estimate), refit$std_error, na.rm = TRUE)[chosen]
  expect_close(actual / scale, refit$estimate[chosen] / scale, tolerance, floor = 1)
}

expect_outlier_test <- function(result, cell, kind = "deviance") {
  design <- design_of(cell$whole)
  rows <- if (isTRUE(cell$is_large)) match(result$case, design$cases)
  all <- reference_case_influence(cell$whole, rows, kind)
  all <- all[order(-abs(all$rstudent)), ]
  tested <- if (is.null(rows)) sum(!is.na(all$rstudent)) else length(design$cases)
  is_normal <- design$family$family %in% c("binomial", "poisson")
  p_value <- 2 * stats::pt(-abs(all$rstudent), if (is_normal) Inf else cell$whole$df.residual - 1)
  shown <- seq_len(max(1, sum(p_value * tested < 0.05, na.rm = TRUE)))
  testthat::expect_identical(result$case, all$case[shown])
  expect_close(result$rstudent, all$rstudent[shown], cell$tolerance %||% 1e-8)
  expect_close(log(result$p.value), log(p_value[shown]), cell$tolerance %||% 1e-8)
  expect_close(result$p.bonferroni, pmin(result$p.value * tested, 1))
}

expect_added_variable <- function(result, cell) {
  design <- design_of(cell$whole)
  root <- sqrt(design$weights)
  x <- `colnames<-`(design$x * root, estimable_names(cell))
  coefficients <- estimable(cell$whole)
  # The weighted residuals, less what one more scoring step would take from them.
  residuals <- qr.resid(qr(x, tol = 0), unname(cell$whole$residuals[design$used]) * root)
  for (term in unique(result$term)) {
    panel <- as.data.frame(result)[result$term == term & result$case %in% design$cases, ]
    own <- if (term %in% colnames(x)) colnames(x) == term else design$terms == term
    slope <- if (sum(own) == 1) coefficients[own] else 1
    others <- qr(x[, !own, drop = FALSE], tol = 0)
    added <- qr.resid(others, x[, own, drop = FALSE])
    across <- drop(added %*% (coefficients[own] / slope))
    expected <- data.frame(across, residuals + slope * across, rowSums(qr.Q(qr(added))^2))
    for (j in 1:3) {
      spread <- sqrt(mean(expected[[j]]^2))
      expect_close(panel[[j + 2]], expected[[j]], cell$tolerance %||% 1e-8, spread)
    }
  }
}

expect_joint_influence <- function(result, cell) {
  design <- design_of(cell$whole)
  refit <- reference_without(design, about(result)$cases, estimable(cell$whole))
  whole <- stats::coef(summary(cell$whole))
  tolerance <- refit_tolerance(cell)
  testthat::expect_identical(result$estimate, unname(whole[, 1]))
  expect_close(result$std.error / whole[, 2], rep(1, nrow(whole)), tolerance)
  expect_estimates(result$estimate.without, refit, tolerance)
  expect_close(result$std.error.without / refit$std_error, 1 + 0 * refit$std_error, tolerance)
  expect_close(result$change, (refit$estimate - whole[, 1]) / whole[, 2], tolerance, floor = 1)
}

expect_group_influence <- function(result, cell, groups = NULL) {
  design <- design_of(cell$whole)
  groups <- groups %||% environment(with_arguments[[1]])$chosen_groups(cell$whole)[design$cases]
  x <- design$x * sqrt(design$weights)
  pearson <- pulling_residuals(cell$whole)
  whole <- stats::coef(summary(cell$whole))
  hat <- reference_hat_values(cell$whole)$hat
  dispersion <- summary(cell$whole)$dispersion %||% stats::sigma(cell$whole)^2
  testthat::expect_setequal(result$group, as.character(groups))
  for (i in seq_len(if (isTRUE(cell$is_large)) 1 else nrow(result))) {
    inside <- groups == result$group[i]
    change <- if (design$is_linear) {
      whole[, 1] - reference_without(design, design$cases[inside])$estimate
    } else {
      solve(crossprod(x[!inside, ]), crossprod(x[inside, , drop = FALSE], pearson[inside]))[, 1]
    }
    tolerance <- cell$tolerance %||% 1e-8
    actual <- unlist(as.data.frame(result)[i, -(1:4)])
    expect_close(actual / whole[, 2], change / whole[, 2], tolerance, floor = 0.1)
    expect_close(c(result$n[i], result$leverage[i]), c(sum(inside), sum(hat[inside])), tolerance)
    if (!anyNA(change)) {
      expect_close(result$cooksd[i], sum((x %*% change)^2) / (ncol(x) * dispersion), tolerance)
    }
  }
}

# The deviance residuals and root working weights of every case, at some `estimate`.
# An impossible mean is infinitely far from its case.
predicted_by <- function(design, estimate) {
  family <- design$family
  eta <- drop(design$x %*% estimate) + design$offset
  mu <- family$linkinv(eta)
  errors <- sqrt(pmax(family$dev.resids(as.double(design$y), mu, design$prior), 0))
  list(
    errors = replace(errors, !vapply(mu, family$validmu, NA), Inf),
    roots = family$mu.eta(eta) * sqrt(design$prior / family$variance(mu))
  )
}

expect_forward_search <- function(result, cell) {
  design <- design_of(cell$whole)
  order <- summary(result)
  tolerance <- refit_tolerance(cell)
  last <- nrow(result)
  testthat::expect_identical(result$size, cumsum(result$n.entered))
  testthat::expect_identical(result$size[last], length(design$cases))
  testthat::expect_identical(result$case, order$case[match(result$size, order$size)])
  for (step in unique(if (isTRUE(cell$is_large)) last - 1 else c(1, last %/% 2, last - 1, last))) {
    outside <- order$case[order$size > result$size[step]]
    refit <- reference_without(design, outside, estimable(cell$whole))
    expect_estimates(unlist(as.data.frame(result)[step, -(1:7)]), refit, tolerance)
    sigma <- sqrt(refit$deviance / refit$df)
    expect_close(result$sigma[step], sigma, tolerance)
    if (step < last) {
      predicted <- predicted_by(design, refit$estimate)
      leverage <- colSums(backsolve(refit$root, t(design$x * predicted$roots), transpose = TRUE)^2)
      rows <- match(outside, design$cases)
      least <- min((predicted$errors / sqrt(1 + leverage))[rows]) / sigma
      least[is.infinite(least)] <- NA
      # One residual, as `lm()` stores it, is only good to the last digit of the largest response.
      stored <- .Machine$double.eps * max(abs(design$y)) / sigma
      expect_close(result$min.residual[step], least, max(tolerance, stored))
      expect_close(predicted$errors[rev(rows)[1]], min(predicted$errors[rows]), tolerance)
    }
  }
}

expect_fragility <- function(result, cell, alpha = 0.05) {
  design <- design_of(cell$whole)
  whole <- reference_without(design, character(), estimable(cell$whole))
  sizes <- replace(lengths(result$cases), is.na(result$share), NA)
  testthat::expect_identical(result$n.removed, sizes)
  for (i in which(!is.na(result$n.removed))) {
    j <- match(result$term[i], estimable_names(cell))
    refit <- reference_without(design, result$cases[[i]], whole$estimate)
    testthat::expect_length(intersect(result$cases[[i]], design$cases), result$n.removed[i])
    expect_estimates(result$estimate.without[i], refit, refit_tolerance(cell), j)
    expect_close(log(result$p.value.without[i]), log(refit$p_value[j]), refit_tolerance(cell), 1)
    verdict <- function(fit) {
      if (result$target[i] == "sign") fit$estimate[j] > 0 else fit$p_value[j] < alpha
    }
    testthat::expect_identical(verdict(refit), !verdict(whole))
  }
}
