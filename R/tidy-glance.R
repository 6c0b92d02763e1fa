# A result in one row: see tidy.R.

glance_statuses <- function(x) {
  statuses <- c(n.problems = "problem", n.notes = "note", n.ok = "ok", n.skipped = "skipped")
  lapply(statuses, function(status) sum(x$status %in% status))
}

# nolint start: object_name_linter. The generic is broom's.

#' @rdname regdiag_tidiers
#' @exportS3Method generics::glance
glance.regdiag_result <- function(x, ...) {
  info <- check_intact(x)
  tidy_table(list(rank = info[["rank"]] %||% NA_integer_, nobs = info[["n"]] %||% NA_integer_))
}

#' @exportS3Method generics::glance
glance.regdiag_responses <- function(x, ...) {
  tidy_stack(tidy_parts(x, "glance", ...), stack_key(x))
}

#' @exportS3Method generics::glance
glance.regdiag_diagnose <- function(x, ...) {
  info <- check_intact(x)
  told <- unclass(x)[c("check", "term", "finding", "remedy")]
  first <- lapply(told, `[`, match("problem", x$status))
  tidy_table(c(glance_statuses(x), first, list(nobs = info$n)))
}

#' @exportS3Method generics::glance
glance.regdiag_screen_data <- function(x, ...) {
  tidy_table(c(glance_statuses(x), list(nobs = check_intact(x)$n)))
}

#' @exportS3Method generics::glance
glance.regdiag_robust_fit <- function(x, ...) {
  info <- check_intact(x)
  tidy_table(list(
    method = info$method, tau = if (info$method == "quantile") info$tau else NA_real_,
    sigma = info$scale, n.outliers = count_cases(x, abs(info$cases$residual) > 2.5),
    df.residual = info$n - info$rank, nobs = info$n
  ))
}

#' @exportS3Method generics::glance
glance.regdiag_gls_fit <- function(x, ...) {
  info <- check_intact(x)
  # A slope of the log variance may have one of these names too, and comes before it.
  own <- as.list(utils::tail(info$parameters, 3))
  parameters <- info$rank + info$count + 1
  tidy_table(list(
    sigma = own$sigma, statistic = own$statistic,
    p.value = stats::pchisq(own$statistic, info$count, lower.tail = FALSE), df = info$count,
    logLik = own$logLik, AIC = 2 * parameters - 2 * own$logLik,
    BIC = log(info$n) * parameters - 2 * own$logLik, df.residual = info$n - info$rank, nobs = info$n
  ))
}

#' @exportS3Method generics::glance
glance.regdiag_partitioned_fit <- function(x, ...) {
  found <- summary(x)
  tidy_table(list(
    r.squared = found$r.squared %||% NA_real_, sigma = found$sigma %||% NA_real_,
    deviance = found$deviance, df.residual = found$df.residual, n.partitions = found$partitions,
    nobs = found$n
  ))
}

# nolint end
