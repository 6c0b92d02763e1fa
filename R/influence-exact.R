# Real refits in place of one-step deletion measures. Each `answer` is a deletion
# kernel's, and comes back with `exact`, a flag for each used row.

check_refit <- function(refit) {
  if (identical(refit, Inf)) {
    return(.Machine$integer.max)
  }
  if (!is.null(refit)) check_count(refit, "refit")
}

# Which cases or groups to refit: the `rows` of their table in turn, until one `settles(row, refit)`
# that the rest need none. They are the `count` that `ranking()` puts highest. With no count they
# are those of a sample whose one-step `changes` are rough by its `yardstick`, or those whose
# steps the model takes for long; and the plan is otherwise NULL. Exact values need no refit.
refit_plan <- function(model, count, ranking, yardstick = NULL, changes = NULL) {
  is_exact <- offers(model, "quadratic")
  if (!is.null(count)) {
    rows <- if (!is_exact) largest(ranking(), count)
    return(list(rows = rows, settles = function(row, refit) FALSE, is_asked = TRUE))
  }
  if (!is.null(yardstick) && !is_exact) {
    return(rough_plan(yardstick, changes))
  }
  rows <- compute(model, "long_steps", ranking)
  if (!is.null(rows)) list(rows = rows, settles = function(row, refit) FALSE)
}

# The cases or groups to refit unasked, given a function for their Cook's `distances`; NULL if
# that is never done.
no_long_steps <- function(model, distances) {
  NULL
}

# Carries out a `plan`. `measures` turns a row and its refit into a value for each of the answer's
# `columns`. For groups, `sets` has the used rows of each, and is named by their labels.
with_refits <- function(model, answer, plan, columns, measures, sets = NULL) {
  if (is.null(plan)) {
    return(answer)
  }
  is_exact <- rep(offers(model, "quadratic"), length(answer$columns[[1]]))
  separated <- failed <- numeric()
  delayedAssign("already", unbounded_coefficients(model))
  # No measure reads a refit's own standard errors, which can cost as much as it does.
  model$operations$errors_without <- function(model, rows, refit) refit$unscaled
  for (row in plan$rows) {
    refit <- refit_without(model, if (is.null(sets)) row else sets[[row]], already)
    if (!refit$converged) {
      failed <- c(failed, row)
      next
    }
    values <- measures(row, refit)
    for (j in seq_along(columns)) {
      answer$columns[[columns[j]]][row] <- values[[j]]
    }
    is_exact[row] <- TRUE
    separated <- c(separated, row[!refit$is_finite])
    if (plan$settles(row, refit)) {
      break
    }
  }
  c(answer, refit_record(model, plan, sets, is_exact, separated, failed))
}

# What the refits add to an answer. Cases are marked `exact` only if refits were asked for, and
# otherwise the number `refitted` is kept.
refit_record <- function(model, plan, sets, is_exact, separated, failed) {
  labels <- function(rows) names(sets)[rows] %||% used_labels(model, rows)
  list(
    exact = if (isTRUE(plan$is_asked) || !is.null(sets)) is_exact,
    refitted = if (is.null(plan$is_asked)) sum(is_exact), separating = labels(separated),
    refit_causes = refit_causes(
      labels(separated), labels(failed), if (is.null(sets)) "case" else "group",
      refit_remedy(model)
    )
  )
}

# What to do if a refit does not converge.
refit_remedy <- function(model) {
  if (is.null(model$equations)) "Try another link." else "See separation(), or use fewer terms."
}

# `separated` and `failed` are the labels of some cases, or of another `noun`.
refit_causes <- function(separated, failed, noun, remedy) {
  name <- function(labels) paste0(noun, if (length(labels) > 1) "s", " ", enumerate(labels))
  c(
    if (length(separated) > 0) {
      paste0(
        "Some coefficient has no finite estimate once ", if (length(separated) > 1) "any of ",
        name(separated), " is deleted, so the measures that need it are NA. ",
        "The fit hangs on such a ", noun, ": consider a penalized fit."
      )
    },
    if (length(failed) > 0) {
      paste0(
        "The refit did not converge for ", name(failed),
        ", so the one-step values stand there. ", remedy
      )
    }
  )
}

