# The refusals that a random model deserves, judged from the fit alone.

# The terms of one numeric column that is not aliased.
numeric_terms <- function(fit, design) {
  is_numeric <- attr(fit$terms, "dataClasses") %in% c("numeric", "nmatrix.1")
  names <- names(attr(fit$terms, "dataClasses"))[is_numeric]
  Filter(function(term) gsub("`", "", term) %in% gsub("`", "", names), unique(design$terms))
}

# Those that can take a power: positive, of three values or more, and with no other term that has a
# variable made from the same data.
powered_terms <- function(fit, design) {
  factors <- attr(fit$terms, "factors")
  sources <- lapply(rownames(factors), function(variable) all.vars(str2lang(variable)))
  Filter(x = numeric_terms(fit, design), function(term) {
    values <- design$x[, design$terms == term]
    others <- sources[rowSums(factors[, colnames(factors) != term, drop = FALSE]) > 0]
    is_shared <- any(vapply(others, setequal, NA, all.vars(str2lang(term))))
    min(values) > 0 && length(unique(values)) >= 3 && !is_shared
  })
}

# Two values lie on a line.
bendable_terms <- function(fit, design) {
  Filter(x = numeric_terms(fit, design), function(term) {
    length(unique(design$x[, design$terms == term])) > 2
  })
}

# A pattern for each reason that the export `name` has to refuse `fit`.
reasons_to_refuse <- function(name, fit) {
  design <- design_of(fit)
  df <- fit$df.residual
  varying <- design$terms[apply(design$x, 2, function(x) length(unique(signif(x, 10))) > 1)]
  left <- max(abs(stats::residuals(fit, "response")[design$cases]))
  powered <- length(powered_terms(fit, design))
  own <- switch(name,
    box_tidwell = c("No term is left" = powered == 0, "than powers" = df <= powered),
    box_cox = c("needs positive values" = min(design$y) <= 0),
    coef_ellipse = c("needs 2 coefficients" = fit$rank < 2),
    curvature_test = c("finds no bend" = length(bendable_terms(fit, design)) == 0),
    fragility = c("less than one of the" = length(design$cases) < 5),
    spread_level = c("they are all the same" = length(varying) == 0),
    joint_influence = c("`cases` must be" = length(design$cases) < 3),
    cluster_test = c(
      "cluster of its own" = !anyDuplicated(as.integer(sub("r", "", design$cases)) %% 7)
    ),
    calibration_curve = calibration_reasons(fit, design),
    coef_stability = c("No time in the middle" = df <= fit$rank),
    group_influence = , cross_validate = c(
      "every case in one" = length(unique(as.integer(sub("r", "", design$cases)) %% 7)) == 1
    )
  )
  holds <- c(
    own,
    "fit is perfect" = df == 0 || left <= 1e-8 * max(abs(design$y), 1),
    "at least 2 residual degrees" = df == 1,
    "separate the 0s from the 1s" = all(design$y %in% 0:1) && left < 0.5,
    "needs a predictor|no variation in|aliased with other terms" = length(varying) == 0
  )
  names(holds)[holds]
}

calibration_reasons <- function(fit, design) {
  rarer <- min(sum(design$y * design$prior), sum((1 - design$y) * design$prior))
  is_at_limit <- min(design$weights / design$prior) < 1e-6
  c(
    "predictions that vary" = diff(range(fit$fitted.values[design$used])) < 1e-9,
    "separate|too few events" = rarer < 3 * fit$rank + 3 || is_at_limit
  )
}

# As `family_refusal()`, for any export.
refusal_due <- function(name, fit) {
  lacking <- c(instrument_test = "has no instruments", random_effects = "has no random effects")
  lacking[c("weight_test", "weight_trimming")] <- "needs sampling weights"
  lacking[["proportional_odds_test"]] <- "is for ordered categories"
  if (name %in% names(lacking)) {
    return(lacking[[name]])
  }
  if (name == "count_rootogram") {
    return(rootogram_refusal(fit))
  }
  if (name != "calibration_curve") {
    return(family_refusal(name, fit))
  }
  if (!design_of(fit)$family$family %in% c("binomial", "quasibinomial")) "0/1 and binomial"
}
