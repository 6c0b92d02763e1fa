# The groupings of the cases that might be clusters, if none is declared.
#
# A *grouping* is a unit (see `read_unit()`) with the `code` for its variable. It `is_measure` if
# that is a number which could as well be a measurement, such as an age. It `is_unit` if the fit has
# it as a panel's unit or as an effect, and in the last case `is_effect`.

# Among the model's effects and factors, and the other columns of `data` or of the fit's own data.
possible_groupings <- function(model, data, caller) {
  variables <- predictor_variables(model)
  variables <- variables[is_categorical(model, variables)]
  own <- lapply(utils::head(variables, thresholds$most_groupings), function(variable) {
    values <- tryCatch(model_variable(model, variable), regdiag_lost = function(error) NULL)
    as_grouping(model, values, variable_call(model, variable), enough_clusters)
  })
  effects <- Filter(function(own) own$count >= thresholds$fewest_groups, effect_groupings(model))
  panel <- if (is.null(model$unit)) read_unit(own_clusters(model))
  panel <- if (!is.null(panel)) {
    list(c(panel, list(code = str2lang_or_name(panel$name), is_measure = FALSE, is_unit = TRUE)))
  }
  groupings <- c(effects, panel, Filter(Negate(is.null), own), data_groupings(model, data, caller))
  # Two names for one grouping are one try.
  firsts <- lapply(groupings, function(grouping) {
    codes <- order_probe(grouping$codes, 2000)
    c(grouping$count, match(codes, codes))
  })
  utils::head(groupings[!duplicated(firsts)], thresholds$most_groupings)
}

data_groupings <- function(model, data, caller) {
  frames <- if (is.null(data)) called_frames(model, caller) else list(data)
  taken <- c(
    all.vars(model$terms), unlist(lapply(as.list(model$call)[c("weights", "offset")], all.vars))
  )
  names <- unlist(lapply(Filter(is.data.frame, frames), function(frame) {
    names(frame)[vapply(frame, may_group, NA)]
  }))
  names <- setdiff(names, c(taken, "", NA))
  if (length(names) == 0) {
    return(list())
  }
  matched <- matched_data(model, data, names, caller)
  names <- intersect(names, names(matched$data))
  is_number <- vapply(names, function(name) is.numeric(matched$data[[name]]), NA)
  names <- names[order(!is_named_as_unit(names), is_number)]
  names <- utils::head(names, 2 * thresholds$most_groupings)
  columns <- lapply(matched$data[names], take_rows, matched$rows)
  groupings <- Map(columns, names, f = function(values, name) {
    as_grouping(model, values, as.name(name), thresholds$fewest_groups)
  })
  Filter(Negate(is.null), c(nested_groupings(model, matched, names), unname(groupings)))
}

# A column with one of the `names` whose values come in runs that recur is numbered anew within
# another, as days are within months. Its runs are a grouping, if with that other it tells them
# apart.
nested_groupings <- function(model, matched, names) {
  starts_of <- function(values) {
    values <- unclass(values)
    some <- values[matched$rows[seq_len(min(model$n, 2000))]]
    if (isTRUE(mean(some[-1] == some[-length(some)]) >= 0.5)) {
      values <- values[matched$rows]
      which(c(TRUE, values[-1] != values[-model$n]))
    }
  }
  columns <- Filter(function(values) may_group(values) && !anyNA(values), matched$data)
  starts <- Filter(length, lapply(columns, starts_of))
  lapply(intersect(names(starts), names), function(inner) {
    at_starts <- function(name) columns[[name]][matched$rows[starts[[inner]]]]
    outer <- if (anyDuplicated(at_starts(inner))) {
      Find(x = setdiff(names(starts), inner), function(name) {
        all(starts[[name]] %in% starts[[inner]]) &&
          length(starts[[name]]) < length(starts[[inner]]) &&
          !anyDuplicated(paste(at_starts(name), at_starts(inner)))
      })
    }
    if (!is.null(outer)) {
      runs <- rep(seq_along(starts[[inner]]), diff(c(starts[[inner]], model$n + 1)))
      labels <- paste(at_starts(outer), at_starts(inner))
      code <- call("paste", as.name(outer), as.name(inner))
      found <- as_grouping(model, structure(runs, levels = labels, class = "factor"), code, 2)
      if (!is.null(found)) replace(found, "name", paste(inner, "within", outer))
    }
  })
}

# From a glance at a column: whether it is text, a factor or whole numbers, with several values.
may_group <- function(values) {
  if (!typeof(values) %in% c("integer", "double", "character") || !is.null(dim(values))) {
    return(FALSE)
  }
  some <- unclass(values[scattered_sample(length(values), 500)])
  some <- some[!is.na(some)]
  length(unique(some)) >= 2 && (!is.double(some) || isTRUE(all(some == round(some))))
}

unit_words <- c(
  "psu", "cluster", "subject", "subj", "patient", "person", "participant", "individual", "animal",
  "family", "household", "school", "firm", "company", "hospital", "site", "block", "plot", "batch",
  "village", "district", "county", "state", "country", "region"
)

# As are `firm`, `group`, `school_no`, `patientID` and `caseid`, but not `firm_size` or `age_group`.
is_named_as_unit <- function(names) {
  words <- strsplit(tolower(gsub("([a-z])([A-Z])", "\\1 \\2", as_utf8(names))), "[^a-z]+")
  endings <- c(unit_words, "id", "no", "nr", "code", paste0(c(unit_words, "case", "hh", "p"), "id"))
  vapply(words, FUN.VALUE = NA, function(own) {
    any(utils::tail(own, 1) %in% endings, own[1] %in% "id", toString(own) %in% c("group", "unit"))
  })
}

