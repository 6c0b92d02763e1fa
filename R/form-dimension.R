#' How many combinations of the predictors matter?
#'
#' A linear model assumes that the response depends on the predictors through one weighted sum.
#' Sliced inverse regression (Li) tests that without assuming a curve. If one direction is
#' enough, what is wrong can be mended on the response's scale or in the link, and the *inverse
#' response plot* shows how. If two are needed, no transformation of the response will do: look
#' for an interaction, a curve in one predictor, or unequal variance.
#'
#' The cases are cut into slices by their response, with ties kept together. The directions are
#' the eigenvectors of the covariance of the slices' mean predictors, relative to that of the
#' cases. Row k tests that fewer than k directions suffice: n times the sum of the eigenvalues
#' from the kth on is chi-square on (p - k + 1)(slices - k) degrees of freedom. Weights and
#' offsets play no part.
#'
#' The method assumes that the predictors are roughly linearly related to one another, so see
#' [power_transform()] first and read it with care if there are factors. It cannot see a
#' symmetric bend, such as a U, and a 0/1 response shows at most one direction.
#'
#' The inverse response plot, for linear models, has the fitted values against the response.
#' Its curve is the transformation that the response needs. For a positive response the power
#' from -3 to 3 that fits it best by least squares is given.
#'
#' @inheritParams hat_values
#' @param slices The number of slices. By default the number of predictors plus 3, and at least
#'   8, as far as each can have 3 cases.
#' @param which The plots to draw: the response against each of the first two `"directions"`,
#'   and the `"inverse"` response plot.
#' @return A data frame with a row for each direction: `dimension`, `eigenvalue`, `statistic`,
#'   `df`, `p.value`, and its weights `direction.<coefficient>`, of unit length together.
#'   `summary()` gives one row: the `dimension` that the tests choose at the 5% level, the
#'   number of `slices`, and the inverse response plot's `power`.
#' @family form
#' @order 1
#' @export
#' @examples
#' volumes <- structural_dimension(lm(Volume ~ Girth + Height, trees))
#' volumes
#' plot(volumes)
structural_dimension <- function(fit, slices = NULL) {
  model <- read_model(fit, "structural_dimension") %||% return(by_response(fit))
  method <- "Sliced inverse regression"
  check_error_left(model, method)
  slopes <- select_slopes(model, NULL, coefficient_owners(model), method)
  usual <- max(8, model$rank - has_constant(model) + 3)
  slices <- check_count(slices %||% max(min(usual, model$n %/% 3), 2), "slices", least = 2)
  y <- model$response()
  codes <- code_groups(equal_bins(y, min(slices, model$n)))$codes
  sizes <- tabulate(codes)
  if (length(sizes) < 2) {
    abort(
      method, " needs a response that varies, but nearly all of it is ", y[1], ". Add `slices`."
    )
  }
  found <- sliced_directions(model, codes, sizes, method)
  weights <- backsolve(triangle(model), found$coordinates)
  weights <- weights[slopes, , drop = FALSE]
  weights <- weights / rep(column_lengths(weights), each = length(slopes))
  k <- seq_along(found$values)
  statistic <- model$n * rev(cumsum(rev(found$values)))
  df <- as.double(found$rank - k + 1) * (length(sizes) - k)
  directions <- lapply(seq_along(slopes), function(j) weights[j, ])
  names(directions) <- paste0("direction.", names(model$coefficients)[slopes])
  table <- list(
    dimension = k, eigenvalue = found$values, statistic = statistic, df = df,
    p.value = stats::pchisq(statistic, df, lower.tail = FALSE)
  )
  fitted <- if (offers(model, "additive")) on_used_rows(model, model$fitted)
  new_result(
    c(table, directions), "structural_dimension", model,
    slices = length(sizes), response = variable_names(model, 1), y = y, fitted = fitted,
    variates = combine_columns(model, slopes, weights[, utils::head(k, 2), drop = FALSE]),
    power = inverse_response_power(y, fitted)
  )
}

# The eigenvalues, the directions' `coordinates` in the basis, and the predictors' `rank`.
sliced_directions <- function(model, codes, sizes, method) {
  moments <- run_kernel(rust_within, model, codes, length(sizes))
  own <- seq_len(model$rank)
  means <- matrix(moments$means, model$rank + 1)[own, , drop = FALSE]
  centre <- drop(means %*% sizes) / model$n
  between <- (means - centre) * rep(sqrt(sizes), each = model$rank)
  total <- matrix(moments$cross, model$rank + 1)[own, own, drop = FALSE] + tcrossprod(between)
  lengths <- sqrt(diag(total) + model$n * centre^2)
  spectrum <- eigen(total / outer(lengths, lengths), symmetric = TRUE)
  variances <- spectrum$values[spectrum$values > 1e-12]
  if (length(variances) == 0) {
    abort(method, " needs a predictor that varies, but the model has none. Add one.")
  }
  whitener <- spectrum$vectors[, seq_along(variances), drop = FALSE] /
    outer(lengths, sqrt(variances))
  count <- min(length(variances), length(sizes) - 1)
  parts <- svd(crossprod(whitener, between), count, count)
  # Each direction rises from the first slice to the last.
  ends <- parts$v[length(sizes), ] / sqrt(sizes[length(sizes)]) - parts$v[1, ] / sqrt(sizes[1])
  list(
    values = parts$d[seq_len(count)]^2, rank = length(variances),
    coordinates = whitener %*% parts$u * rep(ifelse(ends < 0, -1, 1), each = model$rank)
  )
}

# The power of `y` that is most correlated with `fitted`; NA if there is none.
inverse_response_power <- function(y, fitted) {
  if (is.null(fitted) || min(y) <= 0 || is_constant(fitted) || length(bin_edges(y, 3)) < 2) {
    return(NA_real_)
  }
  logs <- log(y) - mean(log(y))
  closeness <- function(power) {
    value <- suppressWarnings(stats::cor(fitted, powers_from_logs(logs, power))^2)
    if (is.finite(value)) value else 0
  }
  start <- (-3:3)[which.max(vapply(-3:3, closeness, 0))]
  around <- pmin(pmax(start + c(-1, 1), -3), 3)
  stats::optimize(closeness, around, maximum = TRUE, tol = 1e-6)$maximum
}
