# Random effects, as effects that are absorbed on more rows than there are cases.
#
# `terms` has an entry for each random term: the `name` of its grouping; each row's level as `codes`
# from 1, with their `labels`; its `columns`; the `root` of their covariance over the dispersion;
# and the `shape` of that, "general", "diagonal" or "other". The effects are the root times
# *spherical* ones, which are independent with the dispersion for their variance. Each of those has
# a row below the cases, which says that it is 0: by term, then by column, then by level.

# `terms` on some of their `rows` (NULL: all), without the levels that have none.
terms_among <- function(terms, rows) {
  lapply(terms, function(term) {
    codes <- term$codes[rows %||% TRUE]
    is_present <- tabulate(codes, length(term$labels)) > 0
    term$columns <- term$columns[rows %||% TRUE, , drop = FALSE]
    replace(term, c("codes", "labels"), list(cumsum(is_present)[codes], term$labels[is_present]))
  })
}

# The number of effects in each term.
effect_counts <- function(terms) {
  vapply(terms, function(term) length(term$labels) * ncol(term$root), 0, USE.NAMES = FALSE)
}

# `values`, one for each effect, as a matrix for each term with a row for each level.
effects_by_term <- function(terms, values) {
  Map(terms, runs_of(effect_counts(terms)), f = function(term, own) {
    matrix(values[own], length(term$labels), dimnames = list(NULL, colnames(term$columns)))
  })
}

# What the spherical effects `modes` add to each row's linear predictor.
random_part <- function(terms, modes) {
  Reduce(`+`, Map(terms, effects_by_term(terms, modes), f = function(term, own) {
    unname(rowSums(term$columns * tcrossprod(own, term$root)[term$codes, , drop = FALSE]))
  }))
}

# Each term's columns for its spherical effects.
spherical_columns <- function(terms) {
  lapply(terms, function(term) unname(term$columns %*% term$root))
}

# The variance that the effects give to each row's linear predictor, over the dispersion.
random_part_variances <- function(terms) {
  rowSums(do.call(cbind, spherical_columns(terms))^2)
}

# The effects as `absorb()` gives them, under root weights (or NULL) and then any `whitener`, whose
# blocks must lie within the levels. Rows of weight 0 may follow, whose leverage is the variance of
# a combination of the effects: `probes` has the `rows` whose levels they take, and their `columns`.
random_system <- function(terms, roots, whitener = NULL, probes = NULL) {
  columns <- spherical_columns(terms)
  if (!is.null(whitener)) {
    columns <- lapply(columns, function(own) whiten(whitener, own * (roots %||% 1)))
    roots <- NULL
  }
  n <- length(terms[[1]]$codes)
  priors <- effect_rows(terms, lapply(terms, function(term) diag(ncol(term$root))))
  rows <- c(seq_len(n), priors$rows, probes$rows)
  columns <- lapply(seq_along(terms), function(i) {
    rbind(columns[[i]], priors$columns[[i]], probes$columns[[i]])
  })
  names <- field_of(terms, "name")
  effects <- lapply(unique(names), function(name) {
    slopes <- do.call(cbind, columns[names == name])
    list(
      name = name, codes = terms[[match(name, names)]]$codes[rows], has_level = FALSE,
      slopes = lapply(seq_len(ncol(slopes)), function(j) slopes[, j])
    )
  })
  count <- length(priors$rows)
  system <- absorb(effects, c(roots %||% rep(1, n), rep(1:0, c(count, length(probes$rows)))))
  if (system$rank < count) {
    abort(
      "The random effects vary so much more than the errors that their own shrinkage is lost in ",
      "rounding. Fit those groupings as fixed effects, as fixest::feols() does."
    )
  }
  c(system, n = n)
}

