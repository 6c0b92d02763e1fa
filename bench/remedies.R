# The coverage of bootstrap intervals, and what robust fits survive, as Markdown.

library(regdiag)
source("bench/markdown.R")
options(regdiag.threads = 1)

share_of <- function(count, trial) {
  outcomes <- parallel::mclapply(seq_len(count), mc.cores = 2, function(seed) {
    set.seed(seed)
    trial()
  })
  formatC(100 * rowMeans(do.call(cbind, outcomes)), format = "f", digits = 1)
}

errors <- list(
  normal = function(x, cluster) stats::rnorm(x),
  skewed = function(x, cluster) stats::rexp(x) - 1,
  "unequal variance" = function(x, cluster) stats::rnorm(x) * exp(x / 2),
  "clusters of 5" = function(x, cluster) stats::rnorm(x) + stats::rnorm(max(cluster))[cluster]
)

coverage <- function(n, kind) {
  rates <- share_of(1000, function() {
    cluster <- rep(seq_len(n / 5), 5)
    d <- data.frame(x = (stats::rnorm(n) + stats::rnorm(n / 5)) / sqrt(2), z = stats::rexp(n))
    fit <- lm(errors[[kind]](x, cluster) ~ x + z, d)
    groups <- if (startsWith(kind, "clusters")) cluster
    covers <- function(...) {
      result <- bootstrap_coefs(fit, ...)
      result$conf.low[2] < 0 && result$conf.high[2] > 0
    }
    c(
      "confint()" = prod(stats::confint(fit)[2, ]) < 0, "Cases, BCa" = covers(cluster = groups),
      "Cases, percentile" = covers(cluster = groups, interval = "percentile"),
      Residuals = covers(method = "residuals"), Wild = covers(method = "wild", cluster = groups)
    )
  })
  data.frame(Errors = kind, n = figure(n), t(rates), check.names = FALSE)
}

cat("### Coverage of 95% intervals for a slope, in per cent of 1,000 fits\n\n")
cells <- expand.grid(n = c(50, 500), kind = names(errors), stringsAsFactors = FALSE)
print_markdown(do.call(rbind, Map(coverage, cells$n, cells$kind)))

survival <- function(n, count, share) {
  rates <- share_of(100, function() {
    x <- matrix(stats::rnorm(count * n), n)
    y <- rowSums(x) + stats::rnorm(n)
    bad <- seq_len(share * n)
    x[bad, 1] <- stats::rnorm(bad, 10)
    y[bad] <- stats::rnorm(bad, -20)
    fit <- lm(y ~ x)
    methods <- c("mm", "lts", "huber", "bisquare", "quantile")
    vapply(methods, function(method) abs(robust_fit(fit, method)$estimate[2] - 1) < 5 / sqrt(n), NA)
  })
  data.frame(n = figure(n), Predictors = count, Bad = paste0(100 * share, "%"), t(rates))
}

cat("### Slopes that survive bad leverage points, in per cent of 100 fits\n\n")
cells <- expand.grid(n = c(200, 5000), count = c(3, 15), share = c(0.1, 0.3))
print_markdown(do.call(rbind, Map(survival, cells$n, cells$count, cells$share)))
