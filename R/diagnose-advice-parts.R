# What to say and do about a shape in one part of a model with several equations. The finding's
# facts have the model of that `part`.

equation_form_kinds <- function(kind) {
  list(`part shape` = kind(
    say_part_shape, part_shape_repairs, "No curve or interaction fits clearly better.",
    show_part_shape
  ))
}

is_same_part <- function(found, other) {
  identical(found$facts$part$part_name, other$facts$part$part_name)
}

say_part_shape <- function(evidence, found) {
  model <- found$facts$part
  # Only the one linear predictor of these parts is a log of odds or of means.
  link <- switch(model$part_name, location = model$family$link, count = "log")
  model$family <- list(link = link %||% if (model$part_name == "log odds" && model$sets == 1) "logit")
  model$root_weights <- if (!is.null(model$family$link)) sqrt(pmax(part_weights(model), 0))
  paste0(say_shape(list(model = model), found), if (found$facts$is_fragile) {
    paste0(" But it rests on ", name_some_cases(unique(used_labels(model, found$rows)), "case"), ".")
  })
}

part_shape_repairs <- function(evidence, found, flagged) {
  model <- found$facts$part
  if (found$facts$is_fragile) {
    return(list(repair(
      "Look at those cases before you change the model's form.", look = action("case_influence")
    )))
  }
  same <- Filter(function(other) other$kind == found$kind && is_same_part(other, found), flagged)
  repairs <- shape_repairs(list(model = model), found, lapply(same, replace, "kind", "shape"))
  lapply(repairs, function(own) {
    own$refit <- if (!is.null(own$refit)) refit_of_part(model, own$refit)
    own$look <- if (model$part_name == "location") own$look else drawing("curvature_test")
    own
  })
}

# A `refit` with a changed formula, as one that changes only the part that `model` stands for.
refit_of_part <- function(model, refit) {
  change <- refit$arguments[[1]]
  whole <- function() {
    right <- stats::update(stats::formula(model$terms), eval(change))[[3]]
    call("~", right)
  }
  arguments <- switch(model[["part_name"]] %||% "",
    count = list(call("~", quote(.), call("|", change[[3]], quote(.)))),
    zero = list(call("~", quote(.), call("|", quote(.), change[[3]]))),
    scale = list(scale = whole()), thresholds = list(nominal = whole()), list(change)
  )
  replace(refit, "arguments", list(arguments))
}

show_part_shape <- function(evidence, found) {
  model <- found$facts$part
  shape <- found$facts$shape
  places <- variable_places(model$terms, evidence$model$terms)
  found$facts$shape$variables <- places[shape$variables]
  show_shape(evidence, found, part = model$part_name)
}
