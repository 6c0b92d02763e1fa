# A partitioned fit as a model.
#
# On the host no row is at hand, and the triangular factor of the data stands in for them all. On a
# worker, the factor of the other partitions goes under the partition's own rows. Either way the
# model has the whole fit's decomposition, so the kernels for a fit in memory work on it. The host's
# `holding` has the `fit` itself.

read_partitioned_fit <- function(fit) {
  model <- read_partitioned(fit)
  drifting <- if (isTRUE(fit$drifting > 0)) count_of(fit$drifting, "case")
  warn_if_unfinished(fit$converged, fit$iterations, model$is_separated, drifting)
  model
}

read_partitioned <- function(fit) {
  if (!is.list(fit) || !identical(fit$format, partitioned_format) || !is.list(fit$parts)) {
    abort_damaged("it is not what partitioned_fit() returned, or is from a later version")
  }
  whole <- merge_parts(fit$parts)
  last <- ncol(whole$factor)
  residuals <- whole$factor[, last]
  constant <- whole$factor[, last - 1]
  none <- numeric()
  model <- new_model(
    pooled_fields(fit, whole),
    qr(whole$factor[, fit$pivot, drop = FALSE], tol = 0)[c("qr", "qraux")],
    list(
      n = 0L, root_weights = none, working = none, pearson = none,
      extra = list(
        working = residuals, pearson = residuals, root_weights = constant, constant = constant,
        is_penalty = FALSE
      )
    ),
    partition_fields(fit)
  )
  # Enough of the linear predictor to centre and scale it by.
  spread <- sqrt(explained_squares(model) / sum(constant^2)) + model$has_offset
  noise <- rounding_error(model, NULL)$typical
  is_exact <- model$df_residual == 0 || sqrt(whole$pearson) <= noise
  family <- fit$spec$family
  fixed <- family_dispersion(family)
  new_model(model, list(
    predictor = sum(fit$outline$means * or_zero(fit$coefficients)) + -1:1 * spread,
    noise = noise, is_perfect = is_exact && is.null(fixed), has_fixed_dispersion = !is.null(fixed),
    dispersion = fixed %||% if (is_exact) NA_real_ else sum(residuals^2) / model$df_residual,
    likelihood = if (!fit$spec$is_linear) list(),
    distribution = function() {
      list(
        kind = family_kind(family), family = family$family,
        is_person_time = fit$outline$is_person_time
      )
    },
    operations = list(searchable = searchable_partitions)
  ))
}

# What is so of the whole fit, on the host and on every worker.
pooled_fields <- function(fit, whole) {
  spec <- fit$spec
  family <- spec$family
  own <- seq_len(fit$rank)
  kind <- if (spec$is_linear) "lm" else title_with_family("glm", family)
  has_offset <- !is.null(attr(spec$terms, "offset"))
  is_fixed <- !is.null(family_dispersion(family))
  c(formula_fields(spec), list(
    total = sum(fit$source$sizes), rank = fit$rank, pivot = fit$pivot,
    coefficients = fit$coefficients[fit$pivot[own]],
    aliased = names(fit$coefficients)[fit$pivot[-own]],
    has_intercept = attr(spec$terms, "intercept") == 1, has_offset = has_offset,
    title = paste0("partitioned ", kind, ": ", formula_text(spec$terms)), deviance = whole$deviance,
    scales_rstudent = !is_fixed, can_separate = can_separate(family),
    is_binary = fit$outline$is_binary,
    is_rate = is_rate_model(family, has_offset, fit$outline$is_weighted),
    # A stored fit may not say. So small a deviance leaves no case on the wrong side.
    is_separated = fit$is_separated %||% (fit$outline$is_binary && whole$deviance < 1),
    lacks = if (spec$is_linear) gaussian_lacks else family_lacks(family, is_fixed)
  ))
}

formula_fields <- function(spec) {
  spec[intersect(c("terms", "xlevels", "contrasts", "assign"), names(spec))]
}

# What a model needs in order to send its work to the partitions.
partition_fields <- function(fit) {
  list(
    holding = list(fit = fit), outlines = fit$outline$values, call = fit$call,
    lacks = list(memory = "this one is partitioned"),
    advice = list(
      autocorrelation = "If the order is time or place, give robust_se() blocks of it as `cluster`."
    ),
    operations = list(
      hat_table = partition_hat_table, case_table = partition_case_table,
      coef_table = partition_coef_table, component_table = partition_component_table,
      outliers = partition_outliers, extend = extend_partitions, powers = partition_powers,
      variance_tests = partition_variance_tests, case_sandwich = partition_sandwich,
      cluster_sandwich = partition_cluster_sandwich
    )
  )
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
    "total", "rank", "pivot", "coefficients", "aliased", "has_intercept", "has_offset", "title",
    "deviance", "scales_rstudent", "can_separate", "is_binary", "is_rate", "is_separated", "noise",
    "is_perfect", "has_fixed_dispersion", "dispersion"
  )
  fit <- model$holding$fit
  lacks <- model$lacks[names(model$lacks) != "memory"]
  c(
    fit[c("coefficients", "before")[c(TRUE, !is.null(fit$before))]],
    list(fields = c(model[fields], list(lacks = lacks)))
  )
}

# The list of `task(rows, spec, shared, own)`. `shared` gains the fit's `state`; `own` has the
# `rest` of the data and the number of cases that come `before`, or else is from `each`.
map_model <- function(model, task, shared = list(), each = NULL, ...) {
  fit <- model$holding$fit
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
  vector("list", length(model$holding$fit$parts))
}

warn_if_data_ignored <- function(data, name) {
  if (!is.null(data)) {
    warn("`data` is ignored: a partitioned fit finds `", name, "` in its own partitions.")
  }
}
