# Labelling points without overlap.

label_size <- 0.8

# Labels the points at `rows` of `x` and `y`, most important first, each at a near place
# that is inside the panel, clear of the labels so far, and over few other points.
# `radius` is the `cex` of each one's symbol. A label with no such place is left out.
# `taken` has the boxes of other text: the centre, width and height of each, in inches.
draw_labels <- function(x, y, rows, labels, radius = 1, taken = NULL) {
  if (length(rows) == 0 || !graphics::par("ann")) {
    return(invisible())
  }
  in_inches <- function(x, y) {
    suppressWarnings(cbind(
      graphics::grconvertX(x, "user", "inches"), graphics::grconvertY(y, "user", "inches")
    ))
  }
  is_crowded <- length(x) > 2000
  others <- if (!is_crowded) in_inches(x, y) else matrix(0, 0, 2)
  if (length(x) > most_points) {
    # A labelled case may have gone into the shading.
    graphics::points(x[rows], y[rows], pch = 16, cex = 0.7)
  }
  x <- x[rows]
  y <- y[rows]
  points <- in_inches(x, y)
  panel <- c(graphics::grconvertX(0:1, "npc", "inches"), graphics::grconvertY(0:1, "npc", "inches"))
  labels <- shorten(as.character(labels), 28)
  height <- 1.5 * graphics::strheight("M", "inches", cex = label_size)
  sizes <- cbind(graphics::strwidth(labels, "inches", cex = label_size) + 0.04, height)
  symbol <- 0.19 * graphics::par("cin")[2] * graphics::par("cex")
  gaps <- 0.02 + symbol * pmax(rep_len(radius, length(x)), 1, na.rm = TRUE)

  places <- place_labels(points, sizes, gaps, panel, others, taken)
  to_user <- function(at) {
    list(graphics::grconvertX(at[, 1], "inches"), graphics::grconvertY(at[, 2], "inches"))
  }
  placed <- which(!is.na(places[, 1]))
  if (length(placed) == 0) {
    return(invisible())
  }
  centres <- to_user(places[placed, , drop = FALSE])
  if (is_crowded && has_tints()) {
    corners <- lapply(c(-0.5, 0.5), function(side) {
      to_user((places + side * sizes)[placed, , drop = FALSE])
    })
    do.call(graphics::rect, c(corners[[1]], corners[[2]], col = "#FFFFFFB3", border = NA))
  }
  graphics::text(centres[[1]], centres[[2]], labels[placed], cex = label_size)

  # A label that had to move away is tied to its point by a line.
  edges <- pmin(pmax(points, places - sizes / 2), places + sizes / 2)
  far <- which(sqrt(rowSums((edges - points)^2)) > 1.5 * gaps)
  ends <- to_user(edges[far, , drop = FALSE])
  graphics::segments(x[far], y[far], ends[[1]], ends[[2]], col = colours$guide)
}

# The same for points on a curve, which the labels keep off.
draw_curve_labels <- function(x, y, rows, labels) {
  along <- function(values) {
    places <- seq(max(1, min(rows) - 40), min(length(x), max(rows) + 40), length.out = 900)
    before <- values[floor(places)]
    c(values[rows], before + places %% 1 * (values[ceiling(places)] - before))
  }
  if (length(rows) > 0) {
    draw_labels(along(x), along(y), seq_along(rows), labels)
  }
}

# The centre of each label, or NA. All arguments are in inches: a row of `points` and
# `sizes` for each label, and the `panel`'s left, right, bottom and top; and the
# `others`, points that are better left uncovered.
place_labels <- function(points, sizes, gaps, panel, others, taken = NULL) {
  is_inside <- function(centres, size) {
    centres[, 1] - size[1] / 2 >= panel[1] & centres[, 1] + size[1] / 2 <= panel[2] &
      centres[, 2] - size[2] / 2 >= panel[3] & centres[, 2] + size[2] / 2 <= panel[4]
  }
  visible <- which(is_inside(points, c(0, 0)))
  taken <- rbind(taken, cbind(points, 0.06, 0.06)[visible, , drop = FALSE])
  directions <- cbind(c(1, -1, 0, 0, 1, -1, 1, -1), c(0, 0, 1, -1, 1, 1, -1, -1))[rep(1:8, 4), ]
  rings <- rep(0:3, each = 8)
  others <- cbind(others, array(0.04, dim(others)))
  places <- array(NA_real_, dim(points))
  for (i in visible) {
    reach <- gaps[i] + rings * sizes[i, 2]
    centres <- directions * outer(reach, sizes[i, ] / 2, `+`) + rep(points[i, ], each = 32)
    count_overlaps <- function(boxes) {
      is_near <- function(axis) {
        apart <- abs(outer(centres[, axis], boxes[, axis], `-`))
        apart < rep(boxes[, axis + 2] + sizes[i, axis], each = 32) / 2
      }
      rowSums(is_near(1) & is_near(2), na.rm = TRUE)
    }
    free <- which(is_inside(centres, sizes[i, ]) & count_overlaps(taken) == 0)
    if (length(free) > 0) {
      cost <- pmin(count_overlaps(others), 5) + 0.9 * rings
      places[i, ] <- centres[free[which.min(cost[free])], ]
      taken <- rbind(taken, c(places[i, ], sizes[i, ]))
    }
  }
  places
}
