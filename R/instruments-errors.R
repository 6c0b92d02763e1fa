# The errors that the tests of instruments allow for.

# The *errors* have a `type`, which is "usual" or one of `robust_se()`'s; the other arguments that
# were `given`; whether the choice `is_own`, that of the fit; and how many `nested` effects its
# correction for a small sample leaves out.
instrument_errors <- function(model, type, arguments = list()) {
  given <- Filter(Negate(is.null), arguments)
  options <- setdiff(names(given), "data")
  is_own <- is.null(type) && length(options) == 0 && !has_declared_errors(model)
  type <- check_choice(
    type %||% default_test_type(model, options), c("usual", sandwich_types), "type"
  )
  if (type != "usual") {
    type <- sandwich_type(model, c(list(type = type), given))
  } else if (length(options) > 0) {
    abort("Type usual takes no `", options[1], "`. Leave out one of the two.")
  }
  errors <- list(type = type, given = given, is_own = is_own)
  errors$nested <- if (is_own && type == "CR1") nested_rank(model, errors) else 0
  errors
}

has_declared_errors <- function(model) {
  !is.null(model$design$cluster %||% model$design$time %||% model$sampling)
}

# The type for a call that has only those `options`. As in other tests, clusters get CR2.
default_test_type <- function(model, options = character()) {
  if (length(options) == 0 && !has_declared_errors(model)) {
    return(fitted_errors_type(model))
  }
  type <- default_type(model, function(...) any(c(...) %in% options))
  if (type == "CR3") "CR2" else type
}

# That of the fit's own covariance, if its title names one; or else the nearest to it.
fitted_errors_type <- function(model) {
  if (is.null(model$covariance)) {
    return("usual")
  }
  # The units of a panel are its clusters even if its errors are not clustered.
  has_times <- !is.null(model$times)
  is_clustered <- !offers(model, "unclustered") || (!has_times && !is.null(own_clusters(model)))
  types <- if (is_clustered) paste0("CR", c(1, 0, 2:3)) else paste0("HC", c(1, 0, 2:4))
  types <- c(stats::setNames(nm = types), if (has_times) c(Newey = "NW", Driscoll = "DK"))
  is_named <- vapply(names(types), grepl, NA, title_kind(model), fixed = TRUE)
  unname(c(types[is_named], types)[1])
}

# How many of the absorbed effects lie within the clusters, less the constant. Those cost a
# clustered variance nothing, so fixest leaves them out of its count of coefficients.
nested_rank <- function(model, errors) {
  if (is.null(model$absorbed) || !startsWith(errors$type, "CR")) {
    return(0)
  }
  ways <- way_groups(read_clustering(model, errors$given$cluster, errors$given$data))
  nested <- Filter(x = effect_groupings(model), function(effect) {
    any(vapply(ways, is_nested, NA, inner = effect))
  })
  min(sum(field_of(nested, "count", 0) - 1), model$absorbed$rank)
}

# The `covariance` of the coefficients at `positions` in a `problem` with these `residuals`; its
# `df`; the name of its `variant`; and the `causes` for doubt. What no residual measures is given
# the variance that the others have.
instrument_covariance <- function(problem, residuals, positions, errors) {
  variance <- sum_of_squares(residuals, "residuals") / problem$df_residual
  if (errors$type == "usual") {
    return(list(
      covariance = diag(variance, length(positions)), df = problem$df_residual, variant = "usual"
    ))
  }
  problem[c("working", "pearson")] <- list(residuals, residuals)
  found <- typed_sandwich(problem, errors$type, errors$given)
  part <- function(values) {
    matrix(values %||% 0, problem$rank, problem$rank)[positions, positions, drop = FALSE]
  }
  factor <- problem$df_residual / (problem$df_residual + errors$nested)
  lost <- part(found$unmeasured)
  df <- rep_len(found$df, problem$rank)[positions]
  list(
    covariance = factor * part(found$covariance) + variance * lost, variant = found$variant,
    df = min(df, if (all(is.na(df))) 1, na.rm = TRUE),
    causes = c(found$causes, if (any(diag(lost) > 1e-8)) {
      paste0(
        "An instrument's effect is determined by ", found$alone, " alone, which leaves no ",
        "residual to measure it. That part of each test is not robust."
      )
    })
  )
}

# As `absorbed_sandwich()`, for one problem that takes many residuals, and only for its orthonormal
# columns at `tested`. The dear part does not depend on the residuals, and so is kept.
kept_sandwich <- function(tested) {
  known <- list()
  function(model, groups, power, positions = NULL) {
    key <- list(groups$codes, power)
    kept <- Find(function(kept) identical(kept$key, key), known)
    if (is.null(kept)) {
      kept <- c(tested_powers(model, groups, power, tested, length(positions) > 0), list(key = key))
      known <<- c(known, list(kept))
    }
    if (is.null(kept[["values"]])) {
      return(row_group_sandwich(model, groups, 0))
    }
    spread <- diag(model$rank)[tested, , drop = FALSE]
    scores <- group_sums(kept$values * model$working, groups$codes, groups$count)
    list(
      covariance = c(crossprod(scores %*% spread)), df = kept$df[match(positions, tested)],
      unmeasured = c(crossprod(spread, kept$unmeasured %*% spread)), alone = kept$alone
    )
  }
}

# What that keeps. Nothing if the `power` is 0 and the groups' blocks are too dear.
tested_powers <- function(model, groups, power, tested, needs_df) {
  powered <- function() powered_columns(model, groups$codes, groups$count, power, tested)
  found <- if (power == 0) if_solved(powered()) else powered()
  if (!is.null(found)) {
    df <- rep(NA_real_, length(tested))
    for (j in which(needs_df & colSums(found$is_lost) == 0)) {
      df[j] <- absorbed_df(model, groups, found$values[, j], found$columns[, j])
    }
    list(
      values = found$values, unmeasured = crossprod(found$lost), df = df,
      alone = which(rowSums(found$is_lost) > 0)
    )
  }
}

# The same errors with no correction for leverage or a small sample, as a test of scores takes them.
uncorrected_errors <- function(errors, model) {
  if (errors$type == "linearized") {
    errors$type <- if (is.null(errors$given$cluster %||% own_clusters(model))) "HC0" else "CR0"
  }
  replace(errors, c("type", "nested"), list(sub("[1-4]$", "0", errors$type), 0))
}

# The standard errors of the fit's own coefficients under those `errors`, and their `df`.
instrumented_errors <- function(model, errors) {
  if (errors$is_own) {
    df <- model$df_coefficients %||% interval_df(model)
    return(list(errors = standard_errors(model), df = df))
  }
  if (errors$type == "usual") {
    return(list(errors = unscaled_errors(model) * sqrt(model$dispersion), df = test_df(model)))
  }
  found <- suppressWarnings(sandwich_of(model, errors$type, errors$given))
  list(errors = sqrt(unname(diag(found$covariance))), df = found$df)
}

# The sentence for a fit whose own covariance the tests cannot follow; or NULL.
unfollowed_cause <- function(model, errors) {
  kind <- title_kind(model)
  is_other <- grepl("Conley|Newey|Driscoll|own vcov", kind) && !errors$type %in% c("NW", "DK")
  if (errors$is_own && is_other) {
    paste0(
      "Only the Wald test has the fit's own errors; the others have ", errors$type, ". Give them ",
      "others by `type`, with `cluster`, `time` or `coords`."
    )
  }
}
