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
  # The size is told as a factor, if the part's one linear predictor is a log of odds or of means.
  form <- model$equations$outcome[["form"]]
  link <- switch(model$part_name,
    count = "log", zero = if (form$zero_dist == "binomial" && form$link == "logit") "logit",
    if (model$sets == 1) model$family$link
  )
  model$family <- list(link = link)
  model$root_weights <- if (!is.null(link)) sqrt(pmax(part_scores(model)$information, 0))
  found$term <- substring(found$term, nchar(part_prefix(model)) + 1)
  paste0(say_shape(list(model = model), found), if (found$facts$is_fragile) {
    labels <- unique(used_labels(model, found$rows))
    paste0(" But it rests on ", name_some_cases(labels, "case"), ".")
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
