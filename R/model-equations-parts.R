# One part of a model with several equations, as a model with terms and slopes of its own.
#
# Its `qr` is a root of the inverse of the slopes' covariance, so it allows for all the other
# coefficients. Any intercept is a first coefficient of 0 that stands apart from the slopes.
# Besides a model's fields it has its `part_name`; the number of `sets` of coefficients that each
# column has; the `slope_columns` among the part's; and the `contrasts_of_part`, which take all the
# coefficients of the equations to its own.

# The models of the parts that have terms, by name; any other model is its own one part.
part_models <- function(model, leaving_out = character()) {
  if (is.null(model$equations)) {
    return(list(model))
  }
  has_terms <- function(part) length(attr(part$terms, "term.labels")) > 0
  names <- setdiff(names(Filter(has_terms, model$equations$parts)), leaving_out)
  lapply(stats::setNames(nm = names), part_model, model = model)
}

part_model <- function(model, name) {
  equations <- model$equations
  part <- equations$parts[[name]]
  slopes <- part_slopes(equations, part)
  sets <- ncol(part$loadings)
  contrasts <- slopes$contrasts
  first <- if (slopes$has_intercept) 0
  with_first <- function(square) {
    if (is.null(first)) square else rbind(c(1, numeric(nrow(square))), cbind(0, square))
  }
  names <- c(if (!is.null(first)) "(Intercept)", rep(part$columns[slopes$columns], sets))
  assign <- c(first, rep(part$assign[slopes$columns], sets), part$aliased_assign)
  fields <- list(
    terms = part$terms, frame = part$frame, contrasts = part$contrasts, assign = assign,
    pivot = seq_along(assign), rank = length(names), aliased = part$aliased[, 1],
    coefficients = stats::setNames(c(first, contrasts %*% model$coefficients), names),
    qr = with_first(marginal_root(contrasts %*% as_coefficients(model, diag(model$rank)))),
    covariance = if (!is.null(model$covariance)) {
      with_first(contrasts %*% tcrossprod(model$covariance, contrasts))
    },
    has_intercept = slopes$has_intercept, has_offset = FALSE, intercepts = NULL,
    df_residual = max(model$n * sets - model$rank, 0), is_binary = name != "count",
    prior = equations$prior %||% rep(1, model$n),
    operations = list(extend = part_extension), part_name = name, sets = sets,
    slope_columns = slopes$columns, contrasts_of_part = rbind(first, contrasts, deparse.level = 0)
  )
  with_part_equations(replace(model, names(fields), fields), equations)
}

# How many coefficients each of a model's columns has.
sets_of <- function(model) {
  model[["sets"]] %||% 1L
}

# What goes before a term of this part, where several parts can have it.
part_prefix <- function(model) {
  switch(model[["part_name"]] %||% "",
    count = "count_", zero = "zero_", scale = "scale.", thresholds = "nominal.", ""
  )
}

# The same in a sentence.
part_phrase <- function(model) {
  name <- sub("thresholds", "nominal", model[["part_name"]])
  if (nzchar(part_prefix(model))) paste0(" in the ", name, " part") else ""
}

# Whether a `part` `has_intercept`, in effect; its `columns` that are then slopes; and the
# `contrasts` that take all the coefficients to those slopes, set by set.
part_slopes <- function(equations, part) {
  is_slope <- part$assign > 0
  own <- diag(length(is_slope))
  # The thresholds hold the location's constant, and the unit of the latent variable the scale's.
  has_intercept <- !all(is_slope) || part$name == "scale" ||
    any(vapply(wider_parts(equations, part), function(other) any(other$assign == 0), NA))
  constant <- if (!has_intercept) constant_weights(part$x)
  if (!is.null(constant)) {
    dropped <- which(constant != 0)[1]
    own[, dropped] <- -constant / constant[dropped]
    is_slope[dropped] <- FALSE
  }
  contrasts <- matrix(0, sum(is_slope) * ncol(part$loadings), equation_rank(equations))
  contrasts[, part$positions] <- diag(ncol(part$loadings)) %x% own[is_slope, , drop = FALSE]
  list(
    has_intercept = has_intercept || !is.null(constant), columns = which(is_slope),
    contrasts = contrasts
  )
}

# The other parts whose columns can do to the linear predictors whatever those of a `part` can.
wider_parts <- function(equations, part) {
  Filter(x = equations$parts, function(other) {
    other$name != part$name && max(abs(qr.resid(qr(other$loadings), part$loadings))) < 1e-8
  })
}

# The combination of the columns `x` that is 1 for every case; NULL if there is none.
constant_weights <- function(x) {
  weights <- or_zero(qr.coef(qr(x), rep(1, nrow(x))))
  if (max(abs(x %*% weights - 1)) < 1e-7) {
    weights * (abs(weights) * column_lengths(x) > 1e-7 * sqrt(nrow(x)))
  }
}

# An upper triangle whose cross-products are the inverse of those of the `rows`.
marginal_root <- function(rows) {
  last_first <- rev(seq_len(nrow(rows)))
  if (length(last_first) == 0) {
    return(diag(0))
  }
  factor <- t(qr.R(qr(t(rows[last_first, , drop = FALSE]), tol = 0)))
  backsolve(factor[last_first, last_first, drop = FALSE], diag(nrow(rows)))
}

# The unweighted problem of the columns of a part's `model`, each of them once, with the aliased
# ones. The columns of wider parts follow its own, and are of no term.
part_problem <- function(model) {
  part <- own_part(model)
  x <- formula_matrix(part, part$frame)
  assign <- attr(x, "assign")
  is_aliased <- !colnames(x) %in% part$columns & assign %in% part$aliased_assign
  aliased <- x[model$used %||% TRUE, is_aliased, drop = FALSE]
  named <- function(own, columns) `colnames<-`(own$x[, columns, drop = FALSE], own$columns[columns])
  others <- lapply(wider_parts(model$equations, part), function(own) named(own, own$assign > 0))
  kept <- do.call(cbind, c(
    list(`(Intercept)` = if (model$has_intercept) 1, named(part, model$slope_columns)), others
  ))
  owners <- c(if (model$has_intercept) 0, part$assign[model$slope_columns])
  owners <- c(owners, numeric(ncol(kept) - length(owners)), assign[is_aliased])
  found <- qr(kept, tol = 0)
  new_model(found[c("qr", "qraux", "rank")], list(
    n = model$n, coefficients = stats::setNames(numeric(ncol(kept)), colnames(kept)),
    aliased = colnames(aliased), assign = owners, pivot = seq_along(owners),
    alias_columns = qr.qty(found, aliased)[seq_len(ncol(kept)), , drop = FALSE]
  ))
}
