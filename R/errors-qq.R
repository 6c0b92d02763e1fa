#' Quantile-comparison plot of the residuals
#'
#' Whether the errors have the distribution that the model assumes. If they do, the points
#' lie along the line and within the envelope. A bow means skewness, for which see
#' [box_cox()]. An S means long tails or outliers, for which see [outlier_test()].
#'
#' A linear model's studentized residuals are set against t on \eqn{n - p - 1} degrees of
#' freedom. Normality matters little for the coefficients' tests once \eqn{n} is large,
#' which is just when any departure is significant: judge by the skewness and kurtosis.
#'
#' The envelope allows for the fitting, and so is narrower than that of an independent
#' sample. Up to 1,000 cases, or 5,000 if \eqn{p > \sqrt{n}}, it is simulated from the
#' fit's own design and follows [set.seed()]. Past that it comes from the distribution of
#' order statistics. A `"pointwise"` envelope holds each point with probability `level`,
#' so some points of a right model stray. A `"simultaneous"` one holds them all.
#'
#' The test is Jarque and Bera's, \eqn{n (S^2 + K^2/4) / 6} with \eqn{S} the skewness and
#' \eqn{K} the excess kurtosis. Its p-value comes from the same simulation, or else from
#' chi-square on 2 degrees of freedom.
#'
#' @section Generalized linear models:
#' Deviance residuals of counts are not normal even when the model is right. So a GLM has
#' Dunn and Smyth's *quantile residuals*: the normal deviate with the same tail probability
#' as the response. For counts and 0/1 these are randomized. A slope above 1 means
#' overdispersion: see [dispersion_test()]. A 0/1 response can hardly fail this check, so use
#' [residual_trend()] for it. Weights on whole counts or on 0/1 are read as frequencies, and
#' weights on rates or proportions as exposure or trials. Simulated responses are refitted by
#' one scoring step, and keep a negative binomial's theta, which widens the envelope.
#'
#' A quasi family has no distribution to compare with, nor have events in person-time (see
#' [dispersion_test()]). They get a half-normal plot of the absolute studentized residuals, with no
#' envelope or test. Look there for cases that stand apart from the rest.
#'
#' @section Mixed models:
#' *Conditional* residuals are net of the predicted random effects, and check the errors. *Marginal*
#' ones are net of the fixed part alone, and check the errors and the effects together; for the
#' effects alone see [random_effects()]. Both are correlated within groups. So in a linear model
#' each is divided by its own standard deviation, and the envelope and the test are simulated at any
#' size, from new errors and effects at the fit's variance components. In small groups the predicted
#' effects hide part of any skewness.
#'
#' A GLMM's conditional quantile residuals are taken at one draw of the effects from their
#' distribution given the data, where a right model leaves them independent and normal. Its marginal
#' ones place each response among `times` that are simulated with new effects, so none can be
#' further out than chance allows in so many. Their envelope keeps the fit's estimates, and so is
#' wide.
#'
#' @section Ordered categories and excess zeros:
#' An ordinal fit has Liu and Zhang's *surrogate residuals*: a draw of each case's latent error,
#' given that it lies between the thresholds of the case's category. They follow [set.seed()], and
#' are given as normal scores, so that every link has the same line. A bow suggests another link.
#' The fitted thresholds hide much of that, and more with few categories or weak predictors. The
#' envelope allows for the fitting. With frequencies each copy of a row has its own draw: the
#' printout and the plot use them all, and the table has the first.
#'
#' `zeroinfl` and `hurdle` fits have randomized quantile residuals, from both parts together.
#' Unordered categories have no such residual; use [residual_trend()] for them.
#'
#' @inheritParams hat_values
#' @param type For a mixed model, `"conditional"` or `"marginal"` residuals.
#' @param level The coverage of the envelope.
#' @param envelope `"pointwise"` or `"simultaneous"`.
#' @param times How many samples to simulate: at most 100,000, and 20 million over the number of
#'   cases. For a mixed model with over 10,000 cases the default is less, down to 39.
#' @param object A result.
#' @param which `"qq"`; `"density"`, with a rug; or `"detrended"`, which takes the line out
#'   of the first and so shows the envelope at large \eqn{n}.
#' @return A data frame with a row for each case: `case`, `theoretical`, `observed`, and the
#'   envelope `lower` and `upper`.
#'
#'   `summary()` has one row: `test`, `statistic`, `df`, `p.value`, and the residuals' `sd`,
#'   `skewness` and excess `kurtosis`, which are 1, 0 and 0 for a standard normal.
#' @family errors
#' @order 1
#' @export
#' @examples
#' set.seed(1)
#' shape <- residual_qq(lm(Ozone ~ Temp + Wind, airquality))
#' shape
#' plot(shape)
#'
#' counts <- glm(breaks ~ wool * tension, poisson, warpbreaks)
#' plot(residual_qq(counts, envelope = "simultaneous"), "qq")
residual_qq <- function(fit, level = 0.95, envelope = "pointwise", times = 999,
                        type = "conditional") {
  model <- read_model(fit, "residual_qq") %||% return(by_response(fit))
  level <- check_probability(level, "level")
  envelope <- check_choice(envelope, c("pointwise", "simultaneous"), "envelope")
  type <- check_residual_type(model, type)
  if (missing(times) && !is.null(type)) {
    times <- mixed_times(model, level)
  }
  times <- check_times(times, level)
  check_error_left(model, "A quantile-comparison plot")
  residuals <- if (is.null(type) || rests_on_draw(model, type)) {
    independent_qq_residuals(compute(model, "given_effects"), times)
  } else {
    mixed_qq_residuals(model, type, times, level)
  }
  order <- order(residuals$observed, na.last = NA, method = "radix")
  shape <- shape_of(residuals$observed[order])
  simulated <- if (!is.null(residuals$simulate)) {
    residuals$simulate(times)[!is.na(residuals$observed), , drop = FALSE]
  }
  columns <- qq_columns(residuals, order, simulated, level, envelope == "simultaneous")
  in_place <- function(sorted) replace(rep(NA_real_, model$n), order, sorted)
  used <- list(
    theoretical = in_place(columns$theoretical), observed = residuals$observed,
    lower = in_place(columns$lower), upper = in_place(columns$upper)
  )
  new_result(
    c(list(case = case_labels(model)), lapply(used, pad_used, model = model)), "residual_qq",
    with_residual_note(model, type), by_copy = values_by_copy(model, used),
    kind = residuals$kind, df = residuals$df, level = level, envelope = envelope,
    times = ncol(simulated), test = normality_test(shape, simulated, residuals$kind),
    is_binary = model$is_binary, causes = residuals$causes, type = type
  )
}

