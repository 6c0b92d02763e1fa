# Ordinal fits whose fault is known.

# Cases with the predictors `x`, `z` and `g`, and a response `y` in so many `categories`. The
# `fault` is "none"; "odds", where the effect of `g` differs between thresholds; "slope", where that
# of `x` does; "scale", where the spread depends on `g`; "link"; or "curve", in `x`.
ordinal_cases <- function(n, fault = "none", categories = 4) {
  data <- data.frame(
    x = stats::runif(n, -1.7, 1.7), z = stats::rnorm(n), g = factor(sample(c("a", "b"), n, TRUE))
  )
  is_b <- data$g == "b"
  location <- 0.8 * data$x + 0.5 * data$z + 0.5 * is_b + (fault == "curve") * 0.6 * (data$x^2 - 1)
  places <- seq(-1, 1, length.out = categories - 1)
  departure <- switch(fault, odds = 0.7 * (2 * is_b - 1), slope = 0.6 * data$x, numeric(n))
  cuts <- outer(1.5 + departure, places) - location
  error <- switch(fault,
    scale = stats::rlogis(n) * ifelse(is_b, 1.6, 0.6), link = 0.5 + log(stats::rexp(n)),
    stats::rlogis(n)
  )
  data$y <- ordered(1 + rowSums(error > cuts))
  data
}

# The fit of such cases by "polr" or "clm". Its formula sees its data, so that it can be refitted.
ordinal_example <- function(n, fault = "none", class = "polr", categories = 4) {
  data <- ordinal_cases(n, fault, categories)
  switch(class,
    polr = MASS::polr(y ~ x + z + g, data), clm = ordinal::clm(y ~ x + z + g, data = data)
  )
}

# The check, term and code of a diagnosis's first problem; NA if it has none.
first_ordinal_problem <- function(fit) {
  result <- diagnose(fit)
  unlist(as.data.frame(result)[match("problem", result$status), c("check", "term", "code")])
}

# The score statistic for separate slopes of the columns `tested`, in the model of an ordinal `fit`
# whose location has the columns `x`. It uses only numerical derivatives of the probabilities.
reference_odds_score <- function(x, y, slopes, cuts, tested, weights = 1, offset = 0,
                                 tail = stats::plogis) {
  free <- length(tested) * (length(cuts) - 1)
  chances <- function(theta) {
    extra <- cbind(0, matrix(utils::tail(theta, free), length(tested)))
    location <- drop(x %*% theta[seq_along(slopes)]) + offset
    below <- tail(
      outer(-location, theta[ncol(x) + seq_along(cuts)], `+`) - x[, tested, drop = FALSE] %*% extra
    )
    c(cbind(below, 1) - cbind(0, below))
  }
  theta <- c(slopes, cuts, numeric(free))
  jacobian <- vapply(seq_along(theta), FUN.VALUE = chances(theta), function(j) {
    step <- 1e-6 * (seq_along(theta) == j)
    (chances(theta + step) - chances(theta - step)) / 2e-6
  })
  is_own <- c(outer(as.integer(y), seq_len(length(cuts) + 1), `==`))
  score <- colSums(jacobian * weights * is_own / chances(theta))
  sum(score * solve(crossprod(jacobian * sqrt(weights / chances(theta))), score))
}

# For the grid of awkward fits: the last row of the default test, against that reference.
expect_odds_test <- function(result, fit) {
  testthat::expect_true(all(result$change >= 0 & result$change <= 1, na.rm = TRUE))
  is_polr <- inherits(fit, "polr")
  is_plain <- is_polr || (fit$threshold == "flexible" && is.null(c(fit$S.terms, fit$nom.terms)))
  link <- if (is_polr) fit$method else fit$link
  if (is_plain && link %in% c("logistic", "logit") && all(is.na(result$df.residual))) {
    frame <- stats::model.frame(fit)
    slopes <- stats::na.omit(if (is_polr) stats::coef(fit) else fit$beta)
    x <- stats::model.matrix(fit$terms, frame, fit$contrasts)[, names(slopes), drop = FALSE]
    expected <- reference_odds_score(
      x, factor(frame[[1]], if (is_polr) fit$lev else fit$y.levels), slopes,
      if (is_polr) fit$zeta else fit$alpha, seq_along(slopes), stats::model.weights(frame) %||% 1,
      stats::model.offset(frame) %||% 0
    )
    testthat::expect_equal(result$statistic[nrow(result)], expected, tolerance = 1e-4)
  }
}
