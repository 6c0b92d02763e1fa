# The check for a few cases that decide a slope.

diagnose_influence <- function(evidence) {
  model <- evidence$model
  check_single_cases(model, "A measure of influence")
  columns <- evidence$cases$columns
  moving <- if (is.null(evidence$clean)) moving_cases(evidence) else moving_outliers(evidence)
  findings <- Filter(Negate(is.null), list(deciding_case(evidence), bending_case(evidence)))
  if (length(findings) == 0 || isTRUE(moving$matters || moving$is_notable)) {
    findings <- c(findings, list(moving))
  }
  marked <- unlist(lapply(findings, function(found) {
    if (isTRUE(found$matters || found$is_notable)) utils::head(found$rows, 3)
  }))
  list(findings = findings, panel = list(
    hat = columns$hat, rstudent = columns$rstudent, rows = marked,
    labels = used_labels(model, as.integer(marked))
  ))
}

# `change` is that of the coefficient at `position`, and `size` the same in standard errors.
movement_finding <- function(evidence, rows, position, change, size, gain = -1, ...) {
  model <- evidence$model
  labels <- used_labels(model, rows)
  estimates <- format_number(model$coefficients[[position]] + c(0, change))
  text <- paste0(
    "Without ", sub("^C", "c", name_some_cases(labels)), " the coefficient of ",
    without_backticks(names(model$coefficients)[position]), if (is.na(change)) {
      " has no finite estimate."
    } else {
      sprintf(" goes from %s to %s, by %.1f standard errors.", estimates[1], estimates[2], size)
    }
  )
  c(list(rows = rows), finding(
    text, "No one case moves a slope far.",
    term = coefficient_owners(model)[position], size = size, cases = labels, gain = gain,
    remedy = compare_remedy(length(rows)), code = compare_code(evidence, labels), ...
  ))
}

moving_outliers <- function(evidence) {
  found <- evidence$outliers
  position <- largest(found$shifts, 1)
  size <- abs(found$shifts[position])
  if (!isTRUE(size >= evidence$limits$shift)) {
    return(moving_cases(evidence))
  }
  movement_finding(
    evidence, found$rows, position, found$changes[position], size,
    matters = TRUE, p_value = found$p_value
  )
}

# The case that moves a slope most, and up to two more if each moves it half as far again.
moving_cases <- function(evidence) {
  model <- evidence$model
  columns <- evidence$cases$columns
  pool <- largest(columns$cooksd, 20)
  pool <- pool[columns$hat[pool] < 1 - 1e-6]
  if (length(pool) == 0) {
    return(finding("No case can be deleted without losing a coefficient."))
  }
  errors <- standard_errors(model)
  shifts_without <- set_shifts(model, pool, errors)
  singles <- matrix(vapply(seq_along(pool), shifts_without, errors), model$rank)
  first <- arrayInd(which.max(signif(abs(singles), 8)), dim(singles))
  set <- first[2]
  shift <- singles[first]
  for (step in 1:2) {
    shifts <- vapply(seq_along(pool), function(k) shifts_without(union(set, k))[first[1]], 0)
    best <- which.max(shifts * sign(shift))
    if (isTRUE((shifts[best] - shift) / singles[first] >= 0.5)) {
      set <- c(set, best)
      shift <- shifts[best]
    }
  }
  change <- shift * errors[first[1]]
  is_notable <- abs(singles[first]) >= evidence$limits$shift
  if (is_notable && !(offers(model, "quadratic") && deletes_rows(model))) {
    change <- refit_without(model, pool[set])$changes[first[1]]
  }
  size <- if (is.na(change)) Inf else abs(change) / errors[first[1]]
  matters <- abs(singles[first]) >= 5 * evidence$limits$shift
  # Such a case comes ahead of any curve that does no more than fit it.
  gain <- max(columns$rstudent[pool[set[1]]]^2 / model$total, -1, na.rm = TRUE)
  movement_finding(
    evidence, pool[set], first[1], change, size,
    is_notable = is_notable, matters = matters, gain = if (matters) gain else -1
  )
}

# Whether deleting a case is deleting its row of the problem.
deletes_rows <- function(model) {
  offers(model, "independence") && offers(model, "likelihood")
}

