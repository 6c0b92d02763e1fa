# Checks of the diagnostics of form and collinearity, by explicit columns and refits.

# The last least-squares step with `added` columns.
step_with <- function(fit, added) {
  design <- design_of(fit)
  root <- sqrt(design$weights)
  q <- qr.Q(qr(design$x * root, tol = 0))
  residuals <- qr.resid(qr(q), fit$residuals[design$used] * root)
  refit <- stats::lm.fit(cbind(q, added * root), residuals)
  list(
    df = refit$rank - ncol(q), left = sum(refit$residuals^2),
    gain = sum(refit$effects[seq_len(refit$rank)[-seq_len(ncol(q))]]^2),
    added = refit$coefficients[-seq_len(ncol(q))]
  )
}

expect_curvature_test <- function(result, cell) {
  fit <- cell$whole
  design <- design_of(fit)
  centre <- function(x, may = TRUE) x - may * attr(fit$terms, "intercept") * stats::median(x)
  eta <- (fit$linear.predictors %||% fit$fitted.values)[design$used]
  is_exposure <- grepl("poisson|Negative", design$family$family)
  eta <- centre(eta - is_exposure * design$offset, is_exposure || all(design$offset == 0))
  for (i in seq_len(nrow(result))) {
    step <- step_with(fit, switch(result$test[i],
      Square = centre(design$x[, design$terms == result$term[i]])^2, RESET = cbind(eta^2, eta^3),
      eta^2
    ))
    scale <- if (design$is_fixed) 1 else step$df * step$left / (fit$df.residual - step$df)
    expect_close(
      c(result$df[i], result$statistic[i], result$share[i]),
      c(step$df, step$gain / scale, step$gain / (step$gain + step$left)), cell$tolerance %||% 1e-8
    )
  }
}

# For each term that repeats its values, and is not yet free at each: the number of each value.
level_codes <- function(fit) {
  design <- design_of(fit)
  is_numeric <- grepl("numeric|nmatrix|other", attr(fit$terms, "dataClasses"))
  terms <- labels(fit$terms)[attr(fit$terms, "order") == 1]
  terms <- terms[gsub("`", "", terms) %in% gsub("`", "", names(fit$model)[is_numeric])]
  codes <- lapply(stats::setNames(nm = intersect(terms, design$terms)), function(term) {
    values <- round(scale(design$x[, design$terms == term]), 13 - 5 * grepl("poly", term))
    rows <- apply(values, 1, paste, collapse = " ")
    match(rows, unique(rows))
  })
  adds <- function(code) step_with(fit, stats::model.matrix(~ 0 + factor(code)))$df > 0
  Filter(function(code) max(code) <= length(code) / 2 && adds(code), codes)
}

expect_lack_of_fit <- function(result, cell) {
  design <- design_of(cell$whole)
  codes <- level_codes(cell$whole)
  testthat::expect_identical(setdiff(result$term, "(all)"), names(codes))
  refit <- function(x) {
    suppressWarnings(stats::glm.fit(
      x, design$y, design$prior, offset = design$offset, family = design$family,
      control = list(epsilon = 1e-13, maxit = 200)
    ))
  }
  q <- qr.Q(qr(design$x, tol = 0))
  for (term in names(codes)) {
    columns <- cbind(stats::model.matrix(~ 0 + factor(codes[[term]])), q)
    basis <- qr(columns)
    free <- refit(columns[, basis$pivot[seq_len(basis$rank)]])
    df <- free$rank - ncol(q)
    squares <- sum(free$weights * free$residuals^2)
    scale <- if (design$is_fixed) 1 else df * squares / free$df.residual
    row <- result[result$term == term, ]
    # Scoring leaves a GLM's Pearson residuals right to some seven digits.
    expect_close(
      c(row$df, row$statistic), c(df, (stats::deviance(cell$whole) - free$deviance) / scale),
      cell$tolerance %||% if (design$is_linear) 1e-8 else 1e-6
    )
  }
}

# A local GLM at every point, with half an event of size `step` added to each window.
reference_bounded_smooth <- function(x, y, weights, is_share, step) {
  size <- min(max(floor(length(x) / 2), 7), length(x))
  family <- if (is_share) stats::quasibinomial() else stats::quasipoisson()
  x <- signif(x, 11)
  vapply(unique(x), function(at) {
    distance <- abs(x - at)
    width <- sort(distance)[size]
    width <- width * if (sum(distance < width) < min(size, 5)) 1.2 else 1
    near <- distance < width | distance == 0
    along <- (x[near] - at) / max(width, 1e-300)
    kernel <- pmax((1 - abs(along)^3)^3, 1e-9)
    added <- step / (2 * (sum(kernel) + 1))
    suppressWarnings(family$linkinv(stats::glm.fit(
      cbind(1, along), y[near] + added * (1 - 2 * is_share * y[near]), kernel * weights[near],
      family = family, control = list(epsilon = 1e-13, maxit = 100)
    )$coefficients[[1]]))
  }, 0)[match(x, unique(x))]
}

