# How often a GLMM's residual checks reject a right model at 5%, as Markdown.
# `mixed-levels.R [runs] [cores]` makes that many fits for each row.

source("bench/markdown.R")
options(regdiag.threads = 1)

arguments <- as.integer(commandArgs(trailingOnly = TRUE))
runs <- c(arguments, 100)[1]
cores <- c(arguments[-1], 2)[1]
invisible(lapply(c("lme4", "glmmTMB", "regdiag"), loadNamespace))

# Each draws a response at the linear predictor `eta`, and fits the right model.
families <- list(
  binary = function(d, eta) {
    d$y <- stats::rbinom(nrow(d), 1, stats::plogis(eta))
    lme4::glmer(y ~ x + (1 | g), d, stats::binomial)
  },
  "binomial of 10" = function(d, eta) {
    d$y <- stats::rbinom(nrow(d), 10, stats::plogis(eta))
    lme4::glmer(cbind(y, 10 - y) ~ x + (1 | g), d, stats::binomial)
  },
  Poisson = function(d, eta) {
    d$y <- stats::rpois(nrow(d), exp(eta))
    lme4::glmer(y ~ x + (1 | g), d, stats::poisson)
  },
  "negative binomial" = function(d, eta) {
    d$y <- stats::rnbinom(nrow(d), 2, mu = exp(eta))
    glmmTMB::glmmTMB(y ~ x + (1 | g), d, family = glmmTMB::nbinom2)
  }
)

# Whether any point leaves the simultaneous envelope.
strays <- function(fit, type) {
  shape <- regdiag::residual_qq(fit, envelope = "simultaneous", times = 399, type = type)
  any(shape$observed < shape$lower | shape$observed > shape$upper, na.rm = TRUE)
}

# Which checks reject one seeded fit to 300 cases; NA for those that do not apply.
rejections <- function(seed, family, size) {
  set.seed(seed)
  d <- data.frame(g = gl(300 / size, size), x = stats::rnorm(300))
  eta <- 0.5 + 0.5 * d$x + 0.7 * stats::rnorm(nlevels(d$g))[d$g]
  fit <- suppressMessages(families[[family]](d, eta))
  p_values <- if (family == "binary") NA else regdiag::dispersion_test(fit)$p.value
  c(strays(fit, "conditional"), strays(fit, "marginal"), p_values[1:3] < 0.05)
}

row_of <- function(size, family) {
  one <- function(seed) suppressWarnings(rejections(seed, family, size))
  found <- parallel::mclapply(seq_len(runs), one, mc.cores = cores)
  for (failure in Filter(is.character, found)) {
    stop(family, " in groups of ", size, ": ", failure, call. = FALSE)
  }
  rates <- 100 * colMeans(do.call(rbind, found))
  rates <- replace(formatC(rates, format = "f", digits = 0), is.na(rates), "")
  names(rates) <- c(
    "Conditional envelope", "Marginal envelope", "Overdispersion", "Underdispersion", "Zeros"
  )
  data.frame(Family = family, "Group size" = size, Fits = runs, t(rates), check.names = FALSE)
}

cells <- expand.grid(size = c(3, 15), family = names(families), stringsAsFactors = FALSE)
cat("### Right GLMMs that are rejected at 5%, in percent\n\n")
print_markdown(do.call(rbind, Map(row_of, cells$size, cells$family)))
