# Code for what was passed to `diagnose()`, which still means the same when the user runs it.

#' The fit that a diagnosis was made of, if it has no name
#'
#' The code that [diagnose()] suggests must name your fit. One that was made on the way, as in a
#' pipe or inside `lapply()`, may have no name by the time that you read the result. It is then kept
#' for the rest of the R session, and the code says `diagnosed("lm_3f2a9c")`. The oldest are let go
#' once they hold more than 500 MB together.
#'
#' @param key The text in the suggested code.
#' @return The fit, or the data or other argument, as it was passed to [diagnose()].
#' @export
#' @examples
#' by_cylinders <- split(mtcars, mtcars$cyl > 4)
#' found <- lapply(by_cylinders, function(d) diagnose(lm(disp ~ hp + I(2 * hp), d)))
#' code <- found[[1]]$code[1]
#' code
#' nobs(eval(str2lang(code)))
diagnosed <- function(key) {
  if (!is_one_string(key)) {
    abort_argument("key", "the text in the code that diagnose() suggested", key)
  }
  kept$objects[[key]]$value %||% abort(
    "Nothing is kept as \"", shorten(key, 40), "\" in this R session. ",
    "Give the fit a name, and run diagnose() on that."
  )
}

kept <- new.env(parent = emptyenv())

most_kept_bytes <- 5e8

# The key under which `value` is now kept. It is made from the numbers, so that code from another
# session finds the same fit or none.
keep_object <- function(value) {
  leaves <- leaves_of(value)
  probes <- unlist(lapply(leaves, function(leaf) as.double(order_probe(unclass(leaf), 50))))
  bytes <- as.integer(writeBin(c(0, probes[is.finite(probes)]), raw()))
  sum <- sum(bytes * (seq_along(bytes) * 48271) %% 65521) %% 16777213
  stem <- sprintf("%s_%06x", sub("^regdiag_", "", class(value)[1]), sum)
  objects <- kept$objects
  keys <- c(stem, paste0(stem, "_", 1 + seq_along(objects)))
  key <- Find(x = keys, function(key) {
    is.null(objects[[key]]) || identical(objects[[key]]$value, value, ignore.environment = TRUE)
  })
  objects[[key]] <- NULL
  objects[[key]] <- list(value = value, bytes = 1e4 + 8 * sum(lengths(leaves)))
  later <- rev(cumsum(rev(field_of(objects, "bytes", 0))))
  kept$objects <- objects[later <= most_kept_bytes | names(objects) == key]
  key
}

# The numeric vectors in `value`.
leaves_of <- function(value) {
  if (is.list(value)) {
    parts <- c(unclass(value), attributes(value)[c("about", "regdiag_design")])
    do.call(c, unname(lapply(parts, leaves_of)))
  } else if (isS4(value) && !is.environment(value)) {
    leaves_of(Filter(Negate(isS4), attributes(value)))
  } else if (typeof(value) %in% c("double", "integer")) {
    list(value)
  }
}

# Where `diagnose()` was called: the `caller`; whether that `is_passing`, as the frame of `lapply()`
# or of the function that it calls is; the `home` where the user will then run the code; and the
# `names` that the calls on the way there mention.
calling_place <- function(caller, given) {
  frames <- sys.frames()
  parents <- sys.parents()
  is_packaged <- function(frame) {
    !identical(frame, emptyenv()) && isNamespace(parent.env(frame))
  }
  is_passing <- function(frame) {
    own <- Position(function(other) identical(other, frame), frames)
    is_called <- isTRUE(parents[own] > 0) && !is.primitive(sys.function(own)) &&
      identical(environment(sys.function(own)), parent.env(frame))
    is_packaged(frame) || (is_called && is_packaged(frames[[parents[own]]]))
  }
  if (!any(is_passing(caller), identical(given$fit, quote(.)))) {
    return(list(caller = caller, home = caller, is_passing = FALSE))
  }
  is_home <- function(frame) !is_passing(frame) && !exists(".", frame, inherits = FALSE)
  home <- Position(is_home, frames, right = TRUE, nomatch = 0)
  list(
    caller = caller, home = if (home == 0) globalenv() else frames[[home]], is_passing = TRUE,
    names = setdiff(unlist(lapply(sys.calls()[seq_along(frames) > home], all.vars)), ".")
  )
}

