# Formulas with parts, for instruments or effects, and how `update_fit()` changes them.
#
# The *roles* of such a formula are its `main` formula, with the response and every regressor; its
# `exogenous`, `endogenous` and `excluded` terms; and its `effects`. Without instruments, `excluded`
# is NULL.

bar_parts <- function(code) {
  if (called_name(code) == "|") c(bar_parts(code[[2]]), list(code[[3]])) else list(code)
}

joined_parts <- function(parts) {
  Reduce(function(left, part) call("|", left, part), Filter(Negate(is.null), parts))
}

right_side <- function(formula) {
  formula[[length(formula)]]
}

with_right_side <- function(formula, right) {
  structure(as.call(c(as.list(formula)[-length(formula)], right)), class = "formula",
            .Environment = environment(formula))
}

# The terms of the `right` side of a formula, under names that are the same for `a:b` and `b:a`.
keyed_terms <- function(right) {
  terms <- stats::terms(stats::as.formula(call("~", right)))
  factors <- attr(terms, "factors")
  labels <- attr(terms, "term.labels")
  stats::setNames(lapply(labels, str2lang), vapply(seq_along(labels), function(term) {
    paste(sort(rownames(factors)[factors[, term] > 0]), collapse = ":")
  }, ""))
}

terms_not_in <- function(terms, others) {
  terms[!names(terms) %in% names(others)]
}

# The sum of `terms`, with the intercept of the `main` formula.
sum_like <- function(terms, main) {
  right <- joined_terms(unname(terms)) %||% 1
  if (attr(stats::terms(main), "intercept") == 1) right else call("-", right, 1)
}

revised_side <- function(old, change) {
  stats::update.formula(call("~", old), call("~", change))[[2]]
}

instrument_roles <- function(main, instruments) {
  regressors <- keyed_terms(main[[3]])
  if (is.null(instruments)) {
    return(list(main = main, exogenous = regressors))
  }
  instruments <- keyed_terms(instruments)
  endogenous <- terms_not_in(regressors, instruments)
  list(
    main = main, exogenous = terms_not_in(regressors, endogenous), endogenous = endogenous,
    excluded = terms_not_in(instruments, regressors)
  )
}

# The variables that make terms endogenous: `p` in `I(p / cpi)`, if `cpi` is in an instrument.
endogenous_variables <- function(roles) {
  names_in <- function(terms) unlist(lapply(terms, all.vars))
  unlist(lapply(roles$endogenous, function(term) {
    own <- all.vars(term)
    uncontrolled <- setdiff(own, names_in(roles$exogenous))
    Find(length, list(setdiff(uncontrolled, names_in(roles$excluded)), uncontrolled, own))
  }))
}

# The `roles` under a new `main` formula. A new term is endogenous if one of its variables is.
with_main_formula <- function(roles, main) {
  regressors <- keyed_terms(main[[3]])
  suspects <- endogenous_variables(roles)
  endogenous <- Filter(
    function(term) any(all.vars(term) %in% suspects),
    terms_not_in(regressors, c(roles$exogenous, roles$excluded))
  )
  roles[c("main", "exogenous", "endogenous", "excluded")] <- list(
    main, terms_not_in(regressors, endogenous), endogenous, terms_not_in(roles$excluded, regressors)
  )
  roles
}

# The `roles` after a change to each of the three kinds of term. `exogenous` is a whole formula.
with_each_role <- function(roles, exogenous, endogenous, excluded, changes) {
  main <- revised_terms(exogenous_formula(roles), exogenous, changes)
  revise <- function(old, change) {
    keyed_terms(revised_side(joined_terms(unname(old)) %||% 1, change))
  }
  endogenous <- revise(roles$endogenous, endogenous)
  controls <- terms_not_in(keyed_terms(main[[3]]), endogenous)
  main[[3]] <- sum_like(c(endogenous, controls, offsets_in(main[[3]])), main)
  roles[c("main", "exogenous", "endogenous", "excluded")] <- list(
    main, controls, endogenous, terms_not_in(revise(roles$excluded, excluded), controls)
  )
  roles
}

