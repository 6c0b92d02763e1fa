# The reader for `survey::svyglm()`: a GLM with sampling weights, whose inference is its design's.

read_survey <- function(fit) {
  check_glm(fit)
  check_fit(fit)
  design <- fit[["survey.design"]]
  if (!inherits(design, c("survey.design", "svyrep.design"))) {
    abort_damaged("it has no `survey.design`")
  }
  components <- survey_components(fit)
  kind <- title_with_family("svyglm", fit[["family"]])
  model <- with_family(new_model(read_decomposition(components, kind)), components)
  found <- read_survey_errors(model, fit)
  unit <- survey_unit(found$survey, design)
  allowed <- function(fault) paste0(fault, ", but the design's standard errors allow for that.")
  why <- "this fit is of a survey"
  new_model(model, found, list(
    unit = unit, df_intervals = survey_df(found$survey, model$rank),
    clusters = function() {
      if (!is.null(unit)) {
        as_clustering(structure(unit$codes, levels = unit$labels, class = "factor"), unit$name)
      }
    },
    can_update = has_own_variables(design) && !is.null(model$frame),
    lacks = c(
      list(equal_sampling = why, simple_design = why),
      if (!is.null(unit)) list(unclustered = paste("this fit's are in clusters of", unit$name))
    ),
    dealt_with = lapply(faults_of_errors[c("variance", "dispersion")], allowed),
    advice = list(collinearity = "Test them together by survey::regTermTest(), or combine them."),
    alternatives = survey_alternatives, checks = survey_checks()
  ))
}

survey_alternatives <- list(
  autocorrelation_test = "Its standard errors allow for any correlation within primary units.",
  spatial_test = "Its standard errors allow for any correlation within primary units.",
  cluster_test = "Use robust_se(), whose ratio is the root of the design effect.",
  coef_stability = "Add a term for the later cases, and test that by survey::regTermTest().",
  bootstrap_coefs = "Use robust_se(), or fit it on survey::as.svrepdesign() of its design.",
  permutation_test = "Use robust_se() or survey::regTermTest().",
  gls_fit = "Keep svyglm(), whose standard errors allow for the design."
)

# `fit` as a `glm` whose sampling weights have a mean of 1.
survey_components <- function(fit) {
  weights <- survey_weights(fit)
  scale <- mean(weights[weights > 0])
  for (name in c("weights", "prior.weights", "deviance", "null.deviance")) {
    fit[[name]] <- fit[[name]] / scale
  }
  check_decomposition(fit[["qr"]], fit, sum(fit$weights > 0))
  # Only R depends on that scale, and not the reflections below it.
  top <- fit$qr$qr[seq_len(fit$qr$rank), , drop = FALSE]
  if (scale != 1) {
    fit$qr$qr[seq_len(nrow(top)), ] <- top / ifelse(row(top) > col(top), 1, sqrt(scale))
  }
  fit$call$weights <- NULL
  if (is.data.frame(fit[["data"]])) {
    fit$data$.survey.prob.weights <- NULL
  }
  fit[c("sampling", "df.residual")] <- list(weights / scale, sum(fit$weights > 0) - fit$rank)
  fit
}

# The design's weights on the frame's rows, at the fit's scale. Its own may also hold trials, or
# its argument `weights`.
survey_weights <- function(fit) {
  weights <- fit[["data"]][[".survey.prob.weights"]]
  weights <- if (is.null(weights) || inherits(fit, "svrepglm")) {
    fit[["model"]][["(weights)"]]
  } else {
    weights[frame_places(fit, length(weights))]
  }
  if (length(weights) != length(fit$residuals) || !is_all_finite(weights)) {
    abort_damaged("its sampling weights do not match its cases")
  }
  as.double(weights)
}

# The frame's rows among `size`, which may still hold those that had missing values.
frame_places <- function(fit, size) {
  count <- length(fit$residuals)
  if (size != count && size != count + length(fit[["na.action"]])) {
    abort_damaged("its design does not match its cases")
  }
  if (size == count) seq_len(size) else seq_len(size)[-fit$na.action]
}

