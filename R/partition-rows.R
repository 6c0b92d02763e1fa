# A partition's rows, on the worker.
#
# A *spec* says how to make them: the `formula` and `weights` with an environment of their own, the
# `family`, and whether it `is_linear`. Once scanned it also has the pooled data's `terms`,
# `xlevels`, `contrasts`, `assign` and `columns`. It may have `fixed_levels`, `response_levels`, and
# the options for the `notation` of numbers, under which every pass names variables and levels.

new_spec <- function(formula, weights, family, caller) {
  if (is.character(weights) && length(weights) == 1) {
    weights <- as.name(weights)
  }
  if (called_name(weights) == "~") {
    weights <- weights[[2]]
  }
  if (!is.null(weights) && !is.language(weights)) {
    abort_argument("weights", "a column's name, or an expression in the columns", weights)
  }
  formula <- stats::formula(formula)
  environment(formula) <- travelling_names(
    c(all.names(formula), all.names(weights)), environment(formula) %||% caller
  )
  list(
    formula = formula, weights = weights, family = family, notation = options("scipen", "OutDec"),
    is_linear = is_least_squares(family) && is.null(family_dispersion(family))
  )
}

# An environment with the functions and short constants that `names` have in `home`. A function of
# the user's gets one of its own; `seen` pairs those with the originals, since they may recurse.
travelling_names <- function(names, home, seen = new.env()) {
  packed <- new.env(parent = baseenv())
  for (name in setdiff(names, c("", "..."))) {
    value <- tryCatch(get0(name, home), error = function(error) NULL)
    if (is.function(value) && !identical(value, get0(name, baseenv()))) {
      packed[[name]] <- travelling_function(value, seen)
    } else if (is_short_constant(value)) {
      packed[[name]] <- value
    }
  }
  packed
}

travelling_function <- function(original, seen) {
  if (is.null(environment(original)) || isNamespace(environment(original))) {
    return(original)
  }
  known <- Find(function(pair) identical(pair[[1]], original), seen$pairs)
  if (!is.null(known)) {
    return(known[[2]])
  }
  own <- new.env(parent = baseenv())
  copy <- `environment<-`(utils::removeSource(original), own)
  seen$pairs <- c(seen$pairs, list(list(original, copy)))
  names <- unlist(lapply(c(formals(original), body(original)), function(part) all.names(part)))
  used <- travelling_names(setdiff(names, names(formals(original))), environment(original), seen)
  list2env(as.list(used, all.names = TRUE), own)
  copy
}

is_short_constant <- function(value) {
  is_short <- (is.atomic(value) | is.list(value)) & !is.data.frame(value) & length(value) <= 100
  is_short && length(unlist(value)) %in% 1:100 && is.atomic(unlist(value))
}

# The complete rows of positive weight: their `frame`, `n`, `y`, `prior` weights, `offset`, starting
# means, and `checksum`. With `data` itself, and which of its rows are `kept`. NULL if there is
# none.
partition_rows <- function(data, spec, checksum,
                           frame = if (nrow(data) > 0) partition_frame(data, spec)) {
  kept <- if (!is.null(frame)) usable_rows(frame)
  rows <- if (length(kept) > 0) {
    response_parts(if (length(kept) < nrow(frame)) frame[kept, , drop = FALSE] else frame, spec)
  }
  if (!is.null(rows) && min(rows$prior) == 0) {
    kept <- kept[rows$prior > 0]
    rows <- if (length(kept) > 0) response_parts(frame[kept, , drop = FALSE], spec)
  }
  used <- used_columns(list(attr(frame, "terms"), spec$weights), data)
  own <- unchanged_checksum(if (!is.null(rows)) data[used], checksum)
  if (!is.null(rows)) {
    rows$frame <- with_levels(rows$frame, spec$xlevels)
    c(rows, list(checksum = own, data = data, kept = kept, fixed_levels = spec$fixed_levels))
  }
}

# The checksum of `columns`, or NA if they are NULL. It must be any that is `expected`.
unchanged_checksum <- function(columns, expected) {
  checksum <- function(...) if (is.null(columns)) NA_real_ else data_checksum(columns, ...)
  own <- checksum()
  if (!is.null(expected) && !identical(own, expected) && !identical(checksum(enc2utf8), expected)) {
    abort_partition(
      "has changed since the fit. Fit again, and have `read` give the same rows in the same order."
    )
  }
  own
}