# As `qq_residuals()`, without `simulate()` if the cases are too many for that.
independent_qq_residuals <- function(model, times) {
  is_simulated <- model$n <= 1000 || (model$n <= 5000 && whole_rank(model)^2 > model$n)
  residuals <- compute(model, "qq_residuals", is_simulated)
  if (is_simulated && !is.null(residuals$simulate)) {
    check_simulation_size(times, model$n, "case", 2e7)
  }
  if (is_simulated) residuals else replace(residuals, "simulate", NULL)
}

check_times <- function(times, level) {
  times <- check_count(times, "times", least = 1)
  least <- ceiling(2 / (1 - level) - 1 - 1e-6)
  if (times < least || times > 1e5) {
    abort(
      "`times` must be from ", format_count(least), " to 100,000 for a `level` of ",
      format_number(level, 7), ", not ", format_count(times), ". Change one of them."
    )
  }
  times
}

# For a simulation that keeps `count` numbers each time, one for each `noun`, and `most` in all.
check_simulation_size <- function(times, count, noun, most) {
  if (as.double(times) * count > most) {
    abort(
      "`times` can be at most ", format_count(most %/% count), " for ", count_of(count, noun),
      ", since every sample is kept in memory, but it is ", format_count(times), ". Ask for fewer."
    )
  }
}

