#' Robust standard errors
#'
#' Standard errors that stay right when the errors have unequal variances, come in clusters, or
#' are correlated over time. `robust_se()` sets them beside the model's own. `robust_vcov()`
#' gives their matrix, for the `vcov` argument of `lmtest::coeftest()` and the like.
#'
#' Each is a sandwich \eqn{(X'X)^{-1} (\sum s s') (X'X)^{-1}} of scores \eqn{s}. A case's score
#' is \eqn{x_i e_i}, with weights, or a GLM's working weights, taken into both.
#'
#' | `type` | Scores |
#' | --- | --- |
#' | `"HC0"` | each case's, as White proposed |
#' | `"HC1"` | the same, with the result times \eqn{n/(n - p)}: Stata's `robust` |
#' | `"HC2"` | divided by \eqn{\sqrt{1 - h_i}} |
#' | `"HC3"` | divided by \eqn{1 - h_i}; the safe choice in small samples |
#' | `"HC4"` | divided by \eqn{(1 - h_i)^{\min(4, n h_i/p)/2}}, for high leverage |
#' | `"CR0"` | summed within each of \eqn{G} clusters |
#' | `"CR1"` | the same, with the result times \eqn{G (n - 1)/((G - 1)(n - p))}: Stata's |
#' | `"CR3"` | from deleting each cluster, as in [group_influence()]; safe with few clusters |
#' | `"NW"` | Newey and West's, with Bartlett weights up to `lag` |
#'
#' The values are those of sandwich's `vcovHC()`, `vcovCL()`, and `NeweyWest()` with
#' `prewhite = FALSE`. `"CR0"` is `vcovCL(type = "HC0", cadjust = FALSE)`, and `"CR1"` is its
#' `type = "HC1"`, which is not its default for a GLM.
#'
#' Cases of weight 0 do not count toward \eqn{n}. Tests use t on the
#' residual degrees of freedom, or on \eqn{G - 1} with clusters. Without clusters they use the
#' normal where the family fixes the dispersion.
#'
#' A case or cluster that alone determines a coefficient leaves no residual to measure its
#' variance by, and the formulas then give a value that is too small. Such a coefficient is `NA`
#' here, with a warning. That includes the clusters' own fixed effects; the others are right.
#'
#' One `NA` in the matrix blanks every test in `car::linearHypothesis()` and marginaleffects. For
#' those, `finite = TRUE` gives the variance that no residual measures the value that the model
#' assumes. Any coefficient or contrast that does not rest on that case or cluster keeps its robust
#' variance exactly. For the coefficients that the warning names, the variance is not robust.
#'
#' @inheritParams hat_values
#' @param type One of the types above. With `cluster`, `"HC0"`, `"HC1"` and `"HC3"` stand for
#'   their clustered forms, so the default is `"CR3"`. With `lag` the default is `"NW"`.
#' @param cluster The clusters: a one-sided formula or a vector, matched to the fit as in
#'   [group_influence()]. `~ firm + year` clusters both ways, and `~ firm:year` by each pair.
#' @param lag The longest lag at which errors may be correlated. For `"NW"` it defaults to
#'   \eqn{4 (n/100)^{2/9}}, rounded down.
#' @inheritParams group_influence
#' @param order_by The time of each case, as for [autocorrelation_test()], if the rows are not in
#'   order. Cases are taken as consecutive, so gaps are closed up.
#' @param level The coverage of the intervals.
#' @param finite Whether to fill in what would be `NA`, from the model's own covariance.
#' @return `robust_se()` returns a data frame with a row for each coefficient that is not aliased:
#'   `term`, `estimate`, `std.error`, `statistic`, `df`, `p.value`, `conf.low`, `conf.high`,
#'   `std.error.model`, and `ratio`, the robust error over the model's. `plot()` draws the
#'   ratios, for at most the 20 furthest from 1.
#'
#'   `robust_vcov()` returns a matrix with a row and a column for each.
#' @family errors
#' @export
#' @examples
#' fit <- lm(weight ~ Time + Diet, ChickWeight)
#' robust_se(fit)
#' by_chick <- robust_se(fit, cluster = ~Chick)
#' by_chick
#' plot(by_chick)
#'
#' robust_vcov(lm(Nile ~ time(Nile)), lag = 4)
robust_se <- function(fit, type = "HC3", cluster = NULL, lag = NULL, data = NULL, order_by = NULL,
                      level = 0.95) {
  model <- read_model(fit, "robust_se") %||% return(by_response(fit))
  level <- check_probability(level, "level")
  robust <- sandwich_of(model, if (!missing(type)) type, cluster, lag, data, order_by)
  estimate <- unname(model$coefficients)
  std_error <- sqrt(unname(diag(robust$covariance)))
  own <- standard_errors(model)
  reach <- stats::qt((1 + level) / 2, robust$df) * std_error
  table <- list(
    term = names(model$coefficients), estimate = estimate, std.error = std_error,
    statistic = estimate / std_error, df = rep(as.double(robust$df), model$rank),
    p.value = two_sided_p(estimate / std_error, robust$df), conf.low = estimate - reach,
    conf.high = estimate + reach, std.error.model = own, ratio = std_error / own
  )
  new_result(
    table, "robust_se", model,
    variant = robust$variant, clusters = robust$clusters, causes = robust$causes
  )
}

