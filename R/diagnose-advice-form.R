# What to say and do about the model's form: its shapes, its scale and its link.

# What a `change` that removes this `share` of the deviance is worth, in the user's terms.
fall_sentence <- function(model, share, change = "Allowing for that") {
  share <- min(share, 1)
  link <- model$family$link %||% "identity"
  effect <- if (offers(model, "additive")) {
    spread <- sqrt(model$dispersion)
    paste("lowers the errors' standard deviation", from_to(spread, spread * sqrt(1 - share)))
  } else if (link %in% c("log", "logit")) {
    typical <- sqrt(share * model$deviance / sum(model$root_weights^2, model$extra$constant^2))
    paste(
      "changes the fitted", if (link == "log") "means" else "odds", "by a factor of about",
      format_number(exp(typical), 1 + max(ceiling(-log10(typical)), 1))
    )
  } else {
    paste("lowers the deviance", from_to(model$deviance, model$deviance * (1 - share)))
  }
  paste0(change, " ", effect, ".")
}

say_shape <- function(evidence, found) {
  model <- evidence$model
  shape <- found$facts$shape
  names <- without_backticks(variable_names(model, shape$variables))
  fault <- if (shape$kind == "link") {
    "The residuals curve with the fitted values"
  } else if (!offers(model, "terms")) {
    paste("The residuals", if (length(names) > 1) "depend jointly on" else "curve with",
          enumerate(names))
  } else if (shape$kind == "basis") {
    smooth <- smooth_of(model, shape$terms)
    paste0(
      "The basis of ", found$term, " is too small for its curve (", format_number(smooth$df, 2),
      " of ", smooth$width, " degrees of freedom are in use)"
    )
  } else if (length(names) > 1) {
    names <- without_backticks(term_labels(model)[shape$terms])
    paste(effect_of(model, names[1]), "depends on", names[2])
  } else {
    name <- if (is.null(shape$column)) found$term else call_text(curved_call(model, shape))
    paste(effect_of(model, without_backticks(name)), "is more curved than the model allows")
  }
  between <- found$facts[["between"]]
  paste0(fault, ". ", if (is.null(between)) {
    fall_sentence(model, found$facts$share)
  } else {
    between_sentence(model, between)
  })
}

effect_of <- function(model, name) {
  paste0("The effect of ", name, part_phrase(model))
}

# Its own change; and for the first of several, that and theirs together.
shape_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  shape <- found$facts$shape
  own <- shape_change(model, shape)
  look <- shape_look(model, shape)
  if (length(own$added) == 0) {
    return(list(repair(own$remedy, look = look)))
  }
  firm <- Filter(x = flagged, function(other) {
    other$kind == "shape" && is_problem(other) && !other$facts$is_fragile
  })
  changes <- lapply(firm, function(other) shape_change(model, other$facts$shape))
  is_first <- length(firm) > 1 && identical(firm[[1]]$subject, found$subject)
  repairs <- c(
    list(change_repair(list(own), look)),
    if (is_first) list(change_repair(compatible_changes(changes), look))
  )
  # Held-out cases of known groups cannot judge a shape between the groups.
  lapply(repairs, replace, "is_optional", is.null(found$facts[["between"]]))
}

# A term cannot be replaced and take part in an interaction at once.
compatible_changes <- function(changes) {
  Reduce(init = list(), x = changes, function(kept, change) {
    clashes <- function(other) {
      length(c(change$removed, other$removed)) > 0 && any(change$touches %in% other$touches)
    }
    if (length(change$added) == 0 || any(vapply(kept, clashes, NA))) kept else c(kept, list(change))
  })
}

change_repair <- function(changes, look) {
  joined <- function(name) do.call(c, lapply(changes, `[[`, name))
  repair(
    paste(joined("remedy"), collapse = " "), look = look,
    refit = action("update_fit", changed_terms(joined("added"), joined("removed"))),
    touches = joined("touches")
  )
}

