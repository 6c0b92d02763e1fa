# The frame and the columns of a fixest fit, from its formula and its data.
#
# The terms keep the formula as it was written. Their `predvars` spell out what fixest's own
# functions do, so that they can be evaluated on a data frame like any others.

# The `terms`, `model`, `x`, `assign`, `contrasts`, `xlevels` and `coefficients` of a stage; and a
# function that gives the variables `on_rows` of the data, whether the fit kept those or not.
fixest_design <- function(fit, source, has_response = TRUE) {
  terms <- fixest_terms(fit, has_response)
  coefficients <- fixest_coefficients(fit)
  names <- names(coefficients)
  is_fitted <- names %in% paste0("fit_", names(fit[["iv_first_stage"]]))
  names[is_fitted] <- substring(names[is_fitted], 5)
  variables <- fixest_variables(fit, terms, source, names)
  frame <- fixest_frame(terms, variables, source)
  terms <- attr(frame, "terms")
  x <- fixest_matrix(terms, frame, "(Intercept)" %in% names)
  spelled <- spell_fixest_columns(colnames(x), attr(x, "assign"), terms, variables)
  places <- match_fixest_names(spelled, names)
  if (!all(which(!is.na(coefficients)) %in% places)) {
    stop("The data do not make the fit's columns.")
  }
  spelled[!is.na(places)] <- names(coefficients)[places[!is.na(places)]]
  dimnames(x) <- list(NULL, spelled)
  list(
    terms = terms, model = frame, x = x, assign = attr(x, "assign"),
    contrasts = attr(x, "contrasts"), xlevels = stats::.getXlevels(terms, frame),
    coefficients = stats::setNames(coefficients[places], spelled),
    on_rows = function(rows) lapply(variables, function(variable) variable$on_rows(rows))
  )
}

# With NA for those that were dropped as collinear.
fixest_coefficients <- function(fit) {
  dropped <- setdiff(fit[["collin.var"]], names(fit$coefficients))
  all <- c(fit$coefficients, stats::setNames(rep(NA_real_, length(dropped)), dropped))
  all[!names(all) %in% c(".theta", if (length(fit[["fixef_id"]]) > 0) "(Intercept)")]
}

# Endogenous regressors come first, as in the fit.
fixest_terms <- function(fit, has_response) {
  formula <- fit$fml
  right <- formula[[3]]
  if (!is.null(fit[["iv_first_stage"]])) {
    endogenous <- fit$fml_all$iv[[2]]
    right <- if (identical(right, 1)) endogenous else with_first_term(right, endogenous)
  }
  formula <- if (has_response) call("~", formula[[2]], right) else call("~", right)
  terms <- stats::terms(structure(formula, class = "formula", .Environment = fixest_home(fit)))
  if (length(fit[["fixef_id"]]) > 0 && any((fit[["slope_flag"]] %||% 0) >= 0)) {
    attr(terms, "intercept") <- 1L
  }
  terms
}

with_first_term <- function(right, first) {
  if (called_name(right) %in% c("+", "-") && length(right) == 3) {
    return(replace(right, 2, list(with_first_term(right[[2]], first))))
  }
  call("+", first, right)
}

