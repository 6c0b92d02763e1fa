# The residuals of a mixed model that `residual_qq()` and `residual_trend()` show.

# NULL for a model without random effects, whose residuals are of one type.
check_residual_type <- function(model, type) {
  type <- check_choice(type, c("conditional", "marginal"), "type")
  if (offers(model, "random")) type
}

# Whether residuals of this `type` are those that a draw of the effects leaves.
rests_on_draw <- function(model, type) {
  identical(type, "conditional") && !offers(model, "additive")
}

# As `qq_residuals()`, for residuals that are correlated.
mixed_qq_residuals <- function(model, type, times, level) {
  if (times > mixed_times(model, level, 0)) {
    check_simulation_size(times, model$n, "case", 2e7)
  }
  if (!offers(model, "additive")) {
    kind <- if (model$distribution()$is_count) "randomized quantile" else "quantile"
    return(c(marginal_quantiles(model, times), list(kind = kind, df = Inf)))
  }
  found <- standardized_mixed(model, type)
  lost <- which(is.na(found$observed))
  c(found, list(kind = "standardized", df = Inf, causes = warn_once(if (length(lost) > 0) {
    paste0("The model fits ", name_cases(model, lost), " exactly, so such residuals are NA.")
  })))
}

# `model`, with a caveat that names residuals of this `type`.
with_residual_note <- function(model, type) {
  if (is.null(type)) {
    return(model)
  }
  note <- if (type == "marginal") {
    "Marginal residuals: the random effects are left in, so a group's cases move together."
  } else if (rests_on_draw(model, type)) {
    "Conditional residuals: net of one random draw of the effects, given the data."
  } else {
    "Conditional residuals: net of the predicted random effects."
  }
  with_mixed_note(model, note)
}

# Such as "Marginal standardized residual".
typed_residual_name <- function(type, name) {
  name <- sub("pearson", "Pearson", sub("randomized ", "", tolower(name)))
  paste(c(conditional = "Conditional", marginal = "Marginal")[[type]], name)
}

with_mixed_note <- function(model, note) {
  replace(model, "caveat", list(c(model$caveat, note)))
}

# For `residual_trend()`: the `observed` residuals and their `name`; and if they are correlated,
# `samples` of others like them.
mixed_trend_residuals <- function(model, type) {
  count <- affordable_samples(model, 2e6, 39, 400)
  if (offers(model, "additive")) {
    found <- c(standardized_mixed(model, type), kind = "standardized")
  } else if (type == "marginal") {
    found <- c(marginal_quantiles(model, count), kind = "quantile")
  } else {
    found <- drawn_residuals(compute(model, "given_effects"))
  }
  list(
    observed = found$observed, name = typed_residual_name(type, paste(found$kind, "residual")),
    samples = if (!is.null(found$simulate)) or_zero(found$simulate(count))
  )
}

# The quantile residuals of a `plain` model, if it has a whole distribution.
drawn_residuals <- function(plain) {
  distribution <- plain$distribution()
  if (!distribution$is_known) {
    return(list(kind = "Pearson", observed = centred_residuals(plain, distribution)))
  }
  list(kind = "quantile", observed = compute(plain, "qq_residuals", FALSE)$observed)
}

# The formula `by`, with a grouping that is coded by numbers taken as a factor, as the fit takes it.
# One that is a fixed predictor too stays as it is.
with_grouping_factors <- function(model, by, data) {
  if (!offers(model, "random") || !inherits(by, "formula") || is_all_columns(by)) {
    return(by)
  }
  groupings <- unlist(lapply(random_groupings(model), function(unit) all.vars(unit$code)))
  variables <- outside_variables(model, by, data, "by", allows_matrix = TRUE)
  coded <- intersect(names(Filter(is.numeric, variables)), groupings)
  coded <- setdiff(coded, all.vars(model$terms))
  wrapped <- function(code) {
    if (is.name(code) && as.character(code) %in% coded) {
      return(call("factor", code))
    }
    if (is.call(code) && call_text(code[[1]]) %in% c("+", ":", "*", "/", "(")) {
      code[-1] <- lapply(code[-1], wrapped)
    }
    code
  }
  by[[2]] <- wrapped(by[[2]])
  by
}
