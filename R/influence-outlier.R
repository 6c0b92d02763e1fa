#' Test for outliers
#'
#' Whether any case lies further from the fit than the largest of \eqn{n} residuals
#' should. An outlier is a case to check against its source, not one to delete unseen.
#'
#' The studentized residual of a case is the t statistic for giving it a coefficient of
#' its own, on \eqn{n - p - 1} degrees of freedom. The largest was picked from \eqn{n},
#' so Bonferroni's p-value multiplies its own by \eqn{n}. Unlike car's, it is capped at 1
#' rather than set to `NA`.
#'
#' Anscombe and Tukey's *insurance* rule asks instead what rejecting cases costs. Its
#' cutoff raises the variance of the estimates by the share `premium` when no case is
#' bad. With \eqn{d = n - p}, let \eqn{z} be the normal deviate with upper tail
#' `premium`\eqn{\times d/n}, \eqn{m = 1.4 + 0.85z} and
#' \eqn{f = m (1 - (m^2 - 2)/(4d)) \sqrt{d/n}}. The cutoff is \eqn{f \sqrt{(d - 1)/(d - f^2)}}.
#'
#' The *count* test is for many mild outliers rather than one gross one. It compares the
#' number of residuals that are significant at `alpha`, uncorrected, with the binomial
#' distribution. Residuals share one estimate of the error, so it is conservative.
#'
#' Outliers that lie together can hide each other from all three: see [forward_search()].
#'
#' @section Generalized linear models:
#' `rstudent` is that of [case_influence()], with either kind of `residuals`. It is referred to the
#' normal distribution for the binomial and Poisson families and for a family with its own
#' `dispersion`, and to t for the others (car uses the normal for quasi families too). That needs
#' counts that are not small. Pearson residuals, which `stats` and so car use from R 4.6, are more
#' skewed than deviance residuals, and find more false outliers.
#' With a 0/1 response the test is worth little: a residual is large only when
#' the outcome had a tiny fitted probability, so the result is a list of the least expected
#' outcomes, and there is no count test.
#'
#' @section Sampling weights:
#' A case that stands for many is no more precise for it, so its residual is set against the
#' population's error variance and is not enlarged by its weight. The cutoff counts the cases, and
#' not the design's degrees of freedom. Clusters that are alike within make Bonferroni's test
#' conservative, but the count test too ready to reject, so a survey with clusters has none.
#'
#' @inheritParams hat_values
#' @param alpha The significance level.
#' @param method Which cutoff selects the rows: `"bonferroni"` or `"insurance"`.
#' @param premium The share of efficiency that the insurance rule may cost.
#' @inheritParams case_influence
#' @param object A result.
#' @return A data frame of `case`, `rstudent`, `p.value` and `p.bonferroni`, with a row for
#'   each case past the cutoff, largest first, or else for the largest. A case without which
#'   the fit is perfect comes first, with `NA`. `plot()` draws all the studentized residuals
#'   with the cutoff.
#'
#'   `summary()` has a row for each of the three tests: `test`, its `cutoff` for
#'   |`rstudent`|, the `count` of cases past it, the count `expected` by chance, and `p.value`.
#' @family influence
#' @export
#' @examples
#' fit <- lm(stack.loss ~ ., stackloss)
#' outliers <- outlier_test(fit)
#' outliers
#' summary(outliers)
#' plot(outlier_test(fit, method = "insurance"))
outlier_test <- function(fit, alpha = 0.05, method = "bonferroni", premium = 0.05, top = NULL,
                         write = NULL, residuals = "deviance") {
  model <- read_model(fit, "outlier_test") %||% return(by_response(fit))
  kind <- check_residuals(residuals)
  alpha <- check_probability(alpha, "alpha")
  method <- check_choice(method, c("bonferroni", "insurance"), "method")
  premium <- check_probability(premium, "premium")
  check_error_left(model, "The outlier test")

  df <- if (model$scales_rstudent) model$df_dispersion - 1 else Inf
  cutoffs_for <- function(tested) {
    cutoffs <- c(
      bonferroni = -stats::qt(alpha / (2 * tested), df),
      insurance = insurance_cutoff(model$df_residual, tested, premium),
      count = -stats::qt(alpha / 2, df)
    )
    if (is.na(cutoffs[[method]])) {
      abort(
        "The insurance rule has no cutoff for a premium of ", format_number(premium), " on ",
        model$df_residual, " degrees of freedom. Use a larger `premium`, or Bonferroni's test."
      )
    }
    cutoffs
  }
  found <- compute(model, "outliers", cutoffs_for, method, kind, top, write)
  cutoffs <- cutoffs_for(found$tested)
  p_value <- two_sided_p(found$table$rstudent, df)
  table <- c(found$table, list(p.value = p_value, p.bonferroni = pmin(found$tested * p_value, 1)))
  has_count <- !model$is_binary && (is.null(model$survey) || is.null(model$unit))
  tests <- list(
    test = names(cutoffs), cutoff = unname(cutoffs), count = unname(found$counts),
    expected = unname(found$tested * two_sided_p(cutoffs, df)),
    p.value = c(
      table$p.bonferroni[1], NA,
      if (has_count) count_p_value(found$counts[["count"]], found$tested, alpha) else NA
    )
  )
  new_result(
    table, "outlier_test", model,
    tests = tests, method = method, alpha = alpha, premium = premium, df = df,
    has_frequencies = model$is_binary && found$is_weighted && is.null(model$sampling),
    is_binary = model$is_binary,
    rstudent = found$rstudent, cases = found$cases, planes = found$planes, labels = found$labels,
    is_person_time = is_person_time(model),
    residuals = kind, causes = warn_once(found$causes)
  )
}

