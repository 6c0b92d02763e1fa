# The first pass, which learns the pooled data's levels while it fits.
#
# A worker cannot code a factor whose other levels it has not seen. So it gives every level of its
# own a column, and those are turned into the model's contrasts once all are known.

# The `source` and `spec`, completed; each partition's `factors`; the starting `deviance`; and an
# `outline` of the pooled data.
scan_partitions <- function(source, spec) {
  spec$fixed_levels <- find_fixed_levels(source, spec)
  found <- map_partitions(source, scan_task, spec, takes_rows = FALSE)
  has_data <- !vapply(found, is.null, NA)
  has_rows <- !vapply(found, function(answer) is.null(answer$scan), NA)
  pooled <- if (any(has_data)) check_profiles(
    lapply(found[has_data], `[[`, "profile"), source$names[has_data], spec,
    environment(spec$formula)
  )
  source <- without_empty(source, has_rows, lapply(found, `[[`, "unused"))
  scans <- lapply(found[has_rows], `[[`, "scan")
  field <- function(name) vapply(scans, `[[`, 0, name)
  source[c("sizes", "checksums")] <- list(field("n"), field("checksum"))
  spec <- with_pooled_levels(spec, scans, pooled, source$names)
  scans <- complete_scans(scans, source, spec)
  spec <- with_pooled_columns(spec, scans[[1]])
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
      is_person_time = max(field("most_events")) < 1 + 1e-9 && is_rate_model(
        spec$family, !is.null(attr(spec$terms, "offset")), any(field("has_rates") == 1)
      ),
      values = do.call(Map, c(pooled_outline, lapply(scans, `[[`, "values")))
    )
  )
}

# `source` with only the partitions that have rows. `causes` say why any other's were of no use.
without_empty <- function(source, has_rows, causes) {
  has_cause <- lengths(causes) > 0
  left_out <- paste(source$names, causes)[has_cause]
  if (!any(has_rows)) {
    abort(
      "No partition has a complete row of positive weight. Check `partitions` and `read`.",
      if (length(left_out) > 0) paste0(" ", left_out_text(left_out))
    )
  }
  if (length(left_out) > 0) {
    warn(left_out_text(left_out), " Check the data, or drop it from `partitions`.")
  }
  source$left_out <- c(left_out, sprintf("%s has no rows", source$names[!has_rows & !has_cause]))
  source$empty <- lapply(source[c("keys", "names")], `[`, !has_rows)
  source[c("keys", "names")] <- lapply(source[c("keys", "names")], `[`, has_rows)
  source
}

# Numbers that were read as text have a level for nearly every row. So a partition with more levels
# than this waits to be factored until the host has compared the types.
most_unchecked_levels <- 500

# The partition's `profile`, and its `scan` or else why it is `unused`. NULL if it has no rows.
scan_task <- function(data, spec, ...) {
  if (nrow(data) == 0) {
    return(NULL)
  }
  frame <- partition_frame(data, spec)
  terms <- attr(frame, "terms")
  rows <- partition_rows(data, spec, NULL, frame)
  profile <- new_profile(frame_calls(terms, spec$weights), frame, data, spec, need_levels = TRUE)
  if (is.null(rows)) {
    return(list(profile = profile, unused = unused_cause(frame, profile)))
  }
  variables <- unclass(rows$frame)[seq_along(frame_calls(terms))]
  scan <- list(
    n = as.double(rows$n), checksum = rows$checksum, terms = terms,
    classes = vapply(variables, stats::.MFclass, ""), levels = lapply(variables, present_levels),
    declared = lapply(variables, levels), contrasts = lapply(variables, attr, "contrasts")
  )
  is_wide <- any(lengths(scan$levels[predictor_variables(scan)]) > most_unchecked_levels)
  list(profile = profile, scan = c(scan, if (!is_wide) factor_task(rows, spec)))
}

# Reads again the partitions that waited, and those that took another level for failure than the
# pooled response's first.
complete_scans <- function(scans, source, spec) {
  again <- which(vapply(scans, FUN.VALUE = NA, function(scan) {
    is.null(scan$factor) || !identical(scan$declared[[1]][1], spec$response_levels[1])
  }))
  if (length(again) > 0) {
    own <- c("keys", "names", "checksums")
    source[own] <- lapply(source[own], `[`, again)
    # Each keeps its own levels of the predictors, as in the first pass.
    found <- map_partitions(source, factor_task, spec[names(spec) != "xlevels"])
    scans[again] <- Map(function(scan, new) replace(scan, names(new), new), scans[again], found)
  }
  scans
}

factor_task <- function(rows, spec, ...) {
  terms <- attr(rows$frame, "terms")
  variables <- unclass(rows$frame)[seq_along(frame_calls(terms))]
  parts <- lapply(variables, indicator_columns)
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
  has_rates <- is_count_family(spec$family) && !are_whole(rows$y)
  list(
    factor = factor, deviance = start$deviance,
    sums = vapply(given, sum, 0), squared_weights = sum(rows$prior^2),
    is_binary = as.double(has_binary_response(spec$family, rows$y)),
    is_weighted = as.double(any(rows$prior != 1)),
    has_rates = as.double(has_rates),
    most_events = if (has_rates) max(rows$y * rows$prior) else max(rows$y),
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

# The levels that occur, or the names of a matrix's columns.
present_levels <- function(values) {
  if (has_levels(values) || is.logical(values)) as.character(unique(values)) else colnames(values)
}

# A variable's `columns`: one for each of its `present_levels()`, or its own. If it is one number,
# that is its `single`.
indicator_columns <- function(values) {
  if (has_levels(values) || is.logical(values)) {
    plain <- unclass(values)
    codes <- match(plain, unique(plain))
    return(list(columns = lapply(seq_len(max(codes)), function(level) as.double(codes == level))))
  }
  if (NCOL(values) == 1) {
    single <- as.double(unclass(values))
    return(list(columns = list(single), single = single))
  }
  list(columns = lapply(seq_len(ncol(values)), function(j) as.double(values[, j])))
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
