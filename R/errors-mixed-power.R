# The likelihood of a linear mixed model's response, raised to a power.
#
# A power changes the variance components as well as the coefficients. Held fixed, they would pull
# the estimate toward 1. So they are estimated again at a dozen powers, and a spline joins those.

# As `power_likelihood()`, for one variable. It is restricted if the fit's is.
mixed_power_likelihood <- function(model, branches, limit) {
  charts <- lapply(model$random$terms, root_chart, model)
  criterion <- mixed_power_criterion(model, branches, charts)
  # A variance of 0 is a stationary point, which a search would never leave.
  off_zero <- function(values) replace(values, abs(values) < 0.1, 0.1)
  start <- off_zero(unlist(lapply(charts, `[[`, "start")))
  joint <- stats::nlminb(
    c(1, start), function(values) criterion(values[1], values[-1]),
    lower = c(-limit, -Inf + start), upper = c(limit, Inf + start),
    control = list(eval.max = 1000, iter.max = 500)
  )
  best <- list(power = joint$par[1], value = joint$objective, components = joint$par[-1])
  refit <- function(power, from) {
    start <- off_zero(from$components)
    found <- stats::nlminb(start, criterion, power = power, control = list(rel.tol = 1e-9))
    list(power = power, value = found$objective, components = found$par)
  }
  bend <- sum(vapply(best$power + c(-0.01, 0.01), criterion, 0, best$components)) - 2 * best$value
  width <- min(0.01 * sqrt(2 / max(bend, 1e-12)), limit / 8)
  nodes <- c(list(best), unlist(recursive = FALSE, lapply(c(-1, 1), function(side) {
    power_nodes(best, side * width, limit, refit)
  })))
  for (power in 0:1) {
    distances <- abs(field_of(nodes, "power", 0) - power)
    if (min(distances) > width / 20) {
      nodes <- c(nodes, list(refit(power, nodes[[which.min(distances)]])))
    }
  }
  curve <- stats::splinefun(field_of(nodes, "power", 0), field_of(nodes, "value", 0) / model$n)
  list(limits = limit, at = function(power) {
    list(value = curve(power), gradient = curve(power, 1), hessian = matrix(curve(power, 2)))
  })
}

# Refits at growing distances from the `best`, until they are well past the 95% interval.
power_nodes <- function(best, step, limit, refit) {
  nodes <- list()
  last <- best
  while (last$value - best$value < 14 && sign(step) * last$power < limit) {
    last <- refit(min(max(last$power + step, -limit), limit), last)
    nodes <- c(nodes, list(last))
    step <- 1.4 * step
  }
  nodes
}

# A function of the power and of the components, as the terms' `charts` have them, that gives -2
# times the log-likelihood but for a constant. The geometric mean stands for the Jacobian.
mixed_power_criterion <- function(model, branches, charts) {
  places <- runs_of(lengths(lapply(charts, `[[`, "start")))
  x <- as_mixed_rows(model, cbind(model$x, if (!is.null(missing_constant(model))) 1))
  mean_log <- sum(vapply(branches, function(branch) branch$sign * mean(branch$logs), 0))
  own <- seq_len(ncol(x))
  is_reml <- model$random$is_reml
  function(power, components) {
    y <- Reduce(`+`, lapply(branches, function(branch) {
      branch$sign * powers_from_logs(branch$logs, 1 + branch$sign * (power - 1))
    }))
    terms <- Map(model$random$terms, charts, places, f = function(term, chart, own) {
      replace(term, "root", list(chart$root(components[own])))
    })
    system <- tryCatch(random_system(terms, model$root_weights), regdiag_error = function(e) NULL)
    if (is.null(system)) {
      return(Inf)
    }
    net <- net_of_random(system, cbind(x, as_mixed_rows(model, y)))
    logs <- 2 * log(abs(diag(decompose_any(net)$qr)))
    system$log_information + is_reml * sum(logs[own]) +
      (model$n - is_reml * ncol(x)) * (logs[-own] - 2 * (power - 1) * mean_log)
  }
}
