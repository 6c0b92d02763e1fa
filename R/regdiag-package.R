#' regdiag: fast and accurate regression diagnostics
#'
#' A function takes a fit and returns a data frame; `plot()` draws it. [regdiag_models] lists the
#' fits that it takes. Start with `vignette("regdiag")`.
#'
#' * The data, before any fit: [screen_data()].
#' * Every routine check at once: [diagnose()]; and as a document, [write_report()].
#' * Unusual cases, one at a time: [hat_values()], [case_influence()], [coef_influence()],
#'   [outlier_test()].
#' * Cases that act together: [added_variable()], [joint_influence()], [group_influence()],
#'   [forward_search()], [fragility()].
#' * The errors: [residual_qq()], [residual_trend()], [variance_test()], [spread_level()],
#'   [autocorrelation_test()], [robust_se()], [box_cox()], [power_transform()].
#' * Instruments: [instrument_test()]. A mixed model's effects: [random_effects()].
#' * Counts and 0/1 responses: [dispersion_test()], [count_rootogram()], [separation()],
#'   [calibration_curve()].
#' * Ordered categories: [proportional_odds_test()]. Samples: [weight_test()], [weight_trimming()].
#' * The form of the model: [component_residual()], [curvature_test()], [lack_of_fit()],
#'   [box_tidwell()], [marginal_model()], [structural_dimension()].
#' * Collinearity: [collinearity()], [condition_indices()], [coef_ellipse()].
#' * Remedies and second opinions: [robust_fit()], [bootstrap_coefs()], [permutation_test()],
#'   [cross_validate()], [ridge_trace()], [best_subsets()], [measurement_error()], [gls_fit()].
#' * A refit that keeps its cases: [update_fit()]. Fits side by side: [compare_fits()].
#' * With broom, ggplot2 and marginaleffects: [regdiag_tidiers], [regdiag_autoplot],
#'   [refit_methods].
#' * Data larger than memory: [partitioned_fit()].
#'
#' glmmTMB also has a `diagnose()`, and fixest a `collinearity()`. If they hide ours, use the
#' synonyms [diagnose_fit()] and [variance_inflation()].
#'
#' @section Results:
#' A result is a data frame of plain R data. `print()` shows what matters most on one
#' screen, and `as.data.frame()` gives the whole table.
#'
#' A table of cases has a row for each element of `residuals(fit)`, so `na.exclude`
#' leaves rows of `NA`. Its `case` is the row's name in your data:
#' `data[result$case, ]` finds it, unless `subset =` repeated the row and R added a suffix.
#' A case of weight 0 keeps its row, with no influence
#' and with `NA` for scaled residuals. A value that is undefined is `NA`, and a warning
#' names the cases and the cause.
#'
#' No option changes a result. Text whose encoding is not marked, as from `read.csv()`, is taken as
#' UTF-8 if it can be, and otherwise as in the locale or as Latin-1.
#'
#' Errors have class `regdiag_error`, and warnings `regdiag_warning`.
#'
#' @section Plots:
#' Arguments in `...` such as `main`, `xlim`, `log`, `col` and `pch` override the
#' defaults. A single panel follows `par(mfrow)`; several panels lay themselves out,
#' up to nine to a page as the device has room, and then restore `par()`. R cannot report a
#' `layout()` or the order of `mfcol`, so those come back as a plain grid filled by rows. Past
#' 10,000 points the bulk is drawn as shaded density, and isolated points still one by one. Discrete
#' values are jittered. A smooth's band is pointwise, at 95%, and takes the cases as independent.
#'
#' @section Threads:
#' Large fits use all cores, or `options(regdiag.threads = )` of them, and never more
#' than the environment variable `OMP_THREAD_LIMIT` allows. Results are bit-identical
#' for any number of threads. Any call can be interrupted. Long resampling shows a progress bar in
#' an interactive session, or as `options(regdiag.progress = )` says.
#'
#' @useDynLib regdiag, .registration = TRUE
#' @keywords internal
"_PACKAGE"
