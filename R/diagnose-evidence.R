# What the checks share. Each part is formed when it is first used.
#
#   fit, model   the latter with its unit, if it has one; `described` is the fit's own
#   limits, terms, vcov, call_site   from the arguments of `diagnose()`
#   focus      see `read_focus()`
#   clusters   see `find_unit()`
#   series     see `series_to_check()`
#   level      the p-value that one check must reach
#   cases      `hat`, `rstudent` and `cooksd`, and the rows where they are undefined
#   sample     the model on the `rows_searched`: see `sample_model()`
#   outliers   see `find_outliers()`
#   fair       for several equations, those of the cases that searches use: see `fair_equations()`
#   errors     the evidence on which the errors are tested: see `errors_evidence()`
#   shapes, curves, scale, power, spread, dispersion, counts, sorting   what several checks read
#
# `settings` has the arguments of `diagnose()`.
gather_evidence <- function(fit, settings) {
  started <- Sys.time()
  rows <- settings$rows
  described <- with_given_clusters(read_model(fit, "diagnose"), rows)
  settings$vcov <- read_vcov(described, settings$vcov, fit)
  settings$call_site <- new_call_site(described, settings)
  model <- compute(described, "searchable")
  if (is.null(model$equations)) {
    model$gram <- model$gram %||% run_kernel(rust_gram, model)
  }
  check_headroom(model)
  series <- read_series(model, rows$order_by, rows$data, rows$time)
  clusters <- find_unit(model, series, settings)
  evidence <- new_evidence(fit, model, settings, clusters, series_to_check(model, series, clusters))
  evidence$described <- with_design_note(replace(described, "unit", evidence$model["unit"]))
  evidence$data <- rows$data
  free_temporaries(model, started)
  evidence
}

new_evidence <- function(fit, model, settings, clusters, series) {
  evidence <- list2env(list(
    fit = fit, model = with_unit(model, clusters), described = model, limits = settings$limits,
    terms = settings$terms, vcov = settings$vcov, call_site = settings$call_site,
    focus = read_focus(model, settings$terms), clusters = clusters, series = series,
    level = settings$limits$alpha / thresholds$tests
  ))
  model <- evidence$model
  once(evidence, "cases", function() case_measures(model, c("hat", "rstudent", "cooksd")))
  once(evidence, "rows_searched", function() searched_rows(evidence))
  once(evidence, "sample", function() sample_model(model, evidence$rows_searched))
  once(evidence, "outliers", function() compute(model, "unusual_cases", evidence))
  once(evidence, "shapes", function() search_shapes(evidence))
  once(evidence, "curves", function() shape_findings(evidence))
  once(evidence, "scale", function() scale_finding(evidence))
  once(evidence, "power", function() search_power(evidence))
  once(evidence, "errors", function() errors_evidence(evidence))
  once(evidence, "spread", function() with_group_spread(evidence, search_spread(evidence)))
  once(evidence, "dispersion", function() search_dispersion(evidence))
  once(evidence, "counts", function() search_count_laws(evidence$errors))
  once(evidence, "sorting", function() response_sorting(evidence))
  once(evidence, "fair", function() fair_equations(model))
  evidence
}

usual_outliers <- function(model, evidence) {
  with_local_spread(evidence, find_outliers(evidence))
}

with_given_clusters <- function(model, rows) {
  check_left_out(model, "`order_by`", rows$order_by, "Put the rows in order of time.")
  check_left_out(model, "`time`", rows$time, "Put the rows in order of time.")
  check_left_out(model, "`cluster`", rows$cluster, "Give it to robust_se().")
  if (is.null(rows$cluster)) {
    return(model)
  }
  clustering <- on_frame_rows(model, unclass(read_clustering(model, rows$cluster, rows$data)))
  with_declared_design(model, replace(model$design %||% list(), "cluster", list(clustering)))
}

# A promise, except that one which failed can be tried again without a warning.
once <- function(evidence, name, make) {
  made <- NULL
  makeActiveBinding(name, env = evidence, function() {
    made <<- made %||% list(make())
    made[[1]]
  })
}

sample_size <- function(model) {
  max(min(thresholds$sample, 1e8 %/% model$rank^2), 5 * model$rank)
}

searched_rows <- function(evidence) {
  model <- evidence$model
  count <- sample_size(model)
  if (model$total <= count) {
    return(seq_len(model$n))
  }
  compute(model, "representative_rows", count, evidence$cases$columns$hat)
}

# About `count` rows from all over the data, with those whose predictors are most remote.
representative_rows <- function(model, count, hat) {
  remote <- largest(remoteness(model, slope_leverage(model, hat)), count %/% 30)
  if (is.null(model$absorbed)) {
    sort(union(compute(model, "fair_rows", count), remote))
  } else {
    rows_by_level(model, seq_len(model$n), count, remote)
  }
}

# How unusual each case's predictors are. A sample that is chosen by this is not chosen by outcome.
# The `hat` value of a rate grows with its exposure, which an event may have cut short.
remoteness <- function(model, hat) {
  if (model$is_rate) hat / model$root_weights^2 else hat
}

# Up to `count` rows, spread evenly over all the cases.
even_rows <- function(model, count = model$n) {
  spread_sample(model$n, count)
}

# R's sorting can crash when its own small allocations fail, so a large diagnosis starts only with
# room to spare. This asks for that room, and fails as R does for any vector.
check_headroom <- function(model) {
  invisible(raw(if (model$n > 1e5) 2^23 else 0))
}

# R would let a million cases' worth of temporary vectors pile up. A collection can take 20 ms,
# and work that took not much more `since` it began has left little behind. A GLM leaves more.
free_temporaries <- function(model, since = NULL) {
  least <- if (is.null(model$family)) 0.1 else 0.02
  if (model$n > 2e5 && (is.null(since) || difftime(Sys.time(), since, units = "secs") > least)) {
    gc(full = FALSE)
  }
}

# The steps of a GLM's refits leave many copies of the sample behind.
free_refits <- function(model) {
  if (!is.null(model$family)) free_temporaries(model)
}

# The share of the sample that has the commonest response.
commonest_share <- function(evidence) {
  y <- evidence$model$response()[order_probe(evidence$sample$rows, 1000)]
  max(tabulate(value_levels(y)$codes)) / length(y)
}

# For a check that looks at single cases.
check_single_cases <- function(model, method) {
  check_error_left(model, method)
  if (model$is_binary && mean(model$prior) > 3) {
    abort("Each row stands for many cases, so fit the counts as cbind(successes, failures).")
  }
}
