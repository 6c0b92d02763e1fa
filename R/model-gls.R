# The reader for `nlme::gls()`.

read_gls <- function(fit) {
  need_package("nlme", fit)
  rows <- length(fit[["residuals"]])
  check_component(fit, "fitted", rows)
  check_component(fit, "sigma", 1)
  check_component(list(std = attr(fit$residuals, "std")), "std", rows)
  structure <- fit[["modelStruct"]]
  if (isTRUE(attr(structure, "fixedSigma"))) {
    abort("This gls fit has a fixed sigma, but regdiag estimates it. Fit it without `sigma`.")
  }
  weights <- if (!is.null(structure$varStruct)) c(fit$sigma / attr(fit$residuals, "std"))^2
  components <- function(fit) lm_components(fit, unname(weights))
  fit <- with_found_frame(unclass(fit), names(fit$residuals), function(trial) {
    found <- components(trial)
    are_near(found$fitted.values, fit$fitted) &&
      are_near(found$model[[1]], fit$fitted + fit$residuals)
  })
  correlation <- nlme_correlation(structure$corStruct, fit$groups, rows)
  model <- generalized_model(
    components(fit), "gls", correlation, !is.null(weights),
    list(
      variance = "Use robust standard errors, or `weights = varPower()` or `varIdent()`.",
      autocorrelation = "If the order is time or place, allow for it in `correlation`."
    )
  )
  model["clusters"] <- list(
    function() if (!is.null(correlation)) coded_clusters(as.integer(fit$groups))
  )
  if (distance_from_solution(model) > 0.01) {
    abort(
      "The coefficients of this gls fit do not follow from its correlation and weights as regdiag ",
      "reads them. Check that it converged, or use a structure from nlme itself."
    )
  }
  model
}

# The model for the `components` of an `lm`, with a `correlation` or NULL.
generalized_model <- function(components, kind, correlation, has_estimated_weights, advice) {
  model <- new_model(linear_fields(components, kind))
  if (!is.null(correlation)) {
    model <- with_correlation(model, columns_in_use(components, model), correlation)
  }
  held <- c(if (!is.null(correlation)) "correlation", if (has_estimated_weights) "weights")
  new_model(model, list(
    advice = advice, tuned = if (has_estimated_weights) "the weights",
    caveat = if (length(held) > 0) paste0("Held fixed: the estimated ", enumerate(held), ".")
  ))
}

# nlme keeps a matrix for each group, whose rows are in the order of the data.
nlme_correlation <- function(structure, groups, rows) {
  if (is.null(structure)) {
    return(NULL)
  }
  members <- if (is.null(groups)) list(seq_len(rows)) else split(seq_len(rows), groups, drop = TRUE)
  by_group <- function(parts) if (is.list(parts)) parts[names(members)] else list(parts)
  if (class(structure)[1] == "corAR1") {
    phi <- unname(stats::coef(structure, unconstrained = FALSE))
    order <- unlist(members, use.names = FALSE)
    gaps <- if (!is.null(groups)) unit_gaps(as.integer(groups)[order])
    return(autoregressive_correlation(phi, order, gaps, 1 / sqrt(1 - phi^2)))
  }
  blocks <- Map(
    members, by_group(nlme::corMatrix(structure)), by_group(nlme::getCovariate(structure)),
    f = function(own, correlations, times) {
      # A spatial structure has distances for its covariate, and no order.
      is_timed <- !inherits(structure, "corSpatial") && length(times) == length(own)
      order <- if (is_timed) order(times) else seq_along(own)
      list(rows = own[order], matrix = (correlations %||% matrix(1))[order, order, drop = FALSE])
    }
  )
  block_correlation(lapply(blocks, `[[`, "rows"), lapply(blocks, `[[`, "matrix"))
}
