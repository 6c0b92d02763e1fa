# The robust covariances of a model with several equations. A case or a cluster has a block of
# leverage, whose complement to a power scales its score.

equation_sandwiches <- function() {
  list(case_sandwich = equation_case_sandwich, group_sandwich = equation_group_sandwich)
}

# As `row_sandwich()`. HC3 sums the squares of the cases' one-step moves.
equation_case_sandwich <- function(model, number) {
  if (number %in% c(2, 4)) {
    abort(
      "Type HC", number, " needs one hat-value for each linear predictor, but ",
      why_lacking(model, "problem"), ". Use \"HC3\", \"HC1\" or \"HC0\"."
    )
  }
  equations <- model$equations
  inverse <- tcrossprod(as_coefficients(model, diag(model$rank)))
  moves <- case_scores(equations, equations$derivatives("observed")$scores, inverse)
  steps <- compute(model, "coef_changes", seq_len(model$rank), FALSE)
  alone <- steps$hat_one
  if (number == 3) {
    moves <- replace(do.call(cbind, steps$columns), row(moves) %in% alone, moves[alone, ])
  }
  lost <- equation_group_parts(model, as.list(alone), 0)$unmeasured
  list(covariance = c(crossprod(moves)), unmeasured = lost, alone = name_cases(model, alone))
}

# As `row_group_sandwich()`.
equation_group_sandwich <- function(model, groups, power, positions = NULL) {
  sets <- split(seq_len(model$n), factor(groups$codes, seq_len(groups$count)))
  equation_group_parts(model, unname(sets), power, positions)
}

# With A a set's information on the coordinates, its score is multiplied by (I - A)^power. The
# degrees of freedom are Satterthwaite's, as for least squares, and need only A.
equation_group_parts <- function(model, sets, power, positions = NULL) {
  equations <- model$equations
  whitener <- as_coefficients(model, diag(model$rank))
  observed <- equations$derivatives("observed")
  scores <- case_scores(equations, observed$scores, whitener)
  contrasts <- unit_contrasts(model, positions %||% integer())
  parts <- with_set_informations(equations, observed, sets, function(information, k) {
    own <- crossprod(whitener, information %*% whitener)
    score <- colSums(scores[sets[[k]], , drop = FALSE])
    if (power == 0 && sum(own^2) < 0.99) {
      return(list(score = score))
    }
    spectrum <- eigen(own, symmetric = TRUE)
    is_lost <- spectrum$values > 1 - 1e-8
    axes <- spectrum$vectors
    scale <- ifelse(is_lost, 0, abs(1 - spectrum$values)^power)
    along <- scale * crossprod(axes, contrasts)
    list(
      score = drop(axes %*% (scale * crossprod(axes, score))), lost = axes[, is_lost, drop = FALSE],
      squares = colSums(spectrum$values * along^2), reach = axes %*% (spectrum$values * along)
    )
  })
  field <- function(name) lapply(parts, `[[`, name)
  moves <- whitener %*% matrix(as.double(unlist(field("score"))), model$rank)
  lost <- matrix(as.double(unlist(field("lost"))), model$rank)
  is_unmeasured <- moves_along(model, lost)
  list(
    covariance = c(tcrossprod(moves)),
    unmeasured = c(tcrossprod(is_unmeasured * whitener %*% lost)),
    alone = which(lengths(field("lost")) > 0),
    df = vapply(seq_along(positions), FUN.VALUE = 0, function(j) {
      squares <- vapply(field("squares"), `[[`, 0, j)
      reach <- vapply(field("reach"), function(own) own[, j], numeric(model$rank))
      lengths <- colSums(matrix(reach, model$rank)^2)
      (sum(squares) - sum(lengths))^2 /
        (sum(squares^2) - 2 * sum(squares * lengths) + sum(tcrossprod(reach)^2))
    })
  )
}
