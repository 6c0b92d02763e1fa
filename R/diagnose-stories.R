# The rows of a diagnosis, as a plot or a document tells them.

# For each row: its text; whether it `is_root`, following from no other; whether it `is_told` in
# full, and then its `consequences` and the sentence on what it `clears`; its `verdict` in a word or
# two, its `colour`, and its `views`.
diagnosis_stories <- function(x) {
  info <- about(x)
  roots <- root_findings(x)
  lapply(seq_len(nrow(x)), function(row) {
    columns <- intersect(c("check", "status", "remedy", "code", "follows", "recheck"), names(x))
    story <- lapply(unclass(x)[columns], `[`, row)
    root <- Find(function(root) root$row == row, roots)
    # A stored result may have only a panel for each check.
    views <- info[["figures"]][[x$finding[row]]] %||%
      list(fault = check_view(story$check, info$panels[[story$check]]))
    c(story, list(
      heading = finding_heading(x, row), finding = finding_sentence(x, row, root$alike %||% 0),
      is_root = is_flagged(story) && is.na(story$follows), is_told = !is.null(root),
      consequences = root$consequences,
      clears = if (length(root$consequences) > 0) consequence_sentence(x, row, root$consequences),
      verdict = story_verdict(story, info$dealt_with),
      colour = switch(story$status, problem = colours$accent, note = colours$line, colours$point),
      views = Filter(Negate(is.null), views)
    ))
  })
}

# As in the printout, a finding that another may explain does not count as one more.
story_verdict <- function(story, dealt_with) {
  if (!is.na(story$follows)) {
    paste("see", story$follows)
  } else if (story$status == "ok" && story$check %in% dealt_with) {
    "dealt with"
  } else {
    sub("problem", "PROBLEM", story$status)
  }
}

# NULL unless the whole diagnosis has no problem.
clean_verdict <- function(x) {
  if (is_whole(x) && !any(x$status == "problem")) {
    doubt <- if (!is.null(about(x)$obstacle)) ", but some checks could not run"
    paste0("No problem was found", doubt, ".")
  }
}

# The first of each check's stories that has something to draw.
check_stories <- function(stories) {
  stories <- Filter(function(story) length(story$views) > 0, stories)
  stories[!duplicated(field_of(stories, "check"))]
}
