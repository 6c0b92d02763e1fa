# The frame and the columns of a fixest fit, from its formula and its data.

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
  coding <- attributes(x)
  x <- x[, is_kept, drop = FALSE]
  structure(x, assign = coding$assign[is_kept], contrasts = coding$contrasts)
}

# R's `names` for the columns, with fixest's for the parts that come from `i()` and `sunab()`.
spell_fixest_columns <- function(names, assign, terms, variables) {
  for (j in which(!vapply(variables, function(variable) is.null(variable[["names"]]), NA))) {
    variable <- variables[[j]]
    label <- rownames(attr(terms, "factors"))[j]
    items <- levels(variable$values)[-1] %||% colnames(variable$values)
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
