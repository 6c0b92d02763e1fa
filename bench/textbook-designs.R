# Seeded fits of categories, counts with excess zeros, surveys and imputed data, for textbook.R and
# textbook-faults.R. Each design takes the data and gives the call that fits them.

# Four predictors, and `extra` more that are noise. `signal` is the right linear predictor, which
# with a "curve" has a square in x that the model lacks.
predictors <- function(n, fault = "none", extra = 0) {
  d <- data.frame(
    x = rnorm(n), u = runif(n, 1, 5), b = rbinom(n, 1, 0.5), k = factor(sample(3, n, TRUE))
  )
  d[sprintf("z%d", seq_len(extra))] <- replicate(extra, rnorm(n), FALSE)
  right <- paste(names(d), collapse = " + ")
  signal <- 0.8 * d$x + 0.3 * (d$u - 3) + 0.5 * d$b + c(0, 0.4, -0.4)[d$k] +
    if (fault == "curve") 0.5 * (d$x^2 - 1) else 0
  list(data = d, signal = signal, right = right, fault = fault, n = n)
}

formula_of <- function(own, more = "") {
  as.formula(paste("y ~", own$right, more), globalenv())
}

# With "unequal odds" the slope of b runs from 0.8 below its mean to 0.8 above, across thresholds.
graded <- function(own, count, error) {
  cuts <- seq(-1, 1, length.out = count - 1)
  latent <- own$signal + error(own$n)
  tilt <- if (own$fault == "unequal odds") 0.8 * own$data$b else numeric(own$n)
  ordered(1 + rowSums(latent > outer(1.8 - tilt, cuts)))
}

# 12 strata of 4 primary units each at n = 1,200, with shared errors and weights that vary fourfold.
sampled <- function(own, response) {
  d <- own$data
  d$unit <- rep(seq_len(own$n / 25), each = 25)
  d$stratum <- (d$unit - 1) %/% 4
  d$weight <- 50 * 2^(runif(own$n, -0.5, 0.5) + d$stratum %% 2)
  d$y <- response(own$signal + rnorm(own$n / 25, sd = 0.4)[d$unit])
  survey::svydesign(~unit, strata = ~stratum, weights = ~weight, data = d)
}

# A fifth of u and a tenth of x are missing, more often where the response is high.
imputed <- function(own) {
  d <- own$data
  d$y <- own$signal + rnorm(own$n)
  chance <- plogis(d$y / 2)
  d$u[runif(own$n) < 0.4 * chance] <- NA
  d$x[runif(own$n) < 0.2 * chance] <- NA
  mice::mice(d, maxit = 3, printFlag = FALSE)
}

textbook_designs <- list(
  polr = function(own) {
    bquote(MASS::polr(.(formula_of(own)), .(cbind(own$data, y = graded(own, 4, rlogis)))))
  },
  clm = function(own) {
    d <- cbind(own$data, y = graded(own, 5, rnorm))
    bquote(ordinal::clm(.(formula_of(own)), data = .(d), link = "probit"))
  },
  multinom = function(own) {
    utilities <- cbind(0, own$signal, 0.3 - own$signal / 2 + 0.4 * own$data$b)
    d <- cbind(own$data, y = factor(max.col(utilities - log(rexp(3 * own$n)))))
    bquote(nnet::multinom(.(formula_of(own)), .(d), trace = FALSE))
  },
  zeroinfl = function(own) {
    counts <- rpois(own$n, exp(1 + own$signal / 2))
    d <- cbind(own$data, y = counts * (runif(own$n) > plogis(own$data$b - 1.2)))
    bquote(pscl::zeroinfl(.(formula_of(own, "| b + u")), .(d)))
  },
  hurdle = function(own) {
    means <- exp(1 + own$signal / 2)
    counts <- qnbinom(runif(own$n, dnbinom(0, 4, mu = means)), 4, mu = means)
    d <- cbind(own$data, y = counts * (runif(own$n) < plogis(0.8 + own$data$x / 2)))
    bquote(pscl::hurdle(.(formula_of(own, "| x + b")), .(d), dist = "negbin"))
  },
  "svyglm, linear" = function(own) {
    design <- sampled(own, function(signal) signal + rnorm(own$n))
    bquote(survey::svyglm(.(formula_of(own)), .(design)))
  },
  "svyglm, logistic" = function(own) {
    design <- sampled(own, function(signal) rbinom(own$n, 1, plogis(signal)))
    bquote(survey::svyglm(.(formula_of(own)), .(design), family = quasibinomial))
  },
  "svyglm, replicates" = function(own) {
    design <- sampled(own, function(signal) signal + rnorm(own$n))
    design <- survey::as.svrepdesign(design, "subbootstrap", replicates = 80)
    bquote(survey::svyglm(.(formula_of(own)), .(design)))
  },
  mira = function(own) {
    bquote(with(.(imputed(own)), lm(.(str2lang(paste("y ~", own$right))))))
  }
)

# The call of a design, whose data are then the global `d`, as a user's would be.
design_call <- function(name, n, fault = "none", extra = 0) {
  call <- textbook_designs[[name]](predictors(n, fault, extra))
  place <- Position(is.list, as.list(call))
  assign("d", call[[place]], globalenv())
  replace(call, place, list(quote(d)))
}
