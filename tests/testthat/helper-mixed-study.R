# Right mixed models and planted faults, for the study of `diagnose()` in bench/mixed-faults.R.
#
# Sizes are on the scale of the linear predictor. A design has 30 or 50 groups of unequal size, with
# 12 cases each on average; 40 for 0/1 outcomes, each of which says a fifth as much. `x` varies
# within and between the groups, `time` within them, and `arm` between them.
mixed_families <- list(
  linear = list(cases = 12, intercept = 10, effects = 0.7, slope = 0.5, curve = 0.35, apart = 6),
  logistic = list(cases = 40, intercept = -0.5, effects = 0.5, slope = 0.7, curve = 0.4, apart = 7),
  Poisson = list(cases = 12, intercept = 1, effects = 0.4, slope = 0.3, curve = 0.2, apart = 6)
)

# For each fault, the words by which the first row must tell it, and its families.
mixed_faults <- list(
  "missing slope" = list("^random effects: The effect of x differs", names(mixed_families)),
  curve = list("^nonlinearity: .*\\bx\\b", names(mixed_families)),
  "outlying group" = list("^random effects: The effect for g 1 lies", names(mixed_families)),
  overdispersion = list("^dispersion: ", "Poisson")
)

# The ways in which a model can be right: with one grouping, a random slope, or a second grouping.
mixed_structures <- list(
  intercepts = y ~ x + time + arm + (1 | g), slopes = y ~ x + time + arm + (1 + x | g),
  crossed = y ~ x + time + arm + (1 | g) + (1 | item)
)

mixed_cases <- function(sizes, fault, structure) {
  count <- sample(c(30, 50), 1)
  g <- rep(seq_len(count), round(sizes$cases * stats::runif(count, 0.5, 1.5)))
  n <- length(g)
  d <- data.frame(
    g = factor(g), x = 0.5 * stats::rnorm(count)[g] + 0.85 * stats::rnorm(n),
    time = stats::ave(g, g, FUN = function(own) seq(0, 1, length.out = length(own))),
    arm = factor(c("control", "treated")[1 + g %% 2])
  )
  effects <- stats::rnorm(count)
  if (fault == "outlying group") {
    effects[1] <- sizes$apart
  }
  d$y <- sizes$intercept + 0.4 * d$x + 0.5 * d$time - 0.3 * (d$arm == "treated") +
    sizes$effects * effects[g] - (fault == "curve") * sizes$curve * (d$x^2 - 1)
  if (fault == "missing slope" || structure == "slopes") {
    d$y <- d$y + sizes$slope * stats::rnorm(count)[g] * d$x
  }
  if (structure == "crossed") {
    d$item <- factor(sample(15, n, replace = TRUE))
    d$y <- d$y + sizes$effects * 0.7 * stats::rnorm(15)[d$item]
  }
  d
}

mixed_study_fit <- function(family, fault = "none", structure = "intercepts") {
  d <- mixed_cases(mixed_families[[family]], fault, structure)
  n <- nrow(d)
  spread <- if (fault == "overdispersion") stats::rgamma(n, 2.5, 2.5) else 1
  d$y <- switch(family,
    linear = d$y + stats::rnorm(n), logistic = stats::rbinom(n, 1, stats::plogis(d$y)),
    Poisson = stats::rpois(n, exp(d$y) * spread)
  )
  formula <- mixed_structures[[structure]]
  environment(formula) <- environment()
  suppressMessages(suppressWarnings(switch(family,
    linear = lme4::lmer(formula, d), logistic = lme4::glmer(formula, d, stats::binomial),
    Poisson = lme4::glmer(formula, d, stats::poisson)
  )))
}

# The `problems` and `notes` of one seeded fit, each as "check: finding".
mixed_outcome <- function(seed, family, fault = "none", structure = "intercepts") {
  set.seed(seed + 1000 * match(fault, names(mixed_faults), 0))
  found <- suppressWarnings(regdiag::diagnose(mixed_study_fit(family, fault, structure)))
  stopifnot(!grepl("The check failed", found$finding))
  told <- paste0(found$check, ": ", found$finding)
  list(problems = told[found$status == "problem"], notes = told[found$status == "note"])
}
