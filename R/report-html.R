# HTML. Whatever is not marked as markup is escaped, so a user's text stays text.

as_markup <- function(text) {
  structure(paste(text, collapse = ""), class = "regdiag_markup")
}

# Markup for any nest of lists of text and markup.
to_markup <- function(content) {
  if (inherits(content, "regdiag_markup")) {
    return(content)
  }
  as_markup(if (is.list(content)) unlist(lapply(content, to_markup)) else escape_html(content))
}

escape_html <- function(text) {
  text <- as_utf8(as.character(text))
  entities <- c("&" = "&amp;", "<" = "&lt;", ">" = "&gt;", "\"" = "&quot;")
  for (sign in names(entities)) {
    text <- gsub(sign, entities[[sign]], text, fixed = TRUE)
  }
  # HTML has no place for these control characters.
  gsub("[\001-\010\013\014\016-\037\177]", "\ufffd", text)
}

# An element. The named arguments are its attributes, and the others its content.
html <- function(.name, ...) {
  parts <- Filter(Negate(is.null), list(...))
  is_named <- nzchar(names(parts) %||% character(length(parts)))
  values <- escape_html(unlist(parts[is_named]))
  attributes <- paste(sprintf(" %s=\"%s\"", names(parts)[is_named], values), collapse = "")
  end <- if (!.name %in% c("img", "meta")) paste0("</", .name, ">")
  is_inline <- .name %in% c("a", "b", "code", "mark", "small", "span", "td", "th")
  as_markup(c("<", .name, attributes, ">", to_markup(parts[!is_named]), end, "\n"[!is_inline]))
}

html_heading <- function(level, ...) {
  html(paste0("h", level), ...)
}

html_paragraph <- function(text, ...) {
  text <- text[!is.na(text)]
  if (any(nzchar(text))) html("p", paste(as_utf8(text), collapse = " "), ...)
}

# `columns` is a named list, each of text or a list of cells' content. The first heads the rows, and
# stays in view when a narrow page scrolls the rest.
html_table <- function(columns, class = NULL) {
  rows <- lapply(seq_along(columns[[1]]), function(i) {
    cells <- lapply(unname(columns[-1]), function(column) html("td", column[[i]]))
    html("tr", html("th", scope = "row", columns[[1]][[i]]), cells)
  })
  head <- html("tr", lapply(names(columns), html, .name = "th", scope = "col"))
  table <- html("table", class = class, html("thead", head), html("tbody", rows))
  html("div", class = "scroll", table)
}

# The plot that `draw()` makes on a page of that `size` in inches, or a sentence on why not. The
# user's own device stays the current one.
html_plot <- function(draw, size, description) {
  file <- tempfile(fileext = ".png")
  current <- grDevices::dev.cur()
  others <- grDevices::dev.list()
  close <- function() {
    lapply(setdiff(grDevices::dev.list(), others), grDevices::dev.off)
    if (current > 1) grDevices::dev.set(current)
  }
  on.exit({
    close()
    unlink(file)
  })
  failure <- tryCatch(error = function(error) {
    stop_if_fatal(error)
    conditionMessage(error)
  }, {
    type <- if (capabilities("cairo")) list(type = "cairo")
    name <- gsub("%", "%%", file, fixed = TRUE)
    do.call(grDevices::png, c(list(name, size[1], size[2], "in", res = 150), type))
    without_inner_warnings(draw())
    close()
    NULL
  })
  if (!is.null(failure)) {
    warn("A plot is left out of the report, since it could not be drawn: ", failure)
    return(html_paragraph(paste("This plot could not be drawn:", failure), class = "aside"))
  }
  source <- paste0("data:image/png;base64,", as_base64(readBin(file, "raw", file.size(file))))
  html("img", src = source, alt = description, width = round(110 * size[1]))
}

as_base64 <- function(bytes) {
  spare <- -length(bytes) %% 3
  triples <- colSums(matrix(c(as.integer(bytes), integer(spare)), 3) * 256^(2:0))
  digits <- rep(triples, each = 4) %/% 64^(3:0) %% 64
  digits[length(digits) + 1 - seq_len(spare)] <- 64
  rawToChar(charToRaw(paste(c(LETTERS, letters, 0:9, "+/="), collapse = ""))[digits + 1])
}

html_page <- function(title, body) {
  style <- readLines(system.file("report.css", package = "regdiag", mustWork = TRUE))
  policy <- "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
  head <- html(
    "head", html("meta", charset = "utf-8"),
    html("meta", name = "viewport", content = "width=device-width, initial-scale=1"),
    html("meta", `http-equiv` = "Content-Security-Policy", content = policy),
    html("title", title), html("style", as_markup(paste0(style, "\n")))
  )
  footer <- html("footer", paste0("Made with ", software_versions(), "."))
  body <- html("body", html("main", html("h1", title), body), footer)
  paste0("<!DOCTYPE html>\n", html("html", lang = "en", head, body))
}

software_versions <- function() {
  paste("regdiag", utils::packageVersion("regdiag"), "in R", getRversion())
}
