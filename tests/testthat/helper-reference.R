# Slow and plain versions of the diagnostics, by real refits or from `stats`. Each takes
# a whole fit and returns rows for the cases of positive weight.

design_of <- function(fit) {
  weights <- fit$weights %||% rep(1, length(fit$residuals))
  used <- weights > 0
  frame <- fit$model
  is_linear <- !inherits(fit, "glm") || fit$family$link == "identity"
  x <- stats::model.matrix(fit)
  estimable <- !is.na(stats::coef(fit))
  list(
    x = x[used, estimable, drop = FALSE],
    terms = c("", labels(fit$terms))[attr(x, "assign")[estimable] + 1],
    y = (fit[["y"]] %||% stats::model.response(frame))[used],
    offset = (stats::model.offset(frame) %||% numeric(nrow(frame)))[used],
    weights = unname(weights[used]),
    prior = unname((fit$prior.weights %||% weights)[used]),
    family = if (is_linear) stats::gaussian() else fit$family,
    cases = rownames(frame)[used], used = used, is_linear = is_linear,
    is_fixed = inherits(fit, "negbin") || isTRUE(fit$family$family %in% c("binomial", "poisson"))
  )
}

reference_hat_values <- function(fit) {
  design <- design_of(fit)
  varying <- design$x[, apply(design$x, 2, stats::sd) > 0, drop = FALSE]
  share <- design$weights / sum(design$weights)
  centred <- sweep(varying, 2, colSums(varying * share))
  # Whitening by QR keeps the digits that inverting a covariance matrix would lose.
  whitened <- qr.Q(qr(centred * sqrt(share), tol = 1e-10)) / sqrt(share)
  whitened <- whitened[, seq_len(qr(centred * sqrt(share), tol = 1e-10)$rank), drop = FALSE]
  data.frame(
    case = design$cases,
    hat = rowSums(qr.Q(qr(design$x * sqrt(design$weights), tol = 0))^2),
    mahalanobis = rowSums(whitened^2) * (1 - sum(share^2))
  )
}

# Deletes each of `rows` from the least-squares problem of `response`, and refits.
refit_without_each <- function(x, response, rows) {
  full <- stats::lm.fit(x, response, tol = 1e-14)
  lapply(rows, function(i) {
    refit <- stats::lm.fit(x[-i, , drop = FALSE], response[-i], tol = 1e-14)
    is_lost <- refit$rank < ncol(x) || any(colSums(x[-i, , drop = FALSE] != 0) == 0)
    if (is_lost) {
      return(list(change = rep(NA_real_, ncol(x)), odds = NA, error = NA, rss = NA))
    }
    list(
      change = full$coefficients - refit$coefficients,
      odds = sum(backsolve(qr.R(refit$qr), x[i, ], transpose = TRUE)^2),
      error = response[i] - sum(x[i, ] * refit$coefficients),
      rss = sum(refit$residuals^2)
    )
  })
}

# One scoring step for a GLM without each of `rows`. The score at the fit is 0, so
# without a case it is minus that case's own.
step_without_each <- function(x, pearson, rows) {
  lapply(rows, function(i) {
    solved <- solve(crossprod(x[-i, , drop = FALSE]), x[i, ])
    error <- pearson[i] * (1 + sum(x[i, ] * solved))
    list(
      change = solved * pearson[i], odds = sum(x[i, ] * solved), error = error,
      rss = sum(pearson^2) - pearson[i] * error
    )
  })
}

# Pearson residuals times the sign of the link's slope, which makes them the scores.
pulling_residuals <- function(fit) {
  design <- design_of(fit)
  slopes <- design$family$mu.eta((fit$linear.predictors %||% fit$fitted.values)[design$used])
  unname(stats::residuals(fit, "pearson")[design$cases] * sign(slopes))
}

reference_deletions <- function(fit, rows = NULL) {
  design <- design_of(fit)
  root <- sqrt(design$weights)
  x <- design$x * root
  rows <- rows %||% seq_len(nrow(x))
  pearson <- pulling_residuals(fit)
  refits <- if (design$is_linear) {
    refit_without_each(x, unname(design$y - design$offset) * root, rows)
  } else {
    step_without_each(x, pearson, rows)
  }
  field <- function(name) unname(vapply(refits, function(refit) as.double(refit[[name]]), 0))
  df <- nrow(x) - ncol(x)
  variance <- function(rss, df) if (design$is_fixed) 1 + 0 * rss else rss / if (df > 0) df else NA
  change <- do.call(rbind, lapply(refits, `[[`, "change"))
  list(
    design = design, rows = rows, x = x, root = root[rows], change = change,
    inflation = 1 + field("odds"), error = field("error"),
    sigma = sqrt(variance(sum(pearson^2), df)),
    sigma_loo = sqrt(variance(field("rss"), df - 1))
  )
}

