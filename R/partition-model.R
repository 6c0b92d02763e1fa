# A partitioned fit as a *model*, like those that `read_fit()` makes.
#
# On the host its rows are all *stand-ins*: the triangular factor of the data. On a worker, the
# factor of the other partitions goes under the partition's own rows. Either way the model has the
# whole fit's decomposition, so the kernels for a fit in memory work on it. Besides the usual:
#   total, stand_ins   the number of cases in all, and of rows that are no cases
#   partitioned        the fit itself; only on the host

# nolint start: object_name_linter, object_length_linter. Their generic is in another file.
#' @export
read_fit.regdiag_partitioned_fit <- function(fit) {
  abort(
    "This function needs an in-memory fit from lm() or glm(), but this one is partitioned. ",
    "Fit a sample in memory, or see ?partitioned_fit for the functions that take it."
  )
}

#' @export
read_fit.regdiag_model <- function(fit) {
  unclass(fit)
}
# nolint end

# For the functions that also take a partitioned fit.
read_any_fit <- function(fit) {
  if (!inherits(fit, "regdiag_partitioned_fit")) {
    return(read_fit(fit))
  }
  model <- read_partitioned(fit)
  drifting <- if (isTRUE(fit$drifting > 0)) count_of(fit$drifting, "case")
  warn_if_unfinished(fit$converged, fit$iterations, model$is_separated, drifting)
  model
}

is_partitioned <- function(model) {
  !is.null(model$partitioned)
}

case_count <- function(model) {
  model$total %||% model$n
}

# `values` without those of the stand-ins.
own_values <- function(model, values) {
  if (is.null(model$stand_ins)) values else utils::head(values, model$n - model$stand_ins)
}

# For an `option` that needs all the cases at once, if it `is_used`.
check_in_memory <- function(model, option, is_used, instead = "Leave it out.") {
  if (is_used && is_partitioned(model)) {
    abort(option, " needs an in-memory fit, but this one is partitioned. ", instead)
  }
}

read_partitioned <- function(fit) {
  if (!is.list(fit) || !identical(fit$format, partitioned_format) || !is.list(fit$parts)) {
    abort_damaged("it is not what partitioned_fit() returned, or is from a later version")
  }
  whole <- merge_parts(fit$parts)
  model <- shared_fields(fit, whole)
  decomposition <- qr(whole$factor[, fit$pivot, drop = FALSE], tol = 0)
  last <- ncol(whole$factor)
  model <- c(model, decomposition[c("qr", "qraux")], list(
    n = model$total, stand_ins = nrow(whole$factor), root_weights = whole$factor[, last - 1],
    working = whole$factor[, last], pearson = whole$factor[, last], partitioned = fit,
    likelihood = if (!model$is_linear) list(), outlines = fit$outline$values, call = fit$call
  ))
  # Enough of the linear predictor to centre and scale it by.
  spread <- sqrt(explained_squares(model) / sum(model$root_weights^2)) + model$has_offset
  model$predictor <- sum(fit$outline$means * or_zero(fit$coefficients)) + -1:1 * spread
  rounding <- rounding_error(model, NULL)
  is_exact <- model$df_residual == 0 || sqrt(whole$pearson) <= rounding$typical
  fixed <- if (!model$is_linear) family_dispersion(fit$spec$family)
  c(model, list(
    noise = rounding$typical, is_perfect = is_exact && is.null(fixed),
    has_fixed_dispersion = !is.null(fixed),
    dispersion = fixed %||% if (is_exact) NA_real_ else sum(model$working^2) / model$df_residual,
    distribution = function() {
      list(
        kind = family_kind(fit$spec$family), family = fit$spec$family$family,
        is_person_time = fit$outline$is_person_time
      )
    }
  ))
}

shared_fields <- function(fit, whole) {
  spec <- fit$spec
  family <- spec$family
  own <- seq_len(fit$rank)
  kind <- if (spec$is_linear) "lm" else paste0("glm (", family$family, ", ", family$link, ")")
  total <- sum(fit$source$sizes)
  has_offset <- !is.null(attr(spec$terms, "offset"))
  c(spec[c("terms", "xlevels", "contrasts", "assign", "is_linear")], list(
    total = total, rank = fit$rank, pivot = fit$pivot, df_residual = total - fit$rank,
    coefficients = fit$coefficients[fit$pivot[own]],
    aliased = names(fit$coefficients)[fit$pivot[-own]],
    has_intercept = attr(spec$terms, "intercept") == 1, has_offset = has_offset,
    title = paste0("partitioned ", kind, ": ", formula_text(spec$terms)), deviance = whole$deviance,
    scales_rstudent = spec$is_linear || is.null(family_dispersion(family)),
    can_separate = can_separate(family),
    is_binary = fit$outline$is_binary,
    is_rate = is_rate_model(family, has_offset, fit$outline$is_weighted),
    # A stored fit may not say. So small a deviance leaves no case on the wrong side.
    is_separated = fit$is_separated %||% (fit$outline$is_binary && whole$deviance < 1)
  ))
}

# A part has a `factor` of the weighted columns, the constant and the working residuals; and sums of
# its squared `pearson` residuals and its `deviance`.
merge_parts <- function(parts) {
  list(
    factor = merge_factors(lapply(parts, `[[`, "factor")), pearson = sum_of(parts, "pearson"),
    deviance = sum_of(parts, "deviance")
  )
}

# The sum of the number that each of `parts` has under `name`.
sum_of <- function(parts, name) {
  sum(vapply(parts, `[[`, 0, name))
}

# For each part, the merger of all the others.
other_parts <- function(parts) {
  none <- list(factor = 0 * parts[[1]]$factor, pearson = 0, deviance = 0)
  running <- function(parts) {
    Reduce(function(sum, part) merge_parts(list(sum, part)), parts, none, accumulate = TRUE)
  }
  before <- running(parts[-length(parts)])
  after <- rev(running(rev(parts[-1])))
  if (length(parts) == 1) list(none) else Map(function(...) merge_parts(list(...)), before, after)
}

# What a worker needs of the host's `model`.
travelling_state <- function(model) {
  fields <- c(
    "is_linear", "total", "rank", "pivot", "df_residual", "coefficients", "aliased",
    "has_intercept", "has_offset", "title", "deviance", "scales_rstudent", "can_separate",
    "is_binary", "is_rate", "is_separated", "noise", "is_perfect", "has_fixed_dispersion",
    "dispersion"
  )
  c(model$partitioned[c("coefficients", "before")[c(TRUE, !is.null(model$partitioned$before))]],
    list(fields = model[fields]))
}

# The list of `task(rows, spec, shared, own)`. `shared` gains the fit's `state`; `own` has the
# `rest` of the data and the number of cases that come `before`, or else is from `each`.
map_model <- function(model, task, shared = list(), each = NULL, ...) {
  fit <- model$partitioned
  empty <- fit$source$empty
  if (length(empty$keys) > 0) {
    # Reading them is enough to find any that has gained rows.
    checksums <- rep(NA_real_, length(empty$keys))
    map_partitions(c(empty, list(read = fit$source$read, checksums = checksums)), task, fit$spec)
  }
  each <- each %||% Map(
    list, rest = other_parts(fit$parts), before = cumsum(fit$source$sizes) - fit$source$sizes
  )
  map_partitions(
    fit$source, task, fit$spec, c(shared, list(state = travelling_state(model))), each, ...
  )
}

# An `each` for a task that needs no stand-ins.
no_parts <- function(model) {
  vector("list", length(model$partitioned$parts))
}
