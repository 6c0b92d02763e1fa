# The variables that a formula names, found without `model.frame()`: that would stop at the very
# faults that a screen is for, and would hide a code of 999 behind `log()`.

formula_operators <- c("+", "-", "*", "/", ":", "^", "(", "%in%", "|", "||")

# Functions that give a value wherever their arguments have one, or that only a fitter can run.
screen_unevaluated <- c(
  "poly", "ns", "bs", "s", "te", "ti", "t2", "lo", "scale", "cbind", "Surv", "as.factor", "Error"
)

# The `variables`, each as from `merged_uses()`, and the `calls` that a fit would evaluate, each
# with its `values` and the names of its `inputs`. `data` is NULL or has the name `data_name`.
read_screen_formula <- function(formula, data, data_name) {
  scope <- list(data = data, name = data_name, env = environment(formula) %||% globalenv())
  left <- if (length(formula) == 3) formula_uses(formula[[2]], scope, is_term = FALSE)
  scope$dot <- setdiff(seq_along(data), field_of(left, "column", 0))
  uses <- c(left, formula_uses(formula[[length(formula)]], scope, is_term = TRUE))
  is_call <- vapply(uses, function(use) !is.null(use$inputs), NA)
  calls <- uses[is_call]
  uses <- uses[!is_call]
  n <- if (is.null(data)) max(0, vapply(uses, function(use) NROW(use$values), 0)) else nrow(data)
  uses <- Filter(function(use) is_screened_use(use, n), uses)
  names <- field_of(uses, "name")
  variables <- lapply(split(uses, factor(names, unique(names))), merged_uses, left = left)
  # What is taken out with `-` stays in the model frame, where its missing values still cost rows.
  variables <- Filter(function(own) own$role != "removed" || anyNA(own$values), variables)
  if (length(variables) == 0) {
    abort("There are no variables to screen. Name some, as in `y ~ x`, or give data with columns.")
  }
  list(
    variables = unname(variables), n = as.integer(n),
    calls = Filter(function(call) NROW(call$values) == n, calls)
  )
}

# Each use of a variable in `code`, and each call that could be evaluated. `within` is the
# functions around it, innermost first, with marks that start with a dot for its place in the
# formula; ".value" says that a call around it has been evaluated. A name that `is_needed` must be
# a variable; any other may be a setting, such as the degree of a polynomial.
formula_uses <- function(code, scope, is_term, within = character(), is_needed = TRUE) {
  head <- called_name(code)
  if (is.symbol(code) || head %in% c("$", "[[", "[", "::")) {
    return(named_uses(code, scope, list(within = within, is_needed = is_needed)))
  }
  if (!is.call(code) || head %in% c("function", "~")) {
    return(list())
  }
  if (is_term && head %in% formula_operators) operand_uses(code, scope, within) else
    call_uses(code, scope, within, is_needed)
}

call_uses <- function(code, scope, within, is_needed) {
  head <- called_name(code)
  values <- if (!head %in% screen_unevaluated && !".value" %in% within) {
    tryCatch(suppressWarnings(eval(code, scope$data, scope$env)), error = function(error) NULL)
  }
  is_value <- is.atomic(values) && !is.null(values)
  arguments <- unname(as.list(code)[-1])
  uses <- do.call(c, lapply(seq_along(arguments), function(i) {
    is_first <- is_needed && i == 1 && make.names(head) == head
    formula_uses(arguments[[i]], scope, FALSE, c(head, within, ".value"[is_value]), is_first)
  }))
  own <- list(name = code_text(code), values = values, inputs = field_of(uses, "name"), column = 0)
  c(uses, if (is_value) list(own))
}

