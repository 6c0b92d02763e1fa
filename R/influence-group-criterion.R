# A mixed model's criterion, minus twice its log-likelihood, without each group of cases.
#
# A *criterion* has the random `terms`, the fixed columns `x` and each row's group in `codes`, of
# which the first `count` are deleted in turn; and the number of cases left by each deletion, and
# then by none, in `sizes`. Its `evaluate(criterion, terms, start)` takes the terms with other
# roots. That gives a row for each of the sizes, of the `value`, the number of columns `lost`, the
# `log_dispersion` and the `coefficients`; and a `start` for an evaluation nearby.

mixed_criterion <- function(model, unit) {
  shared <- list(
    codes = unit$codes, count = unit$count, is_reml = model$random$is_reml,
    sizes = model$n - c(tabulate(unit$codes, unit$count), 0),
    basis = as_coefficients(model, diag(model$rank)), origin = unname(model$coefficients)
  )
  if (!is.null(model$likelihood)) {
    return(laplace_criterion(model, shared))
  }
  whitener <- model$random$whitener
  if (any(unit$codes[whitener$row] != unit$codes[whitener$column])) {
    abort(
      "`by` separates cases whose errors are correlated. Use the grouping of the correlation or ",
      "a coarser one, or joint_influence() for one set of cases.", class = "regdiag_unsolved"
    )
  }
  terms <- lapply(model$random$terms, function(term) {
    term$columns[] <- as_mixed_rows(model, term$columns)
    term
  })
  residuals <- model$working + as_mixed_rows(model, model$random$part)
  x <- unname(cbind(as_mixed_rows(model, model$x), residuals))
  criterion <- c(shared, list(terms = terms, x = x, evaluate = linear_values, among = linear_among))
  with_linear_columns(condensed_rows(criterion))
}

# Rows that share all their levels can be rotated so that only a few have an entry for an effect.
# The others become `plain` rows, which no evaluation need take net of the effects.
condensed_rows <- function(criterion) {
  terms <- criterion$terms
  cells <- Reduce(x = terms, init = criterion$codes, function(cells, term) {
    value_levels(cells + as.double(max(cells)) * term$codes)$codes
  })
  widths <- vapply(terms, function(term) ncol(term$root), 0)
  count <- max(cells)
  if (2 * count * sum(widths) > length(cells)) {
    return(c(criterion, list(plain = criterion$x[0, , drop = FALSE], plain_codes = integer())))
  }
  left <- cbind(do.call(cbind, lapply(terms, `[[`, "columns")), criterion$x)
  wholes <- group_sums(left[, seq_len(sum(widths)), drop = FALSE]^2, cells, count)
  rows <- condensed <- NULL
  for (j in seq_len(sum(widths))) {
    products <- group_sums(left * left[, j], cells, count)
    is_new <- products[, j] > 1e-24 * wholes[, j]
    scales <- replace(1 / sqrt(products[, j]), !is_new, 0)
    left <- left - left[, j] * (products * scales^2)[cells, , drop = FALSE]
    # Every cell keeps a row, so that no level is left without one.
    rows <- c(rows, match(which(is_new | j == 1), cells))
    condensed <- rbind(condensed, (products * scales)[is_new | j == 1, , drop = FALSE])
  }
  terms <- Map(terms, runs_of(widths), f = function(term, own) {
    replace(term, c("codes", "columns"), list(term$codes[rows], condensed[, own, drop = FALSE]))
  })
  fixed <- -seq_len(sum(widths))
  c(
    replace(criterion, c("terms", "x", "codes"), list(
      terms, condensed[, fixed, drop = FALSE], criterion$codes[rows]
    )),
    list(plain = left[, fixed, drop = FALSE], plain_codes = criterion$codes)
  )
}

# The `columns` that are evaluated: the `basis` of the fixed ones, and what a `shift` in their
# coefficients leaves of the response. Cross-products of those lose no digits.
with_linear_columns <- function(criterion, shift = 0 * criterion$origin) {
  turn <- rbind(cbind(criterion$basis, -shift), c(numeric(ncol(criterion$basis)), 1))
  criterion$origin <- criterion$origin + shift
  criterion$columns <- criterion$x %*% turn
  criterion$plain_columns <- criterion$plain %*% turn
  criterion$plain_total <- crossprod(criterion$plain_columns)
  criterion
}

