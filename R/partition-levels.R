# The pooled data's levels, for factors that the formula makes and then uses.
#
# `factor(g)` has the same labels whichever levels a partition lacks. `factor(g, labels = )`,
# `relevel(factor(g), "b")` and `as.numeric(factor(g))` do not, so a pass of their own finds the
# levels first. A spec's `fixed_levels` pair each such `call` with its `replacement`, which has
# them written out.

factor_makers <- c(
  factor = "factor", as.factor = "factor", ordered = "ordered", as.ordered = "ordered"
)

find_fixed_levels <- function(source, spec) {
  variables <- as.list(attr(stats::terms(spec$formula, allowDotAsName = TRUE), "variables"))[-1]
  calls <- unique(unlist(lapply(c(variables, spec$weights), calls_needing_levels)))
  if (length(calls) == 0) {
    return(NULL)
  }
  found <- map_partitions(source, distinct_task, spec, list(calls = calls), takes_rows = FALSE)
  fixed <- lapply(seq_along(calls), function(i) {
    pieces <- Filter(length, lapply(found, `[[`, i))
    # Columns that cannot be pooled are named by the scan.
    tryCatch(error = function(error) NULL, {
      replacement <- with_named_arguments(calls[[i]])
      plain <- replace(replacement, "x", list(suppressWarnings(pooled_column(pieces))))
      plain$labels <- NULL
      replacement$levels <- levels(eval(plain, environment(spec$formula)))
      replacement[[1]] <- call("::", quote(base), as.name(factor_makers[[called_name(plain)]]))
      list(call = calls[[i]], replacement = replacement)
    })
  })
  Filter(Negate(is.null), fixed)
}

# The innermost calls in `call` that make a factor from the levels at hand, and whose place among
# those levels matters.
calls_needing_levels <- function(call, is_inner = FALSE) {
  if (!is.call(call) || called_name(call) == "function") {
    return(NULL)
  }
  inner <- unlist(lapply(Filter(is.call, as.list(call)[-1]), calls_needing_levels, TRUE))
  if (length(inner) > 0 || !called_name(call) %in% names(factor_makers)) {
    return(inner)
  }
  given <- names(tryCatch(with_named_arguments(call), error = function(error) NULL))
  if (all("x" %in% given, !"levels" %in% given, is_inner | "labels" %in% given)) list(call)
}

with_named_arguments <- function(call) {
  match.call(factor, call)
}

distinct_task <- function(data, spec, shared, ...) {
  lapply(shared$calls, function(call) {
    unique(evaluator(with_named_arguments(call)$x, spec, environment(spec$formula))(data))
  })
}

with_fixed_levels <- function(call, fixed) {
  if (length(fixed) == 0 || !is.call(call)) {
    return(call)
  }
  known <- Find(function(pair) identical(pair$call, call), fixed)
  if (!is.null(known)) {
    return(known$replacement)
  }
  for (i in which(vapply(as.list(call), is.call, NA))) {
    call[[i]] <- with_fixed_levels(call[[i]], fixed)
  }
  call
}