# A function from some places in the `pool` of rows to how far their deletion moves each slope, in
# `errors`. It takes one step; or adds those of single cases, if that is all there is to go by.
set_shifts <- function(model, pool, errors) {
  if (!deletes_rows(model)) {
    changes <- compute(model, "coef_changes", seq_len(model$rank), FALSE, pool)$columns
    singles <- -do.call(rbind, changes) / errors * is_slope(model)
    return(function(set) rowSums(singles[, set, drop = FALSE]))
  }
  basis <- basis_rows(model, pool)
  pulls <- as_coefficients(model, t(basis)) / errors * is_slope(model)
  function(set) {
    spare <- diag(length(set)) - tcrossprod(basis[set, , drop = FALSE])
    if (det(spare) < 1e-9) {
      return(numeric(model$rank))
    }
    -drop(pulls[, set, drop = FALSE] %*% solve(spare, model$working[pool[set]]))
  }
}

# The case that most bends a smooth toward itself; NULL if none does much. A curve is free to follow
# the cases at its ends, so it must move twice as far as a slope.
bending_case <- function(evidence) {
  model <- evidence$model
  row <- if (length(model$smooths) > 0) largest(evidence$cases$columns$cooksd, 1)
  limit <- 2 * evidence$limits$shift
  if (!isTRUE(evidence$cases$columns$cooksd[row] * model$df_model >= limit^2)) {
    return(NULL)
  }
  changes <- refit_without(model, row)$changes
  positions <- smooth_positions(model)
  root <- covariance_root(model) * sqrt(model$dispersion)
  sizes <- vapply(positions, FUN.VALUE = 0, function(own) {
    x <- model$x[row, own]
    abs(sum(x * changes[own])) / sqrt(sum((x %*% root[own, , drop = FALSE])^2))
  })
  best <- largest(sizes, 1)
  label <- used_labels(model, row)
  if (isTRUE(sizes[best] >= limit)) {
    c(list(rows = row), finding(
      sprintf(
        "Without case %s, %s moves by %.1f standard errors at that case.",
        shorten(label, 24), names(model$smooths)[best], sizes[best]
      ),
      term = names(model$smooths)[best], size = sizes[best], cases = label, gain = -1,
      is_notable = TRUE, matters = sizes[best] >= 2.5 * limit, remedy = compare_remedy(1),
      code = compare_code(evidence, label)
    ))
  }
}

# A case with a hat-value near 1 has no residual by which to judge it. NULL if there is none.
deciding_case <- function(evidence) {
  model <- evidence$model
  hat <- evidence$cases$columns$hat
  rows <- largest(hat, min(model$rank, 50))
  rows <- setdiff(rows[hat[rows] >= 0.99], if (!is.null(evidence$clean)) evidence$outliers$rows)
  if (length(rows) == 0) {
    return(NULL)
  }
  inverse <- as_coefficients(model, t(basis_rows(model, rows)))
  shares <- (inverse / unscaled_errors(model))^2 * is_predictor(model)
  positions <- apply(signif(shares, 8), 2, which.max)
  # A level with one case, or a count far above the rest, is no surprise.
  is_serious <- positions %in% measured_columns(model) &
    (is.null(model$root_weights) | rows %in% evidence$cases$hat_one)
  chosen <- which.max(is_serious)
  label <- used_labels(model, rows[chosen])
  term <- coefficient_owners(model)[positions[chosen]]
  subject <- if (term %in% names(model$smooths)) {
    paste("part of", term)
  } else {
    paste("the coefficient of", names(model$coefficients)[positions[chosen]])
  }
  c(list(rows = rows[chosen]), finding(
    paste0(
      name_some_cases(label), " alone decides ",
      without_backticks(subject), " (hat-value ",
      format_number(hat[rows[chosen]]), "), so nothing in the data can check it."
    ),
    term = term, cases = label, gain = -1,
    matters = is_serious[chosen], is_notable = TRUE,
    remedy = "Check its values, and collect more cases like it or leave that effect unclaimed.",
    code = advise(evidence$call_site, "hat_values")
  ))
}
