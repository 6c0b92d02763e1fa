# Saying why a partition's columns do not suit, from the ways in which text files are misread.

# For the `error` that came of evaluating `calls` in `data`. They are from the formula, or else from
# the argument with this `name`.
abort_unsuited <- function(data, calls, environment, error, name = NULL) {
  lacking <- lacking_columns(data, calls, environment)
  if (length(lacking) > 0) {
    abort_lacking(data, lacking, name)
  }
  texts <- Filter(has_levels, unclass(data)[used_columns(calls, data)])
  examples <- unlist(lapply(Filter(resembles_numbers, texts), text_example))
  abort_partition(
    "does not suit ", if (is.null(name)) "the formula" else paste0("`", name, "`"), ". R says: ",
    conditionMessage(error), ".",
    if (length(examples) > 0) {
      paste0(
        " It has ", names(examples)[1], " as text, such as ", quoted(examples[1]), ". ",
        text_remedy(examples[1])
      )
    }
  )
}

abort_not_numbers <- function(what, values, remedy) {
  example <- if (has_levels(values)) text_example(values)
  abort_partition(
    "has ", what, " of class ", class(values)[1],
    if (!is.null(example)) paste0(", such as ", quoted(example)), ". ",
    if (!is.null(example) && resembles_numbers(values)) text_remedy(example) else remedy
  )
}

# A function does not stand for a column that has its name, such as `time`.
lacking_columns <- function(data, calls, environment) {
  names <- setdiff(unlist(lapply(calls, looked_up)), names(data))
  predictors <- unlist(lapply(calls, predictors_in))
  Filter(x = names, function(name) {
    value <- get0(name, environment)
    is.null(value) || (name %in% predictors && (is.function(value) || name %in% calls))
  })
}

abort_lacking <- function(data, lacking, name = NULL) {
  abort_partition(lacking_text(lacking, names(data), first_cells(data), name))
}

# Finishes "Partition <name> ...". `cells` are those of its first few rows.
lacking_text <- function(lacking, found, cells = character(), name = NULL) {
  paste0(
    "has no column ", enumerate(lacking, last = "or"),
    if (!is.null(name)) paste0(", which `", name, "` names"), ". It has ",
    if (length(found) == 0) "none" else enumerate(quoted(found), 8), ". ",
    lacking_cause(lacking, found, cells)
  )
}

# The first few rows as text, among which the real header may be.
first_cells <- function(data) {
  first <- lapply(Filter(is.atomic, unclass(data)), function(values) {
    as.character(utils::head(values, 10))
  })
  c(unlist(first, use.names = FALSE), utils::head(rownames(data), 10))
}

lacking_cause <- function(lacking, found, cells) {
  # read.csv() turns spaces, separators and marks in a name into dots, and puts X before some.
  plain <- function(names) gsub("[^A-Za-z0-9_]+", ".", ascii_text(names, "."))
  bare <- function(names) gsub("^(X?[.])+|[.]$", "", plain(names))
  like <- function(names) tolower(bare(names)) %in% tolower(bare(lacking))
  holds <- function(names) {
    parts <- paste0(".", tolower(plain(names)), ".")
    any(vapply(paste0(".", tolower(bare(lacking)), "."), FUN.VALUE = NA, function(name) {
      any(grepl(name, parts, fixed = TRUE))
    }))
  }
  marked <- sub("^(X[.]U[.]FEFF[.]|X[.]{3}|<ef><bb><bf>|<c3><af>[.]{2})", "", ascii_text(found[1]))
  if (marked %in% lacking) {
    "The file seems to start with a byte-order mark. Read it with fileEncoding = \"UTF-8-BOM\"."
  } else if (all(lacking %in% trimws(ascii_text(cells))) || (length(found) == 1 && holds(cells))) {
    "A title seems to stand above the header. Pass over it in `read`, as with skip = 1."
  } else if (any(like(found))) {
    near <- found[like(found)][1]
    difference <- if (bare(near) %in% bare(lacking)) "stray spaces or marks" else "letter case"
    paste0(quoted(near), " differs only in ", difference, ". Rename it in `read`.")
  } else if (length(found) == 1 && holds(found)) {
    "The file seems to have another separator. Give it in `read`, as with sep = \";\" or \"\\t\"."
  } else if (length(found) > 0 && any(grepl("^X[.]?[0-9]+[.][0-9]", plain(found)))) {
    "The file seems to have no header. Name its columns in `read`."
  } else {
    "Check the spelling, and the separator, header and encoding that `read` expects."
  }
}

# Any other byte is shown by its code, or as `mark`. So text is safe whatever its encoding.
ascii_text <- function(text, mark = "byte") {
  iconv(text, "latin1", "ASCII", sub = mark)
}

quoted <- function(text) {
  text <- as.character(text)
  is_invalid <- !validEnc(text)
  text[is_invalid] <- ascii_text(text[is_invalid])
  paste0("\"", shorten(encodeString(text), 60), "\"")
}

# How the text file at `key` starts, if it is one, for when it cannot be read.
first_line_text <- function(key) {
  is_text_file <- is.character(key) && length(key) == 1 &&
    grepl("[.](csv|tsv|txt)$", key, ignore.case = TRUE) && utils::file_test("-f", key)
  line <- if (is_text_file && file.access(key, 4) == 0) {
    readLines(key, 1, warn = FALSE, skipNul = TRUE)
  }
  if (length(line) == 1) {
    paste0(
      ". Its first line is ", quoted(line), ". If that is a title above the header, has another ",
      "separator or is in another encoding, give `read` a `skip`, `sep` or `fileEncoding`."
    )
  }
}

as_number <- function(text) {
  suppressWarnings(as.double(ascii_text(as.character(text))))
}

resembles_numbers <- function(values) {
  few <- ascii_text(as.character(order_probe(values, 200)))
  mean(grepl("[0-9]", few)) > 0.5
}

# A value that keeps text from being read as numbers, or else its first.
text_example <- function(values) {
  values <- as.character(unique(values))
  values <- values[!is.na(values) & nzchar(values)]
  c(values[is.na(as_number(values))], values, "")[1]
}

text_remedy <- function(example) {
  if (grepl("^ *[-+]?[0-9.]*,[0-9]+ *$", ascii_text(example))) {
    "If that is a decimal comma, read the file with dec = \",\"."
  } else {
    "Give the column one type in `read`, as with `colClasses`, or `na.strings` for missing values."
  }
}
