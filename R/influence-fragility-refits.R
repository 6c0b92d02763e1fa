# The greedy search of `fragility()` for a model whose deletions are no updates of its basis.
#
# Each step is a real refit, which ranks the cases for the next. They leave singly at first, and
# then in batches, so that a search takes a bounded number of refits.

# As `row_overturn()`. A refit of the model must have `hat()`, `pulls()` and `residuals`.
overturn_by_refits <- function(model, positions, limit, alpha) {
  steps <- if (is.null(model$likelihood)) 1 else 5
  refits <- 1e7 %/% (steps * (model$n * (model$rank + 5) + model$absorbed$fill^1.5 / 300))
  shared <- list(
    model = model, alpha = alpha, limit = limit, whole = refit_without(model, integer(), FALSE),
    singly = min(max(refits, 3), 128), batches = min(max(refits, 6), 60)
  )
  lapply(positions, function(position) {
    search <- c(shared, position = position)
    origin <- refit_point(search, search$whole, 0)
    if (is.null(origin)) list() else overturn_both(search, origin)
  })
}

overturn_both <- function(search, origin) {
  side <- sign(origin$estimate)
  by_sign <- greedy_removal(search, list(kind = "sign", side = side), search$limit)
  is_significant <- abs(origin$estimate) > origin$critical * origin$std_error
  goal <- list(kind = if (is_significant) "lose" else "gain", side = side)
  found <- greedy_removal(search, goal, search$limit)
  room <- if (is.null(found$rows)) search$limit else length(found$rows) - 1
  other <- if (!is_significant) {
    greedy_removal(search, list(kind = "gain", side = -side), room)
  } else if (length(by_sign$rows) %in% seq_len(room)) {
    # On its way to the other sign, the estimate is likely to lose its significance.
    shortest_removal(search, goal, by_sign$rows, list(origin))
  }
  list(by_sign, if (is.null(other$rows)) found else other)
}

# The coefficient in a `refit` without so many cases; NULL if it has no estimate or no error.
refit_point <- function(search, refit, removed) {
  model <- search$model
  j <- search$position
  df <- interval_df(model, max(refit$df_residual, 1))
  point <- list(
    removed = removed, estimate = model$coefficients[[j]] + refit$changes[j],
    std_error = refit$std_errors[j], df_residual = refit$df_residual,
    critical = -stats::qt(search$alpha / 2, df)
  )
  if (isTRUE(point$std_error > 0 && !is.na(point$estimate))) point
}

# How far a `point`, or several, is from the `goal`; below 0 once that is passed.
goal_margin <- function(goal, point) {
  statistic <- goal$side * point$estimate / point$std_error
  switch(goal$kind,
    sign = goal$side * point$estimate, lose = statistic - point$critical,
    gain = point$critical - statistic
  )
}

# A jump to significance on the other side does not count as losing it.
is_overshot <- function(goal, point) {
  goal$kind == "lose" & -goal$side * point$estimate > point$critical * point$std_error
}

# The fall in the margin from deleting each case of a `refit`; NA if that is no use.
single_progress <- function(search, goal, refit, point) {
  pulls <- refit$pulls()[, search$position]
  inflation <- 1 / complement_of(refit$hat())
  left <- pmax(refit$pearson_sum - refit$residuals^2 * inflation, 1e-14 * refit$pearson_sum)
  growth <- 1 + pulls^2 * inflation / refit$unscaled[search$position]^2
  if (!search$model$has_fixed_dispersion) {
    growth <- growth * left / max(refit$df_residual - 1, 0) / refit$dispersion
  }
  without <- replace(point, c("estimate", "std_error"), list(
    point$estimate - pulls * refit$residuals * inflation, point$std_error * sqrt(growth)
  ))
  fall <- goal_margin(goal, point) - goal_margin(goal, without)
  replace(fall, which(fall <= 0 | is_overshot(goal, without) | abs(pulls) == 0), NA)
}

# The `rows` that meet the `goal`, if at most `limit` do, and the path of the estimate.
greedy_removal <- function(search, goal, limit) {
  refit <- search$whole
  path <- list(refit_point(search, refit, 0))
  removed <- barred <- integer()
  most <- ceiling(search$limit / search$batches)
  for (attempt in seq_len(search$singly + 3 * search$batches)) {
    point <- path[[length(path)]]
    progress <- replace(single_progress(search, goal, refit, point), barred, NA)
    count <- min(if (length(removed) < search$singly) 1 else most, limit - length(removed))
    batch <- as.integer(largest(progress, count))
    if (length(batch) == 0) {
      break
    }
    wanted <- goal_margin(goal, path[[1]]) / search$batches
    batch <- batch[cumsum(progress[batch]) - progress[batch] < wanted]
    following <- refit_without(search$model, c(removed, batch), FALSE)
    reached <- refit_point(search, following, length(removed) + length(batch))
    if (is_setback(goal, point, reached)) {
      barred <- c(barred, batch[length(batch) == 1])
      most <- if (length(batch) > 1) length(batch) %/% 2 else most
      next
    }
    removed <- c(removed, batch)
    if (goal_margin(goal, reached) < 0) {
      return(shortest_removal(search, goal, removed, path, reached))
    }
    refit <- following
    path <- c(path, list(reached))
  }
  as_search(NULL, path)
}

is_setback <- function(goal, point, reached) {
  is.null(reached) || goal_margin(goal, reached) >= goal_margin(goal, point) ||
    (reached$removed == point$removed + 1 && is_overshot(goal, reached))
}

# The first of `removed` that pass the goal, by bisection from the end of the `path`.
shortest_removal <- function(search, goal, removed, path, after = point_at(length(removed))) {
  point_at <- function(count) {
    refit_point(search, refit_without(search$model, removed[seq_len(count)], FALSE), count)
  }
  low <- path[[length(path)]]$removed
  while (after$removed - low > 1) {
    middle <- (low + after$removed) %/% 2
    point <- point_at(middle)
    if (!is.null(point) && goal_margin(goal, point) < 0) after <- point else low <- middle
  }
  is_met <- goal_margin(goal, after) < 0 && !is_overshot(goal, after)
  as_search(if (is_met) removed[seq_len(after$removed)], c(path, list(after)))
}

as_search <- function(rows, path) {
  fields <- stats::setNames(nm = names(path[[1]]))
  c(list(rows = rows), lapply(fields, function(name) field_of(path, name, 0)))
}
