#' The influence of each group of cases
#'
#' What leaving out each cluster would do: a school, a country, a year. Use it when cases
#' come in groups, since a group can decide the fit although none of its cases stands out.
#'
#' With \eqn{X_g} and \eqn{e_g} the group's weighted rows and residuals, and \eqn{H_g} its
#' block of the hat matrix, DFBETA is \eqn{b - b_{(g)} = (X'X)^{-1} X_g' (I - H_g)^{-1} e_g}:
#' positive when the group pulls the coefficient *up*. Cook's distance is
#' \eqn{\|X(b - b_{(g)})\|^2 / (p s^2)}. `leverage` is the sum of the group's hat-values,
#' and these add up to \eqn{p}. The time is linear in the number of cases, whatever the
#' sizes of the groups.
#'
#' The values are exact for a linear model. For a GLM, or a model with several equations, they are
#' those of one step, which is rough for a group that matters much. `refit` replaces the worst.
#'
#' The groups may also be fixed effects in the model. A coefficient that cannot be estimated
#' without a group is then `NA` for it: the group's own, or all that are measured against
#' it if it is the reference level. The other coefficients are exact, and Cook's distance is
#' the least that they imply.
#'
#' @section Surveys:
#' For `survey::svyglm()` the groups are by default the primary units, or the cases if those were
#' drawn one by one. The other weights stay as they are, as in `subset()` of the design. Cook's
#' distance is by the design-based covariance, and a GLM's largest moves are refitted, both as in
#' [case_influence()]. A unit's own pull is part of the design's standard errors, so a move of one
#' standard error is already a large one.
#'
#' @section Mixed models:
#' The variance components move too, and the coefficients follow them. The fit's own criterion, REML
#' or maximum likelihood, is found exactly without each group at a few values of the components.
#' One Newton step then gives each group's new standard deviations, correlations and `sigma`, which
#' may be on the boundary. Long steps are rough, so the worst groups are refitted, by repeating the
#' step until it settles. With the default `refit`, changes are usually within 0.05 standard errors
#' of those from fitting the model again.
#'
#' `cooksd` is \eqn{d'V^{-1}d / p}, with \eqn{d} the change in the fixed coefficients and \eqn{V}
#' their covariance. `cooksd.components` is the same for the components, on a logarithmic scale. A
#' group can be high in one and not the other: one with large errors inflates `sigma`, and leaves
#' the coefficients alone. The components' standard errors come from the curvature of the criterion.
#' They are only a yardstick, most of all with few groups or near the boundary. `leverage` counts
#' the random effects too.
#'
#' A GLMM's criterion is Laplace's approximation, and a group leaves its last penalized weighted
#' step, which is rougher for groups that cut across the levels. If the fit's own optimum is
#' elsewhere, as for `glmer()` with a Gamma response, the printout says how far. Some things are
#' held fixed, and the printout names them: a GLMM's dispersion or negative binomial shape,
#' estimated weights, a correlation of the errors, and the pattern of a structured covariance such
#' as `ar1()`, of which only the scale moves. `by` must keep cases with correlated errors together.
#'
#' There may be up to 80 variances and correlations, and the time grows as the square of their
#' number. Groups that are very large and cut across thousands of levels are too dear for the step:
#' up to 30 are then all refitted, and more are refused.
#'
#' @inheritParams hat_values
#' @param by The groups: a one-sided formula such as `~ school`, or a vector; by default the
#'   clusters of [with_design()], a survey's primary units, or a mixed model's first grouping
#'   factor. Several variables give a group for each combination. A formula's variables are sought
#'   in `data`, then in the model, then in the data that the fit's call names, then where the
#'   formula was written. A vector needs a value for each case, with or without those dropped for
#'   missing values, or else the cases' labels as names.
#' @param data The fit's data frame, for a formula's variables. It is matched to the fit by row
#'   name, so it may have rows that the fit left out. It is refused unless it reproduces each of
#'   the fit's variables that can be made from it, transformed ones and weights too. By default it
#'   is the one that the fit's call names, if that passes the same check. An expression there is
#'   not run again, but for one that picks rows, as `subset(d, year > 2000)` does, `d` is tried.
#' @param terms The terms or coefficients whose changes are wanted, by name. By default all.
#'   For `plot()`, those to draw in place of Cook's distance.
#' @param label How many of the most extreme groups to label in a panel.
#' @param refit How many of the most influential groups to refit; `Inf` for all. A linear model
#'   needs none. A mixed model's are taken by each distance in turn: by default the worst 4 and any
#'   others whose steps are rough, up to 30. A large one gets only the rough ones, and fewer.
#' @param components For `plot()` of a mixed model's result, the components to draw in place of
#'   Cook's distance: `TRUE` for all, or names such as `"sigma"` and `"sd.Subject.Days"`.
#' @return A data frame with a row for each group: `group`, `n`, `leverage`, `cooksd`, then
#'   `dfbeta.<coefficient>` for each coefficient. `n` counts cases of positive weight.
#'   A mixed model adds `cooksd.components`; then `change.<component>` for each component, which
#'   like DFBETA is its estimate less that without the group; and `exact`, which marks the refits.
#'   Any other fit has `exact` with `refit`, as does a survey's GLM.
#' @family influence
#' @export
#' @examples
#' fit <- lm(weight ~ Time + Diet, ChickWeight)
#' chicks <- group_influence(fit, ~Chick)
#' chicks
#' plot(chicks)
#' plot(chicks, terms = "Time")
#'
#' if (requireNamespace("nlme", quietly = TRUE)) {
#'   mixed <- nlme::lme(distance ~ age + Sex, nlme::Orthodont, ~ 1 | Subject)
#'   children <- group_influence(mixed)
#'   print(children)
#'   plot(children, components = TRUE)
#' }
group_influence <- function(fit, by, data = NULL, terms = NULL, refit = NULL) {
  model <- read_model(fit, "group_influence") %||% return(by_response(fit))
  refit <- check_refit(refit)
  groups <- read_groups(model, if (!missing(by)) by, data)
  count <- length(groups$labels)
  if (count < 2) {
    abort("`by` puts every case in one group, ", groups$labels, ". It needs at least two.")
  }
  coefficients <- coefficient_names(model)
  owners <- coefficient_owners(model)
  positions <- select_coefficients(terms, coefficients, owners, model$rank)
  if (offers(model, "random")) {
    return(mixed_group_table(model, c(groups, count = count), positions, refit))
  }
  yardstick <- design_yardstick(model)
  found <- group_deletions(model, groups, positions, refit, yardstick)
  changes <- found$columns[-1]
  names(changes) <- make.unique(paste0("dfbeta.", coefficients[positions]))
  table <- list(
    group = groups$labels, n = tabulate(groups$codes, count), leverage = found$leverage,
    cooksd = found$columns[[1]]
  )
  is_finite <- !groups$labels %in% found$separating
  causes <- group_causes(
    model, groups$labels[is_finite], lapply(changes, `[`, is_finite), coefficients[positions]
  )
  result <- new_result(
    c(table, changes, if (!is.null(found[["exact"]])) found["exact"]), "group_influence", model,
    by = groups$name,
    coefficients = coefficients[positions], owners = owners[positions],
    std_errors = (yardstick$std_errors %||% standard_errors(with_design_errors(model)))[positions],
    causes = warn_once(c(causes, found$refit_causes))
  )
  attr(result, "about")$yardstick <- yardstick["is_pooled"]
  attr(result, "about")$separating <- found$separating
  result
}

