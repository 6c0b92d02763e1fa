# Seeded problems with categories, and separation in them by linear programming.

category_cases <- function(n, count, strength = 1, is_ordered = TRUE) {
  d <- data.frame(x = stats::rnorm(n), z = stats::rpois(n, 1))
  d$g <- sample(gl(3, 1, n, letters[1:3]))
  latent <- strength * d$x + 0.4 * (d$g == "b") + stats::rlogis(n)
  codes <- ceiling(count * rank(latent) / n)
  d$y <- factor(LETTERS[codes], ordered = is_ordered)
  d
}

quiet_multinom <- function(formula, data, maxit = 500) {
  do.call(nnet::multinom, list(formula, data, trace = FALSE, model = TRUE, maxit = maxit))
}

# A row for each case and rival category, whose columns are the coefficients category by category.
multinomial_constraints <- function(x, y) {
  pairs <- expand.grid(case = seq_along(y), rival = seq_len(max(y)))
  pairs <- pairs[pairs$rival != y[pairs$case], ]
  unit <- diag(max(y))[, -1, drop = FALSE]
  row <- function(i, k) kronecker(unit[y[i], ] - unit[k, ], x[i, ])
  list(rows = do.call(rbind, Map(row, pairs$case, pairs$rival)), cases = pairs$case)
}

# A row for each threshold beside a case. The columns are those of `nominal`, each for every
# threshold, and then those of `x`.
ordinal_constraints <- function(x, y, nominal = matrix(1, length(y))) {
  unit <- diag(max(y) - 1)
  row <- function(i, j) c(kronecker(nominal[i, ], unit[j, ]), -x[i, ])
  above <- which(y < max(y))
  below <- which(y > 1)
  rows <- c(lapply(above, function(i) row(i, y[i])), lapply(below, function(i) -row(i, y[i] - 1)))
  list(rows = do.call(rbind, rows), cases = c(above, below))
}

# Whether each row `rises` in some direction that lowers none, and each coefficient's `limits`.
separation_by_program <- function(rows) {
  both <- function(x) cbind(x, -x)
  can_rise <- function(objective) {
    all <- both(rbind(rows, -objective))
    bounds <- c(numeric(nrow(rows)), -1)
    lpSolve::lp("max", both(t(objective)), all, rep(">=", nrow(all)), bounds)$objval > 0.5
  }
  axes <- diag(ncol(rows))
  ways <- paste(apply(axes, 1, can_rise), apply(-axes, 1, can_rise))
  limits <- c("TRUE FALSE" = Inf, "FALSE TRUE" = -Inf, "TRUE TRUE" = NA, "FALSE FALSE" = 0)
  list(rises = apply(rows, 1, can_rise), limits = unname(limits[ways]))
}

# The row of a check, after which its `recheck` has that status; "absent" if it has no row.
expect_advice_clears <- function(fit, check, after = "ok", status = "problem") {
  caller <- list2env(list(fit = fit))
  found <- as.data.frame(evalq(diagnose(fit), caller))
  row <- found[found$check == check, ]
  expect_identical(row$status, status)
  again <- as.data.frame(suppressWarnings(eval(str2lang(row$recheck), caller)))
  expect_identical(c(again$status[again$check == check], "absent")[1], after)
  invisible(row)
}
