# The paragraph of a report that goes into a paper. It says only what was run.

check_methods <- c(
  instruments = "weak or conflicting instruments (effective F, and over-identification)",
  effects = "slopes that the fixed effects leave with little variation or few groups",
  `random effects` = paste(
    "faults in the random effects (score tests for a missing slope, Mundlak's test, deleted",
    "effects of each group, and a singular fit)"
  ),
  sampling = paste(
    "extreme or informative sampling weights and influential primary units (refits with capped",
    "and equal weights, and without each unit)"
  ),
  outliers = "outliers (deletion residuals, with a search for cases that mask each other)",
  influence = "influential cases (the change in the slopes on deletion)",
  nonlinearity = "nonlinearity (added curves and interactions, and other scales or links)",
  `proportional odds` = "slopes that differ between thresholds (score tests)",
  variance = "unequal variance (tests across bins of each predictor and of the fitted values)",
  normality = "non-normal errors (Shapiro-Wilk test, on up to 5,000 residuals)",
  autocorrelation = "autocorrelation (Durbin-Watson test)",
  clustering = "correlation within groups", collinearity = "collinearity (variance inflation)",
  design = "too few degrees of freedom in the design",
  dispersion = "over- or underdispersion", separation = "separation"
)

# `told` are the stories of the findings that follow from no other.
methods_sentences <- function(examined, told) {
  x <- examined$result
  opinions <- examined$opinions
  limits <- about(x)$limits
  ran <- intersect(names(check_methods), x$check[x$status != "skipped"])
  is_major <- vapply(told, is_problem, NA)
  others <- field_of(opinions$given[-1], "phrase")
  model <- examined$evidence$described
  if (!is.null(model$survey)) {
    ran <- setdiff(ran, c("variance", "normality", "clustering", "dispersion"))
  }
  methods <- check_methods
  if (!offers(model, "problem")) {
    methods[] <- sub(" [(].*", "", methods)
  }
  c(
    fitting_sentence(model), imputation_sentence(examined$evidence$imputed),
    instrument_sentences(examined$instruments),
    if (length(ran) > 0) {
      paste0(
        "Using ", software_versions(), ", we checked it for ", enumerate(methods[ran], 12),
        ". A departure counted as a problem if it was large enough to matter and, where a test ",
        "applied, significant at the ", format_percent(limits$alpha), " level after Bonferroni's ",
        "correction.", if (model$total > sample_size(model)) " Some checks used a sample of cases."
      )
    },
    if (any(is_major)) {
      paste0("We found ", count_of(sum(is_major), "problem"), ".")
    } else if (length(ran) > 0) {
      "We found no such problem."
    },
    field_of(told[is_major], "finding"),
    if (!is.null(about(x)$obstacle)) c("Some checks could not run.", obstacle_sentence(x)),
    if (!all(is_major)) {
      paste0("Lesser signs concerned ", enumerate(note_subjects(told[!is_major]), 12), ".")
    },
    x$finding[x$check %in% about(x)$dealt_with & x$status == "ok"],
    group_sentences(examined$mixed),
    if (length(others) > 0 && length(opinions$rows) > 0) {
      paste0(
        "We compared the estimates and intervals from ", opinions$given[[1]]$phrase,
        " with those from ", enumerate(others, 9), "."
      )
    },
    if (length(opinions$rows) > 0) agreement_sentences(opinions)
  )
}

note_subjects <- function(stories) {
  subjects <- c(
    instruments = "the instruments", effects = "the fixed effects",
    sub(" [(].*", "", check_methods), missing = "missing values", events = "the number of events",
    zeros = "excess zeros", data = "data entry",
    imputations = "the number of imputations"
  )
  checks <- unique(field_of(stories, "check"))
  ifelse(checks %in% names(subjects), subjects[checks], paste("the", checks))
}

fitting_sentence <- function(model) {
  paste0(
    "We fitted the model ", without_backticks(model_formula_text(model)), " ",
    fitting_method(model), " to ", count_of(model$total, "case"), groups_clause(model),
    if (!is.null(model$sampling)) " with sampling weights", structure_clause(model),
    lost_rows_clause(model), "."
  )
}

fitting_method <- function(model) {
  kind <- title_kind(model)
  family <- model$family
  is_weighted <- !is.null(model$root_weights)
  is_absorbed <- !is.null(model$absorbed)
  if (offers(model, "random")) {
    mixed_method(model)
  } else if (!is.null(model$equations)) {
    paste("by maximum likelihood, with", kind)
  } else if (offers(model, "instruments")) {
    paste0("by ", "weighted "[is_weighted], "two-stage least squares")
  } else if (!is.null(family) && (startsWith(kind, "glm") || is_absorbed)) {
    paste0("as a generalized linear model (", family$family, " family, ", family$link, " link)")
  } else if (kind == "lm" || is_absorbed) {
    paste0("by ", if (is_weighted) "weighted" else "ordinary", " least squares")
  } else {
    paste("with", kind)
  }
}

# A title has only the start of a long formula, but also that of a curve, which has no terms.
model_formula_text <- function(model) {
  if (offers(model, "random")) {
    return(mixed_formula_text(model))
  }
  if (!offers(model, "terms") || length(model$smooths) > 0 || !is.null(model$equations)) {
    return(formula_in_title(model$title))
  }
  gsub(" +", " ", call_text(`attributes<-`(model$terms, NULL)))
}
