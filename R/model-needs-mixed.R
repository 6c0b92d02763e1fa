# What the refusals of model-needs.R know about mixed models.

# The exports that need only the distribution of the response, or of the random effects.
residual_checks <- c(
  "diagnose", "residual_qq", "residual_trend", "dispersion_test", "count_rootogram",
  "random_effects"
)

# What to use instead for a mixed model, where the usual sentence would not serve.
mixed_alternatives <- list(
  fragility = "Use group_influence(), or coef_influence() and then joint_influence().",
  cluster_test = "Use diagnose(), or add a random effect for the grouping with update_fit().",
  calibration_curve = "Use marginal_model() or residual_trend().",
  robust_fit = "Use diagnose() for its outlying cases and groups, or the package robustlmm.",
  gls_fit = "Give update_fit() a `correlation` or `weights` from nlme, or a `dispformula`.",
  bootstrap_coefs = "Use robust_se() if the groupings are nested, or lme4::bootMer().",
  permutation_test = "Use robust_se() if the groupings are nested, or anova() of two fits.",
  cross_validate = "Use compare_fits(), or the deleted residuals of case_influence().",
  ridge_trace = "Use collinearity(), or give the coefficients a random effect.",
  best_subsets = "Fit the candidates by maximum likelihood, and use compare_fits()."
)