#' @rdname robust_se
#' @export
robust_vcov <- function(fit, type = "HC3", cluster = NULL, lag = NULL, data = NULL,
                        order_by = NULL, finite = FALSE) {
  model <- read_model(fit, "robust_vcov") %||% return(by_response(fit))
  finite <- check_flag(finite, "finite")
  sandwich_of(model, if (!missing(type)) type, cluster, lag, data, order_by, finite)$covariance
}

# The `covariance`, with its `df` and the name of its `variant`. `finite` is NA if the user has
# no such argument.
sandwich_of <- function(model, type, cluster, lag, data, order_by, finite = NA) {
  if (is.null(c(cluster, lag, order_by)) && !isTRUE(grepl("^(HC|NW)", type))) {
    cluster <- own_clusters(model)
  }
  type <- sandwich_type(type, !is.null(cluster), !is.null(lag) || !is.null(order_by))
  check_error_left(model, "A robust covariance")
  if (type == "NW") {
    require_of(model, "memory", "Type NW", "Use `cluster` for blocks of time.")
  }
  if (!startsWith(type, "HC")) {
    require_of(model, "unpenalized", paste("Type", type), "See group_influence() for clusters.")
  }
  robust <- compute(model, "on_scores", function(model) {
    switch(substr(type, 1, 2),
      HC = case_sandwich(model, type),
      CR = compute(model, "cluster_sandwich", type, cluster, data),
      NW = serial_sandwich(model, lag, time_order(model, order_by, data))
    )
  })
  names <- names(model$coefficients)
  covariance <- matrix(robust$covariance, model$rank, dimnames = list(names, names))
  is_lost <- is_unmeasured(model, robust)
  covariance <- covariance + model$dispersion * (robust$unmeasured %||% 0)
  own <- model$dispersion * unscaled_errors(model)^2
  # Rounding error is all that is left of a variance that is 0.
  is_void <- diag(covariance) <= 1e-15 * own
  is_filled <- isTRUE(finite)
  blanked <- is_void | (is_lost & !is_filled)
  covariance[blanked, ] <- covariance[, blanked] <- if (is_filled) 0 else NA
  if (is_filled) {
    diag(covariance)[is_void] <- own[is_void]
  }
  robust$covariance <- covariance
  robust$causes <- warn_once(
    sandwich_causes(names[is_lost], names[is_void & !is_lost], robust$alone, finite)
  )
  robust
}

# `sandwich(model)`, whose scores are its rows times its working residuals.
on_own_scores <- function(model, sandwich) {
  sandwich(model)
}

# Whether one case or cluster alone determines each coefficient, by a sandwich kernel's `answer`.
is_unmeasured <- function(model, answer) {
  diag(matrix(answer$unmeasured %||% 0, model$rank, model$rank)) != 0
}

sandwich_causes <- function(lost, void, alone, finite) {
  outcome <- if (isTRUE(finite)) "taken from the model, and not robust" else "NA"
  c(
    if (length(lost) > 0) {
      paste0(
        "The robust variance of ", enumerate(lost, 3), " is ", outcome, ": it is determined by ",
        alone, " alone, which leaves no residual to measure it. The other coefficients ",
        "are not affected."
      )
    },
    if (length(void) > 0) {
      paste0(
        "The robust variance of ", enumerate(void, 3), " is not positive, and so is ", outcome,
        ". Look for a group whose responses are all alike, or for too few clusters."
      )
    },
    if (isFALSE(finite) && length(c(lost, void)) > 0) {
      "To test the other coefficients with car or marginaleffects, use `finite = TRUE`."
    }
  )
}

