# Grouped data, and slow references for what allows for it.

# Unequal units in shuffled rows, with gaps in their years. `between` is shared within a unit, and
# so is part of the error, whose other part is autoregressive.
panel_data <- function(units = 14, years = 12, seed = 1) {
  withr::local_seed(seed)
  d <- expand.grid(year = 2000 + seq_len(years), id = seq_len(units))
  series <- function(r) c(replicate(units, stats::arima.sim(list(ar = r), years)))
  d$between <- stats::rnorm(units)[d$id]
  d$x <- series(0.6) + stats::rnorm(units)[d$id]
  d$y <- 1 + d$x + d$between + (series(0.6) + stats::rnorm(units)[d$id] / 2) * exp(d$x / 8)
  d$k <- stats::rpois(nrow(d), exp(d$y / 4))
  d$w <- stats::runif(nrow(d), 0.5, 4)
  d[sample(nrow(d), 0.8 * nrow(d), prob = d$id + 5), ]
}

# The fit's weighted columns `x`, their orthonormal basis `q`, and its weighted working residuals.
problem_of <- function(fit) {
  design <- design_of(fit)
  roots <- sqrt(fit$weights[match(design$cases, names(fit$residuals))] %||% 1)
  x <- design$x * roots
  list(
    x = x, q = qr.Q(qr(x, tol = 0)), e = unname(fit$residuals[design$cases] * roots), roots = roots
  )
}

# The sandwich in which the product of the scores of each pair of cases has this one of `weights`.
paired_sandwich <- function(fit, weights) {
  problem <- problem_of(fit)
  changes <- problem$x %*% solve(crossprod(problem$x)) * problem$e
  crossprod(changes, weights %*% changes)
}

# CR2's standard errors and degrees of freedom, from the whole n by n hat matrix.
reference_cr2 <- function(fit, groups) {
  problem <- problem_of(fit)
  rest <- diag(length(groups)) - tcrossprod(problem$q)
  pulls <- qr.coef(qr(problem$x, tol = 0), diag(length(groups)))
  adjusted <- lapply(split(seq_along(groups), groups), function(rows) {
    spectrum <- eigen(rest[rows, rows], symmetric = TRUE)
    roots <- ifelse(spectrum$values > 1e-11, 1 / sqrt(abs(spectrum$values)), 0)
    own <- 0 * t(pulls)
    own[rows, ] <- spectrum$vectors %*% (roots * crossprod(
      spectrum$vectors, t(pulls)[rows, , drop = FALSE]
    ))
    own
  })
  found <- vapply(seq_len(nrow(pulls)), FUN.VALUE = numeric(2), function(j) {
    a <- vapply(adjusted, function(own) own[, j], problem$e)
    form <- crossprod(a, rest %*% a)
    c(sqrt(sum(crossprod(a, problem$e)^2)), sum(diag(form))^2 / sum(form^2))
  })
  list(std.error = found[1, ], df = found[2, ])
}

# The exact mean and variance of e'Ae / e'e.
form_moments <- function(q, a) {
  rest <- diag(nrow(q)) - tcrossprod(q)
  inner <- rest %*% a %*% rest
  df <- nrow(q) - ncol(q)
  mean <- sum(diag(inner)) / df
  c(mean, 2 * (sum(inner^2) - df * mean^2) / (df * (df + 2)))
}

# The Gaussian log-likelihood at its best coefficients and scale, for errors with this `covariance`.
dense_gls <- function(fit, covariance) {
  root <- chol(covariance)
  whitened <- function(values) backsolve(root, values, transpose = TRUE)
  found <- stats::lm.fit(whitened(stats::model.matrix(fit)), whitened(fit$model[[1]]))
  n <- nrow(root)
  list(
    estimate = unname(found$coefficients),
    logLik = -n / 2 * (log(2 * pi * mean(found$residuals^2)) + 1) - sum(log(diag(root)))
  )
}

