# What `update_fit()` needs of fixest: its formula, `y ~ exogenous | effects | endogenous ~
# excluded`, and its standard errors.

# The `first` formula, the `effects`, and the two sides of the instrument part. Any may be absent.
fixest_sides <- function(formula) {
  has_instruments <- length(formula) == 3 && called_name(formula[[2]]) == "~"
  inner <- if (has_instruments) formula[[2]] else formula
  parts <- bar_parts(right_side(inner))
  count <- length(parts) - has_instruments
  if (!count %in% 1:2) {
    abort_parts(formula, "`. ~ . | effects` or `. ~ . | effects | endogenous ~ excluded`")
  }
  list(
    first = `environment<-`(with_right_side(inner, parts[[1]]), environment(formula)),
    effects = if (count == 2) parts[[2]],
    endogenous = if (has_instruments) parts[[count + 1]],
    excluded = if (has_instruments) formula[[3]]
  )
}

fixest_roles <- function(formula) {
  sides <- fixest_sides(formula)
  exogenous <- sides$first[[3]]
  main <- with_right_side(sides$first, joined_terms(c(sides$endogenous, exogenous)))
  instruments <- if (!is.null(sides$excluded)) call("+", exogenous, sides$excluded)
  c(instrument_roles(main, instruments), list(
    effects = revised_effects(list(), sides$effects), example = ". ~ . | . ~ . + z"
  ))
}

revise_fixest <- function(old, change, changes) {
  roles <- fixest_roles(old)
  sides <- fixest_sides(change)
  first <- with_right_side(sides$first, with_powers_as_is(right_side(sides$first)))
  roles <- if (is.null(sides$excluded)) {
    with_main_formula(roles, revised_terms(roles$main, first, changes))
  } else {
    with_each_role(
      roles, first, with_powers_as_is(sides$endogenous), with_powers_as_is(sides$excluded), changes
    )
  }
  effects <- revised_effects(roles$effects, sides$effects %||% quote(.))
  sum_of <- function(terms) joined_terms(unname(terms))
  formula <- exogenous_formula(roles)
  formula[[3]] <- joined_parts(list(formula[[3]], sum_of(effects), sum_of(roles$endogenous)))
  if (length(roles$endogenous) == 0) {
    return(formula)
  }
  stats::as.formula(call("~", `attributes<-`(formula, NULL), sum_of(roles$excluded) %||% 1))
}

# fixest reads `x^2` as a square.
with_powers_as_is <- function(right) {
  head <- called_name(right)
  if (head == "^" && !identical(right[[2]], quote(.)) && called_name(right[[2]]) != "(") {
    return(call("I", right))
  }
  if (!head %in% c("+", "-", "*", ":", "(")) {
    return(right)
  }
  as.call(c(right[[1]], lapply(as.list(right)[-1], with_powers_as_is)))
}

# A list of effects by their text. `update.formula()` cannot read `a^b`.
revised_effects <- function(old, change) {
  head <- called_name(change)
  if (identical(change, quote(.))) {
    return(old)
  }
  if (!head %in% c("+", "-", "(")) {
    return(if (is.language(change)) stats::setNames(list(change), call_text(change)) else list())
  }
  sides <- lapply(as.list(change)[-1], revised_effects, old = old)
  if (head != "-") {
    effects <- do.call(c, sides)
    return(effects[!duplicated(names(effects))])
  }
  kept <- if (length(sides) == 2) sides[[1]] else list()
  for (name in setdiff(names(sides[[length(sides)]]), names(kept))) {
    abort("The fit has no effect `", name, "` to take out. Write out the effects that you want.")
  }
  terms_not_in(kept, sides[[length(sides)]])
}

# The formula as it could have been written. fixest puts `I()` round a power that has one already.
written_fixest_formula <- function(fit) {
  once <- function(code) {
    if (!is.call(code)) {
      return(code)
    }
    if (called_name(code) == "I" && called_name(code[[2]]) == "I") {
      return(once(code[[2]]))
    }
    as.call(lapply(as.list(code), once))
  }
  stats::as.formula(once(stats::formula(fit)), fit[["call_env"]] %||% globalenv())
}

