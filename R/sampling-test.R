#' Do the sampling weights matter?
#'
#' Compares each coefficient with and without the sampling weights. If they differ by more than
#' chance, the sample was drawn in a way that is related to the errors. Report the weighted fit
#' then, and look for what the model lacks: a variable of the design, or its interaction with a
#' predictor. If they do not differ, the table shows what the weights cost in precision.
#'
#' This is Pfeffermann's test of the difference between the two estimates. Each case has a part in
#' each estimate, and the design's covariance of the differences between those parts gives the
#' standard error. Unlike DuMouchel and Duncan's test, which adds each column times the weight to
#' the model, it says which coefficients differ and by how much, and it serves any family. For a
#' linear model the two test the same hypothesis.
#'
#' Both parts take the residuals of the unweighted fit, as in a score test. The weighted fit follows
#' its heaviest cases, and its own residuals would make the test reject far too often. For the same
#' reason a GLM's statistics are those of one scoring step from the unweighted fit, and are only
#' about `difference / std.error`.
#'
#' The row for all the coefficients has Rao and Scott's F test, which needs no inverse of the
#' design's covariance. With few primary units or very unequal weights it is conservative.
#'
#' A large p-value is not proof that the weights can be dropped: see how large a difference its
#' standard error leaves possible. A correction for a finite population makes the test one of
#' whether the two fits differ in that very population. A negative binomial's theta is held fixed.
#'
#' @param fit A fit with sampling weights: by `survey::svyglm()`, or declared by [with_design()].
#' @param terms The terms or coefficients to compare, by name. By default all. For `plot()`, those
#'   to draw: by default the 12 that differ most.
#' @inheritParams hat_values
#' @return A data frame with a row for each coefficient, and a last whose `term` is `"(all)"`:
#'   * `term`, `estimate` and `estimate.unweighted`;
#'   * their `difference`, and its `std.error`;
#'   * `statistic`, which is t for a coefficient and F for all, `df`, `df.residual` and `p.value`;
#'   * `std.error.weighted` and `std.error.unweighted`, both by the design, and `se.ratio`, the
#'     first over the second, which is the cost of weighting. For all it is their geometric mean.
#'
#'   `plot()` draws both estimates with their 95% intervals.
#' @references Pfeffermann, D. (1993). The role of sampling weights when modeling survey data.
#'   *International Statistical Review*, 61, 317-337.
#' @family sampling weights
#' @order 1
#' @export
#' @examples
#' # Heavy cars were three times as likely to be sampled.
#' cars <- transform(mtcars, weight = ifelse(wt > 3.3, 1, 3))
#' fit <- with_design(lm(mpg ~ hp + am, cars, weights = weight), weights = "sampling")
#' tested <- weight_test(fit)
#' tested
#' plot(tested)
weight_test <- function(fit, terms = NULL) {
  model <- read_model(fit, "weight_test") %||% return(by_response(fit))
  owners <- coefficient_owners(model)
  positions <- select_coefficients(terms, coefficient_names(model), owners, model$rank)
  read <- with_finite_errors(model, read_reweighting(model, "A test of the weights"), positions)
  found <- weight_differences(model, read, positions)
  if (!found$converged) {
    abort("The fit does not converge without its weights. Try another link, or fewer terms.")
  }
  estimate <- unname(model$coefficients[positions])
  df <- sampled_df(model)
  statistic <- found$statistic
  ratio <- read$std_errors[positions] / found$unweighted_errors
  table <- list(
    term = c(names(model$coefficients)[positions], "(all)"), estimate = c(estimate, NA),
    estimate.unweighted = c(estimate - found$difference, NA), difference = c(found$difference, NA),
    std.error = c(found$std_errors, NA), statistic = c(statistic, found$all$statistic),
    df = c(rep(1, length(positions)), found$all$df),
    df.residual = c(rep(df, length(positions)), found$all$df.residual),
    p.value = c(two_sided_p(statistic, df), found$all$p.value),
    std.error.weighted = c(read$std_errors[positions], NA),
    std.error.unweighted = c(found$unweighted_errors, NA),
    se.ratio = c(ratio, if (all(is.na(ratio))) NA else exp(mean(log(ratio), na.rm = TRUE)))
  )
  new_result(
    table, "weight_test", with_design_note(model),
    coefficients = names(model$coefficients)[positions], owners = owners[positions], df = df,
    remark = heavy_case_remark(model), causes = warn_once(read$causes)
  )
}

