# Small sets of a GLM's most influential cases, which the greedy search's one-step ranking
# can miss. Each is tried by a real refit.

# The sets to try, smallest first, as far as their refits are cheap.
small_sets <- function(model, limit) {
  work <- model$n * (1 + (model$rank / 20)^2)
  rows <- if (work <= 40000) largest(case_measures(model, "cooksd")$columns$cooksd, 12)
  of_size <- function(size, among) {
    among <- utils::head(rows, among)
    if (size <= min(limit, length(among))) {
      utils::combn(length(among), size, function(i) among[i], FALSE)
    }
  }
  c(of_size(1, 12), if (work <= 4000) c(of_size(2, 8), of_size(3, 6)))
}

# `searches` has the sign's and the significance's for each of `positions` in turn.
with_small_sets <- function(model, searches, positions, alpha, limit) {
  size_of <- function(search) if (is.null(search$rows)) Inf else length(search$rows)
  has_estimate <- lengths(searches) > 0
  for (set in small_sets(model, limit)) {
    open <- which(has_estimate & vapply(searches, size_of, 0) > length(set))
    refit <- if (length(open) > 0) refit_without(model, set, already = FALSE)
    for (i in open) {
      path <- path_to_refit(model, searches[[i]], positions[(i + 1) %/% 2], refit, set, alpha)
      if (is_overturned(path, is_sign = i %% 2 == 1)) {
        searches[[i]] <- c(list(rows = set), path)
      }
    }
  }
  searches
}

# The start of a `search` for coefficient `j`, then the `refit` without `set`.
path_to_refit <- function(model, search, j, refit, set, alpha) {
  end <- list(
    removed = length(set), estimate = model$coefficients[[j]] + refit$changes[j],
    std_error = refit$std_errors[j], df_residual = refit$df_residual,
    critical = -stats::qt(alpha / 2, interval_df(model, max(refit$df_residual, 1)))
  )
  Map(function(values, last) c(values[1], last), search[names(end)], end)
}

is_overturned <- function(path, is_sign) {
  reach <- path$critical * path$std_error
  verdicts <- if (is_sign) path$estimate > 0 else abs(path$estimate) > reach
  isTRUE(verdicts[1] != verdicts[2] && path$std_error[2] > 0)
}