# `plan` with `x^2` for `I(x^2)`, whose coefficient fixest would call `I(I(x^2))`; unless the old
# fit has that name.
with_bare_powers <- function(plan, model) {
  old <- call_text(model$fit$fml)
  bare <- function(code) {
    if (called_name(code) %in% c("~", "|")) {
      side <- if (called_name(code) == "~" && called_name(code[[2]]) != "~") 3 else 2
      code[[side]] <- bare(code[[side]])
      return(code)
    }
    text <- call_text(code)
    if (grepl("^I[(][[:alpha:]][[:alnum:]._]*([(][[:alnum:]._]+[)])?\\^[0-9]+[)]$", text)) {
      return(if (grepl(paste0("I(", text, ")"), old, fixed = TRUE)) code else code[[2]])
    }
    if (is.call(code)) as.call(lapply(as.list(code), bare)) else code
  }
  replace(plan, "formula", list(bare(plan$formula)))
}

# The call, with the standard errors that the fit now has, which `summary()` may have changed.
fixest_call <- function(fit) {
  code <- as.list(fit[["call"]])
  has_term <- length(offsets_in(fit$fml[[3]])) > 0
  code[c(
    "cluster", "se", "vcov", "ssc", "fixef", "split", "fsplit", "split.keep", "split.drop", "lean",
    "data.save", if (has_term) "offset"
  )] <- NULL
  for (name in intersect(c("weights", "offset"), names(code))) {
    code[[name]] <- without_tilde(code[[name]])
  }
  flags <- fit[["summary_flags"]]
  as.call(c(code, flags[intersect(c("vcov", "ssc"), names(flags))]))
}

# `plan` with the standard errors that are asked for, or else the fit's.
with_planned_vcov <- function(plan, model, cases, changes) {
  asked <- intersect(c("cluster", "vcov", "se"), names(changes$code))
  if (length(asked) == 0) {
    return(with_old_vcov(plan, model$call[["vcov"]]))
  }
  if (!"vcov" %in% asked) {
    plan$settings$vcov <- NULL
  }
  used <- c(lapply(plan$settings[asked], all.vars), Filter(is.character, plan$settings[asked]))
  for (name in intersect(unlist(used), names(cases$data))) {
    check_complete(cases$data[[name]], sprintf("`%s`", name), cases)
  }
  plan
}

# Clusters that came as vectors become columns, so that they follow their rows.
with_old_vcov <- function(plan, vcov) {
  if (is.matrix(vcov)) {
    abort("This fit's `vcov` is a matrix, which no other model can have. Pass `vcov` again.")
  }
  if (!inherits(vcov, "fixest_vcov_request") || length(vcov$vcov_vars) == 0) {
    return(plan)
  }
  names <- paste0(".", names(vcov$vcov_vars))
  vcov$vcov_vars[] <- lapply(vcov$vcov_vars, `[`, plan$rows)
  if (identical(vcov$vcov, "cluster") && is.null(vcov$ssc)) {
    plan$data[names] <- vcov$vcov_vars
    plan$settings$vcov <- call("~", quote(cluster), joined_terms(lapply(names, as.name)))
  } else {
    plan$settings$vcov <- hold_value("vcov", vcov)
  }
  plan
}

# The fitter and `changes` for a new `family`. A Poisson or negative binomial has its own function.
with_fixest_family <- function(model, changes) {
  family <- changes$value("family")
  code <- if (!identical(family, "negbin")) family_code(family)
  method <- if (is.null(code)) "fenegbin" else "feglm"
  if (is.null(code) || call_text(code) %in% c("poisson", "\"poisson\"", "poisson()")) {
    method <- sub("feglm", "fepois", method, fixed = TRUE)
    changes$code$family <- NULL
  }
  list(fitter = fixest_fitter(method), changes = changes)
}
