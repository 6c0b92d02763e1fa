#' Fits and remedies side by side
#'
#' Sets several fits in one table, as in a paper: their coefficients and standard errors, the
#' problems that [diagnose()] finds in each, and how well each predicts cases that it has not seen.
#' A fit of `y` can stand beside one of `log(y)` or a Gamma GLM, since every loss is taken on the
#' response's own scale.
#'
#' Standard errors are each fit's own, or those of its [with_design()]. Intervals are Wald's; for
#' declared clusters the least of the coefficients' degrees of freedom serves for all. Aliased
#' coefficients, and those of a smooth's basis, are left out.
#'
#' @section The loss:
#' All the fits get the same folds, which keep any declared clusters whole. By default the loss is
#' the first of these that suits them all. Less is better, and a difference of under two standard
#' errors may be chance.
#'
#' | `loss` | Default when | For each held-out case |
#' | --- | --- | --- |
#' | `"absolute"` | a fit is robust, and none is a GLM | the distance from its predicted median |
#' | `"deviance"` | GLMs share their response, variance function and weights | its deviance |
#' | `"log"` | scales, families or weights differ | minus the log of its density or probability |
#' | `"squared"` | otherwise | the squared distance from its predicted mean |
#'
#' The log loss judges the whole distribution, with the Jacobian of any transformation and a
#' dispersion from the other folds. It needs densities from all the fits, or probabilities of the
#' same counts from all. So it is not for a quasi family, for `lm()` against Poisson, or for
#' unlike densities of a response that has few values or is piled at its least. The mean of a
#' transformed response is carried back by Duan's smearing, and for a negative power kept within
#' the data.
#'
#' A transformation is recognized by its values, so it may be a column of its own: any power or
#' logarithm, perhaps after adding a number, or the logit. Weights that all the fits share also
#' weight the mean loss, as sampling weights do. If the cases differ, each fit learns from its own,
#' and is judged on those that all have, as known by their row names.
#'
#' Each fold is refitted, except that past 20,000 cases and 500 for each coefficient one Newton step
#' serves, which is exact for a linear model. Bases, smoothing parameters, estimated weights, a
#' robust scale and the negative binomial's theta stay as they are, which flatters those fits a
#' little. There is no loss for correlated errors, a quantile other than the median, or a
#' [partitioned_fit()].
#'
#' @section Mixed models:
#' No likelihoods are compared, so fits by REML may differ in their fixed parts. A linear mixed
#' model predicts a held-out case from the other folds' coefficients and effects, at its variance
#' components; the log loss allows for how well those predict it. That judges new cases in known
#' groups. Declare the groups as `cluster` in [with_design()] to hold them out whole. There is no
#' loss for a generalized mixed model, nor a squared one for a transformed response.
#'
#' @param ... Fits (see [regdiag_models]), or one list of them. Results of [robust_se()] and
#'   [bootstrap_coefs()] may be among them, as second opinions on the standard errors. An argument
#'   without a name is named by its expression. For `plot()`, graphical parameters.
#' @param diagnoses `TRUE` to diagnose each fit, `FALSE` not to, or a list with a result of
#'   [diagnose()], or `NULL`, for each in turn.
#' @param folds The number of folds, at most 100, which follow [set.seed()]; or each case's fold,
#'   as for [cross_validate()].
#' @param loss `"squared"`, `"absolute"`, `"deviance"` or `"log"`; by default see below.
#' @param level The coverage of the intervals.
#' @return A data frame with a row for each model and coefficient: `model`, `term`, `estimate`,
#'   `std.error`, `conf.low`, `conf.high` and `p.value`.
#'
#'   `summary()` gives a row for each model:
#'   * `model`, `formula`, `nobs`, and the `scale` of its coefficients.
#'   * `problems`: how many [diagnose()] finds that follow from no other; `findings`: their checks.
#'   * `loss.type`, `loss` and `loss.std.error`.
#'   * `difference` from the least loss, with its paired `difference.std.error`.
#' @family remedies
#' @order 1
#' @export
#' @examples
#' set.seed(1)
#' compared <- compare_fits(
#'   linear = lm(Volume ~ Girth + Height, trees),
#'   logged = lm(log(Volume) ~ Girth + Height, trees),
#'   gamma = glm(Volume ~ Girth + Height, Gamma("log"), trees)
#' )
#' compared
#' summary(compared)
#' plot(compared)
compare_fits <- function(..., diagnoses = TRUE, folds = 10, loss = NULL, level = 0.95) {
  fits <- named_fits(list(...), as.list(substitute(list(...)))[-1])
  level <- check_probability(level, "level")
  if (!is.null(loss)) {
    check_choice(loss, names(loss_titles), "loss")
  }
  entries <- compared_entries(fits, given_diagnoses(diagnoses, names(fits)), level)
  of_fits <- Filter(function(entry) !is.null(entry$model), entries)
  losses <- compared_losses(of_fits, folds, !missing(folds), loss)
  problems <- lapply(entries, entry_problems)
  part <- function(name, type = "") unname(vapply(entries, `[[`, type, name))
  is_diagnosed <- !vapply(problems, is.null, NA)
  summary <- list2DF(c(
    list(
      model = names(entries), formula = part("formula"), nobs = part("nobs", 0),
      scale = part("scale"), problems = unname(replace(lengths(problems), !is_diagnosed, NA)),
      findings = unname(replace(vapply(lapply(problems, unique), toString, ""), !is_diagnosed, NA)),
      loss.type = rep(losses$type %||% NA_character_, length(entries))
    ),
    lapply(losses$values, function(values) unname(values[names(entries)]))
  ))
  result_with(
    stacked_tables(lapply(entries, `[[`, "table"), "model"), "compare_fits", list(),
    models = summary, titles = part("title"), level = level, folds = losses$folds,
    response = losses$response, remarks = as.character(c(
      cases_remark(summary, losses), scales_remark(summary), losses$remarks,
      conditional_remark(lapply(of_fits, `[[`, "model")),
      if (is.null(losses$unit) && !is.null(losses$type)) {
        known_groups_remark(of_fits, losses) %||% dependence_remark(problems)
      },
      unlist(lapply(entries, `[[`, "remarks"))
    ))
  )
}

