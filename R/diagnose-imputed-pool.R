# Pooling the findings of several imputations.
#
# A check's p-value is the least of a search, which each imputation makes anew, so there is no one
# statistic for Rubin's D1 or D2. The median p rule (Eekhout, van de Wiel and Heymans, 2017) needs
# none. With the median size it gives a finding the status that it has in most imputations.
#
# A *match* is one finding across the imputations: a list with its version in each, or NULL.

# The pooled `findings`, and the `chosen` imputation, which has most of them. Each is the version of
# one `imputation`, with the pooled status and p-value, and with `pool`: its median `size`, the
# `count` of imputations that have it, and how many have it or `any` other of its check.
pooled_findings <- function(checked, gaps) {
  each <- lapply(checked, function(own) lapply(own$findings, with_imputed_cases, own, gaps))
  checks <- unique(unlist(lapply(each, field_of, "check")))
  of_check <- lapply(checks, function(check) {
    lapply(each, Filter, f = function(found) found$check == check)
  })
  pools <- lapply(of_check, pooled_check)
  chosen <- typical_imputation(do.call(c, pools), length(checked))
  findings <- Map(pools, of_check, f = function(pooled, own) {
    if (length(pooled) > 0) lapply(pooled, pooled_version, chosen) else
      unflagged_version(own, checked, chosen)
  })
  list(findings = do.call(c, findings), chosen = chosen)
}

# `found`, with the `keys` of its cases and whether each `is_filled` in by imputation.
with_imputed_cases <- function(found, checked, gaps) {
  model <- checked$evidence$model
  rows <- as.integer(found$rows)
  is_filled <- if (length(rows) > 0) has_imputed_value(gaps, model, rows)
  c(found, list(keys = used_keys(model, rows), is_filled = as.logical(is_filled)))
}

# For each finding of one check that is to be told: its `versions`, and its pooled `status` and
# `p_value`. `own` has the check's findings in each imputation.
pooled_check <- function(own) {
  matches <- finding_matches(lapply(own, Filter, f = is_flagged))
  gravest <- lapply(own, gravest_finding)
  whole <- median_verdict(gravest)
  any <- sum(status_ranks(gravest) <= 2)
  pools <- lapply(matches, function(versions) {
    c(median_verdict(versions), list(versions = versions, any = any))
  })
  ranks <- status_ranks(pools)
  if (length(pools) > 0 && min(ranks) > status_ranks(list(whole)) && is_flagged(whole)) {
    # Most imputations have a fault, though not the same: the commonest stands for them.
    counts <- vapply(matches, function(own) sum(status_ranks(own) <= status_ranks(list(whole))), 0)
    pools[[which.max(counts)]][names(whole)] <- whole
  }
  is_told <- vapply(pools, is_flagged, NA)
  rare <- lapply(pools[!is_told], rare_finding)
  rare <- rare[order(status_ranks(rare))]
  rare <- lapply(Filter(is_flagged, utils::head(rare, 1)), c, is_rare = TRUE)
  c(lapply(pools[is_told], as_ruinous), rare)
}

# The places among `statuses`. An imputation that lacks a finding is ok.
status_ranks <- function(findings) {
  vapply(findings, function(found) match(found$status %||% "ok", statuses), 0L)
}

# NULL if there are no `findings`.
gravest_finding <- function(findings) {
  findings[which.min(status_ranks(findings))][1][[1]]
}

median_verdict <- function(versions) {
  p_values <- vapply(versions, function(found) as.double(found$p_value %||% 1), 0)
  is_tested <- any(lengths(versions) > 0 & !is.na(p_values))
  list(
    status = statuses[sort(status_ranks(versions))[length(versions) %/% 2 + 1]],
    p_value = if (is_tested) stats::median(p_values, na.rm = TRUE) else NA_real_
  )
}

finding_matches <- function(flagged) {
  matches <- list()
  for (i in seq_along(flagged)) {
    for (found in flagged[[i]]) {
      place <- Position(x = matches, nomatch = length(matches) + 1, function(versions) {
        is.null(versions[[i]]) && is_same_finding(Find(length, versions), found)
      })
      versions <- matches[place][[1]] %||% vector("list", length(flagged))
      matches[[place]] <- replace(versions, i, list(found))
    }
  }
  matches
}

