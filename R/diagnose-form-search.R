# Searching a sample for the shapes that the model lacks.

# The `chosen` candidates, at most three, each the best given those before it and with evidence
# worth a note, and with the `least_log_p` of its confirming test; the `count` of tests; the
# `p_value` of the best, with the sum of squares `explained`; and that of a bend in the fitted
# values, `p_link`, which is `usual_p_link` before it is confirmed. `confirming` makes that test,
# and `choosing` picks among the shapes for one term.
search_shapes <- function(evidence, confirming = confirming_test, choosing = simplest_shape) {
  model <- evidence$model
  check_error_left(model, "The search for curves")
  sample <- evidence$sample
  values <- variable_reader(model, sample$rows)
  candidates <- form_candidates(model, values, sample$n)
  candidates <- c(candidates, link_candidates(model, sample))
  added <- candidate_columns(model, candidates, values, sample$predictor)
  extension <- extend_model(sample, added$variables, added$products)
  subjects <- field_of(candidates, "subject")
  first <- fits <- shape_fits(sample, extension, added$columns, 0)
  # Candidate curves for one term are highly correlated, so they count as three tests at most.
  count <- sum(pmin(table(subjects[first$df > 0]), 3))
  if (count == 0) {
    abort_no_shape()
  }
  limit <- log(thresholds$note_factor * evidence$level / count)
  confirmed <- confirming(evidence, candidates, values)
  chosen <- list()
  taken <- "link"
  while (length(chosen) < 3) {
    open <- which(fits$df > 0 & !subjects %in% taken)
    best <- best_shape(fits$log_p, open, confirmed, limit)
    if (length(best) == 0) {
      break
    }
    rivals <- open[subjects[open] == subjects[best]]
    rivals <- rivals[vapply(candidates[rivals], is_defined_for_all, NA, model)]
    if (length(rivals) == 0) {
      break
    }
    own <- choosing(model, sample, extension, candidates, added, fits, rivals)
    is_new <- extension$is_new[added$columns[[own]]]
    shape <- with_details(evidence, candidates[[own]], values, is_new)
    chosen <- c(chosen, list(c(shape, least_log_p = confirmed(best), spent = first$df[own])))
    taken <- c(taken, subjects[own])
    extension <- swept(extension, added$columns[[own]])
    fits <- shape_fits(sample, extension, added$columns, sum(field_of(chosen, "spent", 0)))
  }
  confirmed_p <- function(own, below = thresholds$hint) {
    exp(max(first$log_p[own], if (first$log_p[own] < log(below)) confirmed(own)))
  }
  link <- which(subjects == "link")
  p_link <- if (length(link) > 0) confirmed_p(link)
  if (is_link_leading(first, fits, link, chosen) && isTRUE(log(p_link %||% 1) < limit)) {
    chosen <- list(c(candidates[[link]], least_log_p = confirmed(link)))
  }
  best <- which.min(signif(first$log_p, 8))
  # A larger p-value is reported as 1 in any case.
  p_best <- confirmed_p(best, min(thresholds$hint, 1 / (thresholds$tests * count)))
  list(
    chosen = chosen, count = count, p_link = p_link, usual_p_link = exp(first$log_p[link]),
    least_log_p = min(field_of(chosen, "least_log_p", 0), if (!is.null(p_link)) log(p_link), 0),
    p_value = min(count * p_best, 1), explained = first$explained[best]
  )
}

abort_no_shape <- function() {
  abort("No curve or interaction is left that these cases could test.", class = "regdiag_moot")
}

# A bend in the fitted values of the `sample`, if one could be tested.
link_candidates <- function(model, sample) {
  if (!is_constant(sample$predictor) && !has_tainted_fit(model)) {
    list(list(kind = "link", power = NA, subject = "link"))
  }
}

# Whether the bend in the fitted values, at the place `link` among the `first` fits, stands for the
# `chosen` shapes, which leave the `last`.
is_link_leading <- function(first, last, link, chosen) {
  rest <- c(
    thresholds$link_share * (first$total - last$total),
    thresholds$link_lead * first$explained[-link]
  )
  length(chosen) == 0 || isTRUE(first$explained[link] > max(rest))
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

# A simpler fit may leave `at_most` so much more than the best, beyond what chance would.
simplest_fit <- function(sample, left, df, total, at_most = Inf) {
  scale <- if (sample$is_binary) 1 else max(min(left), 1e-9 * total) / sample$df_residual
  cost <- left / scale + thresholds$parameter_cost * df
  slack <- max(thresholds$parameter_cost, min(thresholds$close_fit * sample$n, at_most / scale))
  order(cost > min(cost) + slack, df, cost)[1]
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
  for (j in extension_places(extension, columns)) {
    if (extension$is_new[j]) {
      slopes <- extension$cross[j, ] / extension$cross[j, j]
      extension$coordinates <- extension$coordinates - outer(extension$coordinates[, j], slopes)
      extension$cross <- extension$cross - outer(extension$cross[, j], slopes)
      extension$is_new <- extension$is_new & diag(extension$cross) > 1e-9 * before
    }
  }
  extension
}