reference_case_influence <- function(fit, rows = NULL, kind = "deviance") {
  r <- reference_deletions(fit, rows)
  cases <- r$design$cases[r$rows]
  hat <- ifelse(is.na(r$inflation), 1, 1 - 1 / r$inflation)
  rank <- ncol(r$x)
  table <- data.frame(
    case = cases, fitted = unname(stats::fitted(fit)[cases]),
    residual = ifelse(is.na(r$error), 0, r$error / r$inflation / r$root), hat = hat,
    rstandard = r$error / sqrt(r$inflation) / r$sigma,
    rstudent = r$error / sqrt(r$inflation) / r$sigma_loo,
    deleted.residual = r$error / r$root, sigma.loo = r$sigma_loo,
    cooksd = colSums(tcrossprod(r$x, r$change)^2) / (rank * r$sigma^2),
    dffits = unname(rowSums(r$x[r$rows, , drop = FALSE] * r$change)) /
      (r$sigma_loo * sqrt(hat + (hat == 0))),
    covratio = (r$sigma_loo / r$sigma)^(2 * rank) * r$inflation
  )
  if (!r$design$is_linear) {
    # `stats` misplaces its padding if some weights are 0.
    fit$na.action <- NULL
    table$residual <- unname(stats::residuals(fit, kind)[cases])
    table$dffits <- abs(table$dffits) * sign(table$residual)
    table$deleted.residual <- table$residual * r$inflation
    table$rstandard <- unname(stats::rstandard(fit, type = kind)[cases])
    studentized <- if (kind == "pearson") studentized_pearson(fit) else williams_residuals(fit)
    table$rstudent <- unname(studentized[cases])
    table$cooksd <- unname(stats::cooks.distance(fit)[cases])
  }
  table
}

# Williams's (1987) likelihood residuals, which `rstudent()` gives for a GLM only before R 4.6.
williams_residuals <- function(fit) {
  hat <- stats::hatvalues(fit)
  deviance <- stats::residuals(fit)[names(hat)]
  squares <- deviance^2 + stats::residuals(fit, "pearson")[names(hat)]^2 * hat / (1 - hat)
  if (!fit$family$family %in% c("binomial", "poisson")) {
    squares <- squares * (fit$df.residual - 1) / (fit$deviance - deviance^2 / (1 - hat))
  }
  sign(deviance) * sqrt(squares)
}

# What `rstudent()` gives for a GLM from R 4.6.
studentized_pearson <- function(fit) {
  hat <- stats::hatvalues(fit)
  pearson <- stats::residuals(fit, "pearson")[names(hat)]
  squares <- pearson^2 / (1 - hat)
  if (!fit$family$family %in% c("binomial", "poisson")) {
    squares <- squares * (fit$df.residual - 1) / (sum(pearson^2) - squares)
  }
  sign(pearson) * sqrt(squares)
}

reference_coef_influence <- function(fit, rows = NULL, standardize = TRUE) {
  r <- reference_deletions(fit, rows)
  unscaled <- sqrt(diag(chol2inv(qr.R(qr(r$x, tol = 0)))))
  change <- if (standardize) r$change / outer(r$sigma_loo, unscaled) else r$change
  data.frame(case = r$design$cases[r$rows], change)
}

# The fit with the columns of `terms` raised to `powers`, and any `extra` ones added.
refit_with_powers <- function(design, terms, powers, extra = NULL, restarts = 0) {
  x <- design$x
  has_constant <- max(abs(qr.resid(qr(x[, !design$terms %in% terms]), rep(1, nrow(x))))) < 1e-7
  for (j in seq_along(terms)[powers != 1]) {
    column <- design$terms == terms[j]
    logs <- log(x[, column] / exp(mean(log(x[, column]))))
    x[, column] <- if (!has_constant) {
      exp(powers[j] * logs)
    } else if (powers[j] == 0) {
      logs
    } else {
      expm1(powers[j] * logs) / powers[j]
    }
  }
  x <- cbind(x, extra)
  if (design$is_linear) {
    refit <- stats::lm.wfit(x, design$y - design$offset, design$prior, tol = 1e-13)
    return(c(refit, deviance = sum(design$prior * refit$residuals^2)))
  }
  refit <- NULL
  # The deviance settles while the coefficients have only half their digits.
  for (run in 0:restarts) {
    refit <- suppressWarnings(stats::glm.fit(
      x, design$y, design$prior, refit$coefficients,
      offset = design$offset, family = design$family, control = list(epsilon = 1e-14, maxit = 100)
    ))
  }
  refit
}

dispersion_of <- function(design, refit, extra_df = 0) {
  if (design$is_fixed) {
    return(1)
  }
  sum(refit$weights * refit$residuals^2) / (refit$df.residual - extra_df)
}

# The least deviance with one power held, by searching the other on a grid and nearby.
profile_deviance <- function(design, terms, held, power) {
  at <- function(other) {
    powers <- replace(rep(other, length(terms)), held, power)
    refit_with_powers(design, terms, powers)$deviance
  }
  if (length(terms) == 1) {
    return(at(1))
  }
  grid <- seq(-10, 10, by = 1)
  deviances <- vapply(grid, at, 0)
  dips <- grid[deviances <= c(Inf, deviances[-21]) & deviances <= c(deviances[-1], Inf)]
  polish <- function(dip) {
    stats::optimize(at, c(max(dip - 1, -10), min(dip + 1, 10)), tol = 1e-8)$objective
  }
  min(deviances, vapply(dips, polish, 0))
}

