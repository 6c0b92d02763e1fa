# The calibration of a model with several equations: that of each category against all the others.

# Fewer cases of a category, or of the others, than this give no curve worth the name.
fewest_calibrated <- 5

# As `corrected_calibration()`, with a last column `category`, and what is known about each of the
# `categories`.
category_calibration <- function(model, fit, newdata, times, level) {
  samples <- if (is.null(newdata)) own_categories(model) else new_categories(model, fit, newdata)
  apparent <- each_category(samples, function(sample, k) {
    check_calibrated_count(sample, is.null(newdata))
    apparent_calibration(sample)
  })
  gaps <- if (is.null(newdata)) category_gaps(model, samples, apparent, times)
  found <- each_category(apparent, function(own, k) {
    optimism <- if (!is.null(gaps)) mean_optimism(lapply(gaps, `[[`, k), times)
    corrected_calibration(samples[[k]], own, optimism, level)
  })
  is_kept <- !vapply(found, is.character, NA)
  parts <- lapply(found[is_kept], `[[`, "about")
  stacked <- function(tables) {
    tables <- Map(function(own, name) data.frame(own, category = name), tables, names(parts))
    as.list(do.call(rbind, unname(tables)))
  }
  about <- list(
    measures = list2DF(stacked(lapply(parts, `[[`, "measures"))), level = level,
    resamples = if (!is.null(gaps)) max(field_of(parts, "resamples", 0L)),
    rows_used = samples[[1]]$rows_used, notes = samples[[1]]$notes, df = samples[[1]]$df,
    categories = parts, response = without_backticks(variable_names(model, 1)),
    causes = c(samples[[1]]$causes, category_causes(found, samples[[1]]$causes))
  )
  list(table = stacked(lapply(found[is_kept], `[[`, "table")), about = about)
}

# `work(value, k)` for each of the `values`. Where that is refused, or was before, the result is the
# reason, as text. It is an error if all are.
each_category <- function(values, work) {
  found <- Map(values, seq_along(values), f = function(value, k) {
    if (is.character(value)) value else tryCatch(work(value, k), regdiag_error = function(error) {
      stop_if_fatal(error)
      conditionMessage(error)
    })
  })
  if (all(vapply(found, is.character, NA))) {
    abort(found[[1]])
  }
  found
}

check_calibrated_count <- function(sample, is_own) {
  cases <- if (is.null(sample$units)) sample$weights else 1
  if (min(sum(cases * sample$y), sum(cases * (1 - sample$y))) < fewest_calibrated) {
    abort(
      "Calibration needs ", fewest_calibrated, " cases in a category, and as many outside it. ",
      if (is_own) "Merge rare categories." else "Give `newdata` more cases."
    )
  }
}

# Each warning once, after the categories that it is about. Those `shared` by all are left out.
category_causes <- function(found, shared) {
  causes <- lapply(found, function(own) {
    if (is.character(own)) paste("left out.", own) else setdiff(own$about$causes, shared)
  })
  vapply(unique(unlist(causes)), USE.NAMES = FALSE, FUN.VALUE = "", function(cause) {
    owners <- names(Filter(function(own) cause %in% own, causes))
    paste0(enumerate(in_quotes(owners), 3), ": ", cause)
  })
}

# The `chances` of each category, a named column, and each case's own as `codes`. A count has the
# one category 0.
category_chances <- function(equations) {
  outcome <- equations$outcome
  y <- equations$y
  if (is.null(outcome$levels)) {
    chances <- cbind(`0` = exp(outcome$log_likelihood(equations$eta, 0 * y)))
    return(list(chances = chances, codes = 1L + (y > 0)))
  }
  chances <- outcome$probabilities(equations$eta)
  list(chances = `colnames<-`(chances, as_utf8(outcome$levels)), codes = y)
}

chance_logits <- function(chances) {
  predicted_logits(list(link = "identity", linkinv = identity), chances)
}

# A *sample* for each category, in which every row has one cell.
category_samples <- function(model, predicted, weights, clusters) {
  categories <- stats::setNames(seq_len(ncol(predicted$chances)), colnames(predicted$chances))
  lapply(categories, function(k) {
    outcome_sample(
      as.double(predicted$codes == k), weights, chance_logits(predicted$chances[, k]), clusters,
      is.null(model$sampling)
    )
  })
}

own_categories <- function(model) {
  predicted <- category_chances(model$equations)
  crossed <- sum(rowSums(predicted$chances < -1e-8) > 0)
  if (crossed > 0) {
    abort(
      "The thresholds cross for ", count_of(crossed, "case"), ", so the fit gives some category a ",
      "negative probability. Give `nominal` fewer terms, or fit it by nnet::multinom()."
    )
  }
  samples <- category_samples(model, predicted, model$prior %||% rep(1, model$n), model$unit$codes)
  lapply(samples, with_own_notes, model)
}