shape_look <- function(model, shape) {
  if (shape$kind == "link") {
    is_plain <- offers(model, "exogeneity")
    return(if (is_plain) drawing("residual_trend", "(fitted)") else action("curvature_test"))
  }
  if (!offers(model, "terms")) {
    return(drawing("residual_trend", variable_names(model, shape$variables)))
  }
  by <- if (length(shape$terms) > 1) list(by = call("~", variable_call(model, shape$variables[2])))
  drawing("component_residual", arguments = c(term_labels(model)[shape$terms[1]], as.list(by)))
}

# The `remedy` for a shape, the terms to be `added` and `removed`, and the predictors it `touches`.
shape_change <- function(model, shape) {
  if (!offers(model, "terms")) {
    return(list(
      remedy = "The model's function has the wrong shape there. Try one with another parameter."
    ))
  }
  change <- switch(shape$kind,
    link = list(remedy = if (!offers(model, "exogeneity")) {
      "Test each term for a curve, and try logs. An endogenous square needs an instrument too."
    } else if (offers(model, "additive")) {
      "Look for a floor or a ceiling in the response, which a GLM's link could follow."
    } else {
      "Look for a term that is missing."
    }),
    product = list(added = list(as.call(c(quote(`:`), shape_calls(model, shape))))),
    surface = surface_change(model, shape), basis = basis_change(model, shape),
    curve_change(model, shape)
  )
  shown <- function(calls) enumerate(vapply(calls, code_text, ""))
  change$remedy <- change$remedy %||% if (length(change$removed) > 0) {
    paste0("Replace ", shown(change$removed), " by ", shown(change$added), part_phrase(model), ".")
  } else {
    paste0("Add ", shown(change$added), part_phrase(model), ".")
  }
  c(change, list(touches = unlist(variable_predictors(model)[shape$variables])))
}

shape_calls <- function(model, shape) {
  lapply(shape$variables, variable_call, model = model)
}

# For a smooth whose shape depends on another predictor.
surface_change <- function(model, shape) {
  is_smooth <- is_smooth_term(model, shape$terms)
  calls <- shape_calls(model, shape)[order(!is_smooth)]
  if (any(is_categorical(model, shape$variables))) {
    old <- smooth_of(model, shape$terms[is_smooth])$call
    return(list(added = list(replace(old, "by", calls[2])), removed = list(old)))
  }
  names(calls) <- if (!all(is_smooth)) c("", "by")
  list(added = list(as.call(c(quote(ti), calls))))
}

basis_change <- function(model, shape) {
  smooth <- smooth_of(model, shape$terms)
  larger <- smooth$enlarged(shape$pieces)
  # The knots in a call may be one for each column of the old basis.
  if (!is.null(model$call[["knots"]])) {
    return(list(remedy = paste0("Replace it by ", call_text(larger), ", with more knots.")))
  }
  list(added = list(larger), removed = list(smooth$call))
}

# The numbers that a curve is in: a variable, a column of a matrix, or what a basis was made from.
curved_call <- function(model, shape) {
  call <- numeric_call(model, shape$variables)
  if (!is.null(shape$column)) {
    name <- colnames(.subset2(model$frame, shape$variables))[shape$column]
    bquote(.(call)[, .(if (isTRUE(nzchar(name))) name else as.double(shape$column))])
  } else if (called_name(call) %in% c("poly", "ns", "bs")) {
    first_argument(call)
  } else {
    call
  }
}

