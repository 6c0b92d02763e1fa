# What to say and do about a gate.

response_name <- function(evidence) {
  without_backticks(variable_names(evidence$model, 1))
}

in_quotes <- function(text) {
  encodeString(as_utf8(text), quote = "\"")
}

# Shows the values of some cases, if R's own function can.
frame_look <- function(evidence, rows) {
  has_frame <- if (inherits(evidence$fit, "lm")) {
    !is.null(evidence$fit[["model"]])
  } else {
    offers(evidence$model, "random") && is.data.frame(attempt(stats::model.frame(evidence$fit)))
  }
  if (!has_frame) {
    return(action("hat_values"))
  }
  labels <- unique(used_labels(evidence$model, utils::head(rows, 8)))
  list(around = function(fit) {
    bquote(.(visible_name(evidence$call_site, "model.frame", "stats"))(.(fit))[.(labels), ])
  })
}

say_constant <- function(evidence, found) {
  paste0(
    "Every case has the same ", response_name(evidence), ", ",
    format_number(evidence$model$response()[1]), ", so there is nothing to explain."
  )
}

response_repairs <- function(evidence, found, flagged) {
  list(repair(
    "Check how the response was coded, and which rows were chosen.",
    look = frame_look(evidence, seq_len(min(evidence$model$n, 5)))
  ))
}

say_missing <- function(evidence, found) {
  facts <- found$facts
  paste0(
    format_count(facts$lost), " of ", count_of(facts$rows, "row"), " (", rough_percent(found$size),
    ") are left out for missing values", if (length(facts$counts) > 0) {
      paste0(": ", enumerate(paste(format_count(facts$counts), "lack", names(facts$counts)), 3))
    }, "."
  )
}

missing_repairs <- function(evidence, found, flagged) {
  data <- evidence$model$call[["data"]]
  look <- if (keeps_omitted_rows(evidence$fit)) {
    list(around = function(fit) {
      bquote(names(.(visible_name(evidence$call_site, "na.action", "stats"))(.(fit))))
    })
  } else if (is.symbol(data) && exists(as.character(data), evidence$call_site$home)) {
    list(around = function(fit) as.call(c(visible_name(evidence$call_site, "screen_data"), data)))
  }
  list(repair(missing_remedy(evidence), look = look %||% action("hat_values")))
}

missing_remedy <- function(evidence) {
  class <- class(evidence$fit)[1]
  data <- evidence$model$call[["data"]]
  paste0(
    "Ask whether they differ from the rest. ",
    if (!is.null(evidence$imputed)) {
      "The imputations left these values out, so see their `method`. Impute them too"
    } else if (class %in% c("lm", "glm")) {
      paste0(
        "Impute them by imp <- mice::mice(", if (is.symbol(data)) code_text(data) else "data",
        ") and run diagnose(with(imp, ", class, "(...)))"
      )
    } else {
      "Impute the values"
    },
    ", or do without a gappy predictor."
  )
}

say_events <- function(evidence, found) {
  facts <- found$facts
  events <- if (facts$is_binomial) {
    paste("The rarer outcome has", count_of(facts$events, "case"))
  } else {
    paste("The counts sum to", format_count(facts$events))
  }
  slopes <- if (facts$has_effects) {
    paste(format_count(facts$slopes), "effects and slopes")
  } else {
    count_of(facts$slopes, "slope")
  }
  paste0(
    events, ", for ", slopes, ". With ", format_number(found$size, 2),
    " for each, estimates ", if (found$matters) "are" else "may be", " too large and unstable."
  )
}

events_repairs <- function(evidence, found, flagged) {
  remedy <- if (found$facts$has_effects) {
    "Condition the effects out, by survival::clogit(), or fit a linear model of the chance."
  } else {
    "Keep fewer terms, chosen without looking at the response, or use a penalized fit."
  }
  list(repair(remedy, look = action("case_influence")))
}

