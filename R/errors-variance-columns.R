# What a variance may depend on, as the columns of a regression.

# What the variance is tested against: its `name`; `variables()`; `columns(expansion)`, which gives
# the `columns` for the kernel, their `count`, and perhaps the `codes` of a factor that is absorbed
# and not among them; and an `axis` to plot by.
variance_regressors <- function(model, by, data) {
  fitted <- list(x = exogenous_fitted(model), label = "Fitted value")
  if (is.null(by)) {
    return(list(
      name = regressors_name(by), axis = fitted, variables = function() list(tidy_fitted(model)),
      columns = function(...) list(columns = list(fitted$x), count = 1)
    ))
  }
  if (is_all_columns(by)) {
    slopes <- setdiff(seq_len(model$rank), 1[model$has_intercept])
    return(list(
      name = regressors_name(by), axis = fitted,
      variables = function() {
        require_of(model, "exogeneity", "This test by every column", "Name the variables in `by`.")
        lapply(predictor_variables(model), model_variable, model = model)
      },
      # The orthogonal basis spans the same products, but not the same squares.
      columns = function(expansion) {
        own <- if (!is.null(model$x) && offers(model, "exogeneity")) {
          lapply(slopes, function(j) model$x[, j])
        } else if (expansion == "squares") {
          triangle(model, slopes)
        } else {
          diag(model$rank)[, slopes]
        }
        list(columns = own, count = length(slopes))
      }
    ))
  }
  variables <- outside_variables(model, by, data, "by", allows_matrix = TRUE)
  variables <- Map(as_regressor, variables, names(variables))
  terms <- term_members(by, variables)
  is_single <- length(variables) == 1 && !is.matrix(variables[[1]])
  list(
    name = regressors_name(by), variables = function() variables,
    columns = function(expansion) absorbed_columns(terms, variables, expansion),
    axis = if (is_single) list(x = variables[[1]], label = names(variables)) else fitted
  )
}

is_all_columns <- function(by) {
  inherits(by, "formula") && length(by) == 2 && identical(by[[2]], quote(.))
}

regressors_name <- function(by) {
  if (is.null(by)) {
    return("the fitted values")
  }
  if (is_all_columns(by)) {
    return("the model's columns")
  }
  if (inherits(by, "formula")) call_text(by[[2]]) else "`by`"
}

# For each term of `by`, the positions of its `variables`.
term_members <- function(by, variables) {
  factors <- if (inherits(by, "formula")) attr(stats::terms(by), "factors") else matrix(1)
  if (length(factors) > 0) lapply(seq_len(ncol(factors)), function(j) which(factors[, j] > 0))
}

# How many columns the `terms` have, known before any is made. A factor has a dummy for each level
# but the first if the term without it is there too.
count_columns <- function(terms, variables) {
  sum(vapply(terms, FUN.VALUE = 0, function(own) {
    prod(vapply(own, FUN.VALUE = 0, function(variable) {
      values <- variables[[variable]]
      rest <- setdiff(own, variable)
      has_margin <- length(rest) == 0 || any(vapply(terms, setequal, NA, rest))
      if (is.factor(values)) max(nlevels(values) - has_margin, 1) else NCOL(values)
    }))
  }))
}

# White's test takes the products of this many columns at most. Past it, other tests absorb the
# factor, or the crossing of factors, with most levels.
most_dummies <- 50

absorbed_columns <- function(terms, variables, expansion) {
  count <- count_columns(terms, variables)
  if (expansion == "products" && count > most_dummies) {
    return(list(count = count))
  }
  levels <- vapply(terms, function(own) prod(vapply(variables[own], nlevels, 0)), 0)
  codes <- NULL
  if (max(levels, 0) > most_dummies) {
    absorbed <- terms[[which.max(levels)]]
    codes <- cross_groups(variables[absorbed])$codes
    terms <- Filter(function(own) !all(own %in% absorbed), terms)
  }
  left <- count_columns(terms, variables)
  most <- min(1000, 2e8 %/% NROW(variables[[1]]))
  if (left > most) {
    abort(
      "`by` gives ", count_of(left, "column"), if (!is.null(codes)) " besides its largest factor",
      ", and the limit for this many cases is ", format_count(most), ". ",
      "Test one variable at a time."
    )
  }
  list(columns = term_columns(terms, variables), count = count, codes = codes)
}

# The columns of `terms`, without the constant, whatever `options(contrasts)` says.
term_columns <- function(terms, variables) {
  if (length(terms) == 0) {
    return(list())
  }
  is_flat <- vapply(variables, nlevels, 0L) == 1
  variables[is_flat] <- lapply(variables[is_flat], as.double)
  symbols <- lapply(names(variables), as.name)
  joined <- function(parts, by) Reduce(function(left, right) call(by, left, right), parts)
  formula <- call("~", joined(lapply(terms, function(own) joined(symbols[own], ":")), "+"))
  frame <- list2DF(lapply(variables, function(values) logical(NROW(values))))
  frame[] <- variables
  frame <- stats::model.frame(stats::as.formula(formula, baseenv()), frame)
  contrasts <- lapply(Filter(is.factor, frame), function(values) "contr.treatment")
  x <- stats::model.matrix(attr(frame, "terms"), frame, if (length(contrasts) > 0) contrasts)
  columns <- lapply(which(attr(x, "assign") > 0), function(j) unname(x[, j]))
  stats::setNames(columns, without_backticks(colnames(x)[attr(x, "assign") > 0]))
}
