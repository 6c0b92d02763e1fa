# The normal likelihood of variables raised to powers, for `box_cox()` and
# `power_transform()`. Rust expands each about one power, and nearby powers then cost
# nothing per row.

series_terms <- 20
# The series is exact to twelve digits while |power - centre| * |log| is below this.
series_reach <- 2

# A variable's transformation, as branches `expm1(power * logs) / power`. A mirrored one is
# Yeo and Johnson's for negative values: it has 2 - power, and the other sign.
power_branches <- function(values, family) {
  branch <- function(logs, is_mirrored) {
    list(logs = logs, sign = 1 - 2 * is_mirrored, reach = max(abs(finite_range(logs))))
  }
  limits <- finite_range(values)
  if (family == "yeo-johnson" && limits[1] < 0 && limits[2] > 0) {
    return(list(branch(log1p(pmax(values, 0)), FALSE), branch(log1p(pmax(-values, 0)), TRUE)))
  }
  logs <- if (family == "box-cox") log(values) else log1p(abs(values))
  # Centring changes only the units, and keeps the powers in range.
  list(branch(logs - mean(finite_range(logs)), limits[1] < 0))
}

# The weights on a branch's series that give its value at `power`, and its two derivatives.
series_weights <- function(power, centre) {
  k <- seq_len(series_terms) - 1
  derivative <- function(x, degree, order) {
    factorial(order) * choose(pmax(degree, 0), order) * x^pmax(degree - order, 0) / factorial(k)
  }
  if (centre == 0) {
    return(vapply(0:2, derivative, k, x = power, degree = k - 1) * (k > 0))
  }
  weights <- vapply(0:2, derivative, k, x = power - centre, degree = k) / power
  weights[, 2] <- weights[, 2] - weights[, 1] / power
  weights[, 3] <- weights[, 3] - 2 * weights[, 2] / power
  weights
}

# The residual cross-products of the series on the model, and on a constant if it has none.
series_products <- function(model, branches, centres) {
  logs <- lapply(branches, function(branch) extra_filled(model, branch$logs))
  products <- run_kernel(
    rust_power_series, with_extra_rows(model, "constant"), logs, centres, series_terms
  )
  last <- length(branches) * series_terms + 1
  products <- matrix(products, last)
  if (!is.null(missing_constant(model))) {
    products <- products - tcrossprod(products[, last]) / products[last, last]
  }
  products[-last, -last]
}

# A function from the powers to the residual cross-products of the transformed variables,
# their first derivatives and their second, in that order.
power_products <- function(model, variables) {
  branches <- unlist(variables, recursive = FALSE)
  owner <- rep(seq_along(variables), lengths(variables))
  sign <- vapply(branches, `[[`, 0, "sign")
  reach <- series_reach / vapply(branches, `[[`, 0, "reach")
  known <- new.env()
  known$series <- list()
  from_series <- function(series, own) {
    weights <- matrix(0, nrow(series$products), 3 * length(variables))
    for (b in seq_along(branches)) {
      weights[(b - 1) * series_terms + seq_len(series_terms), owner[b] + 0:2 * length(variables)] <-
        series_weights(own[b], series$centres[b]) %*% diag(sign[b]^(1:3))
    }
    products <- crossprod(weights, series$products %*% weights)
    bound <- colSums(abs(weights) * sqrt(abs(diag(series$products))))^2
    structure(
      products, is_exact = isTRUE(all((diag(products) > 1e-5 * bound)[seq_along(variables)]))
    )
  }
  function(powers) {
    own <- 1 + sign * (powers[owner] - 1)
    is_near_zero <- abs(own) < reach
    for (series in known$series) {
      # Dividing by a power near 0 cancels, unless the series is about 0.
      is_usable <- abs(own - series$centres) <= reach &
        (series$centres == 0 | abs(own) > abs(series$centres) / 4)
      products <- if (all(is_usable)) from_series(series, own)
      if (isTRUE(attr(products, "is_exact"))) {
        return(products)
      }
    }
    for (centres in unique(list(own * !is_near_zero, own))) {
      series <- list(centres = centres, products = series_products(model, branches, centres))
      known$series <- utils::head(c(list(series), known$series), 8)
      products <- from_series(series, own)
      if (attr(products, "is_exact")) {
        break
      }
    }
    products
  }
}