# For each variable: its `call`; its `values` on the fit's rows; the function `on_rows`; and for
# one from `i()` or `sunab()`, the `names` of its columns. `names` are the fit's.
fixest_variables <- function(fit, terms, source, names) {
  written <- as.list(attr(terms, "variables"))[-1]
  calls <- lapply(written, spell_out_fixest, fit = fit, data = source$data)
  wanted <- unlist(lapply(calls, all.vars))
  columns <- .subset(source$data, intersect(c(wanted, sub("^i[.]", "", wanted)), names(source$data)))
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
    panel <- lapply(fit$panel.id, fixest_code, data = data)
    settings <- attr(data, "panel_info")$call
    step <- fit[["panel.time.step"]] %||% fit$call[["time.step"]] %||% settings[["time.step"]]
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

# fixest keeps some variables as text, with backticks or without.
fixest_code <- function(text, data) {
  if (text %in% names(data)) as.name(text) else str2lang(text)
}

# What `l()`, `f()` or `d()` gives. Early versions call the second argument `lag` or `lead`.
fixest_lagged <- function(x, k = 1, fill = NA, lag = k, lead = lag, operator, unit, time,
                          step = NULL) {
  lagged <- fixest::lag_fml(
    x ~ unit + time, if (operator == "f") -lead else lead, list2DF(mget(c("x", "unit", "time"))),
    time.step = step, fill = fill, duplicate.method = "first"
  )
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
  if (is_among_parts(call_text(code, backtick = TRUE), names) && !is.character(values)) {
    variable$values <- as.double(values)
    variable$call <- call("as.double", variable$call)
  } else if (is.factor(values) || is.character(values)) {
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
  values <- as.factor(values)
  is_kept <- tabulate(values, nlevels(values)) > 0
  is_dummy <- vapply(paste0(label, levels(values)), is_among_parts, NA, names = names)
  if (!any(is_dummy) || !is.null(attr(values, "contrasts"))) {
    return(values)
  }
  levels <- levels(values)[is_kept]
  # With no row left at the reference level, fixest drops another as collinear.
  reference <- if (all(is_dummy[is_kept])) setdiff(levels(values)[1], levels)
  if (all(is_kept)) values else factor(values, c(reference, levels))
}

# The columns of `i()` or `sunab()` that the fit has. Alone in a term, dummies become a factor.
fixest_indicators <- function(variable, terms, j, names) {
  values <- variable$values
  spelled <- indicator_names(attr(terms, "variables")[[j + 1]], colnames(values), names)
  factors <- attr(terms, "factors")
  is_alone <- all(colSums(factors[, factors[j, ] > 0, drop = FALSE] > 0) == 1)
  is_kept <- colSums(values != 0) > 0 & (!is_alone | spelled %in% names)
  is_kept[1] <- is_kept[1] || !any(is_kept)
  items <- colnames(values)[is_kept]
  kept <- fixest_columns(values, items)
  sums <- rowSums(as.matrix(kept))
  is_factor <- is_alone && attr(terms, "intercept") == 1 && all(kept == 0 | kept == 1) &&
    identical(range(sums), c(0, 1))
  others <- colnames(values)[colSums(values[sums == 0, , drop = FALSE] != 0) > 0]
  reference <- if (is_factor) {
    utils::tail(make.unique(c(items, if (length(others) == 1) others else "reference")), 1)
  }
  variable$call <- as.call(list(
    internal_name("regdiag", "fixest_columns"), variable$call, items, reference
  ))
  variable$values <- fixest_columns(values, items, reference)
  c(variable, list(names = spelled[is_kept]))
}

# The `columns` with these `items` for names; or with a `reference` level, the factor that they code.
fixest_columns <- function(columns, items, reference = NULL) {
  columns <- columns[, match(items, colnames(columns)), drop = FALSE]
  columns[, is.na(colnames(columns))] <- 0
  if (is.null(reference)) {
    return(if (length(items) == 1) c(columns) else `colnames<-`(columns, items))
  }
  codes <- as.integer(columns %*% seq_along(items)) + 1L
  structure(codes, levels = c(reference, items), class = "factor", contrasts = "contr.treatment")
}

# What fixest calls the `items` of this `code` in a fit, whose coefficients have these `names`.
indicator_names <- function(code, items, names) {
  spell <- function(code) call_text(code, width.cutoff = 500)
  if (called_name(code) == "i") {
    code <- match.call(fixest::i, code)
    first <- spell(code[["factor_var"]])
    second <- if (!is.null(code[["var"]])) sub("^i[.]", "", spell(code[["var"]]))
  } else {
    first <- spell(match.call(function(cohort, period, ...) NULL, code)[["period"]])
    second <- "cohort"
  }
  plain <- paste0(first, "::", items)
  if (is.null(second)) {
    return(plain)
  }
  crossed <- paste0(first, "::", sub(":", paste0(":", second, "::"), items, fixed = TRUE))
  is_crossed <- all(grepl(":", items, fixed = TRUE)) &&
    any(grepl(paste0(":", second, "::"), names, fixed = TRUE))
  if (is_crossed) crossed else paste0(plain, ":", second)
}

fixest_frame <- function(terms, variables, source) {
  values <- lapply(variables, `[[`, "values")
  spell <- function(code) call_text(code, backtick = is.call(code))
  names(values) <- vapply(as.list(attr(terms, "variables"))[-1], spell, "")
  terms <- structure(
    terms, predvars = as.call(c(quote(list), lapply(variables, `[[`, "call"))),
    dataClasses = vapply(values, stats::.MFclass, "")
  )
  labels <- row_names_at(source$data, source$rows)
  structure(values, class = "data.frame", row.names = labels, terms = terms, is_from_data = TRUE)
}

# Integers if they can be, since a million strings cost as much as the fit.
row_names_at <- function(data, rows) {
  if (.row_names_info(data) < 0) rows else attr(data, "row.names")[rows]
}

fixest_matrix <- function(terms, frame, has_intercept) {
  count <- length(attr(terms, "term.labels"))
  own <- if (count > 0) which(rowSums(attr(terms, "factors")) > 0)
  is_plain <- count > 0 && length(own) == count && all(attr(terms, "order") == 1) &&
    all(attr(terms, "dataClasses")[own] == "numeric")
  if (is_plain) {
    # The usual case, without the copies that `model.matrix()` makes.
    columns <- c(if (has_intercept) list(rep(1, nrow(frame))), .subset(frame, own))
    x <- as.double(unlist(columns, use.names = FALSE))
    attributes(x) <- list(
      dim = c(nrow(frame), length(columns)), assign = c(if (has_intercept) 0L, seq_len(count)),
      dimnames = list(NULL, c(if (has_intercept) "(Intercept)", attr(terms, "term.labels")))
    )
    return(x)
  }
  x <- formula_matrix(list(terms = terms), frame)
  is_kept <- has_intercept | attr(x, "assign") > 0
  structure(
    x[, is_kept, drop = FALSE], assign = attr(x, "assign")[is_kept], contrasts = attr(x, "contrasts")
  )
}

# R's `names` for the columns, with fixest's for the parts that come from `i()` and `sunab()`.
spell_fixest_columns <- function(names, assign, terms, variables) {
  for (j in which(!vapply(variables, function(variable) is.null(variable[["names"]]), NA))) {
    variable <- variables[[j]]
    label <- rownames(attr(terms, "factors"))[j]
    items <- if (is.factor(variable$values)) levels(variable$values)[-1] else colnames(variable$values)
    own <- which(assign %in% which(attr(terms, "factors")[j, ] > 0))
    padded <- paste0(":", names[own], ":")
    parts <- paste0(":", label, items, ":")
    for (k in order(-nchar(parts))) {
      found <- regexpr(parts[k], padded, fixed = TRUE)
      regmatches(padded, found) <- paste0(":", variable$names[k], ":")
    }
    names[own] <- substr(padded, 2, nchar(padded) - 1)
  }
  names
}

# Spacing, backticks and the order within a product need not match.
match_fixest_names <- function(names, own) {
  key <- function(names) {
    parts <- strsplit(gsub("[` ]", "", as_utf8(names)), "(?<!:):(?!:)", perl = TRUE)
    vapply(parts, function(part) paste(sort(part, method = "radix"), collapse = ":"), "")
  }
  places <- match(names, own)
  is_open <- is.na(places)
  left <- setdiff(seq_along(own), places)
  replace(places, is_open, left[match(key(names[is_open]), key(own[left]))])
}
