# The passes that each function makes over a partitioned fit with p = 20, the bytes that go to and
# from a worker for one partition, and a worker's time, as Markdown.

library(regdiag)
source("bench/markdown.R")
source("bench/floors.R")
source("bench/scenarios.R")
options(regdiag.threads = 1)
size <- 2.5e5

# Every job is measured as `future` would send it.
tally <- new.env()
run_job <- utils::getFromNamespace("run_job", "regdiag")
utils::assignInNamespace("run_job", ns = "regdiag", function(job, ...) {
  seconds <- system.time(answer <- run_job(job, ...), FALSE)[["elapsed"]]
  sizes <- c(length(serialize(list(job, run_job), NULL)), length(serialize(answer, NULL)))
  tally$sums <- tally$sums + c(1, sizes, seconds)
  answer
})

cost_of <- function(call) {
  tally$sums <- numeric(4)
  suppressWarnings(eval(call, globalenv()))
  tally$sums / 2
}

calls <- alist(
  partitioned_fit = fit <- partitioned_fit(y ~ ., 1:2, read, family),
  hat_values = hat_values(fit), case_influence = case_influence(fit),
  coef_influence = coef_influence(fit), outlier_test = outlier_test(fit),
  "component_residual, 4 terms" = component_residual(fit, paste0("x", 1:4)),
  "box_tidwell, 2 terms" = box_tidwell(fit, c("x1", "x2")), curvature_test = curvature_test(fit),
  variance_test = if (family == "gaussian") variance_test(fit),
  "robust_se, robust_vcov" = robust_se(fit),
  "collinearity, condition_indices" = collinearity(fit), diagnose = diagnose(fit)
)
read <- function(key) parts[[key]]
costs <- lapply(c("gaussian", "binomial"), function(name) {
  d <- simulate(2 * size, 20, name)
  list2env(
    list(family = name, parts = lapply(split(d, gl(2, size)), `rownames<-`, NULL)), globalenv()
  )
  vapply(calls, cost_of, numeric(4))
})
linear <- costs[[1]]
print_markdown(data.frame(
  Function = names(calls), Passes = figure(linear[1, ]),
  "Passes, logistic" = figure(costs[[2]][1, ]),
  "kB out" = figure(linear[2, ] / 1000), "kB back" = figure(linear[3, ] / 1000),
  Seconds = figure(round(linear[4, ], 2)), check.names = FALSE
))