# The criterion that deletes nothing.
whole_criterion <- function(criterion) {
  replace(criterion, c("codes", "count", "sizes", "plain_columns", "plain_codes"), list(
    pmin(criterion$codes, 1L), 0L, criterion$sizes[criterion$count + 1], numeric(), integer()
  ))
}

# The criterion of the cases outside one `group`, with the roots of `terms`. It deletes no more, and
# says of each coefficient whether it `is_lost`.
criterion_without <- function(criterion, group, terms) {
  rows <- which(criterion$codes != group)
  criterion[c("terms", "x", "codes", "count", "sizes")] <- list(
    terms_among(terms, rows), criterion$x[rows, , drop = FALSE], rep(1L, length(rows)), 0L,
    criterion$sizes[group]
  )
  criterion$shares_curvature <- FALSE
  criterion$among(criterion, rows, group)
}

linear_among <- function(criterion, rows, group) {
  criterion$plain <- criterion$plain[criterion$plain_codes != group, , drop = FALSE]
  net <- rbind(net_of_random(random_system(criterion$terms, NULL), criterion$x), criterion$plain)
  found <- estimable_basis(net[, -ncol(net), drop = FALSE])
  criterion[c("basis", "is_lost")] <- found[c("basis", "is_lost")]
  criterion <- with_linear_columns(criterion, or_zero(qr.coef(found$qr, net[, ncol(net)])))
  # With no group to delete, the cross-products of the plain rows are enough.
  replace(criterion, c("plain_columns", "plain_codes"), list(numeric(), integer()))
}

# The coefficients of an orthonormal `basis` for some `columns`; and for each of those, whether its
# own coefficient `is_lost` in a dependence among them.
estimable_basis <- function(columns) {
  found <- qr(columns)
  own <- seq_len(found$rank)
  basis <- matrix(0, ncol(columns), found$rank)
  is_lost <- rep(TRUE, ncol(columns))
  if (found$rank > 0) {
    triangle <- qr.R(found)[own, , drop = FALSE]
    lengths <- sqrt(colSums(triangle^2))
    inverse <- backsolve(triangle, diag(found$rank), found$rank)
    shares <- abs(inverse %*% triangle[, -own, drop = FALSE]) * lengths[own]
    basis[found$pivot[own], ] <- inverse
    is_lost[found$pivot[own]] <- colSums(t(shares) > 1e-7 * lengths[-own]) > 0
  }
  list(qr = found, basis = basis, is_lost = is_lost)
}

# The error variance is profiled out.
linear_values <- function(criterion, terms, start) {
  system <- random_system(terms, NULL)
  found <- fits_without_groups(criterion, system, net_of_random(system, criterion$columns))
  df <- criterion$sizes - criterion$is_reml * (ncol(criterion$basis) - found$lost)
  squares <- found$squares[, 1] - found$explained
  # The subtractions lose their digits for a group that holds nearly all of the error.
  squares[which(squares <= 1e-9 * squares[length(squares)] | df < 1)] <- NA
  log_dispersion <- log(squares / pmax(df, 1))
  value <- found$log_information + df * log_dispersion
  c(found, list(value = value, log_dispersion = log_dispersion))
}

# Least squares on the columns of `net` without each group, and then with all of them: see
# absorbed/without_groups.rs. The `log_information` is that which the criterion counts.
fits_without_groups <- function(criterion, system, net) {
  fixed <- ncol(criterion$basis)
  settings <- list(
    codes = c(criterion$codes, rep(criterion$count + 1L, nrow(net) - system$n)),
    count = criterion$count, fixed = fixed, total = crossprod(net) + criterion$plain_total,
    plain = criterion$plain_columns, plain_codes = criterion$plain_codes,
    most_work = 150 * most_fill(), most_values = most_fill()
  )
  found <- run_kernel(rust_fits_without_groups, system$pointer, net, settings)
  moves <- tcrossprod(found[, 4 + seq_len(fixed), drop = FALSE], criterion$basis)
  list(
    log_information = system$log_information + found[, 1] + criterion$is_reml * found[, 2],
    lost = found[, 3], explained = found[, 4], squares = found[, -seq_len(4 + fixed), drop = FALSE],
    coefficients = moves + rep(criterion$origin, each = nrow(moves))
  )
}
