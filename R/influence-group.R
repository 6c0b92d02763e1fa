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
#' The values are exact for a linear model. For a GLM they are those of one scoring step;
#' [joint_influence()] refits without a group's cases.
#'
#' The groups may also be fixed effects in the model. A coefficient that cannot be estimated
#' without a group is then `NA` for it: the group's own, or all that are measured against
#' it if it is the reference level. The other coefficients are exact, and Cook's distance is
#' the least that they imply.
#'
#' @inheritParams hat_values
#' @param by The groups: a one-sided formula such as `~ school`, or a vector; by default the
#'   clusters of [with_design()]. Several variables give a group for each combination. A formula's
#'   variables are sought in `data`, then in the model, then in the data that the fit's call names,
#'   then where the formula was written. A vector needs a value for each case, with or without those
#'   dropped for missing values, or else the cases' labels as names.
#' @param data The fit's data frame, for a formula's variables. It is matched to the fit by row
#'   name, so it may have rows that the fit left out. It is refused unless it reproduces each of
#'   the fit's variables that can be made from it, transformed ones and weights too. By default it
#'   is the one that the fit's call names, if that passes the same check. An expression there is
#'   not run again, but for one that picks rows, as `subset(d, year > 2000)` does, `d` is tried.
#' @param terms The terms or coefficients whose changes are wanted, by name. By default all.
#'   For `plot()`, those to draw in place of Cook's distance.
#' @param label How many of the most extreme groups to label in a panel.
#' @return A data frame with a row for each group: `group`, `n`, `leverage`, `cooksd`, then
#'   `dfbeta.<coefficient>` for each coefficient. `n` counts cases of positive weight.
#' @family influence
#' @export
#' @examples
#' fit <- lm(weight ~ Time + Diet, ChickWeight)
#' chicks <- group_influence(fit, ~Chick)
#' chicks
#' plot(chicks)
#' plot(chicks, terms = "Time")
group_influence <- function(fit, by, data = NULL, terms = NULL) {
  model <- read_model(fit, "group_influence") %||% return(by_response(fit))
  groups <- read_groups(model, if (!missing(by)) by, data)
  count <- length(groups$labels)
  if (count < 2) {
    abort("`by` puts every case in one group, ", groups$labels, ". It needs at least two.")
  }
  coefficients <- coefficient_names(model)
  owners <- coefficient_owners(model)
  positions <- select_coefficients(terms, coefficients, owners, model$rank)

  columns <- compute(model, "group_changes", groups$codes, count, positions)
  changes <- columns[-(1:2)]
  names(changes) <- make.unique(paste0("dfbeta.", coefficients[positions]))
  table <- list(
    group = groups$labels, n = tabulate(groups$codes, count), leverage = columns[[1]],
    cooksd = cooks_distance(model, columns[[2]])
  )
  new_result(
    c(table, changes), "group_influence", model,
    by = groups$name,
    coefficients = coefficients[positions], owners = owners[positions],
    std_errors = standard_errors(with_design_errors(model))[positions],
    causes = warn_once(group_causes(model, groups$labels, changes, coefficients[positions]))
  )
}

# The groups of `by`, or else the fit's own clusters, with their `name`.
read_groups <- function(model, by, data) {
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

group_changes <- function(x) {
  unclass(x)[about(x)$columns[-(1:4)]]
}

#' @rdname group_influence
#' @export
print.regdiag_group_influence <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    heading <- paste0("Influence of each ", shorten(info$by, 30), ", largest Cook's distance first")
    print_heading(x, heading)
    rows <- utils::head(order(-x$cooksd, -x$leverage), n)
    table <- as.data.frame(x)[rows, 1:4]
    scaled <- do.call(cbind, Map(`/`, lapply(group_changes(x), `[`, rows), info$std_errors))
    most <- apply(scaled, 1, function(changes) largest(changes, 1)[1])
    table$group <- shorten(table$group, 20)
    table$moves.most <- shorten(info$coefficients[most], 20)
    table$std.errors <- scaled[cbind(seq_along(rows), most)]
    print_table(table, digits)
    writeLines("")
    say(
      "A positive move means that the group pulls the coefficient up",
      one_step_remark(x), "."
    )
    say(info$causes)
    print_size(x)
  })
}

#' @rdname group_influence
#' @export
plot.regdiag_group_influence <- function(x, terms = NULL, label = 3, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  draw <- function(values, axis, lines) {
    is_named <- nrow(x) <= 60 && !"xaxt" %in% names(list(...))
    with_level_room(if (is_named) x$group, list(...), draw_index(
      values, x$group, axis, 0, lines, label, list(...), unit = info$by, is_named = is_named
    ))
  }
  if (is.null(terms)) {
    draw(x$cooksd, measure_names[["cooksd"]], NULL)
    return(invisible(x))
  }
  draw_panels(select_coefficients(terms, info$coefficients, info$owners), function(j) {
    lines <- stats::setNames(c(-1, 1) * info$std_errors[j], c("", "1 standard error"))
    draw(group_changes(x)[[j]], paste("DFBETA:", without_backticks(info$coefficients[j])), lines)
  })
  invisible(x)
}
