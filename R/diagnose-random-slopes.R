# The test for a missing random slope, at the fitted variance components.
#
# A candidate is a predictor, net of the columns that its groups have effects on already, so that no
# group's level can pass for a slope. Its product with the residuals in each group is a score. The
# statistic is a weighted sum of their squares, and is referred to the F distribution that has its
# mean and variance: that of the analysis of variance, for equal groups with equal errors.

# The `finding` for the likeliest slope; or if that is one group's doing, the `outlier`.
missing_slope <- function(evidence, parts) {
  model <- evidence$model
  tests <- Filter(Negate(is.null), do.call(c, lapply(parts$groupings, function(unit) {
    own <- if (unit$count > 2) random_level_basis(model, unit)
    if (!is.null(own)) {
      lapply(c(0, within_variables(model, unit)), slope_test, evidence, parts, unit, own)
    }
  })))
  if (length(tests) == 0) {
    return(NULL)
  }
  # This is the mixed model's search for clusters, and like that has a whole `alpha` to itself.
  log_p <- field_of(tests, "log_p", 0) + log(length(tests) / thresholds$tests)
  is_large <- either_way(field_of(tests, "ratio", 0)) >= evidence$limits$se_ratio &
    !field_of(tests, "is_allowed", NA)
  is_firm <- is_large & log_p < log(evidence$level)
  best <- order(!is_firm, log_p)[1]
  test <- tests[[best]]
  if (test$rest_p > thresholds$hint && test$outlier$p_value < evidence$limits$alpha) {
    outlier <- test$outlier
    outlier$p_value <- max(outlier$p_value * length(tests), thresholds$tests * exp(log_p[best]))
    return(list(outlier = outlier))
  }
  others <- Filter(function(other) other$name != test$name, tests[is_firm])
  list(finding = finding(
    "slope", test$name, either_way(test$ratio), min(exp(log_p[best]), 1), is_large[best],
    gain = -log_p[best] / model$n, subject = paste("slope", toString(all.vars(test$code))),
    facts = c(test, list(others = unique(field_of(others, "name"))))
  ))
}

# Columns that are orthonormal within each group, and span those that it has random effects on.
random_level_basis <- function(model, unit) {
  terms <- Filter(function(term) term$name == unit$name, model$random$terms)
  columns <- do.call(cbind, lapply(terms, `[[`, "columns"))
  if (ncol(columns) <= thresholds$slope_columns) {
    extend_level_basis(list(), as_mixed_rows(model, unname(columns)), unit)
  }
}

# Such a `basis` with more `columns`. Each is 0 in a group where it adds nothing.
extend_level_basis <- function(basis, columns, unit) {
  for (j in seq_len(ncol(columns))) {
    left <- net_within_levels(columns[, j], basis, unit)
    squares <- unit_totals(unit, left^2)
    is_new <- squares > 1e-14 * unit_totals(unit, columns[, j]^2)
    basis <- c(basis, list(left * ifelse(is_new, 1 / sqrt(squares), 0)[unit$codes]))
  }
  basis
}

net_within_levels <- function(values, basis, unit) {
  Reduce(function(left, own) left - own * unit_totals(unit, own * left)[unit$codes], basis, values)
}

# The slopes that a `variable` could have, of which the first that is new is tested. Each has its
# `values`, its `name` and its `code`. A spline or a polynomial gets a line and then a square: a
# variance for each of its columns, and their covariances, would be too many to estimate.
slope_candidates <- function(model, variable) {
  if (variable == 0) {
    return(list(list(values = rep(1, model$n), name = "(Intercept)", code = 1)))
  }
  values <- model_variable(model, variable)
  x <- if (is.matrix(values)) underlying_variable(model, variable, values)$x
  if (is.null(x)) {
    name <- variable_names(model, variable)
    return(list(list(values = values, name = name, code = scaled_code(model, variable))))
  }
  line <- first_argument(variable_call(model, variable))
  code <- if (is_badly_scaled(x)) call("scale", line) else if (is.call(line)) call("I", line) else
    line
  square <- function(code) call("I", call("^", code, 2))
  utils::head(n = ncol(values), list(
    list(values = x, name = call_text(line), code = code),
    list(values = (x - mean(x))^2, name = call_text(square(line)), code = square(code))
  ))
}

