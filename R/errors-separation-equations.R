# Finding separation in a model with several equations.
#
# A *margin* is a linear predictor of one case, its negative, or the difference of two, whose rise
# can only raise that case's likelihood. A direction of the coefficients separates if it lowers no
# margin and raises some. So margins are the signed rows of errors-separation-search.R.
#
#   cases           whose each margin is
#   plus, minus     the predictors that it adds and subtracts; 0 for none
#   is_enough       whether its own rise predicts the case perfectly; else all the other such must
#   pulls(scores)   their positive weights, with which they add up to the cases' `scores`

# As `find_separation()`. Besides the `rows` that are predicted perfectly, it has those `touched`,
# for which some response is ruled out. A coefficient `is_drifting` if it runs off without that, as
# a share of extra zeros can, or a scale that grows.
equation_separation <- function(model) {
  equations <- model$equations
  margins <- equation_margins(equations)
  found <- if (!is_proven_bounded(model, margins)) separated_margins(model, margins)
  signs <- found$signs %||% numeric(model$rank)
  is_drifting <- equations$is_unbounded & signs %in% 0 & can_drift(equations)
  if (any(is_drifting)) {
    signs[is_drifting] <- sign(equation_step(equations$maximum()$equations)$changes[is_drifting])
  }
  list(
    rows = perfect_cases(margins, found$margins), signs = signs, is_drifting = is_drifting,
    touched = sort(unique(margins$cases[found$margins]))
  )
}

# Without a scale, the margins of categories tell the whole story.
can_drift <- function(equations) {
  is.null(equations$outcome$levels) || isTRUE(equations$outcome$is_scaled)
}

perfect_cases <- function(margins, risen) {
  if (length(risen) == 0) {
    return(integer())
  }
  cases <- margins$cases
  held_back <- cases[-risen][!margins$is_enough[-risen]]
  sort(union(setdiff(cases[risen], held_back), cases[risen[margins$is_enough[risen]]]))
}

equation_margins <- function(equations) {
  outcome <- equations$outcome
  if (is.null(outcome$levels)) {
    two_part_margins(equations)
  } else if (is.null(outcome$latent)) {
    rival_margins(equations$y, length(outcome$levels))
  } else {
    ordinal_margins(equations)
  }
}

# The log odds of each case's own category against each other of the `count`.
rival_margins <- function(y, count) {
  cases <- rep.int(seq_along(y), count - 1)
  own <- y[cases] - 1L
  rivals <- (own + rep(seq_len(count - 1), each = length(y))) %% as.integer(count)
  list(
    cases = cases, plus = own, minus = rivals, is_enough = logical(length(cases)),
    pulls = function(scores) c(rowSums(scores), -scores)[cases + rivals * as.double(length(y))]
  )
}

# A case gains if its upper threshold rises or its lower one falls, and from a smaller scale if its
# location is between them. Any other case's scale is held where it is.
ordinal_margins <- function(equations) {
  y <- equations$y
  outcome <- equations$outcome
  last <- length(outcome$levels)
  is_inside <- if (outcome$is_scaled) {
    bounds <- outcome$bounds(equations$eta, y)
    bounds$lower < 0 & bounds$upper > 0
  } else {
    logical()
  }
  sets <- lapply(list(y < last, y > 1, is_inside, !is_inside, !is_inside), which)
  sizes <- lengths(sets)
  predictors <- c(y[sets[[1]]], 1L - y[sets[[2]]], rep(c(-last, -last, last), sizes[3:5]))
  single_margins(unlist(sets), predictors, length(y), rep(1:5 > 3, sizes), rep(1:5 > 2, sizes))
}

# Margins of one predictor each, whose number is negative if it must fall. There are `n` cases. A
# predictor that `is_tied` has a finite best value, and so a margin each way.
single_margins <- function(cases, predictors, n, is_tied, is_enough) {
  tied <- which(is_tied)
  list(
    cases = cases, plus = pmax(predictors, 0L), minus = pmax(-predictors, 0L),
    is_enough = is_enough,
    pulls = function(scores) {
      pulls <- sign(predictors) * scores[cases + (abs(predictors) - 1) * n]
      replace(pulls, tied, 1 + pmax(pulls[tied], 0))
    }
  )
}

# The least count that the count part can give gains from a lower mean. A hurdle's zero part is the
# chance of a positive count, and a zero-inflated model's that of an extra zero.
two_part_margins <- function(equations) {
  y <- equations$y
  is_hurdle <- equations$outcome$form$is_hurdle
  least <- which(y == is_hurdle)
  more <- which(y > is_hurdle)
  cases <- c(seq_along(y), least, more, more)
  sizes <- c(length(y), length(least), length(more), length(more))
  predictors <- c(ifelse((y > 0) == is_hurdle, 2L, -2L), rep(c(-1L, -1L, 1L), sizes[-1]))
  single_margins(cases, predictors, length(y), rep(1:4 > 2, sizes), y[cases] == 0)
}

