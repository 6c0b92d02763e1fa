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
  source[c("keys", "names")] <- lapply(source[c("keys", "names")], `[`, has_rows)
  field <- function(name) vapply(scans, `[[`, 0, name)
  source[c("sizes", "checksums")] <- list(field("n"), field("checksum"))
  check_agreement(scans, source$names)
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
    declared = lapply(variables, levels),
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

# A term that depends on the other rows comes out differently from a few of them.
check_rowwise <- function(terms, rows) {
  few <- utils::head(seq_len(rows$n), min(rows$n %/% 2, 50))
  data <- rows$data[rows$kept[few], , drop = FALSE]
  calls <- as.list(attr(terms, "variables"))[-1]
  for (i in which(vapply(calls, is.call, NA) & length(few) > 0)) {
    again <- tryCatch(
      suppressWarnings(eval(calls[[i]], data, environment(terms))), error = function(error) NULL
    )
    own <- take_rows(rows$frame[[i]], few)
    is_same <- if (is.null(again)) {
      identical(calls[[i]], attr(terms, "predvars")[[i + 1]])
    } else {
      isTRUE(all.equal(as.vector(again), as.vector(own), tolerance = 1e-12))
    }
    if (!is_same) {
      abort_partition(
        "would have a basis of its own, since ", deparse1(calls[[i]]),
        " depends on the other rows. ",
        "Write out its constants, as in poly(x, 2, raw = TRUE), scale(x, 10, 2) or ",
        "ns(x, knots = 5, Boundary.knots = c(0, 10))."
      )
    }
  }
}

check_agreement <- function(scans, names) {
  columns <- unique(unlist(lapply(scans, `[[`, "used")))
  kind_of <- function(classes) replace(classes, classes == "character", "factor")
  first <- scans[[1]]
  for (k in seq_along(scans)) {
    scan <- scans[[k]]
    changed <- which(kind_of(scan$classes)[names(first$classes)] != kind_of(first$classes))[1]
    problem <- if (!all(columns %in% scan$used)) {
      paste0(
        "has no column ", enumerate(setdiff(columns, scan$used), last = "or"), ", which others have"
      )
    } else if (all(scan$used %in% first$used) && !identical(
      names(scan$classes), names(first$classes)
    )) {
      paste("has its columns in another order than", names[1], "has")
    } else if (!is.na(changed)) {
      name <- names(first$classes)[changed]
      paste(
        "has", name, "as", scan$classes[[name]], "where", names[1], "has", first$classes[[name]]
      )
    } else if (!identical(scan$declared[[1]][1], first$declared[[1]][1])) {
      paste("has another first level of the response than", names[1], "has")
    }
    if (!is.null(problem)) {
      abort_partition("Partition ", names[k], " ", problem, ". Make `read` give them all alike.")
    }
  }
}
