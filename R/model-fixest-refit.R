# A fixest fit's own kind of standard errors, without some of its cases.
#
# Each kind is a sum over the *influences* of the cases on the coefficients. fixest makes that sum
# itself, from a fit that has the influences for its scores and no bread.

# The operation. Errors change in the ratio that the sum does, so they start from the fit's own.
fixest_errors_without <- function(whole, fit, errors, rows, solve_without) {
  errors_of <- function(part, kept) {
    influences <- part$pulls * part$residuals
    variances <- if (errors$kind %in% c("HC2", "HC3")) {
      spare <- 1 - part$hat()
      weights <- ifelse(spare > 1e-10, spare^(if (errors$kind == "HC2") -1 else -2), 0)
      colSums(influences^2 * weights)
    } else {
      lost <- whole$df_model - (length(kept) - part$df_residual)
      summed <- with_influences(fit, influences, kept, lost)
      covariance <- fixest_covariance(summed, errors, rows, kept)
      if (is.null(covariance)) NA_real_ else diag(covariance)
    }
    sqrt(unname(variances))
  }
  before <- remembered(function(...) errors_of(pulls_of_model(whole, whole), seq_along(rows)))
  function(model, deleted, refit) {
    kept <- which(replace(rep(TRUE, length(rows)), deleted, FALSE))
    part <- if (is.function(refit[["pulls"]])) {
      list(
        pulls = refit$pulls()[kept, , drop = FALSE], residuals = refit$residuals[kept],
        hat = function() refit$hat()[kept], df_residual = refit$df_residual
      )
    } else {
      again <- tryCatch(suppressWarnings(solve_without(deleted)), regdiag_error = function(e) NULL)
      if (!is.null(again)) pulls_of_model(again, whole)
    }
    if (!isTRUE(part$df_residual >= 1)) {
      return(rep(NA_real_, whole$rank))
    }
    found <- standard_errors(model) * errors_of(part, kept) / before()
    replace(found, !is.finite(found), NA)
  }
}

# As in a refit: each case's `pulls` on the coefficients of the `whole`, for each unit of its
# weighted `residuals`.
pulls_of_model <- function(model, whole) {
  places <- match(names(model$coefficients), names(whole$coefficients))
  pulls <- matrix(0, model$n, whole$rank)
  pulls[, places] <- unlist(combine_basis(model, t(as_coefficients(model, diag(model$rank)))))
  list(
    pulls = pulls, residuals = model$working, hat = function() compute(model, "leverage")[[1]],
    df_residual = model$df_residual
  )
}

# `fit` on its `kept` rows, where it has `lost` some parameters.
with_influences <- function(fit, influences, kept, lost) {
  ids <- lapply(fit[["fixef_id"]], function(id) value_levels(as.integer(id)[kept])$codes)
  count <- ncol(influences)
  fit[c("scores", "cov.iid", "sigma2", "nobs", "nparams", "coefficients")] <- list(
    influences, diag(count), 1, length(kept), fit$nparams - lost, numeric(count)
  )
  if (length(ids) > 0) {
    fit[c("fixef_id", "fixef_sizes")] <- list(ids, vapply(ids, max, 0L))
  }
  fit
}
