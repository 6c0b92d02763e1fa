# An ordinal model whose slopes may depart from one another at its thresholds.

# A list that names the *departures* of `model`, on its `equations` or those of some of its cases:
#   equations, rank   those, and the number of their coefficients
#   x, owners         the columns that have one slope, and the term of each
#   contrasts         the ways in which a slope can differ between the thresholds, at `most` so many
#   margins(term)     the terms that an interaction is made from
odds_departures <- function(model, equations = model$equations, most = Inf) {
  location <- equations$parts$location
  owners <- model$assign[location$positions]
  list(
    equations = bare_equations(equations), rank = model$rank,
    x = location$x, owners = owners, contrasts = threshold_contrasts(equations, most),
    margins = function(term) {
      is_inside <- function(other) {
        all(term_variables(model, other) %in% term_variables(model, term))
      }
      Filter(is_inside, setdiff(owners, term))
    }
  )
}

# Loadings for a trend over the thresholds, a bend and so on. Structured thresholds keep their
# structure, as they do under the nominal effects of `clm()`.
threshold_contrasts <- function(equations, most) {
  count <- length(equations$outcome$levels) - 1
  loadings <- equations$parts[["thresholds"]]$loadings[seq_len(count), , drop = FALSE]
  structure <- qr(cbind(1, loadings))
  waves <- cospi(outer(seq_len(count) - 0.5, seq_len(count - 1)) / count)
  allowed <- qr(zapsmall(cbind(1, qr.fitted(structure, waves)), 12))
  kept <- seq_len(min(structure$rank - 1, most)) + 1
  rbind(qr.Q(allowed)[, kept, drop = FALSE], if (equations$outcome$is_scaled) 0 * kept)
}

# The equations in which the slopes of some `terms` are free to differ.
freed_equations <- function(departures, terms) {
  x <- departures$x[, departures$owners %in% terms, drop = FALSE]
  if (ncol(x) == 0) {
    return(departures$equations)
  }
  with_part(departures$equations, x, departures$contrasts)
}

# The `departures` with the `extension` in which all of them are free.
with_odds_extension <- function(departures, derivatives = NULL) {
  freed <- freed_equations(departures, departures$owners)
  c(departures, list(extension = equation_extension(freed, departures$rank, derivatives)))
}

# The places of some `terms` in that extension.
departure_columns <- function(departures, terms) {
  which(rep(departures$owners %in% terms, ncol(departures$contrasts)))
}

# The score test of freeing some `terms` once those that are `given` are free, as `equation_test()`,
# with the one-step `changes` that it brings to the coefficients of the extension.
odds_score_test <- function(departures, terms, given = integer(), design = NULL) {
  whole <- departures$extension
  own <- departure_columns(departures, terms)
  prior <- intersect(departure_columns(departures, given), which(whole$is_new))
  columns <- c(own, prior)
  net <- diag(length(own))
  if (length(prior) > 0) {
    root <- information_root(whole$information[prior, prior, drop = FALSE])
    along <- backsolve(root, whole$information[prior, own, drop = FALSE], transpose = TRUE)
    net <- rbind(net, -backsolve(root, along))
  }
  information <- crossprod(net, whole$information[columns, columns, drop = FALSE] %*% net)
  extension <- list(
    scores = drop(crossprod(net, whole$scores[columns])), information = information,
    is_new = whole$is_new[own] & diag(information) > 1e-9 * diag(whole$information)[own],
    influence = function(kept) whole$influence(columns) %*% net[, kept, drop = FALSE]
  )
  test <- equation_test(extension, seq_along(own), design)
  added <- replace(numeric(length(whole$scores)), columns, net %*% test$estimates)
  c(test, list(changes = c(-whole$slopes %*% added, added)))
}

# The `probability_change()` that the `changes` of a score test bring.
one_step_change <- function(departures, changes) {
  rows <- spread_sample(length(departures$equations$y), thresholds$sample)
  departures$equations <- equations_on(departures$equations, rows)
  departures$x <- departures$x[rows, , drop = FALSE]
  freed <- freed_equations(departures, departures$owners)
  shift <- equation_predictors(freed$parts, changes)
  at <- function(share) replace(freed, "eta", list(freed$eta + share * shift))
  change <- probability_change(freed, at(1))
  if (change < 0.05) {
    return(change)
  }
  # A long step can overshoot, and so goes only as far as the likelihood rises.
  shares <- 0.8^(0:9)
  likelihoods <- vapply(shares, FUN.VALUE = 0, function(share) {
    own <- proper_chances(at(share))[cbind(seq_along(rows), freed$y)]
    sum((freed$prior %||% 1) * log(pmax(own, 1e-10)))
  })
  probability_change(freed, at(shares[which.max(likelihoods)]))
}

# The mean over the cases of the greatest change in the chance of any category.
probability_change <- function(before, after) {
  changes <- abs(proper_chances(after) - before$outcome$probabilities(before$eta))
  greatest <- changes[cbind(seq_len(nrow(changes)), max.col(changes, "first"))]
  stats::weighted.mean(greatest, before$prior %||% rep(1, length(greatest)))
}

# Where curves cross, a negative chance counts as none.
proper_chances <- function(equations) {
  chances <- pmax(equations$outcome$probabilities(equations$eta), 0)
  chances / rowSums(chances)
}

# The fit in which some `terms` are free, as `maximize_equations()`, with the number of cases whose
# cumulative curves have `crossed`. Their negative chances of other categories would buy a
# likelihood that no model has.
freed_fit <- function(departures, terms) {
  fit <- maximize_equations(freed_equations(departures, terms))
  cuts <- fit$equations$outcome$cuts(fit$equations$eta)
  is_crossed <- cuts[, -1, drop = FALSE] < cuts[, -ncol(cuts), drop = FALSE]
  c(fit, list(crossed = sum(rowSums(is_crossed) > 0)))
}
