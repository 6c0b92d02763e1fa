# The fitted model that a result of `robust_fit()` or `gls_fit()` keeps, as plain data, in
# `about(x)$model`. Results of release 0.1.0 lack it.
#
#   terms, frame, call   the source fit's, with no environment; the frame may be NULL
#   xlevels, contrasts, assign, na_action   the source fit's; a `glm` has no `assign`
#   holds_first_fit      whether those are all that `lm()` or `glm()` needs to make the source again
#   cases, y             on the frame's rows
#   weights, offset      the source's prior weights and offset, on the frame's rows, or NULL
#   copies               the source's frequencies, or NULL; `weights` are then those of one copy
#   coefficients         in the model's own order, NA where aliased
#   covariance, df       of the estimable ones, NA where `std.error` is; Inf for z tests
#   fitted, predictor    on the frame's rows; the linear predictor includes any offset. Without a
#                        frame, they are NA for cases of weight 0.
#   family               see `plain_family()`
#   errors               for `gls_fit()`: `ar`, the used rows' `order` in time and their `gaps`
#                        (see fit-series.R), their estimated `variance_weights`, and the `variance`
#                        columns that gave those or else "fitted". Each may be NULL.
#                        For `robust_fit()`: `psi`, `bend` (for a quantile, tau), `scale`, the used
#                        rows' robustness `weights`, and for a GLM its `dispersion`.
#
# Beside it, `about(x)$covariance_root` keeps the digits that a prediction's variance would lose
# if it came from `covariance` when the columns are nearly collinear.

# `result` with its model. That is `model` with `shift` added to the linear predictor of its used
# rows, and `root` times its transpose is the covariance in its basis.
with_stored_model <- function(result, model, shift, root, errors) {
  root <- as_coefficients(model, root)
  root[is.na(result$std.error), ] <- NA
  estimates <- c(result$estimate, rep(NA, length(model$aliased)))
  coefficients <- stats::setNames(estimates, coefficient_names(model))[order(model$pivot)]
  predictor <- moved_predictor(model, shift, coefficients)
  stored <- c(stored_formula(model), list(
    coefficients = coefficients,
    covariance = `dimnames<-`(tcrossprod(root), list(result$term, result$term)),
    df = test_df(model), fitted = (model$family$linkinv %||% identity)(predictor),
    predictor = predictor, family = plain_family(model$family, predictor), errors = errors,
    copies = model$copies,
    holds_first_fit = !is.null(model$frame) && model$can_update && !model$is_remedied &&
      called_name(model$call) %in% c("lm", "aov", "glm")
  ))
  attr(result, "about") <- c(about(result), list(model = stored, covariance_root = root))
  as_designed(result, model$design)
}

# The fields that do not depend on the estimates.
stored_formula <- function(model) {
  frame <- model$frame
  attr(frame, "terms") <- NULL
  list(
    terms = plain_terms(model$terms), frame = frame, xlevels = model$xlevels,
    contrasts = model$contrasts, assign = model$assign, call = plain_call(model$call),
    na_action = model$na_action, cases = model$cases, weights = bare_numbers(model$weights),
    offset = bare_numbers(model$offset), y = frame_response(model)
  )
}

# The stored model, for a `method` that needs it. Any subset of the rows has all of it.
stored_model <- function(x, method) {
  info <- check_intact(x)
  if (nrow(x) > info$rows) {
    abort(method, " needs one model, but rows were added to this result. Use it as returned.")
  }
  info[["model"]] %||% abort(
    method, " needs the fitted model, which the version of regdiag that made this result did ",
    "not store. Run ", if (inherits(x, "regdiag_gls_fit")) "gls_fit" else "robust_fit", "() again."
  )
}

bare_numbers <- function(values) {
  attributes(values) <- NULL
  if (!is.null(values)) as.double(values)
}

frame_response <- function(model) {
  bare_numbers(model$y %||% model$frame[[1]] %||% (model$fitted + model$residuals()))
}

