# The shapes that a model might lack.
#
# A candidate has a `kind`; the `variables` and `terms` that it is made from; a `subject`, which
# candidates for the same term or pair share; and `power`, if it is to replace its term or is its
# new degree. One for a matrix may be for one `column`. A spline has the terms that it `replaced`,
# and 4 `pieces` unless it says otherwise. A smooth's basis is made that many times as large.

# So many predictors get every shape.
most_shaped_terms <- 20

# The share of the usual search that a model gets. Its cost grows with the square of the number of
# coefficients that each column has.
search_share <- function(model) {
  min(4 / sets_of(model), 1)
}

# The number of columns in each term.
term_widths <- function(model, positions = term_positions(model)) {
  lengths(positions) / sets_of(model)
}

# `values(variable)` gives a variable on `n` cases.
form_candidates <- function(model, values, n) {
  positions <- term_positions(model)
  mains <- which(attr(model$terms, "order") == 1 & are_estimable(model, positions))
  statistics <- abs(model$coefficients / unscaled_errors(model))
  strength <- vapply(positions[mains], function(own) max(statistics[own], 0), 0)
  mains <- utils::head(mains[order(-signif(strength, 8))], 200)
  variables <- vapply(mains, term_variables, 0L, model = model)
  is_known <- !vapply(variables, function(variable) is.null(values(variable)), NA)
  # Any function of an endogenous predictor is related to the errors.
  is_known <- is_known & !is_endogenous_variable(model, variables)
  mains <- mains[is_known]
  variables <- variables[is_known]
  incidence <- if (length(mains) > 0) predictor_incidence(model)
  is_first <- !duplicated(incidence, MARGIN = 2)
  is_factor <- is_categorical(model, variables)
  is_smooth <- is_smooth_term(model, mains)
  share <- search_share(model)
  curves <- lapply(seq_along(mains), function(i) {
    if (is_first[mains[i]] && !is_factor[i] && !is_smooth[i]) {
      own <- curve_candidates(model, mains[i], values(variables[i]), incidence, positions, n)
      own <- if (i > share * most_shaped_terms) own[field_of(own, "kind") == "square"] else own
      lapply(own, function(candidate) {
        subject <- paste(c(mains[i], candidate$column), collapse = ".")
        c(candidate, list(variables = variables[i], terms = mains[i], subject = subject))
      })
    }
  })
  # A flexible basis would fit its own tails again in each group.
  widths <- replace(pmax(term_widths(model, positions)[mains], 1), is_smooth & !is_factor, 1)
  widths[widths > 3 & !is_factor] <- 1e6
  room <- if (model$is_binary) sum(model$prior) / 10 else model$df_residual / 2
  room <- room / sets_of(model)
  pairs <- uncrossed_pairs(mains, incidence)
  unname(c(
    unlist(curves, recursive = FALSE), basis_candidates(model, n),
    pair_candidates("product", pairs, mains, variables, widths, room, share = share),
    surface_candidates(model, mains, variables, widths, incidence, values, room)
  ))
}

# A larger basis for each smooth that can have one, if `n` cases leave room for it.
basis_candidates <- function(model, n) {
  has_room <- function(smooth) !is.null(smooth$richer) && 3 * smooth$size <= min(n / 2, 400)
  lapply(match(names(Filter(has_room, model$smooths)), term_labels(model)), function(term) {
    list(
      kind = "basis", power = NA, variables = term_variables(model, term), terms = term,
      subject = paste("basis", term), pieces = 3
    )
  })
}

# Whether the model spans a constant, or its candidates bring their own.
can_centre <- function(model) {
  has_constant(model) || !offers(model, "terms")
}

# The curves that the variable of a `term` could take, simplest first.
curve_candidates <- function(model, term, values, incidence, positions, n) {
  variable <- term_variables(model, term)
  related <- which(
    colSums(incidence[incidence[, term], , drop = FALSE]) > 0 & are_estimable(model, positions)
  )
  # A term can be replaced only if its predictor is in no interaction.
  is_free <- can_centre(model) && all(colSums(incidence[, related, drop = FALSE]) == 1)
  has_room <- n >= 3 * thresholds$spline_cases
  spline <- if (is_free && has_room) list(curve_kind("spline", replaced = related))
  if (is.matrix(values)) {
    return(matrix_candidates(model, variable, values, length(related) == 1, spline))
  }
  least <- if (can_replace(model, variable, length(related) == 1)) min(values)
  powers <- lapply(c(0, -1, 0.5)[c(least > 0, least > 0, least >= 0)], curve_kind, kind = "power")
  if (has_three_values(values)) {
    c(powers, list(curve_kind("square"), curve_kind("cube")), if (is_rich(model, values)) spline)
  }
}

# Whether there are enough `values` for a spline. Through few, one for each cluster, it would only
# follow the clusters' own effects.
is_rich <- function(model, values) {
  is_one_each <- !is.null(model$unit) && has_more_values(values, model$unit$count - 1)
  has_more_values(values, if (is_one_each) thresholds$many_values else thresholds$spline_values)
}

