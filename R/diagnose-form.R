# The check of the model's form: curves, interactions, the link and the response's scale.

diagnose_form <- function(evidence) {
  shapes <- evidence$shapes
  link <- link_finding(evidence)
  whole <- c(
    scale_findings(evidence, "nonlinearity"),
    if (!is.null(link) && is_worth_a_row(evidence, link)) list(link)
  )
  # A bend in the fitted values is only the sign of a wrong scale or link.
  curves <- Filter(x = evidence$curves, function(found) {
    is_worth_a_row(evidence, found) && (length(whole) == 0 || found$facts$shape$kind != "link")
  })
  findings <- c(whole, curves)
  if (length(findings) == 0) {
    size <- fit_lost(evidence$model, shapes$explained * evidence$model$total / evidence$sample$n)
    p_values <- c(field_of(evidence$curves, "p_value", 0), shapes$p_value)
    findings <- list(c(finding("shape", size = size, p_value = p_values[1]), status = "ok"))
  }
  list(findings = findings, panel = function() residual_view(evidence$model))
}

is_worth_a_row <- function(evidence, found) {
  found$p_value < evidence$level * if (found$matters) thresholds$note_factor else 1
}

# A `fall` in deviance, over the lesser of what the model misses and what it would then explain.
fit_lost <- function(model, fall, deviance = model$deviance) {
  min(fall / fit_at_stake(model, fall, deviance), 1)
}

fit_at_stake <- function(model, fall, deviance) {
  least <- thresholds$weak_fit * deviance * offers(model, "additive")
  min(deviance, max(explained_squares(model) + fall, least))
}

# The findings for the shapes that were chosen, tested in turn on all the cases.
shape_findings <- function(evidence) {
  chosen <- evidence$shapes$chosen
  if (length(chosen) == 0) {
    return(list())
  }
  model <- evidence$model
  free_refits(model)
  tests <- sequential_tests(model, chosen, evidence$sample$n == model$total)
  free_refits(model)
  lapply(seq_along(chosen), function(i) {
    shape <- chosen[[i]]
    between <- between_shape(model, shape)
    size <- max(fit_lost(model, tests$fall[i]), between$size)
    matters <- size >= least_fit_lost(evidence, shape)
    extremes <- if (matters) deciding_extremes(evidence, chosen[seq_len(i)], size)
    labels <- if (offers(model, "terms")) term_labels(model)[shape$terms] else
      variable_names(model, shape$variables)
    finding(
      "shape", if (shape$kind == "link") "(fitted)" else paste(labels, collapse = ":"), size,
      min(evidence$shapes$count * exp(max(tests$log_p[i], shape$least_log_p)), 1), matters,
      gain = deviance_gain(model, tests$fall[i], model$deviance),
      subject = shape_subject(model, shape),
      facts = list(
        shape = shape, share = tests$fall[i] / model$deviance, extremes = extremes,
        is_fragile = !is.null(extremes), between = between
      )
    )
  })
}

# The size from which a `shape` matters.
least_fit_lost <- function(evidence, shape) {
  evidence$limits$fit_lost * if (shape$kind == "product") thresholds$pair_factor else 1
}

shape_subject <- function(model, shape) {
  toString(sort(unique(unlist(variable_predictors(model)[shape$variables]))))
}

# Each shape's `fall` in deviance and `log_p`, given those before it. A GLM's score test can
# rest on one improbable outcome, so at small n a refit must agree.
sequential_tests <- function(model, shapes, is_small) {
  values <- variable_reader(model)
  columns_of <- function(shapes) {
    candidate_columns(model, shapes, values, on_used_rows(model, model$predictor))
  }
  added <- columns_of(shapes)
  extension <- extend_model(model, added$variables, added$products)
  fits <- lapply(
    seq_along(shapes), function(i) extension_fit(extension, unlist(added$columns[1:i]))
  )
  field <- function(name) vapply(fits, function(fit) as.double(fit[[name]]), 0)
  fall <- diff(c(0, field("explained")))
  log_p_of <- function(fall) {
    shape_log_p(
      model, fall, diff(c(0, field("df"))), field("left"), model$df_residual - field("df")
    )
  }
  log_p <- log_p_of(fall)
  if (!is.null(model$likelihood) && is_small) {
    falls <- vapply(seq_along(shapes), function(i) refitted_fall(model, columns_of(shapes[1:i])), 0)
    fall <- ifelse(is.na(diff(c(0, falls))), fall, pmax(diff(c(0, falls)), 0))
    log_p <- pmax(log_p, log_p_of(fall))
  }
  list(fall = fall, log_p = log_p)
}

# The fall in a GLM's deviance from the `added` columns. NA if it cannot be refitted with them.
refitted_fall <- function(model, added) {
  deviance <- function(...) {
    tryCatch(extended_deviance(model, ...), regdiag_error = function(error) NA_real_)
  }
  deviance(list(), list()) - deviance(added$variables, added$products)
}
