# The gate for a mixed model whose fitting function complained. Such complaints are often false, so
# it asks how far one more Newton step would move the estimates.

diagnose_convergence <- function(evidence) {
  model <- evidence$model
  found <- if (length(model$random$unfinished) > 0) complaint_finding(model)
  if (offers(model, "random") && !isTRUE(found$matters)) {
    found <- approximation_finding(evidence) %||% found
  }
  if (is.null(found)) list() else list(findings = list(found))
}

complaint_finding <- function(model) {
  complaints <- model$random$unfinished
  false <- model$random$false_errors
  # A separated coefficient has no standard error to be wrong.
  if (!is.null(false) && length(compute(model, "separation")$rows) == 0) {
    return(finding(
      "convergence", size = false$errors[2] / false$errors[1], matters = TRUE, is_notable = TRUE,
      facts = list(false_errors = false)
    ))
  }
  # The fitting functions do not agree on the criterion of a GLMM that estimates its dispersion.
  is_known <- is.null(model$likelihood) || model$has_fixed_dispersion
  can_step <- all(offers(model, "problem"), is_known, !model$is_perfect, !model$is_separated)
  size <- (if (can_step) attempt(remaining_step(model))) %||% NA_real_
  mild <- "grad|Hessian|unidentifiable|Rescale|standard errors"
  is_halted <- !all(grepl(mild, complaints, ignore.case = TRUE))
  finding(
    "convergence", size = size, is_notable = TRUE,
    matters = if (is.na(size)) is_halted else size >= thresholds$unsettled,
    facts = list(complaint = complaints[1], is_halted = is_halted)
  )
}

# The step's length in standard errors, which bounds its effect on any one estimate. That is the
# root of the fall in deviance. A linear model's coefficients follow from its variance components;
# a GLMM's take a step of their own, and the two fall somewhat short of a joint one.
remaining_step <- function(model) {
  charts <- lapply(model$random$terms, root_chart, model = model)
  starts <- lapply(charts, `[[`, "start")
  places <- runs_of(lengths(starts))
  deviance <- component_deviance(model)
  fall <- newton_fall(unlist(starts), function(values) {
    deviance(Map(model$random$terms, charts, places, f = function(term, chart, own) {
      replace(term, "root", list(chart$root(values[own])))
    }))
  })
  if (!is.null(model$likelihood)) {
    scores <- c(laplace_residuals(model), model$extra$working)
    basis <- run_kernel(rust_combine, model, diag(model$rank), model$rank)
    fall <- fall + sum(vapply(basis, crossprod, 0, scores)^2) / model$dispersion
  }
  sqrt(fall)
}

# Free parameters for a term's `root()`, and their `start`. They are in units of a level's errors,
# whatever those of its columns.
root_chart <- function(term, model) {
  information <- level_information(model, term)
  scales <- sqrt(diag(information))
  if (term$shape == "other") {
    size <- sqrt(sum(variance_ratios(model, term)))
    return(list(start = size, root = function(value) term$root * value / max(size, 1e-300)))
  }
  if (term$shape == "diagonal") {
    start <- sqrt(variance_ratios(model, term))
    return(list(start = start, root = function(values) diag(values / scales, length(scales))))
  }
  upper <- chol(information + diag(1e-12 * scales^2, length(scales)))
  lower <- t(qr.R(qr(t(upper %*% term$root), tol = 0)))
  is_free <- lower.tri(lower, TRUE)
  list(start = lower[is_free], root = function(values) {
    backsolve(upper, replace(lower, is_free, values))
  })
}

# The fit's criterion as a function of its random terms, but for a constant. A GLMM's is Laplace's
# at its coefficients, with the weights' own movement to first order.
component_deviance <- function(model) {
  random <- model$random
  fixed <- drop(model$x %*% model$coefficients)
  y <- random$part + model$unweighted
  columns <- as_mixed_rows(model, if (is.null(model$likelihood)) cbind(model$x, y + fixed) else y)
  pull <- model$working - laplace_residuals(model)
  function(terms) {
    system <- random_system(terms, model$root_weights, random$whitener)
    left <- net_of_random(system, columns)
    if (!is.null(model$likelihood)) {
      bent <- sum(pull * left[seq_len(model$n)])
      return(system$log_information + sum(left^2) / model$dispersion - 2 * bent)
    }
    logs <- 2 * log(abs(diag(decompose_any(left)$qr)))
    system$log_information + random$is_reml * sum(logs[seq_len(model$rank)]) +
      (model$n - random$is_reml * model$rank) * logs[model$rank + 1]
  }
}

# How far a `criterion` really falls along Newton's step from the `start`. Past ten parameters the
# Hessian is taken as diagonal.
newton_fall <- function(start, criterion) {
  count <- length(start)
  steps <- diag(1e-3 * pmax(abs(start), 1), count)
  here <- criterion(start)
  rise <- function(move) criterion(start + move) - here
  up <- apply(steps, 2, rise)
  down <- apply(-steps, 2, rise)
  hessian <- diag(up + down, count)
  pairs <- which(upper.tri(hessian) & count <= 10, arr.ind = TRUE)
  hessian[pairs] <- hessian[pairs[, 2:1, drop = FALSE]] <- vapply(
    seq_len(nrow(pairs)), FUN.VALUE = 0,
    function(k) rise(rowSums(steps[, pairs[k, ]])) - sum(up[pairs[k, ]])
  )
  spectrum <- eigen(hessian, symmetric = TRUE)
  slopes <- crossprod(spectrum$vectors, up - down) / 2
  # Where the criterion bends the wrong way, as at a false zero, there is no least step.
  lengths <- ifelse(
    spectrum$values > 0, pmin(abs(slopes) / pmax(spectrum$values, 1e-300), 1e3), 1e3
  )
  move <- -drop(steps %*% spectrum$vectors %*% (ifelse(slopes < 0, -1, 1) * lengths))
  -min(vapply(2^-c(0:2, 4), function(share) rise(share * move), 0), up, down, 0, na.rm = TRUE)
}
