# What `update_fit()` knows about fits with several equations, and how it moves a fit to or from
# one of their classes. See `new_fitter()`. One that `keeps_levels` does not drop the unused ones.

equation_fitter <- function(class) {
  own <- function(name, ...) {
    utils::modifyList(new_fitter(name, per_case = "weights", fields = equation_fields), list(...))
  }
  switch(class,
    polr = own(quote(MASS::polr), kept = function(fit) fit["method"], keeps_levels = TRUE),
    clm = own(
      quote(ordinal::clm), refit = refit_clm, count = function(fit) nrow(fit$model),
      kept = function(fit) {
        c(fit[c("link", "threshold", "control")], fit$formulas[c("scale", "nominal")])
      }
    ),
    multinom = own(quote(nnet::multinom), refit = refit_multinom, keeps_levels = TRUE),
    zeroinfl = ,
    hurdle = own(
      call("::", quote(pscl), as.name(class)), per_case = c("weights", "offset"),
      revise = revise_count_parts, kept = function(fit) {
        list(
          dist = fit$dist[[1]], zero.dist = as.list(fit$dist)[["zero"]], link = fit[["link"]],
          control = fit[["control"]]
        )
      },
      variables = function(formula) {
        term_calls(with_right_side(formula, joined_terms(bar_parts(formula[[3]]))))
      }
    )
  )
}

# As `fields_for_update()`, with the terms of all the fit's formulas.
equation_fields <- function(fit) {
  if (is.null(fit[["model"]])) {
    frame <- tryCatch(quietly(read_fit(fit))$frame, regdiag_error = function(error) NULL)
    if (!is.null(frame) && !is.null(fit$call[["weights"]])) {
      frame[["(weights)"]] <- given_weights(fit)
    }
    fit$model <- frame
  }
  fields <- fields_for_update(fit)
  # pscl takes no contrasts.
  contrasts <- if (inherits(fit$terms, "terms")) {
    c(fit[["contrasts"]], fit[["S.contrasts"]], fit[["nom.contrasts"]])
  }
  replace(fields, c("terms", "contrasts", "na_action", "formula"), list(
    attr(fields$frame, "terms") %||% fit$terms[["full"]] %||% fit$terms,
    contrasts[!duplicated(names(contrasts))],
    fields$na_action %||% attr(fields$frame, "na.action"), written_formula(fit)
  ))
}

# With any dot spelled out.
written_formula <- function(fit) {
  if (inherits(fit$terms, "terms")) {
    return(stats::formula(fit$terms))
  }
  sides <- lapply(fit$terms[c("count", "zero")], function(own) right_side(stats::formula(own)))
  with_right_side(fit$formula, joined_parts(unname(sides)))
}

# A change without `|` is to the count part.
revise_count_parts <- function(old, change, changes) {
  sides <- bar_parts(old[[3]])
  parts <- bar_parts(right_side(change))
  if (length(parts) > 2) {
    abort_parts(change, "`. ~ count | zero`")
  }
  revise <- function(side, part) {
    revised_terms(with_right_side(old, side), with_right_side(change, part), changes)
  }
  count <- revise(sides[[1]], parts[[1]])
  zero <- if (length(parts) == 2) revise(sides[[2]], parts[[2]])[[3]] else sides[[2]]
  with_right_side(count, call("|", count[[3]], zero))
}

# The `model` and its `changes`, with the fitter of the class that those ask for.
with_class_asked <- function(model, changes) {
  old <- class(model$fit)[1]
  can_move <- old %in% c("lm", "glm", "negbin", equation_classes)
  family <- if (can_move && !is.null(changes$code[["family"]])) changes$value("family")
  named <- if (is.character(family) && length(family) == 1) family else ""
  is_ordinal <- old %in% c("polr", "clm")
  if (named %in% c("zeroinfl", "hurdle", "multinomial", "ordinal")) {
    changes$code$family <- NULL
    model <- as_equation_class(model, named)
  } else if (!is.null(family) && old %in% c("zeroinfl", "hurdle")) {
    model <- as_class(model, fitter_for("glm"))
    model$formula[[3]] <- bar_parts(model$formula[[3]])[[1]]
  }
  is_clm_only <- any(c("link", "nominal", "scale", "threshold") %in% names(changes$code))
  if (is_clm_only && identical(model$fitter$name, quote(MASS::polr))) {
    link <- if (is_ordinal) sub("logistic", "logit", model$fit$method)
    model <- as_class(model, equation_fitter("clm"), link = setdiff(link, "logit"))
  }
  list(model = model, changes = changes)
}