new_categories <- function(model, fit, newdata) {
  cases <- complete_new_cases(model, fit, newdata)
  weights <- cases$weights %||% rep(1, length(cases$rows))
  rows <- which(weights > 0)
  check_some_new_rows(length(rows))
  frame <- cases$frame[rows, , drop = FALSE]
  equations <- list(
    outcome = model$equations$outcome, y = new_category_response(model, frame[[1]]),
    eta = new_equation_predictors(model, frame)
  )
  check_new_chances(!is.finite(rowSums(equations$eta)), frame, "an infinite offset")
  predicted <- category_chances(equations)
  check_new_chances(rowSums(predicted$chances < -1e-8) > 0, frame, "nominal thresholds that cross")
  clusters <- new_clusters(model, newdata, cases$rows[rows])
  samples <- category_samples(model, predicted, weights[rows], clusters$codes)
  lapply(samples, with_new_notes, model, cases, clusters)
}

new_category_response <- function(model, values) {
  levels <- model$equations$outcome$levels
  if (!is.null(levels)) {
    return(fitted_level_codes(as.character(values), levels))
  }
  if (!is.numeric(values) || !all(is.finite(values) & values >= 0) || !are_whole(values)) {
    abort("The response in `newdata` must be counts. Code it as in the fit's data.")
  }
  round(as.double(values))
}

# The linear predictors for the rows of a model `frame`. The same steps must give the fit's own.
new_equation_predictors <- function(model, frame) {
  predict <- function(frame) {
    attr(frame, "terms") <- model$terms
    for (name in intersect(names(model$xlevels), names(Filter(is.character, frame)))) {
      frame[[name]] <- factor(frame[[name]], model$xlevels[[name]])
    }
    Reduce(`+`, lapply(model$equations$described, part_predictors, frame, model$coefficients))
  }
  rows <- order_probe(seq_len(model$n), 1000)
  own <- predict(model$frame[model$used[rows] %||% rows, , drop = FALSE])
  if (!isTRUE(are_near(c(own), c(model$equations$eta[rows, ])))) {
    abort(
      "This fit's predictions cannot be repeated for `newdata`. Fit it with the default signs, ",
      "and with any offset in its formula."
    )
  }
  predict(frame)
}

part_predictors <- function(part, frame, coefficients) {
  columns <- if (is.null(part$terms)) {
    constant_columns(frame)
  } else {
    part_columns(part$terms, frame, part$contrasts)
  }
  part$x <- columns$x[, match(part$columns, columns$columns), drop = FALSE]
  offset <- if (!is.null(part$offset)) {
    (columns$offset %||% 0) + if (part$name == "count") frame[["(offset)"]] %||% 0 else 0
  }
  shift <- if (is.null(offset)) 0 else tcrossprod(matrix(offset, nrow(frame)), part$shifts)
  shift + if (has_columns(part)) equation_predictors(list(part), coefficients) else 0
}

# For each resample, a list of each category's `optimism_gap()`. One refit serves them all.
category_gaps <- function(model, samples, apparent, times) {
  equations <- bare_equations(model$equations)
  draw <- outcome_resampler(replace(samples[[length(samples)]], "y", list(equations$y)))
  is_kept <- !vapply(apparent, is.character, NA)
  is_large <- is_one_step_enough(model, min(field_of(apparent[is_kept], "rarer", 0)))
  in_batches(times, 1, function(...) {
    weights <- draw()
    refit <- resampled_equations(equations, weights, is_large) %||% return(NULL)
    chances <- category_chances(moved_equations(equations, refit$changes))$chances
    lapply(seq_along(samples), function(k) {
      if (is_kept[k]) {
        own <- list(logits = chance_logits(chances[, k]), is_separated = any(refit$is_unbounded))
        optimism_gap(samples[[k]], apparent[[k]], own, weights)
      }
    })
  })
}

# As `maximize_equations()`, with new `weights`; NULL if it does not converge.
resampled_equations <- function(equations, weights, is_one_step) {
  if (!is.null(equations$outcome$levels)) {
    # A trace of a category that was not drawn keeps its thresholds in order.
    is_lost <- (tabulate(equations$y[weights > 0], max(equations$y)) == 0)[equations$y]
    weights[is_lost] <- 1e-3 * mean(weights)
  }
  rows <- which(weights > 0)
  own <- equations_on(replace(equations, "prior", list(weights)), rows)
  refit <- maximize_equations(own, if (is_one_step) 1 else 60)
  if (is_one_step || refit$converged) refit
}
