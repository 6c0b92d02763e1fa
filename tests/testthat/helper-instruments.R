# Two-stage least squares by the plainest means, and data for it.

# `example_data()` in which x and x2 are endogenous, with the instruments u1 to u3.
instrumented_data <- function(n = 60, seed = 1) {
  d <- example_data(n, seed)
  withr::local_seed(seed + 100)
  shared <- stats::rnorm(n)
  d$u1 <- d$x + stats::rnorm(n)
  d$u2 <- stats::rnorm(n)
  d$u3 <- stats::runif(n) - d$x / 10
  d$x <- d$x + shared / 2
  d$x2 <- d$u2 + d$u3 + stats::rnorm(n) - shared / 2
  d$y <- 6 + d$x + d$x2 / 2 + d$z / 3 + shared + stats::rnorm(n, sd = 0.5)
  d$id <- sample(rep_len(1:12, n))
  d
}

# The weighted `x`, `z` and `y` of a two-part formula on `data`, which has no missing value.
two_stage_design <- function(formula, data, weights = 1) {
  part <- function(right) stats::model.matrix(stats::as.formula(call("~", right)), data)
  roots <- sqrt(weights)
  list(
    x = part(formula[[3]][[2]]) * roots, z = part(formula[[3]][[3]]) * roots,
    y = eval(formula[[2]], data) * roots, cases = rownames(data)
  )
}

# The fit to the `kept` rows of a design.
two_stage_fit <- function(design, kept = TRUE) {
  x <- design$x[kept, , drop = FALSE]
  y <- design$y[kept]
  projected <- qr.fitted(qr(design$z[kept, , drop = FALSE]), x)
  second <- qr(projected)
  coefficients <- qr.coef(second, y)
  residuals <- drop(y - x %*% replace(coefficients, is.na(coefficients), 0))
  list(
    coefficients = coefficients, projected = projected, root = qr.R(second), residuals = residuals,
    is_whole = second$rank == ncol(x), dispersion = sum(residuals^2) / (length(y) - second$rank)
  )
}

# Every deletion measure from a refit without each of `rows`: the `cases` and the `dfbeta`.
two_stage_reference <- function(design, rows = seq_along(design$y)) {
  whole <- two_stage_fit(design)
  reach <- function(fit, x) sum(backsolve(fit$root, x, transpose = TRUE)^2)
  found <- vapply(rows, FUN.VALUE = numeric(6 + ncol(design$x)), function(row) {
    refit <- two_stage_fit(design, -row)
    if (!refit$is_whole) {
      return(rep(NA_real_, 6 + ncol(design$x)))
    }
    x <- design$x[row, ]
    fall <- whole$coefficients - refit$coefficients
    deleted <- design$y[[row]] - sum(x * refit$coefficients)
    c(
      rstudent = deleted / sqrt(refit$dispersion * (1 + reach(refit, x))),
      deleted.residual = deleted, sigma.loo = sqrt(refit$dispersion),
      cooksd = sum((whole$root %*% fall)^2) / (length(fall) * whole$dispersion),
      dffits = sum(x * fall) / sqrt(refit$dispersion * reach(whole, x)),
      covratio = (refit$dispersion / whole$dispersion)^length(fall) *
        prod(diag(whole$root) / diag(refit$root))^2,
      fall
    )
  })
  cases <- as.data.frame(t(found[1:6, , drop = FALSE]))
  names(cases) <- c("rstudent", "deleted.residual", "sigma.loo", "cooksd", "dffits", "covratio")
  list(
    cases = cases, dfbeta = `colnames<-`(t(found[-(1:6), , drop = FALSE]), colnames(design$x)),
    units = sqrt(diag(chol2inv(whole$root)))
  )
}

# The deletions of `fit` are those of its `design`, of whose coefficients it may have only some.
expect_two_stage_deletions <- function(fit, design, weights = 1, tolerance = 1e-8) {
  expected <- two_stage_reference(design)
  expected$cases$deleted.residual <- expected$cases$deleted.residual / sqrt(weights)
  cases <- quietly(case_influence(fit))
  expect_identical(cases$case, design$cases)
  for (name in names(expected$cases)) {
    expect_close(cases[[name]], expected$cases[[name]], tolerance, label = name)
  }
  plain <- quietly(coef_influence(fit, standardize = FALSE))[-1]
  scaled <- quietly(coef_influence(fit))[-1]
  own <- match(sub("^dfbeta[.]", "", names(plain)), colnames(design$x))
  for (j in seq_along(own)) {
    dfbeta <- expected$dfbeta[, own[j]]
    expect_close(plain[[j]], dfbeta, tolerance, label = names(plain)[j])
    dfbetas <- dfbeta / (expected$units[own[j]] * expected$cases$sigma.loo)
    expect_close(scaled[[j]], dfbetas, tolerance, label = names(scaled)[j])
  }
}

