# The classes besides lm and glm: the time of `diagnose()` beside the fit's, the error of one-step
# deletion, and how often a right model is given a problem.

library(regdiag)
suppressMessages(library(mgcv))
source("bench/markdown.R")

seconds <- function(code, place, rounds) {
  min(replicate(rounds, system.time(eval(code, place))[["elapsed"]]))
}

class_data <- function(n) {
  d <- data.frame(
    x = stats::runif(n), u = stats::runif(n), v = stats::runif(n), z = stats::rnorm(n),
    g = gl(3, 1, n), id = (seq_len(n) - 1) %/% 5
  )
  smooth <- sin(4 * d$x) + d$u^2 + exp(d$v) + d$z / 2
  line <- d$x + d$z / 2 + as.integer(d$g) / 3
  noise <- stats::rnorm(n)
  series <- c(stats::arima.sim(list(ar = 0.6), n))
  cbind(d, list(
    curved = smooth + noise, visits = stats::rpois(n, exp(smooth / 2)),
    growth = 10 / (1 + exp(4 - 8 * d$x)) + noise / 2, decay = 5 * exp(-3 * d$x) + noise / 2,
    straight = line + noise, serial = line + series, count = stats::rpois(n, exp(1 + line / 2)),
    grouped = line + noise + stats::rnorm(n)[d$id + 1]
  ))
}

timed_fits <- alist(
  "bam, three thin plate splines" = bam(curved ~ s(x) + s(u) + s(v) + z + g, data = d),
  "bam, three cubic splines" = bam(
    curved ~ s(x, bs = "cr") + s(u, bs = "cr") + s(v, bs = "cr") + z + g, data = d
  ),
  "bam, the same, Poisson" = bam(
    visits ~ s(x, bs = "cr") + s(u, bs = "cr") + s(v, bs = "cr") + z + g, poisson, d
  ),
  "bam, discrete" = bam(curved ~ s(x) + s(u) + s(v) + z + g, data = d, discrete = TRUE),
  "nls, logistic" = nls(growth ~ a / (1 + exp((m - x) / s)), d, list(a = 8, m = 0.6, s = 0.1)),
  "nls, SSlogis" = nls(growth ~ SSlogis(x, a, m, s), d),
  "nls, exponential" = nls(decay ~ a * exp(-x / s), d, list(a = 4, s = 0.2))
)

report_times <- function() {
  set.seed(1)
  place <- list2env(list(d = class_data(1e5)))
  times <- vapply(timed_fits, FUN.VALUE = numeric(2), function(code) {
    first <- system.time(assign("fit", eval(code, place), place))[["elapsed"]]
    rounds <- if (first > 5) 1 else 5
    c(seconds(code, place, rounds), seconds(quote(diagnose(fit)), place, rounds))
  })
  print_markdown(data.frame(
    "Fit to 100,000 cases" = names(timed_fits), Time = duration(times[1, ]),
    "diagnose()" = duration(times[2, ]), Ratio = figure(times[2, ] / times[1, ], "x"),
    "At most 1x" = ifelse(times[2, ] <= times[1, ], "met", "MISSED"), check.names = FALSE
  ))
}

right_fits <- alist(
  nls = nls(growth ~ SSlogis(x, a, m, s), d),
  "gam, Gaussian" = gam(curved ~ s(x) + s(u) + s(v) + z, data = d, method = "REML"),
  "gam, Poisson" = gam(visits ~ s(x) + s(u) + s(v) + z, poisson, d, method = "REML"),
  "gls, groups" = nlme::gls(grouped ~ x + z + g, d, nlme::corCompSymm(form = ~1 | id)),
  "gls_fit(), AR(1)" = gls_fit(lm(serial ~ x + z + g, d)),
  rlm = MASS::rlm(straight ~ x + z + g, d, maxit = 100),
  lmrob = robustbase::lmrob(straight ~ x + z + g, d, k.max = 2000, max.it = 500),
  "robust_fit(), MM" = robust_fit(lm(straight ~ x + z + g, d)),
  "robust_fit(), median" = robust_fit(lm(straight ~ x + z + g, d), tau = 0.5),
  "robust_fit(), Poisson" = robust_fit(glm(count ~ x + z + g, poisson, d))
)

# For the three most influential cases, how far one step is from the `exact` refit, and that from
# the `whole` one, which estimates everything again. Each is a share, in the covariance's metric.
deletion_errors <- function(code, d) {
  fit <- eval(code, list(d = d))
  rows <- order(-case_influence(fit)$cooksd)[1:3]
  one_step <- t(coef_influence(fit, standardize = FALSE)[rows, -1])
  exact <- vapply(rows, FUN.VALUE = coef(fit), function(row) {
    coef(fit) - joint_influence(fit, row)$estimate.without
  })
  whole <- vapply(rows, FUN.VALUE = coef(fit), function(row) {
    # A weight of 0 keeps a smooth's basis as it is.
    if (inherits(fit, "gam")) {
      code$weights <- as.double(seq_len(nrow(d)) != row)
    } else {
      d <- d[-row, ]
    }
    coef(fit) - coef(eval(code, list(d = d)))
  })
  size <- function(changes) sqrt(colSums(changes * solve(vcov(fit), changes)))
  cbind(size(one_step - exact) / size(exact), size(exact - whole) / size(whole))
}

report_deletion <- function(n, times) {
  errors <- lapply(right_fits, function(code) {
    set.seed(2)
    do.call(rbind, replicate(times, suppressWarnings(deletion_errors(code, class_data(n))), FALSE))
  })
  percent <- function(column, level) {
    at_level <- function(own) stats::quantile(own[, column], level, na.rm = TRUE)
    sprintf("%.1f%%", 100 * vapply(errors, at_level, 0))
  }
  print_markdown(data.frame(
    Class = names(errors), "One step: median" = percent(1, 0.5), "90%" = percent(1, 0.9),
    "What is held fixed: median" = percent(2, 0.5), "90%" = percent(2, 0.9), check.names = FALSE
  ))
}

report_alarms <- function(sizes, times) {
  shares <- vapply(sizes, FUN.VALUE = character(length(right_fits)), function(n) {
    vapply(right_fits, FUN.VALUE = "", function(code) {
      set.seed(3)
      found <- parallel::mclapply(sample(1e6, times), function(seed) {
        set.seed(seed)
        found <- suppressWarnings(diagnose(eval(code, list(d = class_data(n)))))
        found$check[found$status == "problem" & is.na(found$follows)]
      })
      sprintf("%.1f%%", 100 * mean(lengths(found) > 0))
    })
  })
  colnames(shares) <- paste(figure(sizes), "cases")
  print_markdown(data.frame("Right model" = names(right_fits), shares, check.names = FALSE))
}

parts <- commandArgs(trailingOnly = TRUE)
if (length(parts) == 0 || "times" %in% parts) report_times()
if (length(parts) == 0 || "deletion" %in% parts) report_deletion(100, 20)
if (length(parts) == 0 || "alarms" %in% parts) report_alarms(c(60, 500, 20000), 100)