# How far `coordinates` move the linear predictor of the used rows.
predictor_shift <- function(model, coordinates) {
  combine_basis(model, as.double(coordinates))[[1]] / (model$root_weights %||% 1)
}

# Cases of weight 0 are not in the basis, so their columns are made from the frame.
moved_predictor <- function(model, shift, coefficients) {
  used <- on_used_rows(model, model$predictor) + shift
  if (!is.null(model$exposure)) {
    used <- used + on_used_rows(model, model$exposure)
  }
  if (is.null(model$used)) {
    return(used)
  }
  predictor <- replace(rep(NA_real_, length(model$cases)), model$used, used)
  if (!is.null(model$frame)) {
    x <- estimable_columns(model, model$frame[-model$used, , drop = FALSE], coefficients)
    predictor[-model$used] <- x %*% coefficients[!is.na(coefficients)] +
      (bare_numbers(model$offset)[-model$used] %||% 0)
  }
  predictor
}

# For some rows of a model frame, in which text need not take all its values.
estimable_columns <- function(model, frame, coefficients) {
  for (name in intersect(names(model$xlevels), names(Filter(is.character, frame)))) {
    frame[[name]] <- factor(frame[[name]], model$xlevels[[name]])
  }
  attr(frame, "terms") <- model$terms
  model_matrix(model, frame)[, !is.na(coefficients), drop = FALSE]
}

plain_terms <- function(terms) {
  parts <- attributes(terms)
  parts$.Environment <- NULL
  `attributes<-`(plain_call(terms), lapply(parts, plain_call))
}

# `do.call()` puts values in a call where their names would be. Those that hold an environment
# give way to a name.
plain_call <- function(part) {
  if (is.call(part)) {
    return(as.call(lapply(as.list(unclass(part)), plain_call)))
  }
  if (is_plain_data(part)) {
    return(part)
  }
  if (inherits(part, "family")) {
    return(call(part$family, link = part$link))
  }
  if (is.function(part)) {
    known <- c("lm", "glm", "aov", "gaussian", "binomial", "poisson", "Gamma", "na.exclude")
    is_it <- function(name) identical(part, getExportedValue("stats", name))
    return(as.name(Find(is_it, known) %||% "<function>"))
  }
  if (!inherits(part, "srcref")) as.name(paste0("<", class(part)[1], ">"))
}

is_plain_data <- function(x) {
  parts <- c(if (is.list(x) || is.call(x)) as.list(unclass(x)), attributes(x))
  parts <- parts[!vapply(parts, function(part) is.null(attributes(part)) && is.atomic(part), NA)]
  any(is.null(x), is.atomic(x), is.list(x), is.language(x)) && all(vapply(parts, is_plain_data, NA))
}

# The names of the `family` and its `link`, the `power` of a link from `stats::power()`, and
# whether the link `is_standard`: one that those rebuild, as is tried on the linear `predictor`.
plain_family <- function(family, predictor) {
  if (is.null(family)) {
    return(list(family = "gaussian", link = "identity", power = NULL, is_standard = TRUE))
  }
  plain <- list(
    family = family$family, link = family$link,
    power = if (startsWith(family$link, "mu^")) log2(family$linkfun(2)), is_standard = TRUE
  )
  tried <- order_probe(predictor)
  plain$is_standard <- tryCatch(
    isTRUE(all.equal(stored_family(plain)$linkinv(tried), family$linkinv(tried), 1e-12)),
    error = function(error) FALSE
  )
  plain
}

# The family object for the `family` of a stored model.
stored_family <- function(family) {
  if (!family$is_standard) {
    abort(
      "This needs the link ", family$link, ", which is not one of R's own and so is not stored. ",
      "Use `predict(type = \"link\")`, and apply its inverse yourself."
    )
  }
  link <- if (is.null(family$power)) stats::make.link(family$link) else stats::power(family$power)
  getExportedValue("stats", family$family)(link = link)
}