usable_rows <- function(frame) {
  weights <- frame[["(weights)"]]
  if (!is.null(weights) && !is_blank(weights) && !is.numeric(weights)) {
    abort_not_numbers("weights", weights, "Make them numbers in `read`.")
  }
  if (is.numeric(weights) && any(weights < 0 | is.infinite(weights), na.rm = TRUE)) {
    abort_partition("has weights that are negative or not finite. Correct them in `read`.")
  }
  if (!anyNA(frame) && is.null(weights)) {
    return(seq_len(nrow(frame)))
  }
  which(stats::complete.cases(frame) & as.double(weights %||% 1) > 0)
}

response_parts <- function(frame, spec) {
  n <- nrow(frame)
  if (!is.null(spec$response_levels)) {
    frame[[1]] <- factor(frame[[1]], spec$response_levels, exclude = NULL)
  }
  y <- frame[[1]]
  takes_factor <- endsWith(spec$family$family, "binomial")
  if (is.character(y) || (is.factor(y) && !takes_factor) || (spec$is_linear && NCOL(y) > 1)) {
    abort_not_numbers(
      paste0("a response, ", names(frame)[1], ","), y,
      "Make it one column of numbers or, for a binomial model, a factor."
    )
  }
  parts <- list2env(parent = asNamespace("stats"), list(
    y = y, weights = as.double(frame[["(weights)"]] %||% rep(1, n)), nobs = n,
    family = spec$family, etastart = NULL, mustart = NULL, start = NULL
  ))
  if (!spec$is_linear) {
    suppressWarnings(eval(spec$family$initialize, parts))
  }
  list(
    frame = frame, n = n, y = as.double(unclass(parts$y)), prior = as.double(parts$weights),
    offset = as.double(stats::model.offset(frame) %||% 0), start = as.double(parts$mustart)
  )
}

with_levels <- function(frame, xlevels) {
  for (name in names(xlevels)) {
    frame[[name]] <- factor(frame[[name]], xlevels[[name]], exclude = NULL)
  }
  frame
}

# Row names would be turned into strings, at more cost than the fit.
unnamed_matrix <- function(spec, rows) {
  x <- model_matrix(spec, rows$frame)
  dimnames(x) <- NULL
  x
}

# Unmarked text counts by its bytes, so that the locale plays no part. A stored fit's checksum may
# instead have `enc2utf8` as its way to `encode` text.
data_checksum <- function(columns, encode = marked_as_utf8) {
  sums <- vapply(columns, FUN.VALUE = 0, function(values) {
    if (is.character(values) || is.factor(values)) {
      labels <- if (is.factor(values)) levels(values) else unique(values)
      text <- charToRaw(paste(`Encoding<-`(encode(labels), "bytes"), collapse = "\r"))
      values <- c(
        if (is.factor(values)) unclass(values) else match(values, labels), as.integer(text)
      )
    }
    run_kernel(rust_checksum, as.double(unclass(values)))
  })
  run_kernel(rust_checksum, unname(sums))
}

marked_as_utf8 <- function(text) {
  is_latin1 <- Encoding(text) == "latin1"
  replace(text, is_latin1, enc2utf8(text[is_latin1]))
}

# The errors at `state$coefficients`, with the root weights of the step before, as a `glm` holds
# them, and the `next_roots`. `residuals` are working ones. NULL if the family forbids the fit.
partition_errors <- function(rows, x, spec, state) {
  predictor <- function(coefficients) as.vector(x %*% or_zero(coefficients)) + rows$offset
  eta <- predictor(state$coefficients)
  if (spec$is_linear) {
    roots <- sqrt(rows$prior)
    pearson <- (rows$y - eta) * roots
    return(list(
      eta = eta, mu = eta, root_weights = roots, residuals = rows$y - eta, pearson = pearson,
      deviance = sum(pearson^2)
    ))
  }
  family <- spec$family
  mu <- allowed_means(family, eta)
  deviance <- if (!is.null(mu)) sum(family$dev.resids(rows$y, mu, rows$prior))
  if (!isTRUE(is.finite(deviance))) {
    return(NULL)
  }
  before <- if (is.null(state$before)) family$linkfun(rows$start) else predictor(state$before)
  list(
    eta = eta, mu = mu, root_weights = working_roots(family, before, rows$prior),
    next_roots = working_roots(family, eta, rows$prior),
    residuals = (rows$y - mu) / family$mu.eta(eta),
    pearson = (rows$y - mu) * sqrt(rows$prior / family$variance(mu)), deviance = deviance
  )
}

working_roots <- function(family, eta, prior) {
  abs(family$mu.eta(eta)) * sqrt(prior / family$variance(family$linkinv(eta)))
}