say_intercept <- function(evidence, found) {
  paste0(
    "The model has no intercept, but the data do not pass through 0. ",
    fall_sentence(evidence$model, found$size, "An intercept")
  )
}

intercept_repairs <- function(evidence, found, flagged) {
  list(repair(
    "Add it, unless the response must be 0 where the predictors are.",
    refit = action("update_fit", quote(. ~ . + 1)), look = drawing("residual_trend"),
    touches = character()
  ))
}

say_family <- function(evidence, found) {
  facts <- found$facts
  name <- response_name(evidence)
  paste0(switch(facts$kind,
    binary = paste(name, "is", enumerate(format_number(facts$limits), last = "or")),
    count = paste0(name, " is a count with ", rough_percent(facts$share), " zeros"),
    piled = paste0(
      name, " has ", rough_percent(facts$share), " of its cases at its ",
      if (facts$is_lowest) "lowest" else "highest", " value, ", format_number(facts$value),
      ", as if censored"
    )
  ), ", which normal errors cannot describe.")
}

# What suits such responses without random effects, and with them.
family_advice <- list(
  list(
    model = "GLM", count = "quasipoisson", censored = "survival::survreg()", zeros = "quasi-Poisson"
  ),
  list(
    model = "mixed model", count = "poisson", censored = "GLMMadaptive::mixed_model()",
    zeros = "a count family or glmmTMB's tweedie"
  )
)

family_repairs <- function(evidence, found, flagged) {
  facts <- found$facts
  look <- drawing("residual_trend")
  names <- family_advice[[1 + offers(evidence$model, "random")]]
  if (facts$kind == "piled") {
    return(list(repair(look = look, paste0(
      "If values beyond it were cut off, fit a Tobit model by ", names$censored, ".",
      if (facts$value == 0 && facts$is_lowest) {
        paste0(" If they are true zeros, use ", names$zeros, ".")
      }
    ))))
  }
  if (is_linear_best(evidence$model, facts$kind)) {
    return(list(plain_vcov_repair(evidence, "Keep the linear model, with robust standard errors.")))
  }
  family <- if (facts$kind == "binary") "binomial" else names$count
  recoded <- if (facts$kind == "binary" && any(facts$limits != 0:1)) {
    list(bquote(I(.(variable_call(evidence$model, 1)) == .(facts$value)) ~ .))
  }
  list(repair(
    paste0("Use a ", names$model, " of the ", family, " family."), look = look,
    refit = action("update_fit", arguments = c(recoded, family = as.name(family)))
  ))
}

# Instruments have no GLM, and a logit's effects would bias its slopes.
is_linear_best <- function(model, kind) {
  !offers(model, "exogeneity") || (kind == "binary" && !is.null(model$absorbed))
}

say_skewed <- function(evidence, found) {
  paste0(
    response_name(evidence), " is positive, and its errors are skewed and grow with its mean, ",
    "as a Gamma distribution's do."
  )
}

gamma_repairs <- function(evidence, found, flagged) {
  kind <- family_advice[[1 + offers(evidence$model, "random")]]$model
  lapply(c("log", "identity"), function(link) {
    repair(
      paste("Use a", kind, "of the Gamma family with the", link, "link."), is_optional = TRUE,
      refit = action("update_fit", family = call("Gamma", link)), look = drawing("residual_qq")
    )
  })
}

say_separation <- function(evidence, found) {
  count <- found$facts$count
  total <- evidence$model$total
  paste0(
    if (count == total) "Every case" else count_of(count, "case"),
    if (count %in% c(1, total)) " is" else " are",
    " predicted perfectly, so there is no finite estimate for ",
    if (found$facts$is_of_levels) "some levels of ",
    enumerate(without_backticks(found$facts$terms), 3), ", and no test of it."
  )
}

separation_repairs <- function(evidence, found, flagged) {
  is_partial <- found$facts$count < evidence$model$total
  list(repair(
    "Merge the levels or drop the term that predicts perfectly, or use a penalized fit.",
    look = action("separation"), without = if (is_partial) found$rows
  ))
}