# The list of fits among the `values` of the dots, which were `written` so.
named_fits <- function(values, written) {
  if (length(values) == 1 && is_list_of_fits(values[[1]])) {
    values <- listed_fits(values[[1]])
    is_spelled <- called_name(written[[1]]) == "list" && length(written[[1]]) == length(values) + 1
    written <- if (is_spelled) as.list(written[[1]])[-1] else vector("list", length(values))
  }
  if (length(values) == 0) {
    abort("There is no fit to compare. Give some, as in `compare_fits(plain = a, logged = b)`.")
  }
  names <- names(values) %||% character(length(values))
  for (i in which(is.na(names) | !nzchar(names))) {
    # Under `do.call()` a fit stands in the place of its expression.
    is_written <- is.language(written[[i]]) && !any(grepl("^[.][.][0-9]+$", all.vars(written[[i]])))
    names[i] <- if (is_written) call_text(written[[i]], nlines = 1) else paste("model", i)
  }
  stats::setNames(values, make.unique(as_utf8(names)))
}

# For each of the fits with these `names`: its diagnosis, TRUE to make one, or NULL.
given_diagnoses <- function(diagnoses, names) {
  if (isTRUE(diagnoses) || isFALSE(diagnoses)) {
    return(rep(list(if (diagnoses) TRUE), length(names)))
  }
  diagnoses <- listed_diagnoses(diagnoses)
  if (!is.list(diagnoses) || !identical(are_diagnoses(diagnoses), rep(TRUE, length(names)))) {
    wanted <- paste("TRUE, FALSE or a list with", count_of(length(names), "result"))
    abort_argument("diagnoses", paste(wanted, "of diagnose()"), diagnoses)
  }
  if (setequal(names(diagnoses), names)) diagnoses[names] else diagnoses
}

# `diagnoses` as a list, if it is the result for one fit or for a list of them.
listed_diagnoses <- function(diagnoses) {
  if (!inherits(diagnoses, "regdiag_result")) {
    return(diagnoses)
  }
  is_of_list <- inherits(diagnoses, "regdiag_responses") && stack_key(diagnoses) == "model"
  if (is_of_list) unstacked(diagnoses) else list(diagnoses)
}

are_diagnoses <- function(values) {
  is_one <- function(x) is.null(x) || (inherits(x, "regdiag_result") && !is.null(x[["follows"]]))
  vapply(values, is_one, NA, USE.NAMES = FALSE)
}

