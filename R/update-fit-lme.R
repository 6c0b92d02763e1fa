# What `update_fit()` needs of `nlme::lme()`: its random effects as bars, and bars as its `random`.

# As `fields_for_update()`. The frame has the variables of every part of the model.
lme_update_fields <- function(fit) {
  fixed <- fit[["terms"]]
  formula <- with_bars(stats::formula(fixed), lme_bars(fit))
  parts <- fit$modelStruct[names(fit$modelStruct) != "reStruct"]
  others <- lapply(unlist(lapply(parts, lme_part_variables), use.names = FALSE), as.name)
  variables <- unique(c(bar_formula_variables(formula), others))
  terms <- stats::terms(with_right_side(formula, joined_terms(variables[-1]) %||% 1))
  known <- as.list(attr(fixed, "predvars"))[-1]
  attr(terms, "predvars") <- as.call(c(quote(list), replace(variables, seq_along(known), known)))
  frame <- lme_kept_frame(fit, terms)
  is_usual <- function(name) {
    own <- fit$contrasts[[name]]
    usual <- getOption("contrasts")[[1 + is.ordered(frame[[name]])]]
    identical(unname(look_up(call(usual, nrow(own)), globalenv())), unname(own))
  }
  list(
    terms = attr(frame, "terms") %||% terms, frame = frame, formula = formula, call = fit[["call"]],
    data = if (is.data.frame(fit[["data"]])) fit[["data"]], cases = rownames(fit$fitted),
    na_action = fit[["na.action"]], fitted = fit$fitted[, ncol(fit$fitted)],
    contrasts = fit$contrasts[Filter(Negate(is_usual), names(fit$contrasts))]
  )
}

# The frame from the data that the fit keeps, if they give its response and its fixed part.
lme_kept_frame <- function(fit, terms) {
  data <- fit[["data"]]
  if (!is.data.frame(data) || !all(all.vars(attr(terms, "variables")) %in% c(names(data), "pi"))) {
    return(NULL)
  }
  tryCatch(error = function(error) NULL, {
    data <- as.data.frame(data)
    rows <- match(rownames(fit$fitted), rownames(data))
    frame <- stats::model.frame(terms, data[rows, , drop = FALSE], drop.unused.levels = TRUE)
    used <- intersect(names(fit$contrasts), vapply(term_calls(fit$terms), call_text, ""))
    x <- stats::model.matrix(fit$terms, frame, if (length(used) > 0) fit$contrasts[used])
    is_same <- are_near(drop(x %*% fit$coefficients$fixed), fit$fitted[, 1]) &&
      are_near(as.double(frame[[1]]), fit$fitted[, 1] + fit$residuals[, 1])
    if (is_same) frame
  })
}

# The names that a correlation, a variance function or a `random` uses.
lme_part_variables <- function(part, name = "") {
  wanted <- c(correlation = "corStruct", weights = "varFunc")[name]
  if (!is.na(wanted) && !inherits(part, c(wanted, if (name == "weights") "formula"))) {
    example <- c(correlation = "corAR1(form = ~ time | g)", weights = "varIdent(form = ~ 1 | g)")
    abort_argument(name, paste0("one of nlme's, such as `", example[[name]], "`"), part)
  }
  if (is.list(part) && !inherits(part, c("corStruct", "pdMat")) && !is_one_variance(part)) {
    groups <- if (name == "random") names(part)
    return(c(groups, unlist(lapply(part, lme_part_variables), use.names = FALSE)))
  }
  all.vars(nlme::asOneFormula(stats::formula(part)))
}

is_one_variance <- function(part) {
  inherits(part, "varFunc") && !inherits(part, "varComb")
}

# The covariance of each level, from the outermost, with its `bars`.
lme_levels <- function(fit) {
  covariances <- rev(as.list(unclass(fit$modelStruct$reStruct)))
  names <- lapply(names(covariances), as.name)
  groupings <- Reduce(function(outer, own) call(":", outer, own), names, accumulate = TRUE)
  bars_of <- function(covariance, grouping) {
    if (inherits(covariance, "pdBlocked")) {
      return(do.call(c, lapply(unname(unclass(covariance)), bars_of, grouping)))
    }
    operator <- if (inherits(covariance, "pdDiag")) "||" else "|"
    list(new_bar(right_side(stats::formula(covariance)), grouping, operator))
  }
  Map(covariances, groupings, f = function(covariance, grouping) {
    list(covariance = covariance, bars = bars_of(covariance, grouping))
  })
}

lme_bars <- function(fit) {
  do.call(c, unname(lapply(lme_levels(fit), `[[`, "bars")))
}

# A bar cannot say that variances are equal, or keep a factor's effects apart.
check_plain_covariances <- function(fit, formula) {
  is_plain <- function(covariance) {
    if (inherits(covariance, "pdBlocked")) {
      return(all(vapply(unclass(covariance), is_plain, NA)))
    }
    width <- length(nlme::Names(covariance))
    apart <- simple_bars(new_bar(right_side(stats::formula(covariance)), quote(g), "||"))
    width == 1 || inherits(covariance, c("pdSymm", "pdLogChol", "pdNatural")) ||
      (inherits(covariance, "pdDiag") && width == length(apart))
  }
  for (level in lme_levels(fit)) {
    if (!is_plain(level$covariance) && any(bar_keys(level$bars) %in% bar_keys(bars_in(formula)))) {
      abort(
        "The fit's random effects have a ", class(level$covariance)[1], " covariance, which only ",
        "lme() has. Fit the new model by its own function."
      )
    }
  }
}

