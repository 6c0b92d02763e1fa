# Searching a sample for the shapes that the model lacks.

# The `chosen` candidates, at most three, each the best given those before it and with evidence
# worth a note, and their `design_log_p`; the `count` of tests; and the `p_value` of the best, with
# the sum of squares `explained`.
search_shapes <- function(model, sample, level) {
  check_error_left(model, "The search for curves")
  values <- variable_reader(model, sample$rows)
  candidates <- form_candidates(model, values, sample$n)
  if (!is_constant(sample$predictor)) {
    candidates <- c(candidates, list(list(kind = "link", power = NA, subject = "link")))
  }
  added <- candidate_columns(model, candidates, values, sample$predictor)
  extension <- extend_model(sample, added$variables, added$products)
  subjects <- vapply(candidates, `[[`, "", "subject")
  first <- fits <- shape_fits(sample, extension, added$columns, 0)
  # Candidate curves for one term are highly correlated, so they count as three tests at most.
  count <- sum(pmin(table(subjects[first$df > 0]), 3))
  if (count == 0) {
    abort("No curve or interaction is left that these cases could test.")
  }
  # Only the best candidates are tested again, by the design's covariance.
  design_p <- remembered_design_p(model, sample, candidates, values)
  chosen <- floors <- integer()
  while (length(chosen) < 3) {
    open <- which(fits$df > 0 & !subjects %in% c("link", subjects[chosen]))
    best <- best_shape(fits$log_p, open, design_p, log(note_factor * level / count))
    if (length(best) == 0) {
      break
    }
    floors <- c(floors, design_p(best))
    rivals <- open[subjects[open] == subjects[best]]
    chosen <- c(chosen, simplest_shape(model, sample, extension, candidates, added, fits, rivals))
    extension <- swept(extension, added$columns[[chosen[length(chosen)]]])
    fits <- shape_fits(sample, extension, added$columns, sum(first$df[chosen]))
  }
  link <- which(subjects == "link")
  total <- first$total - fits$total
  best <- which.min(signif(first$log_p, 8))
  for (own in c(link, best)) {
    is_worth_testing <- isTRUE(first$log_p[own] < log(0.05))
    first$log_p[own] <- max(first$log_p[own], if (is_worth_testing) design_p(own))
  }
  if (isTRUE(first$explained[link] > max(0.9 * total, 1.5 * first$explained[-link]))) {
    chosen <- link[count * exp(first$log_p[link]) < note_factor * level]
    floors <- design_p(link)
  }
  list(
    chosen = lapply(candidates[chosen], with_enough_pieces, model, sample, values), count = count,
    design_log_p = floors, p_link = exp(first$log_p[link]),
    p_value = min(count * exp(first$log_p[best]), 1), explained = first$explained[best]
  )
}

# A function from one of the `candidates` to the logarithm of its p-value by the design of the
# `sample`, or to -Inf if that has none.
remembered_design_p <- function(model, sample, candidates, values) {
  if (!is_design_based(sample)) {
    return(function(place) -Inf)
  }
  log_p <- remembered(function(place) {
    added <- candidate_columns(model, candidates[as.integer(place)], values, sample$predictor)
    searching_log_p(sample, added_columns(sample, added$variables, added$products))
  })
  function(place) log_p(as.character(place))
}

# The best of the `open` candidates whose `log_p`, and that by the design too, is below the `limit`.
best_shape <- function(log_p, open, design_p, limit) {
  open <- open[which(log_p[open] < limit)]
  Find(function(own) design_p(own) < limit, utils::head(open[order(signif(log_p[open], 8))], 30))
}

# What each of `columns` would add to a model that has `spent` degrees of freedom on others.
shape_fits <- function(sample, extension, columns, spent) {
  fits <- lapply(columns, extension_fit, extension = extension)
  field <- function(name) vapply(fits, function(fit) as.double(fit[[name]]), 0)
  df_left <- sample$df_residual - spent - field("df")
  df <- field("df") * (df_left > 1)
  last <- ncol(extension$cross)
  list(
    df = df, explained = field("explained"), left = field("left"),
    total = extension$cross[last, last],
    log_p = shape_log_p(sample, field("explained"), df, field("left"), df_left)
  )
}

