# The null distribution of Durbin and Watson's statistic where effects are absorbed.

# As `rust_paired_moments`, for the rows `later` and their `partners`. With M the maker of residuals
# and A the form of the squared differences, the moments need the traces of MA and of its square.
# They are sums over unit vectors, or for many cases means over random signs, whose error is added
# to the variance.
absorbed_moments <- function(model, later, partners) {
  is_exact <- model$n <= 1500
  count <- if (is_exact) model$n else max(min(2e7 %/% model$n, 200), 16)
  probes <- if (is_exact) diag(count) else fixed_signs(model$n, count)
  left <- matrix(residualize(model, probes), model$n)
  differences <- left[later, , drop = FALSE] - left[partners, , drop = FALSE]
  mean <- sum(differences^2) / sum(left^2)
  formed <- group_sums(rbind(differences, -differences), c(later, partners), model$n)
  spread <- sum(residualize(model, formed - mean * left)^2) / sum(left^2)
  list(
    statistic = sum((model$working[later] - model$working[partners])^2) / sum(model$working^2),
    mean = mean, variance = 2 * spread / (model$df_residual + 2) * (1 + (!is_exact) / count)
  )
}