# `own(row, refit)` gives any measures that replace the usual ones.
with_exact_measures <- function(model, answer, plan, kind, own = function(row, refit) list()) {
  one_step <- answer$columns
  columns <- c("rstudent", "deleted.residual", "sigma.loo", "cooksd", "dffits", "covratio")
  measures <- function(row, refit) {
    values <- compute(model, "refit_measures", row, refit, kind, one_step)
    replaced <- own(row, refit)
    values[match(names(replaced), columns)] <- as.double(replaced)
    replace(values, is.na(values), NA)
  }
  with_refits(model, answer, plan, columns, measures)
}

# Those columns for a `row`, from the `refit` without it.
row_refit_measures <- function(model, row, refit, kind, one_step) {
  moved <- if (refit$is_finite) refit$fitted_changes else NA_real_
  prediction <- deleted_prediction(model, row, refit, moved)
  if (kind == "pearson" || is.null(model$likelihood)) {
    predicted <- prediction$pearson
    square <- predicted^2 / (1 + prediction$leverage)
    squares <- refit$pearson_sum
  } else {
    predicted <- prediction$residuals
    square <- max(deviance_fall(model, refit), 0)
    squares <- refit$deviance
  }
  has_error <- !is.na(refit$dispersion) && refit$df_residual > 0
  estimate <- if (has_error) squares / refit$df_residual else NA
  square <- square / if (model$scales_rstudent) estimate else model$dispersion
  square <- square / (model$sampling[row] %||% 1)
  # DFFITS follows the mean, and a link may fall as that rises.
  moved <- moved * if (model$pearson[row] * model$working[row] < 0) -1 else 1
  c(
    sign(one_step$residual[row]) * sqrt(square), predicted, sqrt(refit$dispersion),
    refit_distance(model, refit) + 0 * moved,
    -moved / sqrt(refit$dispersion * one_step$hat[row]), covariance_ratio(model, refit)
  )
}

# The `pearson` residual of a deleted `row`, whose weighted fitted value has `moved`, and the
# `leverage` of that prediction; with its deviance `residuals` if it has a likelihood.
deleted_prediction <- function(model, row, refit, moved) {
  if (is.null(model$likelihood)) {
    return(refit$predictions %||% list(pearson = refit$errors, leverage = refit$leverages))
  }
  prediction <- model$likelihood$predict(row, moved / model$root_weights[row])
  c(prediction, leverage = refit$leverages * (prediction$root_weights / model$root_weights[row])^2)
}

# The `answer` has changes that are `standardize`d by the model's own errors, or else are plain.
with_exact_changes <- function(model, answer, count, positions, standardize, is_by_name,
                               yardstick) {
  delayedAssign("unscaled", (yardstick$std_errors %||% dfbetas_units(model))[positions])
  one_step <- answer$columns
  delayedAssign("changes", all_case_changes(model))
  ranking <- function() {
    if (is_by_name && !is.null(count)) {
      sizes <- lapply(one_step, abs)
      do.call(pmax, unname(if (standardize) sizes else Map(`/`, sizes, unscaled)))
    } else if (is.null(yardstick)) {
      case_measures(model, "cooksd")$columns$cooksd
    } else {
      design_distances(yardstick, changes)
    }
  }
  measures <- function(row, refit) {
    -refit$changes[positions] / if (standardize) unscaled * sqrt(refit$dispersion) else 1
  }
  plan <- refit_plan(model, count, ranking, yardstick, changes)
  with_refits(model, answer, plan, seq_along(positions), measures)
}

# Absent unless refits were asked for, so that `result[-1]` is all numbers.
exact_column <- function(model, answer) {
  if (!is.null(answer[["exact"]])) list(exact = pad_used(model, answer$exact, unused = TRUE))
}

deletion_method <- function(x) {
  if (!is.null(x[["exact"]])) {
    return("a refit where `exact`, else one step")
  }
  refitted <- about(x)[["refitted"]]
  if (isTRUE(refitted > 0)) {
    return(paste0("a refit for the ", format_count(refitted), " largest, else one step"))
  }
  if (isTRUE(about(x)[["has_equations"]])) {
    return("one Newton step")
  }
  if (about(x)$is_additive) "one step" else "one scoring step"
}

one_step_remark <- function(x) {
  info <- about(x)
  if (!info$is_quadratic) {
    is_scoring <- !info$is_additive && !isTRUE(info[["has_equations"]])
    paste0(" (", deletion_method(x), if (is_scoring) ", Pearson residuals", ")")
  }
}

# What DFBETAS divides by, at unit dispersion. Least squares keeps its usual definition.
dfbetas_units <- function(model) {
  if (offers(model, "likelihood")) {
    return(unscaled_errors(model))
  }
  standard_errors(model) / sqrt(model$dispersion)
}
