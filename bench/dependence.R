# Clustered data under trial: the coverage of intervals, and what `diagnose()` finds and does not.
# Prints the seeded tables of docs/dependence.md. An argument scales the number of fits, and the
# variable TABLES is a pattern for the titles of those to run.

library(regdiag)
source("bench/markdown.R")
options(regdiag.threads = 1)
scale <- as.double(c(commandArgs(trailingOnly = TRUE), 1)[1])
counts <- c(10, 20, 50, 100, 200)

# Clusters of about 20 cases, the largest some ten times the smallest. `x` shares `shared` of its
# variance within a cluster, and `z` none.
clustered_design <- function(count, shared = 1) {
  g <- rep(seq_len(count), pmax(round(stats::rlnorm(count, 2.8, 0.6)), 2))
  n <- length(g)
  x <- sqrt(shared) * stats::rnorm(count)[g] + sqrt(1 - shared) * stats::rnorm(n)
  # The name is not one that the search would know for a unit's.
  data.frame(x, z = stats::rnorm(n), g = sample(count)[g])
}

with_errors <- function(d, correlation) {
  errors <- sqrt(correlation) * stats::rnorm(max(d$g))[d$g] + sqrt(1 - correlation) *
    stats::rnorm(nrow(d))
  cbind(d, y = d$x + d$z + errors)
}

# The intraclass correlation at which the slope of x has this design `effect`.
correlation_for <- function(d, effect) {
  net <- stats::residuals(stats::lm(x ~ z, d))
  min((effect - 1) / max(sum(rowsum(net, d$g)^2) / sum(net^2) - 1, 1e-9), 0.9)
}

shuffled <- function(d, is_shuffled = TRUE) {
  `rownames<-`(d[if (is_shuffled) sample.int(nrow(d)) else TRUE, ], NULL)
}

# The per cent of `times` runs in which each value of `trial()` is true.
rates <- function(times, seed, trial) {
  found <- parallel::mclapply(seq_len(ceiling(times * scale)), mc.cores = 2, function(i) {
    set.seed(seed * 1e4 + i)
    suppressWarnings(trial())
  })
  round(100 * rowMeans(do.call(cbind, found)), 1)
}

table_of <- function(title, cells, times, trial) {
  if (!grepl(Sys.getenv("TABLES", "."), title)) {
    return(invisible())
  }
  cat("###", title, "\n\n")
  rows <- lapply(seq_len(nrow(cells)), function(i) {
    rates(
      times, i + nchar(title) * 100, function() do.call(trial, unname(cells[i, , drop = FALSE]))
    )
  })
  print_markdown(cbind(cells, do.call(rbind, rows)))
}

grid <- function(...) {
  expand.grid(Clusters = counts, ..., stringsAsFactors = FALSE)
}
shares <- c("all" = 1, "a quarter" = 0.25)

cells <- grid(`x shared` = names(shares))
table_of("Coverage of 95% intervals", cells, 2000, function(count, shared) {
  d <- with_errors(clustered_design(count, shares[[shared]]), 0.2)
  d$y <- d$z + (d$y - d$x - d$z) * exp(d$x / 4)
  fit <- lm(y ~ x + z, d)
  covers <- function(type) robust_se(fit, type, d$g)$p.value[2] > 0.05
  c(
    Usual = summary(fit)$coefficients[2, 4] > 0.05, CR1 = covers("CR1"), CR2 = covers("CR2"),
    CR3 = covers("CR3"), Wild = bootstrap_coefs(fit, 399, "wild", d$g)$p.value[2] > 0.05
  )
})

cells <- grid(`x shared` = names(shares))
table_of("A design effect of 2", cells, 200, function(count, shared) {
  d <- clustered_design(count, shares[[shared]])
  d <- with_errors(d, correlation_for(d, 2))
  first <- function(d) {
    found <- diagnose(lm(y ~ x + z, d))
    found$check[1] == "clustering" & c(
      found$status[1] %in% c("problem", "note"), found$status[1] == "problem"
    )
  }
  f_test <- summary(cluster_test(lm(y ~ x + z, d), d$g))$p.value[1]
  c(
    stats::setNames(
      c(first(shuffled(d)), first(d)),
      c("First, shuffled", "as a problem", "First, sorted", "as a problem")
    ),
    "F test at 3%" = f_test < 0.03
  )
})

cells <- grid(Correlation = c(0.05, 0.5))
table_of("Curves in a predictor that clusters share", cells, 200, function(count, correlation) {
  d <- shuffled(with_errors(clustered_design(count), correlation))
  status <- function(found) found$status[found$check == "nonlinearity"]
  found <- diagnose(lm(y ~ x + z, d))
  hidden <- d[c("x", "y", "z")]
  c(
    "False curve" = any(status(found) %in% c("problem", "note")),
    "Any other problem" = any(found$status == "problem" & found$check != "clustering"),
    "False curve, without the column" = any(
      status(diagnose(lm(y ~ x + z, hidden))) %in% c("problem", "note")
    ),
    "True curve found" = any(status(diagnose(lm(y + x^2 ~ x + z, d))) == "problem")
  )
})

cells <- grid()
table_of("Independent cases with id columns", cells, 200, function(count) {
  d <- with_errors(clustered_design(count), 0)
  n <- nrow(d)
  d <- cbind(
    d, id = seq_len(n), site = factor(d$g %/% 2), wave = sample(12, n, TRUE),
    rater = paste0("r", sample(30, n, TRUE))
  )
  d$b <- stats::rbinom(n, 1, stats::plogis(d$x - d$z))
  d$k <- stats::rpois(n, exp((d$x + d$z) / 3))
  has_problem <- function(fit, check = NULL) {
    found <- diagnose(fit, data = d[names(fit$residuals), ])
    any(found$status == "problem" & found$check == (if (is.null(check)) found$check else check))
  }
  c(
    Linear = has_problem(lm(y ~ x + z, d)), Logistic = has_problem(glm(b ~ x + z, binomial, d)),
    Poisson = has_problem(glm(k ~ x + z, poisson, d)),
    "Fixed effects" = has_problem(lm(y ~ z + factor(g), d[d$g <= 50, ])),
    "Unequal variances: clustering" = has_problem(
      lm(I((y - x - z) * exp(x / 2)) ~ x + z, d), "clustering"
    )
  )
})

cells <- expand.grid(n = c(50, 200, 1000), Autocorrelation = c(0, 0.6))
table_of("Breaks that are not there, at the 5% level", cells, 500, function(n, r) {
  series <- function() c(stats::filter(stats::rnorm(n + 50), r, "recursive"))[-(1:50)]
  d <- data.frame(x = series(), y = series())
  stats::setNames(
    summary(coef_stability(lm(y ~ x, d)))$p.value < 0.05, c("Independent errors", "Robust")
  )
})
