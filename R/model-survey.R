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
  new_model(model, found, list(
    unit = unit, df_intervals = survey_df(found$survey, model$rank),
    clusters = function() {
      if (!is.null(unit)) {
        as_clustering(structure(unit$codes, levels = unit$labels, class = "factor"), unit$name)
      }
    },
    lacks = c(
      list(
        equal_sampling = "this fit is of a survey",
        covariance = "this fit's come from its survey design"
      ),
      if (!is.null(unit)) list(unclustered = paste("this fit's are in clusters of", unit$name))
    ),
    dealt_with = lapply(faults_of_errors[c("variance", "dispersion")], allowed)
  ))
}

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

# The `survey` and the `covariance`. A fit does not keep the options that it was made with, so they
# are those that give its own covariance.
read_survey_errors <- function(model, fit) {
  design <- fit$survey.design
  size <- length(design[["prob"]] %||% unlist(design$pweights, use.names = FALSE))
  places <- frame_places(fit, size)
  known <- list(
    size = size, rows = places[model$used %||% TRUE], df = fit$df.residual + model$rank - 1
  )
  own <- survey_own_covariance(model, fit)
  sets <- survey_option_sets(design)
  survey_with <- function(options) c(known, survey_method(design, options), list(set = options))
  # Replicates take as long as the fit did, and a perfect fit has only rounding error to compare.
  if (inherits(fit, "svrepglm") || model$is_perfect) {
    return(list(survey = survey_with(sets[[1]]), covariance = own))
  }
  scores <- coefficient_scores(model)
  best <- list(gap = Inf)
  for (options in sets) {
    survey <- survey_with(options)
    covariance <- survey_covariance(survey, scores)
    gap <- max(abs(covariance - own)[TRUE] / sqrt(tcrossprod(diag(own) + 1e-300)))
    if (isTRUE(gap < best$gap)) {
      best <- list(gap = gap, survey = survey, covariance = covariance)
    }
    if (best$gap < 1e-9) break
  }
  if (best$gap > 1e-4) {
    abort(
      "The standard errors of this fit are not those of its design. Fit it again by svyglm(), ",
      "and pass it unchanged."
    )
  }
  best[c("survey", "covariance")]
}

survey_own_covariance <- function(model, fit) {
  own <- fit[["cov.unscaled"]]
  if (!identical(dim(own), rep(model$rank, 2))) {
    abort_damaged("its covariance does not match its coefficients")
  }
  matrix(as.matrix(own), model$rank)
}

# The degrees of freedom that the design leaves a model with so many coefficients, as in survey.
survey_df <- function(survey, rank) {
  max(survey$df + 1 - rank, 1)
}

# The primary units of the used rows; NULL if each is one case.
survey_unit <- function(survey, design) {
  ids <- (design[["phase1"]][["sample"]] %||% design)[["cluster"]]
  if (NROW(ids) != survey$size) {
    return(NULL)
  }
  values <- ids[[1]][survey$rows]
  if (anyDuplicated(if (is.factor(values)) as.integer(values) else values) > 0) {
    groups <- code_groups(values)
    c(groups, list(count = length(groups$labels), name = shorten(names(ids)[1], 30)))
  }
}
