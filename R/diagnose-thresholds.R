#' The thresholds behind a diagnosis
#'
#' Five limits are arguments of [diagnose()]: `alpha`, `fit_lost`, `shift`, `se_ratio` and
#' `inflation`. The other thresholds for a verdict or a remedy are in this table, with their
#' reasons, and the code reads the same table. Numbers that only bound a search, or that belong to a
#' test's own definition, stand beside their code.
#'
#' @eval threshold_section()
#' @name regdiag_thresholds
NULL

threshold_table <- list(
  # Evidence
  tests = list(5, "Checks with a test that share `alpha`, in any one family."),
  note_factor = list(5, "A size that matters is a note if its p-value is up to this many times too
    large."),
  hint = list(0.05, "A p-value that supports another finding, and makes none by itself."),
  sample = list(10000, "Cases in the searches. A flaw that matters has a z of 20 among so many."),
  trial_sample = list(4000, "Cases on which repairs are tried, where the same flaw has a z of 12."),
  many_levels = list(5, "Dummies from which no one of a factor's decides a verdict."),
  dummy_share = list(0.25, "The share of those dummies that must be affected beyond the one that is
    told."),
  # Gates
  events_problem = list(3, "Events for each slope, below which estimates are badly biased."),
  events_note = list(10, "The usual rule of events for each slope."),
  sparse_category = list(2, "The most cases in a category whose own intercept or threshold rests on
    too few to be trusted, whatever the slopes."),
  design_df = list(10, "Degrees of freedom that a survey's design leaves, below which its standard
    errors are themselves uncertain by over a fifth."),
  missing_note = list(0.2, "The share of rows lost to missing values that a reader must be told."),
  missing_problem = list(0.5, "The share of the rows with a response that the predictors lose."),
  numeric_levels = list(0.8, "The share of a factor's levels that are numbers, if it is a misread
    number."),
  many_values = list(12, "Distinct values past which a variable is a measurement, not a code."),
  rare_spelling = list(0.5, "A spelling with under this share of its twin's cases is a slip."),
  code_gap = list(2.5, "Standard deviations beyond all other values at which a repeated 0, -99 or
    999 is a code for a missing one."),
  total_error = list(0.005, "How far a row of totals may be from the sum, for rounding."),
  count_zeros = list(0.1, "The share of zeros from which no power can make counts normal."),
  pile = list(0.1, "The share of cases at one limit that marks a censored response."),
  pile_ratio = list(5, "How many times as common that limit is as any other value."),
  skewed = list(0.5, "The skewness that shows in a histogram."),
  extra_zeros = list(0.1, "The share of cases that can only be 0, from which a count has two
    parts."),
  slight_zeros = list(0.02, "The same share, below which a model of the zeros has their number
    right."),
  zero_change = list(0.05, "The mean change in a case's chance of a zero from which a predictor
    belongs in the zero part. Half of `extra_zeros`, since it moves cases both ways."),
  separated_share = list(0.1, "The share of cases that rare levels may separate, for a note."),
  # Unusual cases
  few_cases = list(5, "The most extreme cases that a curve must survive without; at most a tenth."),
  crowd = list(10, "Far cases past which those that trail off are a tail of the distribution."),
  shoulder = list(0.2, "The false discovery rate at which the cases of such a tail are counted."),
  gap = list(1.3, "The least ratio of two residuals that can part outliers from a tail."),
  remote_hat = list(5, "Times the mean hat-value at which a far case is no part of a tail."),
  outlier_share = list(0.3, "The share of the deviance at which any number of outliers matters."),
  coarse = list(0.3, "The share of one response value that leaves a resistant fit no clean half."),
  suspect = list(2.5, "Standard deviations from a resistant fit that make a case worth a test."),
  far = list(3, "Standard deviations that put a case of a remote group off the fit."),
  near = list(2, "Standard deviations within which such a case follows the fit."),
  masked = list(0.5, "The share of its deletion residual that a masked case still shows."),
  lone_shift = list(3, "Times `shift` that cases must move a slope for a problem, unless they are a
    few outliers. In right models one case, or dozens, often reach 1."),
  joining = list(0.5, "The share of the first case's pull that another must add to be named."),
  smooth_shift = list(2, "A smooth follows its end cases, so it may move this many times as far."),
  deciding_hat = list(0.99, "The hat-value at which a case has no residual left to check it."),
  # Form
  surviving = list(1 / 3, "The share of its size that a curve must keep without its few most
    extreme cases; without a remote group, the square of this in any case."),
  weak_fit = list(0.25, "The least share of its residual variation that a linear model's misfit is
    set against, however little the model explains."),
  pair_factor = list(2, "Times `fit_lost` for an interaction, which is the best of many and changes
    what two coefficients mean."),
  scale_factor = list(2.5, "Times `fit_lost` for a new scale or family, which changes what every
    coefficient means."),
  chosen_factor = list(3, "A further factor for leaving a scale that was already chosen, or the
    log or logit link."),
  log_share = list(0.8, "The share of the best power's gain for which the log, being easier to read,
    is preferred."),
  logged_range = list(2, "The ratio of a predictor's extremes below which its log is a line."),
  wide_range = list(20, "The ratio from which a predictor spans orders of magnitude."),
  log_cost = list(0.02, "The share of the residual variance that a predictor's log must remove."),
  parameter_cost = list(2.5, "The chi-square that each added parameter must bring."),
  close_fit = list(0.005, "The share of the residual variance that a simpler shape may give up."),
  spline_cases = list(12, "Cases for each degree of freedom of a spline."),
  spline_values = list(6, "Distinct values past which a spline is less than a mean for each."),
  spline_df = list(10, "The most degrees of freedom that are advised for a spline."),
  far_origin = list(20, "Standard deviations from 0 at which a predictor is centred for its
    powers."),
  link_share = list(0.9, "The share of all the misfit that one bend in the fitted values must
    explain to stand for it."),
  link_lead = list(1.5, "How many times as much that bend must explain as any one term."),
  uneven = list(1.5, "The ratio of a shape's robust variance to the usual from which the robust one
    tests it."),
  robust_df = list(5, "Residual degrees of freedom for each of a shape's, to estimate that."),
  odds_change = list(0.01, "The mean change in a case's fitted probabilities below which unequal
    slopes of an ordinal model change no reading of it, however little it explains."),
  odds_share = list(0.1, "The share of the first term's gain that another must add, to be given a
    slope for each threshold too."),
  order_share = list(0.75, "The share of the gain from separate slopes that another order of the
    categories must bring. A spread that changes can favour a wrong order, by about half as much."),
  odds_trends = list(3, "The ways in which a slope may vary over many thresholds: a trend and two
    bends. More would spread the test over sparse categories."),
  # Errors
  spread_gain = list(0.01, "The log-likelihood for each case that a changing variance must gain for
    other tests to allow for it. Few variances are then half as large again as the mean."),
  sorted = list(0.05, "Steps against the order, over their number by chance, in sorted rows."),
  untimed_power = list(2, "The power of `se_ratio` that the order of the rows must reach, if nothing
    says that it is time."),
  partial_correlation = list(0.1, "The least that earns a lag in the advised autoregression."),
  law_lead = list(5, "The chi-square by which the negative binomial variance must beat
    quasi-Poisson's."),
  fewest_groups = list(5, "Groups in a column that is tried as clusters, unless it sorts the
    rows."),
  most_groupings = list(12, "Groupings that are tried as clusters."),
  measurement = list(0.003, "The p-value of a trend by which whole numbers are a measurement."),
  # Instruments
  weak_f = list(10, "The effective F below which instruments are weak: Staiger and Stock's rule."),
  tolerated_bias = list(0.1, "The share of its worst bias that an estimate with strong instruments
    may have. It sets the critical value of the effective F."),
  stage_share = list(0.5, "The share of a first stage that two cases or clusters must give, before
    it is fitted without them."),
  no_stage = list(4, "The F below which a first stage cannot be told from none, so that no interval
    is bounded."),
  # Absorbed effects
  lone_share = list(0.05, "The share of rows that are singletons, or have a constant outcome, from
    which the sample is not the one that a reader would assume."),
  apart_share = list(0.01, "The share of cases outside the largest connected set that a comparison
    of effects must be told of."),
  within_note = list(0.01, "The share of a regressor's variation that its effects leave, at which
    its interval is ten times as wide. It is a note if that interval holds 0."),
  within_problem = list(1e-4, "The same for a problem: what is left is a hundredth of its spread,
    which rounding or errors of recording can match."),
  groups_note = list(10, "The effective number of groups behind a coefficient, below which clustered
    errors are in doubt."),
  groups_problem = list(6, "The same for a problem. Plain clustered errors then reject a true
    hypothesis twice as often as they should."),
  groups_ratio = list(4, "How many times the effective number the groups must be, for the fault to
    lie with the regressor; twice that for a problem. Chance alone makes it 3 with two periods."),
  groups_share = list(0.8, "The share of the variation that those few groups must hold."),
  # Random effects
  slope_columns = list(20, "The most columns of a predictor, or of a group's effects, for which a
    missing slope is sought."),
  boundary = list(1e-4, "An effect's variance, over that of the error with which a group measures
    it, below which it counts as 0. Some optimizers only creep towards the boundary."),
  variance_groups = list(5, "Groups below which the standard deviation of their effects may well be
    over three times its estimate."),
  deciding_groups = list(10, "Groups from which one that moves a coefficient by `shift` is told.
    Among fewer, some group nearly always does."),
  unsettled = list(0.1, "Standard errors by which one more step must move the estimates, for a fit
    not to have converged. Less changes no t by more than that."),
  false_errors = list(10, "The factor by which a GLMM's standard error must fall short of that at
    fixed variance components, to be a numerical failure. A sound one can be a third of that."),
  laplace_cases = list(20, "The most 0/1 outcomes in an average group for which Laplace's
    approximation is checked. It improves as groups grow."),
  quadrature_values = list(1e6, "The most cases times points of quadrature in that check, which
    keeps it to a few seconds."),
  ill_scaled = list(10, "The standard deviation of a predictor, its inverse, or its mean over it,
    from which it is standardized for a random slope, or in a fit that has not converged."),
  # Imputed data
  imputation_noise = list(0.1, "The share by which a pooled standard error varies between sets of
    imputations, from which they are too few. A t of 2 then ranges from 1.7 to 2.5."),
  # Samples
  extreme_weight = list(10, "Times the median, from which a sampling weight is extreme. Surveys
    seldom let one pass 5."),
  few_weights = list(3, "Extreme weights that are few in any sample."),
  few_weights_share = list(0.01, "The same as a share of the cases. More are part of the design."),
  weights_cost = list(3, "The factor by which those few must multiply both Kish's design effect and
    a slope's variance, to be a problem. Log-normal weights seldom do."),
  unit_screen = list(0.7, "Times `shift`, the one-step move in the fit's own standard errors from
    which a primary unit gets a refit. It then makes half of the variance."),
  unit_shift = list(2.5, "Times `shift`, the move that makes a primary unit a note, in standard
    errors of the fit without it."),
  # Collinearity and remedies
  inflation_note = list(0.75, "The share of `inflation` that makes a note."),
  precise = list(0.02, "The relative error within which a coefficient is known despite
    collinearity."),
  large_move = list(3, "Standard errors by which a remedy moves a coefficient before that is said.")
)

thresholds <- lapply(threshold_table, `[[`, 1)

threshold_section <- function() {
  reasons <- gsub("\\s+", " ", vapply(threshold_table, `[[`, "", 2))
  values <- vapply(thresholds, format, "", digits = 2, big.mark = ",", scientific = FALSE)
  c(
    "@section Thresholds:", "| Name | Value | What it is, and why |", "| --- | --- | --- |",
    paste0("| `", names(thresholds), "` | ", values, " | ", reasons, " |")
  )
}
