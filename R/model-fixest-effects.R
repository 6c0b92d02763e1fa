# The effects that a fixest fit absorbs, and the rows that it left out.

# As `absorbed_model()` takes them.
fixest_effects <- function(fit, dropped) {
  ids <- fit[["fixef_id"]]
  if (length(ids) == 0) {
    return(list())
  }
  # A flag counts a factor's slopes, and is negative if the factor has no levels of its own.
  flags <- fit[["slope_flag"]] %||% integer(length(ids))
  order <- fit[["fe.reorder"]] %||% seq_along(ids)
  owners <- rep(order, abs(flags[order]))
  slopes <- lapply(fit[["slope_variables_reordered"]], as.double)
  is_coded <- function(id) {
    is.numeric(id) && isTRUE(min(id) >= 1 && max(id) <= length(attr(id, "fixef_names")))
  }
  is_whole <- all(lengths(c(ids, slopes)) == length(fit$residuals), vapply(ids, is_coded, NA))
  if (!is_whole || length(slopes) != length(owners)) {
    abort_damaged("its effects do not match its residuals")
  }
  effects <- lapply(seq_along(ids), function(k) {
    list(
      name = without_backticks(fit$fixef_vars[k]), codes = as.integer(ids[[k]]),
      labels = as.character(attr(ids[[k]], "fixef_names")), has_level = flags[k] >= 0,
      slopes = slopes[owners == k]
    )
  })
  if (has_absorbed_intercept(fit)) {
    constant <- list(
      name = "1", codes = rep(1L, length(ids[[1]])), labels = "all", has_level = TRUE,
      slopes = list()
    )
    effects <- c(effects, list(constant))
  }
  structure(effects, dropped = dropped)
}

# Beside slopes alone, as in `id[[x]]`, fixest fits an intercept. Here it is one more effect.
has_absorbed_intercept <- function(fit) {
  length(fit[["fixef_id"]]) > 0 && "(Intercept)" %in% names(fit$coefficients)
}

# The `na.action`, for rows with missing values, and the counts of rows `dropped` for their effects.
# The fit says only which rows it kept. `designs` are those of its stages.
fixest_left_out <- function(fit, source, designs, family) {
  sample <- fixest_sample(fit, source)
  if (length(sample) == length(source$rows)) {
    return(list(dropped = c(singletons = 0L, constant = 0L)))
  }
  places <- which(replace(rep(TRUE, fit$nobs_origin), source$rows, FALSE)[sample])
  rows <- sample[places]
  columns_in <- function(code) {
    names <- intersect(c(all.vars(code), if (is.character(code)) code), names(source$data))
    lapply(.subset(source$data, names), take_rows, rows)
  }
  weights <- columns_in(fit$call[["weights"]])
  settings <- c(fit$fml_all["fixef"], lapply(c("offset", "cluster", "vcov"), function(name) {
    fit$call[[name]]
  }))
  variables <- do.call(c, c(
    lapply(designs, function(design) design$on_rows(rows)), lapply(settings, columns_in),
    list(weights)
  ))
  is_missing <- Reduce(`|`, lapply(variables, is_unusable))
  y <- as.double(variables[[1]])[!Reduce(`|`, lapply(weights, `%in%`, 0), is_missing)]
  limits <- if (!is.null(family)) switch(family_kind(family), binomial = 0:1, 0)
  list(
    na.action = if (any(is_missing)) {
      labels <- as.character(row_names_at(source$data, rows[is_missing]))
      structure(places[is_missing], names = labels, class = "omit")
    },
    dropped = c(singletons = sum(!y %in% limits), constant = sum(y %in% limits))
  )
}

is_unusable <- function(values) {
  is_bad <- is.na(values) | is.infinite(values)
  if (is.matrix(is_bad)) rowSums(is_bad) > 0 else is_bad
}

# The rows of the data in the fit's subset, and in its part of a split.
fixest_sample <- function(fit, source) {
  sample <- fit$obs_selection[["subset"]] %||% seq_len(fit$nobs_origin)
  split <- fit[["model_info"]][["sample"]]
  is_split <- any(c("split", "fsplit") %in% names(fit$call))
  if (!is_split || identical(split$value, "Full sample")) {
    return(sample)
  }
  if (!isTRUE(split$var %in% names(source$data))) {
    return(source$rows)
  }
  parts <- .subset2(source$data, split$var)
  sample[parts[sample] %in% parts[source$rows]]
}
