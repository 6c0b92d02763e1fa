#' The best subsets of the terms, and an average over them
#'
#' Finds, for each number of coefficients, the terms that fit best. The search is exact. Often
#' many subsets fit almost equally well, so `summary()` averages over all of them, each weighted by
#' its BIC, and gives the probability that each term belongs.
#'
#' **Tests and intervals from a model that was chosen on the same data are too optimistic.** Use a
#' subset to predict, or to plan the next study, and not to test its own coefficients.
#'
#' A factor enters whole. An interaction enters only with its parts, and `I(x^2)` only with `x`.
#' The intercept always stays, as does the first factor of a model without one. Aliased terms are
#' left out. The time can double with each term, so at most 30 may be free.
#'
#' `aic` and `bic` are those of [AIC()] and [BIC()], and `cp` is Mallows's, with the variance of
#' the whole model. The average is over every subset if at most 15 terms are free, and otherwise
#' over those within 20 of the least BIC. A subset without a term counts as an estimate of 0.
#'
#' @inheritParams hat_values
#' @param best How many subsets to give of each size.
#' @param keep Terms that every subset must have.
#' @return A data frame with a row for each subset: its `size`, the number of coefficients besides
#'   the intercept; its `terms`, as the right side of a formula; `rss`, `r.squared`,
#'   `adj.r.squared`, `cp`, `aic`, `bic`, and `probability`, its share of the BIC weight.
#'   `summary()` has a row for each coefficient: `term`, `inclusion`, the averaged `estimate` and
#'   `std.error`, and `estimate.ols`.
#' @family remedies
#' @order 1
#' @export
#' @examples
#' subsets <- best_subsets(lm(Fertility ~ ., swiss))
#' subsets
#' summary(subsets)
#' plot(subsets)
best_subsets <- function(fit, best = 1, keep = NULL) {
  model <- read_model(fit, "best_subsets") %||% return(by_response(fit))
  best <- min(check_count(best, "best", least = 1), 1000)
  check_error_left(model, "The search for subsets")
  problem <- selection_problem(model, keep)
  window <- if (length(problem$widths) - problem$forced <= 15) Inf else 20
  found <- run_kernel(rust_best_subsets, problem, best, window)

  has <- outer(found$terms, seq_along(problem$terms) - 1, function(bits, k) bits %/% 2^k %% 2 == 1)
  members <- lapply(
    seq_along(found$terms), function(i) sort(problem$terms[has[i, ] & problem$terms > 0])
  )
  rss <- found$rss * model$deviance
  deviance <- -2 * linear_log_likelihood(model, rss)
  bic <- deviance + log(model$n) * (found$columns + 1)
  # Rounding would give the null model an R-squared just off 0.
  unexplained <- replace(rss / null_deviance(model), lengths(members) == 0, 1)
  table <- list(
    size = as.integer(found$columns - model$has_intercept),
    terms = vapply(members, subset_text, "", model = model), rss = rss, r.squared = 1 - unexplained,
    adj.r.squared = 1 - unexplained * (model$n - model$has_intercept) / (model$n - found$columns),
    cp = rss / model$dispersion + 2 * found$columns - model$n,
    aic = deviance + 2 * (found$columns + 1), bic = bic,
    probability = exp((min(bic) - bic) / 2) / found$weight
  )
  labels <- term_labels(model)[sort(problem$terms[problem$terms > 0])]
  inclusion <- found$inclusion / found$weight
  new_result(
    table, "best_subsets", model,
    averaged = averaged_coefficients(model, problem, found), models = found$models,
    inclusion = stats::setNames(
      inclusion[match(labels, c("", term_labels(model))[problem$terms + 1])], labels
    ),
    left_out = problem$left_out
  )
}

subset_text <- function(terms, model) {
  parts <- c(if (!model$has_intercept) "0", term_labels(model)[terms])
  if (length(parts) == 0) "1" else paste(parts, collapse = " + ")
}

# What the kernel needs. `terms` are in its order, with 0 for the intercept, and `positions` are
# their columns. Those and the response have unit length, and `units` undoes that.
selection_problem <- function(model, keep) {
  positions <- term_positions(model)
  reasons <- ifelse(lengths(positions) == 0, aliased_reason, NA)
  usable <- keep_terms(model, seq_along(positions), reasons, "The search for subsets", FALSE)
  needs <- needed_terms(model)
  is_factor <- function(term) all(is_categorical(model, term_variables(model, term)))
  forced <- c(
    if (!is.null(keep)) select_terms(model, keep),
    if (!model$has_intercept) Find(is_factor, usable$terms)
  )
  forced <- intersect(c(forced, which(colSums(needs[forced, , drop = FALSE]) > 0)), usable$terms)
  if (length(usable$terms) - length(forced) > 30 || length(usable$terms) > 50) {
    abort(
      "The search for subsets takes at most 30 free terms and 50 in all, but the model has ",
      length(usable$terms), ". Name some in `keep`, or fit fewer."
    )
  }
  # The bound cuts deepest with the strongest terms first.
  statistics <- (model$coefficients / unscaled_errors(model))^2
  strength <- vapply(positions, function(own) sum(statistics[own]), 0)
  terms <- usable$terms
  terms <- terms[order(!terms %in% forced, rowSums(needs)[terms], -signif(strength[terms], 8))]
  needs <- needs[terms, terms, drop = FALSE]
  blocks <- c(list(1)[model$has_intercept], positions[terms])
  factor <- checked_triangle(model)
  columns <- cbind(factor[, unlist(blocks), drop = FALSE], factor %*% model$coefficients)
  columns <- rbind(columns, c(numeric(model$rank), sqrt(model$deviance)))
  scales <- c(utils::head(column_lengths(columns), -1), sqrt(model$deviance))
  list(
    factor = qr.R(qr(columns / rep(scales, each = nrow(columns)), tol = 0)),
    widths = as.double(lengths(blocks)), forced = length(forced) + model$has_intercept,
    needs = c(0[model$has_intercept], needs %*% 2^(seq_along(terms) - !model$has_intercept)),
    cases = model$n, terms = c(0[model$has_intercept], terms), positions = unlist(blocks),
    units = sqrt(model$deviance) / utils::head(scales, -1), left_out = usable$left_out
  )
}

averaged_coefficients <- function(model, problem, found) {
  mean <- found$first / found$weight
  in_order <- function(values) values[order(problem$positions)]
  data.frame(
    term = names(model$coefficients),
    inclusion = in_order(rep(found$inclusion / found$weight, problem$widths)),
    estimate = in_order(mean * problem$units),
    std.error = in_order(sqrt(pmax(found$second / found$weight - mean^2, 0)) * problem$units),
    estimate.ols = unname(model$coefficients)
  )
}
