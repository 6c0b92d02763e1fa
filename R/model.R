# The *model*: one description of any fit, as the least-squares problem that it is at its optimum.
# Diagnostics read this and never the fit. Only the readers, in `model-<class>.R`, know a class.
#
# Rows come at three levels: those of a result, those of the model frame (without `na.exclude`'s
# padding), and those *used* in the problem (without zero weights, and with a row for each
# copy that a frequency stands for).

# Each field with its default. One that is `NA` must be given.
model_parts <- list(
  problem = list(
    n = NA, # the used rows at hand
    total = NULL, # the cases in all, if some are held elsewhere; by default `n`
    qr = NA, qraux = NA, rank = NA, pivot = NULL, # LINPACK's, of the weighted columns
    gram = NULL, # what every kernel's first pass over `qr` would find
    coefficients = NULL, aliased = character(), # the estimable, in pivoted order; the others' names
    alias_columns = NULL, # their columns of R, if `qr` lacks them
    root_weights = NULL, # NULL if unweighted
    pearson = NULL, working = NULL, # Pearson and weighted working residuals
    extra = NULL, # rows of `qr` below the cases: see `with_extra_rows()`
    absorbed = NULL, # effects that `qr` and the residuals are net of: see `absorb()`
    random = NULL, # random effects, whose rows are the extra ones: see `mixed_model()`
    equations = NULL, # if a case has several linear predictors: see `equation_model()`
    instruments = NULL, # a function, if `qr` is of projected columns: see `instrumented_model()`
    x = NULL, # the estimable columns before weighting, if `qr` cannot give them back
    unweighted = NULL # the working residuals before weighting, if `working` cannot
  ),
  inference = list(
    df_residual = NULL, df_model = NULL, # by default from `total` and `rank`
    df_dispersion = NULL, # how well the dispersion is known; by default `df_residual`
    df_intervals = NULL, # for the fit's own `covariance`, if not those of `test_df()`
    df_coefficients = NULL, # the same for each coefficient, if they differ; those are their least
    dispersion = NA_real_, has_fixed_dispersion = FALSE, # as in `summary()`; NA if it has no value
    scales_rstudent = TRUE, # whether by an estimate of the dispersion without the case
    covariance = NULL, # of the coefficients, if it is not that of the problem
    noise = 0, is_perfect = FALSE, # the length of residuals that are only rounding error
    tuned = NULL, # what was estimated to suit the response as it is, such as "the weights"
    caveat = NULL # a sentence for every result, such as what its deletions hold fixed
  ),
  design = list(
    design = NULL, # as the user declared it: see `design_of_fit()`
    clusters = NULL, # a function: see `read_clustering()`; NULL if the rows are independent
    unit = NULL, # the clusters that tests allow for: see `read_unit()`
    times = NULL, # real times: see `read_times()`
    order = NULL, # the used rows in order of time, if the fit has one of its own
    sampling = NULL, # sampling weights over their mean, on the used rows
    survey = NULL, # the design of a complex sample: see `survey_covariance()`
    copies = NULL # frequencies, on the frame's rows
  ),
  objective = list(
    deviance = NULL, null_deviance = NULL, # see `null_deviance()`
    family = NULL, prior = NULL, # a GLM's family, and its prior weights on the used rows
    y = NULL, # a GLM's response, on the frame's rows
    is_binary = FALSE, is_rate = FALSE, # the last: counts with an offset or unequal weights
    can_separate = FALSE, is_separated = FALSE, # whether means can run to a limit; whether all did
    residuals = NULL, # a function: as in `stats`, on the frame's rows
    response = NULL, prior_roots = NULL, # functions, on the used rows; no roots if unweighted
    distribution = NULL, # a function: see `distribution_of()`
    law = NULL, # the response's distribution, if it is no GLM's: see `law_model()`
    likelihood = NULL, # for refits: see `likelihood_of()`; NULL for least squares
    errors_on = NULL, # a function: see `glm_errors_on()`; NULL for least squares
    least_squares = NULL, # a function: for a Gaussian GLM, the model without its fixed dispersion
    plain = NULL, # for a robust fit, the model at the same coefficients without robustness
    dealt_with = list(), # for each check of `diagnose()` whose fault the fit allows for, a sentence
    advice = list() # for each check whose usual remedy does not suit the class, a sentence
  ),
  variables = list(
    title = NULL, terms = NULL, frame = NULL, xlevels = NULL, contrasts = NULL, assign = NULL,
    has_intercept = FALSE, has_offset = FALSE,
    intercepts = NULL, # the coefficients that are of no term, if they are not just the first
    smooths = list(), # by term label: see `read_smooths()`
    cases = NULL, fitted = NULL, predictor = NULL, # on the frame's rows; the last is linear
    weights = NULL, offset = NULL, # prior, on the frame's rows
    exposure = NULL, # the offset of a count, which `predictor` leaves out
    case_numbers = NULL, # `cases` as integers, if the data had no other row names
    used = NULL, na_action = NULL, # the frame's row for each used one (NULL: the same); the padding
    call = NULL, # never evaluated
    can_update = TRUE, # whether advice may pass the fit to `update_fit()`
    is_remedied = FALSE, # whether it is a result of `robust_fit()` or `gls_fit()`
    whole_response = identity, # what a refit needs on the left, for new code for this response
    data = NULL, # the data frame, if the fit keeps it
    outlines = NULL, # each variable's least, middling and greatest value, if rows are elsewhere
    holding = NULL # where those are, and what is known of them: see partition-model.R
  ),
  abilities = list(
    lacks = list(), # for each of the `capabilities` that it lacks, why: "this fit is ..."
    is_ordered = FALSE, # whether its response is of ordered categories
    serves = character(), # the exports that take it, though it lacks `problem`
    alternatives = list(), # for an export that refuses it, what to use, if not the usual
    checks = list(), # those of `diagnose()` that it makes in its own way, or alone, by name
    operations = list() # what it computes in its own way: see `compute()`
  )
)