# The same for the groups with these `codes`, in `group_influence()` and `joint_influence()`.
expect_two_stage_groups <- function(fit, design, codes, tolerance = 1e-8) {
  whole <- two_stage_fit(design)
  found <- quietly(group_influence(fit, stats::setNames(codes, design$cases)))
  terms <- sub("^dfbeta[.]", "", names(found)[-(1:4)])
  units <- sqrt(diag(chol2inv(whole$root)))[match(terms, colnames(design$x))]
  for (group in seq_len(nrow(found))) {
    is_out <- codes == found$group[group]
    refit <- two_stage_fit(design, !is_out)
    fall <- whole$coefficients - refit$coefficients
    own <- unlist(found[group, -(1:4)])
    joint <- quietly(joint_influence(fit, design$cases[is_out]))
    expect_identical(unname(is.na(own)), is.na(joint$change))
    # Which of some aliased columns is dropped is arbitrary, so only the estimable are compared.
    known <- which(!is.na(own))
    expect_identical(all(!is.na(own)), !anyNA(fall[terms]))
    expect_close(own[known] / units[known], (fall[terms] / units)[known], tolerance, floor = 1e-2)
    expect_close(joint$estimate.without[known], refit$coefficients[terms][known], tolerance)
    if (refit$is_whole) {
      cooksd <- sum((whole$root %*% fall)^2) / (length(fall) * whole$dispersion)
      expect_close(c(found$cooksd[group], summary(joint)$cooksd), rep(cooksd, 2), tolerance)
    }
  }
}

# The cells of `awkward_cells()` with instruments for x.
instrumented_cells <- function() {
  cells <- awkward_cells(instrumented_data()[-match("id", names(instrumented_data()))])
  lapply(cells[names(cells) != "only_intercept"], function(cell) {
    right <- cell$formula[[3]]
    instruments <- do.call(substitute, list(right, list(x = quote(u1), offset = quote(dropped))))
    instruments <- stats::update(
      stats::as.formula(call("~", instruments)), ~ . + u3 - dropped(w / 4)
    )
    cell$instrumented <- cell$formula
    cell$instrumented[[3]] <- call("|", right, instruments[[2]])
    cell
  })
}

# A fit by the function of this `name` to an awkward `cell`: deletion against real refits by that
# function, and every `share`-th export in turn.
expect_two_stage_cell <- function(name, cell, turn, share = 4, ...) {
  refit <- function(cell) cell_fit(name, cell, ..., formula = cell$instrumented)
  fit <- refit(cell)
  design <- cell_design(cell)
  cases <- quietly(case_influence(fit))
  expect_identical(cases$case, names(stats::residuals(cell_fit(quote(stats::lm), cell))))
  changes <- quietly(coef_influence(fit, standardize = FALSE))
  whole <- stats::na.omit(stats::coef(fit))
  without <- function(labels) {
    # The basis of a polynomial depends on the rows, so a weight of 0 deletes them.
    weights <- if (is.null(cell$arguments$weights)) rep(1, nrow(cell$data)) else cell$data$w
    cell$data$kept <- weights * !rownames(cell$data) %in% labels
    cell$arguments$weights <- quote(kept)
    stats::na.omit(stats::coef(refit(cell)))
  }
  for (label in c(design$cases[c(1, 20)], intersect(c("r7", "r11"), design$cases))) {
    own <- unlist(changes[changes$case == label, -1])
    real <- without(label)
    if (length(real) < length(whole)) {
      expect_true(all(is.na(own)))
      next
    }
    expect_close(whole - own, real)
    left <- (design$y - design$offset - design$x %*% real)[design$cases != label]
    squares <- sum(design$prior[design$cases != label] * left^2)
    expect_close(cases$sigma.loo[cases$case == label]^2, squares / (length(left) - length(real)))
  }
  set <- design$cases[c(1, 20)]
  expect_close(quietly(joint_influence(fit, set))$estimate.without, without(set))
  exports <- setdiff(names(diagnostic_needs), c("diagnose", "instrument_test"))
  for (export in exports[(seq_along(exports) + turn) %% share == 0]) {
    expect_usable(export, fit, cases$case)
  }
}
