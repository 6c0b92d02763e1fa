# A diagnosis on one page: its problems large and in words, and the other checks small.

#' @rdname diagnose
#' @param which The checks to draw. By default, all that ran.
#' @param explain `TRUE` gives each problem, or failing those each note, its words, a panel of the
#'   fault and one of what its remedy does; the other checks are set small, as far as there is room.
#'   `FALSE` draws one plain panel for each check.
#' @export
plot.regdiag_diagnose <- function(x, which = NULL, explain = is.null(which), ...) {
  info <- check_intact(x)
  explain <- check_flag(explain, "explain")
  settings <- list(...)
  check_settings(settings)
  stories <- diagnosis_stories(x)
  panels <- check_stories(stories)
  if (!is.null(which)) {
    ran <- field_of(panels, "check")
    checks <- union(names(c(check_functions(), structure_functions(), gate_functions())), x$check)
    for (check in setdiff(check_choices(which, checks, "which"), ran)) {
      abort("There is no panel for ", check, " here. Choose from ", enumerate(ran, 9), ".")
    }
    stories <- stories[x$check %in% which]
    panels <- panels[match(unique(which), ran)]
  }
  if (length(panels) == 0 && !(explain && length(flagged_rows(x)) > 0)) {
    abort("No check in this diagnosis could run, so there is nothing to plot. See its findings.")
  }
  if (!explain && length(panels) == 1) {
    draw_panels(panels, function(story) {
      levels <- view_levels(story$views$fault)
      with_level_room(levels, settings, draw_titled_check(story, info, settings))
    })
  } else {
    draw_regions(function(box, unit) {
      page <- list(info = info, settings = settings, unit = unit)
      page$has_main <- !is.null(settings[["main"]])
      if (explain) draw_explained(x, stories, box, page) else draw_check_tiles(panels, box, page)
    })
  }
  invisible(x)
}

# In inches, for text of 12 points.
page_sizes <- list(
  margins = c(0.43, 0.45, 0.36, 0.1), least_panel = c(1.7, 1.4), side_words = 2.25,
  small_panel = c(0.78, 0.85), gap = 0.08
)

draw_explained <- function(x, stories, box, page) {
  sizes <- lapply(page_sizes, `*`, page$unit)
  box <- inset_box(box, min(sizes$gap, box_size(box) / 20))
  box <- draw_headline(x, box, page)
  roots <- which(field_of(stories, "is_told", NA))
  problems <- roots[vapply(stories[roots], is_problem, NA)]
  if (length(roots) == 0) {
    return(draw_check_tiles(check_stories(stories), box, page))
  }
  size <- box_size(box)
  # Problems may crowd out the small panels, and notes may not.
  room <- size[2] - if (length(problems) > 0) 0.25 * page$unit else 1.6 * sizes$small_panel[2]
  is_wide <- size[1] >= sizes$side_words + sizes$least_panel[1]
  count <- max(is_wide * floor(room / sizes$least_panel[2]), 1)
  leading <- utils::head(if (length(problems) > 0) problems else roots, count)
  box <- draw_beneath(stories[leading], stories[-leading], box, page)
  boxes <- tile_box(box, length(leading), length(leading))
  for (i in seq_along(leading)) {
    draw_story(stories[[leading[i]]], boxes[[i]], length(leading) > 1, page)
  }
}

# Draws the `others` in the room that the `leading` stories can spare, and returns the box left.
draw_beneath <- function(leading, others, box, page) {
  size <- box_size(box)
  panel <- page_sizes$least_panel[2] * page$unit
  shown <- field_of(leading, "check")
  tiles <- check_stories(others)
  heights <- vapply(leading, function(own) words_height(set_words(story_words(own), size[1])), 0)
  told <- length(leading) * (max(heights) + 2 * page_sizes$gap * page$unit)
  # Words alone need little, and the other checks can then have their axes.
  if (length(check_stories(leading)) == 0 && length(tiles) > 0 && size[2] > told + panel) {
    box <- draw_other_checks(others, c(shown, field_of(tiles, "check")), box, 0, page)
    parts <- cut_box(box, told)
    draw_check_tiles(tiles, parts$rest, page)
    return(parts$first)
  }
  needed <- if (length(leading) == 1) 1.7 else 1.15 * length(leading)
  draw_other_checks(others, shown, box, size[2] - needed * panel, page)
}

