# Whether the time is linear in the number of small groups: tenfold data should take tenfold time.

library(regdiag)
source("bench/markdown.R")

calls <- list(
  "cross_validate(lm, ~id)" = quote(cross_validate(linear, ~id)),
  "cross_validate(glm, ~id)" = quote(cross_validate(counts, ~id)),
  "variance_test(lm, by = ~id)" = quote(variance_test(linear, by = ~id)),
  "variance_test(lm, by = ~ id + x)" = quote(variance_test(linear, by = ~ id + x)),
  "group_influence(lm, ~id)" = quote(group_influence(linear, ~id)),
  "lm() itself" = quote(lm(y ~ x + z, d))
)

seconds_at <- function(groups) {
  set.seed(1)
  n <- 4 * groups
  d <- data.frame(x = rnorm(n), z = rnorm(n), y = rnorm(n), k = rpois(n, 2), id = gl(groups, 4))
  fits <- list(linear = lm(y ~ x + z, d), counts = glm(k ~ x + z, poisson, d), d = d)
  vapply(calls, FUN.VALUE = 0, function(call) {
    median(replicate(5, {
      gc()
      start <- Sys.time()
      eval(call, fits)
      as.double(Sys.time() - start, units = "secs")
    }))
  })
}

times <- vapply(c(5000, 15000, 50000), seconds_at, numeric(length(calls)))
growth <- times[, 3] / times[, 1]
cat("### Groups of four cases\n\nLinear time grows 10 times, and quadratic time 100 times.\n\n")
print_markdown(data.frame(
  Call = names(calls), "5,000 groups" = duration(times[, 1]), "15,000" = duration(times[, 2]),
  "50,000" = duration(times[, 3]), Growth = figure(growth, "x"),
  Target = ifelse(growth <= 15, "15x: met", "15x: MISSED"), check.names = FALSE
))
