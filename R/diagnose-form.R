# The check of the model's form: curves, interactions, the link and the response's scale.

diagnose_form <- function(survey) {
  shapes <- survey$shapes
  scale <- scale_finding(survey)
  chosen <- Filter(function(shape) is.null(scale) || shape$kind != "link", shapes$chosen)
  findings <- c(list(scale)[!is.null(scale)], shape_findings(survey, chosen))
  is_worth_a_row <- vapply(findings, function(found) {
    found$p_value < survey$level * if (found$matters) doubt else 1
  }, NA)
  findings <- findings[is_worth_a_row]
  if (length(findings) == 0) {
    size <- fit_lost(survey$model, shapes$gain * case_count(survey$model) / survey$sample$n)
    p_value <- if (length(shapes$chosen) == 0) shapes$p_value else NA
    return(list(
      findings = list(finding(no_shape_text, size = size, p_value = p_value)),
      panel = shape_panel(survey, NULL)
    ))
  }
  first <- findings[[which.max(vapply(findings, `[[`, 0, "gain"))]]
  list(findings = findings, panel = shape_panel(survey, first$shape))
}

no_shape_text <- "No curve, interaction or other scale fits clearly better."

# A `fall` in deviance, over the lesser of what the model misses and what it would then explain.
fit_lost <- function(model, fall, deviance = model$deviance) {
  min(fall / min(deviance, explained_squares(model) + fall), 1)
}

# The `chosen` shapes, tested in turn on all the cases.
shape_findings <- function(survey, chosen) {
  if (length(chosen) == 0) {
    return(list())
  }
  model <- survey$model
  deviance <- model$deviance
  tests <- sequential_tests(model, chosen, deviance, survey$sample$n == model$n)
  lapply(seq_along(chosen), function(i) {
    size <- fit_lost(model, tests$fall[i], deviance)
    # The first shape stands for them all, when the root cause is sought.
    gain <- deviance_gain(model, if (i == 1) sum(tests$fall) else tests$fall[i], deviance)
    advice <- shape_advice(survey, chosen[[i]])
    c(list(shape = chosen[[i]]), finding(
      paste0(advice$text, ", which costs ", rough_percent(size), " of the fit."), no_shape_text,
      term = advice$term, size = size, matters = size >= survey$limits$fit_lost, gain = gain,
      p_value = min(survey$shapes$count * exp(tests$log_p[i]), 1), remedy = advice$remedy,
      code = advice$code, is_from_outliers = is_shape_of_outliers(survey, chosen[[i]], gain)
    ))
  })
}

# Each shape's `fall` in deviance and `log_p`, given those before it. A GLM's score test can
# rest on one improbable outcome, so at small n a refit must agree.
sequential_tests <- function(model, shapes, deviance, is_small) {
  values <- variable_reader(model)
  columns_of <- function(shapes) {
    candidate_columns(
      model, shapes, values, own_values(model, on_used_rows(model, model$predictor))
    )
  }
  added <- columns_of(shapes)
  extension <- extend_model(model, added$variables, added$products)
  fits <- lapply(
    seq_along(shapes), function(i) extension_fit(extension, unlist(added$columns[1:i]))
  )
  field <- function(name) vapply(fits, function(fit) as.double(fit[[name]]), 0)
  fall <- diff(c(0, field("gain")))
  log_p_of <- function(fall) {
    shape_log_p(
      model, fall, diff(c(0, field("df"))), field("left"), model$df_residual - field("df")
    )
  }
  log_p <- log_p_of(fall)
  if (!model$is_linear && is_small) {
    deviances <- vapply(seq_along(shapes), function(i) {
      added <- columns_of(shapes[1:i])
      run_kernel(rust_extended_deviance, model, added$variables, added$products)
    }, 0)
    fall <- pmax(-diff(c(deviance, deviances)), 0)
    log_p <- pmax(log_p, log_p_of(fall))
  }
  list(fall = fall, log_p = log_p)
}