model_defaults <- do.call(c, unname(model_parts))
required_fields <- names(Filter(function(value) identical(value, NA), model_defaults))
summed_fields <- c("lacks", "serves", "alternatives", "checks", "operations", "advice")

# A model from lists of fields. A later list replaces those of an earlier, or adds to the summed.
new_model <- function(...) {
  model <- model_defaults
  for (fields in list(...)) {
    for (name in summed_fields[summed_fields %in% names(fields)]) {
      fields[[name]] <- c(fields[[name]], model[[name]])
    }
    model[names(fields)] <- fields
  }
  model$total <- model$total %||% model$n
  model$df_model <- model$df_model %||% model$rank
  model$df_residual <- model$df_residual %||% (model$total - model$df_model)
  model$df_dispersion <- model$df_dispersion %||% model$df_residual
  check_model(model)
}

# A reader has checked the fit, so a failure here is the reader's own.
check_model <- function(model) {
  per_row <- lengths(model[c("root_weights", "pearson", "working", "unweighted", "prior")])
  unknown <- c(
    names(model)[-seq_along(model_defaults)],
    names(model$lacks)[!names(model$lacks) %in% names(capabilities)],
    names(model$operations)[!names(model$operations) %in% names(usual_operations)]
  )
  absent <- required_fields[is.na(model[required_fields])]
  misfits <- names(per_row)[per_row != 0 & per_row != model$n]
  rows <- if (is.null(model$equations)) model$n + length(model$extra$working) else model$rank
  problems <- c(
    if (length(unknown) > 0) paste0("it has an unknown `", unknown, "`"),
    if (length(absent) > 0) paste0("it has no `", absent, "`"),
    if (length(misfits) > 0) paste0("`", misfits, "` has the wrong length"),
    if (!isTRUE(NROW(model$qr) == rows)) "`qr` has other rows",
    if (!length(model$coefficients) %in% c(0, model$rank)) "`rank` is not that of `coefficients`"
  )
  if (length(problems) > 0) {
    abort_fault(paste("a model cannot be made, since", enumerate(problems)))
  }
  model
}

`%||%` <- function(value, otherwise) {
  if (is.null(value)) otherwise else value
}

# What the title has before the formula, as in "feols (clustered)".
title_kind <- function(model) {
  sub(": .*", "", model$title)
}
