# Random models, each a function of its seed: any formula, type, family, weights, NAs and size.

one_of <- function(values, prob = NULL) {
  values[[sample.int(length(values), 1, prob = prob)]]
}

random_data <- function(n) {
  numbers <- function() {
    one_of(list(
      stats::rnorm(n), stats::rlnorm(n), stats::runif(n, 1, 10) * 10^sample(-3:3, 1),
      sample.int(6, n, replace = TRUE), round(stats::runif(n, 0, 4), 1)
    ))
  }
  labels <- function() {
    count <- sample(2:4, 1)
    values <- sample(letters[1:count], n, replace = TRUE, prob = stats::runif(count, 0.2))
    one_of(list(values, factor(values), ordered(values), values == "a"))
  }
  data.frame(
    a = numbers(), b = numbers(), `c c` = numbers(), p = stats::runif(n, 0.5, 9), f = labels(),
    g = labels(), o = stats::runif(n, -0.3, 0.3), row.names = paste0("r", seq_len(n)),
    check.names = FALSE
  )
}

random_terms <- function() {
  plain <- c("a", "b", "`c c`", "p", "f", "g")
  fancy <- c(
    "log(p)", "poly(p, 2)", "splines::ns(p, 3)", "scale(b)", "I(a^2)", "I(a + b)", "a * f",
    "a * b", "f * g", "b:g", "offset(o)"
  )
  terms <- c(
    sample(plain, sample(0:3, 1, prob = c(1, 4, 6, 4))), sample(fancy, one_of(c(0, 0, 1, 1, 2)))
  )
  c(one_of(c("1", "0"), c(9, 1)), terms)
}

# A family, and a response that it could have made from the linear predictor `eta`.
random_response <- function(eta) {
  n <- length(eta)
  mu <- exp(1.5 + eta / 2)
  successes <- stats::rbinom(n, 12, stats::plogis(eta))
  one_of(prob = c(5, 2, 1, 2, 1, 2, 1, 1, 1), list(
    list(NULL, (9 + eta + stats::rt(n, one_of(c(3, 30)))) * 10^sample(-3:3, 1)),
    list(NULL, stats::rpois(n, mu)),
    list(stats::gaussian(), mu + stats::rnorm(n)),
    list(stats::binomial(one_of(c("logit", "probit"))), successes > 6),
    list(stats::binomial(one_of(c("logit", "cloglog"))), cbind(successes, 12 - successes)),
    list(stats::poisson(), stats::rpois(n, mu)),
    list(stats::quasipoisson(), stats::rnbinom(n, 4, mu = mu)),
    list(stats::Gamma(one_of(c("log", "inverse"))), mu * stats::rgamma(n, 8, 8)),
    list(stats::inverse.gaussian("log"), mu * stats::rgamma(n, 15, 15))
  ))
}

# NULL where R itself cannot fit what was drawn.
draw_model <- function() {
  n <- one_of(c(1:6, 9, 14, 25, 40, 70, 150), c(rep(1, 8), 3, 5, 5, 2))
  d <- random_data(n)
  eta <- drop(scale(rank(d$a) + rank(d$p) + n * stats::runif(n))) * stats::runif(1, 0, 0.8)
  response <- random_response(replace(eta, is.na(eta), 0))
  d$y <- response[[2]]
  for (name in sample(c("a", "b", "f"), one_of(c(0, 0, 1, 2)))) {
    d[[name]][stats::runif(n) < 0.08] <- NA
  }
  weights <- one_of(list(NULL, NULL, sample(1:3, n, TRUE), sample(0:4, n, TRUE)))
  arguments <- list(
    formula = stats::reformulate(random_terms(), "y"), data = d, weights = weights,
    na.action = one_of(c("na.omit", "na.exclude")), subset = if (stats::runif(1) < 0.15) d$p > 1.5
  )
  tryCatch(suppressWarnings(fit_drawn(arguments, response[[1]])), error = function(error) NULL)
}

# A smaller `epsilon` would make `glm()` miss aliased columns, so it is restarted instead.
fit_drawn <- function(arguments, family) {
  if (is.null(family)) {
    return(do.call("lm", arguments))
  }
  arguments <- c(arguments, list(family = family, control = list(1e-10, 100)))
  for (run in 1:6) {
    fit <- do.call("glm", arguments)
    arguments$start <- replace(fit$coefficients, is.na(fit$coefficients), 0)
  }
  fit
}

random_model <- function(seed) {
  withr::local_seed(seed)
  repeat {
    fit <- draw_model()
    if (!is.null(fit) && fit$rank > 0) {
      return(fit)
    }
  }
}

# Whether every reference is defined: enough cases, none indispensable, and finite estimates.
is_regular <- function(fit) {
  design <- design_of(fit)
  is_finite <- !inherits(fit, "glm") || (fit$converged && min(design$weights / design$prior) > 1e-4)
  # A few 0/1 cases are soon separated once some are deleted.
  size <- if (all(design$y %in% 0:1)) min(sum(design$y), sum(1 - design$y)) / 2 else fit$df.residual
  size >= 4 * fit$rank + 5 && is_finite && max(reference_hat_values(fit)$hat) < 0.9
}
