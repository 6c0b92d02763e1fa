# Text that fits its place and can still be read.

# The `cex` of letters `points` high, in the present layout.
size_in_points <- function(points) {
  points / (graphics::par("ps") * graphics::par("cex"))
}

# The largest `cex`, from `most` down to `least`, at which each `text` is within its `room`
# in inches. Each size is measured, since a bitmap's letters come in whole pixels.
fitting_size <- function(text, room, most, least, font = 1) {
  for (size in seq(most, min(least, most), by = -0.025)) {
    if (all(graphics::strwidth(text, "inches", cex = size, font = font) <= room)) {
      break
    }
  }
  size
}

# `names` cut to `room` inches at the given `size`, and still told apart.
fitted_names <- function(names, room, size, font = 1) {
  shown <- names <- as_utf8(as.character(names))
  is_long <- function(text) graphics::strwidth(text, "inches", cex = size, font = font) > room
  long <- which(is_long(names))
  if (length(long) == 0) {
    return(names)
  }
  for (width in seq(min(max(nchar(names[long], "width"), 4), 120), 4)) {
    shown[long] <- cut_names(names, width)[long]
    if (!any(is_long(shown[long]))) {
      break
    }
  }
  shown
}

# A name keeps its start, or else the word at which it parts from those most like it. Any that
# would still look alike get their number.
cut_names <- function(names, width) {
  cut <- function(text, width) {
    ifelse(nchar(text, "width") > width, paste0(strtrim(text, max(width - 2, 1)), ".."), text)
  }
  alike <- function(shown) which(shown %in% shown[duplicated(shown) & !duplicated(names)])
  shown <- starts <- cut(names, width)
  head <- max(width %/% 5, 1)
  for (i in alike(starts)) {
    others <- setdiff(names[starts == starts[i]], names[i])
    start <- parting_word(names[i], others, width - head - 4)
    rest <- cut(substring(names[i], max(start, head + 1)), width - head - 2)
    shown[i] <- paste0(strtrim(names[i], head), "..", rest)
  }
  same <- alike(shown)
  shown[same] <- paste0(strtrim(shown[same], pmax(width - nchar(same) - 1, 1)), "#", same)
  shown
}

# Where the word starts in which `name` first differs from all the `others`; but near enough
# to the difference for `width` letters to show it.
parting_word <- function(name, others, width) {
  starts <- substring(name, 1, seq_len(nchar(name)))
  shared <- sum(vapply(starts, function(start) any(startsWith(others, start)), NA))
  words <- gregexpr("[[:upper:]]+[[:lower:]]*|[[:lower:]]+|[[:digit:]]+", name)[[1]]
  max(words[words <= shared + 1], min(shared + 1, nchar(name) - 2) - max(width, 1) + 1, 1)
}

# `text` without as much of its middle as it takes to fit `room` inches.
fitted_title <- function(text, room, size) {
  shown <- text <- as_utf8(text)
  kept <- min(nchar(text), 200)
  while (kept > 8 && graphics::strwidth(shown, "inches", cex = size) > room) {
    kept <- kept - 1
    end <- substring(text, nchar(text) - kept %/% 2 + 1)
    shown <- paste0(substring(text, 1, kept - kept %/% 2), "..", end)
  }
  shown
}

# A small line above the panel. One that would not fit is made smaller, then starts in the margin,
# and then takes two lines if it can. Pieces of `text` follow one another, each in its `colour`.
draw_caption <- function(text, is_heading = FALSE, colour = colours$point) {
  if (!graphics::par("ann")) {
    return(invisible())
  }
  text <- as_utf8(text)
  font <- 1 + is_heading
  margins <- graphics::par("mai")
  room <- graphics::par("pin")[1] + 0.7 * min(margins[4], 0.2)
  most <- if (is_heading) 1 else min(max(0.75, size_in_points(7)), 1)
  size <- fitting_size(paste(text, collapse = ""), room, most, size_in_points(6.5), font)
  measure <- function(text) graphics::strwidth(text, "inches", cex = size, font = font)
  widest <- room + 0.2 * margins[2]
  is_upper <- rep(FALSE, length(text))
  if (sum(measure(text)) > widest) {
    has_room <- graphics::par("mar")[3] >= 1.5
    text <- if (length(text) == 1 && has_room) in_two_lines(text) else text
    is_upper <- has_room & cumsum(measure(text)) - measure(text) / 2 < sum(measure(text)) / 2
    lines <- vapply(split(text, is_upper), paste, "", collapse = "")
    size <- fitting_size(lines, widest, size, size_in_points(5), font)
  }
  colour <- rep_len(colour, length(text))
  widths <- measure(text)
  left <- graphics::grconvertX(0, "npc", "inches") -
    min(max(rowsum(widths, 1 * is_upper) - room, 0), widest - room)
  for (own in split(seq_along(text), is_upper)) {
    starts <- left + cumsum(widths[own]) - widths[own]
    graphics::mtext(
      if (length(own) == 1) fitted_names(text[own], widest, size, font) else text[own], 3,
      line = 0.2 + 0.9 * size * is_upper[own], at = graphics::grconvertX(starts, "inches"),
      adj = 0, cex = size * graphics::par("cex"), font = font, col = colour[own]
    )
  }
}

# Broken near its middle, and between sentences if it can be.
in_two_lines <- function(text) {
  spaces <- gregexpr(" ", text, fixed = TRUE)[[1]]
  if (spaces[1] < 0) {
    return(text)
  }
  ends_sentence <- substring(text, spaces - 1, spaces - 1) == "."
  at <- spaces[which.min(abs(spaces / nchar(text) - 0.5) - 0.2 * ends_sentence)]
  c(substring(text, 1, at - 1), substring(text, at + 1))
}

# A caption of those `...` that are not NULL.
caption_of <- function(...) {
  paste(c(...), collapse = ". ")
}

# For a chart that leaves some rows out.
shown_note <- function(shown, total) {
  if (shown < total) paste(shown, "of", format_count(total), "shown")
}