sandwich_type <- function(type, has_cluster, has_lag) {
  types <- c(paste0("HC", 0:4), "CR0", "CR1", "CR3", "NW")
  type <- check_choice(type %||% if (has_lag) "NW" else "HC3", types, "type")
  if (has_cluster && type %in% c("HC0", "HC1", "HC3")) {
    type <- sub("HC", "CR", type)
  }
  problem <- if (has_cluster && has_lag) {
    "`cluster` cannot be combined with `lag` or `order_by`. Clusters allow for any lag within them."
  } else if (has_cluster != startsWith(type, "CR")) {
    paste0("Type ", type, if (has_cluster) {
      " has no clustered form. Use \"CR0\", \"CR1\" or \"CR3\"."
    } else {
      " needs clusters. Give them as `cluster`, such as `~ school`."
    })
  } else if (has_lag && type != "NW") {
    paste0("Type ", type, " takes no `lag` or `order_by`. Use `type = \"NW\"`.")
  }
  if (!is.null(problem)) {
    abort(problem)
  }
  type
}

case_sandwich <- function(model, type) {
  answer <- compute(model, "case_sandwich", as.integer(substring(type, 3)))
  factor <- if (type == "HC1") model$total / model$df_residual else 1
  list(
    covariance = answer$covariance * factor + smoothing_bias(model),
    unmeasured = answer$unmeasured, df = test_df(model), variant = type, alone = answer$alone
  )
}

# What a penalty adds to the covariance, for the bias that it brings.
smoothing_bias <- function(model) {
  if (offers(model, "unpenalized")) {
    return(0)
  }
  penalty <- basis_rows(model, model$n + seq_along(model$extra$working))
  c(tcrossprod(as_coefficients(model, t(penalty)))) * model$dispersion
}

# The kernel's fields for HC of this `number`, naming the cases that decide a coefficient `alone`.
row_sandwich <- function(model, number) {
  found <- run_kernel(rust_heteroskedastic, model, number)
  replace(found, "alone", name_cases(model, found$alone))
}

serial_sandwich <- function(model, lag, order) {
  lag <- check_count(lag %||% floor(4 * (model$n / 100)^(2 / 9)), "lag")
  if (lag >= model$n) {
    abort_argument("lag", paste("less than the", count_of(model$n, "case")), as.double(lag))
  }
  answer <- run_kernel(rust_newey_west, model, order, lag)
  list(
    covariance = answer$covariance, unmeasured = answer$unmeasured, df = test_df(model),
    variant = paste("Newey-West, lag", format_count(lag)), alone = name_cases(model, answer$alone)
  )
}

# Several ways of clustering are combined by inclusion and exclusion.
cluster_sandwich <- function(model, type, cluster, data = NULL) {
  variables <- outside_variables(model, cluster, data, "cluster")
  ways <- if (inherits(cluster, "formula")) {
    attr(stats::terms(cluster), "factors") > 0
  } else {
    matrix(TRUE)
  }
  if (!NCOL(ways) %in% 1:4 || length(ways) == 0) {
    abort("`cluster` must have from 1 to 4 terms, such as `~ firm + year`. Leave some out.")
  }
  choices <- as.matrix(expand.grid(rep(list(0:1), ncol(ways))))[-1, , drop = FALSE]
  parts <- apply(choices, 1, simplify = FALSE, function(chosen) {
    groups <- cross_groups(variables[drop(ways %*% chosen) > 0])
    count <- length(groups$labels)
    if (count < 2) {
      abort("`cluster` puts every case in one cluster, ", groups$labels, ". It needs at least two.")
    }
    answer <- run_kernel(rust_clustered, model, groups$codes, count, type == "CR3")
    factor <- if (type == "CR1") count / (count - 1) * (model$n - 1) / model$df_residual else 1
    list(
      covariance = -(-1)^sum(chosen) * factor * answer$covariance, count = count,
      unmeasured = answer$unmeasured * (sum(chosen) == 1),
      alone = groups$labels[sort(answer$alone)]
    )
  })
  field <- function(name) lapply(parts, `[[`, name)
  counts <- unlist(field("count"))[rowSums(choices) == 1]
  list(
    covariance = Reduce(`+`, field("covariance")), df = min(counts) - 1, clusters = min(counts),
    unmeasured = Reduce(`+`, field("unmeasured")),
    variant = paste0(type, ", ", paste(format_count(counts), collapse = " by "), " clusters"),
    alone = paste0("one cluster (", enumerate(unlist(field("alone")), 3, "or"), ")")
  )
}
