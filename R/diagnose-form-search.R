# Searching a sample for the shapes that the model lacks.

# The `chosen` candidates, at most three, each the best given those before it and with evidence
# worth a note, and with the `least_log_p` of its confirming test; the `count` of tests; the
# `p_value` of the best, with the sum of squares `explained`; and that of a bend in the fitted
# values, `p_link`, which is `usual_p_link` before it is confirmed.
search_shapes <- function(evidence) {
  model <- evidence$model
  check_error_left(model, "The search for curves")
  sample <- evidence$sample
  values <- variable_reader(model, sample$rows)
  candidates <- form_candidates(model, values, sample$n)
  if (!is_constant(sample$predictor)) {
    candidates <- c(candidates, list(list(kind = "link", power = NA, subject = "link")))
  }
  added <- candidate_columns(model, candidates, values, sample$predictor)
  extension <- extend_model(sample, added$variables, added$products)
  subjects <- field_of(candidates, "subject")
  first <- fits <- shape_fits(sample, extension, added$columns, 0)
  # Candidate curves for one term are highly correlated, so they count as three tests at most.
  count <- sum(pmin(table(subjects[first$df > 0]), 3))
  if (count == 0) {
    abort("No curve or interaction is left that these cases could test.")
  }
  limit <- log(thresholds$note_factor * evidence$level / count)
  confirmed <- confirming_test(evidence, candidates, values)
  chosen <- list()
  taken <- "link"
  while (length(chosen) < 3) {
    open <- which(fits$df > 0 & !subjects %in% taken)
    best <- best_shape(fits$log_p, open, confirmed, limit)
    if (length(best) == 0) {
      break
    }
    rivals <- open[subjects[open] == subjects[best]]
    own <- simplest_shape(model, sample, extension, candidates, added, fits, rivals)
    shape <- with_details(evidence, candidates[[own]], values, extension$is_new[added$columns[[own]]])
    chosen <- c(chosen, list(c(shape, least_log_p = confirmed(best), spent = first$df[own])))
    taken <- c(taken, subjects[own])
    extension <- swept(extension, added$columns[[own]])
    fits <- shape_fits(sample, extension, added$columns, sum(field_of(chosen, "spent", 0)))
  }
  confirmed_p <- function(own) {
    exp(max(first$log_p[own], if (first$log_p[own] < log(thresholds$hint)) confirmed(own)))
  }
  link <- which(subjects == "link")
  p_link <- if (length(link) > 0) confirmed_p(link)
  rest <- c(thresholds$link_share * (first$total - fits$total),
            thresholds$link_lead * first$explained[-link])
  if (isTRUE(first$explained[link] > max(rest)) && log(p_link) < limit) {
    chosen <- list(c(candidates[[link]], least_log_p = confirmed(link)))
  }
  best <- which.min(signif(first$log_p, 8))
  list(
    chosen = chosen, count = count, p_link = p_link, usual_p_link = exp(first$log_p[link]),
    least_log_p = min(field_of(chosen, "least_log_p", 0), if (!is.null(p_link)) log(p_link), 0),
    p_value = min(count * confirmed_p(best), 1), explained = first$explained[best]
  )
}

# The best of the `open` candidates whose `log_p` is below the `limit`, and is `confirmed` to be.
best_shape <- function(log_p, open, confirmed, limit) {
  open <- open[which(log_p[open] < limit)]
  Find(function(own) confirmed(own) < limit, utils::head(open[order(signif(log_p[open], 8))], 30))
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

# The first of `rivals` that fits nearly as well as the best, or within chance of it.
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
  cost <- left / scale + thresholds$parameter_cost * df
  slack <- max(thresholds$parameter_cost, thresholds$close_fit * sample$n)
  order(cost > min(cost) + slack, df, cost)[1]
}

# `shape` with what its code needs: the `degrees` that are new among its powers, about a `centre`;
# the `df` of a spline; or how many times as large a smooth's basis must be.
with_details <- function(evidence, shape, values, is_new) {
  x <- function() {
    own <- values(shape$variables)
    if (is.null(shape$column)) numeric_axis(evidence$model, shape$variables, list(own))$x else
      own[, shape$column]
  }
  switch(shape$kind,
    square = , cube = c(shape, list(
      degrees = (1 + seq_along(is_new))[is_new],
      centre = if (can_centre(evidence$model)) origin_of(x()) else 0
    )),
    spline = with_spline_df(evidence, shape, x(), values),
    basis = {
      size <- smooth_of(evidence$model, shape$terms)$size
      room <- min(evidence$sample$n / 4, 200)
      with_enough_pieces(evidence, shape, values, c(2, Filter(function(k) k * size <= room, c(4, 8))))
    },
    shape
  )
}

# A round number near the middle of `x`, if its powers about 0 would be all but collinear; else 0.
origin_of <- function(x) {
  spread <- stats::sd(x)
  if (abs(mean(x)) > thresholds$far_origin * spread) round(mean(x), -floor(log10(spread))) else 0
}

with_enough_pieces <- function(evidence, shape, values, pieces) {
  sample <- evidence$sample
  shapes <- lapply(pieces, function(count) replace(shape, "pieces", count))
  added <- candidate_columns(evidence$model, shapes, values, NULL)
  extension <- extend_model(sample, added$variables, added$products)
  fits <- shape_fits(sample, extension, added$columns, 0)
  shapes[[simplest_fit(sample, fits$left, fits$df, fits$total)]]
}

# The fewest degrees of freedom for a natural spline in `x` that leave no misfit that matters. NA if
# the model already has as many as are advised.
with_spline_df <- function(evidence, shape, x, values) {
  model <- evidence$model
  sample <- evidence$sample
  has <- sum(lengths(term_positions(model)[shape$replaced]))
  most <- min(max(sample$n %/% thresholds$spline_cases, 4), thresholds$spline_df)
  # Tied values can leave two knots in one place.
  has_knots <- function(df) !anyDuplicated(stats::quantile(x, 0:df / df, names = FALSE))
  counts <- as.double(Filter(has_knots, intersect(c(3:6, 8, 10), seq_len(most)[-seq_len(has)])))
  if (length(counts) == 0) {
    return(c(shape, df = NA))
  }
  added <- as_plain_columns(do.call(cbind, lapply(counts, splines::ns, x = x)))
  extension <- extend_model(sample, added$variables, added$products)
  fits <- shape_fits(sample, extension, runs_of(counts), 0)
  short <- (fits$left - min(fits$left)) * model$total / sample$n
  explained <- max(fits$explained) * model$total / sample$n
  room <- fit_at_stake(model, explained, model$deviance - explained)
  enough <- which(short <= evidence$limits$fit_lost / 2 * max(room, 0))[1]
  df <- counts[min(enough, simplest_fit(sample, fits$left, fits$df, fits$total), na.rm = TRUE)]
  c(shape, df = df, pieces = max(df - 2, 4))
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
