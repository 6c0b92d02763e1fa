# The checks of a diagnosis as panels of one size: with axes if there is room, and else bare.

draw_check_tiles <- function(stories, box, page) {
  rows <- tiled_rows(length(stories), box_size(box) / page$unit, page_sizes$least_panel)
  if (!is.na(rows)) {
    boxes <- tile_box(box, length(stories), rows)
    for (i in seq_along(stories)) {
      levels <- view_levels(stories[[i]]$views$fault)
      use_region(boxes[[i]], page_sizes$margins * page$unit, levels, has_main = page$has_main)
      draw_titled_check(stories[[i]], page$info, page$settings)
    }
    return(invisible())
  }
  rows <- tiled_rows(length(stories), box_size(box) / page$unit, page_sizes$small_panel)
  if (is.na(rows)) {
    draw_words(set_words(list(words(verdict_list(stories))), box_size(box)[1]), box)
  } else {
    Map(draw_small_check, stories, tile_box(box, length(stories), rows), list(page))
  }
}

# The number of rows in which so many panels are largest; NA if none leaves them the `least` size.
tiled_rows <- function(count, size, least) {
  rows <- seq_len(count)
  scales <- pmin(size[1] / ceiling(count / rows) / least[1], size[2] / rows / least[2])
  if (isTRUE(max(scales, 0) >= 1)) which.max(scales) else NA
}

# The other `stories` along the foot of `box`, as small panels if they can have that much of the
# `spare` height, and the rest by name. Some checks are `shown` already. Returns the box left.
draw_other_checks <- function(stories, shown, box, spare, page) {
  stories <- Filter(x = stories, function(story) {
    story$status != "skipped" && (story$is_told || !story$check %in% shown)
  })
  stories <- stories[!duplicated(field_of(stories, "check"))]
  size <- page_sizes$small_panel * page$unit
  width <- box_size(box)[1]
  has_view <- lengths(lapply(stories, `[[`, "views")) > 0
  is_drawn <- has_view & cumsum(has_view) <= width / size[1] & spare >= size[2]
  named <- set_words(list(words(verdict_list(stories[!is_drawn]), 0.8, colours$point)), width)
  if (box_size(box)[2] >= 4 * words_height(named) && box_size(box)[2] > 2 * size[2]) {
    parts <- cut_box(box, box_size(box)[2] - words_height(named))
    draw_words(named, parts$rest)
    box <- parts$first
  }
  if (!any(is_drawn)) {
    return(box)
  }
  parts <- cut_box(box, box_size(box)[2] - size[2])
  Map(draw_small_check, stories[is_drawn], tile_box(parts$rest, sum(is_drawn)), list(page))
  parts$first
}

# "PROBLEM: variance. Ok: outliers, influence."
verdict_list <- function(stories) {
  verdicts <- field_of(stories, "verdict")
  checks <- split(field_of(stories, "check"), factor(verdicts, union("PROBLEM", verdicts)), TRUE)
  headings <- sub("^(.)", "\\U\\1", sub("^ok$", "OK", names(checks)), perl = TRUE)
  paste(sprintf("%s: %s.", headings, vapply(checks, toString, "")), collapse = " ")
}

draw_small_check <- function(story, box, page) {
  # Setting `fg` sets `col` too, so it must come back first.
  saved <- graphics::par(c("cex", "fg", "col"))
  on.exit(graphics::par(saved))
  graphics::par(cex = 0.7 * saved$cex, fg = colours$guide)
  use_region(box, c(0.05, 0.04, 0.33, 0.04) * page$unit, is_bare = TRUE)
  # The user's limits and titles are for the large panels.
  draw_view(story$views$fault, page$info, page$settings[names(page$settings) %in% point_settings])
  is_framed <- story$is_root && is_problem(story)
  if (is_framed) {
    graphics::box(col = story$colour, lwd = 2)
  }
  texts <- c(story$check, story$verdict)
  fonts <- c(1, 1 + is_framed)
  sizes <- Map(fitting_size, texts, graphics::par("pin")[1], 1.15, 0.7, fonts)
  graphics::mtext(
    texts, 3, c(1.25, 0.2), adj = 0, cex = unlist(sizes) * graphics::par("cex"), font = fonts,
    col = c("black", story$colour)
  )
}
