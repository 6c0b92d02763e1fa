# The computations that a model may do in its own way: because its rows are in partitions, or
# because deleting a case is not deleting a row of its problem.

# Each with the function that does it for any other model, whose comment says what it returns.
usual_operations <- c(
  leverage = "row_leverage", case_measures = "row_measures", coef_changes = "row_changes",
  group_changes = "row_group_changes", refit = "row_refit", errors_without = "scaled_errors",
  refit_measures = "row_refit_measures", extend = "row_extension", sample = "row_sample",
  representative_rows = "representative_rows",
  model_matrix = "formula_matrix", concurvity = "no_concurvity",
  hat_table = "hat_table", case_table = "case_table", coef_table = "coef_table",
  component_table = "component_table", outliers = "model_outliers", powers = "model_powers",
  variance_tests = "model_variance_tests", case_sandwich = "row_sandwich",
  cluster_sandwich = "cluster_sandwich", group_sandwich = "row_group_sandwich",
  overturn = "row_overturn", on_scores = "on_own_scores",
  searchable = "identity", fair_rows = "even_rows", separation = "model_separation",
  serial_test = "serial_test", bends = "usual_bends", checks = "usual_checks",
  long_steps = "no_long_steps", unusual_cases = "usual_outliers",
  score_problems = "own_score_problem", qq_residuals = "qq_residuals",
  dispersion_table = "dispersion_table",
  # The views of a mixed model: any other is its own.
  whole_problem = "identity", given_effects = "identity", over_effects = "identity",
  decorrelated = "identity", hidden_effects = "no_hidden_effects"
)

compute <- function(model, operation, ...) {
  work <- model$operations[[operation]] %||% get(usual_operations[[operation]], topenv())
  work(model, ...)
}
