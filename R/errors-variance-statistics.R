# The statistics of the tests of constant variance.

auxiliary_fit <- function(model, regressors, response, expansion) {
  design <- regressors$columns(expansion)
  if (expansion == "products" && design$count > most_dummies) {
    abort(
      "White's test takes the products of at most ", most_dummies, " columns, but there are ",
      format_count(design$count), ". Leave `by` at the fitted values, or name fewer variables."
    )
  }
  fit <- if (is.null(design$codes)) {
    run_kernel(rust_auxiliary, model, response, design$columns, expansion)
  } else {
    absorbed_fit(model, design, response, expansion)
  }
  checked_auxiliary(fit, regressors$name)
}

# The same regression with a mean for each group: what those explain, and then what the other
# columns explain within the groups. A dummy is its own square.
absorbed_fit <- function(model, design, response, expansion) {
  rows <- which(!is.na(response))
  codes <- value_levels(design$codes[rows])$codes
  sizes <- tabulate(codes)
  centre <- function(values) values - mean(values)
  within <- function(values) values - (run_kernel(rust_bin_sums, codes, values) / sizes)[codes]
  columns <- lapply(design$columns, function(values) values[rows])
  columns <- lapply(Filter(Negate(is_constant), columns), centre)
  if (expansion == "squares") {
    columns <- c(columns, lapply(columns, `^`, 2))
  }
  left <- lapply(columns, within)
  # Only rounding error is left of a column that is constant within the groups.
  varies <- as.logical(Map(function(own, all) sum(own^2) > 1e-20 * sum(all^2), left, columns))
  response <- centre(response[rows])
  fit <- run_kernel(rust_auxiliary, model, within(response), left[varies], "none")
  total <- sum(response^2)
  list(
    cases = fit$cases, rank = fit$rank + length(sizes) - 1, total = total,
    explained = fit$explained + max(total - fit$total, 0)
  )
}

checked_auxiliary <- function(fit, name) {
  check_variance_df(fit$rank, fit$cases, name)
  # Squares that are all alike leave only rounding error to explain.
  if (fit$total <= 1e-20 * fit$cases) {
    fit[c("explained", "total")] <- list(0, 1)
  }
  fit
}

check_variance_df <- function(df, cases, name) {
  if (df == 0) {
    abort(
      "A test of constant variance needs something that varies, but there is no variation in ",
      name, ". Give another variable as `by`."
    )
  }
  if (df >= cases - 1) {
    abort(
      "The test would need ", format_count(df + 1), " coefficients for ", count_of(cases, "case"),
      ". Name fewer variables in `by`, or use another `method`."
    )
  }
}

test_row <- function(test, statistic, df, df_residual = NA_real_) {
  p_value <- if (is.na(df_residual)) {
    stats::pchisq(statistic, df, lower.tail = FALSE)
  } else {
    stats::pf(statistic, df, df_residual, lower.tail = FALSE)
  }
  data.frame(test, statistic, df = as.double(df), df.residual = df_residual, p.value = p_value)
}

f_test_row <- function(test, fit) {
  left <- fit$cases - fit$rank - 1
  test_row(
    test, (fit$explained / fit$rank) / (max(fit$total - fit$explained, 0) / left), fit$rank, left
  )
}

squares_test <- function(fit, mean_square, method) {
  if (method == "breusch-pagan") {
    name <- "Breusch-Pagan (not studentized)"
    return(test_row(name, fit$explained / (2 * mean_square^2), fit$rank))
  }
  name <- c(koenker = "Koenker (studentized Breusch-Pagan)", white = "White (squares and products)")
  test_row(name[[method]], fit$cases * fit$explained / fit$total, fit$rank)
}

# Koenker's or White's test, by the covariance of the model's design.
design_variance_test <- function(model, regressors, squares, method) {
  if (!method %in% c("koenker", "white")) {
    abort("Method \"", method, "\" cannot allow for the design. Use \"koenker\" or \"white\".")
  }
  design <- regressors$columns(expansion_for(method))
  most <- min(if (method == "white") 15 else most_dummies, 2e7 %/% model$n)
  if (design$count > max(most, 1)) {
    abort(
      "A test that allows for the design takes at most ", max(most, 1), " columns here, but there ",
      "are ", format_count(design$count), ". Name fewer variables in `by`."
    )
  }
  columns <- design$columns
  if (!is.list(columns)) {
    columns <- lapply(combine_basis(model, columns), `/`, model$root_weights %||% 1)
  }
  variables <- lapply(Filter(Negate(is_constant), columns), as_factor_of)
  pairs <- which(upper.tri(diag(length(variables) * (method == "white")), TRUE), arr.ind = TRUE)
  products <- c(as.list(seq_along(variables)), asplit(unname(pairs), 1))
  problem <- mean_problem(model, squares)
  check_variance_df(length(products), model$n, regressors$name)
  test <- design_test(problem, added_columns(problem, variables, products))
  name <- c(koenker = "Koenker (robust F)", white = "White (robust F)")[[method]]
  data.frame(test = name, test[c("statistic", "df", "df.residual", "p.value")])
}

rank_tests <- function(model, regressors) {
  answer <- independent_measures(model, "rstudent")
  sizes <- replace(signif(abs(answer$columns$rstudent), 10), answer$no_error_left, Inf)
  sizes[answer$hat_one] <- NA
  # `rank()` is several times slower.
  order <- order(sizes, na.last = NA, method = "radix")
  ties <- rle(sizes[order])$lengths
  sizes[order] <- rep(stats::qnorm((cumsum(ties) - (ties - 1) / 2) / (length(order) + 1)), ties)
  rbind(
    f_test_row("Darlington-Hayes ranks", auxiliary_fit(model, regressors, sizes, "none")),
    f_test_row(
      "Darlington-Hayes ranks, squares", auxiliary_fit(model, regressors, sizes, "squares")
    )
  )
}

levene_test <- function(model, variables) {
  in_groups <- function(values) {
    if (is.matrix(values)) {
      values <- values[, 1]
    }
    is_few <- is.factor(values) || !has_more_values(values, min(20, model$n %/% 3))
    if (is_few) values else equal_bins(values, 4)
  }
  codes <- if (length(variables) > 0) cross_groups(lapply(variables, in_groups))$codes else 1L
  sizes <- tabulate(codes)
  check_variance_df(length(sizes) - 1, model$n, "the groups")
  if (max(sizes) < 3) {
    abort(
      "Levene's test needs groups of at least 3 cases, but the largest has ", max(sizes), ". ",
      "Name fewer variables in `by`, or use another `method`."
    )
  }
  residuals <- model$pearson / sqrt(model$dispersion)
  sorted <- residuals[order(codes, residuals, method = "radix")]
  middle <- cumsum(sizes) - (sizes - 1) / 2
  distances <- abs(residuals - ((sorted[floor(middle)] + sorted[ceiling(middle)]) / 2)[codes])
  centred <- distances - mean(distances)
  is_alike <- sum(centred^2) <= 1e-20 * model$n
  f_test_row("Levene (median-centred)", list(
    cases = model$n, rank = length(sizes) - 1, total = if (is_alike) 1 else sum(centred^2),
    explained = if (is_alike) 0 else sum(rowsum(centred, codes)^2 / sizes)
  ))
}
