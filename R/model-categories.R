# The readers for ordered and unordered categories: `polr()`, `clm()` and `multinom()`. None needs
# the fit's Hessian.

read_polr <- function(fit) {
  check_component(fit, "zeta", length(fit[["lev"]]) - 1)
  link <- sub("logistic", "logit", as.character(fit[["method"]]))
  outcome <- ordinal_outcome(fit$lev, checked_link(link))
  count <- length(fit$zeta)
  slopes <- fit[["coefficients"]]
  if (is.null(fit[["model"]]) && !is.null(fit$call[["weights"]])) {
    abort("This polr fit has not kept its weights. Fit it again with `model = TRUE`.")
  }
  location <- function(frame) part_columns(fit$terms, frame, fit[["contrasts"]], FALSE)
  fit <- with_category_frame(fit, rownames(fit[["fitted.values"]]), function(frame) {
    own <- location(frame)
    eta <- own$x[, match(names(slopes), own$columns), drop = FALSE] %*% slopes + (own$offset %||% 0)
    chances <- fit$fitted.values[cbind(seq_len(nrow(frame)), category_codes(frame, fit$lev))]
    # The deviance vouches for the response, except where polr() has cut off the tails.
    are_near(drop(eta), unname(fit$lp)) &&
      (link == "cauchit" || are_near(-2 * sum(log(chances)), fit$deviance))
  })
  columns <- location(fit$model)
  category_model(fit, list(
    title = category_title("polr", link, fit$terms), outcome = outcome,
    coefficients = c(slopes, fit$zeta), predictor = function(eta) fit$zeta[[1]] - eta[, 1],
    parts = list(
      new_part("location", columns, rep(-1, count), columns$columns),
      new_part("thresholds", constant_columns(fit$model), diag(count), names(fit$zeta))
    ),
    reproduces = function(eta) are_near(fit$zeta[[1]] - unname(fit$lp), eta[, 1]),
    remedy = if (link == "cauchit") {
      "polr() cuts off the tails of the Cauchy distribution, so fit it by ordinal::clm()."
    } else {
      "Put the predictors on like scales, or fit it by ordinal::clm()."
    }
  ))
}

read_clm <- function(fit) {
  link <- checked_link(as.character(fit[["link"]]))
  if (is.null(fit[["model"]]) || is.null(fit[["tJac"]])) {
    abort("This clm fit has no model frame. Fit it again with `model = TRUE`.")
  }
  frame <- fit$model
  parts <- clm_parts(fit, frame)
  outcome <- ordinal_outcome(fit$y.levels, link, !is.null(fit[["S.terms"]]))
  has_weight <- (frame[["(weights)"]] %||% 1) > 0
  location <- parts[[2]]
  category_model(fit, list(
    title = category_title("clm", link, fit$terms, fit$formulas[c("scale", "nominal")]),
    outcome = outcome, coefficients = clm_coefficients(fit), parts = parts,
    predictor = function(eta) {
      shift <- location$x %*% or_zero(as.double(fit[["beta"]][location$columns]))
      -location$loadings[1] * drop(shift) + (location$offset %||% 0)
    },
    reproduces = function(eta) {
      chances <- outcome$fitted(eta, category_codes(frame, fit$y.levels))
      # clm() may keep no fitted value for a row of weight 0. It takes 1e5 for infinity, which
      # shows in the Cauchy's tails.
      own <- unname(fit$fitted.values)
      own <- if (length(own) < length(chances)) own else own[has_weight]
      are_near(chances[has_weight], own, 1e-4)
    },
    remedy = "Put the predictors on like scales, and see the fit's `convergence`."
  ))
}

# clm() gives a scale coefficient the same name as the location's.
clm_coefficients <- function(fit) {
  scale <- c(numeric(), fit[["zeta"]])
  c(fit$alpha, fit[["beta"]], stats::setNames(scale, sprintf("scale.%s", names(scale))))
}

# The thresholds, the location and any scale.
clm_parts <- function(fit, frame) {
  has_scale <- !is.null(fit[["S.terms"]])
  count <- length(fit$y.levels) - 1
  padded <- function(loadings) rbind(as.matrix(unname(loadings)), if (has_scale) 0)
  is_nominal <- !is.null(fit[["nom.terms"]])
  nominal <- if (is_nominal) {
    part_columns(fit$nom.terms, frame, fit[["nom.contrasts"]])
  } else {
    constant_columns(frame)
  }
  if (identical(fit$control$sign.nominal, "negative")) {
    nominal$x[, -1] <- -nominal$x[, -1]
  }
  labels <- t(matrix(names(fit$alpha), ncol(fit$tJac)))
  location <- part_columns(fit$terms, frame, fit[["contrasts"]], FALSE)
  slopes <- fit[["beta"]]
  if (is_nominal && anyNA(slopes)) {
    # A term that is nominal too has no common slope, and that is no fault.
    left <- qr.resid(qr(nominal$x), location$x)
    is_own <- !is.na(slopes) | column_lengths(left) > 1e-7 * column_lengths(location$x)
    location[c("x", "columns", "assign")] <- list(
      location$x[, is_own, drop = FALSE], location$columns[is_own], location$assign[is_own]
    )
  }
  sign <- if (identical(fit$control$sign.location, "positive")) 1 else -1
  every <- padded(rep(1, count))
  scale <- if (has_scale) part_columns(fit$S.terms, frame, fit[["S.contrasts"]], FALSE)
  Filter(Negate(is.null), list(
    new_part("thresholds", nominal, padded(fit$tJac), labels),
    new_part("location", location, sign * every, location$columns, -every),
    if (has_scale) {
      new_part("scale", scale, c(numeric(count), 1), sprintf("scale.%s", scale$columns))
    }
  ))
}

