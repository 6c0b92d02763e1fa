# The covariance that a fixest fit was given, its clusters, and its panel.

# The fit's `covariance`; its `kind`, one of the names below or "own"; a `label` for the title, and
# the `request` from which fixest makes it. With them come the `panel`, and any `clustering`.
fixest_errors <- function(fit, rows) {
  covariance <- tryCatch(vcov_by_fixest(fit), error = function(error) {
    abort(
      "fixest gives no covariance for this fit: ", conditionMessage(error),
      " Set one, as with `summary(fit, vcov = \"hetero\")`."
    )
  })
  type <- attr(covariance, "vcov_type") %||% attr(covariance, "type") %||% ""
  request <- fit[["summary_flags"]][["vcov"]]
  starts <- c(
    iid = "IID", robust = "Hetero", HC2 = "HC2", HC3 = "HC3", clustered = "Clustered",
    "Newey-West" = "Newey-West", "Driscoll-Kraay" = "Driscoll-Kraay", Conley = "Conley"
  )
  is_given <- is.matrix(request) || is.function(request)
  kind <- c(if (!is_given) names(starts)[startsWith(type, starts)], "own")[1]
  errors <- list(
    covariance = covariance, kind = kind, request = if (kind == "robust") "hetero" else request,
    label = switch(kind, iid = NULL, own = "own vcov", kind)
  )
  errors$panel <- fixest_panel(fit, errors)
  # A lag that fixest chose stays as it is without some cases.
  lag <- strtoi(sub("^.*[(]L=([0-9]+)[)]$", "\\1", type), base = 10)
  if (kind == "Newey-West" && !is.na(lag) && !is.null(errors$panel$time)) {
    errors$request <- fixest::vcov_NW(unit = errors$panel$unit, time = errors$panel$time, lag = lag)
  }
  if (kind == "clustered") with_fixest_clustering(errors, fit, rows, type) else errors
}

vcov_by_fixest <- function(fit, vcov = NULL, ssc = NULL) {
  # Early versions would run the call's code to find the data.
  fit$call$data <- fit$data
  suppressWarnings(suppressMessages(stats::vcov(fit, vcov = vcov, ssc = ssc, attr = TRUE)))
}

# `type` is as in "Clustered (firm & year)".
with_fixest_clustering <- function(errors, fit, rows, type) {
  names <- strsplit(sub("^Clustered [(](.*)[)]$", "\\1", type), " & ", fixed = TRUE)[[1]]
  given <- if (is.list(errors$request)) errors$request[["vcov_vars"]]
  ways <- if (is.null(given)) {
    lapply(names, fixest_way, fit = fit, rows = rows)
  } else {
    Map(function(values, name) stats::setNames(list(values[rows]), name), given, names)
  }
  values <- do.call(c, unname(ways))
  marks <- outer(rep(seq_along(ways), lengths(ways)), seq_along(ways), `==`)
  labels <- vapply(ways, function(way) paste(names(way), collapse = ":"), "", USE.NAMES = FALSE)
  dimnames(marks) <- list(names(values), labels)
  errors$clustering <- structure(
    list(values = values, ways = marks, name = shorten(without_backticks(labels[1]), 30)),
    class = "regdiag_clustering"
  )
  errors$codes <- remembered(function(...) {
    lapply(unname(ways), function(way) cross_groups(way)$codes)
  })
  # Clusters that were read from the data may have changed since.
  if (is.null(given) && !all(names %in% fit[["fixef_vars"]])) {
    again <- fixest_covariance(fit, errors, rows, seq_along(rows))
    if (!are_near(diag(again), diag(errors$covariance))) {
      abort_no_data(fit)
    }
  }
  errors
}

# The variables that make the clusters of this `name`, on the fit's rows.
fixest_way <- function(name, fit, rows) {
  id <- fit[["fixef_id"]][[name]]
  if (!is.null(id)) {
    groups <- structure(as.integer(id), levels = attr(id, "fixef_names"), class = "factor")
    return(stats::setNames(list(groups), name))
  }
  parts <- function(code) {
    is_crossed <- called_name(code) == "^" || startsWith(called_name(code), "combine_")
    if (is_crossed) do.call(c, lapply(as.list(code)[-1], parts)) else list(code)
  }
  calls <- parts(text_as_code(name, fit$data))
  lapply(stats::setNames(calls, vapply(calls, call_text, "")), function(call) {
    values <- evaluate_in_data(call, fit$data, fixest_home(fit))[rows]
    if (is.null(values) || anyNA(values)) abort_no_data(fit) else values
  })
}

# The fit's kind of covariance, from the scores and the bread in `fit`, which are on the `kept`
# among its `rows`. NULL if fixest cannot give it.
fixest_covariance <- function(fit, errors, rows, kept) {
  fit$summary <- fit$summary_flags <- NULL
  fit$obs_selection <- list(rows[kept])
  settings <- list(vcov = errors$request, ssc = attr(errors$covariance, "ssc"))
  if (!is.null(errors$clustering)) {
    fit[c("obs_selection", "nobs_origin")] <- list(list(), length(kept))
    codes <- lapply(errors$codes(), `[`, kept)
    # Early versions fail if this argument is named.
    settings$vcov <- fixest::vcov_cluster(codes)
  }
  tryCatch(
    vcov_by_fixest(fit, vcov = settings$vcov, ssc = settings$ssc),
    error = function(error) stop_if_fatal(error)
  )
}