is_same_finding <- function(one, other) {
  if (is_of_cases(one) && length(c(one$keys, other$keys)) > 0) {
    return(any(one$keys %in% other$keys))
  }
  is_by_term <- one$check %in% c("collinearity", "data")
  one$kind == other$kind && one$subject == other$subject &&
    (!is_by_term || identical(one$term, other$term))
}

# One analysis without finite or settled estimates spoils those that are pooled.
is_ruinous <- function(found) {
  kinds <- c("constant", "separation", "ruled out", "alias", "convergence", "short")
  !is.null(found) && is_problem(found) && found$kind %in% kinds
}

as_ruinous <- function(pool) {
  if (any(vapply(pool$versions, is_ruinous, NA))) replace(pool, "status", "problem") else pool
}

# A wild imputed value is by its nature in few imputations, and is a note. The median p-value says
# nothing of such a finding.
rare_finding <- function(pool) {
  pool$p_value <- NA_real_
  is_wild <- function(found) {
    !is.null(found) && is_problem(found) && found$check %in% case_checks && any(found$is_filled)
  }
  as_ruinous(if (any(vapply(pool$versions, is_wild, NA))) replace(pool, "status", "note") else pool)
}

# For each imputation, how ill its version stands for a `pool`: by its absence, by another status,
# and then by its size.
version_distances <- function(pool) {
  sizes <- vapply(pool$versions, function(found) as.double(found$size %||% NA), 0)
  places <- rank(sizes, na.last = "keep")
  off_centre <- abs(places - mean(places, na.rm = TRUE)) / length(sizes)
  ranks <- status_ranks(pool$versions)
  pooled <- status_ranks(list(pool))
  100 * (ranks > 2) + 10 * (ranks > pooled) + (ranks < pooled) +
    replace(off_centre, is.na(off_centre), 0)
}

# Problems count for most. An imputation with a finding that few others have is not typical.
typical_imputation <- function(pools, count) {
  distances <- lapply(pools, function(pool) {
    distances <- if (isTRUE(pool$is_rare)) 5 * (lengths(pool$versions) > 0) else
      version_distances(pool)
    distances * if (is_problem(pool)) 100 else 1
  })
  which.min(Reduce(`+`, distances, numeric(count)))
}

# The version that tells a `pool`: that of the `chosen` imputation, if it is grave enough.
pooled_version <- function(pool, chosen) {
  distances <- version_distances(pool)
  source <- if (distances[chosen] < 10) chosen else which.min(distances)
  found <- pool$versions[[source]]
  sizes <- unlist(lapply(pool$versions, `[[`, "size"))
  found[c("status", "p_value", "imputation", "pool")] <- list(
    pool$status, pool$p_value, source, list(
      size = stats::median(as.double(sizes), na.rm = TRUE), any = pool$any,
      count = sum(lengths(pool$versions) > 0)
    )
  )
  found
}

# The row, if any, of a check that most imputations pass or skip.
unflagged_version <- function(own, checked, chosen) {
  versions <- lapply(own, gravest_finding)
  verdict <- median_verdict(versions)
  ranks <- status_ranks(versions)
  sources <- which(ranks == status_ranks(list(verdict)) & lengths(versions) > 0)
  if (length(sources) == 0) {
    return(list())
  }
  source <- if (chosen %in% sources) chosen else sources[1]
  found <- versions[[source]]
  if (source != chosen) {
    reason <- told_finding(found, checked[[source]]$evidence)$finding
    found[c("kind", "rows", "facts")] <- list("fine", integer(), list(reason = reason))
  }
  sizes <- as.double(unlist(lapply(versions, `[[`, "size")))
  pool <- list(size = stats::median(sizes, na.rm = TRUE), count = sum(ranks <= 2), any = 0)
  found[c("p_value", "imputation", "pool")] <- list(verdict$p_value, chosen, pool)
  list(found)
}
