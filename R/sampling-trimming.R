#' What extreme sampling weights cost
#'
#' A few very large weights make estimates noisy. Capping them lowers the variance, and may bring
#' bias. This refits the model under several caps, and shows both sides of that trade.
#'
#' Weights above a cap are cut to it, and what they lose is shared equally among the others, none of
#' which may pass the cap. That is `survey::trimWeights()` with `strict = TRUE`, and with `upper`
#' the cap times the mean positive weight. A cap of 1 makes the weights equal.
#'
#' Kish's design effect, \eqn{n \sum w^2 / (\sum w)^2}, is the factor by which unequal weights
#' multiply the variance of a mean, if they are unrelated to the response. The effective sample size
#' is \eqn{n} over that. Neither counts strata or clusters, but the standard errors do.
#'
#' The mean squared error takes the fit as given to be unbiased. It is the variance under the cap,
#' plus the squared change in the estimate less that change's own variance (as in [weight_test()]),
#' if that is positive. It is a rough guide, and a cap that is picked by it looks a little better
#' than it is. First find out why a weight is extreme: it may be an error.
#'
#' Capped weights are not calibrated again. For a replicate design each replicate's weights change
#' in proportion, and the standard errors are the fit's own times the change in their linear
#' approximation.
#'
#' @inheritParams weight_test
#' @param caps The largest weights to allow, as multiples of the mean weight: up to 30 numbers, each
#'   at least 1. By default up to six round ones below the largest weight.
#' @param terms The terms or coefficients, by name. By default all. For `plot()`, those to draw.
#' @param which `"error"` draws each coefficient's root mean squared error against the cap, as a
#'   change from the fit as given; `"shift"` draws how far its estimate moves.
#' @return A data frame with a row for each coefficient under each cap, after those of the fit as
#'   given, whose `cap` is `Inf`:
#'   * `cap`; `n.capped`, the weights above it; Kish's `design.effect`, and `effective.n`;
#'   * `term`, `estimate`, and its `shift` in standard errors of the fit as given;
#'   * `std.error`, by the design, and `mse`.
#' @family sampling weights
#' @order 1
#' @export
#' @examples
#' set.seed(1)
#' people <- data.frame(x = rnorm(300), weight = rlnorm(300, sdlog = 1.5))
#' people$y <- people$x + rnorm(300)
#' fit <- with_design(lm(y ~ x, people, weights = weight), weights = "sampling")
#' trimmed <- weight_trimming(fit)
#' trimmed
#' plot(trimmed)
weight_trimming <- function(fit, caps = NULL, terms = NULL) {
  model <- read_model(fit, "weight_trimming") %||% return(by_response(fit))
  weights <- model$sampling / mean(model$sampling)
  caps <- c(Inf, check_caps(caps) %||% usual_caps(weights))
  owners <- coefficient_owners(model)
  positions <- select_coefficients(terms, coefficient_names(model), owners, model$rank)
  read <- with_finite_errors(model, read_reweighting(model, "Trimming"), positions)
  fits <- lapply(caps, capped_fit, model = model, read = read)
  of_caps <- function(name) rep(field_of(fits, name, 0), each = length(positions))
  of_terms <- function(name) unlist(lapply(fits, function(own) own[[name]][positions]))
  table <- list(
    cap = rep(caps, each = length(positions)), n.capped = as.integer(of_caps("count")),
    design.effect = of_caps("effect"), effective.n = model$n / of_caps("effect"),
    term = rep(names(model$coefficients)[positions], length(caps)),
    estimate = unname(model$coefficients[positions]) + of_terms("changes"),
    shift = of_terms("changes") / read$std_errors[positions], std.error = of_terms("std_errors"),
    mse = of_terms("std_errors")^2 + of_terms("squared_bias")
  )
  failed <- caps[!field_of(fits, "converged", NA)]
  causes <- c(read$causes, if (length(failed) > 0) {
    paste0(
      "The refit did not converge for a cap of ", enumerate(failed, last = "or"),
      ", so its values are NA. Try another link."
    )
  })
  is_judged <- is_predictor(model)[positions]
  new_result(
    table, "weight_trimming", with_design_note(model),
    coefficients = names(model$coefficients)[positions], owners = owners[positions],
    std_errors = read$std_errors[positions], is_judged = is_judged | !any(is_judged),
    weights = range(weights), remark = heavy_case_remark(model), causes = warn_once(causes)
  )
}

check_caps <- function(caps) {
  if (is.null(caps)) {
    return(NULL)
  }
  if (!is.numeric(caps) || !length(caps) %in% 1:30 || !all(is.finite(caps) & caps >= 1)) {
    abort_argument("caps", "up to 30 finite multiples of the mean weight, each at least 1", caps)
  }
  sort(unique(as.double(caps)), decreasing = TRUE)
}

usual_caps <- function(weights) {
  caps <- c(100, 50, 20, 10, 5, 3, 2, 1.5, 1.25, 1.1)
  caps <- caps[caps < max(weights)]
  coarse <- setdiff(caps, c(50, 1.5, 1.25, 1.1))
  c(utils::head(if (length(caps) > 5 && length(coarse) >= 4) coarse else caps, 5), 1)
}

# The `weights`, whose mean is 1, with that mean and none above the `cap`. The k largest end at the
# cap, for the least k that leaves the next one below it after its share of their excess.
capped_weights <- function(weights, cap) {
  sorted <- sort(weights, decreasing = TRUE)
  count <- length(sorted)
  shares <- c(0, cumsum(sorted - cap)[-count]) / (count:1)
  share <- shares[match(TRUE, sorted + shares <= cap, count)]
  pmin(weights + share, cap)
}

# Under a `cap`: the `count` of weights above it and their design `effect`; and for each coefficient
# its `changes`, `std_errors` and `squared_bias`, and the `change_errors` that chance would give.
capped_fit <- function(cap, model, read, steps = 50) {
  weights <- model$sampling / mean(model$sampling)
  count <- as.double(sum(weights > cap))
  none <- 0 * read$std_errors
  if (count == 0) {
    return(list(
      count = 0, effect = kish_effect(weights), converged = TRUE, changes = numeric(model$rank),
      std_errors = read$std_errors, squared_bias = none, change_errors = none
    ))
  }
  weights <- capped_weights(weights, cap)
  found <- reweighted_fit(model, read$reweighting, weights, steps)
  if (!found$converged && steps > 1) {
    none <- none + NA
  }
  change_errors <- sampled_errors(model, found$differences()) + none
  list(
    count = count, effect = kish_effect(weights), converged = found$converged,
    changes = found$changes + none, std_errors = found$std_errors * read$scale + none,
    squared_bias = pmax(found$changes^2 - change_errors^2, 0), change_errors = change_errors
  )
}
