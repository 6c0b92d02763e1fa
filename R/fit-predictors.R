# The predictors behind the model's variables: `x` is behind `log(x)`, `I(x^2)` and `x:g`.

variable_call <- function(model, variable) {
  attr(model$terms, "variables")[[variable + 1]]
}

called_name <- function(call) {
  if (!is.call(call)) {
    return("")
  }
  head <- call[[1]]
  if (is.call(head) && as.character(head[[1]])[1] %in% c("::", ":::")) {
    head <- head[[3]]
  }
  if (is.symbol(head)) as.character(head) else call_text(head)
}

# The argument that a function of a variable transforms.
first_argument <- function(call) {
  arguments <- as.list(call)[-1]
  arguments[["x"]] %||% arguments[[match("", names(arguments) %||% "", 1)]]
}

# A product has each of its predictors. Any other mixture, such as a sum, is a new one.
predictors_in <- function(call) {
  name <- called_name(call)
  if (!is.language(call)) {
    return(character())
  }
  if (name %in% c("", "$", "[[", "[") || length(call) == 1) {
    return(call_text(call, backtick = FALSE))
  }
  parts <- if (name %in% c("+", "-", "*", "/", "cbind", "interaction", "pmin", "pmax")) {
    as.list(call)[-1]
  } else {
    list(first_argument(call))
  }
  found <- unique(unlist(lapply(parts, predictors_in)))
  if (length(found) == 1 || name %in% c("*", "I", "(")) found else call_text(call)
}

# For each of the frame's variables, the names of its predictors.
variable_predictors <- function(model) {
  lapply(as.list(attr(model$terms, "variables"))[-1], predictors_in)
}

# A logical matrix: whether each predictor, a named row, is in each term.
predictor_incidence <- function(model) {
  used <- predictor_variables(model)
  predictors <- variable_predictors(model)[used]
  in_term <- attr(model$terms, "factors")[rep(used, lengths(predictors)), , drop = FALSE]
  rowsum(in_term, unlist(predictors), reorder = FALSE) > 0
}

# The model's variables that are made from the same predictor as `variable`, itself included.
sibling_variables <- function(model, variable, predictors = variable_predictors(model)) {
  used <- predictor_variables(model)
  used[vapply(predictors[used], identical, NA, predictors[[variable]])]
}

# For each of `terms`, NA if it is one numeric variable of one column, and otherwise why not.
numeric_term_reasons <- function(model, terms, positions = term_positions(model)) {
  is_estimable <- are_estimable(model, positions)
  vapply(terms, function(term) {
    variables <- term_variables(model, term)
    if (!is_estimable[term]) {
      is_nominal <- !is.null(model[["part_name"]]) && !term %in% model$assign
      if (is_nominal) "has a nominal effect" else aliased_reason
    } else if (is_smooth_term(model, term)) {
      "is a smooth"
    } else if (length(variables) > 1) {
      "is an interaction"
    } else if (is_categorical(model, variables)) {
      "is a factor"
    } else if (grepl("^nmatrix[.]([2-9]|1.)", variable_classes(model)[[variables]])) {
      "has several columns"
    } else {
      NA_character_
    }
  }, "")
}

# A logical matrix: whether each estimable term, a row, needs each other to be in the model with
# it. An interaction needs its parts, and `with_powers` a power needs the lower ones.
needed_terms <- function(model, with_powers = TRUE) {
  has <- attr(model$terms, "factors") > 0
  needs <- t(crossprod(has) == colSums(has))
  if (with_powers) {
    incidence <- predictor_incidence(model)
    is_main <- colSums(has) == 1
    degree <- vapply(seq_len(ncol(has)), function(term) {
      power_degree(variable_call(model, which(has[, term])[1]))
    }, 0)
    is_alike <- crossprod(incidence) == outer(colSums(incidence), colSums(incidence), pmax)
    is_higher <- outer(degree, degree, ">")
    needs <- needs | (is_alike & outer(is_main, is_main) & is_higher & !is.na(is_higher))
  }
  is_present <- lengths(term_positions(model)) > 0
  unname(`diag<-`(needs & outer(is_present, is_present), FALSE))
}

# k for `I(x^k)`, 1 for a plain variable, and otherwise NA.
power_degree <- function(call) {
  inner <- if (called_name(call) == "I") call[[2]]
  if (called_name(inner) == "^" && is.numeric(inner[[3]])) {
    return(as.double(inner[[3]]))
  }
  if (called_name(call) %in% c("", "$")) 1 else NA_real_
}

# Whether no other estimable term has the predictor of `term`.
stands_alone <- function(model, term, incidence = predictor_incidence(model),
                         positions = term_positions(model)) {
  sum(colSums(incidence[incidence[, term], are_estimable(model, positions), drop = FALSE]) > 0) == 1
}