# The number of cases `tested`, the `counts` past each cutoff, and the `table` of those past that
# of `method`; with what the plot needs.
model_outliers <- function(model, cutoffs_for, method, kind, ...) {
  check_no_top(...)
  answer <- case_measures(model, "rstudent", kind)
  rstudent <- answer$columns$rstudent
  infinite <- Filter(function(row) is.na(rstudent[row]), answer$no_error_left)
  tested <- model$n - length(answer$hat_one)
  cutoffs <- cutoffs_for(tested)
  notable <- abs(rstudent[which(abs(rstudent) > min(cutoffs, na.rm = TRUE))])
  counts <- vapply(cutoffs, function(cutoff) sum(notable > cutoff) + length(infinite), 0L)
  counts[is.na(cutoffs)] <- NA
  rows <- c(infinite, largest(rstudent, max(counts[[method]], 1) - length(infinite)))
  list(
    tested = tested, counts = counts, is_weighted = any(model$prior != 1),
    table = list(case = used_labels(model, rows), rstudent = rstudent[rows]),
    rstudent = pad_used(model, rstudent), cases = case_labels(model),
    causes = deletion_causes(model, answer)
  )
}

# NA where the rule's approximation breaks down.
insurance_cutoff <- function(df, n, premium) {
  share <- df / n
  m <- 1.4 + 0.85 * stats::qnorm(premium * share, lower.tail = FALSE)
  f <- m * (1 - (m^2 - 2) / (4 * df)) * sqrt(share)
  if (f > 0 && f^2 < df && m^2 < (4 * df + 2) / 3) f * sqrt((df - 1) / (df - f^2)) else NA_real_
}

count_p_value <- function(count, n, alpha) {
  stats::pbinom(count - 1, n, alpha, lower.tail = FALSE)
}

#' @rdname outlier_test
#' @export
print.regdiag_outlier_test <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    tests <- info$tests
    count <- tests$count[tests$test == info$method]
    rule <- c(bonferroni = "Bonferroni's test", insurance = "the insurance rule")[[info$method]]
    print_heading(x, if (count == 0) {
      paste0("No outlier by ", rule, "; the largest residual is shown")
    } else {
      paste(count_of(count, "outlier"), "by", rule)
    })
    print_head(x, n, digits, "case")
    past <- function(row) {
      cutoff <- format_number(tests$cutoff[row], digits)
      paste("|rstudent| >", cutoff, "in", count_of(tests$count[row], "case"))
    }
    say("Bonferroni at ", format_percent(info$alpha), ": ", past(1), ".")
    if (!is.na(tests$cutoff[2])) {
      say("Insurance at a premium of ", format_percent(info$premium), ": ", past(2), ".")
    }
    if (isTRUE(info$has_frequencies)) {
      say(
        "Each row is a 0/1 outcome that stands for many cases, so these p-values mean nothing. ",
        "Fit the counts as cbind(successes, failures), and test that."
      )
    } else if (info$is_binary) {
      is_pearson <- residuals_name(x) == "Pearson"
      chance <- if (is_pearson) 1 / (1 + tests$cutoff[1]^2) else exp(-tests$cutoff[1]^2 / 2)
      say(
        "With a 0/1 response these p-values are worth little: residuals are far from normal, ",
        "and reach the cutoff only for an outcome whose fitted probability was below about ",
        format_number(chance, 1), ". See case_influence() instead."
      )
    } else if (!is.na(tests$p.value[3])) {
      say(
        "Count test: ", past(3), ", against ", format_number(tests$expected[3], digits),
        " expected; ", state_p(tests$p.value[3], digits), "."
      )
    }
    if (isTRUE(info$is_person_time)) {
      say("For events in person-time these p-values are too small: early events have long tails.")
    }
    say(
      if (info$is_quadratic) "Studentized" else "One-step studentized",
      if (!info$is_additive) paste0(" ", residuals_name(x)),
      " residuals, referred to ",
      if (is.finite(info$df)) paste("t on", format_count(info$df), "df") else "the normal", "."
    )
    say(info$causes)
  })
}

#' @rdname outlier_test
#' @export
summary.regdiag_outlier_test <- function(object, ...) {
  as.data.frame(check_intact(object)$tests)
}

#' @rdname outlier_test
#' @export
plot.regdiag_outlier_test <- function(x, label = 3, ...) {
  info <- check_intact(x)
  cutoff <- info$tests$cutoff[info$tests$test == info$method]
  label <- check_count(label, "label")
  axis <- measure_names[["rstudent"]]
  if (is.null(info$planes)) {
    draw_index(info$rstudent, info$cases, axis, 0, c(-cutoff, cutoff), label, list(...))
  } else {
    draw_top_plane(info, "rstudent", label, list(...), c(-cutoff, cutoff))
  }
  draw_caption(switch(info$method,
    bonferroni = paste("Dotted: Bonferroni cutoff at", format_percent(info$alpha)),
    insurance = paste("Dotted: insurance cutoff, premium", format_percent(info$premium))
  ))
  invisible(x)
}
