# The pooled data's levels and contrasts, and the way to them from a partition's own columns.

# `pooled` has the variables' values on the pooled probes, and `partitions` are the scans' names.
with_pooled_levels <- function(spec, scans, pooled, partitions) {
  first <- scans[[1]]
  spec$terms <- structure(first$terms, dataClasses = first$classes)
  environment(spec$terms) <- environment(spec$formula)
  levels_of <- function(variable) {
    call <- variable_call(spec, variable)
    present <- lapply(scans, function(scan) scan$levels[[variable]])
    check_labels(present, partitions, deparse1(call))
    values <- pooled$values[[Position(function(other) identical(other, call), pooled$calls)]]
    intersect(levels(as.factor(values)), unlist(present))
  }
  has_levels <- first$classes %in% c("factor", "ordered", "character")
  factors <- intersect(predictor_variables(spec), which(has_levels))
  spec$xlevels <- lapply(stats::setNames(factors, names(first$classes)[factors]), levels_of)
  spec$response_levels <- if (has_levels[1]) levels_of(1)
  for (name in names(which(lengths(spec$xlevels) < 2))) {
    level <- spec$xlevels[[name]]
    abort(name, " has only the level ", level, " in all the partitions. Leave it out.")
  }
  spec
}

with_pooled_columns <- function(spec, first) {
  factors <- match(names(spec$xlevels), names(first$classes))
  spec$contrasts <- if (length(factors) > 0) Map(
    pooled_contrasts, factors, spec$xlevels, list(first)
  )
  names(spec$contrasts) <- if (length(factors) > 0) names(spec$xlevels)
  skeleton <- skeleton_frame(spec)
  for (variable in which(vapply(skeleton, is.matrix, NA))) {
    colnames(skeleton[[variable]]) <- first$levels[[variable]]
  }
  x <- model_matrix(spec, skeleton)
  spec$contrasts <- attr(x, "contrasts")
  c(spec, list(assign = attr(x, "assign"), columns = colnames(x)))
}

pooled_contrasts <- function(variable, levels, scan) {
  own <- scan$contrasts[[variable]]
  if (is.matrix(own) && !identical(scan$declared[[variable]], levels)) {
    abort(
      "The contrasts of ", names(scan$classes)[variable], " are for other levels than the pooled ",
      "data have. Give it the same levels in every partition."
    )
  }
  own %||% getOption("contrasts")[[1 + (scan$classes[[variable]] == "ordered")]]
}

# For each term, its `variables`, and as `values` its columns at each combination of their levels
# or of their own columns.
term_codings <- function(spec) {
  lapply(seq_along(term_labels(spec)), function(term) {
    variables <- term_variables(spec, term)
    frame <- skeleton_frame(spec)
    widths <- vapply(frame[variables], function(values) max(nlevels(values), NCOL(values)), 0)
    choices <- expand.grid(lapply(widths, seq_len))
    frame <- skeleton_frame(spec, nrow(choices))
    for (i in seq_along(variables)) {
      values <- frame[[variables[i]]]
      chosen <- choices[[i]]
      values[] <- if (is.factor(values)) levels(values)[chosen] else diag(widths[i])[chosen, ]
      frame[[variables[i]]] <- values
    }
    values <- model_matrix(spec, frame)
    values[, spec$assign != term] <- 0
    list(variables = variables, widths = widths, values = unname(values))
  })
}

# The matrix that takes a partition's own columns, for its `levels`, to the model's.
recoding <- function(spec, codings, levels) {
  blocks <- lapply(codings, function(coding) {
    own <- Map(coding$variables, coding$widths, f = function(variable, width) {
      if (!is_categorical(spec, variable)) {
        return(seq_len(width))
      }
      match(levels[[variable]], variable_levels(spec, variable))
    })
    strides <- cumprod(c(1, utils::head(coding$widths, -1)))
    coding$values[1 + drop((as.matrix(expand.grid(own)) - 1) %*% strides), , drop = FALSE]
  })
  do.call(rbind, c(list(as.double(spec$assign == 0))[0 %in% spec$assign], blocks))
}