# The `survey` and the `covariance`, and any `caveat`.
read_survey_errors <- function(model, fit) {
  design <- fit$survey.design
  size <- length(design[["prob"]] %||% unlist(design$pweights, use.names = FALSE))
  places <- frame_places(fit, size)
  known <- list(
    size = size, rows = places[model$used %||% TRUE], df = fit$df.residual + model$rank - 1,
    is_inside = fit[["data"]][[".survey.prob.weights"]] > 0
  )
  own <- survey_own_covariance(model, fit)
  sets <- survey_option_sets(design)
  survey_with <- function(set) c(known, survey_method(design, set), list(set = set))
  # Replicates take as long as the fit did, and a perfect fit has only rounding error to compare.
  found <- if (inherits(fit, "svrepglm") || model$is_perfect) {
    list(survey = survey_with(sets[[1]]), covariance = own)
  } else {
    matching_survey(model, own, sets, survey_with)
  }
  if (is.null(found) && !is.null(fit$call[["std.errors"]])) {
    known$df <- survey::degf(design)
    found <- list(
      survey = survey_with(sets[[1]]), covariance = own,
      caveat = "New tests are linearized, without the fit's Bell-McCaffrey correction."
    )
  }
  if (inherits(fit, "svrepglm")) {
    found$survey$replicates$refits <- c(fit[c("y", "family", "control")], list(rows = places))
  }
  found %||% abort(
    "The standard errors of this fit are not those of its design. Fit it again by svyglm(), ",
    "and pass it unchanged."
  )
}

# A fit does not keep the options that it was made with. They are those of the `sets` with which
# its scores give its `own` covariance; NULL if none do. Near-dependent columns cost it digits, and
# the variance of a coefficient that one unit determines may be only rounding error.
matching_survey <- function(model, own, sets, survey_with) {
  scores <- coefficient_scores(model)
  best <- NULL
  scale <- tcrossprod(sqrt(abs(diag(own))) + 0.01 * simple_sample_errors(model))
  least <- 1e-4
  for (set in sets) {
    survey <- survey_with(set)
    covariance <- survey_covariance(survey, scores)
    gap <- max(abs(covariance - own) / scale)
    if (isTRUE(gap < least)) {
      least <- gap
      best <- list(survey = survey, covariance = covariance)
    }
    if (least < 1e-9) break
  }
  best
}

survey_own_covariance <- function(model, fit) {
  own <- fit[["cov.unscaled"]]
  if (!identical(dim(own), rep(model$rank, 2))) {
    abort_damaged("its covariance does not match its coefficients")
  }
  own <- matrix(as.matrix(own), model$rank)
  if (anyNA(own)) {
    abort(
      "This fit's standard errors are NaN, as when every stratum of a stage has one unit. Merge ",
      "strata, or set options(survey.lonely.psu = \"adjust\"), and fit it again."
    )
  }
  if (!model$is_perfect && all(diag(own) <= 1e-14 * simple_sample_errors(model)^2)) {
    abort(
      "The design gives this fit standard errors of 0, as when it is a census, or its cases are ",
      "in one primary unit. Leave out `fpc`, or widen the domain."
    )
  }
  own
}

# About what the standard errors would be in a simple sample.
simple_sample_errors <- function(model) {
  unscaled_errors(model) * sqrt(sum_of_squares(model$working, "residuals") / model$n)
}

# The degrees of freedom that the design leaves a model with so many coefficients, as in survey.
survey_df <- function(survey, rank) {
  max(survey$df + 1 - rank, 1)
}

# The primary units of the used rows; NULL if each is one case.
survey_unit <- function(survey, design) {
  ids <- if (is.null(survey$replicates)) {
    (design[["phase1"]][["sample"]] %||% design)[["cluster"]]
  } else {
    replicate_groups(survey$replicates)
  }
  if (NROW(ids[[1]]) != survey$size) {
    return(NULL)
  }
  codes <- survey$stages[[1]]$units %||% nested_codes(NULL, ids[[1]])
  codes <- nested_codes(NULL, codes[survey$rows])
  if (max(codes) < length(codes)) {
    labels <- code_groups(ids[[1]][survey$rows[first_rows(codes)]])
    list(
      codes = codes, labels = make.unique(labels$labels[labels$codes]), count = max(codes),
      name = shorten(names(ids)[1], 30)
    )
  }
}

# Replicates do not name the primary units, but treat all the rows of one alike. Rows that are alike
# only by chance, or by rounding, make small groups.
replicate_groups <- function(replicates) {
  weights <- replicates$weights
  keys <- drop(weights %*% sqrt(seq_len(ncol(weights)) + pi))[replicates$patterns]
  keys <- signif(keys / (replicates$divisors %||% 1), 9)
  codes <- match(keys, unique(keys))
  if (max(codes) <= length(codes) / 2) list(`replicate group` = codes)
}