as_equation_class <- function(model, family) {
  fit <- model$fit
  old <- class(fit)[1]
  if (family %in% c("multinomial", "ordinal")) {
    check_class_change(old %in% c("polr", "clm", "multinom"), family, "polr(), clm() or multinom()")
    new <- if (family == "multinomial") "multinom" else if (old == "clm") "clm" else "polr"
    # With its own tolerance, multinom() stops well short on a predictor such as a year.
    reltol <- if (new == "multinom") 0
    return(if (new == old) model else as_class(model, equation_fitter(new), reltol = reltol))
  }
  has_parts <- old %in% c("zeroinfl", "hurdle")
  is_count <- old %in% c("glm", "negbin") && is_count_family(fit$family)
  check_class_change(has_parts || is_count, family, "a glm() or glm.nb() of counts")
  if (!has_parts) {
    # An exposure belongs to the counts.
    right <- stats::formula(model$terms)[[3]]
    zero <- Reduce(without_term, offsets_in(right), right) %||% 1
    model$formula <- with_right_side(model$formula, call("|", right, zero))
  }
  dist <- if (has_parts) fit$dist[[1]] else if (old == "negbin") "negbin"
  if (family == old) model else as_class(model, equation_fitter(family), dist = dist)
}

check_class_change <- function(is_possible, family, sources) {
  if (!is_possible) {
    abort(
      "`family = \"", family, "\"` needs a fit from ", sources, ". Call the new model's own ",
      "fitting function."
    )
  }
}

# `model` for another `fitter`, to which only its data carry over, and the settings in `...`.
as_class <- function(model, fitter, ...) {
  need_package(as.character(fitter$name[[2]]), model$fit)
  kept <- c("formula", "data", "subset", "weights", "offset", "na.action")
  code <- as.list(model$call)
  model$call <- as.call(c(code[[1]], code[names(code) %in% kept], Filter(length, list(...))))
  fitter$kept <- function(fit) list()
  replace(model, "fitter", list(fitter))
}

# The formulas `nominal` and `scale` have variables too, and take dots as the main one does. A term
# that becomes nominal leaves the location, unless an interaction there needs it.
refit_clm <- function(model, found, formula, settings, changes, design = NULL) {
  for (name in c("nominal", "scale")) {
    old <- if (inherits(model$fit, "clm")) model$fit$formulas[[name]]
    new <- if (name %in% names(changes$code)) changes$value(name) else old
    if (!is.null(new) && !inherits(new, "formula")) {
      abort_argument(name, "a formula, such as `~ x`", new)
    }
    settings[[name]] <- if (!is.null(new)) {
      call("~", revised_side(right_side(old %||% ~1), right_side(new)))
    }
    changes$code[[name]] <- NULL
  }
  sides <- lapply(settings[intersect(c("nominal", "scale"), names(settings))], right_side)
  nominal <- vapply(keyed_terms(sides[["nominal"]] %||% 1), call_text, "", backtick = TRUE)
  for (term in intersect(nominal, stats::drop.scope(formula))) {
    formula[[3]] <- revised_side(formula[[3]], call("-", quote(.), str2lang(term)))
  }
  model$fitter$variables <- function(formula) {
    term_calls(with_right_side(formula, joined_terms(c(formula[[3]], unname(sides)))))
  }
  refit_cases(model, found, formula, settings, changes, design)
}

# By default multinom() prints its steps, keeps no frame, and often stops short.
refit_multinom <- function(model, found, formula, settings, changes, design = NULL) {
  usual <- list(trace = FALSE, model = TRUE, maxit = 1000, MaxNWts = 10000)
  settings <- c(settings, usual[!names(usual) %in% names(settings)])
  refit_cases(model, found, formula, replace(settings, "trace", FALSE), changes, design)
}
