# The tests of dispersion and of zeros for a zero-inflated or hurdle model.

# As `dispersion_table()`.
two_part_dispersion_table <- function(model) {
  score <- two_part_dispersion(model)
  form <- model$equations$outcome$form
  zeros <- two_part_zeros(model)
  law_dispersion_result(
    with_design_note(model), score, zeros, list(model$law),
    paste0(
      "Dispersion is that of the counts above 0, and its tests err on the safe side.",
      if (is.na(zeros$statistic)) " The zero part fits the number of zeros by design.",
      if (isTRUE(zeros$tails[2] < 0.025)) " There are fewer zeros than the fit expects.",
      if (score$tails[1] < 0.05) paste0(" ", two_part_wider_dist(form))
    )
  )
}

two_part_wider_dist <- function(form) {
  if (form$dist == "negbin") {
    "Use robust standard errors."
  } else {
    "Estimate the dispersion of the counts, with `dist = \"negbin\"`."
  }
}

# As `law_dispersion()`. The zero part takes nothing from the counts above 0.
two_part_dispersion <- function(model, is_by_design = is_design_based(model)) {
  if (max(model$law$y) <= 1) {
    abort("No count is above 1, so there is no dispersion to test. Fit a binomial glm().")
  }
  parts <- model$equations$parts
  rank <- length(parts[["count"]]$positions) + !is.null(parts[["log theta"]])
  score <- law_dispersion(model, list(model$law), rank)
  if (!is_by_design) {
    return(score)
  }
  law <- law_for_dispersion(model$law)
  rows <- which(model$law$y > 0)
  variance <- law$law$variance(law$given)
  weights <- pmin(variance, 1)
  expected <- weights * (1 - rank / length(rows))
  excess <- weights * (law$y - law$law$mean(law$given))^2 / variance - expected
  test <- design_mean_test(model, replace(numeric(model$n), rows, excess))
  total <- function(values) sum(values * (model$sampling[rows] %||% 1))
  replace(score, c("observed", "expected", "statistic", "tails"), c(
    list(total(excess + expected), total(expected)), test[c("statistic", "tails")]
  ))
}

# As `law_zeros()`, with the `tails` of an excess and of a lack. The zero part was fitted to these
# zeros, so the excess is net of its regression on the scores.
two_part_zeros <- function(model) {
  equations <- model$equations
  none <- 0 * equations$y
  weights <- equations$prior %||% 1
  chance <- exp(equations$outcome$log_likelihood(equations$eta, none))
  gaps <- (equations$y == 0) - chance
  at_zero <- equations$outcome$derivatives(equations$eta, none, FALSE)$scores
  derivatives <- equations$derivatives("expected")
  root <- information_root(equation_information(equations, derivatives))
  along <- backsolve(root, summed_scores(equations, weights * chance * at_zero), transpose = TRUE)
  slopes <- cbind(backsolve(root, along))
  net <- gaps - drop(case_scores(equations, derivatives$scores, slopes)) / weights
  whole <- sum(weights * chance * (1 - chance))
  left <- whole - sum(along^2)
  # A chance of added zeros that has run to 0 can fall no further to meet them.
  if (!equations$outcome$form$is_hurdle && has_unbounded_zero_part(equations)) {
    net <- gaps
    left <- whole
  }
  test <- if (left <= 1e-6 * whole) {
    list(statistic = NA_real_, tails = c(NA_real_, NA_real_))
  } else if (is_design_based(model)) {
    design_mean_test(model, net)
  } else {
    list(statistic = sum(net) / sqrt(left), tails = stats::pnorm(c(-1, 1) * sum(net) / sqrt(left)))
  }
  list(
    observed = sum(weights * (equations$y == 0)), expected = sum(weights * chance),
    statistic = test$statistic, p.value = test$tails[1], tails = test$tails
  )
}

has_unbounded_zero_part <- function(equations) {
  any(equations$is_unbounded[equations$parts[["zero"]]$positions])
}
