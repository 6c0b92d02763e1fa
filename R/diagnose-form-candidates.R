# The shapes that a model might lack.
#
# A candidate has a `kind`; the `variables` and `terms` that it is made from; a `subject`,
# which rivals for the same job share; and `power`, if it is to replace its term. A spline
# has 4 `pieces` unless it says otherwise.

# Interactions get at most this many columns in all, and so many predictors get every shape.
most_product_columns <- 200
most_shaped_terms <- 20

# `values(variable)` gives a variable on `n` cases.
form_candidates <- function(model, values, n) {
  positions <- term_positions(model)
  mains <- which(attr(model$terms, "order") == 1 & lengths(positions) > 0)
  statistics <- abs(model$coefficients / unscaled_errors(model))
  strength <- vapply(positions[mains], function(own) max(statistics[own]), 0)
  mains <- utils::head(mains[order(-signif(strength, 8))], 200)
  variables <- vapply(mains, term_variables, 0L, model = model)
  is_known <- !vapply(variables, function(variable) is.null(values(variable)), NA)
  mains <- mains[is_known]
  variables <- variables[is_known]
  incidence <- if (length(mains) > 0) predictor_incidence(model)
  curves <- lapply(seq_along(mains), function(i) {
    own <- incidence[, mains[i]]
    is_alone <- stands_alone(model, mains[i], incidence, positions)
    is_first <- mains[i] == which(colSums(incidence != own) == 0)[1]
    if (is_first && !is_categorical(model, variables[i])) {
      kinds <- curve_kinds(model, variables[i], values(variables[i]), is_alone, n)
      if (i > most_shaped_terms) {
        kinds <- kinds[names(kinds) == "square"]
      }
      Map(list, kind = names(kinds), power = kinds, variables = variables[i], terms = mains[i],
          subject = as.character(mains[i]))[seq_along(kinds)]
    }
  })
  # A flexible basis would fit its own tails again in each group.
  widths <- lengths(positions)[mains]
  widths[widths > 3 & !is_categorical(model, variables)] <- 1e6
  room <- if (model$is_binary) sum(model$likelihood$prior) / 10 else model$df_residual / 2
  unname(c(
    unlist(curves, recursive = FALSE),
    product_candidates(mains, variables, widths, incidence, room)
  ))
}

# The kinds of curve that a variable could take, simplest first, each with its power or NA.
curve_kinds <- function(model, variable, values, is_alone, n) {
  spline <- if (is_alone && n >= 60 && has_constant(model)) c(spline = NA)
  if (is.matrix(values)) {
    is_basis <- ncol(values) < 6 && !is.null(underlying_variable(model, variable, values))
    return(c(numeric(), if (is_basis) spline))
  }
  if (!has_three_values(values)) {
    return(numeric())
  }
  is_plain <- called_name(variable_call(model, variable)) %in% c("", "$", "[[", "[") &&
    variable_classes(model)[variable] == "numeric"
  least <- if (is_plain && is_alone && has_constant(model)) least_value(model, variable) else -1
  c(
    if (least > 0) c(power = 0, power = -1), if (least >= 0) c(power = 0.5), square = NA,
    cube = NA, if (length(unique(values)) > 12) spline
  )
}

# Over all the frame's rows, since a refit would take the power of those of weight 0 too.
least_value <- function(model, variable) {
  min(unclass(model$frame[[variable]] %||% model_variable(model, variable)))
}

# The pairs of predictors that the model does not cross, strongest first. None may take more
# columns than there is `room` for.
product_candidates <- function(mains, variables, widths, incidence, room) {
  pairs <- which(upper.tri(diag(min(length(mains), 30))), arr.ind = TRUE)
  is_open <- vapply(seq_len(nrow(pairs)), function(k) {
    own <- incidence[, mains[pairs[k, ]], drop = FALSE]
    both <- rowSums(own) > 0
    all(rowSums(own) < 2) && !any(colSums(incidence[both, , drop = FALSE]) == sum(both))
  }, NA)
  columns <- widths[pairs[, 1]] * widths[pairs[, 2]]
  is_open <- is_open & columns <= min(max(room, 1), 30)
  kept <- which(is_open & cumsum(columns * is_open) <= most_product_columns)
  lapply(kept, function(k) {
    pair <- pairs[k, order(mains[pairs[k, ]])]
    list(
      kind = "product", power = NA, variables = variables[pair], terms = mains[pair],
      subject = paste(mains[pair], collapse = ":")
    )
  })
}

# The model's variables on the used `rows`, or on all, each read once. NULL if it is lost.
variable_reader <- function(model, rows = NULL) {
  known <- list()
  read <- function(variable) {
    if (is.null(rows)) model_variable(model, variable) else sampled_variable(model, variable, rows)
  }
  function(variable) {
    key <- as.character(variable)
    known[[key]] <<- known[[key]] %||% list(
      tryCatch(read(variable), regdiag_lost = function(e) NULL)
    )
    known[[key]][[1]]
  }
}

# The arguments of `extend_model()` for some `candidates`, and the `columns` that each gets.
# `predictor` is the linear predictor, for a candidate of the kind "link".
candidate_columns <- function(model, candidates, values, predictor) {
  is_centred <- has_constant(model)
  known <- list()
  factors_of <- function(variable) {
    key <- as.character(variable)
    known[[key]] <<- known[[key]] %||% as_factors(values(variable), is_centred)
    known[[key]]
  }
  products <- lapply(candidates, function(candidate) {
    first <- candidate$variables[1]
    switch(candidate$kind,
      square = list(rep(factors_of(first), 2)),
      cube = lapply(2:3, rep, x = factors_of(first)),
      power = list(list(as_factor_of(plain_power(values(first), candidate$power)))),
      link = list(rep(list(as_factor_of(predictor, is_centred && !model$has_offset)), 2)),
      product = unlist(recursive = FALSE, lapply(factors_of(first), function(left) {
        lapply(factors_of(candidate$variables[2]), list, left)
      }))
    )
  })
  is_spline <- lengths(products) == 0
  splines <- lapply(candidates[is_spline], function(candidate) {
    x <- numeric_axis(model, candidate$variables, list(values(candidate$variables)))$x
    as_spline_of(x, candidate$pieces %||% 4)
  })
  widths <- c(lengths(products[!is_spline]), lengths(lapply(splines, `[[`, "knots")) + 2)
  products <- unlist(products, recursive = FALSE)
  list(
    variables = c(unlist(products, recursive = FALSE), splines),
    products = runs_of(lengths(products)), columns = runs_of(widths)[order(order(is_spline))]
  )
}

plain_power <- function(values, power) {
  if (power == 0) log(values) else values^power
}

# A variable's columns, for `extend_model()`.
as_factors <- function(values, is_centred) {
  if (is.factor(values)) {
    codes <- as.integer(values)
    return(lapply(seq_len(nlevels(values))[-1], function(level) {
      list(values = as.double(codes == level), centre = 0, scale = 1)
    }))
  }
  columns <- if (is.matrix(values)) lapply(seq_len(ncol(values)), function(j) values[, j])
  lapply(columns %||% list(values), as_factor_of, is_centred)
}

# Consecutive runs of whole numbers from 1, of these `lengths`.
runs_of <- function(lengths) {
  unname(split(seq_len(sum(lengths)), factor(rep(seq_along(lengths), lengths), seq_along(lengths))))
}
