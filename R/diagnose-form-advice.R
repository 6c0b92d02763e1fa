# What to say of a shape that the model lacks, and the code that adds it.

# The `term`, the start of the `text`, the `remedy` and its `code`.
shape_advice <- function(evidence, shape) {
  advice <- switch(shape$kind,
    link = link_advice, product = , surface = product_advice, basis = basis_advice
  )
  if (!offers(evidence$model, "terms")) {
    advice <- function_advice
  }
  (advice %||% curve_advice)(evidence$model, evidence$call_site, shape)
}

link_advice <- function(model, call_site, shape) {
  list(
    term = "(fitted)", text = "The residuals curve with the fitted values",
    remedy = if (offers(model, "additive")) {
      "Look for a floor or a ceiling in the response, which a GLM's link could follow."
    } else {
      "Try another link, or a term that is missing."
    },
    code = advise(call_site, "residual_trend", "(fitted)", is_drawn = TRUE)
  )
}

# Without a linear predictor there is no term to add.
function_advice <- function(model, call_site, shape) {
  names <- if (shape$kind == "link") "(fitted)" else variable_names(model, shape$variables)
  subject <- if (shape$kind == "link") "the fitted values" else enumerate(names)
  list(
    term = paste(names, collapse = ":"),
    text = paste(
      "The residuals", if (shape$kind == "product") "depend jointly on" else "curve with", subject
    ),
    remedy = "The model's function has the wrong shape there. Try one with another parameter.",
    code = advise(call_site, "residual_trend", names, is_drawn = TRUE)
  )
}

product_advice <- function(model, call_site, shape) {
  labels <- term_labels(model)[shape$terms]
  names <- without_backticks(labels)
  calls <- lapply(shape$variables, variable_call, model = model)
  look <- advise(
    call_site, "component_residual", labels[1], by = call("~", calls[[2]]), is_drawn = TRUE
  )
  change <- if (shape$kind == "surface") {
    surface_change(model, shape, calls)
  } else {
    list(remedy = "Add their interaction.", added = call(":", calls[[1]], calls[[2]]))
  }
  list(
    term = paste(labels, collapse = ":"), remedy = change$remedy,
    text = paste("The effect of", names[1], "depends on", names[2]),
    code = advise_refit(call_site, look, changed_terms(list(change$added), change$removed))
  )
}

# The term to be `added` for a smooth whose shape depends on another predictor, and any `removed`.
surface_change <- function(model, shape, calls) {
  is_smooth <- is_smooth_term(model, shape$terms)
  calls <- calls[order(!is_smooth)]
  if (any(is_categorical(model, shape$variables))) {
    label <- term_labels(model)[shape$terms[is_smooth]]
    old <- model$smooths[[label]]$call
    added <- replace(old, "by", calls[2])
    remedy <- paste0("Replace ", label, " by ", call_text(added), ".")
    return(list(remedy = remedy, added = added, removed = list(old)))
  }
  added <- as.call(c(quote(ti), stats::setNames(calls, if (!all(is_smooth)) c("", "by"))))
  list(remedy = paste0("Add ", call_text(added), "."), added = added)
}

basis_advice <- function(model, call_site, shape) {
  label <- term_labels(model)[shape$terms]
  smooth <- model$smooths[[label]]
  larger <- smooth$enlarged(shape$pieces)
  look <- advise(call_site, "component_residual", label, is_drawn = TRUE)
  # The knots in a call may be one for each column of the old basis.
  has_knots <- !is.null(model$call[["knots"]])
  change <- changed_terms(list(larger), list(smooth$call))
  list(
    term = label,
    remedy = paste0("Replace it by ", call_text(larger), if (has_knots) ", with more knots", "."),
    text = paste0(
      "The basis of ", label, " is too small for its curve (", format_number(smooth$df, 2), " of ",
      smooth$width, " degrees of freedom are in use)"
    ),
    code = if (has_knots) look else advise_refit(call_site, look, change)
  )
}

curve_advice <- function(model, call_site, shape) {
  label <- term_labels(model)[shape$terms]
  call <- variable_call(model, shape$variables)
  added <- Filter(
    function(call) !call_text(call) %in% term_labels(model), curve_terms(model, shape, call)
  )
  look <- advise(call_site, "component_residual", label, is_drawn = TRUE)
  is_replaced <- shape$kind %in% c("power", "spline")
  shown <- enumerate(without_backticks(vapply(added, call_text, "")))
  list(
    term = label,
    text = paste("The effect of", without_backticks(label), "is more curved than the model allows"),
    remedy = if (is_replaced) paste0("Replace it by ", shown, ".") else paste0("Add ", shown, "."),
    # A spline's knots would depend on which of the cases are at hand.
    code = if (!offers(call_site, "memory") && shape$kind == "spline") {
      look
    } else {
      advise_refit(call_site, look, changed_terms(added, list(call)[is_replaced]))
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