# The checks of the awkward grid. Its cases are labelled "r1" and so on.
case_numbers <- function(cell) {
  as.integer(sub("r", "", design_of(cell$whole)$cases, fixed = TRUE))
}

expect_cluster_test <- function(result, cell) {
  groups <- case_numbers(cell) %% 7
  problem <- problem_of(cell$whole)
  tolerance <- cell$tolerance %||% 1e-7
  leverage <- summary(result, "clusters")$leverage
  expect_close(leverage, tapply(rowSums(problem$q^2), groups, sum), tolerance)
  larger <- qr(cbind(problem$q, outer(groups, 1:7 %% 7, `==`) * problem$roots), tol = 1e-5)
  total <- sum(qr.resid(qr(problem$q), problem$e)^2)
  left <- sum(qr.resid(larger, problem$e)^2)
  df <- c(larger$rank - ncol(problem$q), length(groups) - larger$rank)
  if (min(df) > 0) {
    expect_close(
      summary(result)$statistic[1], (total - left) / df[1] / (left / df[2]), 10 * tolerance
    )
  }
  # The whole hat matrix cannot tell a hat-value that is nearly 1 from one that is.
  if (length(groups) <= 300 && !any(abs(log10(abs(1 - rowSums(problem$q^2))) + 11) < 4)) {
    known <- which(!is.na(result$std.error))
    expected <- reference_cr2(cell$whole, groups)
    places <- match(result$term[known], names(stats::na.omit(stats::coef(cell$fit))))
    expect_close(result$std.error[known], expected$std.error[places], 10 * tolerance)
    expect_close(result$df[known], expected$df[places], 100 * tolerance)
  }
}

expect_spatial_test <- function(result, cell) {
  numbers <- case_numbers(cell)
  problem <- problem_of(cell$whole)
  distances <- as.matrix(stats::dist(cbind(sin(numbers), cos(numbers^2)))) +
    diag(Inf, length(numbers))
  weights <- t(apply(distances, 1, function(row) rank(row) <= result$neighbours)) /
    result$neighbours
  e <- qr.resid(qr(problem$q), problem$e)
  tolerance <- cell$tolerance %||% 1e-7
  expect_close(result$estimate, sum(e * (weights %*% e)) / sum(e^2), tolerance, floor = 0.1)
  if (length(numbers) <= 300) {
    expect_close(
      c(result$expected, result$std.error^2), form_moments(problem$q, (weights + t(weights)) / 2),
      tolerance
    )
  }
}

expect_coef_stability <- function(result, cell) {
  problem <- problem_of(cell$whole)
  end <- unique(result$time)[ceiling(0.9 * length(unique(result$time)))]
  rows <- case_numbers(cell) <= end
  moved <- stats::lm.fit(
    problem$x[rows, , drop = FALSE], qr.resid(qr(problem$q), problem$e)[rows], tol = 1e-11
  )
  found <- result[result$time == end & !is.na(result$estimate), ]
  places <- match(found$term, names(stats::na.omit(stats::coef(cell$fit))))
  expected <- (stats::na.omit(stats::coef(cell$whole)) + moved$coefficients)[places]
  expect_close(found$estimate, expected, 10 * (cell$tolerance %||% 1e-7))
  testthat::expect_true(
    all(summary(result)$p.value >= 0 & summary(result)$p.value <= 1, na.rm = TRUE)
  )
}

# Whether the numbers that were `found` with frequencies are those `expected` of the expanded rows,
# in which the first copy of a case has its label.
expect_same_numbers <- function(found, expected, label) {
  found <- as.data.frame(found)
  expected <- as.data.frame(expected)
  if (names(found)[1] == "case" && label != "outlier_test") {
    key <- function(table) paste(table$case, table[["term"]])
    found <- found[key(found) %in% key(expected) & found$case %in% expected$case, ]
    expected <- expected[match(key(found), key(expected)), ]
  }
  for (name in names(Filter(is.double, expected))) {
    expect_close(found[[name]], expected[[name]], 1e-6, 1e-3, label = paste(label, name))
  }
}
