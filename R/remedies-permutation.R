#' A test of each term that needs no normal errors
#'
#' Freedman and Lane's test shuffles the residuals of the model without a term, adds them back to
#' that model's fitted values, and asks how often the term's F statistic then comes out as large as
#' it did. It assumes that the errors are alike, and so is no cure for unequal variance or
#' dependence: for those, see [bootstrap_coefs()].
#'
#' Each term is tested given all the others, as by `drop1()`. The p-value counts the data as one
#' of the permutations, so it is at least 1 / (`times` + 1). A weighted fit has its weighted
#' residuals shuffled. Shuffling leaves their mean as it is, so the test is weak in a model with no
#' intercept.
#'
#' @inheritParams hat_values
#' @param terms The model's terms, by name. By default, those that no interaction contains.
#' @param times The number of permutations, which follow [set.seed()]: at most 100,000, and 50
#'   million over the number of coefficients.
#' @return A data frame with a row for each term: `term`, `df`, the F `statistic`, its permutation
#'   `p.value`, and `p.value.model` from the F distribution.
#' @family remedies
#' @export
#' @examples
#' set.seed(1)
#' shuffled <- permutation_test(lm(mpg ~ hp + wt + factor(gear), mtcars))
#' shuffled
#' plot(shuffled)
permutation_test <- function(fit, terms = NULL, times = 999) {
  model <- read_model(fit, "permutation_test") %||% return(by_response(fit))
  times <- check_times(times, 0.9)
  check_simulation_size(times, model$rank, "coefficient", 5e7)
  check_error_left(model, "A permutation test")
  chosen <- select_terms(model, terms)
  positions <- term_positions(model)
  reasons <- ifelse(lengths(positions)[chosen] == 0, aliased_reason, NA)
  if (is.null(terms) && length(chosen) > 0) {
    reasons[is.na(reasons) & colSums(needed_terms(model, FALSE)) > 0] <- "is in an interaction"
  }
  kept <- keep_terms(model, chosen, reasons, "A permutation test", !is.null(terms))
  tests <- lapply(positions[kept$terms], permuted_statistics, model = model, times = times)
  observed <- vapply(tests, `[[`, 0, "observed")
  df <- as.double(lengths(positions)[kept$terms])
  beyond <- vapply(tests, function(test) sum(test$permuted >= test$observed * (1 - 1e-9)), 0)
  table <- list(
    term = term_labels(model)[kept$terms], df = df, statistic = observed,
    p.value = (1 + beyond) / (1 + times),
    p.value.model = stats::pf(observed, df, model$df_residual, lower.tail = FALSE)
  )
  new_result(
    table, "permutation_test", model, left_out = kept$left_out, times = times,
    permuted = stats::setNames(lapply(tests, `[[`, "permuted"), table$term)
  )
}

# The F statistic for the coefficients at `positions`: `observed`, and `permuted`.
permuted_statistics <- function(positions, model, times) {
  factor <- triangle(model)
  # The directions that these columns add to the others.
  own <- qr.Q(qr(t(as_coefficients(model, diag(model$rank))[positions, , drop = FALSE]), tol = 0))
  effects <- crossprod(own, factor[, positions, drop = FALSE] %*% model$coefficients[positions])
  reduced <- model$working + combine_basis(model, own %*% effects)[[1]]
  coordinates <- tcrossprod(
    resample(model, list(scheme = "shuffle", residuals = reduced), times), factor
  )
  left <- pmax(model$deviance + sum(effects^2) - rowSums(coordinates^2), 0)
  list(
    observed = mean(effects^2) / model$dispersion,
    permuted = rowMeans((coordinates %*% own)^2) / pmax(left / model$df_residual, 1e-300)
  )
}

#' @rdname permutation_test
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_permutation_test <- function(x, n = 15, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, paste0("Freedman-Lane test, ", count_of(about(x)$times, "permutation")))
    table <- data.frame(
      term = without_backticks(x$term), df = x$df, F = format_number(x$statistic, digits),
      p.value = format_number(x$p.value, digits), "model's" = format_p(x$p.value.model, digits),
      check.names = FALSE
    )
    print_head(table, n, digits, "term")
    say(
      "The last column is the usual F test. No permutation p-value can be below ",
      format_number(1 / (about(x)$times + 1), digits), "."
    )
    print_left_out(x)
  })
}

#' @rdname permutation_test
#' @export
plot.regdiag_permutation_test <- function(x, ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  draw_panels(seq_len(nrow(x)), function(row) {
    # The root of F has a density without a pole.
    density <- function(at) 2 * at * stats::df(at^2, x$df[row], info$n - info$rank)
    draw_replicates(
      sqrt(info$permuted[[x$term[row]]]), density, sqrt(x$statistic[row]),
      paste("Root of F for", without_backticks(x$term[row])), list(...)
    )
    draw_caption(paste0("Curve: theory. Line: observed, ", state_p(x$p.value[row], 2)))
  })
  invisible(x)
}
