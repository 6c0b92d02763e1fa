# What the tests and covariances need of a partitioned fit. Each is one pass.

# As `extend_model()`. Each of the `variables` has a `source` from which a worker makes its values.
extend_partitions <- function(model, variables, products) {
  recipes <- lapply(variables, function(variable) variable[names(variable) != "values"])
  shared <- list(recipes = recipes, products = products)
  factor <- merge_factors(map_model(model, extension_task, shared, each = no_parts(model)))
  own <- seq_len(model$rank)
  signs <- sign(diag(factor)[own]) * sign(diag(triangle(model, own)))
  list(coordinates = factor[own, -own] * signs, cross = crossprod(factor[-own, -own]))
}

extension_task <- function(rows, spec, shared, ...) {
  fields <- shared$state$fields
  own <- fitted_rows(rows, spec, shared$state)
  model <- c(spec, list(frame = rows$frame))
  variables <- lapply(shared$recipes, function(recipe) {
    c(recipe, list(values = sourced_values(model, recipe$source, own$eta)))
  })
  x <- own$x[, fields$pivot[seq_len(fields$rank)], drop = FALSE]
  factor_of(list(x), own$residuals, own$root_weights, variables, shared$products)
}

# A `source` names a `variable`, or 0 for the linear `predictor`; and perhaps its `power`, a `part`
# of its columns, or that it `is_axis`.
sourced_values <- function(model, source, predictor) {
  if (source$variable == 0) {
    return(predictor)
  }
  values <- model_variable(model, source$variable)
  if (isTRUE(source$is_axis)) {
    return(numeric_axis(model, source$variable, list(values))$x)
  }
  if (!is.null(source$power)) {
    return(plain_power(values, source$power))
  }
  as_factors(values, FALSE)[[source$part %||% 1]]$values
}

# As `rust_heteroskedastic`, with the labels of the cases that decide a coefficient `alone`.
partition_sandwich <- function(model, number) {
  merge_sandwiches(model, map_model(model, sandwich_task, list(number = number)))
}

sandwich_task <- function(rows, spec, shared, own) {
  own_sandwich(stacked_model(rows, spec, shared$state, own$rest), shared$number)
}

own_sandwich <- function(model, number) {
  answer <- run_kernel(rust_heteroskedastic, model, number)
  list(covariance = answer$covariance, alone = model$cases[answer$alone])
}

merge_sandwiches <- function(model, answers) {
  alone <- Map(
    sprintf, "case %s of %s", lapply(answers, `[[`, "alone"), model$partitioned$source$names
  )
  list(
    covariance = Reduce(`+`, lapply(answers, `[[`, "covariance")),
    alone = enumerate(unlist(alone), 3)
  )
}

# A cluster may span partitions, so each sends the sum of its scores for every cluster in it.
partition_cluster_sandwich <- function(model, type, cluster) {
  check_in_memory(model, "Type CR3", type == "CR3", "Use `type = \"CR1\"`.")
  if (!inherits(cluster, "formula") || length(formula_variables(cluster, "cluster")) != 1) {
    abort(
      "For a partitioned fit, `cluster` must be a formula with one variable, such as `~ school`."
    )
  }
  shared <- list(cluster = travelling_formula(cluster))
  scores <- do.call(rbind, map_model(model, cluster_task, shared, each = no_parts(model)))
  scores <- rowsum(scores, rownames(scores))
  count <- nrow(scores)
  if (count < 2) {
    abort(
      "`cluster` puts every case in one cluster, ", rownames(scores), ". It needs at least two."
    )
  }
  inverse <- as_coefficients(model, diag(model$rank))
  factor <- if (type == "CR1") count / (count - 1) * (model$n - 1) / model$df_residual else 1
  list(
    covariance = factor * crossprod(scores %*% inverse %*% t(inverse)), df = count - 1,
    clusters = count, variant = paste0(type, ", ", format_count(count), " clusters")
  )
}

