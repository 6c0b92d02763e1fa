# The first pass, which learns the pooled data's levels while it fits.
#
# A worker cannot code a factor whose other levels it has not seen. So it gives every level of its
# own a column, and those are turned into the model's contrasts once all are known.

# The `source` and `spec`, completed; each partition's `factors`; the starting `deviance`; and an
# `outline` of the pooled data.
scan_partitions <- function(source, spec) {
  scans <- map_partitions(source, scan_task, spec)
  has_rows <- !vapply(scans, is.null, NA)
  if (!any(has_rows)) {
    abort("No partition has a complete row of positive weight. Check `partitions` and `read`.")
  }
  scans <- scans[has_rows]
  source$empty <- lapply(source[c("keys", "names")], `[`, !has_rows)
  source[c("keys", "names")] <- lapply(source[c("keys", "names")], `[`, has_rows)
  field <- function(name) vapply(scans, `[[`, 0, name)
  source[c("sizes", "checksums")] <- list(field("n"), field("checksum"))
  check_agreement(scans, source$names)
  failure <- scans[[1]]$declared[[1]]$levels[1]
  if (!is.null(failure) && !failure %in% unlist(lapply(scans, function(scan) scan$levels[[1]]))) {
    abort(
      "The response's first level, ", failure, ", stands for failure but never occurs. ",
      "Write the response as a comparison, such as `answer == \"yes\"`."
    )
  }
  spec <- pooled_spec(spec, scans)
  codings <- term_codings(spec)
  recodings <- lapply(scans, function(scan) recoding(spec, codings, scan$levels))
  factors <- Map(scans, recodings, f = function(scan, recoding) {
    own <- seq_len(nrow(recoding))
    cbind(scan$factor[, own, drop = FALSE] %*% recoding, scan$factor[, -own, drop = FALSE])
  })
  sums <- Reduce(`+`, Map(function(scan, recoding) drop(scan$sums %*% recoding), scans, recodings))
  list(
    source = source, spec = spec, factors = factors, deviance = sum(field("deviance")),
    outline = list(
      means = sums / sum(source$sizes), squared_weights = sum(field("squared_weights")),
      is_binary = all(field("is_binary") == 1), is_weighted = any(field("is_weighted") == 1),
      values = do.call(Map, c(pooled_outline, lapply(scans, `[[`, "values")))
    )
  )
}

scan_task <- function(rows, spec, ...) {
  frame <- rows$frame
  terms <- attr(frame, "terms")
  check_rowwise(terms, rows)
  variables <- unclass(frame)[seq_len(length(attr(terms, "variables")) - 1)]
  classes <- vapply(variables, stats::.MFclass, "")
  is_categorical <- classes %in% c("factor", "ordered", "character", "logical")
  parts <- Map(indicator_columns, variables, is_categorical)
  given <- c(
    list(rep(1, rows$n))[attr(terms, "intercept") == 1],
    unlist(recursive = FALSE, lapply(seq_along(labels(terms)), function(term) {
      Reduce(crossed_columns, lapply(parts[attr(terms, "factors")[, term] > 0], `[[`, "columns"))
    }))
  )
  start <- starting_problem(rows, spec)
  factor <- factor_of(unname(given), start$response, start$roots, products = list(integer()))
  if (!all(is.finite(factor))) {
    abort_partition("has infinite values in the model's variables. Make them NA in `read`.")
  }
  list(
    n = as.double(rows$n), checksum = rows$checksum, used = rows$used, terms = terms,
    classes = classes, levels = lapply(parts, `[[`, "present"),
    declared = Map(declared_order, variables, as.list(attr(terms, "variables"))[-1], list(rows)),
    types = vapply(rows$data[rows$used], column_type, ""),
    contrasts = lapply(variables, attr, "contrasts"), factor = factor, deviance = start$deviance,
    sums = vapply(given, sum, 0), squared_weights = sum(rows$prior^2),
    is_binary = as.double(has_binary_response(spec$family, rows$y)),
    is_weighted = as.double(any(rows$prior != 1)),
    values = lapply(c(list(rows$y), lapply(parts, `[[`, "single")[-1]), outline_of)
  )
}

starting_problem <- function(rows, spec) {
  if (spec$is_linear) {
    return(list(response = rows$y - rows$offset, roots = sqrt(rows$prior), deviance = 0))
  }
  family <- spec$family
  eta <- family$linkfun(rows$start)
  mu <- family$linkinv(eta)
  list(
    response = eta - rows$offset + (rows$y - mu) / family$mu.eta(eta),
    roots = working_roots(family, eta, rows$prior),
    deviance = sum(family$dev.resids(rows$y, mu, rows$prior))
  )
}

# A variable's `columns`: one for each level that is `present`, or its own. If it is one number,
# that is its `single`.
indicator_columns <- function(values, is_categorical) {
  if (is_categorical) {
    groups <- code_groups(values)
    columns <- lapply(seq_along(groups$labels), function(level) as.double(groups$codes == level))
    return(list(columns = columns, present = groups$labels))
  }
  if (NCOL(values) == 1) {
    single <- as.double(unclass(values))
    return(list(columns = list(single), single = single, present = colnames(values)))
  }
  columns <- lapply(seq_len(ncol(values)), function(j) as.double(values[, j]))
  list(columns = columns, present = colnames(values))
}

# The first varies fastest, as in a model matrix.
crossed_columns <- function(first, second) {
  unlist(lapply(second, function(right) lapply(first, `*`, right)), recursive = FALSE)
}

# The least and greatest of `values`, and one between them if there is any.
outline_of <- function(values) {
  if (length(values) == 0) {
    return(NULL)
  }
  limits <- finite_range(values)
  between <- function(values) values[values > limits[1] & values < limits[2]]
  inner <- between(order_probe(values, 200))
  inner <- if (length(inner) > 0) inner else utils::head(between(values), 200)
  c(
    limits[1], if (length(inner) > 0) sort(inner)[ceiling(length(inner) / 2)] else limits[1],
    limits[2]
  )
}

pooled_outline <- function(...) {
  outline_of(c(...))
}

# How a factor's levels are ordered: as its `levels`, or else sorted as numbers or as text. A factor
# that the formula makes has only this partition's levels, so its argument tells.
declared_order <- function(values, call, rows) {
  makers <- c("factor", "as.factor", "ordered", "droplevels")
  if (called_name(call) %in% makers && length(call) == 2) {
    values <- eval(call[[2]], rows$data, environment(attr(rows$frame, "terms")))
  }
  list(levels = levels(values), is_numeric = is.numeric(values))
}

# Dates and the like are numbers only in their own units.
column_type <- function(values) {
  if (inherits(values, c("Date", "POSIXt", "difftime"))) {
    paste(c(class(values)[1], attr(values, "units")), collapse = " in ")
  } else {
    sub("character", "factor", stats::.MFclass(values), fixed = TRUE)
  }
}
