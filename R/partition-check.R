# Refusing partitions that would not give the pooled answer, and naming those that are left out.
#
# A partition's *profile* for some variables has the `columns` that it holds, the `types` of those
# that are used and an example of any that is text, each variable's `classes`, and a `probe`.

# `calls` gave the columns of `frame` from `data`.
new_profile <- function(calls, frame, data, spec, need_levels = FALSE) {
  used <- unclass(data)[used_columns(calls, data)]
  environment <- environment(attr(frame, "terms"))
  list(
    columns = names(data), types = vapply(used, column_type, ""),
    examples = lapply(Filter(has_levels, used), text_example),
    classes = vapply(frame, column_type, ""),
    probe = new_probe(calls, frame, data, spec, environment, need_levels)
  )
}

# Dates and the like are numbers only in their own units. An empty column suits any type.
column_type <- function(values) {
  if (is_blank(values)) {
    return(NA_character_)
  }
  if (inherits(values, c("Date", "POSIXt", "difftime"))) {
    return(paste(c(class(values)[1], attr(values, "units")), collapse = " in "))
  }
  type <- stats::.MFclass(values)
  switch(type,
    character = , factor = "text or a factor", numeric = "numbers", ordered = "an ordered factor",
    sub("^nmatrix[.](.*)", "a matrix of \\1 columns", type)
  )
}

# The pooled probes, if the named `partitions` have `profiles` that agree.
check_profiles <- function(profiles, partitions, spec, environment) {
  used <- unique(unlist(lapply(profiles, function(profile) names(profile$types))))
  for (k in seq_along(profiles)) {
    lacking <- setdiff(used, names(profiles[[k]]$types))
    if (length(lacking) > 0) {
      problem <- lacking_text(lacking, profiles[[k]]$columns)
      abort_partition("Partition ", partitions[k], " ", problem)
    }
    if (!identical(names(profiles[[k]]$classes), names(profiles[[1]]$classes))) {
      abort_partition(
        "Partition ", partitions[k], " has the columns of ", partitions[1], " in another order. ",
        "Name them in the formula, or make `read` give them all alike."
      )
    }
  }
  for (field in c("types", "classes")) {
    for (column in names(profiles[[1]][[field]])) {
      types <- vapply(profiles, function(own) own[[field]][[column]], "")
      check_type(column, types, profiles, partitions)
    }
  }
  pool_probes(lapply(profiles, `[[`, "probe"), partitions, spec, environment)
}

# Text cannot be matched with numbers after the event: 1 may have been "1", "001" or "1.0".
check_type <- function(column, types, profiles, partitions) {
  kinds <- unique(types[!is.na(types)])
  if (length(kinds) < 2) {
    return(invisible())
  }
  example <- unlist(lapply(profiles[types %in% kinds[1:2]], function(own) own$examples[[column]]))
  holders <- function(kind) {
    own <- partitions[types %in% kind]
    is_text <- kind == "text or a factor" && length(example) > 0
    paste0(
      enumerate(own, 3), if (length(own) == 1) " has " else " have ", column, " as ", kind,
      if (is_text) paste0(" (such as ", quoted(example[1]), ")")
    )
  }
  abort_partition(
    if (sum(types %in% kinds[2]) == 1) "Partition " else "Partitions ", holders(kinds[2]),
    ", where ", holders(kinds[1]), ". ", text_remedy(c(example, "")[1])
  )
}

# One word that is written in two ways counts as two of a `variable`'s `labels`, which are a vector
# for each partition. Neither a second encoding nor a stray space shows in a printout.
check_labels <- function(labels, partitions, variable) {
  distinct <- unique(unlist(labels, use.names = FALSE))
  if (!is.character(distinct)) {
    return(invisible())
  }
  twins_text <- function(words) {
    twins <- distinct[words %in% words[anyDuplicated(words)]]
    holder <- function(label) partitions[Position(function(own) label %in% own, labels)]
    if (length(twins) > 0) paste0(
      "Partition ", holder(twins[2]), " has ", variable, " as ", quoted(twins[2]),
      ", which is the ", quoted(twins[1]), " of ", holder(twins[1])
    )
  }
  words <- as_utf8(distinct)
  if (anyDuplicated(words) > 0) {
    abort_partition(
      twins_text(words), " in another encoding. ",
      "Give each file its own in `read`, as with fileEncoding = \"latin1\"."
    )
  }
  spaced <- twins_text(trimws(words))
  if (!is.null(spaced)) {
    warn(spaced, " but for spaces. They count as two; trimws() in `read` would make them one.")
  }
}

# Why a partition has rows in its `frame` but none that can be used.
unused_cause <- function(frame, profile) {
  blank <- names(which(is.na(profile$types)))
  missing <- setdiff(names(which(is.na(profile$classes))), "(weights)")
  is_lost <- anyNA(profile$classes)
  cause <- if (is_lost && length(blank) > 0) {
    paste("has no value of", enumerate(blank, last = "or"))
  } else if (length(missing) > 0) {
    paste("has no value of", enumerate(missing, last = "or"))
  } else if (any(stats::complete.cases(frame))) {
    "has no complete row of positive weight"
  } else {
    "has no complete row"
  }
  paste0("(", count_of(nrow(frame), "row"), ") ", cause)
}

left_out_text <- function(left_out) {
  more <- if (length(left_out) > 3) paste("and", format_count(length(left_out) - 3), "more")
  named <- paste("partition", utils::head(left_out, 3))
  paste0("Left out: ", paste(c(named, more), collapse = "; "), ".")
}