# A row for each effect. It has that effect's row of its term's matrix among `combinations`, and 0s
# in the other terms. It takes its levels from a case, so that it joins no two that were apart.
effect_rows <- function(terms, combinations) {
  counts <- effect_counts(terms)
  list(
    rows = unlist(lapply(terms, function(term) {
      rep(match(seq_along(term$labels), term$codes), ncol(term$root))
    })),
    columns = Map(terms, combinations, runs_of(counts), f = function(term, own, places) {
      columns <- matrix(0, sum(counts), ncol(own))
      columns[places, ] <- own[rep(seq_len(nrow(own)), each = length(term$labels)), ]
      columns
    })
  )
}

# A vector or matrix on the cases, with 0s on the rows of the effects if it lacks them.
with_effect_rows <- function(system, x) {
  count <- length(system$roots) - NROW(x)
  if (count == 0) {
    return(x)
  }
  if (is.matrix(x)) rbind(x, matrix(0, count, ncol(x))) else c(x, numeric(count))
}

# What the effects leave of a weighted vector or matrix, on the cases and then on their own rows.
# Those hold the predicted spherical effects, negated.
net_of_random <- function(system, x) {
  net_of_effects(system, with_effect_rows(system, x))
}

# For each of the `probes`, the variance of its combination of the effects at known coefficients,
# over the dispersion.
probed_variances <- function(model, probes) {
  random <- model$random
  system <- random_system(random$terms, model$root_weights, random$whitener, probes)
  utils::tail(absorbed_leverage(system), length(probes$rows))
}

# The same for each effect. One that is a multiple of a spherical one needs no probe, since the
# variance of that is the leverage of its own row.
conditional_variances <- function(model) {
  terms <- model$random$terms
  roots <- lapply(terms, `[[`, "root")
  if (any(unlist(lapply(roots, function(root) root[row(root) != col(root)] != 0)))) {
    return(probed_variances(model, effect_rows(terms, roots)))
  }
  scales <- unlist(lapply(terms, function(term) rep(diag(term$root), each = length(term$labels))))
  scales^2 * absorbed_leverage(model$random$system)[-seq_len(model$n)]
}

# For each term, with a row for each level: the `estimate` of each effect; its `spread` over
# repeated samples; and its `error` as a prediction. Both allow for the estimated coefficients.
predicted_effects <- function(model) {
  terms <- model$random$terms
  given <- effects_by_term(terms, conditional_variances(model))
  basis <- basis_rows(model, model$n + seq_along(model$random$modes))
  modes <- effects_by_term(terms, model$random$modes)
  Map(terms, modes, given, runs_of(effect_counts(terms)), f = function(term, modes, given, own) {
    combined <- function(values) tcrossprod(matrix(values, nrow(modes)), term$root)
    moved <- lapply(seq_len(model$rank), function(j) combined(basis[own, j])^2)
    errors <- Reduce(`+`, moved, given)
    whole <- rep(rowSums(term$root^2), each = nrow(modes))
    list(
      estimate = replace(modes, TRUE, combined(modes)),
      spread = sqrt(pmax(whole - errors, 0) * (errors < whole * (1 - 1e-10)) * model$dispersion),
      error = sqrt(errors * model$dispersion)
    )
  })
}

# Each grouping as a unit (see `read_unit()`), with the `code` for it, in the fit's order. A model
# without random effects has none.
random_groupings <- function(model) {
  terms <- model$random$terms
  unname(lapply(terms[!duplicated(field_of(terms, "name"))], function(term) {
    code <- tryCatch(str2lang(term$name), error = function(error) as.name(term$name))
    c(term[c("codes", "labels", "name")], list(
      count = length(term$labels), code = code, is_measure = FALSE, is_unit = TRUE
    ))
  }))
}

# The grouping that all the others lie within; NULL if they are crossed.
outermost_grouping <- function(model) {
  groupings <- random_groupings(model)
  Find(function(outer) all(vapply(groupings, is_nested, NA, outer)), groupings)
}

# For each effect, the group of a `unit` that holds all the cases of its level; NA if none does.
effect_owners <- function(terms, unit) {
  unlist(lapply(terms, function(term) {
    owners <- replace(integer(length(term$labels)), term$codes, unit$codes)
    owners[term$codes[owners[term$codes] != unit$codes]] <- NA
    rep(owners, ncol(term$root))
  }))
}