# A curve and its furthest cases can stand in for each other. The curve is the cause if it is
# there without them, or if they trail off into the rest and one term fits them all.
is_shape_of_outliers <- function(survey, shape, gain) {
  test <- function(sample) {
    values <- variable_reader(survey$model, sample$rows)
    added <- candidate_columns(survey$model, list(shape), values, sample$predictor)
    extension <- extend_model(sample, added$variables, added$products)
    exp(shape_fits(sample, extension, added$columns, 0)$log_p)
  }
  if (!vanishes_without_outliers(survey, test)) {
    return(FALSE)
  }
  found <- survey$outliers
  count <- length(found$rows)
  count == 1 || !is.null(found$remote_in) || min(abs(found$t)) > 6 ||
    gain < found$raw_gain - count / case_count(survey$model)
}

# The `term`, the start of the `text`, the `remedy` and its `code`.
shape_advice <- function(survey, shape) {
  model <- survey$model
  adviser <- survey$adviser
  if (shape$kind == "link") {
    return(list(
      term = "(fitted)", text = "The residuals curve with the fitted values",
      remedy = if (model$is_linear) {
        "Look for a floor or a ceiling in the response, which a GLM's link could follow."
      } else {
        "Try another link, or a term that is missing."
      },
      code = advise(adviser, "residual_trend", "(fitted)", is_drawn = TRUE)
    ))
  }
  labels <- term_labels(model)[shape$terms]
  names <- without_backticks(labels)
  calls <- lapply(shape$variables, variable_call, model = model)
  if (shape$kind == "product") {
    look <- advise(
      adviser, "component_residual", labels[1], by = call("~", calls[[2]]), is_drawn = TRUE
    )
    return(list(
      term = paste(labels, collapse = ":"), remedy = "Add their interaction.",
      text = paste("The effect of", names[1], "depends on", names[2]),
      code = advise_refit(adviser, look, changed_terms(list(call(":", calls[[1]], calls[[2]]))))
    ))
  }
  added <- curve_terms(model, shape, calls[[1]])
  added <- Filter(function(call) !call_text(call) %in% term_labels(model), added)
  look <- advise(adviser, "component_residual", labels, is_drawn = TRUE)
  is_replaced <- shape$kind %in% c("power", "spline")
  shown <- enumerate(without_backticks(vapply(added, call_text, "")))
  list(
    term = labels, text = paste("The effect of", names, "is more curved than the model allows"),
    remedy = if (is_replaced) paste0("Replace it by ", shown, ".") else paste0("Add ", shown, "."),
    # A spline's knots would depend on the partition.
    code = if (adviser$is_partitioned && shape$kind == "spline") {
      look
    } else {
      advise_refit(adviser, look, changed_terms(added, calls[is_replaced]))
    }
  )
}

curve_terms <- function(model, shape, call) {
  if (called_name(call) %in% c("poly", "ns", "bs")) {
    call <- first_argument(call)
  }
  # Dates and the like have no powers.
  if (variable_classes(model)[shape$variables] == "other") {
    call <- call("as.numeric", call)
  }
  switch(shape$kind,
    power = list(raised(call, shape$power)), square = list(raised(call, 2)),
    cube = list(raised(call, 2), raised(call, 3)),
    spline = list(bquote(splines::bs(.(call), .(shape$pieces + 2))))
  )
}

# The residuals against what `shape` is made from, with their means in bins.
shape_panel <- function(survey, shape) {
  model <- survey$model
  axes <- lapply(shape$variables, function(variable) predictor_axes(model, variable)[[1]])
  axes <- axes[order(vapply(axes, function(axis) is.factor(axis$x), NA))]
  distribution <- if (model$is_rate) model$distribution()
  residuals <- centred_residuals(model, distribution)
  axis <- if (length(axes) > 0) {
    axes[[1]]
  } else if (isTRUE(distribution$is_person_time)) {
    rate_axis(model)
  } else {
    list(x = own_values(model, on_used_rows(model, model$fitted)), label = "Fitted value")
  }
  rows <- survey$sample$rows
  groups <- list(rows)
  if (length(axes) == 2) {
    slices <- cut_axis(list(x = axes[[2]]$x[rows], label = axes[[2]]$label), 2)
    groups <- split(rows, slices$labels[slices$codes])
    groups <- utils::head(groups[order(-lengths(groups))], 4)
  }
  list(
    x = as.double(axis$x), label = axis$label, levels = levels(axis$x),
    residuals = if (model$is_linear) own_values(model, model$pearson),
    curves = lapply(groups, function(rows) {
      binned_moments(axis$x[rows], residuals[rows], min(ceiling(length(rows)^0.4), 20))
    })
  )
}