# An F test, so that overdispersed counts do not pass for curved ones.
shape_log_p <- function(model, explained, df, left, df_left) {
  scale <- left / pmax(df_left, 1)
  if (model$has_fixed_dispersion) {
    scale <- pmax(scale * !model$is_binary, model$dispersion)
  }
  # A shape within clusters is judged by the variance within them. The design's test follows.
  scale <- scale * (1 - min(model$unit$correlation %||% 0, 0.999))
  log_p <- log_f_tail(
    explained / (pmax(df, 1) * scale), pmax(df, 1), if (model$is_binary) Inf else pmax(df_left, 1)
  )
  ifelse(df > 0 & explained > 0, log_p, 0)
}

# The first of `rivals` that fits within 1% of the best, or within chance of it.
simplest_shape <- function(model, sample, extension, candidates, added, fits, rivals) {
  left <- fits$left[rivals]
  df <- fits$df[rivals]
  for (i in which(vapply(candidates[rivals], `[[`, "", "kind") == "power")) {
    position <- term_positions(model)[[candidates[[rivals[i]]]$terms]]
    column <- added$columns[[rivals[i]]]
    left[i] <- left[i] + replacement_loss(model, sample, extension, position, column)
    df[i] <- 0
  }
  rivals[simplest_fit(sample, left, df, fits$total)]
}

simplest_fit <- function(sample, left, df, total) {
  scale <- if (sample$is_binary) 1 else max(min(left), 1e-9 * total) / sample$df_residual
  cost <- left / scale + 2.5 * df
  order(cost > min(cost) + max(2.5, 0.005 * sample$n), df, cost)[1]
}

with_enough_pieces <- function(shape, model, sample, values) {
  pieces <- switch(shape$kind,
    spline = Filter(function(count) count <= sample$n / 12, c(4, 8, 16, 32)),
    basis = {
      size <- smooth_of(model, shape$terms)$size
      c(2, Filter(function(times) times * size <= min(sample$n / 4, 200), c(4, 8)))
    },
    return(shape)
  )
  splines <- lapply(pieces, function(count) replace(shape, "pieces", count))
  added <- candidate_columns(model, splines, values, NULL)
  extension <- extend_model(sample, added$variables, added$products)
  fits <- shape_fits(sample, extension, added$columns, 0)
  splines[[simplest_fit(sample, fits$left, fits$df, fits$total)]]
}

# What the fit with an added `column` loses if the model's own at `position` is taken out.
replacement_loss <- function(model, sample, extension, position, column) {
  row <- backsolve(
    triangle(model), seq_len(model$rank) == position, transpose = TRUE
  )
  along <- drop(row %*% sample$to_model)
  parts <- drop(along %*% extension$coordinates[, c(column, ncol(extension$cross)), drop = FALSE])
  cross <- extension$cross[column, c(column, ncol(extension$cross))]
  estimate <- model$coefficients[[position]] + sum(row * sample$coordinates) + parts[2] -
    parts[1] * cross[2] / cross[1]
  estimate^2 / (sum(along^2) + parts[1]^2 / cross[1])
}

# `extension`, once some of its `columns` have joined the model.
swept <- function(extension, columns) {
  before <- diag(extension$cross)
  for (j in columns) {
    if (extension$is_new[j]) {
      slopes <- extension$cross[j, ] / extension$cross[j, j]
      extension$coordinates <- extension$coordinates - outer(extension$coordinates[, j], slopes)
      extension$cross <- extension$cross - outer(extension$cross[, j], slopes)
      extension$is_new <- extension$is_new & diag(extension$cross) > 1e-9 * before
    }
  }
  extension
}
