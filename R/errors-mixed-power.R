# The likelihood of a linear mixed model's response, raised to a power.
#
# A power changes the variance components as well as the coefficients. Held fixed, they would pull
# the estimate toward 1. So they are estimated again at a dozen powers, and a spline joins those.

# As `power_likelihood()`, for one variable. It is restricted if the fit's is.
mixed_power_likelihood <- function(model, branches, limit) {
  criterion <- mixed_power_criterion(model, branches)
  start <- start_components(model$random$terms)
  joint <- stats::nlminb(
    c(1, start), function(values) criterion(values[1], values[-1]),
    lower = c(-limit, -Inf + start), upper = c(limit, Inf + start),
    control = list(eval.max = 1000, iter.max = 500)
  )
  best <- list(power = joint$par[1], value = joint$objective, components = joint$par[-1])
  refit <- function(power, from) {
    # A variance of 0 is a stationary point, which the search would never leave.
    start <- replace(from$components, abs(from$components) < 0.02, 0.02)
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

# A function of the power and of the components, as in `start_components()`, that gives -2 times the
# log-likelihood but for a constant. Dividing by the geometric mean stands for the Jacobian.
mixed_power_criterion <- function(model, branches) {
  terms <- model$random$terms
  x <- as_mixed_rows(model, cbind(model$x, if (!is.null(missing_constant(model))) 1))
  mean_log <- sum(vapply(branches, function(branch) branch$sign * mean(branch$logs), 0))
  own <- seq_len(ncol(x))
  is_reml <- model$random$is_reml
  function(power, components) {
    y <- Reduce(`+`, lapply(branches, function(branch) {
      branch$sign * powers_from_logs(branch$logs, 1 + branch$sign * (power - 1))
    }))
    system <- tryCatch(
      random_system(terms_at_components(terms, components), model$root_weights),
      regdiag_error = function(error) NULL
    )
    if (is.null(system)) {
      return(Inf)
    }
    net <- net_of_random(system, cbind(x, as_mixed_rows(model, y)))
    logs <- 2 * log(abs(diag(decompose_any(net)$qr)))
    system$log_information + is_reml * sum(logs[own]) +
      (model$n - is_reml * ncol(x)) * (logs[-own] - 2 * (power - 1) * mean_log)
  }
}

# The free entries of each term's root, as if its columns had a mean square of 1. A term of
# another shape has only a factor for its whole root.
start_components <- function(terms) {
  start <- unlist(lapply(terms, function(term) {
    if (term$shape == "other") {
      return(1)
    }
    root <- term$root * column_sizes(term)
    if (any(root[upper.tri(root)] != 0)) {
      root <- t(qr.R(qr(t(root), tol = 0)))
    }
    root[free_entries(term)]
  }))
  replace(start, abs(start) < 0.02, 0.02)
}

terms_at_components <- function(terms, components) {
  counts <- vapply(terms, function(term) if (term$shape == "other") 1 else sum(free_entries(term)), 0)
  Map(terms, runs_of(counts), f = function(term, own) {
    term$root <- if (term$shape == "other") {
      term$root * components[own]
    } else {
      replace(0 * term$root, free_entries(term), components[own]) / column_sizes(term)
    }
    term
  })
}

free_entries <- function(term) {
  if (term$shape == "diagonal") diag(ncol(term$root)) == 1 else lower.tri(term$root, diag = TRUE)
}

column_sizes <- function(term) {
  pmax(sqrt(colMeans(term$columns^2)), 1e-300)
}