# An *entry* is a column of the table: its `title`, `formula`, `nobs` and `scale`, its `table` of
# coefficients, and any `remarks`. That of a fit also has the `fit`, its `model` and `diagnosis`.
compared_entries <- function(fits, diagnoses, level) {
  parts <- Map(names(fits), fits, diagnoses, f = function(name, fit, diagnosis) {
    if (!has_several_responses(fit)) {
      return(stats::setNames(list(list(fit = fit, diagnosis = diagnosis)), name))
    }
    each <- response_fits(fit)
    own <- if (is.data.frame(diagnosis)) unstacked(diagnosis)[names(each)] else list(diagnosis)
    stats::setNames(Map(list, fit = each, diagnosis = own), paste0(name, ": ", names(each)))
  })
  parts <- do.call(c, unname(parts))
  names <- make.unique(names(parts))
  each_named(names, function(i) {
    fit <- parts[[i]]$fit
    if (inherits(fit, c("regdiag_robust_se", "regdiag_bootstrap_coefs"))) {
      return(opinion_entry(fit, names[i], level))
    }
    entry <- fit_entry(read_fit(fit), names[i], level)
    check_own_diagnosis(parts[[i]]$diagnosis, entry)
    c(entry, parts[[i]])
  })
}

fit_entry <- function(model, name, level) {
  designed <- with_design_errors(model)
  is_smooth <- own_owners(model) %in% names(model$smooths)
  df <- model$df_coefficients %||% if (interval_df(designed) > 0) interval_df(designed) else NA
  own <- list(
    term = names(model$coefficients), estimate = unname(model$coefficients),
    std.error = standard_errors(designed)
  )
  columns <- c(names(own), "conf.low", "conf.high", "p.value")
  table <- list2DF(wald_table(own, df, level)[columns])
  formula <- if (offers(model, "random")) {
    mixed_formula_text(model)
  } else if (offers(model, "terms") && is.null(model$equations)) {
    call_text(`attributes<-`(model$terms, NULL))
  } else {
    formula_in_title(model$title)
  }
  list(
    model = model, title = model$title, formula = formula, nobs = as.double(model$total),
    scale = scale_in_title(model$title, link_name(model)), table = table[!is_smooth, ],
    remarks = c(
      if (is.null(model$covariance) && !is.null(designed$covariance)) {
        as_message("The standard errors of ", shorten(name, 24), " allow for its design.")
      },
      if (length(model$aliased) > 0) {
        as_message("Aliased in ", shorten(name, 24), ": ", enumerate(model$aliased, 3), ".")
      }
    )
  )
}

# For a `result` that has other standard errors for a fit, but not the fit.
opinion_entry <- function(result, name, level) {
  info <- check_intact(result)
  table <- as.data.frame(result)
  table$p.value <- table[["p.value"]] %||% rep(NA_real_, nrow(table))
  kind <- sub("regdiag_", "", class(result)[1], fixed = TRUE)
  list(
    title = paste(kind, "of", info$title), formula = formula_in_title(info$title),
    nobs = as.double(info$n), scale = scale_in_title(info$title),
    table = table[c("term", "estimate", "std.error", "conf.low", "conf.high", "p.value")],
    remarks = if (isTRUE(info$level != level)) {
      as_message("The intervals of ", shorten(name, 24), " cover ", format_percent(info$level), ".")
    }
  )
}

# With its bars. A title has them, but only the start of a long formula.
mixed_formula_text <- function(model) {
  formula <- model$call[["formula"]]
  if (called_name(formula) != "~") {
    return(formula_in_title(model$title))
  }
  gsub(" +", " ", call_text(`attributes<-`(formula, NULL)))
}

# An ordinal logit and a multinomial one are different scales.
link_name <- function(model) {
  has_levels <- !is.null(model$equations$outcome$levels)
  if (has_levels) paste(model$family$family, model$family$link) else model$family$link
}

formula_in_title <- function(title) {
  sub("^[^:]*: ", "", as_utf8(title))
}

# What the coefficients add up to, such as "log(y)". A GLM's title names its `link`.
scale_in_title <- function(title, link = NULL) {
  response <- sub("^I[(](.*)[)]$", "\\1", sub(" ~ .*", "", formula_in_title(title)))
  named <- regmatches(title, regexec("^[^:]*, ([^:]*)[)]: ", title))[[1]]
  link <- link %||% c(named[-1], "identity")[1]
  if (link == "identity") response else paste0(link, "(", response, ")")
}

check_own_diagnosis <- function(diagnosis, entry) {
  if (!is.data.frame(diagnosis)) {
    return(invisible())
  }
  info <- check_intact(diagnosis)
  if (!identical(info$title, entry$title) || info$n != entry$nobs) {
    abort(
      "Its element of `diagnoses` is of another fit (", shorten(info$title %||% "several", 60),
      "). Give the diagnoses in the order of the fits."
    )
  }
}

# The check of each problem that follows from no other; NULL if there is no diagnosis.
entry_problems <- function(entry) {
  # Reading the fit has already warned of anything that is wrong with it.
  found <- if (isTRUE(entry$diagnosis)) quietly(diagnose(entry$fit)) else entry$diagnosis
  if (!is.null(found)) found$check[found$status == "problem" & is.na(found$follows)]
}