reference_marginal_smooth <- function(panel, y, design) {
  kind <- design$family$varfun %||% design$family$family
  if (!grepl("binomial|poisson|Negative|Gamma|inverse|^mu$", kind)) {
    return(reference_smooth(panel$x, y, design$prior, rounds = 0))
  }
  is_share <- grepl("binomial", design$family$family)
  inside <- if (is_share) pmin(design$y, 1 - design$y) else design$y
  step <- any(inside == 0) * min(inside[inside > 0], 1, 1 / mean(design$prior))
  link <- if (panel$term[1] != "(fitted)") identity else if (is_share) stats::qlogis else log
  reference_bounded_smooth(link(panel$x), y, design$prior, is_share, step)
}

expect_marginal_model <- function(result, cell) {
  design <- design_of(cell$whole)
  table <- used_rows_of(result, cell)
  for (panel in split(table, table$term)[if (isTRUE(cell$is_large)) "g" else TRUE]) {
    expect_close(panel$response, as.double(design$y))
    expect_close(panel$fitted, cell$whole$fitted.values[design$used])
    along <- function(y) {
      if (anyNA(panel$x)) {
        return(stats::ave(y * design$prior, panel$level) / stats::ave(design$prior, panel$level))
      }
      reference_marginal_smooth(panel, y, design)
    }
    expect_close(panel$smooth.response, along(panel$response), 1e-6)
    is_own_axis <- panel$term[1] == "(fitted)"
    expect_close(panel$smooth.fitted, if (is_own_axis) panel$fitted else along(panel$fitted), 1e-6)
  }
}

# The eigenvalues are the squared canonical correlations of the predictors with the slices.
expect_structural_dimension <- function(result, cell) {
  design <- design_of(cell$whole)
  predictors <- qr(cbind(1, design$x), tol = 1e-12)$rank - 1
  count <- max(min(max(8, predictors + 3), nrow(design$x) %/% 3), 2)
  slice <- equal_bins(as.double(design$y), count)
  slices <- outer(slice, unique(slice)[-1], `==`)
  x <- design$x[, design$terms != "", drop = FALSE]
  peer <- stats::cancor(x, slices)
  tolerance <- cell$tolerance %||% 1e-8
  expect_close(result$eigenvalue, peer$cor^2, tolerance)
  expect_close(result$statistic[1], nrow(x) * sum(peer$cor^2), tolerance)
  testthat::expect_equal(result$df[1], nrow(peer$xcoef) * NCOL(slices))
  variate <- x %*% unlist(as.data.frame(result)[1, -(1:5)])
  expect_close(stats::cancor(variate, slices)$cor, peer$cor[1], tolerance)
}

# The weighted columns about their means, without one that this makes redundant.
centred_columns <- function(fit, center = TRUE) {
  design <- design_of(fit)
  root <- sqrt(design$weights)
  ones <- qr(cbind(design$x, 1) * root, tol = 1e-11)
  is_spanned <- ones$rank == ncol(design$x)
  x <- design$x * root
  kept <- TRUE
  if (is_spanned) {
    parts <- qr.coef(qr(x, tol = 0), root) * sqrt(colSums(x^2))
    kept <- -which(abs(parts) > 1e-6 * max(abs(parts)))[1]
  }
  if (isTRUE(center) || is_spanned) {
    x <- qr.resid(qr(root), x)[, kept, drop = FALSE]
  }
  structure(x, terms = design$terms[kept])
}

expect_collinearity <- function(result, cell) {
  x <- centred_columns(cell$whole, NA)
  volume <- function(x) 2 * sum(log(abs(diag(qr.R(qr(x, tol = 0))))))
  assign <- attr(stats::model.matrix(cell$whole), "assign")
  aliased <- labels(cell$whole$terms)[assign[is.na(stats::coef(cell$whole))]]
  expected <- vapply(result$term, function(term) {
    own <- x[, attr(x, "terms") == term, drop = FALSE]
    others <- x[, attr(x, "terms") != term, drop = FALSE]
    if (term %in% aliased) Inf else exp(volume(own) - volume(qr.resid(qr(others, tol = 0), own)))
  }, 0)
  # A column that stands for the constant has no row.
  kept <- labels(cell$whole$terms) %in% c(attr(x, "terms"), aliased)
  testthat::expect_identical(result$term, labels(cell$whole$terms)[kept])
  expect_close(result$gvif, expected, cell$tolerance %||% 1e-8)
}

