#' Variance inflation, and what causes it
#'
#' Says how much wider each term's confidence interval is than it would be if the term were
#' unrelated to the others, and names the terms that make it so. Collinearity biases nothing and
#' does not harm predictions within the data. It matters when a coefficient that you need comes
#' out too imprecise. `variance_inflation()` is the same function, for when fixest's
#' `collinearity()` hides this one.
#'
#' `gvif` is Fox and Monette's generalized variance inflation factor. For one coefficient it is
#' the usual \eqn{1 / (1 - R^2)}, and for a factor it does not depend on the contrasts.
#' `se.inflation` is \eqn{GVIF^{1 / (2 df)}}, the factor on the standard error: 2 doubles it, and
#' the common cutoff of 10 for a VIF is 3.16 here. Weights count, for a GLM those of its last
#' step. Columns are centred if the model spans a constant, by an intercept or otherwise.
#'
#' `with` comes from adding the other terms one at a time, each time the one that explains most,
#' until three quarters of the log of `gvif` is explained or three are named.
#'
#' An aliased term has `Inf`, and the printout gives its exact relation to the others. They get
#' their values in the model without the aliased columns.
#'
#' @section Interactions and polynomials:
#' `x` is correlated with `I(x^2)` and `x:z` by an amount that depends on where its zero is.
#' That is no problem: centring removes it and changes no test of substance. `net.inflation`
#' leaves it out. It is `se.inflation` in the model without the terms that contain this one, once
#' the terms that this one contains are allowed for. `summary()` gives the table by predictor, as
#' `car::vif(type = "predictor")` does: each with all its powers, its interactions and its
#' partners in them, against the rest of the model.
#'
#' For a `gam` the inflation is that under the penalty, and a smooth's `df` are its effective ones.
#' *Concurvity* is the share of a term that the other terms could stand in for, as in
#' `mgcv::concurvity()`. For an `nls` fit the terms are the parameters.
#'
#' @section Categories and counts with two parts:
#' For `polr()`, `clm()`, `multinom()`, `zeroinfl()` and `hurdle()` the inflation comes from the
#' covariance of the slopes within each part, without thresholds or intercepts, as `car::vif()` has
#' it for `polr()`. A term of a multinomial fit has its coefficients in all the log odds, so the
#' baseline does not matter. Its `df` and `gvif` then grow with the categories: read `se.inflation`.
#' The terms of two parts start with `count_` and `zero_`, and those of a `clm()` outside its
#' location with `nominal.` and `scale.`.
#'
#' @inheritParams hat_values
#' @return A data frame with a row for each term: `term`, `df`, `gvif`, `se.inflation`, `with`,
#'   which is `NA` below an inflation of 1.01, and `net.inflation`. A `gam` also has `concurvity`,
#'   for the fitted curve, and `concurvity.worst`, for any that its basis allows.
#' @family collinearity
#' @order 1
#' @export
#' @examples
#' inflation <- collinearity(lm(mpg ~ disp + hp + wt + factor(cyl), mtcars))
#' inflation
#' plot(inflation)
#'
#' collinearity(lm(mpg ~ wt * hp + qsec, mtcars))
#' collinearity(lm(mpg ~ gear + carb + I(gear + carb), mtcars))
collinearity <- function(fit) {
  model <- read_model(fit, "collinearity") %||% return(by_response(fit))
  found <- joined_inflation(inflation_by_part(model))
  new_result(
    c(found$table, compute(model, "concurvity", found$table$term)), "collinearity", model,
    relations = found$relations, is_centred = found$is_centred, predictors = found$predictors
  )
}

#' @rdname collinearity
#' @export
variance_inflation <- collinearity

# Further columns for some `terms`; only a model with smooths has any.
no_concurvity <- function(model, terms) {
  list()
}

# For a model without a linear predictor, each parameter as a term of its own.
with_parameter_terms <- function(model) {
  if (offers(model, "terms")) {
    return(model)
  }
  parameters <- lapply(coefficient_names(model)[order(model$pivot)], as.name)
  formula <- call("~", Reduce(function(sum, name) call("+", sum, name), parameters, 0))
  replace(model, c("terms", "assign"), list(stats::terms(eval(formula)), seq_along(parameters)))
}

# As `term_inflation()`, for each of the model's parts that has a slope, with its `model`.
inflation_by_part <- function(model, least = 0) {
  parts <- Filter(function(part) part$rank > part$has_intercept, part_models(model))
  if (!is.null(model$equations) && length(parts) == 0) {
    abort_no_predictor()
  }
  lapply(unname(if (length(parts) > 0) parts else list(model)), function(part) {
    c(term_inflation(part, least), list(model = part))
  })
}

# Those as one, in which a term has the name of its part.
joined_inflation <- function(parts) {
  if (length(parts) == 1 && !nzchar(part_prefix(parts[[1]]$model))) {
    return(parts[[1]])
  }
  stacked <- function(get) {
    do.call(Map, c(list(c), lapply(parts, function(own) {
      table <- as.list(get(own))
      replace(table, 1, list(paste0(part_prefix(own$model), table[[1]])))
    })))
  }
  is_nested <- any(lengths(lapply(parts, `[[`, "predictors")) > 0)
  list(
    table = stacked(function(own) own$table),
    relations = unlist(lapply(parts, function(own) {
      sprintf("%s%s", own$relations, part_phrase(own$model))
    })),
    is_centred = all(field_of(parts, "is_centred", NA)),
    predictors = if (is_nested) {
      as.data.frame(stacked(function(own) own$predictors %||% terms_as_predictors(own$table)))
    }
  )
}