operand_uses <- function(code, scope, within) {
  operands <- as.list(code)[-1]
  # A sum of hundreds of terms is nested too deeply for recursion.
  while (called_name(code) == "+" && called_name(operands[[1]]) == "+") {
    operands <- c(as.list(operands[[1]])[-1], operands[-1])
  }
  head <- called_name(code)
  # A bar outside brackets parts a formula, as for instruments.
  last <- c(".removed"[head == "-"], ".group"[startsWith(head, "|") && ".nested" %in% within])
  within <- c(within, ".nested"[!head %in% c("+", "-", "|")])
  do.call(c, lapply(seq_along(operands), function(i) {
    formula_uses(operands[[i]], scope, TRUE, c(within, if (i == length(operands)) last))
  }))
}

named_uses <- function(code, scope, use) {
  name <- if (is.symbol(code)) as.character(code) else code_text(code)
  if (name == "." && is.null(scope$data)) {
    abort("The formula has a `.`, which needs `data`.")
  }
  columns <- if (name == ".") scope$dot else which(names(scope$data) == name & is.symbol(code))[1]
  if (!anyNA(columns)) {
    return(lapply(columns, function(column) c(data_column(scope, column), use)))
  }
  values <- if (nzchar(name)) {
    tryCatch(eval(code, scope$data, scope$env), error = function(error) abort_unfound(name, scope))
  }
  if (use$is_needed && (is.function(values) || is.null(values))) {
    abort_unfound(name, scope)
  }
  target <- through_data(code, scope)
  list(c(list(name = as_utf8(name), values = values, target = target, column = 0), use))
}

# Code can reach `m[, 1]` only through the data frame that holds `m`.
through_data <- function(code, scope) {
  if (is.call(code) && is.symbol(code[[2]]) && as.character(code[[2]]) %in% names(scope$data)) {
    code[[2]] <- call("$", scope$name, code[[2]])
  }
  code
}

# `target` is how code reaches the column: by its place, if its name would not do.
data_column <- function(scope, column) {
  names <- names(scope$data)
  name <- names[column]
  is_unique <- !is.na(name) && nzchar(name) && match(name, names) == column
  target <- if (is_unique && validEnc(name)) {
    call("$", scope$name, as.name(name))
  } else {
    call("[[", scope$name, as.double(column))
  }
  list(
    name = if (is_unique) as_utf8(name) else paste("column", column),
    values = .subset2(scope$data, column), target = target, column = column
  )
}

abort_unfound <- function(name, scope) {
  names <- as_utf8(names(scope$data))
  distances <- utils::adist(as_utf8(name), names, ignore.case = TRUE)
  abort("There is no variable ", name, ". ", if (length(names) == 0) {
    "Give its data frame as `data`."
  } else {
    paste0("The data have ", enumerate(names[order(distances)], 8), ".")
  })
}

is_screened_use <- function(use, n) {
  is_variable <- !is.function(use$values) && !is.null(use$values) && NROW(use$values) == n
  if (use$is_needed && !is_variable) {
    abort(
      use$name, " has ", count_of(NROW(use$values), "value"), ", but the data have ",
      count_of(n, "row"), ". Give each variable one value for each row."
    )
  }
  is_variable
}

# One variable, from all its `uses`. It `is_direct` if a missing value of it costs the row.
merged_uses <- function(uses, left) {
  within <- lapply(uses, `[[`, "within")
  has <- function(mark) vapply(within, function(own) mark %in% own, NA)
  is_group <- has(".group") | has("Error")
  is_bare <- lengths(within) == 0 | has(".removed")
  role <- if (uses[[1]]$name %in% field_of(left, "name")) {
    "response"
  } else if (all(is_bare) && any(vapply(within, identical, NA, ".removed"))) {
    "removed"
  } else if (all(is_group | is_bare) && any(is_group)) {
    "group"
  } else {
    "predictor"
  }
  inner <- vapply(within, function(own) c(own[!startsWith(own, ".")], "")[1], "")
  c(
    uses[[1]][c("name", "values", "target", "column")],
    list(role = role, wrappers = unique(inner), is_direct = !all(has(".value")))
  )
}