# What a `basis` leaves of a variable's `values`, made orthonormal so that their coding is of no
# account. NULL if nothing is left, or a factor has too many levels.
slope_columns <- function(model, values, unit, basis) {
  if (max(nlevels(values), NCOL(values)) > thresholds$slope_columns) {
    return(NULL)
  }
  raw <- if (is.factor(values)) diag(nlevels(values))[values, , drop = FALSE] else values
  raw <- as_mixed_rows(model, matrix(raw, model$n))
  left <- apply(raw, 2, net_within_levels, basis, unit)
  left <- left[, colSums(left^2) > 1e-14 * colSums(raw^2), drop = FALSE]
  if (ncol(left) == 0) {
    return(NULL)
  }
  # A factor's dummies keep their lengths, as if each of its cells had an effect.
  lengths <- if (is.factor(values)) 1 else sqrt(colSums(left^2))
  left <- left / rep(lengths, each = model$n)
  spectrum <- eigen(crossprod(left), symmetric = TRUE)
  kept <- spectrum$values > 1e-10 * spectrum$values[1]
  left %*% t(t(spectrum$vectors[, kept, drop = FALSE]) / sqrt(spectrum$values[kept]))
}

# The test for one `variable` among the groups of a `unit`, which have effects on their `own` basis.
# Variable 0 is the intercept.
slope_test <- function(variable, evidence, parts, unit, own) {
  model <- evidence$model
  for (slope in slope_candidates(model, variable)) {
    columns <- slope_columns(model, slope$values, unit, own)
    if (!is.null(columns)) {
      break
    }
  }
  test <- if (!is.null(columns)) {
    new_effects_test(evidence, parts, unit, columns, own, slope_focus(evidence, variable))
  }
  if (!is.null(test)) {
    test$outlier$column <- slope$name
    c(test, slope[c("name", "code")], variable = variable,
      is_allowed = has_errors_over(evidence, unit))
  }
}

# The test of new effects on some weighted `columns`: its `log_p`, their `variance`, its cost as in
# `slope_cost()`, and each group's score among the `values`. NULL if the data cannot show them.
new_effects_test <- function(evidence, parts, unit, columns, own = list(), focus = evidence$focus) {
  model <- evidence$model
  sizes <- unit_totals(unit, rowSums(columns^2))
  is_informed <- sizes > 1e-12 * max(sizes)
  # Groups count about equally, but for those that can hardly show a slope.
  weights <- is_informed / (sizes + stats::median(sizes[is_informed]) / 2)
  null <- slope_moments(model, columns, unit, weights)
  share <- null$mean / sum(weights * sizes)
  noise <- if (sum(is_informed) > 2 && share > 1e-6) {
    slope_noise(model, parts, unit, own, columns, weights, share)
  }
  if (is.null(noise)) {
    return(NULL)
  }
  scores <- group_sums(columns * parts$residuals, unit$codes, unit$count)
  squares <- weights * rowSums(scores^2) / noise$scale
  df <- null$mean^2 / (null$square * noise$unequal)
  test <- list(
    unit = unit, log_p = log_f_tail(sum(squares) / null$mean, df, noise$df),
    variance = max(sum(squares) - null$mean, 0) * noise$scale / null$slope
  )
  test <- c(test, slope_cost(evidence, focus, columns, unit, own, test$variance, noise))
  expected <- ifelse(is_informed, share * weights * sizes, NA)
  test$values <- sqrt(squares / expected) * if (ncol(columns) == 1) sign(scores[, 1]) else 1
  c(test, steepest_group(test, squares, expected, df, noise$df, ncol(columns)))
}

