# Slices of the cases by a predictor's partners in interactions, and by the user's `by`.

# Further partners are held at a typical value once the slices would be more than this many,
# or would have fewer than this many cases on average.
most_slices <- 12
least_slice_size <- 8

# What `by` names: each has an `axis`, and its `variables` if the model holds it.
read_slicers <- function(model, by, data) {
  if (is.null(by)) {
    return(list())
  }
  if (is.character(by) && is.null(names(by)) && length(by) %in% seq_len(model$n - 1)) {
    symbols <- Reduce(function(left, right) call("+", left, right), lapply(by, as.name))
    by <- stats::as.formula(call("~", symbols), environment(model$terms))
  }
  if (!inherits(by, "formula")) {
    return(list(list(axis = outside_axis(outside_variables(model, by, data, "by")[[1]], "by"))))
  }
  used <- predictor_variables(model)
  known <- c(variable_names(model, used), vapply(variable_predictors(model)[used], toString, ""))
  lapply(unname(formula_variables(by, "by")), function(call) {
    name <- call_text(call, backtick = is.call(call))
    found <- rep(used, 2)[match(name, known)]
    if (!is.na(found)) {
      return(model_slicer(model, found))
    }
    one <- stats::as.formula(call("~", call), environment(by))
    list(axis = outside_axis(outside_variables(model, one, data, "by")[[1]], name))
  })
}

model_slicer <- function(model, variable) {
  list(axis = predictor_axes(model, variable)[[1]], variables = sibling_variables(model, variable))
}

# The slicers for the `focal` variables: the user's, then their partners.
slicers_for <- function(model, focal, by) {
  factors <- attr(model$terms, "factors") > 0
  shared <- colSums(factors[focal, , drop = FALSE]) > 0
  slicers <- Filter(function(slicer) !any(slicer$variables %in% focal), by)
  for (partner in which(rowSums(factors[, shared, drop = FALSE]) > 0)) {
    if (!partner %in% c(focal, unlist(lapply(slicers, `[[`, "variables")))) {
      slicers <- c(slicers, list(model_slicer(model, partner)))
    }
  }
  slicers
}

# The `codes` and `labels` of the crossed slices. Each of the `slicers` gains `rows`: for each
# case, the row whose values stand for its own.
cut_slices <- function(slicers, count) {
  crossed <- NULL
  held <- character()
  for (i in seq_along(slicers)) {
    axis <- slicers[[i]]$axis
    cut <- cut_axis(axis, count %||% if (length(slicers) == 1) 3 else 2)
    room <- min(most_slices, length(axis$x) / least_slice_size)
    if (i > 1 && length(crossed$labels) * length(cut$labels) > room) {
      cut <- cut_axis(axis, 1)
      held <- c(held, cut$labels)
    } else {
      crossed <- if (i == 1) cut else cross_codes(crossed, cut, ", ")
    }
    slicers[[i]]$rows <- cut$rows[cut$codes]
  }
  list(codes = crossed$codes, labels = crossed$labels, slicers = slicers, held = held)
}

# A slice for each level, or `count` of about equal size, each with the row of its median.
# One slice of a factor stands at its commonest level.
cut_axis <- function(axis, count) {
  x <- axis$x
  if (is.factor(x)) {
    levels <- if (count == 1) which.max(tabulate(x)) else seq_len(nlevels(x))
    return(list(
      codes = if (count == 1) rep(1L, length(x)) else as.integer(x),
      rows = match(levels, as.integer(x)), labels = paste(axis$label, "=", levels(x)[levels])
    ))
  }
  codes <- code_groups(equal_bins(x, count))$codes
  parts <- split(x, codes)
  medians <- vapply(parts, stats::quantile, 0, probs = 0.5, type = 1, names = FALSE)
  relation <- ifelse(vapply(parts, is_constant, NA), "=", "near")
  list(
    codes = codes, rows = match(medians, x),
    labels = paste(axis$label, relation, distinct_numbers(medians, axis$time))
  )
}

# With the fewest digits, from 3, that tell them apart.
distinct_numbers <- function(values, time = NULL) {
  if (!is.null(time)) {
    return(make.unique(format(`attributes<-`(unname(values), attributes(time)))))
  }
  for (digits in 3:17) {
    text <- format_number(values, digits)
    if (!anyDuplicated(text)) break
  }
  unname(text)
}
