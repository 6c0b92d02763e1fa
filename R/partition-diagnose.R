# A partitioned fit, as a model that `diagnose()` can search.
#
# One pass finds the extreme cases and the sums over all cases. A second brings back those cases and
# the sample, with stand-ins for the rest. That model has the whole fit's decomposition. Unless all
# the cases came, its `holding` says whether each row `is_extreme`.

searchable_partitions <- function(model) {
  fit <- model$holding$fit
  count <- sample_size(model)
  is_whole <- model$total <= count
  summaries <- if (!is_whole) map_model(
    model, extremes_task, list(count = count, step = next_step(model))
  )
  extreme <- unlist(
    Map(extreme_places, list(summaries), names(extreme_counts(count)), extreme_counts(count))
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
  stacked["family"] <- list(if (!fit$spec$is_linear) fit$spec$family)
  # Aliased columns are in the factor, in the host's basis.
  signs <- sign(
    diag(triangle(stacked, seq_len(model$rank))) * diag(triangle(model))
  )
  stacked$alias_columns <- signs * triangle(model, model$rank + seq_along(model$aliased))
  if (offers(model, "quadratic") && !fit$outline$is_weighted) {
    stacked["root_weights"] <- list(NULL)
  }
  if (is_whole) {
    return(new_model(stacked, model["call"], list(total = stacked$n)))
  }
  new_model(stacked, partition_fields(fit), list(
    holding = list(fit = fit, is_extreme = held %in% extreme),
    operations = pooled_operations(model, summaries, held)
  ))
}

# What the first pass has already summed over all the cases. The rows at hand have these `places`.
pooled_operations <- function(model, summaries, places) {
  sandwich <- merge_sandwiches(model, lapply(summaries, `[[`, "sandwich"))
  correlations <- pooled_correlations(lapply(summaries, `[[`, "serial"))
  count <- sum_of(summaries, "drift")
  step <- next_step(model)
  list(
    case_sandwich = function(...) sandwich,
    fair_rows = function(model, count = 5000) match(spread_sample(model$total, count), places),
    serial_test = function(model, ...) {
      list(correlations = correlations, p_value = limiting_p_value(model, correlations[1]))
    },
    separation = function(model) drifting_separation(model, count, step)
  )
}

extreme_counts <- function(sample_size) {
  c(hat = sample_size %/% 30, remoteness = sample_size %/% 30, rstudent = 1000, cooksd = 20)
}

extreme_places <- function(summaries, measure, count) {
  joined <- function(name) {
    unlist(lapply(summaries, function(summary) summary$extremes[[measure]][[name]]))
  }
  joined("places")[largest(joined("sizes"), count)]
}

# The change in the coefficients from one more scoring step.
next_step <- function(model) {
  own <- seq_len(model$rank)
  decomposition <- structure(model[c("qr", "qraux", "rank")], class = "qr")
  drop(as_coefficients(model, qr.qty(decomposition, model$extra$working)[own]))
}

extremes_task <- function(rows, spec, shared, own) {
  model <- stacked_model(rows, spec, shared$state, own$rest)
  answer <- case_measures(model, c("hat", "rstudent", "cooksd"))
  answer$columns$rstudent[answer$no_error_left] <- Inf
  measures <- answer$columns
  measures$remoteness <- remoteness(model, measures$hat)
  counts <- extreme_counts(shared$count)
  extremes <- Map(measures[names(counts)], counts, f = function(values, count) {
    rows <- largest(values, count)
    list(places = own$before + rows, sizes = values[rows])
  })
  series <- model$pearson
  squares <- sum(series^2)
  lagged <- or_zero(run_kernel(rust_autocorrelations, series, most_lags))
  drift <- if (model$can_separate) combine_columns(model, seq_len(model$rank), shared$step)[[1]]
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
drifting_separation <- function(model, count, step) {
  moved <- combine_columns(model, seq_len(model$rank), step)[[1]]
  x <- basis_rows(model, seq_len(model$n)) %*% triangle(model) / model$root_weights
  is_running <- count > 0 & abs(step) * pmax(apply(abs(x), 2, max), 1) > 0.03
  list(
    rows = which(count > 0 & abs(moved) > 0.03), count = count,
    signs = is_running * sign(step)
  )
}