# Each group's `leverage`, and as `columns` its Cook's distance and its changes at `positions`; with
# what `with_refits()` adds for the `count` worst.
group_deletions <- function(model, groups, positions, count, yardstick) {
  wanted <- if (is.null(yardstick)) positions else seq_len(model$rank)
  columns <- compute(model, "group_changes", groups$codes, length(groups$labels), wanted)
  changes <- if (!is.null(yardstick)) do.call(cbind, columns[-(1:2)])
  distances <- if (is.null(yardstick)) {
    cooks_distance(model, columns[[2]])
  } else {
    design_distances(yardstick, changes)
  }
  answer <- list(
    leverage = columns[[1]], columns = c(list(distances), columns[2 + match(positions, wanted)])
  )
  with_refits(
    model, answer, refit_plan(model, count, function() distances, yardstick, changes),
    seq_along(answer$columns),
    function(group, refit) c(distance_by(yardstick, model, refit), -refit$changes[positions]),
    stats::setNames(split(seq_len(model$n), groups$codes), groups$labels)
  )
}

# The groups of `by`, or else the fit's first grouping or its own clusters, with their `name`.
read_groups <- function(model, by, data) {
  if (is.null(by) && offers(model, "random")) {
    return(random_groupings(model)[[1]][c("codes", "labels", "name")])
  }
  if (is.null(by) && !is.null(model$survey) && is.null(model$unit)) {
    return(list(codes = seq_len(model$n), labels = used_labels(model), name = "case"))
  }
  if (is.null(by)) {
    return(read_unit(own_clusters(model)) %||% abort(
      "`by` is missing. Name the groups in a formula, such as `~ school`, or give a vector."
    ))
  }
  variables <- outside_variables(model, by, data, "by")
  name <- if (inherits(by, "formula")) paste(names(variables), collapse = ":") else "group"
  c(cross_groups(variables), name = name)
}

# For each of `count` groups: its leverage, the squared change in the weighted fitted values, and
# then the change in each coefficient at `positions`.
row_group_changes <- function(model, codes, count, positions) {
  model <- with_oriented_pearson(model)
  codes <- extra_filled(model, codes, count + 1L)
  columns <- run_kernel(rust_group_influence, model, codes, max(codes), positions)
  if (is.null(model$extra)) columns else lapply(columns, `[`, seq_len(count))
}

group_causes <- function(model, labels, changes, coefficients) {
  is_lost <- vapply(changes, anyNA, NA)
  losing <- labels[Reduce(`|`, lapply(changes[is_lost], is.na), FALSE)]
  c(
    if (any(is_lost)) {
      paste0(
        "Some changes are NA for ", if (length(losing) == 1) "group " else "groups ",
        enumerate(losing, 3), ": only they can estimate ", enumerate(coefficients[is_lost], 3),
        ", as when groups are fixed effects. Their Cook's distance leaves that part out. ",
        "Name the other coefficients in `terms`."
      )
    },
    if (model$is_perfect) {
      paste(
        "The fit is perfect, so Cook's distance is NA.",
        "Check whether the response is computed from the predictors."
      )
    }
  )
}
