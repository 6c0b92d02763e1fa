# Deletion for a model in which a case is not just a row of its problem.
#
# Its reader gives `single(kind)` and `removed(sets)`. The first has, for each case:
#   hat, complement   its leverage, and 1 less that; NA if the model cannot do without the case
#   residual, deleted   its weighted residual, of a GLM's `kind`, in the fit and when left out
#   standardized, studentized   those at unit variance, for a dispersion of 1
#   moves(directions, rows)   the coordinates less those without it, along each of `directions`
#   move_squares, own_move    the squared length of that move; how far its own fit moves
#   dispersion        without it
# The second has, for each set of rows, the `information` for the coordinates without them, their
# part in the `score`, and their `leverage`.

deletion_operations <- function(single, removed) {
  list(
    case_measures = function(model, measures, kind = "deviance", ...) {
      own <- single(kind)
      measures <- stats::setNames(nm = measures)
      deletion_answer(model, own, lapply(measures, single_measure, model, own))
    },
    coef_changes = function(model, positions, standardize, rows = NULL) {
      own <- single("deviance")
      directions <- t(as_coefficients(model, diag(model$rank))[positions, , drop = FALSE])
      changes <- own$moves(directions, rows)
      deletion_answer(model, own, lapply(seq_along(positions), function(j) {
        unit <- if (standardize) dfbetas_units(model)[positions[j]] * sqrt(own$dispersion) else 1
        changes[, j] / unit
      }))
    },
    leverage = function(model) list(single("deviance")$hat, predictor_distances(model)),
    group_changes = function(model, codes, count, positions) {
      groups <- vapply(
        removed(split(seq_along(codes), codes)), FUN.VALUE = numeric(2 + length(positions)),
        function(own) {
          solved <- solve_information(model, own$information)
          moves <- solved$whitener %*% crossprod(solved$whitener, own$score)
          changes <- replace(as_coefficients(model, moves), solved$is_inestimable, NA)
          c(own$leverage, sum(moves^2), changes[positions])
        }
      )
      lapply(seq_len(nrow(groups)), function(j) unname(groups[j, ]))
    }
  )
}

# The Mahalanobis distances of the model's real columns, with its prior weights alone.
predictor_distances <- function(model) {
  roots <- model$prior_roots()
  found <- if (is.null(model$absorbed)) {
    decompose_columns(model$x, roots)
  } else {
    decompose_columns(net_of_effects(model$absorbed, model$x * (roots %||% 1)), NULL)
  }
  plain <- new_model(found, model[c("n", "has_intercept", "absorbed")], list(root_weights = roots))
  row_leverage(plain)[[2]]
}

single_measure <- function(measure, model, own) {
  switch(measure,
    residual = own$residual, hat = own$hat, rstandard = own$standardized / sqrt(model$dispersion),
    rstudent = own$studentized / sqrt(own$dispersion), deleted.residual = own$deleted,
    sigma.loo = sqrt(own$dispersion) + 0 * own$complement,
    cooksd = cooks_distance(model, own$move_squares),
    dffits = own$own_move / sqrt(own$dispersion),
    covratio = (own$dispersion / model$dispersion)^whole_rank(model) / own$complement
  )
}

# As a deletion kernel gives it.
deletion_answer <- function(model, own, columns) {
  is_alone <- is.na(own$complement)
  has_error <- !model$is_perfect && model$df_residual > 1
  list(
    columns = lapply(columns, function(values) {
      if (is_all_finite(values)) values else replace(values, !is.finite(values), NA)
    }),
    hat_one = which(is_alone), no_error_left = which(!is_alone & is.na(own$dispersion) & has_error)
  )
}

# 1 less `hat`, unless that is rounding error.
complement_of <- function(hat) {
  replace(1 - hat, hat > 1 - 1e-10, NA)
}

# For an `information` on the coordinates: the `whitener` and the `root` of the part that is not 0,
# with its `values`; the directions that are `lost`; and whether each coefficient `is_inestimable`.
solve_information <- function(model, information) {
  spectrum <- eigen(information, symmetric = TRUE)
  is_kept <- spectrum$values > 1e-10
  values <- spectrum$values[is_kept]
  axes <- spectrum$vectors[, is_kept, drop = FALSE]
  lost <- spectrum$vectors[, !is_kept, drop = FALSE]
  list(
    whitener = axes / rep(sqrt(values), each = model$rank), root = t(axes) * sqrt(values),
    values = values, lost = lost,
    is_inestimable = moves_along(model, lost)
  )
}

# The fields of `row_refit()` for a fit without `rows` that has moved by `coordinates`. `deleted`
# has those rows' `errors`, `fitted_changes` and `basis`, from which their leverages follow.
refit_fields <- function(model, rows, coordinates, information, deviance, deleted) {
  solved <- solve_information(model, information)
  df <- model$n - length(rows) - length(solved$values)
  noise <- model$noise + 1e-12 * sqrt(model$deviance)
  is_unpredicted <- rowSums((deleted$basis %*% solved$lost)^2) > 1e-12 * rowSums(deleted$basis^2)
  list(
    coordinates = coordinates, unscaled = row_lengths(as_coefficients(model, solved$whitener)),
    is_inestimable = solved$is_inestimable, is_unbounded = logical(model$rank), root = solved$root,
    log_information = sum(log(solved$values)), deviance = deviance, pearson_sum = deviance,
    dispersion = if (df > 0 && sqrt(deviance) > noise) deviance / df else NA_real_,
    df_residual = as.double(max(df, 0)), converged = TRUE, errors = deleted$errors,
    fitted_changes = deleted$fitted_changes,
    leverages = replace(rowSums((deleted$basis %*% solved$whitener)^2), is_unpredicted, Inf)
  )
}

# `make`, as a function that remembers its value for each argument.
remembered <- function(make) {
  known <- list()
  function(key = "value") {
    known[[key]] <<- known[[key]] %||% make(key)
    known[[key]]
  }
}
