# The reader for fixest. Its fits keep their effects, weights and offset, but not their variables.

read_fixest <- function(fit) {
  check_fixest_kind(fit)
  check_fixest_shape(fit)
  need_package("fixest", fit)
  rows <- fixest_rows(fit)
  fit <- with_offset_on_rows(fit)
  components <- fixest_components(fit, rows)
  fit$data <- components$data
  effects <- fixest_effects(fit, components$dropped)
  errors <- fixest_errors(fit, rows)
  # A GLM's title has its family in that place.
  is_labelled <- is.null(components$family) && !is.null(errors$label)
  kind <- paste0(fit$method, if (is_labelled) paste0(" (", errors$label, ")"))
  solve <- function(components) {
    if (is.null(components$z)) {
      return(absorbed_model(components, effects, kind))
    }
    instrumented_model(components, kind, effects)
  }
  model <- solve(components)
  check_fixest_solution(fit, model)
  solve_without <- function(deleted) {
    weights <- components$weights %||% rep(1, length(rows))
    solve(replace(components, "weights", list(replace(weights, deleted, 0))))
  }
  model$caveat <- c(model$caveat, if (isTRUE(fit[["is_sunab"]])) {
    "Coefficients are those of each cohort and period, before sunab() averages them."
  })
  with_fixest_errors(model, fit, errors, rows, solve_without)
}

check_fixest_kind <- function(fit) {
  if (isTRUE(fit[["lean"]])) {
    abort(
      "This fit was made with `lean = TRUE`, which drops its residuals and effects. ",
      "Fit it again without that."
    )
  }
  if (isTRUE(fit[["is_fit"]]) || isTRUE(fit[["fromFit"]])) {
    abort(
      "This fit is from feols.fit() or feglm.fit(), which keep no formula. ",
      "Fit it by feols() or feglm()."
    )
  }
  if (!is.null(fit[["NL.fml"]]) || identical(fit[["method"]], "feNmlm")) {
    abort(
      "This fit is from feNmlm(), which regdiag cannot read. ",
      "Fit a linear predictor by feglm(), or a curve by nls()."
    )
  }
  if (isTRUE(fit[["NA_model"]]) || isTRUE(fit[["onlyFixef"]])) {
    abort("The model has no coefficient to diagnose. Add a predictor that varies in its effects.")
  }
}

check_fixest_shape <- function(fit) {
  if (!inherits(fit[["fml"]], "formula") || !is_number(fit[["nobs_origin"]])) {
    abort_damaged("it has no formula or no count of its rows")
  }
  count <- length(fit[["residuals"]])
  for (name in c("residuals", "fitted.values", "weights", "sumFE")) {
    check_component(fit, name, count, is_optional = name %in% c("weights", "sumFE"))
  }
  check_component(fit, "coefficients", length(fit[["coefficients"]]))
}

# The rows of the data that are left after the first `steps` of the fit's selections.
fixest_rows <- function(fit, steps = fit[["obs_selection"]]) {
  Reduce(`[`, steps, seq_len(fit$nobs_origin))
}

# A part of a multiple estimation may have the offset from before its last selections.
with_offset_on_rows <- function(fit) {
  steps <- fit[["obs_selection"]]
  for (done in rev(seq_along(steps)) - 1) {
    if (length(fit[["offset"]]) == length(fit$residuals)) {
      break
    }
    if (length(fit[["offset"]]) == length(fixest_rows(fit, steps[seq_len(done)]))) {
      fit$offset <- Reduce(`[`, steps[seq_along(steps) > done], fit$offset)
    }
  }
  check_component(fit, "offset", length(fit$residuals), is_optional = TRUE)
  fit
}

# NULL for least squares.
fixest_family <- function(fit) {
  family <- fit[["family"]]
  if (is.character(family)) {
    family <- switch(family,
      poisson = stats::poisson(), logit = stats::binomial(), gaussian = stats::gaussian(),
      negbin = MASS::negative.binomial(unname(fit$theta))
    )
  }
  # Some versions put functions with other arguments in these two.
  family <- switch(family[["family_equiv"]] %||% "none",
    poisson = stats::poisson(), logit = stats::binomial(), family
  )
  if (!is.null(family) && !is_least_squares(family)) family
}

# The model is the exact solution. fixest's may differ by a small part of a standard error.
check_fixest_solution <- function(fit, model) {
  own <- fixest_coefficients(fit)
  own <- own[!is.na(own)]
  spread <- sqrt(sum(model$working^2) / max(model$df_residual, 1))
  floor <- 1e-4 * max(abs(finite_range(model$predictor)))
  allowed <- 0.05 * unscaled_errors(model) * max(spread, if (model$is_perfect) floor) +
    1e-5 * abs(model$coefficients)
  is_near <- abs(model$coefficients - own[names(model$coefficients)]) <= allowed
  apart <- setdiff(names(own), names(which(is_near)))
  if (length(apart) == 0 || model$is_separated) {
    return(invisible())
  }
  if (!is.null(model$instruments) && model$has_offset) {
    abort(
      "fixest takes this fit's offset from the first stage too, so it is not two-stage least ",
      "squares. Subtract the offset from the response, and fit it again."
    )
  }
  abort(
    "The fit's estimate for ", enumerate(apart, 3), " is not the exact solution on its data. ",
    "If those are unchanged, fixest stopped short or kept a collinear column: fit it again with ",
    "a smaller `fixef.tol`, more iterations or a larger `collin.tol`."
  )
}

read_fixest_multi <- function(fit) {
  abort(
    "`fit` is a multiple estimation, with ", count_of(length(fit), "fit"), ". Pick one, as in ",
    "`fit[[1]]`, or take each in turn, as in `lapply(as.list(fit), case_influence)`. ",
    "diagnose(), compare_fits() and write_report() take the whole."
  )
}

# A multiple estimation as a plain list, named by what differs among its fits.
listed_fixest <- function(fits) {
  need_package("fixest", fits)
  tree <- attr(fits, "tree")
  fits <- as.list(fits)
  parts <- tree[intersect(c("sample", "lhs", "rhs", "iv", "fixef"), names(tree))]
  if (!identical(nrow(parts), length(fits)) || !all(vapply(parts, is.character, NA))) {
    return(fits)
  }
  if (!is.null(tree[["sample.var"]])) {
    is_part <- parts$sample != "Full sample"
    parts$sample[is_part] <- paste(tree$sample.var, "=", parts$sample)[is_part]
  }
  if (!is.null(parts[["fixef"]])) {
    parts$fixef <- ifelse(parts$fixef %in% c("", "1"), "no effects", paste("by", parts$fixef))
  }
  stats::setNames(fits, do.call(paste, c(unname(parts), sep = "; ")))
}