expect_condition_indices <- function(result, cell) {
  x <- centred_columns(cell$whole)
  x <- x / rep(sqrt(colSums(x^2)), each = nrow(x))
  tolerance <- cell$tolerance %||% 1e-8
  expect_close(log(result$eigenvalue), 2 * log(svd(x)$d), tolerance, floor = 1)
  # Each variance is the sum of its parts, and each eigenvector has unit length.
  inflation <- diag(chol2inv(qr.R(qr(x, tol = 0))))
  squares <- as.matrix(as.data.frame(result)[-(1:3)]) * outer(result$eigenvalue, inflation)
  expect_close(c(rowSums(squares), colSums(squares)), rep(1, 2 * ncol(x)), tolerance)
}

expect_coef_ellipse <- function(result, cell) {
  pair <- match(result$term, names(stats::coef(cell$fit)))
  covariance <- stats::vcov(cell$whole)[pair, pair]
  tolerance <- cell$tolerance %||% 1e-8
  expect_close(result$std.error / sqrt(diag(covariance)), c(1, 1), tolerance)
  expect_close(result$correlation, rep(stats::cov2cor(covariance)[2], 2), tolerance, floor = 1)
  df <- if (design_of(cell$whole)$is_fixed) Inf else cell$whole$df.residual
  expect_close(result$conf.high - result$estimate, stats::qt(0.975, df) * result$std.error)
  expect_close(
    vapply(summary(result), max, 0) - result$estimate, result$joint.high - result$estimate, 1e-3
  )
}

# The response less the other terms, with their coefficients from a refit that has `added`.
refitted_partial <- function(fit, term, added) {
  design <- design_of(fit)
  is_own <- design$terms == term
  q <- qr.Q(qr(design$x, tol = 0))
  refit <- stats::lm.wfit(cbind(q, added), fit$residuals[design$used], design$weights)
  changes <- backsolve(qr.R(qr(design$x, tol = 0)), refit$coefficients[seq_len(ncol(q))])
  others <- drop(design$x[, !is_own, drop = FALSE] %*% changes[!is_own])
  unname(fit$residuals[design$used] - (others - stats::weighted.mean(others, design$weights)))
}

expect_sliced_ceres <- function(cell) {
  halves <- rep_len(c("odd", "even"), length(cell$whole$residuals))
  result <- quietly(
    component_residual(cell$fit, type = "ceres", by = halves, original = TRUE, band = TRUE)
  )
  testthat::expect_false(any(vapply(unclass(result), function(x) any(is.nan(x)), NA)))
  testthat::expect_lte(length(utils::capture.output(print(result))), 30)
  testthat::expect_gt(length(testthat::expect_silent(drawn_by(plot(result)))), 0)
  design <- design_of(cell$whole)
  if (isTRUE(cell$is_exact) || !"x" %in% design$terms || cell$whole$df.residual < 10) {
    return(invisible())
  }
  panel <- used_rows_of(result[result$term == "x", ], cell)
  x <- design$x[, "x"]
  spline <- splines::bs(x, knots = stats::median(x), intercept = TRUE)
  tolerance <- cell$tolerance %||% 1e-8
  expected <- refitted_partial(cell$whole, "x", spline)
  expect_close(panel$effect.residual - panel$effect, expected, tolerance, stats::sd(expected))
  if (all(attr(cell$whole$terms, "order") == 1)) {
    at <- matrix(colMeans(design$x), length(x), ncol(design$x), byrow = TRUE)
    at[, colnames(design$x) == "x"] <- x
    expect_close(panel$effect, at %*% stats::na.omit(stats::coef(cell$whole)), tolerance)
    root <- qr.R(qr(design$x * sqrt(design$weights), tol = 0))
    errors <- sqrt(colSums(backsolve(root, t(at), transpose = TRUE)^2))
    scale <- if (design$is_fixed) {
      stats::qnorm(0.975)
    } else {
      squares <- sum(design$weights * cell$whole$residuals[design$used]^2)
      stats::qt(0.975, cell$whole$df.residual) * sqrt(squares / cell$whole$df.residual)
    }
    expect_close(panel$conf.high - panel$effect, scale * errors, tolerance)
  }
}
