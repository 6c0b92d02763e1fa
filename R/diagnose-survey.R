# What the checks share. Each part is formed when it is first used.
#
#   model, limits, order, adviser
#   level      the p-value that one check must reach
#   cases      `hat`, `rstudent` and `cooksd`, and the rows where they are undefined
#   sample     the model on the cases that searches use: see `sample_model()`
#   outliers   see `find_outliers()`
#   clean      the sample refitted without them; NULL unless they are a problem
#   shapes, power, spread, dispersion   the searches that more than one check reads
new_survey <- function(model, limits, order, adviser) {
  model$gram <- run_kernel(rust_gram, model)
  survey <- list2env(list(
    model = model, limits = limits, order = order, adviser = adviser,
    level = limits$alpha / tested_checks
  ))
  once(survey, "cases", function() {
    answer <- case_measures(model, c("hat", "rstudent", "cooksd"))
    replace(answer, "columns", list(lapply(answer$columns, own_values, model = model)))
  })
  once(survey, "sample", function() sample_model(model, searched_rows(survey)))
  once(survey, "outliers", function() find_outliers(survey))
  once(survey, "clean", function() clean_sample(survey))
  once(survey, "shapes", function() search_shapes(model, survey$sample, survey$level))
  once(survey, "power", function() search_power(model, survey$sample))
  once(survey, "spread", function() search_spread(model, survey$sample))
  once(survey, "dispersion", function() search_dispersion(survey))
  survey
}

# No family has more than this many checks with a test.
tested_checks <- 5

# A promise, except that one which failed can be tried again without a warning.
once <- function(survey, name, make) {
  made <- NULL
  makeActiveBinding(name, env = survey, function() {
    made <<- made %||% list(make())
    made[[1]]
  })
}

sample_size <- function(model) {
  max(min(10000, 1e8 %/% model$rank^2), 5 * model$rank)
}

searched_rows <- function(survey) {
  model <- survey$model
  count <- sample_size(model)
  if (case_count(model) <= count) {
    return(seq_len(model$n))
  }
  remote <- largest(remoteness(model, survey$cases$columns$hat), count %/% 30)
  sort(union(even_rows(model, count), remote))
}

# How unusual each case's predictors are. A sample that is chosen by this is not chosen by outcome.
# The `hat` value of a rate grows with its exposure, which an event may have cut short.
remoteness <- function(model, hat) {
  if (model$is_rate) hat / own_values(model, model$root_weights)^2 else hat
}

# Up to `count` rows, spread evenly over all the cases.
even_rows <- function(model, count) {
  places <- spread_sample(case_count(model), count)
  if (is.null(model$held)) places else match(places, model$held)
}

clean_sample <- function(survey) {
  outliers <- tryCatch(regdiag_error = function(error) NULL, {
    check_single_cases(survey$model, "The search for outliers")
    survey$outliers
  })
  if (isTRUE(outliers$matters) && isTRUE(outliers$p_value < survey$level)) {
    rows <- setdiff(survey$sample$rows, outliers$rows)
    sample_model(survey$model, rows, outliers$refit$coordinates)
  }
}

# Whether what `test(sample)` found, as a p-value, is gone without the outliers.
vanishes_without_outliers <- function(survey, test) {
  !is.null(survey$clean) &&
    tryCatch(!isTRUE(test(survey$clean) < survey$level), regdiag_error = function(error) TRUE)
}

# R would let a million cases' worth of temporary vectors pile up. A collection can take 20 ms,
# and work that took less `since` it began has left little behind.
free_temporaries <- function(model, since = NULL) {
  if (model$n > 2e5 && (is.null(since) || difftime(Sys.time(), since, units = "secs") > 0.02)) {
    gc(full = FALSE)
  }
}

# The share of the sample that has the commonest response.
commonest_share <- function(survey) {
  y <- survey$model$response()[order_probe(survey$sample$rows, 1000)]
  max(tabulate(value_levels(y)$codes)) / length(y)
}

# For a check that looks at single cases.
check_single_cases <- function(model, method) {
  check_error_left(model, method)
  if (model$is_binary && mean(model$likelihood$prior) > 3) {
    abort("Each row stands for many cases, so fit the counts as cbind(successes, failures).")
  }
}
