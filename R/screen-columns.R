# Each variable as plain numbers or as codes of levels, with its summary.

# The `variables`, with a column of a matrix as one of its own. Each gains its `type`; its `values`
# become numbers, or codes of its `levels`; and it has the fields of its summary.
screen_columns <- function(variables, n) {
  columns <- lapply(do.call(c, lapply(variables, split_matrix_variable)), plain_column, n = n)
  has_numbers <- vapply(columns, function(own) is.null(own[["levels"]]), NA)
  summaries <- run_kernel(rust_column_summaries, lapply(columns[has_numbers], `[[`, "values"))
  columns[has_numbers] <- Map(c, columns[has_numbers], summaries)
  columns[!has_numbers] <- lapply(columns[!has_numbers], with_level_summary)
  columns
}

split_matrix_variable <- function(variable) {
  values <- variable$values
  variable$source <- variable$name
  if (!is.matrix(values) || !is.atomic(values)) {
    return(list(variable))
  }
  lapply(seq_len(ncol(values)), function(j) {
    variable$values <- unclass(values)[, j]
    variable$target <- bquote(.(variable$target)[, .(as.double(j))])
    variable$name <- if (ncol(values) == 1) variable$name else paste0(variable$name, "[, ", j, "]")
    variable
  })
}

screen_type <- function(values) {
  classes <- c(
    ordered = "ordered", factor = "factor", Date = "date", POSIXt = "time", difftime = "duration"
  )
  known <- classes[inherits(values, names(classes), which = TRUE) > 0]
  # Without bit64, its integers would be read as tiny doubles.
  is_unreadable <- length(dim(values)) > 1 ||
    (inherits(values, "integer64") && !isNamespaceLoaded("bit64"))
  if (length(known) > 0) {
    return(known[[1]])
  }
  switch(if (is_unreadable) "list" else typeof(values),
    double = , integer = "numeric", character = "text", logical = "logical", "other"
  )
}

# For each way in which the formula uses a variable, whether it makes levels of it.
are_factor_uses <- function(variable) {
  variable$wrappers %in% c(names(factor_makers), "as.character")
}

plain_column <- function(variable, n) {
  values <- variable$values
  variable$type <- screen_type(values)
  variable$labels <- attr(values, "labels", exact = TRUE)
  variable$is_written <- variable$type %in% c("factor", "ordered", "text")
  # SPSS's files declare their codes, and a fit leaves those rows out.
  declared <- if (inherits(values, "haven_labelled_spss")) which(is.na(values))
  plain <- switch(variable$type,
    other = list(values = integer(n), levels = character()),
    logical = list(values = as.integer(unclass(values)) + 1L, levels = c("FALSE", "TRUE")),
    factor = , ordered = list(values = as.integer(values), levels = as.character(levels(values))),
    text = coded_text(unclass(values)),
    list(values = plain_numbers(values))
  )
  if (length(declared) > 0) {
    plain$values[declared] <- NA
  }
  is_made_factor <- is.null(plain$levels) &&
    (variable$role == "group" || all(are_factor_uses(variable)))
  if (is_made_factor) {
    shown <- if (variable$type == "numeric") plain$values else values
    present <- sort(unique(plain$values))
    plain$levels <- as_labels(shown[match(present, plain$values)])
    plain$values <- match(plain$values, present)
    variable$type <- "factor"
  }
  variable[names(plain)] <- plain
  variable
}

plain_numbers <- function(values) {
  if (inherits(values, c("POSIXlt", "integer64"))) {
    return(suppressWarnings(as.double(values)))
  }
  if (!is.null(attributes(values))) {
    attributes(values) <- NULL
  }
  values
}

# For the rows of some `columns`, the `codes` of those that are alike and the `first` row of each.
alike_rows <- function(columns, n, by_missingness = FALSE) {
  run_kernel(rust_row_groups, unname(columns), n, by_missingness)
}

# The kernel tells strings apart by address, and so one text in two encodings.
coded_text <- function(text) {
  groups <- alike_rows(list(text), length(text))
  found <- as.vector(text[groups$first])
  levels <- unique(found[!is.na(found)])
  list(values = match(found, levels)[groups$codes], levels = levels)
}

# Levels that no row has are dropped, as by a fit.
with_level_summary <- function(column) {
  sizes <- tabulate(column$values, length(column$levels))
  if (any(sizes == 0)) {
    column$values <- cumsum(sizes > 0)[column$values]
    column$levels <- column$levels[sizes > 0]
    sizes <- sizes[sizes > 0]
  }
  is_read <- column$type != "other"
  c(column, list(
    missing = if (is_read) length(column$values) - sum(sizes) else 0, infinite = 0,
    distinct = if (is_read) length(sizes) else NA, count = sum(sizes), quantiles = rep(NA_real_, 5),
    mean = NA_real_, spread = NA_real_, skew = NA_real_, sizes = sizes,
    tied_pairs = sum(choose(sizes, 2))
  ))
}

# The `count`, `mean`, `sd` and `limits` of a numeric column without the `left_out` of its ends.
without_ends <- function(column, left_out) {
  middle <- column$middle
  has_middle <- middle$count > 0
  values <- c(column$ends[-left_out], middle$mean[has_middle])
  sizes <- c(column$sizes[-left_out], middle$count[has_middle])
  mean <- sum(sizes * values) / sum(sizes)
  squares <- sum(sizes * (values - mean)^2, (middle$count * middle$spread^2)[has_middle])
  list(
    count = sum(sizes), mean = mean, sd = sqrt(squares / max(sum(sizes) - 1, 1)),
    limits = range(column$ends[-left_out])
  )
}
