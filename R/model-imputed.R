# The analyses of multiply imputed data, which mice calls a `mira`. It is no one model: each of its
# analyses has its own reader, and a few exports go through them all.

is_imputed <- function(fit) {
  is.list(fit) && inherits(fit, "mira")
}

# Those exports. All but the first give the analyses again, changed.
imputed_exports <- c("robust_se", "update_fit", "robust_fit", "gls_fit", "with_design")

# For a function that cannot take one of mice's objects.
advice_for_imputed <- function(fit) {
  if (!is_imputed(fit)) {
    return("Pass the analyses of the imputed data, as from `with(imp, lm(y ~ x))`, before pooling.")
  }
  paste0(
    "It holds an analysis for each imputation, which diagnose(), write_report(), robust_se() and ",
    "update_fit() take together. Here, pass one of them: `fit", "$analyses"[!is_bare_mira(fit)],
    "[[1]]`."
  )
}

# `mice::getfit()` gives the list of the analyses the same class.
is_bare_mira <- function(fit) {
  !"analyses" %in% names(fit)
}

imputed_analyses <- function(fit) {
  analyses <- unname(unclass(fit[["analyses"]] %||% fit))
  if (!is.list(analyses) || length(analyses) == 0) {
    abort("This mira holds no analysis. Make it by with(imp, lm(y ~ x)), from the imputations.")
  }
  classes <- unique(vapply(analyses, function(one) class(one)[1], ""))
  if (length(classes) > 1) {
    abort(
      "The analyses in this mira are of the classes ", enumerate(classes), ", and cannot be ",
      "pooled. Fit the same model to each imputation."
    )
  }
  if (has_several_responses(analyses[[1]]) || is_list_of_fits(analyses[[1]])) {
    abort("Each analysis in this mira holds several models. Make a mira for each of those.")
  }
  if (is.null(model_readers()[[class(unwrapped(analyses[[1]]))[1]]])) {
    abort("`fit` holds analyses of class ", classes, ". ", advice_for_unread(analyses[[1]]))
  }
  analyses
}

# As after a stepwise search in each imputation.
check_same_model <- function(models) {
  formulas <- vapply(models, FUN.VALUE = "", function(model) {
    toString(c(variable_names(model, 1), sort(term_labels(model), method = "radix")))
  })
  other <- match(FALSE, formulas == formulas[1])
  if (!is.na(other)) {
    abort(
      "Analyses 1 and ", other, " of this mira have different formulas, and cannot be pooled. ",
      "Fit the same model to each imputation, or give `fit$analyses` as a list of fits."
    )
  }
}

# `each(i)` for `count` imputations. An error says which one it is from, unless that is the first,
# and a warning is given once.
each_imputation <- function(count, each) {
  seen <- character()
  lapply(seq_len(count), function(i) {
    withCallingHandlers(
      each(i),
      regdiag_error = function(error) {
        error$message <- paste0("In imputation ", i, ": ", conditionMessage(error))
        if (i > 1) stop(error)
      },
      warning = function(condition) {
        if (conditionMessage(condition) %in% seen) tryInvokeRestart("muffleWarning")
        seen <<- c(seen, conditionMessage(condition))
      }
    )
  })
}

# `fit` with other `analyses`, which a `call` made from it. Its own call stays in that, to name the
# imputations.
with_analyses <- function(fit, analyses, call) {
  if (is_bare_mira(fit)) {
    return(structure(analyses, class = class(fit)))
  }
  call$fit <- fit[["call"]]
  replace(fit, c("call", "analyses"), list(call, analyses))
}

# The `export` that was called from `caller` by this `call`, on each analysis. `arguments` are the
# values that followed the fit.
by_imputation <- function(fit, export, arguments, call, caller) {
  imputed <- read_imputed(fit, arguments[["data"]], caller)
  results <- each_imputation(imputed$count, function(i) {
    if ("data" %in% names(formals(export))) {
      arguments$data <- imputed$data[[i]]
    }
    do.call(export, c(imputed$analyses[i], arguments), quote = TRUE)
  })
  if (inherits(results[[1]], "regdiag_robust_se")) {
    return(pooled_robust_se(results, imputed$analyses[[1]]))
  }
  with_analyses(fit, results, call)
}

# `update_fit()` on each analysis, with its own completed data. `.formula` may be NULL. The dots in
# these names leave the others to the fitting function.
update_imputed <- function(..., .fit, .formula, .call, .caller) {
  is_data <- names(match.call(expand.dots = FALSE)$...) %in% "data"
  imputed <- read_imputed(.fit, if (any(is_data)) ...elt(which(is_data)[1]), .caller)
  # The changes are passed on as they came, from a frame that sees what the caller sees.
  refit <- function(..., data, .update, .given) {
    eval(as.call(c(.update, .given, quote(...))))
  }
  environment(refit) <- .caller
  analyses <- each_imputation(imputed$count, function(i) {
    own <- list(fit = imputed$analyses[[i]], formula = .formula, data = imputed$data[[i]])
    held <- list2env(own)
    given <- lapply(stats::setNames(nm = names(Filter(Negate(is.null), own))), function(name) {
      call("$", held, as.name(name))
    })
    refit(..., .update = update_fit, .given = given)
  })
  with_analyses(.fit, analyses, .call)
}
