# The check of the model's form: curves, interactions, the link and the response's scale.

diagnose_form <- function(evidence) {
  shapes <- evidence$shapes
  scale <- scale_finding(evidence)
  chosen <- Map(c, shapes$chosen, design_log_p = shapes$design_log_p[seq_along(shapes$chosen)])
  chosen <- Filter(function(shape) is.null(scale) || shape$kind != "link", chosen)
  findings <- c(list(scale)[!is.null(scale)], shape_findings(evidence, chosen))
  is_worth_a_row <- vapply(findings, function(found) {
    found$p_value < evidence$level * if (found$matters) note_factor else 1
  }, NA)
  findings <- findings[is_worth_a_row]
  if (length(findings) == 0) {
    size <- fit_lost(evidence$model, shapes$explained * evidence$model$total / evidence$sample$n)
    p_value <- if (length(shapes$chosen) == 0) shapes$p_value else NA
    return(list(
      findings = list(finding(no_shape_text, size = size, p_value = p_value)),
      panel = shape_panel(evidence, NULL)
    ))
  }
  first <- findings[[which.max(vapply(findings, `[[`, 0, "gain"))]]
  list(findings = findings, panel = shape_panel(evidence, first$shape))
}

no_shape_text <- "No curve, interaction or other scale fits clearly better."

# A `fall` in deviance, over the lesser of what the model misses and what it would then explain.
fit_lost <- function(model, fall, deviance = model$deviance) {
  min(fall / min(deviance, explained_squares(model) + fall), 1)
}

# The `chosen` shapes, tested in turn on all the cases.
shape_findings <- function(evidence, chosen) {
  if (length(chosen) == 0) {
    return(list())
  }
  model <- evidence$model
  deviance <- model$deviance
  tests <- sequential_tests(model, chosen, deviance, evidence$sample$n == model$total)
  lapply(seq_along(chosen), function(i) {
    size <- fit_lost(model, tests$fall[i], deviance)
    # The first shape stands for them all, when the root cause is sought.
    gain <- deviance_gain(model, if (i == 1) sum(tests$fall) else tests$fall[i], deviance)
    advice <- shape_advice(evidence, chosen[[i]])
    log_p <- max(tests$log_p[i], chosen[[i]]$design_log_p)
    c(list(shape = chosen[[i]]), finding(
      paste0(advice$text, ", which costs ", rough_percent(size), " of the fit."), no_shape_text,
      term = advice$term, size = size, matters = size >= evidence$limits$fit_lost, gain = gain,
      p_value = min(evidence$shapes$count * exp(log_p), 1), remedy = advice$remedy,
      code = advice$code, is_from_outliers = is_shape_of_outliers(evidence, chosen[[i]], gain)
    ))
  })
}

# Each shape's `fall` in deviance and `log_p`, given those before it. A GLM's score test can
# rest on one improbable outcome, so at small n a refit must agree.
sequential_tests <- function(model, shapes, deviance, is_small) {
  values <- variable_reader(model)
  columns_of <- function(shapes) {
    candidate_columns(
      model, shapes, values, on_used_rows(model, model$predictor)
    )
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
    deviances <- vapply(seq_along(shapes), function(i) {
      added <- columns_of(shapes[1:i])
      extended_deviance(model, added$variables, added$products)
    }, 0)
    fall <- pmax(-diff(c(deviance + sum(model$extra$working^2), deviances)), 0)
    log_p <- pmax(log_p, log_p_of(fall))
  }
  list(fall = fall, log_p = log_p)
}

# A curve and its furthest cases can stand in for each other. The curve is the cause if it is
# there without them, or if they trail off into the rest and one term fits them all.
is_shape_of_outliers <- function(evidence, shape, gain) {
  test <- function(sample) {
    values <- variable_reader(evidence$model, sample$rows)
    added <- candidate_columns(evidence$model, list(shape), values, sample$predictor)
    extension <- extend_model(sample, added$variables, added$products)
    exp(shape_fits(sample, extension, added$columns, 0)$log_p)
  }
  if (!vanishes_without_outliers(evidence, test)) {
    return(FALSE)
  }
  found <- evidence$outliers
  count <- length(found$rows)
  count == 1 || !is.null(found$remote_in) || min(abs(found$t)) > 6 ||
    gain < found$raw_gain - count / evidence$model$total
}

# The residuals against what `shape` is made from, with their means in bins.
shape_panel <- function(evidence, shape) {
  model <- evidence$model
  axes <- lapply(shape$variables, function(variable) predictor_axes(model, variable)[[1]])
  axes <- utils::head(axes[order(vapply(axes, function(axis) is.factor(axis$x), NA))], 2)
  distribution <- if (model$is_rate) model$distribution()
  residuals <- if (offers(model, "likelihood")) {
    centred_residuals(model, distribution)
  } else {
    tested_residuals(model)
  }
  axis <- if (length(axes) > 0) {
    axes[[1]]
  } else if (isTRUE(distribution$is_person_time)) {
    rate_axis(model)
  } else {
    list(x = on_used_rows(model, model$fitted), label = "Fitted value")
  }
  rows <- evidence$sample$rows
  groups <- list(rows)
  if (length(axes) == 2) {
    slices <- cut_axis(list(x = axes[[2]]$x[rows], label = axes[[2]]$label), 2)
    groups <- split(rows, slices$labels[slices$codes])
    groups <- utils::head(groups[order(-lengths(groups))], 4)
  }
  list(
    x = as.double(axis$x), label = axis$label, levels = levels(axis$x),
    residuals = if (offers(model, "additive")) model$pearson,
    curves = lapply(groups, function(rows) {
      binned_moments(axis$x[rows], residuals[rows], min(ceiling(length(rows)^0.4), 20))
    })
  )
}
