# What each export needs of a model, and the parts of a design that it allows for.

# For each export: its `method`'s name, the capabilities that it `needs`, and what to use `instead`.
# A model may be `spared` some needs by its own way of working.
diagnostic_needs <- local({
  needs <- function(method, needs = NULL, instead = NULL, uses_response = TRUE,
                    spared = function(model) NULL) {
    mget(names(formals()))
  }
  # Kernels that refit the problem's own rows and columns many times.
  refits <- c(
    "memory", "terms", "independence", "unpenalized", "likelihood", "columns", "exogeneity"
  )
  least_squares <- c(refits, "quadratic", "covariance", "equal_sampling")
  neighbours <- c("memory", "single_rows", "equal_sampling")
  declare_sampling <- paste(
    "Fit it by survey::svyglm(), or give lm() or glm() the weights and pass",
    "with_design(fit, weights = \"sampling\")."
  )
  simple_sample <- c("unclustered", "equal_sampling")
  list(
    diagnose = needs("A diagnosis"),
    hat_values = needs("Leverage", uses_response = FALSE),
    case_influence = needs("A case's influence"),
    coef_influence = needs("Influence on coefficients"),
    outlier_test = needs("The outlier test"),
    joint_influence = needs("Joint influence", "memory"),
    group_influence = needs("A group's influence", "memory"),
    added_variable = needs(
      "An added-variable plot", c("memory", "unpenalized"), "Use component_residual()."
    ),
    forward_search = needs(
      "The forward search", refits, "Use diagnose(), which finds outliers that mask each other."
    ),
    fragility = needs(
      "The fragility search", c(refits, "covariance", simple_sample),
      "Use coef_influence(), and then joint_influence() on the cases that it ranks first.",
      spared = function(model) {
        if (!is.null(model$operations$overturn)) {
          c("columns", if (!is.null(model$covariance)) c("covariance", "unclustered"))
        }
      }
    ),
    residual_qq = needs(
      "A quantile-comparison plot", c("memory", "ranks"),
      "Use residual_trend() or calibration_curve(), which check each category."
    ),
    residual_trend = needs("A plot of the residuals", "memory"),
    random_effects = needs(
      "A table of random effects", c("memory", "random"),
      "Fit it by lmer(), glmer(), lme() or glmmTMB(), or see group_influence()."
    ),
    variance_test = needs("A test of constant variance"),
    spread_level = needs(
      "A spread-level plot", c("memory", "additive"),
      "Check its variance function with variance_test()."
    ),
    autocorrelation_test = needs(
      "A test of autocorrelation", neighbours, "Use diagnose() or cluster_test()."
    ),
    cluster_test = needs(
      "A test of clustering", c(setdiff(refits, "terms"), "simple_design"),
      "Use diagnose() with `cluster`."
    ),
    coef_stability = needs(
      "A test for a break", c(setdiff(refits, "terms"), "single_rows", "simple_design"),
      "Add a term for the later cases, and test that."
    ),
    spatial_test = needs(
      "A test of spatial correlation", c(neighbours, "columns"),
      "Use diagnose(), or robust_se() with `coords`.",
      spared = function(model) if (offers(model, "random")) "columns"
    ),
    instrument_test = needs(
      "A test of instruments", c("memory", "instruments"),
      "Fit it by ivreg(), iv_robust() or feols()."
    ),
    weight_test = needs("A test of the weights", c("memory", "sampling"), declare_sampling),
    weight_trimming = needs("Trimming", c("memory", "sampling"), declare_sampling),
    robust_se = needs("A robust covariance"),
    robust_vcov = needs("A robust covariance matrix", "one_response"),
    box_cox = needs("Box-Cox", c("memory", "powers"), "Check the scale with residual_trend()."),
    dispersion_test = needs(
      "A test of dispersion", c("memory", "dispersion", "likelihood"),
      "Use diagnose(), or variance_test() for whether the variance is constant."
    ),
    count_rootogram = needs(
      "A rootogram", c("memory", "counts"), "Use residual_qq() for the response's distribution."
    ),
    separation = needs(
      "Separation", c("memory", "counts", "likelihood", "columns"),
      "Use diagnose(), or hat_values() for cases that decide a coefficient alone.",
      spared = function(model) {
        c(if (offers(model, "random")) "columns", if ("separation" %in% model$serves) "counts")
      }
    ),
    component_residual = needs(
      "A component-plus-residual plot", "terms", "Use residual_trend() or marginal_model()."
    ),
    curvature_test = needs("A test of curvature"),
    proportional_odds_test = needs(
      "A test of proportional odds", c("memory", "ordered"),
      "Fit an ordered response by MASS::polr() or ordinal::clm().",
      spared = function(model) "problem"
    ),
    lack_of_fit = needs(
      "A test of lack of fit", c(setdiff(refits, "terms"), simple_sample),
      "Use curvature_test() or diagnose()."
    ),
    box_tidwell = needs(
      "Box-Tidwell", setdiff(refits, c("memory", "columns")),
      "Use curvature_test() or residual_trend()."
    ),
    marginal_model = needs("A marginal model plot", "memory"),
    calibration_curve = needs(
      "Calibration", c("memory", "binomial", "columns"),
      "Use marginal_model(), or fit a 0/1 response with `family = binomial`.",
      spared = function(model) if ("calibration_curve" %in% model$serves) "binomial"
    ),
    structural_dimension = needs("Sliced inverse regression", refits, "Use marginal_model()."),
    collinearity = needs("Collinearity", uses_response = FALSE),
    condition_indices = needs("A condition index", "unpenalized", "Use collinearity().", FALSE),
    coef_ellipse = needs("A confidence ellipse", "memory"),
    robust_fit = needs(
      "A robust fit", c(refits, "covariance", "one_response", "equal_sampling"),
      "Use diagnose() for its outliers, and joint_influence() on those."
    ),
    gls_fit = needs(
      "Generalized least squares", c(least_squares, "one_response"),
      "Use robust_se(), with `lag` or `cluster` if cases are related."
    ),
    bootstrap_coefs = needs(
      "The bootstrap", c(setdiff(refits, "likelihood"), "simple_design"), "Use robust_se()."
    ),
    permutation_test = needs(
      "A permutation test", c(least_squares, "unclustered"), "Use robust_se() or bootstrap_coefs()."
    ),
    cross_validate = needs(
      "Cross-validation", c("memory", "independence", "likelihood", "columns", "exogeneity"),
      "Use the deleted residuals of case_influence()."
    ),
    ridge_trace = needs(
      "Ridge regression", least_squares, "Use collinearity(), or a penalized fit such as glmnet's."
    ),
    best_subsets = needs(
      "The search for subsets", least_squares, "Fit the candidates, and compare them by AIC()."
    ),
    measurement_error = needs(
      "The correction for measurement error", least_squares,
      "Use simulation-extrapolation, as in the simex package."
    )
  )
})

# The parts of a declared design that the export `name` allows for, or has no need to.
design_allowances <- function(name) {
  grouped <- c(
    "diagnose", "variance_test", "dispersion_test", "curvature_test", "coef_ellipse",
    "bootstrap_coefs", "group_influence", "cluster_test", "calibration_curve", "instrument_test",
    "proportional_odds_test", "weight_test", "weight_trimming", "count_rootogram"
  )
  whole <- c(
    "hat_values", "case_influence", "coef_influence", "outlier_test", "separation", "collinearity",
    "condition_indices", "robust_se", "robust_vcov", "autocorrelation_test", "coef_stability",
    "gls_fit"
  )
  c(
    if (name %in% c(grouped, whole)) c("cluster", "sampling"),
    if (name %in% c("diagnose", whole)) "time"
  )
}
