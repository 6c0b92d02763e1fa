#' Tests of lack of fit
#'
#' Where a predictor takes the same value many times, the data can say what its effect is at
#' each value, with no curve assumed. This compares the model with that freer one. Unlike
#' [curvature_test()] it finds any departure, such as a step or one odd level.
#'
#' A term's row is the test that `anova()` gives for adding the predictor as a factor. The
#' *pure error* row, present if some cases agree in every predictor, compares the model with one
#' that has a mean for each such set, and so finds missing interactions too.
#'
#' The statistic is F for a linear model. For a GLM it is the likelihood ratio from a real
#' refit, divided as in `anova(test = "F")` if the dispersion is estimated. For counts and 0/1
#' that needs several expected events at most levels. Where there are so few that its bias would
#' pass 0.3 of a standard deviation, a term's test gets a warning and the pure-error test is left
#' out. Levels are absorbed and never made into columns, so thousands take no longer than three.
#' Values that differ only by rounding error, as 0.3 and 0.1 + 0.2 do, are one level.
#'
#' @inheritParams hat_values
#' @param terms The model's terms, by name. By default, every numeric term that has at most
#'   half as many values as cases, and the pure-error test.
#' @return A data frame with a row for each test: `term`, which is `"(all)"` for pure error;
#'   `test`; the number of `levels`; `statistic`, `df`, `df.residual` (`NA` for chi-square) and
#'   `p.value`; and `share`, the part of the residual deviance that the freer model removes.
#'   The plot shows the mean residual at each level.
#' @family form
#' @export
#' @examples
#' doses <- lack_of_fit(lm(len ~ dose + supp, ToothGrowth))
#' doses
#' plot(doses)
lack_of_fit <- function(fit, terms = NULL) {
  model <- read_model(fit, "lack_of_fit") %||% return(by_response(fit))
  check_error_left(model, "A test of lack of fit")
  chosen <- select_terms(model, terms)
  positions <- term_positions(model)
  most <- if (is.null(terms)) model$n / 2 else model$n - 1
  tests <- lapply(chosen, function(term) level_test(model, term, positions, most))
  names(tests) <- term_labels(model)[chosen]
  reasons <- vapply(tests, function(test) if (is.character(test)) test else NA_character_, "")
  if (!is.null(terms) || length(chosen) == 0) {
    keep_terms(model, chosen, reasons, "A test of lack of fit", TRUE)
  }
  left_out <- paste(without_backticks(names(tests)), reasons)[!is.na(reasons)]
  pure <- tryCatch(if (is.null(terms)) pure_error_test(model), regdiag_lost = function(error) NULL)
  if (is.list(pure) && pure$is_sparse) {
    left_out <- c("the pure-error test has too few events at each level", left_out)
    pure <- NULL
  }
  tests <- Filter(is.list, c(tests, list("(all)" = pure)))
  if (length(tests) == 0) {
    abort(
      "A test of lack of fit needs repeated values that the model does not already fit freely, ",
      "but ", enumerate(left_out, 3), ". Use curvature_test()."
    )
  }
  field <- function(name) unname(vapply(tests, function(test) as.double(test[[name]]), 0))
  causes <- warn_once(level_causes(names(tests), field("converged"), field("is_sparse")))
  table <- c(
    list(
      term = names(tests), test = ifelse(names(tests) == "(all)", "Pure error", "As a factor"),
      levels = field("levels")
    ),
    added_test(model, field("gain"), field("df"), field("pearson")),
    list(share = pmin(field("gain") / model$deviance, 1))
  )
  new_result(
    table, "lack_of_fit", model,
    left_out = left_out, causes = causes, means = lapply(tests, `[[`, "means")
  )
}

level_causes <- function(terms, converged, is_sparse) {
  c(
    if (!all(converged == 1)) {
      paste0(
        "The refit with a level for each value of ", enumerate(terms[converged == 0]),
        " did not converge, so its statistic is too small. Try another link."
      )
    },
    if (any(is_sparse == 1)) {
      paste0(
        "The levels of ", enumerate(terms[is_sparse == 1]), " hold too few events for the ",
        "p-value to be trusted. Use curvature_test()."
      )
    }
  )
}