cluster_task <- function(rows, spec, shared, ...) {
  fields <- shared$state$fields
  own <- fitted_rows(rows, spec, shared$state)
  groups <- as_labels(partition_variables(rows, shared$cluster, "cluster")[[1]])
  x <- own$x[, fields$pivot[seq_len(fields$rank)], drop = FALSE]
  rowsum(x * (own$residuals * own$root_weights^2), groups)
}

no_parts <- function(model) {
  vector("list", length(model$partitioned$parts))
}

travelling_formula <- function(formula) {
  `environment<-`(formula, travelling_names(all.names(formula), environment(formula)))
}

# The model frame of a one-sided `formula` on a partition's `rows`. `name` is its argument's.
partition_variables <- function(rows, formula, name) {
  lacking <- setdiff(all.vars(formula), c(names(rows$data), ls(environment(formula))))
  if (length(lacking) > 0) {
    abort_partition(
      "has no column ", enumerate(lacking, last = "or"), ", which `", name, "` names."
    )
  }
  frame <- stats::model.frame(
    formula, rows$data[rows$kept, , drop = FALSE], na.action = stats::na.pass
  )
  check_rowwise(attr(frame, "terms"), replace(rows, "frame", list(frame)))
  if (anyNA(frame)) {
    abort_partition(
      "has missing values in `", name, "`. Fill them in, or drop those rows in `read`."
    )
  }
  frame
}

# For `variance_test()`: the `name` of the regressors, the `mean` square, the `bins` to plot, and
# the
# auxiliary `fits` for each of `expansions`.
partition_spread <- function(model, by, expansions) {
  is_all <- inherits(by, "formula") && identical(by[[length(by)]], quote(.))
  if (!is.null(by) && !is_all) {
    check_in_memory(model, "A vector as `by`", !inherits(by, "formula"), "Use a formula.")
    formula_variables(by, "by")
  }
  shared <- list(
    by = if (!is.null(by) && !is_all) travelling_formula(by), is_all = is_all,
    has_products = "products" %in% expansions, means = model$partitioned$outline$means
  )
  plane <- NULL
  answers <- map_model(model, spread_task, shared, no_parts(model), digest = function(answer) {
    plane <<- merge_planes(list(plane, answer$plane))
    answer[c("factor", "count")]
  })
  factor <- merge_factors(lapply(answers, `[[`, "factor"))
  last <- ncol(factor)
  fit_on <- function(columns) {
    decomposition <- qr(factor[, c(1, columns), drop = FALSE], tol = 1e-9)
    effects <- qr.qty(decomposition, factor[, last])[-1]
    own <- seq_len(decomposition$rank - 1)
    list(
      cases = model$n, rank = length(own), explained = sum(effects[own]^2), total = sum(effects^2)
    )
  }
  plain <- fit_on(1 + seq_len(answers[[1]]$count))
  overall <- factor[1, last] / factor[1, 1]
  bins <- coarse_means(plane_means(plane), 30)
  list(
    name = if (is.null(by)) "the fitted values" else if (is_all) "the model's columns" else deparse1(by[[2]]),
    fits = list(none = plain, products = fit_on(seq_len(last - 1)[-1])), mean = overall,
    bins = c(bins, list(
      reach = 2 * sqrt(plain$total / model$n / bins$size), label = "Fitted value", overall = overall
    ))
  )
}

# Neighbouring `means`, pooled into at most `count` bins of about equal size.
coarse_means <- function(means, count) {
  count <- min(count, ceiling(sum(means$size)^0.4))
  bin <- floor(count * (cumsum(means$size) - means$size / 2) / sum(means$size))
  sums <- unname(rowsum(means$size * cbind(1, means$at, means$mean), bin))
  list(size = sums[, 1], at = sums[, 2] / sums[, 1], mean = sums[, 3] / sums[, 1])
}