# Code for an argument's `value`, which was `written` so in the call.
argument_code <- function(value, written, place) {
  if (is_literal(value)) {
    return(if (inherits(value, "formula")) `attributes<-`(value, NULL) else value)
  }
  is_passed_on <- any(grepl("^[.][.][0-9]+$", all.vars(written)))
  if (is.language(written) && !place$is_passing && !is_passed_on) {
    return(with_fixed_indices(written, place$caller))
  }
  lasting_name(value, place) %||% repeatable_call(value, place$home) %||%
    as.call(list(visible_name(place, "diagnosed"), keep_object(value)))
}

is_literal <- function(value) {
  inherits(value, "formula") || (is.vector(value) && is.atomic(value) && length(value) <= 10)
}

# `fits[["a"]]` for `fits[[s]]`, since a loop moves `s` on.
with_fixed_indices <- function(code, caller) {
  if (!called_name(code) %in% c("[[", "$")) {
    return(code)
  }
  code[[2]] <- with_fixed_indices(code[[2]], caller)
  index <- if (called_name(code) == "[[" && is.symbol(code[[3]])) look_up(code[[3]], caller)
  if (is_literal(index) && length(index) == 1) {
    code[[3]] <- if (is.numeric(index)) as.double(index) else unname(index)
  }
  code
}

# A variable of the user's that is `value`, or that holds it in a list; NULL if there is none.
lasting_name <- function(value, place) {
  found <- lapply(lapply(unique(place$names), as.name), function(name) {
    path_to(value, name, look_up(name, place$home), 2)
  })
  Find(Negate(is.null), found)
}

# Code for `value` within an `object` that has this `code`, at most `depth` lists down; or NULL.
path_to <- function(value, code, object, depth) {
  if (identical(object, value)) {
    return(code)
  }
  is_list <- is.list(object) && any(!is.object(object), is.data.frame(object))
  for (i in seq_along(if (is_list && depth > 0) object)) {
    found <- path_to(value, element_code(code, object, i), object[[i]], depth - 1)
    if (!is.null(found)) {
      return(found)
    }
  }
}

# Code for element `i` of the `list` that has this `code`.
element_code <- function(code, list, i) {
  if (called_name(code) == "list" && length(code) == length(list) + 1) {
    return(code[[i + 1]])
  }
  name <- names(list)[i]
  is_named <- isTRUE(nzchar(name)) && identical(match(name, names(list)), i)
  call("[[", code, if (is_named) name else as.double(i))
}

# The fit's own call, if it is spelled out and reads the same data at `home`; otherwise NULL.
repeatable_call <- function(fit, home) {
  call <- if (class(fit)[1] %in% c("lm", "glm")) fit[["call"]]
  is_spelled <- all(
    called_name(call$formula) == "~", is.language(call$data), !is_code(call$data),
    !is_held(call$data), names(call)[-1] %in% c("formula", "data", "family"),
    is.null(design_of_fit(fit))
  )
  data <- if (is_spelled && is.function(look_up(call[[1]], home))) look_up(call$data, home)
  if (!is.data.frame(data) || !all(all.vars(call$formula) %in% names(data))) {
    return(NULL)
  }
  call$family <- if (!is.null(call$family)) family_code(fit$family)
  model <- suppressWarnings(read_fit(fit))
  has_all_rows <- nrow(data) == length(model$cases) + length(model$na_action)
  if (all(has_all_rows, !is_held(call$family), is.null(compare_data(model, data)$problem))) call
}
