# What a declared design does to a model: see `with_design()`.

with_declared_design <- function(model, design) {
  if (is.null(design)) {
    return(model)
  }
  refuse_second_design(model)
  clustering <- declared_part(model, design$cluster, "cluster")
  if (!is.null(clustering)) {
    class(clustering) <- "regdiag_clustering"
    # The fit's own errors allow for its own clusters, and so only for any that lie within them.
    own <- if (!is.null(model$dealt_with$clustering)) read_unit(own_clusters(model))
    if (!is.null(own) && !is_nested(read_unit(clustering), own)) {
      model$dealt_with$clustering <- NULL
    }
    model$clusters <- function() clustering
    model$lacks$unclustered <- paste("this fit's are in clusters of", clustering$name)
    model["unit"] <- list(if (offers(model, "independence")) read_unit(clustering))
  }
  model[c("design", "times")] <- list(
    design, declared_part(model, design$time, "time") %||% model$times
  )
  if (identical(design$weights, "frequency")) {
    model$lacks$single_rows <- "this fit's weights are frequencies"
  }
  if (identical(design$weights, "sampling")) {
    model$lacks$equal_sampling <- "this fit has sampling weights"
    allowed <- function(fault) paste0(fault, ", but design-based standard errors allow for that.")
    model$dealt_with <- lapply(faults_of_errors[c("variance", "dispersion")], allowed)
  }
  model
}

refuse_second_design <- function(model) {
  require_of(
    model, "simple_design", "Declaring clusters, times or weights",
    "Give them to survey::svydesign(), and fit the model again."
  )
}

# The `part` of a design that has this `name`, on the used rows.
declared_part <- function(model, part, name) {
  if (is.null(part)) {
    return(NULL)
  }
  if (!is.list(part$values) || any(lengths(part$values) != length(model$cases))) {
    abort_damaged("its design does not match its cases")
  }
  part <- at_rows(part, model$used)
  for (values in Filter(anyNA, part$values)) {
    abort(
      "The design has no `", name, "` for ", name_cases(model, which(is.na(values))),
      ", which had a weight of 0 when it was declared. Call with_design() again."
    )
  }
  part
}

# `model` with a sentence on what a method that `allows_for` some parts of a design makes of its.
with_design_caveat <- function(model, allows_for) {
  declared <- c(
    cluster = if (!is.null(model$unit)) "the clusters",
    time = if (!is.null(model$times) && is.null(model$unit) && offers(model, "independence")) {
      "correlation in time"
    },
    sampling = if (!is.null(model$sampling)) "the sampling design"
  )
  ignored <- declared[!names(declared) %in% allows_for]
  if (length(ignored) > 0) {
    model$caveat <- c(model$caveat, paste0("Tests and bands ignore ", enumerate(ignored), "."))
  }
  model
}

# The same for the export `name` and a survey. One that is not listed ignores the design.
with_survey_caveat <- function(model, name) {
  untested <- c(
    "hat_values", "case_influence", "coef_influence", "group_influence", "separation",
    "added_variable"
  )
  self_told <- c(
    "diagnose", "variance_test", "dispersion_test", "curvature_test", "robust_se", "robust_vcov",
    "calibration_curve", "weight_test", "weight_trimming", "count_rootogram"
  )
  note <- switch(name,
    coef_ellipse = "Allowing for the survey design.",
    component_residual = "Bands allow for the survey design.",
    marginal_model = "Bands are widened by the design effect.",
    joint_influence = "Standard errors allow for the survey design.",
    outlier_test = "Weights do not enlarge residuals, but tests ignore the rest of the design.",
    collinearity = ,
    condition_indices = "Of the weighted columns, without the design effect.",
    cross_validate = "Standard errors ignore the survey design.",
    if (!name %in% c(untested, self_told)) "Tests and bands ignore the survey design."
  )
  replace(model, "caveat", list(c(model$caveat, note)))
}

is_design_based <- function(model) {
  !is.null(model$unit) || !is.null(model$sampling)
}

# `model` with a sentence that says what its tests allow for, if anything.
with_design_note <- function(model) {
  parts <- c(
    if (!is.null(model$unit)) name_unit(model$unit),
    if (!is.null(model$sampling)) "the sampling weights"
  )
  if (!is.null(model$survey)) {
    is_replicated <- !is.null(model$survey$replicates)
    parts <- if (is_replicated) "the design's replicates, by linearization" else "the survey design"
  }
  note <- if (length(parts) > 0) paste0("Allowing for ", enumerate(parts), ".")
  replace(model, "caveat", list(c(model$caveat, note)))
}

# `model` with the standard errors of its design, if it has none of its own.
with_design_errors <- function(model) {
  is_usual <- is.null(model$covariance) && offers(model, "unpenalized")
  if (!is_design_based(model) || !is_usual || model$is_perfect || model$df_residual < 2) {
    return(model)
  }
  found <- unit_sandwich(model, model, which(!is_in_large_term(own_owners(model))))
  covariance <- found$covariance + model$dispersion * found$unmeasured
  with_design_note(new_model(model, list(
    covariance = matrix(covariance, model$rank),
    df_intervals = min(found$df, (model$unit$count %||% model$n) - 1, na.rm = TRUE)
  )))
}