# At `positions`: the `difference` of the weighted estimates from the unweighted, its `std_errors`
# and `statistic`, and the `unweighted_errors`; with the test of them `all`. A difference that is 0
# for any response, as when the weights are constant in each cell of a saturated model, has no test.
weight_differences <- function(model, read, positions, steps = 50) {
  unweighted <- reweighted_fit(model, read$reweighting, rep(1, model$n), steps)
  errors <- read$std_errors[positions]
  parts <- unweighted$differences()[, positions, drop = FALSE]
  covariance <- sampled_covariance(model, parts)
  products <- crossprod(parts)
  is_void <- pmin(diag(products), diag(covariance)) < (1e-6 * errors)^2
  kept <- which(!is_void)
  difference <- replace(-unweighted$changes[positions], is.na(errors), NA)
  std_errors <- ifelse(is_void, NA_real_, sqrt(abs(diag(covariance))))
  # One step from the unweighted fit. A GLM's whole difference varies more than that does.
  step <- -colSums(parts)
  list(
    converged = unweighted$converged, statistic = step / std_errors,
    difference = replace(difference, which(is_void & abs(difference) < 1e-4 * errors), 0),
    std_errors = std_errors, unweighted_errors = (unweighted$std_errors * read$scale)[positions],
    all = joint_weight_test(
      step[kept], products[kept, kept, drop = FALSE], covariance[kept, kept, drop = FALSE],
      sampled_df(model)
    )
  )
}

# `products` would be the `covariance` of the `differences` if the cases were drawn one by one.
joint_weight_test <- function(differences, products, covariance, df) {
  if (length(differences) == 0) {
    return(replace(f_tail(NA_real_, 0, NA_real_), "p.value", NA_real_))
  }
  whitener <- whitening_directions(products)
  rao_scott_test(
    crossprod(whitener, differences), crossprod(whitener, covariance %*% whitener), df
  )
}

#' @rdname weight_test
#' @export
print.regdiag_weight_test <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, "The coefficients with and without the sampling weights")
    own <- as.data.frame(x)[-nrow(x), ]
    rows <- if (nrow(own) > n) order(own$p.value) else seq_len(nrow(own))
    numbers <- own[c("estimate", "estimate.unweighted", "difference", "std.error")]
    table <- data.frame(
      shorten(own$term, 18), lapply(numbers, format_number, digits), format_p(own$p.value, digits),
      round(own$se.ratio, digits - 1)
    )
    names(table) <- c(
      "term", "weighted", "unweighted", "difference", "its.se", "p.value", "se.ratio"
    )
    print_head(table[rows, ], n, digits, "coefficient")
    say(weight_test_verdict(own, as.data.frame(x)[nrow(x), ], digits))
    say(paste(c(about(x)$remark, about(x)$causes), collapse = " "))
  })
}

# From the rows of the coefficients, and that for `all`.
weight_test_verdict <- function(own, all, digits) {
  if (is.na(all$statistic)) {
    return(if (!anyNA(own$difference)) {
      "There is nothing to test: the model's terms account for the weights, which change nothing."
    })
  }
  sizes <- abs(own$difference / own$std.error.weighted)
  worst <- which.max(if (all$p.value < 0.05) abs(own$statistic) else sizes)
  moved <- paste0(
    without_backticks(own$term[worst]), ", by ", format_number(sizes[worst], 2),
    " of its standard errors"
  )
  paste0(
    "All together: F = ", format_number(all$statistic, digits), " on ", format_number(all$df, 2),
    " and ", format_count(round(all$df.residual)), " df, ", state_p(all$p.value, digits), ". ",
    if (all$p.value < 0.05) {
      paste0(
        "The weights matter, most clearly to ", moved, ". Report the weighted fit; the model may ",
        "lack a variable of the design, or an interaction with one."
      )
    } else {
      paste0("There is no clear sign that the weights matter. They do most to ", moved, ".")
    },
    " Weighting makes a typical standard error ", sprintf("%.2f", all$se.ratio),
    " times as large (se.ratio)."
  )
}

#' @rdname weight_test
#' @export
plot.regdiag_weight_test <- function(x, terms = NULL, ...) {
  info <- check_intact(x)
  chosen <- info$coefficients[select_coefficients(terms, info$coefficients, info$owners)]
  own <- as.data.frame(x)[x$term %in% chosen, ]
  if (nrow(own) == 0) {
    abort_no_rows()
  }
  shown <- own[sort(utils::head(order(own$p.value), if (is.null(terms)) 12 else nrow(own))), ]
  centres <- cbind(shown$estimate, shown$estimate.unweighted) / shown$std.error.weighted
  reach <- stats::qt(0.975, info$df) * cbind(1, 1 / shown$se.ratio)
  draw_interval_pairs(
    shown$term, centres, centres - reach, centres + reach, "standard errors of the weighted fit",
    list(...)
  )
  draw_caption(caption_of("Filled: weighted. Open: unweighted", shown_note(nrow(shown), nrow(own))))
  invisible(x)
}
