# Effects that a model has absorbed: factors whose dummies are never written out.
#
# `effects` has an entry for each factor: its `name`; each row's level as `codes` from 1, with their
# `labels`; whether each level `has_level`, a constant; and the variables on which it has `slopes`.

# The most values in the effects' sparse factor. Its selected inverse takes as many again.
most_fill <- function() {
  check_above(getOption("regdiag.fill", 4e7), "options(regdiag.fill)", 0)
}

# The `effects`, on the used rows and under these root weights, with their `rank` and
# `log_information`; whether leverage `is_exact`; the `fill` of the factor, and a `pointer` to it.
absorb <- function(effects, roots) {
  found <- run_kernel(rust_effects, roots, with_spanned_levels(effects), as.double(most_fill()))
  c(found, list(effects = effects, roots = roots))
}

# A factor with slopes alone is given the constants that a finer one spans anyway. Its slopes are
# then centred, without which the powers of a calendar year would pass for one column.
with_spanned_levels <- function(effects) {
  as_unit <- function(effect) list(codes = effect$codes, count = max(effect$codes))
  levelled <- Filter(function(effect) effect$has_level, effects)
  lapply(effects, function(effect) {
    spans <- function(other) is_nested(as_unit(other), as_unit(effect))
    replace(effect, "has_level", effect$has_level || !is.null(Find(spans, levelled)))
  })
}

# The same under other weights. One of 0 deletes its row.
reweighted_effects <- function(absorbed, roots) {
  # R does not see the memory behind a pointer, and would let old factors pile up.
  if (absorbed$fill > 4e6) {
    gc()
  }
  found <- run_kernel(rust_reweighted_effects, absorbed$pointer, roots)
  c(found, list(effects = absorbed$effects, roots = roots))
}

# `effects` on some of their `rows` (NULL: all). Levels keep their codes.
effects_among <- function(effects, rows) {
  if (!is.null(rows)) {
    effects[] <- lapply(effects, function(effect) {
      effect$slopes[] <- lapply(effect$slopes, `[`, rows)
      replace(effect, "codes", list(effect$codes[rows]))
    })
  }
  effects
}

# What the effects leave of a weighted vector or matrix.
net_of_effects <- function(absorbed, x) {
  if (is.null(absorbed)) {
    return(x)
  }
  shaped_as(run_kernel(rust_on_effects, absorbed$pointer, x, FALSE), x)
}

# Their fit to it before weighting, which on a deleted row is a prediction.
fit_of_effects <- function(absorbed, x) {
  shaped_as(run_kernel(rust_on_effects, absorbed$pointer, x, TRUE), x)
}

shaped_as <- function(values, x) {
  attributes(values) <- if (is.matrix(x)) list(dim = dim(x), dimnames = list(NULL, colnames(x)))
  values
}

# What they give to each hat-value; for a deleted row, the variance of its prediction.
absorbed_leverage <- function(absorbed) {
  run_kernel(rust_effects_leverage, absorbed$pointer)$values
}

# The fit of a model's absorbed or random effects to unweighted `values`.
effects_fit <- function(model, values) {
  random <- model$random
  if (is.null(random)) {
    return(fit_of_effects(model$absorbed, values * (model$root_weights %||% 1)))
  }
  left <- net_of_random(random$system, as_mixed_rows(model, values))
  random_part(random$terms, -left[-seq_len(model$n)])
}

# What either kind gives to each hat-value; NULL if the model has neither.
effects_leverage <- function(model) {
  system <- model$absorbed %||% model$random$system
  if (!is.null(system)) utils::head(absorbed_leverage(system), model$n)
}

# The model's rank, with that of its effects.
whole_rank <- function(model) {
  model$rank + (model$absorbed$rank %||% 0)
}

# For each row, the group that chains of shared levels join it to. The largest is 1.
connected_groups <- function(effects) {
  roots <- as.integer(run_kernel(rust_connected_groups, length(effects[[1]]$codes), effects))
  order(order(-tabulate(roots)))[roots]
}

# Within each of `count` groups, the `values` (I - H)^power x by the pseudo-inverse, and the part of
# x that is `lost` to it. H is the hat matrix of the effects and of any `basis`. A row whose code is
# `count + 1` is left out. The work of one pass is limited to `patience` times the most fill.
group_powers <- function(absorbed, x, codes, count, power, basis = NULL) {
  settings <- list(
    codes = codes, count = as.integer(count), power = power, basis = basis,
    most_work = (absorbed[["patience"]] %||% 25) * most_fill()
  )
  lapply(run_kernel(rust_group_powers, absorbed$pointer, x, settings), shaped_as, x)
}

# Whether that is within its limit for the groups of a `unit`.
can_power_groups <- function(absorbed, unit) {
  zeros <- numeric(length(unit$codes))
  !is.null(if_solved(group_powers(absorbed, zeros, unit$codes, unit$count, 0)))
}

abort_unsolved <- function() {
  abort(
    "The absorbed effects are too many, and too entangled, for this to be solved in good time. ",
    "For clusters, use type \"CR1\"; for a few groups, joint_influence(); or raise ",
    "options(regdiag.fill) from ", format_number(most_fill()), ".", class = "regdiag_unsolved"
  )
}

# The value of `code`, or NULL if it is past that limit.
if_solved <- function(code) {
  tryCatch(code, regdiag_unsolved = function(error) NULL)
}