# Returns the box that is left.
draw_headline <- function(x, box, page) {
  if (box_size(box)[2] < 2.8 * page$unit) {
    return(box)
  }
  title <- paste(c(page$info[["outcome"]], page$info$title), collapse = ": ")
  title <- paste0(sprintf("Pooled, and drawn from %s. ", page$info[["drawn_from"]]), title)
  width <- box_size(box)[1]
  measure <- function(text) graphics::strwidth(text, "inches", 0.85)
  title <- cut_to_width(gsub("[ \t\r\n]+", " ", as_utf8(title)), width, measure)
  lines <- set_words(width = width, list(
    words(clean_verdict(x), 1.05, font = 2), words(title, 0.85, colours$point)
  ))
  parts <- cut_box(box, words_height(lines))
  draw_words(lines, parts$first)
  parts$rest
}

# A finding in words, beside or above its views.
draw_story <- function(story, box, is_beside, page) {
  sizes <- lapply(page_sizes, `*`, page$unit)
  is_beside <- length(story$views) > 0 && box_size(box)[1] >= sizes$side_words +
    sizes$least_panel[1] && (is_beside || box_size(box)[2] < 1.7 * sizes$least_panel[2])
  width <- if (is_beside) sizes$side_words - sizes$gap else box_size(box)[1]
  most <- box_size(box)[2] - sizes$gap
  has_views <- length(story$views) > 0 && all(box_size(box) >= sizes$least_panel + c(0, 0.3))
  if (!is_beside && has_views) {
    most <- most - sizes$least_panel[2]
  }
  lines <- fitting_words(story_words(story), width, most)
  top <- inset_box(box, c(0, 0, sizes$gap, 0))
  draw_words(lines, cut_box(replace(top, 2, top[1] + width), most)$first)
  if (is_beside) {
    draw_story_views(story, cut_box(box, sizes$side_words, "left")$rest, page)
  } else if (has_views) {
    draw_story_views(story, cut_box(top, min(words_height(lines), most))$rest, page)
  }
}

story_words <- function(story) {
  list(
    words(story$heading, 1, story$colour, 2),
    words(story$finding), words(story$remedy), words(story$code, 0.9, colours$point, 1, "mono")
  )
}

# Smaller text is tried, and then the code is left out, before any sentence is cut.
fitting_words <- function(paragraphs, width, height) {
  for (kept in list(paragraphs, paragraphs[-4])) {
    for (scale in c(1, 0.92, 0.84)) {
      lines <- set_words(width = width, lapply(Filter(length, kept), function(own) {
        replace(own, "size", own$size * scale)
      }))
      # Code is of no use with a piece missing.
      is_cut <- any(endsWith(field_of(lines, "text"), "..."))
      if (words_height(lines) <= height && !is_cut) {
        return(lines)
      }
    }
  }
  lines
}

# The fault and its repair side by side, or only the first if there is no room for both.
draw_story_views <- function(story, box, page) {
  fitting <- max(floor(box_size(box)[1] / (page_sizes$least_panel[1] * page$unit)), 1)
  views <- utils::head(story$views, fitting)
  boxes <- tile_box(box, length(views))
  for (i in seq_along(views)) {
    view <- views[[i]]
    title <- if (length(views) > 1) view_title(view) else ""
    margins <- page_sizes$margins - c(0, 0, 0.14 * !nzchar(title), 0)
    use_region(boxes[[i]], margins * page$unit, view_levels(view), has_main = page$has_main)
    draw_view(view, page$info, page$settings)
    draw_panel_title(title, "black", 2, page$settings)
  }
}

view_title <- function(view) {
  sample <- if (!is.null(view[["sample"]])) paste(", on", count_of(view$sample, "case"))
  paste0(view[["title"]] %||% "As fitted", sample)
}

# Above the caption. The user's `main` takes its place.
draw_panel_title <- function(title, colour, font, settings) {
  if (is.null(settings[["main"]]) && nzchar(title)) {
    size <- fitting_size(title, graphics::par("pin")[1], 0.95, 0.4, font)
    line <- if (graphics::par("mar")[3] >= 3) 1.7 else 1
    graphics::mtext(
      title, 3, line, adj = 0, cex = size * graphics::par("cex"), font = font, col = colour
    )
  }
}

draw_titled_check <- function(story, info, settings) {
  is_framed <- story$is_root && is_problem(story)
  title <- paste0(toString(c(shorten(info[["outcome"]], 24), story$check)), ": ", story$verdict)
  draw_view(story$views$fault, info, settings)
  draw_panel_title(title, story$colour, 1 + is_framed, settings)
  if (is_framed) {
    graphics::box(col = story$colour, lwd = 3)
  }
}
