# Each export's check against a slow reference. Helpers load in order, so this comes late.

matches_table <- function(reference) {
  function(result, cell) {
    expected <- reference(cell)
    actual <- as.data.frame(result)[match(expected$case, result$case), ]
    # Measures in standard errors are compared to at least a thousandth of one.
    expect_same_table(actual, expected, cell$tolerance %||% 1e-8, floor = 1e-3)
  }
}

# How to tell that an export's answer is right. Every export needs an entry.
checks <- list(
  hat_values = matches_table(function(cell) reference_hat_values(cell$whole)),
  case_influence = matches_table(function(cell) {
    reference_case_influence(cell$whole, cell$rows)
  }),
  coef_influence = matches_table(function(cell) {
    reference_coef_influence(cell$whole, cell$rows)
  }),
  box_tidwell = function(result, cell) {
    if (nrow(result) > 2) {
      result <- quietly(box_tidwell(cell$fit, result$term[1:2]))
    }
    expect_box_tidwell(result, cell$whole)
  },
  component_residual = function(result, cell) {
    expect_component_residual(result, cell$whole, cell$tolerance %||% 1e-8, !isTRUE(cell$is_large))
  },
  outlier_test = expect_outlier_test,
  added_variable = expect_added_variable,
  joint_influence = expect_joint_influence,
  group_influence = expect_group_influence,
  forward_search = expect_forward_search,
  fragility = expect_fragility,
  residual_qq = expect_residual_qq,
  residual_trend = expect_residual_trend,
  variance_test = expect_variance_test,
  spread_level = expect_spread_level,
  robust_se = expect_robust_se,
  instrument_test = function(result, cell) testthat::fail("No fit in this grid has instruments."),
  weight_test = function(result, cell) testthat::fail("No fit in this grid is of a sample."),
  weight_trimming = function(result, cell) testthat::fail("No fit in this grid is of a sample."),
  random_effects = function(result, cell) testthat::fail("No fit in this grid has random effects."),
  proportional_odds_test = function(result, cell) expect_odds_test(result, cell$fit),
  autocorrelation_test = expect_autocorrelation_test,
  cluster_test = expect_cluster_test,
  coef_stability = expect_coef_stability,
  spatial_test = expect_spatial_test,
  box_cox = expect_box_cox,
  dispersion_test = expect_dispersion_test,
  count_rootogram = expect_count_rootogram,
  separation = expect_separation,
  curvature_test = expect_curvature_test,
  lack_of_fit = expect_lack_of_fit,
  calibration_curve = expect_calibration_curve,
  marginal_model = expect_marginal_model,
  structural_dimension = expect_structural_dimension,
  collinearity = expect_collinearity,
  condition_indices = expect_condition_indices,
  coef_ellipse = expect_coef_ellipse,
  diagnose = expect_diagnosis,
  robust_fit = expect_robust_fit,
  bootstrap_coefs = expect_bootstrap_coefs,
  permutation_test = expect_permutation_test,
  cross_validate = expect_cross_validate,
  ridge_trace = expect_ridge_trace,
  best_subsets = expect_best_subsets,
  measurement_error = expect_measurement_error,
  gls_fit = expect_gls_fit
)