# NULL if the `values` have gaps, fewer groups than the `least`, or few cases that share a group.
as_grouping <- function(model, values, code, least) {
  if (any(is.null(values), anyNA(values), is.matrix(values))) {
    return(NULL)
  }
  name <- without_backticks(call_text(code))
  # A count may be named for what it counts, as `hospital` is for stays.
  is_number <- !any(is.factor(values), is.character(values))
  is_measure <- is_number && any(!is_named_as_unit(name), mean(values == 0) > 0.5)
  groups <- code_groups(values)
  count <- length(groups$labels)
  # Rows that come in one run for each value were collected so, as the waves of a survey are.
  is_sorted <- sum(diff(groups$codes) != 0) < count
  rows <- if (is.null(model$copies)) model$n else sum(model$copies > 0)
  is_measure <- is_measure && !is_sorted && !is_subgrouping(model, groups)
  # Repeats among measurements are common, so a number needs more to pass for a grouping.
  is_usable <- if (is_measure) {
    all(count >= enough_clusters, count <= rows / 2) && !is_measurement(model, groups$codes)
  } else {
    all(count >= if (is_sorted) 2 else least, count <= 0.9 * rows)
  }
  if (is_usable && !is_of_response(model, groups$codes, is_measure)) {
    c(groups, list(count = count, name = name, code = code, is_measure = is_measure))
  }
}

# Whether groups with these `codes` restate a response in categories. A few do so if they decide who
# is in some category. And the other numbers in a table of frequencies describe its cells.
is_of_response <- function(model, codes, is_measure) {
  equations <- model$equations
  if (is.null(equations$outcome$levels)) {
    return(FALSE)
  }
  if (max(codes) >= enough_clusters) {
    return(is_measure && !is.null(model$copies))
  }
  counts <- table(codes, equations$y)
  any(colSums(counts > 0 & counts < rowSums(counts)) == 0)
}

# Whether some `groups` divide those of a random effect, as numbered classes do schools. The values
# of a measurement would recur in other schools.
is_subgrouping <- function(model, groups) {
  groups$count <- length(groups$labels)
  divides <- function(outer) outer$count < groups$count && is_nested(groups, outer)
  offers(model, "random") && groups$count <= model$n / 2 &&
    any(vapply(random_groupings(model), divides, NA))
}

# The order of identifiers means nothing. Along that of a measurement the groups' sizes rise or
# fall, as a histogram does, or else their mean response does. Groups of one size were made by
# design.
is_measurement <- function(model, codes) {
  sizes <- tabulate(codes)
  means <- run_kernel(rust_bin_sums, codes, model$response()) / sizes
  log_p <- c(smooth_trend(sqrt(sizes), 1, 2)$log_p, smooth_trend(rank(means), 1, 1)$log_p)
  !is_constant(sizes) && any(log_p < log(thresholds$measurement), na.rm = TRUE)
}

# What a polynomial of this `degree` in their order has `explained` of some `values`, what is `left`
# on `df`, and the `log_p` of that.
smooth_trend <- function(values, weights, degree) {
  powers <- outer(seq(-1, 1, length.out = length(values)), 0:degree, `^`)
  fit <- stats::lm.wfit(powers, values - values[1], rep_len(weights, length(values)))
  explained <- sum(fit$effects[1 + seq_len(degree)]^2)
  left <- sum(weights * fit$residuals^2)
  statistic <- explained / degree / (left / fit$df.residual)
  list(
    explained = explained, left = left, df = fit$df.residual,
    log_p = log_f_tail(statistic, degree, fit$df.residual)
  )
}

# Whether something other than clusters explains why the errors of a `grouping` are alike.
has_other_cause <- function(model, grouping, sums, series) {
  !any(is_named_as_unit(grouping$name), grouping[["is_unit"]]) && (
    is_omitted_predictor(grouping, sums) || is_one_series(model, grouping, sums, series) ||
      is_made_from_response(model, grouping, sums)
  )
}

# The groups' mean residuals then follow a smooth curve in their values.
is_omitted_predictor <- function(grouping, sums) {
  if (!grouping$is_measure) {
    return(FALSE)
  }
  trend <- smooth_trend(sums$means, sums$weights, 3)
  isTRUE(trend$explained > trend$left - trend$df * sums$variance && trend$log_p < log(0.01))
}

# The groups are then stretches of time, and neighbours are as alike across their borders as within.
is_one_series <- function(model, grouping, sums, series) {
  order <- series$order %||% TRUE
  is_border <- diff(grouping$codes[order]) != 0
  if (mean(is_border) > 0.5 || any(series$gaps == 0)) {
    return(FALSE)
  }
  residuals <- model$working[order] / sqrt(mean(model$working^2))
  before <- residuals[-model$n]
  after <- residuals[-1]
  r <- min(mean((before * after)[!is_border]), 0.999)
  gains <- (after^2 - (after - r * before)^2 / (1 - r^2) - log1p(-r^2))[is_border]
  r > 0 && -log1p(-r^2) / 2 > (sums[["gain"]] %||% 0) && sum(gains) > 0
}

# The groups are then ranges of it, and no predictor is shared within them.
is_made_from_response <- function(model, grouping, sums) {
  codes <- grouping$codes[order(model$response(), grouping$codes, method = "radix")]
  sum(diff(codes) != 0) < grouping$count && isTRUE(sums[["df"]] >= grouping$count - 1)
}
