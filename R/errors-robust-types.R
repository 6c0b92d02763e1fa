# Which robust covariance the arguments ask for.

sandwich_types <- c(
  paste0("HC", 0:4), paste0("CR", 0:3), "linearized", "NW", "DK", "Conley", "design"
)

# The arguments that each kind of type takes, besides `data`.
type_arguments <- function(type) {
  switch(substr(type, 1, 2),
    HC = character(),
    NW = c("cluster", "lag", "order_by", "time"),
    DK = c("cluster", "lag", "time"),
    Co = c("coords", "cutoff", "lonlat"),
    "cluster"
  )
}

# `given` has the arguments that are not NULL.
sandwich_type <- function(model, given) {
  has <- function(...) any(c(...) %in% names(given))
  type <- check_choice(given[["type"]] %||% default_type(model, has), sandwich_types, "type")
  check_survey_type(model, type, setdiff(names(given), c("type", "data")))
  if (has("cluster") && type %in% paste0("HC", 0:3)) {
    type <- sub("HC", "CR", type)
  }
  unused <- setdiff(names(given), c("type", "data", type_arguments(type)))
  problem <- if (identical(unused, "cluster") && type == "HC4") {
    "has no clustered form. Use \"CR2\" or \"CR3\"."
  } else if (length(unused) > 0) {
    takers <- Filter(function(other) unused[1] %in% type_arguments(other), sandwich_types)
    paste0("takes no `", unused[1], "`. Leave that out, or use `type = \"", takers[1], "\"`.")
  } else {
    missing_argument(model, type, has)
  }
  if (!is.null(problem)) {
    abort("Type ", type, " ", problem)
  }
  type
}

# A survey takes only the errors of its design, which need none of the other `arguments`.
check_survey_type <- function(model, type, arguments = character()) {
  if (type == "design" && is.null(model$survey)) {
    abort("Type design needs a fit by survey::svyglm(). For sampling weights, see with_design().")
  }
  asked <- c(
    sprintf("`%s`", arguments), if (!type %in% c("design", "linearized")) paste("Type", type)
  )
  for (own in asked) {
    require_of(model, "simple_design", own, "Leave it out, for the design's own standard errors.")
  }
}

# Clusters allow for any lag within them, so a design's times count only if it has no clusters.
default_type <- function(model, has) {
  has_clusters <- has("cluster") || !is.null(own_clusters(model))
  is_series <- all(!has_clusters, !is.null(model$times), offers(model, "independence"))
  applies <- c(
    design = !is.null(model$survey),
    Conley = has("coords", "cutoff"), NW = has("lag", "order_by", "time") || is_series,
    linearized = !is.null(model$sampling), CR3 = has_clusters, HC3 = TRUE
  )
  names(which(applies))[1]
}

missing_argument <- function(model, type, has) {
  switch(substr(type, 1, 2),
    CR = if (!has("cluster") && is.null(own_clusters(model))) {
      "needs clusters. Give them as `cluster`, such as `~ school`."
    },
    DK = if (!has("time") && is.null(model$times)) {
      "needs the period of each case. Give it as `time`, such as `~ year`."
    },
    Co = if (!has("coords")) {
      "needs the place of each case. Give it as `coords`, such as `~ longitude + latitude`."
    }
  )
}

# The sandwich of that `type`.
typed_sandwich <- function(model, type, given) {
  if (!is.null(model$survey)) {
    return(survey_sandwich(model, type))
  }
  data <- given[["data"]]
  cluster <- given[["cluster"]]
  if (type %in% c("NW", "DK", "Conley")) {
    require_of(model, "memory", paste("Type", type), "Use `cluster` for blocks of time or space.")
    require_of(model, "single_rows", paste("Type", type), "Use `cluster`.")
    require_of(model, "problem", paste("Type", type), "Use `cluster`.")
  }
  if (offers(model, "random") && !startsWith(type, "CR")) {
    abort_split_levels(model)
  }
  if (!startsWith(type, "HC")) {
    require_of(
      model, "unpenalized", paste("Type", type),
      'Give clusters a random effect, as s(group, bs = "re") does, or a series a smooth of time.'
    )
  }
  compute(model, "on_scores", function(model) {
    switch(substr(type, 1, 2),
      HC = case_sandwich(model, type),
      NW = serial_sandwich(
        model, type, given[["lag"]],
        read_series(model, given[["order_by"]], data, given[["time"]], cluster)
      ),
      DK = serial_sandwich(model, type, given[["lag"]], timed_series(
        if (is.null(given[["time"]])) model$times else read_times(model, given[["time"]], data),
        NULL
      )),
      Co = spatial_sandwich(
        model, read_places(model, given[["coords"]], data, given[["lonlat"]]), given[["cutoff"]]
      ),
      if (is.null(cluster %||% own_clusters(model))) {
        linearized_sandwich(model, NULL)
      } else {
        compute(model, "cluster_sandwich", type, cluster, data)
      }
    )
  })
}
