# docs/ holds pages that are not generated, so the site goes elsewhere.
destination: out/site

template:
  bootstrap: 5

reference:
  - title: Start here
    desc: A function takes a fit and returns a data frame, and `plot()` draws it.
    contents:
      - regdiag-package
      - regdiag_models
      - screen_data
      - diagnose
      - write_report
      - diagnosed
      - regdiag_thresholds
  - title: Unusual data
    desc: Which cases, alone or together, decide the fit?
    contents:
      - hat_values
      - case_influence
      - coef_influence
      - outlier_test
      - added_variable
      - joint_influence
      - group_influence
      - forward_search
      - fragility
  - title: The errors
    desc: Are they normal, equally variable and independent?
    contents:
      - residual_qq
      - residual_trend
      - variance_test
      - spread_level
      - autocorrelation_test
      - robust_se
      - box_cox
      - power_transform
      - power_scale
  - title: Rows that are not independent
    desc: Clusters, panels, gaps in time, space, and what the weights mean.
    contents:
      - with_design
      - cluster_test
      - random_effects
      - coef_stability
      - spatial_test
      - instrument_test
  - title: Sampling weights
    desc: Whether they matter, and what the extreme ones cost.
    contents:
      - weight_test
      - weight_trimming
  - title: Generalized linear models
    desc: Faults that only counts, 0/1 responses and categories have.
    contents:
      - dispersion_test
      - count_rootogram
      - proportional_odds_test
      - separation
      - calibration_curve
  - title: Nonlinearity
    desc: What shape does each effect have?
    contents:
      - component_residual
      - curvature_test
      - lack_of_fit
      - box_tidwell
      - marginal_model
      - structural_dimension
  - title: Collinearity
    desc: Can the data tell the predictors apart?
    contents:
      - collinearity
      - condition_indices
      - coef_ellipse
  - title: Remedies and second opinions
    desc: Does the conclusion survive another method?
    contents:
      - update_fit
      - compare_fits
      - robust_fit
      - quantile_process
      - bootstrap_coefs
      - permutation_test
      - gls_fit
      - refit_methods
      - ridge_trace
      - cross_validate
      - best_subsets
      - measurement_error
  - title: With other packages
    contents:
      - regdiag_tidiers
      - regdiag_autoplot
  - title: Data larger than memory
    contents:
      - partitioned_fit

articles:
  - title: The course
    navbar: ~
    contents:
      - regdiag
      - '`unusual-data`'
      - errors
      - glm
      - nonlinearity
      - collinearity
      - remedies
      - panels
      - models
      - effects
      - mixed
      - surveys
      - '`large-data`'
      - switching
