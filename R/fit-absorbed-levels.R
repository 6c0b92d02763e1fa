# What the levels of absorbed effects mean for the cases in them. Each function leaves a model
# without such effects as it is.

# The factor with most levels, as a unit: see `read_unit()`.
finest_effect <- function(model) {
  groupings <- c(effect_groupings(model), random_groupings(model))
  if (length(groupings) > 0) groupings[[which.max(field_of(groupings, "count", 0))]]
}

# Each factor as a unit, with the `code` for its variable; the finest first.
effect_groupings <- function(model) {
  effects <- model$absorbed$effects
  groupings <- lapply(effects[!duplicated(field_of(effects, "name"))], function(effect) {
    is_present <- tabulate(effect$codes) > 0
    parts <- lapply(strsplit(effect$name, "^", fixed = TRUE)[[1]], str2lang_or_name)
    list(
      codes = if (all(is_present)) effect$codes else cumsum(is_present)[effect$codes],
      labels = effect$labels[which(is_present)], count = sum(is_present), name = effect$name,
      code = Reduce(function(left, right) call(":", left, right), parts), is_effect = TRUE,
      is_measure = FALSE, is_unit = TRUE
    )
  })
  unname(groupings[order(-field_of(groupings, "count", 0))])
}

# Whether a case's own error is a notable part of its effect, and so of its fitted value.
has_small_levels <- function(model) {
  isTRUE(model$absorbed$rank >= max(enough_clusters, model$n / 20))
}

# Whether the fitted values then bend the residuals of a right model. For normal errors they cannot.
has_tainted_fit <- function(model) {
  has_small_levels(model) &&
    (!offers(model, "additive") || !has_more_values(model$response(), thresholds$many_values))
}

# Each case's leverage on the slopes, as a share of what the effects leave; 0 if that is nothing.
slope_leverage <- function(model, hat) {
  taken <- effects_leverage(model) %||% return(hat)
  replace(pmax(hat - taken, 0) / (1 - taken), taken == 1, 0)
}

# The share of each error's variance that the effects leave in its residual.
share_left <- function(model) {
  if (is.null(model$absorbed)) 1 else 1 - absorbed_leverage(model$absorbed)
}

# About `count` of the used `rows`, from all over them, and those that are `named`. Small levels
# are taken whole, since a case alone in its level says nothing.
rows_by_level <- function(model, rows, count, named = NULL) {
  unit <- finest_effect(model)
  sizes <- tabulate(unit$codes[rows] %||% 0L)
  if (sum(sizes > 0) <= count / 50) {
    return(sort(union(order_probe(rows, count), named)))
  }
  present <- which(sizes > 0)
  levels <- present[spread_sample(length(present), ceiling(length(present) * count / length(rows)))]
  more <- unique(unit$codes[named])
  more <- more[cumsum(tabulate(unit$codes)[more]) <= count / 2]
  is_taken <- function(levels) replace(logical(unit$count), levels, TRUE)[unit$codes]
  sort(union(c(rows[is_taken(levels)[rows]], which(is_taken(more))), named))
}

# Of the suspect `rows`, at most half of any level, the worst first. One wild case spoils the
# residuals of its whole level, and a level that is deleted whole cannot be predicted.
fewer_in_levels <- function(model, rows) {
  if (is.null(model$absorbed) || length(rows) < 2) {
    return(rows)
  }
  rows <- rows[order(-signif(model$working[rows]^2 / share_left(model)[rows], 8))]
  for (effect in model$absorbed$effects) {
    codes <- effect$codes[rows]
    place <- stats::ave(codes, codes, FUN = seq_along)
    rows <- rows[place <= pmax((tabulate(effect$codes)[codes] - 1) %/% 2, 1)]
  }
  rows
}

# Residuals that independent errors of the same sizes could have left, as `count` columns.
null_residuals <- function(model, count) {
  left <- share_left(model)
  sizes <- replace(model$working / sqrt(left), left == 0, 0)
  matrix(residualize(model, sizes * fixed_signs(model$n, count)), model$n)
}

# A matrix of random signs, which is the same every time.
fixed_signs <- function(rows, columns) {
  with_fixed_seed(matrix(2 * (stats::runif(rows * columns) < 0.5) - 1, rows))
}
