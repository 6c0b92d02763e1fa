# Where the cases are.

# The mean radius, in kilometres.
earth_radius <- 6371.0088

# The `given` coordinates on the used rows; whether they are `lonlat`; and the `points`, which are
# those that vary, or for longitude and latitude three in kilometres from the centre of the earth.
read_places <- function(model, coords, data, lonlat) {
  given <- coordinate_columns(model, coords, data)
  names <- tolower(sub(".*[$]", "", names(given)))
  is_latitude <- grepl("(^|[._])lat(itude)?($|[._])", names)
  is_longitude <- grepl("(^|[._])(lon|long|lng|longitude)($|[._])", names)
  lonlat <- check_flag(
    lonlat %||% (length(given) == 2 && any(is_latitude) && any(is_longitude)), "lonlat"
  )
  if (lonlat && length(given) != 2) {
    abort(
      "Longitude and latitude are two `coords`, but there are ", length(given), ". Give those two."
    )
  }
  if (lonlat && (is_latitude[1] || is_longitude[2])) {
    given <- rev(given)
  }
  points <- Filter(
    function(values) diff(finite_range(values)) > 0, if (lonlat) on_globe(model, given) else given
  )
  if (length(points) == 0) {
    abort("`coords` puts every case at the same place. Check those variables.")
  }
  list(given = given, lonlat = lonlat, points = stats::setNames(points, seq_along(points)))
}

coordinate_columns <- function(model, coords, data) {
  if (is.data.frame(coords)) {
    coords <- as.matrix(coords)
  }
  if (is.matrix(coords) && !is.numeric(coords)) {
    abort_argument("coords", "numbers", coords)
  }
  variables <- outside_variables(model, coords, data, "coords", allows_matrix = TRUE)
  if (length(variables) == 1 && is.matrix(variables[[1]])) {
    whole <- variables[[1]]
    names <- colnames(coords) %||% colnames(whole) %||% paste("Coordinate", seq_len(ncol(whole)))
    variables <- stats::setNames(lapply(seq_len(ncol(whole)), function(j) whole[, j]), names)
  }
  if (!length(variables) %in% 1:3) {
    abort("`coords` must be from 1 to 3 variables, such as `~ x + y`, not ", length(variables), ".")
  }
  Map(as_coordinate, variables, names(variables))
}

as_coordinate <- function(values, name) {
  if (!is.numeric(values) || is.matrix(values) || !all(abs(range(values)) < 1e150)) {
    abort(
      "`coords` must be finite numbers, but ", name, " is ", if (is.numeric(values)) {
        format_number(values[which.max(abs(values))])
      } else {
        paste("of class", class(values)[1])
      }, ". Convert or correct it."
    )
  }
  as.double(values)
}

on_globe <- function(model, degrees) {
  limits <- list(longitude = c(-180, 360), latitude = c(-90, 90))
  for (j in 1:2) {
    wrong <- which(degrees[[j]] < limits[[j]][1] | degrees[[j]] > limits[[j]][2])
    if (length(wrong) > 0) {
      abort(
        "A ", names(limits)[j], " lies from ", limits[[j]][1], " to ", limits[[j]][2],
        " degrees, but ",
        names(degrees)[j], " is ", format_number(degrees[[j]][wrong[1]], 6), " for ",
        name_cases(model, wrong[1]), ". Check the order of `coords`, or use `lonlat = FALSE`."
      )
    }
  }
  across <- earth_radius * cospi(degrees[[2]] / 180)
  list(
    across * cospi(degrees[[1]] / 180), across * sinpi(degrees[[1]] / 180),
    earth_radius * sinpi(degrees[[2]] / 180)
  )
}

# The straight line between two points at this `distance` over the ground, and the reverse.
straight_distance <- function(places, distance) {
  if (places$lonlat) 2 * earth_radius * sin(pmin(distance / earth_radius, pi) / 2) else distance
}

ground_distance <- function(places, distance) {
  if (places$lonlat) 2 * earth_radius * asin(pmin(distance / earth_radius / 2, 1)) else distance
}

name_distance <- function(distance, lonlat) {
  paste0(format_number(distance), if (lonlat) " km")
}
