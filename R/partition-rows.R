# A partition's rows, on the worker.
#
# A *spec* says how to make them: the `formula` and `weights` with an environment of their own, the
# `family`, and whether it `is_linear`. Once scanned it also has the pooled data's `terms`,
# `xlevels`, `contrasts`, `assign` and `columns`.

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
    formula = formula, weights = weights, family = family,
    is_linear = identical(c(family$family, family$link), c("gaussian", "identity"))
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
partition_rows <- function(data, spec, checksum) {
  if (!is.data.frame(data)) {
    abort_partition("is ", describe_value(data), ". `read` must return a data frame.")
  }
  frame <- if (nrow(data) > 0) partition_frame(data, spec)
  kept <- if (!is.null(frame)) usable_rows(frame)
  rows <- if (length(kept) > 0) {
    response_parts(if (length(kept) < nrow(frame)) frame[kept, , drop = FALSE] else frame, spec)
  }
  if (!is.null(rows) && min(rows$prior) == 0) {
    kept <- kept[rows$prior > 0]
    rows <- if (length(kept) > 0) response_parts(frame[kept, , drop = FALSE], spec)
  }
  used <- intersect(c(all.vars(attr(frame, "terms")), all.vars(spec$weights)), names(data))
  own <- if (!is.null(rows)) data_checksum(data[used])
  if (!is.null(checksum) && !identical(own %||% NA_real_, checksum)) {
    abort_partition(
      "has changed since the fit. Fit again, and have `read` give the same rows in the same order."
    )
  }
  if (!is.null(rows)) {
    rows$frame <- with_levels(rows$frame, spec$xlevels)
    c(rows, list(checksum = own, used = used, data = data, kept = kept))
  }
}

partition_frame <- function(data, spec) {
  formula <- spec$terms %||% spec$formula
  call <- quote(stats::model.frame(formula, data, na.action = stats::na.pass))
  call$weights <- spec$weights
  tryCatch(eval(call), error = function(error) {
    names <- setdiff(c(all.vars(formula), all.vars(spec$weights)), ".")
    is_blank <- vapply(data[intersect(names, names(data))], function(x) all(is.na(x)), NA)
    lacking <- setdiff(names, c(names(data), ls(environment(formula))))
    if (length(lacking) > 0 || !any(is_blank)) {
      abort_partition(
        if (length(lacking) > 0) paste0("has no column ", enumerate(lacking, last = "or"), ". "),
        if (length(lacking) == 0) "does not suit the formula. ", "R says: ", conditionMessage(error)
      )
    }
  })
}

usable_rows <- function(frame) {
  weights <- frame[["(weights)"]]
  if (!is.null(weights) && !all(is.na(weights)) &&
        (!is.numeric(weights) || any(weights < 0 | is.infinite(weights), na.rm = TRUE))) {
    abort_partition("has weights that are negative or not finite. Correct them in `read`.")
  }
  if (!anyNA(frame) && is.null(weights)) {
    return(seq_len(nrow(frame)))
  }
  which(stats::complete.cases(frame) & (weights %||% 1) > 0)
}

response_parts <- function(frame, spec) {
  n <- nrow(frame)
  y <- frame[[1]]
  if (is.character(y) || (spec$is_linear && (is.factor(y) || NCOL(y) > 1))) {
    abort_partition("has a response of class ", class(y)[1], ". Make it one column of numbers.")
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

data_checksum <- function(columns) {
  sums <- vapply(columns, FUN.VALUE = 0, function(values) {
    if (is.character(values) || is.factor(values)) {
      labels <- if (is.factor(values)) levels(values) else unique(values)
      text <- charToRaw(paste(enc2utf8(labels), collapse = "\r"))
      values <- c(
        if (is.factor(values)) unclass(values) else match(values, labels), as.integer(text)
      )
    }
    run_kernel(rust_checksum, as.double(unclass(values)))
  })
  run_kernel(rust_checksum, unname(sums))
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

travelling_formula <- function(formula) {
  `environment<-`(formula, travelling_names(all.names(formula), environment(formula)))
}

# The model frame of a one-sided `formula` on a partition's `rows`. `name` is its argument's.
partition_variables <- function(rows, formula, name) {
  lacking <- setdiff(all.vars(formula), c(names(rows$data), ls(environment(formula))))
  if (length(lacking) > 0) {
    abort_partition(
      "has no column ", enumerate(lacking, last = "or"), ", which `", name, "` names."
    )
  }
  frame <- stats::model.frame(
    formula, rows$data[rows$kept, , drop = FALSE], na.action = stats::na.pass
  )
  check_rowwise(attr(frame, "terms"), replace(rows, "frame", list(frame)))
  if (anyNA(frame)) {
    abort_partition(
      "has missing values in `", name, "`. Fill them in, or drop those rows in `read`."
    )
  }
  frame
}