# Checks a Box-Tidwell table of one or two terms against real refits.
expect_box_tidwell <- function(result, fit, tolerance = 1e-6) {
  design <- design_of(fit)
  terms <- result$term
  x <- design$x[, match(terms, design$terms), drop = FALSE]
  # Less a multiple of x, and for a narrow x its tangent: the same fit, with more digits.
  constructed <- apply(x, 2, function(x) {
    top <- max(x)
    if (min(x) > 0.99 * top) x * log1p((x - top) / top) - (x - top) else x * log(x / top)
  })
  refit <- refit_with_powers(design, terms, rep(1, length(terms)), constructed, restarts = 8)
  added <- ncol(design$x) + seq_along(terms)
  errors <- sqrt(diag(chol2inv(qr.R(refit$qr)))[added] * dispersion_of(design, refit))
  expect_close(result$statistic, refit$coefficients[added] / errors, tolerance)
  slopes <- refit_with_powers(design, terms, rep(1, length(terms)), restarts = 8)$coefficients
  first <- 1 + refit$coefficients[added] / slopes[match(terms, design$terms)]
  expect_close(result$first.step, first, tolerance, floor = 1)

  # A power with no estimate is at the open end of its interval.
  candidates <- expand.grid(lapply(result$estimate, function(power) {
    if (is.na(power)) c(-10, 10) else power
  }))
  refits <- apply(candidates, 1, refit_with_powers, design = design, terms = terms)
  chosen <- which.min(vapply(refits, `[[`, 0, "deviance"))
  best <- refits[[chosen]]
  statistic <- function(j, power) {
    deviance <- profile_deviance(design, terms, j, power)
    if (design$is_linear) {
      return(nrow(x) * log(deviance / best$deviance))
    }
    (deviance - best$deviance) / dispersion_of(design, best, length(terms))
  }
  cutoff <- stats::qchisq(0.95, 1)
  for (j in seq_along(terms)) {
    nearby <- pmin(pmax(candidates[chosen, j] + c(-0.01, 0.01), -10), 10)
    testthat::expect_gte(min(vapply(nearby, statistic, 0, j = j)), -1e-8)
    for (end in c(result$conf.low[j], result$conf.high[j])) {
      if (is.finite(end)) {
        expect_close(statistic(j, end), cutoff, 1e-4, label = paste("the statistic at", end))
      } else {
        testthat::expect_lte(statistic(j, 10 * sign(end)), cutoff)
      }
    }
  }
}

# Cleveland's smoother, a weighted regression at every point.
reference_smooth <- function(x, y, weights, span = 0.5, rounds = 3) {
  size <- min(max(floor(span * length(x)), 2), length(x))
  robust <- 1
  for (round in 0:rounds) {
    fitted <- vapply(x, function(at) {
      distance <- abs(x - at)
      kernel <- ifelse(distance == 0, 1, (1 - pmin(distance / sort(distance)[size], 1)^3)^3)
      kernel <- if (any(kernel * robust > 0)) kernel * robust else distance == 0
      stats::lm.wfit(cbind(1, x - at), y, weights * kernel, tol = 1e-5)$coefficients[[1]]
    }, 0)
    sizes <- sqrt(weights) * abs(y - fitted)
    if (6 * stats::median(sizes) <= 1e-7 * mean(sizes) + 1e-12 * mean(sqrt(weights) * abs(y))) {
      break
    }
    robust <- (1 - pmin(sizes / (6 * stats::median(sizes)), 1)^2)^2
  }
  fitted
}

expect_component_residual <- function(result, fit, tolerance = 1e-8, checks_smooth = TRUE) {
  design <- design_of(fit)
  coefficients <- stats::na.omit(stats::coef(fit))
  testthat::expect_identical(unique(result$term), setdiff(unique(design$terms), ""))
  for (term in unique(result$term)) {
    panel <- as.data.frame(result)[result$term == term, ]
    panel <- panel[match(design$cases, panel$case), ]
    columns <- design$terms == term
    component <- drop(design$x[, columns, drop = FALSE] %*% coefficients[columns])
    component <- component - mean(component) * attr(fit$terms, "intercept")
    partial <- component + fit$residuals[design$used]
    expect_close(panel$component, component, tolerance, floor = stats::sd(partial))
    expect_close(panel$partial.residual, partial, tolerance)
    if (anyNA(panel$x) || !checks_smooth) {
      testthat::expect_false(anyNA(panel$x) && anyNA(panel$level))
      next
    }
    for (rows in split(seq_along(partial), addNA(panel$level), drop = TRUE)) {
      expected <- reference_smooth(
        panel$x[rows], partial[rows], design$weights[rows], rounds = if (design$is_linear) 3 else 0
      )
      expect_close(panel$smooth[rows], expected, 1e-6)
    }
  }
}