curve_change <- function(model, shape) {
  call <- curved_call(model, shape)
  old <- variable_call(model, shape$variables)
  if (shape$kind == "spline" && is.na(shape$df) && !shape$is_coarse) {
    is_plain <- is.null(model$equations) && is.null(model$survey)
    return(list(remedy = paste(
      "No spline of a few degrees of freedom follows it.",
      if (is_plain) "Use mgcv::gam()." else "Look for a jump, and give it a term of its own."
    )))
  }
  centred <- if (isTRUE(shape$centre != 0)) {
    call(if (shape$centre > 0) "-" else "+", call, abs(shape$centre))
  }
  switch(shape$kind,
    power = list(added = list(raised(call, shape$power)), removed = list(old)),
    square = , cube = list(added = lapply(shape$degrees, raised, call = centred %||% call)),
    degree = list(added = list(bquote(poly(.(call), .(shape$power)))), removed = list(old)),
    spline = list(
      added = list(spline_call(taken_bare(call), shape$df)),
      removed = lapply(term_labels(model)[shape$replaced], str2lang)
    )
  )
}

# Values too few for any knots get a mean each.
spline_call <- function(x, df) {
  if (is.na(df)) call("factor", x) else bquote(splines::ns(.(x), .(df)))
}

say_scale <- function(evidence, found) {
  scale <- found$repair$scale %||% found$facts$scales[[1]]
  names <- c(found$term, term_labels(evidence$model)[scale$logged])
  paste0(
    enumerate(without_backticks(names), 3), if (length(names) == 1) " is" else " are",
    " on the wrong scale", if (found$check == "variance") ": the errors' spread follows the mean",
    ". On a better one, a typical prediction interval is ",
    rough_percent(-expm1(-scale$loss / 2)), " narrower."
  )
}

scale_repairs <- function(evidence, found, flagged) {
  power <- evidence$power
  repairs <- lapply(power$scales, power_repair, evidence = evidence)
  # Logs of predictors that vary little must earn their place by clearing more.
  if (length(repairs) == 2 && !power$scales[[2]]$is_wide) {
    repairs[[2]]$gain <- 0
  }
  lapply(repairs, c, must_not_bend = !found$facts$is_surely_curved)
}

power_repair <- function(scale, evidence) {
  model <- evidence$model
  power <- evidence$power
  inner <- if (power$taken$power == 1) numeric_call(model, 1) else power$taken$inner
  response <- raised(if (power$shift == 0) inner else call("+", inner, 1), scale$power)
  response <- taken_bare(response)
  logged <- lapply(term_labels(model)[scale$logged], str2lang)
  refit_of <- function(response) {
    action("update_fit", changed_terms(lapply(logged, raised, 0), logged, response))
  }
  repair(
    if (length(logged) > 0) {
      "Take logarithms on both sides."
    } else {
      paste0(
        "Model ", code_text(response), " instead",
        if (scale$power == 0 && power$shift == 0) ", or its mean by a Gamma GLM with the log link",
        "."
      )
    },
    refit = refit_of(model$whole_response(response)), scale = scale, is_optional = TRUE,
    on_stand_in = if (!offers(model, "one_response")) refit_of(response),
    look = action("box_cox", arguments = if (power$shift != 0) list(shift = power$shift)),
    jacobian = function(old) {
      step <- 1e-6 * pmax(abs(old), 1e-6 * max(abs(old)))
      new <- function(old) plain_power(power$taken$undoes(old) + power$shift, scale$power)
      log(abs(new(old + step) - new(old)) / step)
    }
  )
}

say_link <- function(evidence, found) {
  model <- evidence$model
  paste0(
    "The ", model$family$link, " link does not fit. ",
    fall_sentence(model, found$facts$share, paste("The", found$facts$link, "link"))
  )
}

link_repairs <- function(evidence, found, flagged) {
  family <- evidence$model$family$family
  link <- found$facts$link
  change <- if (inherits(unwrapped(evidence$fit), "negbin")) {
    list(link = link)
  } else if (family_kind(evidence$model$family) != "negative binomial") {
    list(family = call(family, link))
  }
  list(repair(
    paste0("Use the ", link, " link."), look = drawing("residual_trend", "(fitted)"),
    refit = if (!is.null(change)) action("update_fit", arguments = change), is_optional = TRUE
  ))
}
