# The awkward grid runs in parts. Each is a set of diagonals, and so has every export and every fit.

grid_parts <- 8

# With GRID=whole every part runs, and so do the slowest of the other tests.
is_whole_run <- function() {
  Sys.getenv("GRID") == "whole"
}

# Those of `kinds` that this part has in the grid's `row`.
in_grid_part <- function(kinds, row) {
  part <- as.integer(Sys.getenv("REGDIAG_GRID_PART", "1"))
  own <- kinds[(seq_along(kinds) + row) %% grid_parts == part - 1]
  # Some exports take half a minute on this fit.
  setdiff(own, if (!is_whole_run()) "many_levels")
}
