#' The forward search
#'
#' Finds outliers that hide each other. The model is fitted to a clean half of the cases,
#' and the others are added in order of how well they fit. Outliers come in last, and the
#' plots show what the fit was before they did.
#'
#' The first subset comes from least trimmed squares on the cases with central predictors,
#' so it resists both wild responses and a tight cluster at high leverage. That fit uses
#' random starts, and follows [set.seed()]. Each step adds the case outside with the
#' smallest residual. The last 500 cases enter singly and earlier ones in batches, of 8% of
#' those outside; a very wide model or a large GLM takes fewer and longer steps. Unlike in
#' Atkinson and Riani's search no case ever leaves, so each has one place in the order.
#'
#' `min.residual` is the smallest deletion residual outside the subset,
#' \eqn{|e_i| / (s \sqrt{1 + h_i})}. It jumps just before the first of a group of outliers
#' enters, and falls again as the group takes over the fit. Its envelope, from the order
#' statistics of normal errors, is approximate and a little wide. It holds step by step: a
#' clean sample often crosses it somewhere. So the printout reports a break only where a far
#' stricter envelope is crossed, and then looks again among the cases before it. Errors with
#' long tails cross it too, gradually rather than in a jump. The first steps often lie below
#' the envelope, which comes from the start and means nothing.
#'
#' A GLM is refitted at each step, and ordered by deviance residuals. With a 0/1 response
#' the cases that fit best are perfectly separated, so the search starts from the whole fit,
#' leaves out only half the cases that it gets wrong, and has no envelope. Its estimates
#' shrink throughout, even when nothing is wrong. Small counts have no envelope either: those
#' of which a fifth or more have a variance below 4.
#'
#' @inheritParams hat_values
#' @param level The coverage of the envelope at each step.
#' @param object A result.
#' @param which `"residual"` plots `min.residual` with its envelope, `"coefficients"` the
#'   estimates, and `"sigma"` the residual standard deviation. Past 2,000 cases the axis
#'   counts the cases outside on a log scale, which gives the last steps room.
#' @param terms The terms or coefficients to plot, by name. By default all but the intercept,
#'   or the 8 that move most.
#' @param label How many of the last cases to label.
#' @return A data frame with a row for each step: the subset's `size`, the `case` that has
#'   just entered (the last of a batch; `NA` at first), `n.entered`, `min.residual` with its
#'   envelope `lower` and `upper` (`NA` once no case is outside), `sigma`, and
#'   `estimate.<coefficient>` for each coefficient.
#'
#'   `summary()` has a row for each case outside the first subset, last to enter first: `case`,
#'   the `size` that it brought the subset to, and `is.past.break`.
#' @family influence
#' @order 1
#' @export
#' @examples
#' fit <- lm(stack.loss ~ ., stackloss)
#' set.seed(1)
#' search <- forward_search(fit)
#' search
#' plot(search)
#' head(summary(search))
forward_search <- function(fit, level = 0.99) {
  model <- read_model(fit, "forward_search") %||% return(by_response(fit))
  level <- check_probability(level, "level")
  check_error_left(model, "The forward search")
  search <- run_kernel(rust_forward_search, model, search_settings(model))

  size <- as.integer(search$size)
  entered <- used_labels(model, search$entered)
  is_coarse <- has_small_counts(model)
  envelope <- function(probability) {
    limits <- residual_envelope(size, model$n, model$rank, probability)
    if (is_coarse) NA * limits else limits
  }
  table <- list(
    size = size, case = entered[c(NA_integer_, size[-1] - size[1])], n.entered = diff(c(0L, size)),
    min.residual = search$least_residual, lower = envelope((1 - level) / 2),
    upper = envelope((1 + level) / 2), sigma = search$sigma
  )
  estimates <- Map(`+`, search$changes, unname(model$coefficients))
  names(estimates) <- make.unique(paste0("estimate.", names(model$coefficients)))
  new_result(
    c(table, estimates), "forward_search", model,
    entered = entered, level = level, is_coarse = is_coarse,
    break_size = if (is_coarse) NA_integer_ else break_size(table, model),
    coefficients = names(model$coefficients),
    owners = coefficient_owners(model)[seq_len(model$rank)],
    estimates = unname(model$coefficients),
    std_errors = standard_errors(model),
    causes = warn_once(search_causes(table, estimates))
  )
}

