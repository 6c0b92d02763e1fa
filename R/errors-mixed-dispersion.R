# Dispersion and zeros in a GLMM.
#
# At the predicted effects the residuals are too small and the zeros too well fitted. At effects
# that are drawn given the data they are as the family has them, and the mean over such draws is the
# score of the model with the effects integrated out. Its variance is the family's, less what the
# effects take up.

# As `dispersion_findings()`.
mixed_dispersion <- function(model, distribution, has_counts,
                             count = affordable_samples(model, 1e6, 12, 300)) {
  hat <- row_measures(model, "hat")$columns$hat
  fixed_hat <- hat - effects_leverage(model)
  fixed <- fixed_predictor(model)
  chain <- effect_chain(model)
  chain(settling_sweeps)
  laws <- list()
  sums <- list(score = 0, squares = 0, chance = 0)
  for (draw in seq_len(count)) {
    distribution$mu <- model$family$linkinv(fixed + chain(1))
    squares <- corrected_squares(distribution, model$dispersion) / model$dispersion
    score <- dispersion_score(
      distribution, squares, hat, square_weights(distribution), shortfall = fixed_hat
    )
    found <- list(
      score = unlist(score[c("ratio", "expected", "statistic", "skewness", "variance")]),
      squares = squares, chance = if (has_counts) zero_chances(distribution) else 0
    )
    laws <- c(laws, if (has_counts && draw <= 12) list(count_law(distribution)))
    sums <- Map(`+`, sums, found)
  }
  score <- as.list(sums$score / count)
  score$tails <- if (is.na(score$statistic)) NA_real_ else do.call(skewed_tails, unname(score[3:4]))
  axis <- list(x = model$family$linkinv(fixed), label = "Fitted value, without the effects")
  bins <- spread_bins(axis, sums$squares / count)
  bins$reach <- 2 * sqrt(score$variance / bins$size)
  list(
    score = c(score, list(is_robust = FALSE, bins = bins)),
    zeros = if (has_counts) zeros_test(model, model$distribution(), sums$chance / count),
    frequencies = if (has_counts) law_frequencies(laws[[1]], laws[-1]),
    note = paste("Conditional residuals, averaged over", count, "draws of the random effects.")
  )
}

mixed_dispersion_advice <- function(x, ...) {
  paste0(
    "The ratio is that of the variance within groups to the family's.",
    if (isTRUE(x$p.value[1] < 0.05)) {
      paste0(
        " Allow for it by a random effect for each row",
        if (about(x)$kind == "poisson") ", or by a negative binomial family", "."
      )
    }
  )
}
