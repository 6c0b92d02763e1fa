# How often each check of the errors rejects a right model at the 5% level, as Markdown.
# `levels.R [share]` runs that share of the fits.

library(regdiag)
source("bench/markdown.R")
options(regdiag.threads = 1)
share <- as.double(c(commandArgs(trailingOnly = TRUE), 1)[1])
fits_at <- c("30" = 600, "300" = 400, "100000" = 200)

# One predictor is skewed, and correlated with the other.
design <- function(n) {
  x <- stats::rnorm(n)
  data.frame(x, z = exp((x + stats::rnorm(n)) / 3), g = gl(2, 1, n), w = stats::runif(n, 0.3, 3))
}

models <- list(
  linear = function(d, eta) lm(20 + 2 * eta + stats::rnorm(nrow(d)) ~ x + z + g, d),
  weighted = function(d, eta) {
    lm(20 + 2 * eta + stats::rnorm(nrow(d)) / sqrt(d$w) ~ x + z + g, d, weights = d$w)
  },
  logistic = function(d, eta) {
    glm(stats::rbinom(eta, 1, stats::plogis(eta)) ~ x + z + g, binomial, d)
  },
  binomial = function(d, eta) {
    k <- stats::rbinom(eta, 8, stats::plogis(eta))
    glm(cbind(k, 8 - k) ~ x + z + g, binomial, d)
  },
  Poisson = function(d, eta) glm(stats::rpois(eta, exp(0.5 + eta)) ~ x + z + g, poisson, d),
  Gamma = function(d, eta) glm(stats::rgamma(eta, 5, 5 / exp(eta)) ~ x + z + g, Gamma("log"), d)
)

is_outside <- function(qq) {
  qq$observed < qq$lower | qq$observed > qq$upper
}

# Each gives named rejections. A check that refuses the family leaves its cells empty.
checks <- list(
  function(fit) c("Pointwise envelope" = mean(is_outside(residual_qq(fit, times = 199)))),
  function(fit) {
    qq <- residual_qq(fit, envelope = "simultaneous", times = 199)
    c("Simultaneous envelope" = any(is_outside(qq)), "Jarque-Bera" = summary(qq)$p.value <= 0.05)
  },
  function(fit) {
    p_values <- variance_test(fit, c("koenker", "white"))$p.value
    stats::setNames(p_values < 0.05, c("Koenker", "White"))
  },
  function(fit) {
    p_values <- variance_test(fit, c("breusch-pagan", "levene", "ranks"))$p.value
    stats::setNames(p_values < 0.05, c("Breusch-Pagan", "Levene", "Ranks", "Ranks, squares"))
  },
  function(fit) {
    test <- autocorrelation_test(fit)
    c("Durbin-Watson" = test$p.value, "Breusch-Godfrey" = test$bg.p.value) < 0.05
  },
  function(fit) {
    p_values <- summary(box_cox(fit))$p.value[2:3]
    stats::setNames(p_values < 0.05, c("Box-Cox likelihood ratio", "Atkinson's score"))
  },
  function(fit) {
    p_values <- dispersion_test(fit)$p.value[1:3]
    stats::setNames(p_values < 0.05, c("Overdispersion", "Underdispersion", "Excess zeros"))
  },
  function(fit) c("HC3 t test" = robust_se(fit)$p.value[4] < 0.05)
)

rejections <- function(seed, model, n) {
  set.seed(seed)
  d <- design(n)
  fit <- suppressWarnings(model(d, 0.5 * d$x + 0.3 * (d$z - 1)))
  unlist(lapply(checks, function(check) {
    tryCatch(suppressWarnings(check(fit)), regdiag_error = function(error) NULL)
  }))
}

for (n in names(fits_at)) {
  count <- ceiling(share * fits_at[[n]])
  rates <- lapply(models, function(model) {
    all <- unlist(parallel::mclapply(seq_len(count), rejections, model, as.double(n), mc.cores = 2))
    tapply(all, factor(names(all), unique(names(all))), mean, na.rm = TRUE)
  })
  tests <- unique(unlist(lapply(rates, names)))
  cells <- vapply(
    rates, function(rate) sub("NA|NaN", "", sprintf("%.1f", 100 * rate[tests])), tests
  )
  cat("### n = ", n, ", ", count, " fits\n\n", sep = "")
  print_markdown(data.frame(Check = tests, cells))
}
