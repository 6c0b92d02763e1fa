# For each kernel, the least work that any method must do, and the best of plain R. Plain R is
# handed the model matrix `x` for nothing, and gives the main figures only, with no labels.

# Doubles read and written, and flops, for each row of a fit with p columns.
least_work <- function(p) {
  work <- rbind(
    hat_values = c(p, 2, p^2), case_influence = c(p + 1, 8, p^2),
    coef_influence = c(p + 1, p + 1, 2 * p^2), robust_se = c(p + 1, 0, 2 * p^2),
    "added_variable, 4 terms" = c(p + 1, 12, 8 * p),
    "group_influence, 10,000 clusters" = c(p + 2, 0, p^2), variance_test = c(2, 0, 8),
    box_cox = c(p + 1, 0, 4 * p), autocorrelation_test = c(p + 1, 0, 2 * p^2),
    "curvature_test, 19 terms" = c(p + 1, 0, 2 * p^2), "box_tidwell, 2 terms" = c(p + 1, 0, 8 * p),
    "component_residual, 4 terms" = c(5, 16, 8)
  )
  stats::setNames(as.data.frame(work), c("read", "written", "flops"))
}

# Bytes a second read and written, and flops a second, on two threads.
machine_rates <- function() {
  example <- "run --quiet --release --locked --package regdiag-core --example rates"
  printed <- system2("cargo", c(example, "--manifest-path src/rust/Cargo.toml"), stdout = TRUE)
  square <- matrix(stats::runif(4e6), 2000)
  seconds <- min(replicate(7, system.time(square %*% square)[["elapsed"]]))
  rates <- c(scan(text = printed, quiet = TRUE), 2 * 2000^3 / seconds)
  stats::setNames(rates, c("read", "write", "flops"))
}

floor_seconds <- function(n, p, rates) {
  work <- n * least_work(p)
  moving <- 8 * (work$read / rates[["read"]] + work$written / rates[["write"]])
  stats::setNames(pmax(moving, work$flops / rates[["flops"]]), rownames(work))
}

inverse_factor <- function(fit) {
  backsolve(qr.R(fit$qr), diag(fit$rank))
}

plain_hat <- function(fit, x) {
  drop((x %*% inverse_factor(fit))^2 %*% rep(1, ncol(x)))
}

plain_cases <- function(fit, x) {
  hat <- plain_hat(fit, x)
  e <- unname(fit$residuals)
  deleted <- e / (1 - hat)
  sigma <- sqrt((sum(e^2) - e * deleted) / (fit$df.residual - 1))
  rstudent <- e / (sigma * sqrt(1 - hat))
  variance <- sum(e^2) / fit$df.residual
  list(
    hat = hat, deleted = deleted, sigma = sigma, rstudent = rstudent,
    cooksd = deleted^2 * hat / (ncol(x) * variance), dffits = rstudent * sqrt(hat / (1 - hat)),
    covratio = (sigma^2 / variance)^ncol(x) / (1 - hat)
  )
}

plain_coefs <- function(fit, x) {
  cases <- plain_cases(fit, x)
  inverse <- tcrossprod(inverse_factor(fit))
  x %*% t(inverse / sqrt(diag(inverse))) * (cases$deleted / cases$sigma)
}

plain_sandwich <- function(fit, x) {
  inverse <- tcrossprod(inverse_factor(fit))
  inverse %*% crossprod(x * (fit$residuals / (1 - plain_hat(fit, x)))) %*% inverse
}

plain_added <- function(fit, x) {
  inverse <- tcrossprod(inverse_factor(fit))
  own <- x %*% t(inverse / diag(inverse))[, 2:5]
  list(own, own %*% diag(fit$coefficients[2:5]) + fit$residuals, own^2 %*% diag(diag(inverse)[2:5]))
}

plain_groups <- function(fit, x, groups) {
  whole <- crossprod(qr.R(fit$qr))
  scores <- rowsum(x * fit$residuals, groups)
  Map(function(rows, k) {
    solve(whole - crossprod(x[rows, ]), scores[k, ])
  }, split(seq_along(groups), groups), seq_len(nrow(scores)))
}

# The cross-products of the residuals of `z` on the model.
left_over <- function(fit, x, z) {
  crossprod(z) - crossprod(crossprod(inverse_factor(fit), crossprod(x, z)))
}

plain_box_cox <- function(fit, x) {
  logs <- log(fit$model$y) - mean(log(fit$model$y))
  stats::optimize(function(power) left_over(fit, x, expm1(power * logs) / power), c(-3, 3))
}

# With the traces that the statistic's mean and variance need.
plain_serial <- function(fit, x) {
  steps <- diff(x) %*% inverse_factor(fit)
  list(sum(diff(fit$residuals)^2) / sum(fit$residuals^2), crossprod(steps), sum(diff(steps)^2))
}

plain_curvature <- function(fit, x) {
  squares <- x^2
  crossprod(squares, fit$residuals)^2 / diag(left_over(fit, x, squares))
}

plain_box_tidwell <- function(fit, x) {
  logs <- log(x[, 2:3])
  others <- x[, -(2:3)]
  inverse <- solve(crossprod(others))
  powers <- c(1, 1)
  repeat {
    raised <- exp(logs %*% diag(powers))
    z <- cbind(raised, raised * logs, fit$model$y)
    shared <- crossprod(others, z)
    rest <- crossprod(z) - crossprod(shared, inverse %*% shared)
    step <- solve(rest[1:4, 1:4], rest[1:4, 5])[3:4] / solve(rest[1:2, 1:2], rest[1:2, 5])
    powers <- powers + step
    if (max(abs(step)) < 1e-3) {
      return(powers)
    }
  }
}

plain_components <- function(fit, x) {
  lapply(2:5, function(j) stats::lowess(x[, j], fit$coefficients[j] * x[, j] + fit$residuals))
}

# Ours, then plain R's, in the order of `least_work()`.
kernel_calls <- stats::setNames(nm = rownames(least_work(1)), expression(
  hat_values(fit), case_influence(fit), coef_influence(fit), robust_se(fit),
  added_variable(fit, paste0("x", 1:4)), group_influence(fit, clusters_of(d)), variance_test(fit),
  box_cox(fit), autocorrelation_test(fit), curvature_test(fit), box_tidwell(fit, c("x1", "x2")),
  component_residual(fit, paste0("x", 1:4))
))
plain_calls <- stats::setNames(nm = paste("plain", names(kernel_calls)), expression(
  plain_hat(fit, x), plain_cases(fit, x), plain_coefs(fit, x), plain_sandwich(fit, x),
  plain_added(fit, x), plain_groups(fit, x, clusters_of(d)),
  stats::cor(fit$residuals^2, fit$fitted.values), plain_box_cox(fit, x), plain_serial(fit, x),
  plain_curvature(fit, x), plain_box_tidwell(fit, x), plain_components(fit, x)
))
