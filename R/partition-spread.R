# The tests of constant variance for a partitioned fit, in one pass.

partition_variance_tests <- function(model, method, by, data, ...) {
  warn_if_data_ignored(data, "by")
  if (any(method %in% c("levene", "ranks"))) {
    instead <- "Use \"koenker\", \"breusch-pagan\" or \"white\"."
    require_of(model, "memory", "A test on medians or ranks", instead)
  }
  found <- partition_spread(model, by, expansion_for(method))
  rows <- do.call(rbind, lapply(method, function(method) {
    squares_test(
      checked_auxiliary(found$fits[[expansion_for(method)]], found$name), found$mean, method
    )
  }))
  new_result(
    as.list(rows), "variance_test", model, against = found$name, bins = found$bins,
    is_weighted = !offers(model, "additive") || model$holding$fit$outline$is_weighted
  )
}

# The `name` of the regressors, the `mean` square, the `bins` to plot, and the auxiliary `fits` for
# each of `expansions`.
partition_spread <- function(model, by, expansions) {
  is_all <- is_all_columns(by)
  if (!is.null(by) && !is_all) {
    check_left_out(model, "A vector as `by`", if (!inherits(by, "formula")) by, "Use a formula.")
    formula_variables(by, "by")
  }
  shared <- list(
    by = if (!is.null(by) && !is_all) travelling_formula(by), is_all = is_all,
    has_products = "products" %in% expansions, means = model$holding$fit$outline$means,
    centre = if (offers(model, "additive")) model$outlines[[1]][2] else 0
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
      cases = model$total, rank = length(own), explained = sum(effects[own]^2),
      total = sum(effects^2)
    )
  }
  plain <- fit_on(1 + seq_len(answers[[1]]$count))
  overall <- factor[1, last] / factor[1, 1]
  bins <- coarse_means(plane_means(plane), 30)
  list(
    name = regressors_name(by),
    fits = list(none = plain, products = fit_on(seq_len(last - 1)[-1])), mean = overall,
    bins = c(bins, list(
      reach = 2 * sqrt(plain$total / model$total / bins$size), label = "Fitted value",
      overall = overall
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
  distribution <- partition_objective(rows, spec, shared$state, own)$distribution()
  squares <- scaled_squares(c(fields, own["pearson"]), distribution)
  columns <- if (shared$is_all) {
    slopes <- setdiff(fields$pivot[seq_len(fields$rank)], 1[fields$has_intercept])
    lapply(slopes, function(j) unname(own$x[, j]) - shared$means[j])
  } else if (is.null(shared$by)) {
    list(own$mu - shared$centre)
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