# With K the scores' covariance and A their `weights`: the `mean` tr(AK) of the statistic, the
# `square` tr(AKAK) that is half its variance, and the `slope` tr(AKK) of its mean in the slopes'
# variance. Many scores are taken a few random sums at a time, which is close since K is nearly
# diagonal.
slope_moments <- function(model, columns, unit, weights) {
  count <- as.double(unit$count) * ncol(columns)
  is_exact <- count <= 16 || count * model$n <= 2e5
  probes <- if (is_exact) {
    diag(count)
  } else {
    draws <- min(max(ceiling(2000 / count), 2), max(2e5 %/% model$n, 8))
    with_fixed_seed(matrix(sample(c(-1, 1), count * draws, TRUE), count)) / sqrt(draws)
  }
  roots <- rep(sqrt(weights), ncol(columns))
  sums <- apply(probes * roots, 2, function(probe) {
    rowSums(columns * matrix(probe, unit$count)[unit$codes, , drop = FALSE])
  })
  left <- matrix(residualize(model, sums), model$n)
  products <- do.call(rbind, lapply(seq_len(ncol(columns)), function(j) {
    group_sums(left * columns[, j], unit$codes, unit$count)
  }))
  list(mean = sum(left * sums), square = sum((products * roots)^2), slope = sum(products^2))
}

# The variance of the errors about each group's own slope: the `plain` one, and the `scale` where
# the statistic weighs them; with how `unequal` it is among the groups. So overdispersion does not
# pass for slopes, and an uneven variance seldom does. It is this share, `kept`, of the variance
# within the groups as they are. The model leaves a `share` of the slopes' degrees of freedom. NULL
# if the groups leave no errors.
slope_noise <- function(model, parts, unit, own, columns, weights, share) {
  basis <- extend_level_basis(own, columns, unit)
  added <- utils::tail(basis, ncol(columns))
  free <- pmax(1 - Reduce(`+`, lapply(basis, `^`, 2)), 0)
  spent <- share * sum(vapply(added, crossprod, 0))
  df <- parts$df - spent
  if (min(df, sum(free)) < 2) {
    return(NULL)
  }
  if (model$is_binary) {
    return(list(plain = 1, scale = 1, df = Inf, unequal = 1, kept = 1))
  }
  left <- net_within_levels(parts$residuals, added, unit)
  plain <- sum(left^2) / df
  left <- net_within_levels(left, own, unit)
  # A residual times its error of prediction estimates a case's own variance, whatever its leverage.
  stress <- weights[unit$codes] * rowSums(columns^2) * (free > 0.01)
  variances <- parts$residuals * left / pmax(free, 0.01)
  uneven <- (sum(stress * variances) / sum(stress)) / (sum(left^2) / sum(free))
  before <- sum(net_within_levels(parts$residuals, own, unit)^2) / (sum(free) + spent)
  least <- model$dispersion * if (model$has_fixed_dispersion) 1 else 1e-12
  list(
    plain = if (model$has_fixed_dispersion) least else plain, df = min(df, sum(free)),
    scale = max(plain * max(uneven, 1, na.rm = TRUE), least),
    unequal = variance_inequality(unit_totals(unit, left^2), unit_totals(unit, free)),
    kept = if (model$has_fixed_dispersion) 1 else sum(left^2) / sum(free) / before
  )
}

# The mean square of some groups' variances over their squared mean, from sums of `squares` on `df`.
variance_inequality <- function(squares, df) {
  max(sum(squares^2 / (df + 2)) * sum(df) / sum(squares)^2, 1, na.rm = TRUE)
}

# The group with the largest of the `squares`, as an `outlier` among the others (see
# `level_outlier()`), and the p-value of the test on the `rest`.
steepest_group <- function(test, squares, expected, df, df_noise, width) {
  top <- which.max(abs(test$values))
  count <- sum(!is.na(expected))
  rest <- sum(squares[-top]) / sum(expected[-top], na.rm = TRUE)
  df_rest <- df * (count - 1) / count
  distance <- test$values[top] / sqrt(max(rest, 1))
  list(rest_p = stats::pf(rest, df_rest, df_noise, lower.tail = FALSE), outlier = list(
    unit = test$unit, level = top, distance = distance, ratio = either_way(test$ratio),
    p_value = count * stats::pf(distance^2, width, min(df_rest, df_noise), lower.tail = FALSE),
    values = test$values / sqrt(max(rest, 1)), has_sign = width == 1
  ))
}