# The `observed` residuals on the used rows, with their `kind` and `df`. Unless they have
# no distribution: `simulate(times)`, `removed(order, ranks, p)` and their `scale`.
qq_residuals <- function(model, is_simulated) {
  distribution <- model$distribution()
  is_quantile <- distribution$is_known && distribution$kind != "gaussian"
  answer <- independent_measures(
    model, c(if (is_simulated || is_quantile) "hat", if (!is_quantile) "rstudent")
  )
  causes <- undefined_causes(model, answer, is_scaled = !is_quantile)
  if (!distribution$is_known) {
    return(list(kind = "half-normal", observed = abs(answer$columns$rstudent), causes = causes))
  }
  if (!is_quantile) {
    return(list(
      kind = "studentized", observed = answer$columns$rstudent,
      df = test_df(model, model$df_dispersion - 1),
      simulate = function(times) simulate_studentized(model, answer$columns$hat, times),
      removed = function(order, ranks, p) normal_share_removed(model, p), scale = 1, causes = causes
    ))
  }
  size <- distribution$size / if (distribution$is_count) 1 else model$dispersion
  observed <- quantile_residuals(distribution, distribution$y, distribution$mu, size)
  shared <- sum(observed * model$pearson)^2 / (sum(observed^2) * sum(model$pearson^2))
  list(
    kind = if (distribution$is_count) "randomized quantile" else "quantile", df = Inf,
    observed = replace(observed, answer$hat_one, NA), causes = causes,
    simulate = function(times) simulate_quantile_residuals(model, distribution, times),
    removed = function(...) quantile_share_removed(model, distribution, ...),
    scale = sqrt(1 - min(shared, 1, na.rm = TRUE) * whole_rank(model) / model$n)
  )
}

simulate_studentized <- function(model, hat, times) {
  noise <- stats::rnorm(as.double(model$n) * times)
  errors <- matrix(residualize(model, noise), model$n)
  standardized <- errors / sqrt(pmax(1 - hat, 1e-16))
  if (model$has_fixed_dispersion) {
    return(standardized)
  }
  total <- rep(colSums(errors^2), each = model$n)
  standardized / sqrt(pmax(total - standardized^2, 1e-16 * total) / (model$df_residual - 1))
}

# `theoretical`, `lower` and `upper`, in order of the residuals.
qq_columns <- function(residuals, order, simulated, level, is_simultaneous) {
  count <- length(order)
  if (residuals$kind == "half-normal") {
    beyond <- (count - seq_len(count) + 5 / 8) / (2 * count + 1 / 2)
    return(list(theoretical = -stats::qnorm(beyond), lower = NA_real_, upper = NA_real_))
  }
  df <- residuals$df
  if (!is.null(simulated)) {
    limits <- run_kernel(rust_envelope, simulated, count, level, is_simultaneous)
    return(c(list(theoretical = stats::qt(stats::ppoints(count), df)), limits))
  }
  ranks <- envelope_ranks(count)
  deviates <- stats::qnorm(stats::ppoints(count))
  removed <- residuals$removed(order, ranks, (ranks - 0.5) / count)
  limits <- lapply(analytic_envelope(ranks, removed, level, is_simultaneous), `*`, residuals$scale)
  # A quantile function for every case would take longer than the fit.
  lapply(c(list(theoretical = deviates[ranks]), limits), function(z) {
    quantiles <- -sign(z) * stats::qt(stats::pnorm(-abs(z)), df)
    stats::splinefun(deviates[ranks], quantiles)(deviates)
  })
}

# The moments of each column.
shape_of <- function(samples) {
  count <- NROW(samples)
  mean_of <- function(values) .colMeans(values, count, NCOL(samples))
  centred <- samples - if (is.matrix(samples)) {
    rep(mean_of(samples), each = count)
  } else {
    mean(samples)
  }
  squares <- centred * centred
  variance <- mean_of(squares)
  skewness <- mean_of(squares * centred) / variance^1.5
  kurtosis <- mean_of(squares * squares) / variance^2 - 3
  list(
    statistic = count * (skewness^2 + kurtosis^2 / 4) / 6,
    sd = sqrt(variance * count / (count - 1)), skewness = skewness, kurtosis = kurtosis
  )
}

normality_test <- function(shape, simulated, kind) {
  shape[kind == "half-normal" | !is.finite(unlist(shape))] <- NA_real_
  p_value <- if (is.null(simulated)) {
    stats::pchisq(shape$statistic, 2, lower.tail = FALSE)
  } else {
    # Long samples are taken in turn, to spare copies of them all.
    statistics <- if (nrow(simulated) <= 5000) {
      shape_of(simulated)$statistic
    } else {
      vapply(seq_len(ncol(simulated)), function(j) shape_of(simulated[, j])$statistic, 0)
    }
    beyond <- statistics >= shape$statistic * (1 - 1e-9)
    (1 + sum(beyond)) / (1 + length(beyond))
  }
  test <- paste0("Jarque-Bera", if (!is.null(simulated)) " (simulated)")
  c(list(test = test), shape[1], list(df = 2, p.value = p_value), shape[-1])
}