# The `random` of lme() for these `bars`. A level that the old fit had keeps its kind of covariance.
lme_random_code <- function(model, bars, cases) {
  bars <- do.call(c, lapply(bars, bars_by_grouping))
  for (bar in Filter(function(bar) called_name(bar) != "(", bars)) {
    abort("lme() has no term such as `", call_text(bar), "`. Write it as in `(1 + x | g)`.")
  }
  keys <- vapply(bars, grouping_key, "")
  levels <- nested_levels(split(bars, factor(keys, unique(keys))), cases)
  old <- if (inherits(model$fit, "lme")) lme_levels(model$fit)
  parts <- lapply(levels, function(own) {
    same <- Find(function(level) identical(level$bars, own), old)
    if (is.null(same)) covariance_of_bars(own) else covariance_code(same$covariance)
  })
  if (length(unique(parts)) == 1 && called_name(parts[[1]]) == "~") {
    nesting <- Reduce(function(outer, own) call("/", outer, own), lapply(names(parts), as.name))
    return(call("~", call("|", parts[[1]][[2]], nesting)))
  }
  as.call(c(quote(list), parts))
}

# The bars of each grouping from the outermost, named by the column that lme() takes for it.
nested_levels <- function(levels, cases) {
  groupings <- lapply(levels, function(bars) bars[[1]][[2]][[3]])
  codes <- lapply(groupings, function(grouping) {
    values <- lapply(term_calls(stats::as.formula(call("~", grouping))), eval, cases$data,
                     cases$environment)
    text <- do.call(paste, lapply(values, function(own) match(own, own)))
    match(text, text)
  })
  sorted <- order(vapply(codes, function(own) length(unique(own)), 0), lengths(groupings))
  names <- character()
  for (i in seq_along(sorted)) {
    own <- sorted[i]
    outer <- sorted[max(i - 1, 1)]
    if (any(codes[[outer]] != codes[[outer]][codes[[own]]])) {
      abort(
        "lme() takes only nested groupings, but `", call_text(groupings[[own]]), "` crosses `",
        call_text(groupings[[outer]]), "`. Use lme4 or glmmTMB, which has `dispformula` for the ",
        "variance and terms such as `ar1(0 + factor(time) | g)` for the correlation."
      )
    }
    names[i] <- lme_level_name(groupings[[own]], names)
  }
  stats::setNames(levels[sorted], names)
}

lme_level_name <- function(grouping, outer) {
  name <- setdiff(all.vars(grouping), outer)
  operators <- setdiff(all.names(grouping), all.vars(grouping))
  if (length(name) != 1 || !all(operators %in% c(":", "(", "factor", "as.factor"))) {
    abort(
      "lme() needs one column for each level, but the grouping is `", call_text(grouping),
      "`. Make it a column of the data, and group by that."
    )
  }
  name
}

lme_call <- function(name, ...) {
  as.call(list(call("::", quote(nlme), as.name(name)), ...))
}

covariance_of_bars <- function(bars) {
  blocks <- lapply(bars, function(bar) {
    effects <- call("~", bar[[2]][[2]])
    if (called_name(bar[[2]]) == "||") lme_call("pdDiag", effects) else effects
  })
  if (length(blocks) == 1) blocks[[1]] else lme_call("pdBlocked", as.call(c(quote(list), blocks)))
}

covariance_code <- function(covariance) {
  if (inherits(covariance, "pdBlocked")) {
    blocks <- lapply(unname(unclass(covariance)), covariance_code)
    return(lme_call("pdBlocked", as.call(c(quote(list), blocks))))
  }
  effects <- call("~", right_side(stats::formula(covariance)))
  if (inherits(covariance, "pdLogChol")) effects else lme_call(class(covariance)[1], effects)
}

# nlme has no prior weights, but a fixed variance function of their inverse is the same.
with_weights_as_variance <- function(cases, settings) {
  weights <- cases$arguments$weights
  if (!is.null(weights)) {
    if (any(weights$values <= 0)) {
      abort("nlme cannot take a weight of 0. Leave those cases out with `subset`.")
    }
    if (identical(weights$call, as.name("(weights)"))) {
      names(cases$data)[names(cases$data) == "(weights)"] <- ".weights"
      weights$call <- quote(.weights)
    }
    fixed <- lme_call("varFixed", bquote(~ I(1 / .(weights$call))))
    own <- settings[["weights"]]
    settings$weights <- if (is.null(own)) fixed else lme_call("varComb", fixed, own)
    cases$arguments$weights <- NULL
  }
  list(cases = cases, settings = settings)
}

# nlme's methods take the omitted rows out of the data for themselves, so a copy has them, empty.
with_omitted_rows <- function(plan, cases, action) {
  if (!is_held(plan$call[["data"]]) || length(cases$omitted) == 0) {
    return(plan)
  }
  rows <- rep(NA_integer_, nrow(cases$data) + length(cases$omitted))
  rows[-cases$omitted] <- seq_len(nrow(cases$data))
  plan$data <- cases$data[rows, , drop = FALSE]
  rownames(plan$data) <- replace(rownames(cases$data)[rows], cases$omitted, names(cases$omitted))
  plan$call$data <- hold_value(as.character(plan$call$data[[3]]), plan$data)
  plan$call$na.action <- as.name(action)
  plan
}