search_settings <- function(model) {
  # In multiply-adds. A GLM's step is a refit, in which its family runs in R.
  step_cost <- model$rank^3 + 500 * model$rank^2 +
    if (offers(model, "quadratic")) 0 else 5 * model$n * (model$rank^2 + 1000)
  steps <- 2e10 / step_cost
  outside <- if (model$is_binary) {
    # Deviance residuals past this size belong to outcomes that were less likely than not.
    precision <- sqrt(model$prior)
    sum(abs(on_used_rows(model, model$residuals())) > sqrt(2 * log(2)) * precision) %/% 2
  } else {
    model$df_residual %/% 2
  }
  list(
    first_size = as.integer(model$n - min(max(outside, 1), model$df_residual - 1)),
    seed = if (!model$is_binary) draw_seed(),
    measured = measured_columns(model),
    singly = as.integer(min(max(steps, 20), 500)),
    batch_share = min(max(8 / steps, 0.08), 0.5)
  )
}

# Quantiles of the least deletion residual outside a subset of `size` (Riani, Atkinson and
# Cerioli): the next order statistic of |t|, over the spread of a normal cut off there.
residual_envelope <- function(size, n, rank, probability) {
  size[size == n] <- NA
  beyond <- stats::qbeta(probability, n - size, size + 1, lower.tail = FALSE)
  cut <- stats::qchisq(size / n, 1)
  -stats::qt(beyond / 2, size - rank) / sqrt(stats::pchisq(cut, 3) * n / size)
}

# Whether a fifth of the responses take so few values that the best half is no sample of them.
has_small_counts <- function(model) {
  d <- model$distribution()
  model$is_binary || (d$is_count && mean(d$variance(d$mu) * d$size < 4) > 0.2)
}

# The size past which the cases stand apart; NA if none do. It starts where they are furthest
# above a strict envelope. The cases before it are then judged as a sample of their own.
break_size <- function(table, model) {
  perfect <- max(0L, table$size[which(table$sigma == 0)])
  if (perfect >= 0.8 * model$n) {
    return(perfect)
  }
  # Tied responses understate the error until nearly all have entered.
  sample <- if (offers(model, "additive")) order_probe(model$response(), 200)
  is_tied <- perfect > 0 || length(unique(sample)) < length(sample) / 4
  is_open <- table$size >= is_tied * 0.9 * model$n
  found <- model$n
  repeat {
    steps <- which(is_open & table$size < found)
    limit <- function(p) residual_envelope(table$size[steps], found, model$rank, p)
    least <- table$min.residual[steps]
    # At large n the envelope is narrower than any real errors are normal.
    strict <- pmax(limit(if (found == model$n) 0.9999 else 0.999), 1.1 * limit(0.5))
    excess <- ifelse(least > strict, least / limit(0.995), NA)
    if (all(is.na(excess))) {
      return(if (found < model$n) found else NA_integer_)
    }
    found <- table$size[steps[which.max(excess)]]
  }
}

search_causes <- function(table, estimates) {
  is_lost <- Reduce(`|`, lapply(estimates, is.na))
  c(
    if (any(table$sigma == 0, na.rm = TRUE)) {
      paste0(
        "The fit is perfect for the first ", format_count(max(table$size[which(table$sigma == 0)])),
        " cases, so deletion residuals are NA until then. Look for tied or computed responses."
      )
    },
    if (any(is_lost)) {
      paste0(
        "Some coefficient has no finite estimate at ", count_of(sum(is_lost), "step"),
        ", and is NA there. Look for a group whose responses are all 0, or all 1."
      )
    }
  )
}