# A level that expects v events adds about 1 / (6 v) too much to the likelihood ratio.
are_sparse <- function(model, codes, df) {
  distribution <- model$distribution()
  if (!distribution$is_count) {
    return(FALSE)
  }
  events <- distribution$prior * pmin(distribution$mu, distribution$variance(distribution$mu))
  sum(pmin(1 / (6 * run_kernel(rust_bin_sums, codes, events)), 0.4)) > 0.3 * sqrt(2 * df)
}

# A term's test, or the reason why it has none.
level_test <- function(model, term, positions, most) {
  reason <- numeric_term_reasons(model, term, positions)
  if (!reason %in% c(NA, "has several columns")) {
    return(reason)
  }
  variable <- term_variables(model, term)
  axis <- numeric_axis(model, variable, list(model_variable(model, variable)))
  if (is.null(axis)) {
    return(reason)
  }
  levels <- value_levels(axis$x)
  if (length(levels$values) > most) {
    return("has too few repeats")
  }
  absorbed_test(model, levels$codes, axis, are_cells = FALSE)
}

pure_error_test <- function(model) {
  codes <- rep(1L, model$n)
  variables <- predictor_variables(model)
  # Continuous variables come first, since they soon leave no case with a twin.
  for (variable in variables[order(is_categorical(model, variables))]) {
    for (axis in predictor_axes(model, variable)) {
      pairs <- codes + as.double(max(codes)) * (value_levels(c(unclass(axis$x)))$codes - 1)
      codes <- match(pairs, unique(pairs))
      if (max(codes) == model$n) {
        return(NULL)
      }
    }
  }
  axis <- list(x = on_used_rows(model, model$fitted), label = "Fitted value")
  absorbed_test(model, codes, axis, are_cells = TRUE)
}

absorbed_test <- function(model, codes, axis, are_cells) {
  count <- max(codes)
  refit <- run_kernel(rust_absorb, model, codes, count, are_cells)
  if (refit$rank <= model$rank) {
    return("already has a free mean at each value")
  }
  if (refit$rank >= model$n) {
    return("has too few repeats")
  }
  roots <- model$root_weights %||% rep(1, model$n)
  total <- function(values) run_kernel(rust_bin_sums, codes, values)
  weights <- total(roots^2)
  means <- list(
    at = total(axis$x) / tabulate(codes), mean = total(roots * model$working) / weights,
    reach = 2 * sqrt(model$dispersion / weights)
  )
  c(refit, list(
    df = refit$rank - model$rank, levels = count,
    is_sparse = are_sparse(model, codes, refit$rank - model$rank),
    means = c(lapply(means, `[`, order(means$at)), list(label = axis$label, time = axis$time))
  ))
}

#' @rdname lack_of_fit
#' @export
print.regdiag_lack_of_fit <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Lack of fit, against a free mean at each level")
    print_share_tests(x[sort(utils::head(order(x$p.value), n)), ], "levels", digits)
    if (nrow(x) > n) {
      say("... and ", count_of(nrow(x) - n, "more test"), ".")
    }
    say(
      if (info$is_additive) "F tests. " else "Likelihood-ratio tests. ",
      if ("(all)" %in% x$term) "(all) is the pure-error test. ",
      "The share is that of the residual variation which the levels explain."
    )
    say(info$causes)
    print_left_out(x)
  })
}

#' @rdname lack_of_fit
#' @export
plot.regdiag_lack_of_fit <- function(x, terms = NULL, ...) {
  info <- check_intact(x)
  draw_panels(chosen_panels(rows_by_term(x, names(info$means)), terms), function(term) {
    means <- info$means[[term]]
    defaults <- list(
      xlab = means$label, ylab = if (info$is_additive) "Mean residual" else "Mean working residual"
    )
    xlim <- `attributes<-`(finite_range(means$at), attributes(means$time))
    is_few <- length(means$at) <= 200
    ylim <- finite_range(c(0, means$mean, if (is_few) means$mean + outer(means$reach, c(-1, 1))))
    style <- open_panel(xlim, ylim, defaults, list(...), means$at, means$mean)
    graphics::abline(h = 0, lty = 2, lwd = 2, col = colours$line)
    if (is_few) {
      graphics::segments(
        means$at, means$mean - means$reach, y1 = means$mean + means$reach, col = colours$guide
      )
    }
    draw_caption(paste0("Each level's mean", if (is_few) ", \u00b1 2 standard errors"))
    draw_points(means$at, means$mean, style)
  })
  invisible(x)
}
