# Groups of cases that stand apart in some predictor.
#
# The response has no part in choosing them, so one test of their mean is valid. That finds a
# cluster whose members are each too mild to stand out among n.

# The `rows` of the group that the others predict worst, and its `p_value`. NULL if none stands
# apart. `x` has the sample's values of the `plain_columns()`.
remote_group <- function(model, sample, x, level) {
  gaps <- do.call(rbind, lapply(seq_len(ncol(x)), function(j) {
    values <- x[, j]
    spread <- mad_of(order_probe(values, 2000))
    if (spread > 1e-9 * stats::sd(values)) {
      rbind(c(j, 1, widest_gap(values, spread)), c(j, -1, widest_gap(-values, spread)))
    }
  }))
  gaps <- gaps[!is.na(gaps[, 3]), , drop = FALSE]
  if (NROW(gaps) == 0) {
    return(NULL)
  }
  members <- lapply(seq_len(nrow(gaps)), function(k) {
    list(values = as.double(gaps[k, 2] * x[, gaps[k, 1]] > gaps[k, 3]), centre = 0, scale = 1)
  })
  columns <- as.list(seq_along(members))
  fits <- shape_fits(sample, extend_model(sample, members, columns), columns, 0)
  best <- which.min(signif(fits$log_p, 8))
  p_of <- function(log_p) min(length(members) * exp(log_p), 1)
  p_value <- p_of(fits$log_p[best])
  if (p_value < level && !is.null(model$likelihood)) {
    fall <- extended_deviance(sample, list(), list()) -
      extended_deviance(sample, members[best], list(1L))
    p_value <- max(p_value, p_of(shape_log_p(sample, fall, 1, fits$left[best], sample$df_residual)))
  }
  p_value <- max(
    p_value, p_of(design_log_p(sample, fits$log_p[best], function() cbind(members[[best]]$values)))
  )
  if (p_value < level) {
    position <- plain_columns(model)[gaps[best, 1]]
    values <- gaps[best, 2] * combine_columns(model, position, 1)[[1]]
    name <- without_backticks(names(model$coefficients)[position])
    list(rows = which(values > gaps[best, 3]), p_value = p_value, name = name)
  }
}

# The middle of the gap that best cuts off up to a fifth of the highest `values`. NA if none is as
# wide as their `spread`, a robust standard deviation, or if it only parts the levels of a design.
widest_gap <- function(values, spread) {
  top <- values[largest(values - min(values), length(values) %/% 5 + 1)]
  widths <- -diff(top)
  is_wide <- widths > spread * (1 + 1e-6)
  if (!any(is_wide)) {
    return(NA_real_)
  }
  cut <- which.max(signif(is_wide * widths * seq_along(widths), 8))
  if (is_planned_level(values, cut)) NA_real_ else top[cut] - widths[cut] / 2
}

# Whether the `count` highest of some few `values` are about as common as any, as a top dose is.
is_planned_level <- function(values, count) {
  !has_more_values(values, thresholds$many_values) &&
    count >= stats::median(tabulate(value_levels(values)$codes)) / 2 && count > thresholds$few_cases
}
