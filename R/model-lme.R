# The reader for `nlme::lme()`.

read_lme <- function(fit) {
  need_package("nlme", fit)
  check_lme(fit)
  structure <- fit$modelStruct
  found <- lme_rebuilt(fit)
  components <- c(found$components, list(
    y = as.double(found$components$model[[1]]), dispersion = fit$sigma^2,
    linear.predictors = unname(fit$fitted[, ncol(fit$fitted)]),
    is_reml = identical(fit$method, "REML"), covariance = fit$varFix,
    formula = with_bars(stats::formula(fit$terms), lme_bars(fit))
  ))
  correlation <- nlme_correlation(structure$corStruct, found$series, nrow(fit$fitted))
  model <- mixed_model(components, found$random, "lme", correlation)
  # A fixed variance function has no parameter.
  if (length(stats::coef(structure$varStruct)) > 0) with_estimated_weights(model) else model
}

check_lme <- function(fit) {
  structure <- fit[["modelStruct"]]
  if (!inherits(structure, "lmeStruct") || !inherits(structure$reStruct, "reStruct")) {
    abort_damaged("it has no whole `modelStruct`")
  }
  if (isTRUE(attr(structure, "fixedSigma"))) {
    abort("This lme fit has a fixed sigma, but regdiag estimates it. Fit it without `sigma`.")
  }
  depth <- length(structure$reStruct)
  groups <- fit[["groups"]]
  is_whole <- all(
    is.data.frame(groups), length(groups) == depth, !anyNA(groups), is.matrix(fit[["fitted"]]),
    is.matrix(fit[["residuals"]]), is.list(fit[["coefficients"]]), inherits(fit[["terms"]], "terms")
  )
  if (!is_whole) {
    abort_damaged("its groups, terms, coefficients or fitted values are missing")
  }
  fixed <- fit$coefficients[["fixed"]]
  values <- c(fit[c("fitted", "residuals", "sigma", "varFix")], list(
    fixed = fixed, std = attr(fit$residuals, "std")
  ))
  sizes <- c(rep(nrow(groups) * (depth + 1), 2), 1, length(fixed)^(2:1), nrow(groups))
  names(values) <- c("fitted", "residuals", "sigma", "varFix", "coefficients", "std")
  for (i in seq_along(values)) {
    check_component(values, names(values)[i], sizes[i])
    checked_finite(values[[i]], paste0("`", names(values)[i], "`"))
  }
}

# The fit keeps no model matrix. These are its lm-shaped `components`, its `random` terms and the
# groups of its correlation, its `series`, from the first data that give back all its fitted values.
lme_rebuilt <- function(fit) {
  for (data in taken_from_fit(data_candidates(fit, environment(fit$terms)))) {
    found <- tryCatch(suppressWarnings(lme_on_data(fit, data)), error = function(error) {
      if (is_out_of_memory(error)) stop(error)
    })
    if (!is.null(found)) {
      return(found)
    }
  }
  abort_no_data(fit)
}

lme_on_data <- function(fit, data) {
  structure <- fit$modelStruct
  variables <- lme_variables(fit, data)
  frame <- stats::model.frame(fit$terms, variables, na.action = stats::na.pass)
  spreads <- if (!is.null(structure$varStruct)) as.double(attr(fit$residuals, "std"))
  components <- lm_components(weights = if (!is.null(spreads)) (fit$sigma / spreads)^2, list(
    terms = fit$terms, model = frame, coefficients = fit$coefficients$fixed, call = fit[["call"]],
    contrasts = contrasts_for(fit[["contrasts"]], frame), na.action = fit[["na.action"]],
    data = data
  ))
  levels <- lme_level_terms(fit, variables)
  parts <- c(list(components$fitted.values), lapply(levels, `[[`, "part"))
  is_same <- are_near(unlist(Reduce(`+`, parts, accumulate = TRUE)), fit$fitted) &&
    are_near(frame[[1]], fit$fitted[, 1] + fit$residuals[, 1])
  if (is_same) {
    list(
      components = components[setdiff(names(components), c("fitted.values", "residuals"))],
      random = unlist(lapply(levels, `[[`, "terms"), recursive = FALSE),
      series = lme_series(structure$corStruct, variables)
    )
  }
}

# The plain variables on the fit's rows. nlme picks those rows before it evaluates any term.
lme_variables <- function(fit, data) {
  structure <- fit$modelStruct
  formula <- nlme::asOneFormula(
    stats::formula(fit$terms), stats::formula(structure$reStruct),
    if (!is.null(structure$corStruct)) nlme::getGroupsFormula(structure$corStruct)
  )
  environment(formula) <- environment(fit$terms)
  variables <- stats::model.frame(formula, data, na.action = stats::na.pass)
  rows <- match(rownames(fit$fitted), rownames(variables))
  structure(droplevels(variables[rows, , drop = FALSE]), terms = NULL)
}

# For each level, outermost first: its random `terms`, and their `part` in the fitted values.
lme_level_terms <- function(fit, variables) {
  matrices <- fit$modelStruct$reStruct
  columns <- stats::model.matrix(matrices, variables, fit[["contrasts"]])
  # The matrices and their columns run from the inside out.
  owners <- rep(rev(seq_along(matrices)), attr(columns, "ncols"))
  lapply(seq_along(matrices), function(level) {
    effects <- fit$coefficients$random[[level]]
    own <- columns[, owners == level, drop = FALSE]
    dimnames(own) <- list(NULL, colnames(effects))
    groups <- factor(fit$groups[[level]])
    name <- paste(names(fit$groups)[seq_len(level)], collapse = ":")
    blocks <- lme_blocks(matrices[[length(matrices) + 1 - level]])
    sizes <- vapply(blocks, function(block) ncol(as.matrix(block)), 0)
    list(
      part = rowSums(own * effects[match(groups, rownames(effects)), , drop = FALSE]),
      terms = lapply(seq_along(blocks), function(i) {
        random_term(
          name, groups, own[, rep(seq_along(sizes), sizes) == i, drop = FALSE],
          random_root(as.matrix(blocks[[i]])), lme_shape(blocks[[i]])
        )
      })
    )
  })
}

# Blocks are independent, so each is a term of its own.
lme_blocks <- function(matrix) {
  if (inherits(matrix, "pdBlocked")) do.call(c, lapply(matrix, lme_blocks)) else list(matrix)
}

lme_shape <- function(matrix) {
  switch(class(matrix)[1],
    pdLogChol = , pdSymm = , pdNatural = "general", pdDiag = "diagonal", "other"
  )
}

# The groups within which errors are correlated. They may be finer than any of the effects'.
lme_series <- function(correlation, variables) {
  if (!is.null(correlation)) {
    depth <- length(nlme::getGroupsFormula(correlation, asList = TRUE))
    factor(nlme::getGroups(variables, nlme::getGroupsFormula(correlation), level = depth))
  }
}
