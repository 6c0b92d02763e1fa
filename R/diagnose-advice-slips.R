# What to say and do about slips of data entry.

say_text <- function(evidence, found) {
  facts <- found$facts
  paste0(
    without_backticks(found$term), " was read as text, so each of its ", format_count(facts$count),
    " values has a coefficient.", if (length(facts$odd) > 0) {
      paste0(
        " R cannot read ", enumerate(in_quotes(facts$odd), 3, "or"), " as a number, in ",
        name_some_cases(used_labels(evidence$model, found$rows), "case"), "."
      )
    }
  )
}

text_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  call <- variable_call(model, found$facts$variable)
  is_text <- variable_classes(model)[[found$facts$variable]] == "character"
  change <- with_variable_replaced(
    model, call, call("as.numeric", if (is_text) call else call("as.character", call))
  )
  look <- frame_look(evidence, if (length(found$rows) > 0) found$rows else 1:3)
  if (length(found$rows) == 0) {
    refit <- action("update_fit", change)
    return(list(repair("Convert it to numbers.", refit = refit, look = look)))
  }
  list(repair(
    "Correct those values, or read them as missing, and fit the model again.", look = look,
    tried = function(base) {
      kept <- setdiff(used_labels(base$model), used_labels(model, found$rows))
      run_action(base, base$fit, action("update_fit", change, subset = kept))
    }
  ))
}

# The change of formula that puts `new` for the variable `old` in each of its terms.
with_variable_replaced <- function(model, old, new) {
  swap <- function(code) {
    if (identical(code, old)) {
      new
    } else if (called_name(code) == ":") {
      call(":", swap(code[[2]]), swap(code[[3]]))
    } else {
      code
    }
  }
  terms <- Filter(function(term) !identical(swap(term), term), lapply(term_labels(model), str2lang))
  changed_terms(lapply(terms, swap), terms)
}

say_spelling <- function(evidence, found) {
  facts <- found$facts
  cases <- name_some_cases(used_labels(evidence$model, found$rows), "case")
  spelling_sentence(without_backticks(found$term), facts$odd, facts$usual, cases)
}

spelling_sentence <- function(name, odd, usual, cases) {
  paste0(
    name, " has levels that differ only in case or spaces: ",
    enumerate(paste(in_quotes(odd), "beside", in_quotes(usual)), 2), ", in ", cases, "."
  )
}

# The call `old`, with the least change that makes each `odd` level one with its `usual`.
respelling_call <- function(old, odd, usual) {
  if (all(trimws(odd) == trimws(usual))) {
    call("trimws", old)
  } else if (all(tolower(trimws(odd)) == tolower(trimws(usual)))) {
    bquote(tolower(trimws(.(old))))
  } else {
    bquote(tolower(gsub("\\h", "", .(old), perl = TRUE)))
  }
}

spelling_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  facts <- found$facts
  if (is.null(facts$variable)) {
    remedy <- "If they are one group, correct the data and fit the model again."
    return(list(repair(remedy, look = frame_look(evidence, found$rows))))
  }
  old <- variable_call(model, facts$variable)
  new <- respelling_call(old, facts$odd, facts$usual)
  list(repair(
    "If they are one level, correct the data, or merge them in the formula.",
    refit = action("update_fit", with_variable_replaced(model, old, new)),
    look = frame_look(evidence, found$rows)
  ))
}

say_code <- function(evidence, found) {
  paste0(
    without_backticks(found$term), " is exactly ", format_number(found$facts$code, 6), " for ",
    name_some_cases(used_labels(evidence$model, found$rows), "case"), ", but otherwise runs ",
    from_to(found$facts$limits[1], found$facts$limits[2]), ". That may stand for a missing value."
  )
}

code_repairs <- function(evidence, found, flagged) {
  list(repair(
    "If it does, set those values to NA and fit the model again.",
    look = frame_look(evidence, found$rows), without = found$rows
  ))
}

say_totals <- function(evidence, found) {
  model <- evidence$model
  paste0(
    name_some_cases(used_labels(model, found$rows)), " looks like a row of totals: it has the sum ",
    "of the other cases in ",
    enumerate(unlist(variable_predictors(model)[found$facts$variables]), 3), "."
  )
}

totals_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  label <- used_labels(model, found$rows)
  # A name says which row is meant, wherever it stands in the data.
  is_plain <- label == found$rows && is.null(model$call[["subset"]]) && is.null(model$na_action)
  others <- stats::setNames(-as.double(found$rows), if (!is_plain) label)
  list(repair(
    "It is no case, so take it out of the data.", look = frame_look(evidence, found$rows),
    refit = action("update_fit", subset = others), without = found$rows,
    is_seen_first = TRUE
  ))
}
