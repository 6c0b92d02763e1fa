# The options that change what an export computes, on every awkward fit.

expect_smooth_bends <- function(result, cell) {
  step <- last_step(cell$whole)
  design <- step$design
  for (row in which(result$test == "Smooth")) {
    x <- design$x[, design$terms == result$term[row]]
    added <- splines::bs(x - min(x), df = 5) * sqrt(design$weights)
    left <- function(columns) qr.resid(qr(columns, tol = 1e-9), step$residuals)
    explained <- sum(left(step$q)^2) - sum(left(cbind(step$q, added))^2)
    expect_close(result$share[row], explained / sum(left(step$q)^2), 1e-5, floor = 0.01)
  }
}

expect_each_variance <- function(result, cell) {
  frame <- cell$whole$model[design_of(cell$whole)$used, , drop = FALSE]
  for (row in which(result$term %in% names(frame))) {
    values <- frame[[result$term[row]]]
    if (NCOL(values) == 1) {
      alone <- quietly(variance_test(cell$whole, by = stats::setNames(values, rownames(frame))))
      expect_close(result$statistic[row], alone$statistic, 1e-6)
    }
  }
  expect_identical(is.na(result$p.given), rep(!design_of(cell$whole)$is_linear, nrow(result)))
}

expect_group_spreads <- function(result, cell) {
  design <- design_of(cell$whole)
  hinges <- vapply(split(design$y, option_groups(cell$whole)[design$cases]), fivenum, numeric(5))
  spreads <- hinges[4, ] - hinges[2, ]
  line <- MASS::rlm(cbind(1, log(hinges[3, ])), log(spreads), acc = 1e-12, maxit = 500)
  expect_close(result$slope, coef(line)[[2]], 1e-6)
}

expect_quantile_losses <- function(result, cell) {
  problem <- whitened_problem(cell)
  basis <- qr.Q(qr(problem$wx, tol = 1e-14))
  for (tau in unique(result$tau)) {
    loss <- function(residuals) sum(residuals * (tau - (residuals < 0)))
    peer <- suppressWarnings(quantreg::rq.fit.br(basis, problem$wy, tau))
    own <- problem$wy - problem$wx %*% result$estimate[result$tau == tau]
    expect_close(loss(own), loss(peer$residuals), cell$tolerance %||% 1e-8)
  }
}

# Resamples lie about the estimate, within a few times the fit's own error or the jackknife's.
expect_likely_resamples <- function(result, cell) {
  is_known <- !is.na(result$std.error)
  replicates <- summary(result)[is_known]
  spread <- vapply(replicates, mad, 0, na.rm = TRUE)
  centres <- vapply(replicates, median, 0, na.rm = TRUE)
  expect_lt(median(abs(centres - result$estimate[is_known]) / spread), 1.5)
  errors <- result[is_known, c("std.error.model", "std.error.jackknife")]
  expect_lt(median(do.call(pmin, abs(log(errors / spread)))), 1)
}

option_groups <- function(fit) {
  cases <- names(fit$residuals)
  stats::setNames(seq_along(cases) %% 3, cases)
}

# Each has the `export` whose refusals it shares, any others that it `refuses` with, and a `check`.
grid_options <- list(
  smooth = list(
    export = "curvature_test", run = function(fit) curvature_test(fit, against = "smooth"),
    check = expect_smooth_bends
  ),
  each = list(
    export = "variance_test", run = function(fit) variance_test(fit, each = TRUE),
    check = expect_each_variance, refuses = "model = TRUE"
  ),
  groups = list(
    export = "spread_level", run = function(fit) spread_level(fit, option_groups(fit)),
    check = expect_group_spreads, refuses = "has weights|an offset|needs 2 groups|all the same"
  ),
  quantiles = list(
    export = "robust_fit", run = function(fit) robust_fit(fit, tau = c(0.3, 0.5, 0.8)),
    check = expect_quantile_losses, refuses = "is for linear models"
  ),
  strata = list(
    export = "bootstrap_coefs", check = expect_likely_resamples,
    run = function(fit) bootstrap_coefs(fit, 39, strata = option_groups(fit))
  ),
  robust = list(
    export = "robust_fit", check = expect_likely_resamples, refuses = "without its model frame",
    run = function(fit) bootstrap_coefs(robust_fit(fit, "huber"), 39)
  )
)

expect_option <- function(option, cell) {
  withr::local_seed(1)
  result <- outcome_of(option$run(cell$fit))$value
  if (inherits(result, "regdiag_error")) {
    usual <- c(cell$refuses[[option$export]], family_refusal(option$export, cell$whole))
    reasons <- paste(c(usual, option$refuses, "^$"), collapse = "|")
    return(expect_match(conditionMessage(result), reasons))
  }
  expect_false(any(vapply(Filter(is.double, unclass(result)), function(x) any(is.nan(x)), NA)))
  expect_true(holds_only_data(result))
  option$check(result, cell)
  expect_shown(result)
}

fits <- awkward_fits()
for (name in names(grid_options)) {
  # Each robust refit of 500 levels takes a second.
  kinds <- setdiff(names(fits), if (name == "robust") "many_levels")
  for (kind in in_grid_part(kinds, match(name, names(grid_options)))) {
    test_that(paste("option", name, "is right on", kind), {
      expect_option(grid_options[[name]], fits[[kind]])
    })
  }
}
