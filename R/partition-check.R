# Refusing terms and partitions that would not give the pooled answer.

check_rowwise <- function(terms, rows) {
  calls <- as.list(attr(terms, "variables"))[-1]
  for (i in which(vapply(calls, is.call, NA))) {
    if (!is_rowwise(terms, i, rows)) {
      abort_partition(
        "would have a basis of its own, since ", deparse1(calls[[i]]),
        " depends on the other rows. ",
        "Write out its constants, as in poly(x, 2, raw = TRUE), scale(x, 10, 2) or ",
        "ns(x, knots = 5, Boundary.knots = c(0, 10))."
      )
    }
  }
}

# A variable that depends on the other rows comes out differently from a few of them.
is_rowwise <- function(terms, variable, rows) {
  call <- attr(terms, "variables")[[variable + 1]]
  values <- rows$frame[[variable]]
  agrees <- function(few) {
    data <- rows$data[rows$kept[few], , drop = FALSE]
    again <- tryCatch(
      suppressWarnings(eval(call, data, environment(terms))), error = function(e) NULL
    )
    if (is.null(again)) {
      return(identical(call, attr(terms, "predvars")[[variable + 1]]))
    }
    isTRUE(all.equal(as.vector(again), as.vector(take_rows(values, few)), tolerance = 1e-12))
  }
  first <- seq_len(min(ceiling(rows$n / 2), 50))
  has_own_codes <- is.numeric(values) && any(c("factor", "as.factor") %in% all.names(call))
  !has_own_codes && agrees(first) && agrees(rows$n + 1 - rev(first))
}

check_agreement <- function(scans, names) {
  columns <- unique(unlist(lapply(scans, `[[`, "used")))
  for (k in seq_along(scans)) {
    lacking <- setdiff(columns, scans[[k]]$used)
    problem <- if (length(lacking) > 0) {
      paste0("has no column ", enumerate(lacking, last = "or"), ", which others have")
    } else {
      disagreement(scans[[k]], scans[[1]], names[1])
    }
    if (!is.null(problem)) {
      abort_partition("Partition ", names[k], " ", problem, ". Make `read` give them all alike.")
    }
  }
}

# How `scan` differs from the `first`, whose name is `other`; NULL if it does not.
disagreement <- function(scan, first, other) {
  changed <- names(which(scan$types[names(first$types)] != first$types))
  widths <- function(scan) grep("nmatrix", scan$classes, value = TRUE)
  if (length(changed) > 0) {
    types <- sub("^factor$", "text or a factor", c(scan$types[changed[1]], first$types[changed[1]]))
    paste("has", changed[1], "as", types[1], "where", other, "has", types[2])
  } else if (!identical(
    list(names(scan$classes), widths(scan)), list(names(first$classes), widths(first))
  )) {
    paste("has other columns than", other, "has, or has them in another order")
  } else if (!identical(scan$declared[[1]]$levels[1], first$declared[[1]]$levels[1])) {
    paste("has another first level of the response than", other, "has")
  }
}
