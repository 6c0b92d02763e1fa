# Formulas with random terms, or *bars*, such as `(1 + x | g)`, and how `update_fit()` changes them.

# Whether `code` is a bar: in brackets, or in a covariance structure such as `ar1(0 + t | g)`.
is_random_term <- function(code) {
  head <- called_name(code)
  is.call(code) && length(code) > 1 && called_name(code[[2]]) %in% c("|", "||") &&
    (head == "(" || head %in% random_structures)
}

random_structures <- c(
  "us", "diag", "homdiag", "cs", "homcs", "ar1", "hetar1", "ou", "exp", "gau", "mat", "toep",
  "homtoep", "rr", "propto", "equalto"
)

# The right side of a formula as its `fixed` part, or NULL, and the bars `added` and `removed`.
split_bars <- function(right) {
  if (is_random_term(right)) {
    return(list(added = list(right)))
  }
  head <- called_name(right)
  if (!head %in% c("+", "-", "(")) {
    return(list(fixed = right))
  }
  sides <- lapply(as.list(right)[-1], split_bars)
  last <- length(sides)
  if (head == "-") {
    sides[[last]][c("added", "removed")] <- sides[[last]][c("removed", "added")]
  }
  part <- function(name) do.call(c, lapply(sides, function(side) c(list(), side[[name]])))
  fixed <- part("fixed")
  is_operator_kept <- length(fixed) == last || (head == "-" && !is.null(sides[[last]]$fixed))
  list(
    fixed = if (is_operator_kept) as.call(c(right[[1]], fixed)) else joined_terms(fixed),
    added = part("added"), removed = part("removed")
  )
}

bars_in <- function(formula) {
  split_bars(right_side(formula))$added
}

without_bars <- function(formula) {
  with_right_side(formula, split_bars(right_side(formula))$fixed %||% 1)
}

with_bars <- function(formula, bars) {
  with_right_side(formula, joined_terms(c(right_side(formula), unname(bars))))
}

new_bar <- function(effects, grouping, operator = "|") {
  call("(", call(operator, effects, grouping))
}

# The variables of a formula, with those of its bars.
bar_formula_variables <- function(formula) {
  sides <- lapply(bars_in(formula), function(bar) as.list(bar[[2]])[-1])
  term_calls(with_bars(without_bars(formula), lapply(unlist(sides), function(x) call("(", x))))
}

# A `bar` with one grouping in each part: `(1 | a/b)` is `(1 | a)` and `(1 | a:b)`.
bars_by_grouping <- function(bar) {
  lapply(unname(keyed_terms(bar[[2]][[3]])), function(grouping) {
    bar[[2]][[3]] <- grouping
    bar
  })
}

# The same, with `||` written out too, under names that are the same however each is written.
simple_bars <- function(bar) {
  bars <- do.call(c, lapply(bars_by_grouping(bar), function(own) {
    if (called_name(own[[2]]) == "|") {
      return(list(own))
    }
    slopes <- lapply(unname(keyed_terms(own[[2]][[2]])), function(term) call("+", 0, term))
    lapply(c(if (has_random_intercept(own)) 1, slopes), new_bar, own[[2]][[3]])
  }))
  stats::setNames(bars, vapply(bars, FUN.VALUE = "", function(own) {
    effects <- c(has_random_intercept(own), sort(names(keyed_terms(own[[2]][[2]]))))
    paste(called_name(own), toString(effects), grouping_key(own))
  }))
}

has_random_intercept <- function(bar) {
  attr(stats::terms(stats::as.formula(call("~", bar[[2]][[2]]))), "intercept") == 1
}

grouping_key <- function(bar) {
  names(keyed_terms(bar[[2]][[3]]))
}

bar_keys <- function(bars) {
  as.character(unlist(lapply(bars, function(bar) names(simple_bars(bar)))))
}

# The old bars stay, unless they are subtracted or a right side without `.` has its own.
revise_with_bars <- function(old, change, changes) {
  parts <- split_bars(right_side(change))
  check_bars(parts, change)
  fixed <- revised_terms(without_bars(old), without_bars(change), changes)
  is_replaced <- length(parts$added) > 0 && !"." %in% all.vars(parts$fixed)
  bars <- bars_without(if (!is_replaced) bars_in(old), parts$removed)
  for (bar in parts$added) {
    bars <- c(bars, bars_less(bar, bar_keys(bars)))
  }
  with_bars(fixed, bars)
}

check_bars <- function(parts, change) {
  has_loose_bar <- function(code) {
    head <- called_name(code)
    head %in% c("|", "||") || (head %in% c("+", "-", "*", ":", "/", "^", "(") &&
                                 any(vapply(as.list(code)[-1], has_loose_bar, NA)))
  }
  is_readable <- function(bar) {
    !"." %in% all.vars(bar) && tryCatch(length(simple_bars(bar)) > 0, error = function(e) FALSE)
  }
  if (has_loose_bar(parts$fixed) || !all(vapply(c(parts$added, parts$removed), is_readable, NA))) {
    abort_parts(change, "each random term in full and in brackets, as in `. ~ . + (1 + x | g)`")
  }
}

bars_without <- function(bars, removed) {
  for (bar in removed) {
    if (!all(bar_keys(list(bar)) %in% bar_keys(bars))) {
      abort(
        "The fit has no random term `", call_text(bar), "` to take out. It has ",
        if (length(bars) == 0) "none" else enumerate(sprintf("`%s`", vapply(bars, call_text, ""))),
        "."
      )
    }
  }
  do.call(c, lapply(bars, bars_less, bar_keys(removed)))
}

# What is left of a `bar` without the parts that have these `keys`, as a list.
bars_less <- function(bar, keys) {
  parts <- simple_bars(bar)
  if (any(names(parts) %in% keys)) unname(parts[!names(parts) %in% keys]) else list(bar)
}
