# Sandwiches for a mixed model, which hold if its variance components are wrong.
#
# The fixed columns are net of each level's effects. So in a cluster that holds its levels whole,
# with their rows, the effects need no further part: this is the sandwich of the decorrelated cases.

# The problem of those columns on all the rows, with a `unit` for them. An effect whose level is not
# within one of the groups of this `unit` is a group on its own, and then that is not `is_whole`.
clustered_problem <- function(model, unit) {
  owners <- effect_owners(model$random$terms, unit)
  is_apart <- is.na(owners)
  owners[is_apart] <- unit$count + seq_len(sum(is_apart))
  whole <- whole_problem(model)
  new_model(whole[c("n", "qr", "qraux", "rank", "gram", "working", "pearson")], list(unit = list(
    codes = c(unit$codes, owners), count = unit$count + sum(is_apart), is_whole = !any(is_apart)
  )))
}

# As `row_group_sandwich()`.
mixed_sandwich <- function(model, groups, power, positions = NULL) {
  problem <- clustered_problem(model, groups)
  if (!problem$unit$is_whole) {
    abort_split_levels(model)
  }
  problem$working <- whole_score_residuals(model)
  row_group_sandwich(problem, problem$unit, power, positions)
}

abort_split_levels <- function(model) {
  outermost <- outermost_grouping(model)
  abort(
    "A robust covariance for a mixed model needs clusters that hold each level of ",
    enumerate(field_of(random_groupings(model), "name")), " whole. ", if (is.null(outermost)) {
      "These are crossed, so fit it by lm() or glm(), and cluster that both ways."
    } else {
      paste0("Use a type from \"CR0\" to \"CR3\", by ", outermost$name, " or a coarser `cluster`.")
    },
    class = "regdiag_lacking"
  )
}

# The logarithm of the p-value for adding the unweighted `columns`, by errors that are clustered by
# a grouping, and so allow for a missing random slope. NA unless they are clearly the larger.
grouped_log_p <- function(model, columns) {
  unit <- Find(
    function(own) isTRUE(own$count >= enough_clusters),
    c(list(outermost_grouping(model)), random_groupings(model))
  ) %||% return(NA)
  problem <- clustered_problem(model, unit)
  problem$working <- whole_score_residuals(model)
  columns <- net_of_random(model$random$system, problem_rows(model, columns))
  extension <- design_extension(problem, columns)
  robust <- design_test(problem, columns, extension)
  usual <- mean(extension$effects^2) / model$dispersion
  if (isTRUE(usual > thresholds$uneven * robust$statistic)) robust$log_p else NA
}