spread_task <- function(rows, spec, shared, ...) {
  fields <- shared$state$fields
  own <- fitted_rows(rows, spec, shared$state)
  model <- c(fields, own["pearson"], list(frame = rows$frame, n = rows$n))
  stood <- stand_in_errors(matrix(0, 0, 1), list(pearson = 0, deviance = 0))
  squares <- scaled_squares(
    model, stacked_errors(model, rows, own, spec$family, stood)$distribution()
  )
  columns <- if (shared$is_all) {
    slopes <- setdiff(fields$pivot[seq_len(fields$rank)], 1[fields$has_intercept])
    lapply(slopes, function(j) unname(own$x[, j]) - shared$means[j])
  } else if (is.null(shared$by)) {
    list(own$mu)
  } else {
    spread_columns(partition_variables(rows, shared$by, "by"), shared$by, spec)
  }
  count <- length(columns)
  if (shared$has_products && count > 50) {
    abort("White's test takes the products of at most 50 columns, but there are ", count, ".")
  }
  pairs <- which(upper.tri(diag(count * shared$has_products), diag = TRUE), arr.ind = TRUE)
  variables <- lapply(
    unname(columns), function(values) list(values = values, centre = 0, scale = 1)
  )
  list(
    factor = factor_of(
      c(list(rep(1, rows$n)), unname(columns)), squares, NULL, variables, asplit(pairs, 1)
    ),
    count = count, plane = new_plane(own$mu, squares)
  )
}

spread_columns <- function(frame, by, spec) {
  frame <- with_levels(frame, spec$xlevels[intersect(names(spec$xlevels), names(frame))])
  is_unknown <- vapply(frame, function(values) is.factor(values) || is.character(values), NA) &
    !names(frame) %in% names(spec$xlevels)
  if (any(is_unknown)) {
    abort_partition(
      "cannot know the other partitions' levels of ", enumerate(names(frame)[is_unknown]),
      ". In `by`, use numbers or the model's own factors."
    )
  }
  x <- unname(stats::model.matrix(stats::terms(by), frame))
  lapply(which(attr(x, "assign") > 0), function(j) x[, j])
}

# As `rust_box_tidwell`. `ranges` hold each predictor's least and greatest value, once shifted. A
# linear model takes one pass, and a GLM one for each step of its search.
partition_powers <- function(model, predictors, rows) {
  ranges <- lapply(predictors$values[rows], range)
  shared <- list(
    variables = vapply(predictors$term[rows], term_variables, 0L, model = model), ranges = ranges,
    shifts = predictors$shift[rows], signs = sign(diag(triangle(model, seq_len(model$rank))))
  )
  expand <- function(has_constant, coefficients) {
    step <- list(has_constant = has_constant, coefficients = coefficients)
    answers <- map_model(model, powers_task, c(shared, step))
    if (!any(vapply(answers, is.null, NA))) Reduce(function(...) Map(`+`, ...), answers)
  }
  run_kernel(rust_box_tidwell_elsewhere, model, predictors$position[rows], ranges, expand)
}

powers_task <- function(rows, spec, shared, own) {
  model <- stacked_model(rows, spec, shared$state, own$rest)
  # The stand-ins have no weight here, but their values give the series the pooled data's range.
  values <- Map(shared$variables, shared$shifts, shared$ranges, f = function(variable, shift, range) {
    c(model_variable(model, variable) + shift, rep_len(range, model$stand_ins))
  })
  signs <- shared$signs * sign(diag(triangle(model, seq_len(model$rank))))
  turned <- function(count) c(signs, rep(1, max(count - model$rank, 0)))[seq_len(count)]
  coefficients <- shared$coefficients * turned(length(shared$coefficients))
  answer <- run_kernel(rust_expand_powers, model, values, shared$has_constant, coefficients)
  if (!is.null(answer)) {
    list(
      deviance = answer$deviance,
      cross = answer$cross * c(tcrossprod(turned(sqrt(length(answer$cross)))))
    )
  }
}
