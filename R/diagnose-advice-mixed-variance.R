# The variance function to advise for a linear mixed model whose spread changes.

# A variance for each of more levels than this is slow to fit, and ill determined.
most_variances <- 12

# By nlme's variance function, and then by glmmTMB's, which takes crossed effects too.
variance_function_repairs <- function(evidence, found, look) {
  model <- evidence$model
  facts <- found$facts
  remedy <- paste0("Let the variance depend on ", without_backticks(facts$name), ".")
  if (found$term == "(fitted)") {
    return(list(errors_refit(remedy, look, weights = nlme_structure("varExp"))))
  }
  levels <- length(evidence$spread$bins$levels)
  if (levels > most_variances) {
    return(NULL)
  }
  if (is.null(facts$variable)) {
    return(if (levels > 0) group_variance_repairs(model, facts$name, remedy, look))
  }
  if (levels == 0 && has_turning_spread(evidence$spread$bins)) {
    turning_variance_repairs(model, facts$variable, remedy, look)
  } else {
    predictor_variance_repairs(model, facts$variable, levels > 0, remedy, look)
  }
}

# A variance for each level of a `variable`, or one that rises or falls with it.
predictor_variance_repairs <- function(model, variable, has_levels, remedy, look) {
  by <- variable_call(model, variable)
  if (!has_levels && can_take_log(model, variable, TRUE)) {
    by <- raised(by, 0)
  }
  weights <- if (has_levels) {
    nlme_structure("varIdent", form = bquote(~ 1 | .(by)))
  } else {
    nlme_structure("varExp", form = call("~", by))
  }
  list(
    errors_refit(remedy, look, weights = weights),
    errors_refit(remedy, look, dispformula = call("~", by))
  )
}

# Whether the spread across these `bins` is more a valley or a hump than a trend.
has_turning_spread <- function(bins) {
  logs <- log(pmax(bins$mean / bins$overall, 0.01))
  explained <- function(degree) smooth_trend(logs, bins$size, degree)$explained
  length(logs) > 2 && isTRUE(explained(2) > 2 * explained(1))
}

# The log of the variance is then a parabola in the `variable`. NULL if that has several columns.
turning_variance_repairs <- function(model, variable, remedy, look) {
  values <- model_variable(model, variable)
  if (is.matrix(values)) {
    return(NULL)
  }
  by <- numeric_call(model, variable)
  square <- bquote(I(c(scale(.(by)))^2))
  parts <- lapply(list(by, square), function(own) nlme_structure("varExp", form = call("~", own)))
  list(
    errors_refit(remedy, look, weights = nlme_structure("varComb", parts[[1]], parts[[2]])),
    errors_refit(remedy, look, dispformula = bquote(~ poly(.(by), 2)))
  )
}

# The same for the groups of this `name`, which may be numbered, or made from several columns.
group_variance_repairs <- function(model, name, remedy, look) {
  unit <- Find(function(own) own$name == name, random_groupings(model))
  parts <- term_calls(stats::as.formula(call("~", unit$code %||% str2lang_or_name(name))))
  strata <- Reduce(function(outer, own) call("*", outer, own), parts)
  cells <- if (length(parts) > 1) as.call(c(quote(paste), parts)) else call("factor", parts[[1]])
  weights <- nlme_structure("varIdent", form = bquote(~ 1 | .(strata)))
  list(
    errors_refit(remedy, look, weights = weights),
    errors_refit(remedy, look, dispformula = call("~", cells))
  )
}
