# Searching one part of a model with several equations for the shapes that it lacks.
#
# A *placed* shape is a list of the `shape`, the part's `model`, its `sample`, the `directions` that
# the shape adds there, and the `refit` with them. `maximum()` is that of the sample without any.

# As `search_shapes()`, with the part's `model`, and with the `chosen` shapes placed. NULL if there
# is nothing to test.
search_part <- function(model, evidence, maximum) {
  sample <- part_sample(model, evidence$fair)
  place <- shape_placer(model, sample, maximum)
  confirming <- function(evidence, candidates, values) {
    function(own) place(candidates[[own]])$refit$log_p
  }
  # A score can be far from what a refit gains, if the curve is strong or its variable skewed.
  choosing <- function(model, sample, extension, candidates, added, fits, rivals) {
    placed <- lapply(candidates[rivals], place)
    rivals[simplest_refit(placed, maximum(), fits$total, evidence$limits)]
  }
  own <- list(model = model, sample = sample, level = evidence$level, limits = evidence$limits)
  tryCatch(regdiag_moot = function(error) NULL, {
    found <- search_shapes(own, confirming, choosing)
    replace(found, c("chosen", "model"), list(lapply(found$chosen, place), model))
  })
}

# A function that places a shape, and refits each only once.
shape_placer <- function(model, sample, maximum) {
  values <- variable_reader(sample)
  known <- list()
  function(shape) {
    key <- toString(c(shape[c("subject", "kind", "power")], shape[["pieces"]] %||% 4))
    known[[key]] <<- known[[key]] %||% local({
      added <- candidate_columns(model, list(shape), values, NULL)
      columns <- added_columns(sample, added$variables, added$products)
      # A power stays as it is, to show whether the term that it would replace is still needed.
      placed <- list(
        model = model, sample = sample,
        directions = if (shape$kind == "power") columns else part_directions(sample, columns)
      )
      c(placed, list(refit = refit_with_shape(placed, maximum())))
    })
    c(known[[key]], list(shape = shape))
  }
}

# As `simplest_shape()`, by the refits of the `placed` rivals from the maximum `before`. What a
# simpler one gives up must not matter, however little the part explains.
simplest_refit <- function(placed, before, total, limits) {
  model <- placed[[1]]$model
  sample <- placed[[1]]$sample
  is_power <- vapply(placed, function(own) own$shape$kind == "power", NA)
  falls <- vapply(seq_along(placed), FUN.VALUE = 0, function(i) {
    placed[[i]]$refit$fall - if (is_power[i]) refitted_replacement_loss(placed[[i]], before) else 0
  })
  df <- vapply(placed, function(own) own$refit$df, 0) * !is_power
  share <- sample$n / model$n
  at_most <- limits$fit_lost / 2 * share * fit_at_stake(model, max(falls) / share, model$deviance)
  simplest_fit(sample, max(total, falls) - falls, df, total, at_most)
}

# Wald's statistic for the term that a `placed` power would replace, in the refit with both.
refitted_replacement_loss <- function(placed, before) {
  model <- placed$model
  positions <- term_positions(model)[[placed$shape$terms]]
  contrasts <- model$contrasts_of_part[positions, , drop = FALSE]
  own <- seq_len(ncol(contrasts))
  root <- placed$refit$root
  estimates <- model$coefficients[positions] +
    contrasts %*% (before$changes + placed$refit$changes[own])
  spread <- contrasts %*% backsolve(root, diag(nrow(root)))[own, , drop = FALSE]
  sum((marginal_root(spread) %*% estimates)^2)
}

# The maximum, as from `maximize_equations()`, once a `placed` shape joins the one `before`; with
# the `fall` in deviance, on `df`; and the `log_p` of the most cautious of its tests. The score test
# can rest on one improbable outcome, and the likelihood ratio allows for no design.
refit_with_shape <- function(placed, before) {
  sample <- placed$sample
  after <- with_directions(before$equations, sample, placed$directions)
  derivatives <- equation_derivatives(before$equations, TRUE)
  extension <- extension_of_part(sample, placed$directions, before$equations, derivatives)
  test <- function(design) equation_test(extension, seq_along(extension$scores), design)
  usual <- test(NULL)
  after$fall <- max(2 * (after$log_likelihood - before$log_likelihood), 0)
  after$df <- usual$df
  is_count <- is.null(sample$equations$outcome$levels)
  after$log_p <- max(
    usual$log_p, chi_square_log_p(after$fall, after$df),
    if (is_design_based(sample)) test(sample)$log_p,
    if (is_count) overdispersed_log_p(placed, before, after)
  )
  after
}

chi_square_log_p <- function(statistic, df) {
  if (df > 0) stats::pchisq(statistic, df, lower.tail = FALSE, log.p = TRUE) else 0
}

# The same for counts that vary more than the model says, overall or where the shape has its effect.
# That is measured `after` the refit, since before it a true curve would pass for such variation.
overdispersed_log_p <- function(placed, before, after) {
  refitted <- with_part_equations(
    placed$sample, replace(before$equations, "eta", list(after$equations$eta))
  )
  extension <- extension_of_part(refitted, placed$directions)
  added <- seq_along(extension$scores)
  extension$scores <- drop(extension$information %*% utils::tail(after$changes, length(added)))
  dispersion <- part_squares(refitted) / max(refitted$df_residual - after$df, 1)
  max(
    equation_test(extension, added, list(sampling = 1))$log_p,
    chi_square_log_p(after$fall / dispersion, after$df)
  )
}

with_directions <- function(equations, sample, directions) {
  maximize_equations(with_part(equations, directions, own_part(sample)$loadings), steps = 25)
}
