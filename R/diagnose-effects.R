# The check of absorbed effects: which cases and groups inform the slopes, and which effects can be
# compared.

diagnose_effects <- function(evidence) {
  model <- evidence$model
  within <- within_shares(model)
  findings <- c(
    list(within_finding(evidence, within)), group_findings(evidence),
    list(lone_finding(model), constant_finding(model), connection_finding(model))
  )
  findings <- Filter(Negate(is.null), findings)
  list(
    findings = c(findings, list(finding("effects", facts = list(findings = findings)))),
    panel = within[order(within)]
  )
}

# For each coefficient, the share of its column's variation about its mean that the effects leave.
# That of a fit with instruments is of the regressor itself.
within_shares <- function(model) {
  roots <- model$root_weights
  net <- if (is.null(model$instruments)) {
    column_lengths(triangle(model))
  } else {
    columns <- model$instruments()
    unlist(lapply(unname(columns[c("controls", "endogenous")]), function(part) {
      stats::setNames(sqrt(colSums(part^2)), colnames(part))
    }))[names(model$coefficients)]
  }
  totals <- vapply(seq_len(model$rank), FUN.VALUE = 0, function(j) {
    x <- model$x[, j]
    centred <- if (is.null(roots)) x - mean(x) else roots * (x - sum(roots^2 * x) / sum(roots^2))
    sum_of_squares(centred, "model matrix")
  })
  stats::setNames(pmin(net^2 / totals, 1), names(model$coefficients))
}

# The worst coefficient of each group in the focus, by their `sizes`; worst first.
worst_of_each <- function(focus, sizes) {
  positions <- unlist(lapply(focus, function(group) worst_position(list(group), sizes)))
  positions[order(-sizes[positions])]
}

# A slowly moving regressor is no fault if its coefficient is known all the same.
within_finding <- function(evidence, within) {
  model <- evidence$model
  is_unsure <- !(abs(model$coefficients) > interval_reach(model)) %in% TRUE & !model$is_perfect
  is_slight <- within < ifelse(is_unsure, thresholds$within_note, thresholds$within_problem)
  slight <- worst_of_each(evidence$focus, ifelse(is_slight, 1 / within, NA))
  matters <- is_unsure[slight] & within[slight] < thresholds$within_problem
  names <- names(within)[slight[order(!matters)]]
  if (length(slight) > 0) {
    finding(
      "within", names[1], within[[names[1]]], matters = any(matters), is_notable = TRUE,
      subject = "within", facts = list(others = names[-1])
    )
  }
}

# Each group's share of the variation that decides a coefficient is its partial leverage. So many
# equal groups would have the same sum of squared shares: the *effective* number.
group_findings <- function(evidence) {
  model <- evidence$model
  groups <- model$unit %||% finest_effect(model)
  focus <- evidence$focus
  positions <- utils::head(unlist(lapply(focus[order(lengths(focus))], order_probe, 5)), 40)
  shares_of <- function(j) {
    column <- combine_basis(model, unit_contrasts(model, j))[[1]]
    run_kernel(rust_bin_sums, groups$codes, column^2)
  }
  leaders <- lapply(positions, function(j) leading_groups(shares_of(j)))
  counts <- field_of(leaders, "effective", 0)
  most <- min(thresholds$groups_note, groups$count / thresholds$groups_ratio)
  is_few <- pmax(counts, lengths(lapply(leaders, `[[`, "groups"))) < most &
    field_of(leaders, "share", 0) >= thresholds$groups_share
  sizes <- replace(rep(NA, model$rank), positions, 1 / counts)
  worst <- intersect(worst_of_each(focus, sizes), positions[is_few])
  # Several coefficients of one treatment rest on the same groups.
  named <- lapply(leaders[match(worst, positions)], function(own) sort(own$groups))
  lapply(utils::head(worst[!duplicated(named)], 2), function(j) {
    term <- names(model$coefficients)[j]
    few_groups_finding(evidence, groups, leaders[[match(j, positions)]], term)
  })
}

# The `effective` number of groups with these `shares`; the `groups` that stand out, and their
# `share`; and the `top` ones, with their `shares`.
leading_groups <- function(shares) {
  effective <- 1 / sum(shares^2)
  top <- largest(shares, 2 * thresholds$groups_note)
  groups <- top[shares[top] >= min(max(0.2 / effective, 1 / length(shares)), shares[top[1]])]
  list(
    effective = effective, groups = groups, share = sum(shares[groups]), top = top,
    shares = shares[top]
  )
}

# It is a problem only for clustered errors. CR2's degrees of freedom allow for it, but nothing can
# measure the variance of a single group.
few_groups_finding <- function(evidence, groups, leaders, term) {
  model <- evidence$model
  type <- evidence$vcov$type %||% default_test_type(evidence$described)
  is_clustered <- !is.null(model$unit) && (startsWith(type, "CR") || type == "linearized")
  is_single <- length(leaders$groups) == 1 || leaders$effective < 1.5
  is_allowed <- type == "CR2" && !is_single
  most <- min(thresholds$groups_problem, groups$count / (2 * thresholds$groups_ratio))
  finding(
    "few groups", term, leaders$effective, is_notable = TRUE, subject = term,
    matters = all(is_clustered, !is_allowed, leaders$effective < most),
    rows = which(groups$codes %in% leaders$groups), facts = c(leaders, list(
      unit = groups, is_single = is_single,
      labels = groups$labels[leaders$top], named = groups$labels[sort(leaders$groups)],
      is_allowed = is_allowed
    ))
  )
}

# The rows that the fitting function left out for that `reason`, and all that it was given.
dropped_rows <- function(model, reason) {
  dropped <- attr(model$absorbed$effects, "dropped")
  list(dropped = sum(dropped[reason], na.rm = TRUE), given = model$n + sum(dropped, na.rm = TRUE))
}

# Cases that their effects fit exactly, whether they were kept or dropped.
lone_finding <- function(model) {
  rows <- which(absorbed_leverage(model$absorbed) == 1)
  facts <- dropped_rows(model, "singletons")
  share <- (length(rows) + facts$dropped) / facts$given
  if (share > 0) {
    finding(
      "singletons", size = share, is_notable = share >= thresholds$lone_share, rows = rows,
      facts = facts, subject = "singletons"
    )
  }
}

constant_finding <- function(model) {
  facts <- dropped_rows(model, "constant")
  share <- facts$dropped / facts$given
  if (share > 0) {
    finding(
      "constant groups", size = share, is_notable = share >= thresholds$lone_share, facts = facts,
      subject = "constant"
    )
  }
}

# Factors that are nested in one variable, as firms and industry-years are in industries, are apart
# by design.
connection_finding <- function(model) {
  effects <- Filter(function(effect) effect$has_level, model$absorbed$effects)
  if (length(effects) < 2) {
    return(NULL)
  }
  sets <- connected_groups(effects)
  sizes <- tabulate(sets)
  if (length(sizes) == 1) {
    return(NULL)
  }
  names <- field_of(effects, "name")
  levels <- field_of(effect_groupings(model), "count", 0)
  is_by_design <- length(sizes) %in% levels || any(grepl("^", names, fixed = TRUE))
  share <- 1 - sizes[1] / model$n
  finding(
    "disconnected", paste(names, collapse = " + "), share, rows = which(sets > 1),
    is_notable = share >= thresholds$apart_share && !is_by_design, subject = "disconnected",
    facts = list(names = names, count = length(sizes), shares = utils::head(sizes, 8) / model$n)
  )
}