read_multinom <- function(fit) {
  need_package("nnet", fit)
  check_multinom(fit)
  levels <- as.character(if (length(fit$lev) == 2) fit$lev else fit$lab)
  count <- length(levels) - 1
  outcome <- multinomial_outcome(levels)
  slopes <- t(matrix(stats::coef(fit), count))
  chances <- unname(fit$fitted.values)
  indicators <- chances + fit$residuals
  observed <- if (count == 1) 1 + round(indicators) else max.col(indicators, "first")
  # An offset has a column for each category, or with two only one.
  shifts <- if (count == 1) 1 else cbind(-1, diag(count))
  reproduces <- function(eta) {
    are_near(c(outcome$probabilities(eta)[, if (count == 1) 2 else TRUE]), c(chances), 1e-5)
  }
  fit <- with_category_frame(fit, rownames(fit$fitted.values), function(frame) {
    own <- part_columns(fit$terms, frame, fit[["contrasts"]])
    shift <- if (is.null(own$offset)) 0 else tcrossprod(as.matrix(own$offset), shifts)
    all(category_codes(frame, levels) == observed) && reproduces(own$x %*% slopes + shift)
  })
  columns <- part_columns(fit$terms, fit$model, fit[["contrasts"]])
  labels <- columns$columns
  labels <- if (count == 1) labels else t(outer(levels[-1], labels, paste, sep = ":"))
  if (fit$rank < ncol(columns$x)) {
    # multinom() shares an effect among aliased columns, where other fits give it to the first.
    x <- columns$x[drop(fit$weights) > 0, , drop = FALSE]
    slopes <- qr.coef(qr(x), x %*% slopes)
  }
  category_model(fit, list(
    title = paste0("multinom: ", formula_text(fit$terms)), outcome = outcome,
    coefficients = stats::setNames(c(slopes), labels), weights = drop(fit$weights),
    parts = list(new_part("log odds", columns, diag(count), labels, shifts)),
    predictor = function(eta) eta[, 1], reproduces = reproduces,
    remedy = "Fit it again with a larger `maxit`, or put the predictors on like scales."
  ))
}

check_multinom <- function(fit) {
  rows <- NROW(fit[["fitted.values"]])
  check_component(fit, "weights", rows)
  check_component(fit, "residuals", length(fit[["fitted.values"]]))
  check_component(fit, "rank", 1)
  problem <- if (isTRUE(any(fit[["decay"]] > 0))) {
    "has a penalty, `decay`. Fit it without one."
  } else if (isTRUE(fit[["censored"]])) {
    "has censored categories. Fit it to the cases whose category is known."
  } else if (!is.null(fit$call[["summ"]]) && !identical(fit$call[["summ"]], 0)) {
    "has merged its like rows, by `summ`. Fit it without that."
  } else if (is.null(fit[["lev"]])) {
    paste(
      "has a matrix for its response. Give the data a row for each cell, and fit its category with",
      "its count as `weights`."
    )
  }
  if (!is.null(problem)) {
    abort("This multinom fit cannot be diagnosed, since it ", problem)
  }
}

checked_link <- function(link) {
  if (length(link) != 1 || is.null(latent_law(link))) {
    abort(
      "The link ", toString(link), " has a parameter of its own, which regdiag cannot allow for. ",
      "Fit it with the nearest of logit, probit, cloglog, loglog and cauchit."
    )
  }
  link
}

# `others` are further formulas, by name.
category_title <- function(class, link, terms, others = list()) {
  others <- Filter(Negate(is.null), others)
  sides <- sprintf(", %s %s", names(others), sub("^~ ?", "~ ", vapply(others, formula_text, "")))
  paste0(class, " (", link, "): ", formula_text(terms), paste(sides, collapse = ""))
}

# `fit`, with a model frame if it kept none, for which `reproduces(frame)` must hold.
with_category_frame <- function(fit, cases, reproduces) {
  if (is.data.frame(fit[["model"]])) {
    return(fit)
  }
  with_found_frame(fit, cases, function(trial) reproduces(trial$model))
}

category_codes <- function(frame, levels) {
  y <- frame[[1]]
  if (is.factor(y)) match(levels(y), levels)[y] else match(as.character(y), levels)
}

# `given` is as for `equation_model()`, without what all these classes take from their frame.
category_model <- function(fit, given) {
  frame <- fit$model
  why <- paste("this fit is", given$outcome$family)
  given <- c(given, list(frame = frame, y = category_codes(frame, given$outcome$levels)))
  given$weights <- given$weights %||% frame[["(weights)"]]
  equation_model(fit, given, list(lacks = list(counts = why, dispersion = why)))
}
