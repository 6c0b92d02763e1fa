# Checks of the residuals for a model that has only the law of its response: see model-law.R.

# As `quantile_residuals()`, for a model's `law`.
law_quantile_residuals <- function(law) {
  place <- stats::runif(length(law$y))
  atom <- law$law$atom(law$y, law$given)
  residuals <- law$law$tail(law$y, law$given, TRUE) + place * atom
  high <- which(residuals > 0.5)
  above <- law$law$tail(law$y[high], law_rows(law$given, high), FALSE) + ((1 - place) * atom)[high]
  deviates <- stats::qnorm(pmax(replace(residuals, high, above), 1e-300))
  replace(deviates, high, -deviates[high])
}

# As `qq_residuals()`. The envelope is that of an independent sample, and so a little too wide.
law_qq_residuals <- function(model, is_simulated) {
  law <- model$law
  is_randomized <- any(law$law$atom(law$y, law$given) > 0)
  list(
    kind = if (is_randomized) "randomized quantile" else "quantile", df = Inf,
    observed = law_quantile_residuals(law), scale = 1, removed = function(order, ranks, p) 0 * p,
    simulate = function(times) matrix(stats::rnorm(as.double(model$n) * times), model$n)
  )
}

# The model given each of some draws of its effects. A mean over them varies less than any one, so
# a test that takes it for one errs on the safe side.
law_draws <- function(model) {
  count <- if (is.null(model$random)) 1 else min(ceiling(2e4 / model$n), 5)
  lapply(seq_len(count), function(i) compute(model, "given_effects")$law)
}

# The `law` of the cases that tell of the dispersion. Where the zeros have a model of their own,
# those are the counts above 0.
law_for_dispersion <- function(law) {
  rows <- if (law$has_zero_model) which(law$y > 0) else seq_along(law$y)
  given <- law_rows(law$given, rows)
  given$zero <- 0 * given$zero
  own <- if (law$has_zero_model) without_zeros(law$law) else law$law
  list(law = own, given = given, y = law$y[rows])
}

# Pearson's chi-square, `observed` and `expected`, with its `statistic`, `tails` and `bins`. As in
# `dispersion_evidence()`, a count whose variance is below 1 is weighted by that.
law_dispersion <- function(model, draws, rank = model$rank) {
  if (is.finite(model$law$law$limits[2]) && max(model$law$given$size) <= 1) {
    abort("A 0/1 response cannot be overdispersed. Check the mean with residual_trend().")
  }
  draws <- lapply(draws, function(law) {
    law <- law_for_dispersion(law)
    variance <- law$law$variance(law$given)
    mean <- law$law$mean(law$given)
    c(law, list(mean = mean, variance = variance, weights = pmin(variance, 1)))
  })
  squares <- function(law, y = law$y) (y - law$mean)^2 / law$variance
  averaged <- function(of) mean(vapply(draws, of, 0))
  first <- draws[[1]]
  count <- length(first$y)
  if (count < rank + 2) {
    abort(
      "A test of dispersion needs more counts above 0 than coefficients, but the fit has ", count,
      ". Use more cases or fewer coefficients."
    )
  }
  # The cases are independent, so a few samples of a large fit give the moments of the sum.
  times <- min(ceiling(2e5 / count), 2000)
  simulated <- squares(first, first$law$draw(law_rows(first$given, rep(seq_len(count), times))))
  excess <- first$weights * (simulated - 1)
  spread <- sqrt(sum(excess^2) / times)
  observed <- averaged(function(law) sum(law$weights * squares(law)))
  expected <- averaged(function(law) sum(law$weights)) * (1 - rank / count)
  statistic <- (observed - expected) / spread
  axis <- list(x = first$mean / first$given$size, label = "Fitted value")
  bins <- spread_bins(axis, squares(first))
  # The band is for the law's own variance, not for the one observed.
  bins$reach <- 2 * sqrt(mean((simulated - 1)^2) / bins$size)
  list(
    observed = observed, expected = expected, statistic = statistic, bins = bins,
    tails = skewed_tails(statistic, sum(excess^3) / times / spread^3)
  )
}

# The number of zeros, `observed` and `expected`, with the `statistic` and `p.value` of an excess.
law_zeros <- function(draws) {
  chances <- lapply(draws, function(law) law$law$atom(0 * law$y, law$given))
  expected <- mean(vapply(chances, sum, 0))
  variance <- max(mean(vapply(chances, function(chance) sum(chance * (1 - chance)), 0)), 1e-300)
  observed <- sum(draws[[1]]$y == 0)
  excess <- observed - expected
  list(
    observed = observed, expected = expected, statistic = excess / sqrt(variance),
    p.value = if (observed == 0) 1 else stats::pgamma(variance, max(excess + variance, 0))
  )
}

# As `dispersion_table()`.
law_dispersion_table <- function(model) {
  check_error_left(model, "A test of dispersion")
  draws <- law_draws(model)
  score <- law_dispersion(model, draws)
  law_dispersion_result(model, score, law_zeros(draws), draws, paste0(
    if (model$law$has_zero_model) "Dispersion is that of the counts above 0. ",
    "The tests take the fit's parameters as known, and so err on the safe side.",
    if (score$tails[1] < 0.05) paste0(" ", law_wider_family(model$law))
  ))
}

law_dispersion_result <- function(model, score, zeros, draws, advice) {
  both <- function(name) c(rep(score[[name]], 2), zeros[[name]])
  ratio <- both("observed") / both("expected")
  table <- list(
    test = c("Overdispersion (Pearson)", "Underdispersion (Pearson)", "Excess zeros"),
    observed = both("observed"), expected = both("expected"),
    ratio = replace(ratio, !is.finite(ratio), NA), statistic = both("statistic"),
    df = rep(NA_real_, 3), p.value = c(score$tails, zeros$p.value)
  )
  note <- if (length(draws) > 1) {
    paste("Conditional residuals, averaged over", length(draws), "draws of the random effects.")
  }
  new_result(
    table, "dispersion_test", with_mixed_note(model, note), kind = model$law$name,
    bins = score$bins, frequencies = law_frequencies(draws[[1]], draws[-1]), is_mixed = TRUE,
    advice = advice
  )
}

# What to do about counts that vary more than their `law` allows.
law_wider_family <- function(law) {
  if (law$family %in% names(wider_families)) {
    paste0("Use the family ", wider_families[[law$family]], ".")
  } else {
    "Let the dispersion depend on predictors by `dispformula`, or try another family."
  }
}

wider_families <- c(
  poisson = "nbinom2", truncated_poisson = "truncated_nbinom2", binomial = "betabinomial"
)