# `at(powers)` gives -2/n times the profile log-likelihood, with its gradient and Hessian.
# Powers must be within `limits` of 0.
power_likelihood <- function(model, variables) {
  products_at <- power_products(model, variables)
  own <- seq_along(variables)
  over_branches <- function(measure) lapply(variables, vapply, measure, 0)
  # A case counts for as much of its error as any absorbed effects leave to be seen.
  left <- share_left(model)
  counts <- (model$sampling %||% 1) * left / mean(left)
  total <- function(logs) sum(if (length(counts) == 1) logs else logs * counts)
  slope <- 2 / model$n * vapply(over_branches(function(b) b$sign * total(b$logs)), sum, 0)
  reach <- vapply(over_branches(function(b) b$reach), max, 0)
  if (any(reach > 100)) {
    abort(
      "The values of ", enumerate(names(variables)[reach > 100]), " span too many orders of ",
      "magnitude to compare powers. Take their logarithm."
    )
  }
  at <- function(powers) {
    products <- products_at(powers)
    scale <- sqrt(pmax(diag(products)[own], 1e-300))
    part <- function(i, j) {
      products[own + i * length(own), own + j * length(own), drop = FALSE] / tcrossprod(scale)
    }
    spectrum <- eigen(`diag<-`(part(0, 0), 1), symmetric = TRUE)
    values <- pmax(spectrum$values, 1e-15)
    inverse <- spectrum$vectors %*% (t(spectrum$vectors) / values)
    turn <- part(1, 0) %*% inverse
    bend <- diag(diag(part(2, 0) %*% inverse), length(own))
    list(
      value = sum(2 * log(scale), log(values), -slope * (powers - 1)),
      gradient = unname(2 * diag(turn) - slope), least = min(values),
      hessian = 2 * (bend + inverse * (part(1, 1) - turn %*% part(0, 1)) - turn * t(turn))
    )
  }
  list(at = at, limits = unname(pmin(10, 150 / reach)))
}

# Newton's method on the generalized variance itself rather than on its logarithm, which
# is close to quadratic however sharp the peak.
best_powers <- function(likelihood, start) {
  powers <- start
  now <- likelihood$at(powers)
  for (iteration in 1:200) {
    is_free <- abs(powers) < likelihood$limits | powers * now$gradient > 0
    if (!any(is_free)) {
      break
    }
    curvature <- (now$hessian + tcrossprod(now$gradient))[is_free, is_free, drop = FALSE]
    spectrum <- eigen(curvature, symmetric = TRUE)
    along <- crossprod(spectrum$vectors, now$gradient[is_free]) / pmax(abs(spectrum$values), 1e-300)
    step <- replace(0 * powers, is_free, -spectrum$vectors %*% pmin(pmax(along, -2), 2))
    repeat {
      trial <- pmin(pmax(powers + step, -likelihood$limits), likelihood$limits)
      then <- likelihood$at(trial)
      if (then$value <= now$value + 1e-10 || max(abs(step)) < 1e-10) {
        break
      }
      step <- step / 2
    }
    powers <- trial
    now <- then
    if (max(abs(step)) < 1e-9) {
      break
    }
  }
  c(now, list(powers = powers, is_open = abs(powers) >= likelihood$limits))
}

# The likelihood-ratio tests that all the powers are 0, and that all are 1.
power_ratio_tests <- function(likelihood, best, n) {
  count <- length(best$powers)
  rows <- lapply(0:1, function(power) {
    statistic <- n * max(likelihood$at(rep(power, count))$value - best$value, 0)
    test_row(paste("Likelihood ratio, power", power), statistic, count)
  })
  do.call(rbind, rows)
}

# `values` plus `shift`, fit to take a power of `family`.
shifted_for_power <- function(values, name, family, shift) {
  values <- values + shift
  limits <- finite_range(values)
  if (family == "box-cox" && limits[1] <= 0) {
    abort(
      "Box-Cox needs positive values, but ", shifted_name(name, shift), " has ",
      format_count(sum(values <= 0, na.rm = TRUE)), " at or below 0 (lowest: ",
      format_number(limits[1]), "). Try `shift = ",
      format_number(floor(shift - limits[1]) + 1, 15), "`, or `family = \"yeo-johnson\"`."
    )
  }
  values
}

has_three_values <- function(values) {
  limits <- finite_range(values)
  limits <- limits + c(1, -1) * (16 * .Machine$double.eps * abs(limits))
  is_between <- function(values) any(values > limits[1] & values < limits[2])
  is_between(order_probe(values, 100)) || is_between(values)
}

shifted_name <- function(name, shift) {
  paste0(
    name, ifelse(shift == 0, "", paste(ifelse(shift < 0, " -", " +"), format_number(abs(shift), 7)))
  )
}

# R code for `name` to a `power`.
power_text <- function(name, power, family = "box-cox") {
  if (family != "box-cox") {
    return(paste0("power_scale(", name, ", ", format_number(power), ", \"", family, "\")"))
  }
  if (power %in% c(0, 0.5)) {
    return(paste0(if (power == 0) "log(" else "sqrt(", name, ")"))
  }
  exponent <- if (abs(power) == 1 / 3) paste0("(", sign(power), "/3)") else format_number(power)
  paste0(if (make.names(name) == name) name else paste0("(", name, ")"), "^", exponent)
}