# Partners are sought for the terms whose net inflation is at `least` this.
term_inflation <- function(model, least = 0) {
  model <- with_parameter_terms(model)
  design <- scaled_design(model)
  labels <- term_labels(model)
  owners <- column_terms(model)
  blocks <- split(seq_along(design$positions), factor(owners[design$positions], seq_along(labels)))
  columns <- qr.R(qr(design$columns, tol = 0))
  inverse <- t(backsolve(columns, diag(ncol(columns))))
  log_gvif <- function(block) {
    volumes <- if (length(block) == 1) {
      log(sum(inverse[, block]^2))
    } else if (length(block) > 1) {
      log_volume(columns, block) + log_volume(inverse, block)
    }
    max(volumes, 0)
  }
  logs <- vapply(blocks, log_gvif, 0, USE.NAMES = FALSE)
  df <- as.double(lengths(blocks))
  # A penalty leaves a smooth fewer directions in which to be inflated.
  df[match(names(model$smooths), labels)] <- vapply(model$smooths, function(own) max(own$df, 1), 0)
  incidence <- predictor_incidence(model)
  is_nested <- any(rowSums(incidence) > 1)
  net <- if (is_nested) net_log_inflation(columns, blocks, incidence, logs) else logs
  partners <- entangled_terms(columns, blocks, logs * (exp(net / (2 * pmax(df, 1))) >= least))

  predictors <- if (is_nested) predictor_inflation(incidence, blocks, df, log_gvif)
  relations <- alias_relations(model)
  for (relation in relations) {
    term <- relation$term
    partners[[term]] <- union(if (is.infinite(logs[term])) partners[[term]], relation$others)
    logs[term] <- net[term] <- Inf
    df[term] <- df[term] + sets_of(model)
  }
  name <- function(terms) {
    names <- without_backticks(labels[terms])
    if (length(terms) > 0) toString(names) else NA_character_
  }
  table <- list(
    term = labels, df = df, gvif = exp(logs), se.inflation = exp(logs / (2 * df)),
    with = vapply(partners, name, ""), net.inflation = exp(net / (2 * df))
  )
  list(
    table = lapply(table, `[`, df > 0), partners = partners[df > 0],
    relations = vapply(relations, `[[`, "", "text"), is_centred = design$is_centred,
    predictors = predictors
  )
}

# A term contains another if it has all its predictors and more, or the same ones and comes later.
net_log_inflation <- function(columns, blocks, incidence, logs) {
  sizes <- colSums(incidence)
  is_within <- crossprod(incidence) == sizes
  contains <- t(is_within & (outer(sizes, sizes, "<") | upper.tri(is_within)))
  for (term in which((rowSums(contains) + colSums(contains) > 0) & lengths(blocks) > 0)) {
    after <- function(terms) log_volume(columns, blocks[[term]], unlist(blocks[terms]))
    logs[term] <- max(after(contains[term, ]) - after(-c(term, which(contains[, term]))), 0)
  }
  logs
}

predictor_inflation <- function(incidence, blocks, df, log_gvif) {
  rows <- lapply(seq_len(nrow(incidence)), function(i) {
    own <- incidence[, incidence[i, ], drop = FALSE]
    is_marginal <- rowSums(crossprod(incidence, own) == colSums(incidence)) > 0
    block <- unlist(blocks[is_marginal])
    partners <- setdiff(rownames(own)[rowSums(own) > 0], rownames(own)[i])
    data.frame(
      predictor = rownames(own)[i], df = sum(df[is_marginal]), gvif = exp(log_gvif(block)),
      se.inflation = exp(log_gvif(block) / (2 * sum(df[is_marginal]))),
      interacts.with = if (length(partners) > 0) toString(partners) else NA_character_
    )
  })
  do.call(rbind, Filter(function(row) row$df > 0, rows))
}

# For each term, the few others that explain most of its inflation.
entangled_terms <- function(columns, blocks, logs) {
  owners <- integer(ncol(columns))
  owners[unlist(blocks)] <- rep(seq_along(blocks), lengths(blocks))
  for (block in blocks[lengths(blocks) > 1]) {
    columns[, block] <- qr.Q(qr(columns[, block], tol = 0))
  }
  present <- sort(unique(owners))
  lapply(seq_along(blocks), function(term) {
    own <- blocks[[term]]
    chosen <- integer()
    span <- columns[, chosen, drop = FALSE]
    left <- columns[, own, drop = FALSE]
    while (logs[term] > 2 * length(own) * log(1.01) && length(chosen) < 3 &&
             -log_volume(left) < 0.75 * logs[term]) {
      shares <- rowSums(crossprod(columns, left)^2) / squares_beyond(span, columns)
      shares[owners %in% c(term, chosen)] <- -1
      chosen <- c(chosen, present[which.max(rowsum(shares, owners))])
      span <- qr.Q(qr(columns[, unlist(blocks[chosen])], tol = 0))
      left <- left - span %*% crossprod(span, left)
    }
    chosen
  })
}

# The squared residuals of unit `columns` on the orthonormal `span`.
squares_beyond <- function(span, columns) {
  along <- crossprod(span, columns)
  squares <- 1 - colSums(along^2)
  cancels <- which(squares < 1e-4)
  residuals <- columns[, cancels, drop = FALSE] - span %*% along[, cancels, drop = FALSE]
  replace(squares, cancels, colSums(residuals^2))
}