# `solve_without(deleted)` gives the model without some of its rows.
with_fixest_errors <- function(model, fit, errors, rows, solve_without) {
  own <- names(model$coefficients)
  places <- match(own, names(fit$coefficients))
  if (!is.matrix(errors$covariance) || !isTRUE(all(dim(errors$covariance) >= max(places)))) {
    abort_damaged("its covariance does not match its coefficients")
  }
  covariance <- matrix(errors$covariance[places, places], model$rank, dimnames = list(own, own))
  model <- with_fixest_panel(model, fit, errors, rows)
  if (errors$kind == "iid") {
    return(replace(model, "caveat", list(c(model$caveat, usual_errors_caveat(model, covariance)))))
  }
  clustering <- errors$clustering
  unit <- read_unit(clustering)
  words <- if (errors$kind == "own") "it was given" else paste("which are", errors$kind)
  new_model(model, list(
    covariance = covariance, df_intervals = fixest_df(fit, model, errors$covariance), unit = unit,
    clusters = if (is.null(unit)) model$clusters else function() clustering,
    caveat = c(model$caveat, if (is.null(unit)) {
      "Tests of the residuals take the errors as independent and alike."
    }),
    lacks = c(
      list(covariance = paste0("this fit has its own, ", words)),
      if (!is.null(unit)) list(unclustered = paste("this fit's are in clusters of", unit$name))
    ),
    dealt_with = c(model$dealt_with, fixest_allowances(errors$kind, unit, model$times)),
    operations = if (errors$kind != "own") {
      list(errors_without = fixest_errors_without(model, fit, errors, rows, solve_without))
    }
  ))
}

# The usual errors are those of `lm()` and `glm()`. fixest's count the effects roughly if they are
# disconnected or of three factors, and for a GLM have a correction for small samples.
usual_errors_caveat <- function(model, covariance) {
  ratios <- sqrt(diag(covariance)) / standard_errors(model)
  excess <- ratios[which.max(abs(ratios - 1))] - 1
  if (isTRUE(abs(excess) >= 0.01)) {
    paste0(
      "Standard errors are as from ", if (is.null(model$family)) "lm()" else "glm()",
      "; fixest's are ", round(100 * abs(excess)), "% ", if (excess > 0) "larger." else "smaller."
    )
  }
}

fixest_df <- function(fit, model, covariance) {
  if (model$has_fixed_dispersion || fit$method %in% c("femlm", "fenegbin")) {
    return(Inf)
  }
  count <- attr(covariance, "min_cluster_size") %||% attr(covariance, "G")
  attr(covariance, "df.t") %||% if (is.null(count)) max(fit$nobs - fit$nparams, 1) else count - 1
}

fixest_allowances <- function(kind, unit, times) {
  if (kind == "own") {
    return(list())
  }
  allowed <- allowed_for(kind, unit$codes)
  is_serial <- kind %in% c("Newey-West", "Driscoll-Kraay") || (!is.null(unit) && !is.null(times))
  for (check in c("dispersion", if (is_serial) "autocorrelation")) {
    allowed[[check]] <- paste0(
      faults_of_errors[[check]], ", but the fit's ", kind, " standard errors allow for that."
    )
  }
  allowed
}

# `model` with the times of the fit's panel, and its units as the clusters. A series lies within a
# cluster, so errors that are clustered first by something else leave the times unused.
with_fixest_panel <- function(model, fit, errors, rows) {
  panel <- errors$panel
  is_apart <- !is.null(errors$clustering) &&
    !identical(colnames(errors$clustering$ways)[1], panel$unit)
  if (is.null(panel$time) || is_apart) {
    return(model)
  }
  time <- evaluate_in_data(text_as_code(panel$time, fit$data), fit$data, fixest_home(fit))[rows]
  time <- tryCatch(real_times(time), regdiag_error = function(error) NULL)
  if (is.null(time) || !is_all_finite(unclass(time)) || is_constant(as.double(time))) {
    return(model)
  }
  model$times <- list(values = list(time), name = shorten(without_backticks(panel$time), 30))
  if (!is.null(panel$unit)) {
    model$clusters <- function() {
      units <- fixest_way(panel$unit, fit, rows)
      if (has_more_values(units[[1]], 1)) as_clustering(units[[1]], shorten(panel$unit, 30))
    }
  }
  model
}

# The names of the `unit` and the `time`, as in `NW ~ firm + year` or else from `panel.id`.
fixest_panel <- function(fit, errors) {
  panel <- list(unit = fit[["panel.id"]][1], time = fit[["panel.id"]][2])
  request <- if (is.list(errors$request)) errors$request[["vcov"]] else errors$request
  if (!errors$kind %in% c("Newey-West", "Driscoll-Kraay") || !inherits(request, "formula")) {
    return(panel)
  }
  names <- grep("^ssc[(]", labels(stats::terms(request[-2])), value = TRUE, invert = TRUE)
  if (length(names) == 2) list(unit = names[1], time = names[2]) else
    replace(panel, "time", list(c(names, panel$time)[1]))
}
