# The check for a few cases that decide a slope.

diagnose_influence <- function(survey) {
  model <- survey$model
  check_single_cases(model, "A measure of influence")
  columns <- survey$cases$columns
  moving <- if (is.null(survey$clean)) moving_cases(survey) else moving_outliers(survey)
  findings <- Filter(Negate(is.null), list(deciding_case(survey), moving))
  if (length(findings) == 2 && !isTRUE(moving$matters || moving$is_notable)) {
    findings <- findings[1]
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
movement_finding <- function(survey, rows, position, change, size, gain = -1, ...) {
  model <- survey$model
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
    remedy = compare_remedy(length(rows)), code = compare_code(survey, labels), ...
  ))
}

moving_outliers <- function(survey) {
  found <- survey$outliers
  position <- largest(found$shifts, 1)
  size <- abs(found$shifts[position])
  if (!isTRUE(size >= survey$limits$shift)) {
    return(moving_cases(survey))
  }
  movement_finding(
    survey, found$rows, position, found$changes[position], size,
    matters = TRUE, p_value = found$p_value
  )
}

# The case that moves a slope most, and up to two more if each moves it half as far again.
moving_cases <- function(survey) {
  model <- survey$model
  columns <- survey$cases$columns
  pool <- largest(columns$cooksd, 20)
  pool <- pool[columns$hat[pool] < 1 - 1e-6]
  if (length(pool) == 0) {
    return(finding("No case can be deleted without losing a coefficient."))
  }
  basis <- basis_rows(model, pool)
  errors <- unscaled_errors(model) * sqrt(model$dispersion)
  pulls <- as_coefficients(model, t(basis)) / errors * is_slope(model)
  shifts_without <- function(set) {
    spare <- diag(length(set)) - tcrossprod(basis[set, , drop = FALSE])
    if (det(spare) < 1e-9) {
      return(numeric(model$rank))
    }
    -drop(pulls[, set, drop = FALSE] %*% solve(spare, model$working[pool[set]]))
  }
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
  is_notable <- abs(singles[first]) >= survey$limits$shift
  if (is_notable && !model$is_linear) {
    change <- refit_without(model, pool[set])$changes[first[1]]
  }
  size <- if (is.na(change)) Inf else abs(change) / errors[first[1]]
  matters <- abs(singles[first]) >= 5 * survey$limits$shift
  # Such a case comes ahead of any curve that does no more than fit it.
  gain <- max(columns$rstudent[pool[set[1]]]^2 / case_count(model), -1, na.rm = TRUE)
  movement_finding(
    survey, pool[set], first[1], change, size,
    is_notable = is_notable, matters = matters, gain = if (matters) gain else -1
  )
}

# A case with a hat-value near 1 has no residual by which to judge it. NULL if there is none.
deciding_case <- function(survey) {
  model <- survey$model
  hat <- survey$cases$columns$hat
  rows <- largest(hat, min(model$rank, 50))
  rows <- setdiff(rows[hat[rows] >= 0.99], if (!is.null(survey$clean)) survey$outliers$rows)
  if (length(rows) == 0) {
    return(NULL)
  }
  inverse <- as_coefficients(model, t(basis_rows(model, rows)))
  shares <- (inverse / unscaled_errors(model))^2 * is_slope(model)
  positions <- apply(signif(shares, 8), 2, which.max)
  # A level with one case, or a count far above the rest, is no surprise.
  is_serious <- positions %in% measured_columns(model) &
    (is.null(model$root_weights) | rows %in% survey$cases$hat_one)
  chosen <- which.max(is_serious)
  label <- used_labels(model, rows[chosen])
  c(list(rows = rows[chosen]), finding(
    paste0(
      name_some_cases(label), " alone decides the coefficient of ",
      without_backticks(names(model$coefficients)[positions[chosen]]), " (hat-value ",
      format_number(hat[rows[chosen]]), "), so nothing in the data can check it."
    ),
    term = coefficient_owners(model)[positions[chosen]], cases = label, gain = -1,
    matters = is_serious[chosen], is_notable = TRUE,
    remedy = "Check its values, and collect more cases like it or leave that effect unclaimed.",
    code = advise(survey$adviser, "hat_values")
  ))
}