# Positive pulls whose sum is 0 prove that no direction separates, and the scores after one linear
# Newton step sum to 0. If the fit stopped early, the step is taken from its maximum.
is_proven_bounded <- function(model, margins) {
  equations <- model$equations
  holds_at <- function(equations, derivatives, root) {
    step_for <- function(scores) backsolve(root, summed_scores(equations, scores), transpose = TRUE)
    shift <- equation_predictors(equations$parts, backsolve(root, step_for(derivatives$scores)))
    after <- plus_information_times(derivatives$scores, derivatives$information, -shift)
    # Pulls that are lost in rounding could hide a direction only if it had next to no information.
    errors <- row_lengths(backsolve(root, diag(model$rank)))
    isTRUE(
      all(margins$pulls(after - derivatives$scores / 2) > -1e-13) &&
        sum(step_for(after)^2) < 1e-16 && max(step_reach(equations, errors)) < 1e3
    )
  }
  if (any(equations$is_unbounded)) {
    return(FALSE)
  }
  holds_at(equations, equations$derivatives("observed"), model$qr) || local({
    best <- equations$maximum()$equations
    derivatives <- equation_derivatives(best)
    holds_at(best, derivatives, equation_root(best, derivatives))
  })
}

# The `margins` that some separating direction raises, and the coefficients' `signs`; or NULL.
separated_margins <- function(model, margins) {
  equations <- model$equations
  basis <- open_directions(equations, margins)
  if (ncol(basis) == 0) {
    return(NULL)
  }
  check_separation_work(length(margins$cases) * as.double(ncol(basis)), 2e8)
  moves <- margin_rows(equations$parts, margins, basis)
  moved <- which(rowSums(moves != 0) > 0)
  moves <- moves[moved, , drop = FALSE]
  # A direction that moves nothing, as when a level has no weight, leaves its coefficients open.
  is_open <- rowSums(cleared_product(basis, null_directions(moves)) != 0) > 0
  found <- list(signs = numeric(model$rank))
  if (length(moved) > 0) {
    decomposition <- qr(moves, tol = 1e-9)
    kept <- decomposition$pivot[seq_len(decomposition$rank)]
    moves <- moves[, kept, drop = FALSE]
    sides <- rep(1, length(moved))
    risen <- which(strictly_separable(free_rays(moves, sides, seq_along(moved))$rays))
    if (length(risen) > 0) {
      free <- free_rays(moves, sides, risen, basis[, kept, drop = FALSE])
      found <- list(margins = moved[risen], signs = limit_signs(free, model$coefficients))
    }
  }
  replace(found, "signs", list(replace(found$signs, is_open, NA)))
}

# A basis, most often of few columns, that spans every separating direction. Margins that provably
# cannot rise among some of the cases cannot among all, so a sample serves.
open_directions <- function(equations, margins) {
  n <- length(equations$y)
  # No margin has a theta.
  parts <- Filter(function(part) !endsWith(part$name, "theta"), equations$parts)
  used <- sort(kernel_order(list(parts = parts)))
  count <- ceiling(max(2e4, 30 * length(used)) * n / length(margins$cases))
  rows <- which(margins$cases %in% spread_sample(n, count))
  check_separation_work(length(rows) * as.double(length(used))^2, 2e10)
  axes <- diag(equation_rank(equations))[, used, drop = FALSE]
  x <- margin_rows(parts, lapply(margins[c("cases", "plus", "minus")], `[`, rows), axes)
  pulls <- margins$pulls(equation_derivatives(equations$maximum()$equations)$scores)[rows]
  # Any positive weights can start the proof.
  roots <- sqrt(pmin(pmax(pulls, 1e-12, na.rm = TRUE), 1e6))
  weights <- list(root_weights = roots, working = roots)
  suspects <- widen_suspects(x, weights, rep(1, length(rows)), which(roots < 1e-3))
  axes %*% null_directions(x[setdiff(seq_along(rows), suspects), , drop = FALSE])
}

check_separation_work <- function(work, most) {
  if (work > most) {
    abort(
      "Some estimates seem not to be finite, but there are too many coefficients to search for ",
      "separation. Merge rare levels of the factors, or rare categories."
    )
  }
}

# How far each margin, a row, moves along each of the `directions`.
margin_rows <- function(parts, margins, directions) {
  total <- size <- matrix(0, length(margins$cases), ncol(directions))
  for (part in parts) {
    loadings <- rbind(0, part$loadings)
    for (set in seq_len(ncol(loadings))) {
      along <- loadings[margins$plus + 1L, set] - loadings[margins$minus + 1L, set]
      own <- directions[part$positions[, set], , drop = FALSE]
      rows <- which(along != 0)
      columns <- which(colSums(own != 0) > 0)
      x <- part$x[margins$cases[rows], , drop = FALSE] * along[rows]
      total[rows, columns] <- total[rows, columns] + x %*% own[, columns, drop = FALSE]
      size[rows, columns] <- size[rows, columns] + abs(x) %*% abs(own[, columns, drop = FALSE])
    }
  }
  replace(total, abs(total) <= 1e-9 * size, 0)
}
