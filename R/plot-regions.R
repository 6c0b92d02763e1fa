# A figure that is cut into regions of any size, for words and panels side by side.
#
# A *box* is its left, right, bottom and top, in inches from the figure's corner. R checks no
# margins against such a region, so it is for the caller to use only boxes that are large enough.

# Starts the next figure, calls `draw(box, unit)` with the whole of it, and puts `par()` back.
# `unit` is the size of text, relative to 12 points.
draw_regions <- function(draw) {
  saved <- graphics::par(c(
    "cex", "mex", "mar", "mgp", "tcl", "cex.axis", "cex.lab", "ann", "xaxt", "yaxt"
  ))
  on.exit(graphics::par(saved))
  graphics::par(mar = c(0, 0, 0, 0), mex = 1)
  graphics::plot.new()
  size <- graphics::par("fin")
  unit <- saved$cex * graphics::par("cin")[2] / 0.2
  graphics::par(cex = 0.8 * saved$cex, cex.axis = 0.85, cex.lab = 0.9, tcl = -0.25)
  draw(c(0, size[1], 0, size[2]), unit)
}

box_size <- function(box) {
  c(box[2] - box[1], box[4] - box[3])
}

# `margins` are in R's order: bottom, left, top, right.
inset_box <- function(box, margins) {
  box + rep_len(margins, 4)[c(2, 4, 1, 3)] * c(1, -1, 1, -1)
}

# The `first` part of a box, so many `inches` from its top or left, and the `rest`.
cut_box <- function(box, inches, side = "top") {
  if (side == "top") {
    list(first = replace(box, 3, box[4] - inches), rest = replace(box, 4, box[4] - inches))
  } else {
    list(first = replace(box, 2, box[1] + inches), rest = replace(box, 1, box[1] + inches))
  }
}

# So many boxes in so many `rows`, which fill the whole: a short row has wider ones.
tile_box <- function(box, count, rows = 1) {
  across <- count %/% rows + (seq_len(rows) > rows - count %% rows)
  size <- box_size(box)
  Map(rep(seq_len(rows), across), sequence(across), f = function(i, j) {
    c(box[1] + size[1] * (j - 1:0) / across[i], box[4] - size[2] * (i - 0:1) / rows)
  })
}

# Makes the next panel fill `box`, less its `margins` and the room for the names of any `levels`.
# A *bare* one has no axes and no words. One that `has_main` gets the room for R's own title.
use_region <- function(box, margins, levels = NULL, is_bare = FALSE, has_main = FALSE) {
  axes <- if (is_bare) "n" else "s"
  # A caption may take one line, and the rest of the upper margin is the title's.
  margins[3] <- max(margins[3], 3 * margin_line() * has_main)
  own <- if (has_main) margins else replace(margins, 3, min(margins[3], margin_line()))
  graphics::par(mai = own, mgp = c(1.45, 0.35, 0), ann = !is_bare, xaxt = axes, yaxt = axes)
  graphics::par(plt = inset_box(box, margins) / rep(graphics::par("fin"), each = 2), new = TRUE)
  if (!is.null(levels)) {
    use_region(box, margins + c(extra_level_room(levels), 0, 0, 0), has_main = has_main)
  }
}

# A paragraph, for `set_words()`.
words <- function(text, size = 0.95, colour = "black", font = 1, family = "") {
  if (isTRUE(!is.na(text) & nzchar(text))) mget(names(formals()))
}

# The lines of some `paragraphs` that is each within `width` inches, each with its `height`.
set_words <- function(paragraphs, width) {
  line_height <- 0.95 * margin_line()
  do.call(c, lapply(Filter(Negate(is.null), paragraphs), function(own) {
    own$measure <- function(text) {
      family <- if (nzchar(own$family)) own$family else graphics::par("family")
      graphics::strwidth(text, "inches", own$size, own$font, family = family)
    }
    lines <- wrap_to_width(own$text, width, own$measure)
    heights <- line_height * own$size * (1 + 0.25 * (seq_along(lines) == length(lines)))
    unname(Map(lines, heights, f = function(line, height) {
      c(replace(own, "text", line), height = height)
    }))
  }))
}

words_height <- function(lines) {
  sum(field_of(lines, "height", 0))
}

wrap_to_width <- function(text, width, measure) {
  lines <- character()
  for (word in strsplit(as_utf8(text), "[ \t\r\n]+")[[1]]) {
    joined <- paste(lines[length(lines)], word)
    if (length(lines) > 0 && measure(joined) <= width) {
      lines[length(lines)] <- joined
    } else {
      lines <- c(lines, cut_to_width(word, width, measure))
    }
  }
  lines
}

cut_to_width <- function(text, width, measure, end = "") {
  if (measure(paste0(text, end)) <= width) {
    return(paste0(text, end))
  }
  cuts <- paste0(substring(text, 1, seq_len(min(nchar(text), 200))), "...")
  c("", cuts)[sum(measure(cuts) <= width) + 1]
}

# As many of the `lines` as fit in `box`, from its top.
draw_words <- function(lines, box) {
  ends <- cumsum(field_of(lines, "height", 0))
  shown <- which(ends <= box_size(box)[2] + 0.04)
  corner <- c(graphics::grconvertX(0, "nfc", "inches"), graphics::grconvertY(0, "nfc", "inches"))
  for (i in shown) {
    line <- lines[[i]]
    if (i == length(shown) && i < length(lines)) {
      line$text <- cut_to_width(line$text, box_size(box)[1], line$measure, " ...")
    }
    base <- box[4] - c(0, ends)[i] - 0.72 * line$size * margin_line()
    graphics::text(
      graphics::grconvertX(corner[1] + box[1], "inches"),
      graphics::grconvertY(corner[2] + base, "inches"), line$text, adj = c(0, 0), xpd = NA,
      cex = line$size, col = line$colour, font = line$font,
      family = if (nzchar(line$family)) line$family else graphics::par("family")
    )
  }
}