exogenous_formula <- function(roles) {
  with_right_side(roles$main, sum_like(c(roles$exogenous, offsets_in(roles$main[[3]])), roles$main))
}

role_variables <- function(roles) {
  effects <- lapply(unlist(lapply(roles$effects, all.vars)), as.name)
  right <- joined_terms(unname(c(roles$main[[3]], roles$excluded, effects)))
  term_calls(with_right_side(roles$main, right))
}

# Each endogenous column needs an excluded one. Some fitting functions only warn if it has none.
check_enough_instruments <- function(roles, data, environment) {
  width <- function(terms) {
    formula <- stats::as.formula(call("~", sum_like(terms, roles$main)), environment)
    frame <- suppressWarnings(stats::model.frame(formula, data, drop.unused.levels = TRUE))
    frame[] <- lapply(frame, function(values) if (is.character(values)) factor(values) else values)
    ncol(stats::model.matrix(attr(frame, "terms"), frame[0, , drop = FALSE]))
  }
  if (length(roles$endogenous) == 0) {
    return()
  }
  counts <- tryCatch(error = function(error) NULL, {
    vapply(roles[c("endogenous", "excluded")], function(terms) {
      width(c(roles$exogenous, terms))
    }, 0) - width(roles$exogenous)
  })
  if (isTRUE(counts[1] > counts[2])) {
    labels <- sprintf("`%s`", vapply(roles$endogenous, call_text, ""))
    abort(
      "The new model has too few instruments: ", count_of(counts[[1]], "endogenous column"),
      ", from ", enumerate(labels), ", and ", count_of(counts[[2]], "excluded instrument"),
      ". Add instruments in the formula, as in `", roles$example, "`."
    )
  }
}

# The formulas of ivreg(), iv_robust() and plm(): `y ~ regressors | instruments`. ----

two_part_roles <- function(formula) {
  parts <- bar_parts(formula[[3]])
  instruments <- if (length(parts) > 1) revised_side(parts[[1]], joined_terms(parts[-1]))
  c(instrument_roles(with_right_side(formula, parts[[1]]), instruments), example = ". ~ . | . + z")
}

revise_two_parts <- function(old, change, changes) {
  roles <- two_part_roles(old)
  parts <- bar_parts(right_side(change))
  if (length(parts) > 3 || called_name(change[[2]]) == "~") {
    abort_parts(change, "`. ~ regressors | instruments` or `. ~ exogenous | endogenous | excluded`")
  }
  first <- with_right_side(change, parts[[1]])
  all_instruments <- function(roles) sum_like(c(roles$exogenous, roles$excluded), roles$main)
  if (length(parts) == 2) {
    instruments <- revised_side(all_instruments(roles), parts[[2]])
    roles$main <- revised_terms(roles$main, first, changes)
  } else {
    roles <- if (length(parts) == 3) {
      with_each_role(roles, first, parts[[2]], parts[[3]], changes)
    } else {
      with_main_formula(roles, revised_terms(roles$main, first, changes))
    }
    instruments <- if (!is.null(roles$excluded)) all_instruments(roles)
  }
  # These formulas read arithmetic on the left as several responses.
  if (called_name(roles$main[[2]]) %in% c("+", "-", "*", "/", "^")) {
    roles$main[[2]] <- call("I", roles$main[[2]])
  }
  with_right_side(roles$main, joined_parts(list(roles$main[[3]], instruments)))
}

revise_one_part <- function(old, change, changes) {
  if (length(bar_parts(right_side(change))) > 1) {
    abort_parts(change, "it without `|`, and give the effects as `fixed_effects`")
  }
  revised_terms(old, change, changes)
}

abort_parts <- function(change, forms) {
  abort("`formula` cannot be read as `", shorten(call_text(change), 60), "`. Write ", forms, ".")
}
