# Running the call of `update_fit()`, with starting values if it needs them.

# The first attempt that converges, or else the best. Only its own warnings are given.
fit_with_starts <- function(plan, model, cases, changes) {
  stand_ins <- plan$fitter$stand_ins(model$fit, nrow(cases$data))
  place <- plan[["place"]] %||% list2env(stand_ins, parent = globalenv())
  is_given <- any(c("start", "etastart", "mustart") %in% names(Filter(length, changes$code)))
  quietly <- if (isTRUE(plan$fitter$is_quiet)) suppressMessages else identity
  best <- quietly(attempt_fit(plan$call, place))
  for (way in if (!is_given) plan$fitter$starts) {
    if (has_converged(best$fit) && !(way == "family" && needs_start_for_parts(best$fit, model))) {
      break
    }
    call <- tryCatch(start_changes[[way]](plan$call, cases), error = function(error) NULL)
    best <- better_attempt(best, attempt_fit(call, place, is_started = TRUE))
  }
  if (is.null(best$fit)) {
    abort(
      call_text(plan$call[[1]]), "() could not fit the new model: ", sub("[.\n]+$", "", best$error),
      ". Check the formula and the other arguments",
      if (isTRUE(plan$fitter$is_nonlinear)) ", and give `start` for all the parameters", "."
    )
  }
  lapply(best$warnings, function(condition) warning(`[<-`(condition, "call", list(NULL))))
  best$fit
}

attempt_fit <- function(call, place, is_started = FALSE) {
  warnings <- list()
  attempt <- tryCatch(
    withCallingHandlers(list(fit = eval(call, place)), warning = function(condition) {
      warnings <<- c(warnings, list(condition))
      invokeRestart("muffleWarning")
    }),
    error = function(error) list(error = conditionMessage(error))
  )
  messages <- vapply(warnings, conditionMessage, "")
  # Steps that were cut short on the way to a proper maximum do not matter.
  passing <- c(gettext("NaNs produced", domain = "R"), gettext(
    c("step size truncated due to divergence", "step size truncated: out of bounds"),
    domain = "R-stats"
  ))
  is_passing <- is_started & has_converged(attempt$fit) & messages %in% passing
  c(attempt, list(warnings = warnings[!duplicated(messages) & !is_passing]))
}

has_converged <- function(fit) {
  fit <- if (is.list(fit)) unclass(fit)
  !is.null(fit) && !isFALSE(fit[["converged"]]) && !isTRUE(fit[["boundary"]])
}

# Separated data never converge, and more steps would only hide that.
better_attempt <- function(best, other) {
  if (is.null(best$fit) || is.null(other$fit)) {
    return(if (is.null(other$fit)) best else other)
  }
  old <- best$fit$deviance
  is_better <- other$fit$deviance <= old + 1e-6 * old &&
    (has_limits(best$fit$family) || other$fit$deviance < old - 1e-3 * (old + 0.1))
  if (isTRUE(is_better)) other else best
}

# Whether the link allows impossible means.
has_limits <- function(family) {
  means <- suppressWarnings(family$linkinv(c(-5, 5)))
  !is.null(family$validmu) && !isTRUE(family$validmu(means))
}

# A model that once needed `start` is likely to need it again in `drop1()` or `update()`.
needs_start_for_parts <- function(fit, model) {
  any(c("start", "etastart", "mustart") %in% names(model$call)) && has_limits(fit$family)
}

# Ways to give a `call` starting values. `start` itself comes last, since it fits one formula only.
start_changes <- list(
  family = function(call, cases) {
    family <- eval(call$family %||% quote(gaussian), globalenv())
    family <- if (is.character(family) || is.function(family)) match.fun(family)() else family
    family$own_initialize <- family$own_initialize %||% as.expression(family$initialize)
    # `glm.fit()` runs this among its own variables, also for each model that `drop1()` fits.
    family$initialize <- bquote({
      needs_start <- is.null(start) && is.null(etastart) && NCOL(x) > 0
      if (needs_start) start <- numeric(NCOL(x))
      eval(.(family$own_initialize))
      if (needs_start) start <- .(standalone(start_finder, cases$means))(
        x, y, weights, offset, family
      )
    })
    call$family <- hold_value(make.names(paste(family$family, family$link)), family)
    if (!any(c("control", "maxit") %in% names(call))) {
      call$maxit <- 200
    }
    call
  },
  means = function(call, cases) {
    call$mustart <- hold_value("mustart", unname(cases$means))
    call
  },
  coefficients = function(call, cases) {
    frame <- eval(`[[<-`(call, "method", "model.frame"), globalenv())
    x <- stats::model.matrix(attr(frame, "terms"), frame, eval(call$contrasts))
    call$start <- hold_value("start", start_finder(cases$means)(
      x, frame[[1]], stats::model.weights(frame) %||% rep(1, nrow(x)),
      stats::model.offset(frame) %||% 0, stats::poisson(as.character(call$link %||% "log"))
    ))
    call
  }
)

# A function for the best valid coefficients among those nearest to the old `means`, to a constant
# mean, and to mixtures of the two. It gives NULL if none is valid.
start_finder <- function(means) {
  force(means)
  function(x, y, weights, offset, family) {
    link <- function(means) {
      tryCatch(suppressWarnings(family$linkfun(means)), error = function(error) NA)
    }
    level <- link(sum(weights * y) / sum(weights))
    # An offset can carry a constant past either limit of the means.
    targets <- lapply(c(mean(offset), range(offset)), function(shift) level - shift + 0 * y)
    targets <- c(targets, list(level - offset + 0 * y))
    if (length(means) == length(y)) {
      old <- link(means) - offset
      targets <- c(targets, lapply(c(1, 0.9, 0.5), function(share) {
        share * old + (1 - share) * targets[[1]]
      }))
    }
    targets <- Filter(function(target) all(is.finite(target)), targets)
    nearest <- unname(qr.coef(qr(x), matrix(as.double(unlist(targets)), nrow(x))))
    starts <- lapply(seq_along(targets), function(k) replace(nearest[, k], is.na(nearest[, k]), 0))
    deviances <- vapply(starts, FUN.VALUE = 0, function(start) {
      eta <- drop(x %*% start) + offset
      mu <- suppressWarnings(family$linkinv(eta))
      is_valid <- (is.null(family$valideta) || isTRUE(family$valideta(eta))) &&
        (is.null(family$validmu) || isTRUE(family$validmu(mu)))
      if (is_valid) sum(family$dev.resids(y, mu, weights)) else NA_real_
    })
    if (any(is.finite(deviances))) starts[[which.min(deviances)]]
  }
}