curve_kind <- function(kind, power = NA, ...) {
  list(kind = kind, power = power, ...)
}

# A curve in each column; or for a basis, a higher degree or the `spline`.
matrix_candidates <- function(model, variable, values, is_alone, spline) {
  maker <- called_name(variable_call(model, variable))
  if (!maker %in% c("poly", "polym", "ns", "bs")) {
    columns <- Filter(function(j) has_three_values(values[, j]), seq_len(min(ncol(values), 50)))
    return(do.call(c, lapply(columns, function(j) {
      list(curve_kind("square", column = j), curve_kind("cube", column = j))
    })))
  }
  if (!is.null(underlying_variable(model, variable, values))) {
    degrees <- if (maker == "poly" && is_alone) as.double(ncol(values) + 1:2)
    c(lapply(degrees[degrees <= 5], curve_kind, kind = "degree", has = ncol(values)), spline)
  }
}

# Whether a variable is plain numbers, whose term can give way to a power of it.
can_replace <- function(model, variable, is_alone) {
  is_plain <- called_name(variable_call(model, variable)) %in% c("", "$", "[[", "[") &&
    variable_classes(model)[[variable]] == "numeric" && offers(model, "terms")
  is_plain && is_alone && can_centre(model)
}

can_take_log <- function(model, variable, is_alone) {
  can_replace(model, variable, is_alone) && least_value(model, variable) > 0
}

# Whether the cases outside the sample can take a `candidate`'s power too.
is_defined_for_all <- function(candidate, model) {
  least <- if (candidate$kind == "power") least_value(model, candidate$variables) else 1
  least > 0 || (least == 0 && candidate$power > 0)
}

# Over all the frame's rows, since a refit would take the power of those of weight 0 too.
least_value <- function(model, variable) {
  values <- model$outlines[[variable]] %||% model$frame[[variable]]
  finite_range(unclass(values %||% model_variable(model, variable)))[1]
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
  is_centred <- can_centre(model)
  known <- list()
  factors_of <- function(variable) {
    key <- as.character(variable)
    known[[key]] <<- known[[key]] %||% as_factors(values(variable), is_centred, variable)
    known[[key]]
  }
  products <- lapply(candidates, function(candidate) {
    first <- candidate$variables[1]
    # A curve's gradient need not span the lower powers.
    least <- if (offers(model, "terms")) 2 else 0
    switch(candidate$kind,
      square = lapply(least:2, rep, x = factors_of(first)[candidate$column %||% 1]),
      cube = lapply(least:3, rep, x = factors_of(first)[candidate$column %||% 1]),
      degree = lapply((candidate$has + 1):candidate$power, rep, x = list(as_factor_of(
        numeric_axis(model, first, list(values(first)))$x, is_centred,
        list(variable = first, is_axis = TRUE)
      ))),
      power = list(list(as_factor_of(
        plain_power(values(first), candidate$power), TRUE,
        list(variable = first, power = candidate$power)
      ))),
      basis = lapply(
        smooth_of(model, candidate$terms)$richer(values, candidate$pieces),
        function(column) list(as_factor_of(column, FALSE))
      ),
      link = list(rep(times = 2, list(
        as_factor_of(predictor, has_constant(model) && !model$has_offset, list(variable = 0))
      ))),
      product = ,
      surface = crossed_powers(lapply(candidate$variables, factors_of), candidate$degrees)
    )
  })
  is_spline <- lengths(products) == 0
  splines <- lapply(candidates[is_spline], function(candidate) {
    x <- numeric_axis(model, candidate$variables, list(values(candidate$variables)))$x
    source <- list(variable = candidate$variables, is_axis = TRUE)
    pieces <- smooth_of(model, candidate$terms)$pieces %||% identity
    c(as_spline_of(x, pieces(candidate$pieces %||% 4)), list(source = source))
  })
  widths <- c(lengths(products[!is_spline]), lengths(lapply(splines, `[[`, "knots")) + 2)
  products <- unlist(products, recursive = FALSE)
  list(
    variables = c(unlist(products, recursive = FALSE), splines),
    products = runs_of(lengths(products)), columns = runs_of(widths)[order(order(is_spline))]
  )
}

plain_power <- function(values, power) {
  # `^` is many times slower than these.
  switch(format_number(power),
    "0" = log(values), "0.5" = sqrt(values), "-1" = 1 / values, values^power
  )
}

# A variable's columns, for `extend_model()`.
as_factors <- function(values, is_centred, variable = NULL) {
  count <- if (is.factor(values)) nlevels(values) - 1 else NCOL(values)
  lapply(seq_len(count), function(part) {
    source <- list(variable = variable, part = part)
    if (is.factor(values)) {
      list(values = as.double(unclass(values) == part + 1), centre = 0, scale = 1, source = source)
    } else {
      as_factor_of(if (is.matrix(values)) values[, part] else values, is_centred, source)
    }
  })
}

# Consecutive runs of whole numbers from 1, of these `lengths`.
runs_of <- function(lengths) {
  unname(split(seq_len(sum(lengths)), factor(rep(seq_along(lengths), lengths), seq_along(lengths))))
}
