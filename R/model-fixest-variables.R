# The variables of a fixest fit, made from its data as fixest made them.
#
# The terms keep the formula as it was written. Their `predvars` spell out what fixest's own
# functions do, so that they can be evaluated on a data frame like any others.

# For each variable: its `call`; its `values` on the fit's rows; the function `on_rows`; and for
# one from `i()` or `sunab()`, the `names` of its columns. `names` are the fit's.
fixest_variables <- function(fit, terms, source, names) {
  written <- as.list(attr(terms, "variables"))[-1]
  calls <- lapply(written, spell_out_fixest, fit = fit, data = source$data)
  wanted <- unlist(lapply(calls, all.vars))
  # In `i()`, `i.x` stands for `x` as a factor.
  wanted <- c(wanted, sub("^i[.]", "", wanted))
  columns <- .subset(source$data, intersect(wanted, names(source$data)))
  place <- identity
  if (!is.null(source$before)) {
    columns <- lapply(columns, take_rows, source$before)
    place <- function(rows) match(rows, source$before)
  }
  rows <- place(source$rows)
  count <- length(source$before %||% seq_len(fit$nobs_origin))
  is_whole <- length(rows) == count && !is.unsorted(rows, strictly = TRUE)
  lapply(seq_along(calls), function(j) {
    all <- eval(calls[[j]], columns, environment(terms))
    stopifnot(is.atomic(all), NROW(all) == count)
    if (is.character(all)) {
      all <- factor(all)
    }
    variable <- list(
      call = stats::makepredictcall(all, calls[[j]]),
      values = if (is_whole) all else take_rows(all, rows),
      on_rows = function(rows) take_rows(all, place(rows))
    )
    if (j == attr(terms, "response")) variable else coded_as_fixest(variable, terms, j, names)
  })
}

# `code`, such that it runs outside fixest.
spell_out_fixest <- function(code, fit, data) {
  if (!is.call(code)) {
    return(code)
  }
  name <- called_name(code)
  is_call <- vapply(as.list(code), is.call, NA) & seq_along(code) > 1
  code[is_call] <- lapply(as.list(code)[is_call], spell_out_fixest, fit = fit, data = data)
  if (name %in% c("l", "f", "d") && !is.null(fit[["panel.id"]])) {
    panel <- lapply(fit$panel.id, text_as_code, data = data)
    settings <- attr(data, "panel_info")$call
    step <- fit[["panel.time.step"]] %||% settings[["time.step"]]
    return(as.call(c(
      internal_name("regdiag", "fixest_lagged"), as.list(code)[-1], operator = name,
      unit = panel[[1]], time = panel[[2]], step = if (!is.language(step)) step
    )))
  }
  if (name %in% c("i", "sunab", "sunab_att", "bin", "ref")) {
    code[[1]] <- internal_name("fixest", name)
  }
  code
}

internal_name <- function(package, name) {
  call(":::", as.name(package), as.name(name))
}

# What `l()`, `f()` or `d()` gives. Early versions call the second argument `lag` or `lead`.
fixest_lagged <- function(x, k = 1, fill = NA, lag = k, lead = lag, operator, unit, time,
                          step = NULL) {
  lagged <- suppressMessages(fixest::lag_fml(
    x ~ unit + time, if (operator == "f") -lead else lead, list2DF(mget(c("x", "unit", "time"))),
    time.step = step, fill = fill, duplicate.method = "first"
  ))
  if (operator == "d") x - lagged else lagged
}

# Variable `j` of the `terms`, in the form that gives the columns with the fit's `names`.
coded_as_fixest <- function(variable, terms, j, names) {
  code <- attr(terms, "variables")[[j + 1]]
  values <- variable$values
  if (is.matrix(values) && called_name(code) %in% c("i", "sunab", "sunab_att")) {
    return(fixest_indicators(variable, terms, j, names))
  }
  if (is.numeric(values) || is.matrix(values)) {
    return(variable)
  }
  # Where every variable in a formula is numeric, fixest takes what they make as numbers too.
  if (is_among_parts(call_text(code, backtick = TRUE), names)) {
    variable$values <- as.double(values)
    variable$call <- call("as.double", variable$call)
  } else if (is.factor(values)) {
    variable$values <- fixest_levels(values, call_text(code, backtick = TRUE), names)
  }
  variable
}

# Whether `part` is one of the `names`, or is multiplied by others in one.
is_among_parts <- function(part, names) {
  any(grepl(paste0(":", part, ":"), paste0(":", names, ":"), fixed = TRUE))
}

# fixest codes a factor before it drops rows. Levels that are then empty go, if that leaves the
# columns of the others as they were.
fixest_levels <- function(values, label, names) {
  is_kept <- tabulate(values, nlevels(values)) > 0
  is_dummy <- vapply(paste0(label, levels(values)), is_among_parts, NA, names = names)
  if (is.ordered(values) || !is.null(attr(values, "contrasts")) || !is_treatment_coded()) {
    return(values)
  }
  # With no row left at the reference level, fixest drops another as collinear.
  is_kept[1] <- is_kept[1] || all(is_dummy[is_kept])
  is_kept[2] <- is_kept[2] || sum(is_kept) == 1
  if (all(is_kept)) values else factor(values, levels(values)[is_kept])
}

is_treatment_coded <- function() {
  identical(unname(getOption("contrasts")[1]), "contr.treatment")
}

# The columns of `i()` or `sunab()` that the fit has. Alone in a term, dummies become a factor.
fixest_indicators <- function(variable, terms, j, names) {
  values <- variable$values
  items <- indicator_names(values)
  factors <- attr(terms, "factors") > 0
  is_alone <- all(colSums(factors[, factors[j, ], drop = FALSE]) == 1)
  is_kept <- colSums(values != 0) > 0 & (!is_alone | items %in% names)
  is_kept[1] <- is_kept[1] || !any(is_kept)
  kept <- values[, is_kept, drop = FALSE]
  sums <- rowSums(kept)
  is_factor <- is_alone && attr(terms, "intercept") == 1 && identical(range(sums), c(0, 1)) &&
    all(kept == 0 | kept == 1)
  levels <- if (is_factor) {
    others <- items[colSums(values[sums == 0, , drop = FALSE] != 0) > 0]
    reference <- if (length(others) == 1) others else "reference"
    make.unique(sub("^[^:]*::", "", c(reference, items[is_kept])))
  }
  variable$call <- as.call(list(
    internal_name("regdiag", "fixest_columns"), variable$call, items[is_kept], levels
  ))
  variable$values <- fixest_columns(kept, items[is_kept], levels)
  c(variable, list(names = items[is_kept]))
}

# Called as `fixest:::i()`, it gives the columns their names in a fit, behind a mark.
indicator_names <- function(columns) {
  sub("^.*__CLEAN__", "", colnames(columns))
}

# The `columns` that have these `names`; or with `levels`, the factor whose dummies they are.
fixest_columns <- function(columns, names, levels = NULL) {
  places <- match(names, indicator_names(columns))
  columns <- columns[, places, drop = FALSE]
  columns[, is.na(places)] <- 0
  if (is.null(levels)) {
    return(if (length(names) == 1) c(columns) else `colnames<-`(columns, names))
  }
  codes <- as.integer(columns %*% seq_along(names)) + 1L
  structure(codes, levels = levels, class = "factor", contrasts = "contr.treatment")
}
