# A partitioned fit, as a model that `diagnose()` can search.
#
# One pass finds the extreme cases and the sums over all cases. A second brings back those cases and
# the sample, with stand-ins for the rest. That model has the whole fit's decomposition, and:
#   held        each own row's place among all the cases; absent if they are all here
#   is_extreme  whether it is among the extreme ones
#   pooled      the `sandwich`, the `correlations` of neighbours and the `drift` toward separation

held_model <- function(model) {
  fit <- model$partitioned
  count <- sample_size(model)
  is_whole <- model$total <= count
  surveys <- if (!is_whole) map_model(
    model, survey_task, list(count = count, step = next_step(model))
  )
  extreme <- unlist(
    Map(extreme_places, list(surveys), names(extreme_counts(count)), extreme_counts(count))
  )
  held <- sort(union(spread_sample(model$total, max(count, 5000 * !is_whole)), extreme))
  starts <- cumsum(fit$source$sizes) - fit$source$sizes
  owner <- factor(findInterval(held, starts + 1), seq_along(starts))
  fetched <- map_model(model, fetch_task, each = split(held - starts[owner], owner))
  frame <- do.call(rbind, lapply(fetched, `[[`, "frame"))
  rest <- if (!is_whole) merge_parts(lapply(fetched, `[[`, "rest"))
  rownames(frame) <- NULL
  attr(frame, "terms") <- fit$spec$terms
  stacked <- stacked_model(response_parts(frame, fit$spec), fit$spec, travelling_state(model), rest)
  labels <- unlist(lapply(fetched, `[[`, "labels"), use.names = FALSE)
  stacked$cases <- paste0(basename(fit$source$names)[owner], ": ", labels)
  # Aliased columns are in the factor, in the host's basis.
  signs <- sign(
    diag(triangle(stacked, seq_len(model$rank))) * diag(triangle(model, seq_len(model$rank)))
  )
  stacked$alias_columns <- signs * triangle(model, model$rank + seq_along(model$aliased))
  stacked[c("call", "least_values")] <- list(model$call, lapply(model$outlines, `[`, 1))
  if (model$is_linear && !fit$outline$is_weighted) {
    stacked["root_weights"] <- list(NULL)
  }
  if (is_whole) {
    return(stacked[setdiff(names(stacked), c("stand_ins", "total"))])
  }
  response <- c(stacked$response(), rep_len(model$outlines[[1]], stacked$stand_ins))
  stacked$response <- function() response
  c(stacked, list(
    held = held, is_extreme = held %in% extreme, partitioned = fit,
    pooled = list(
      sandwich = merge_sandwiches(model, lapply(surveys, `[[`, "sandwich")),
      correlations = pooled_correlations(lapply(surveys, `[[`, "serial")),
      drift = sum_of(surveys, "drift"), step = next_step(model)
    )
  ))
}

extreme_counts <- function(sample_size) {
  c(hat = sample_size %/% 30, remoteness = sample_size %/% 30, rstudent = 1000, cooksd = 20)
}

extreme_places <- function(surveys, measure, count) {
  joined <- function(name) {
    unlist(lapply(surveys, function(survey) survey$extremes[[measure]][[name]]))
  }
  joined("places")[largest(joined("sizes"), count)]
}

# The change in the coefficients from one more scoring step.
next_step <- function(model) {
  own <- seq_len(model$rank)
  decomposition <- structure(model[c("qr", "qraux", "rank")], class = "qr")
  drop(as_coefficients(model, qr.qty(decomposition, model$working)[own]))
}

survey_task <- function(rows, spec, shared, own) {
  model <- stacked_model(rows, spec, shared$state, own$rest)
  answer <- case_measures(model, c("hat", "rstudent", "cooksd"))
  answer$columns$rstudent[answer$no_error_left] <- Inf
  measures <- lapply(answer$columns, own_values, model = model)
  measures$remoteness <- remoteness(model, measures$hat)
  counts <- extreme_counts(shared$count)
  extremes <- Map(measures[names(counts)], counts, f = function(values, count) {
    rows <- largest(values, count)
    list(places = own$before + rows, sizes = values[rows])
  })
  series <- own_values(model, model$pearson)
  squares <- sum(series^2)
  lagged <- or_zero(run_kernel(rust_autocorrelations, series, most_lags))
  drift <- if (model$can_separate) own_values(
    model, combine_columns(model, seq_len(model$rank), shared$step)[[1]]
  )
  list(
    extremes = extremes, sandwich = own_sandwich(model, 3L),
    drift = sum(abs(as.double(drift)) > 0.03),
    serial = list(
      sums = squares * c(1, lagged), first = utils::head(series, most_lags),
      last = utils::tail(series, most_lags)
    )
  )
}

# Each partition's lagged sums, and the products that cross its border with those before it.
pooled_correlations <- function(serials) {
  sums <- Reduce(`+`, lapply(serials, `[[`, "sums"))
  recent <- numeric(most_lags)
  for (serial in serials) {
    for (k in seq_along(serial$first)) {
      lags <- k:most_lags
      sums[1 + lags] <- sums[1 + lags] + serial$first[k] * rev(recent)[lags - k + 1]
    }
    recent <- utils::tail(c(recent, serial$last), most_lags)
  }
  sums[-1] / sums[1]
}

fetch_task <- function(rows, spec, shared, wanted) {
  own <- fitted_rows(rows, spec, shared$state)
  roots <- replace(own$root_weights, wanted, 0)
  squares <- spec$family$dev.resids(rows$y, own$mu, rows$prior)
  frame <- rows$frame[wanted, , drop = FALSE]
  list(
    frame = `attr<-`(frame, "terms", NULL), labels = as.character(attr(frame, "row.names")),
    rest = list(
      factor = factor_of(list(own$x), own$residuals, roots, products = list(integer())),
      pearson = sum(replace(own$pearson, wanted, 0)^2), deviance = sum(replace(squares, wanted, 0))
    )
  )
}

# As `find_separation()`. After convergence only a fit that runs to its limit still moves.
drifting_separation <- function(model) {
  count <- model$pooled$drift
  own <- seq_len(model$n - model$stand_ins)
  moved <- own_values(model, combine_columns(model, seq_len(model$rank), model$pooled$step)[[1]])
  x <- basis_rows(model, own) %*% triangle(model, seq_len(model$rank)) / model$root_weights[own]
  is_running <- count > 0 & abs(model$pooled$step) * pmax(apply(abs(x), 2, max), 1) > 0.03
  list(
    rows = which(count > 0 & abs(moved) > 0.03), count = count,
    signs = is_running * sign(model$pooled$step)
  )
}
