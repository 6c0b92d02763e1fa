# The data behind a `mira`: what each analysis was fitted to, and which values were imputed.
#
# A mira keeps only its analyses, its call and a count of the missing values. The *original* is the
# data with NA wherever a value was imputed. It comes from `data` or from the `mids` that the call
# names, and is used only if it agrees with the analyses.

# The `analyses` and their `count`; the completed `data` of each, or NULL; the `original`, if there
# is one to try, and whether it `is_given`; the `mids` and its `name`; the counts `missing`, which
# some versions of mice do not name; and the `fit` itself.
read_imputed <- function(fit, data, caller) {
  analyses <- imputed_analyses(fit)
  if (!is.null(data) && !is_mids(data) && !is.data.frame(data)) {
    abort_argument("data", "the imputations from mice(), or the data with missing values", data)
  }
  name <- if (is.null(data)) mids_name(fit[["call"]])
  named <- named_objects(name, list(analysis_home(analyses[[1]]), caller))
  mids <- Find(is_mids, c(list(data), named))
  original <- if (is.null(mids)) data else completed_data(mids, NULL)
  completed <- each_imputation(length(analyses), function(i) {
    own <- data_of_with(analyses[[i]], length(fit[["nmis"]])) %||%
      matched_completion(analyses[[i]], mids, i, caller)
    if (is.data.frame(data)) with_other_columns(own, as.data.frame(data)) else own
  })
  list(
    analyses = Map(with_offered_data, analyses, completed), count = length(analyses),
    data = completed, original = original, is_given = !is.null(data), mids = mids, name = name,
    missing = if (length(fit[["nmis"]]) > 0) fit[["nmis"]], fit = fit
  )
}

is_mids <- function(object) {
  is.list(object) && inherits(object, "mids") && is.data.frame(object[["data"]])
}

# `imp`, for `with(imp, ...)` or a refit of that.
mids_name <- function(call) {
  if (is.call(call) && is.call(call[["fit"]])) {
    mids_name(call[["fit"]])
  } else if (called_name(call) %in% c("with", "with.mids") && is.language(call[["data"]])) {
    call[["data"]]
  }
}

analysis_home <- function(analysis) {
  tryCatch(environment(stats::formula(analysis)), error = function(error) NULL)
}

# As `mice::complete(mids, i)`. With no `i`, the imputed values are NA.
completed_data <- function(mids, i) {
  data <- as.data.frame(mids$data)
  for (name in intersect(names(data), names(Filter(NROW, mids$imp)))) {
    data[[name]][unname(mids$where[, name])] <- if (is.null(i)) NA else mids$imp[[name]][[i]]
  }
  data
}

# `with()` leaves the data's columns, at least `count`, and any that it made, in the environment of
# the formula. It numbers their rows. NULL for an analysis that was made otherwise.
data_of_with <- function(analysis, count) {
  home <- analysis_home(analysis)
  call <- tryCatch(stats::getCall(analysis), error = function(error) NULL)
  is_with <- count > 0 && is.environment(home) && !nzchar(environmentName(home)) &&
    is.null(call[["data"]])
  if (!is_with) {
    return(NULL)
  }
  objects <- lapply(stats::setNames(nm = ls(home)), function(name) look_up(as.name(name), home))
  rows <- NROW(objects[[all.vars(stats::formula(analysis))[1]]])
  columns <- Filter(function(values) is.atomic(values) && NROW(values) == rows, objects)
  if (rows > 0 && length(columns) >= count) {
    structure(columns, class = "data.frame", row.names = .set_row_names(rows))
  }
}

# The data frame that the analysis names, or completion `i` of `mids`, if it gives the analysis's
# variables; otherwise NULL.
matched_completion <- function(analysis, mids, i, caller) {
  completed <- if (!is.null(mids) && i <= mids$m) completed_data(mids, i)
  model <- suppressWarnings(read_fit(with_offered_data(analysis, completed)))
  numbered <- if (!is.null(completed)) `rownames<-`(completed, NULL)
  Find(x = c(called_frames(model, caller), list(completed, numbered)), function(data) {
    found <- if (!is.null(data)) compare_data(model, data)
    is.null(found$problem) && any(found$is_compared)
  })
}

# The completed data `own`, with what else the `given` data have. Only full columns can serve.
with_other_columns <- function(own, given) {
  others <- Filter(Negate(anyNA), given[setdiff(names(given), names(own))])
  if (is.null(own) || nrow(own) == nrow(given)) {
    if (is.null(own)) others else replace(own, names(others), others)
  } else {
    own
  }
}
