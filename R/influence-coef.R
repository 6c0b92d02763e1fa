#' The influence of each case on each coefficient
#'
#' How far each coefficient would move if a case were deleted. Use it when the
#' conclusion rests on one or two coefficients, rather than on the fit as a whole.
#'
#' DFBETA is \eqn{b - b_{(i)} = (X'X)^{-1} x_i e_i / (1 - h_i)}: positive when the case
#' pulls the coefficient *up*, as in [stats::dfbeta()]. DFBETAS divides that by the
#' coefficient's standard error, with the error variance of the fit without the case.
#' A value past 1 moves the coefficient by a whole standard error. Values past
#' \eqn{2/\sqrt{n}} are the usual ones to look at, though a correct model has some.
#'
#' For a GLM the change is that of one scoring step, with Pearson residuals, and the
#' standard error keeps a dispersion that the family fixes. That is closer to a real
#' refit than `stats::dfbeta()`, which in R 4.2 uses deviance residuals, and has the wrong
#' sign under a falling link such as the Gamma family's default.
#'
#' @section Mixed models:
#' The changes are those of the fixed coefficients, when the random effects are predicted again at
#' the same variance components. For a linear mixed model they are exact.
#'
#' @section Surveys:
#' DFBETAS is in the design-based standard errors of the whole fit, and its cutoff is
#' \eqn{2/\sqrt{n\,\mathrm{deff}}}{2/sqrt(n deff)}. See [case_influence()], also for which cases
#' are refitted.
#'
#' @inheritParams hat_values
#' @param refit For a GLM, how many cases get a real refit in place of the one step: those
#'   with the largest Cook's distance or, if `terms` is given, the largest DFBETAS in them.
#'   See [case_influence()].
#' @param terms The model's terms or coefficients, by name. A factor selects all its
#'   coefficients. By default, every coefficient that is not aliased.
#' @param standardize `TRUE` for DFBETAS, in standard errors; `FALSE` for DFBETA, in the
#'   units of the coefficient.
#' @param which `"index"` plots each coefficient's changes in order of the cases.
#'   `"pair"` plots two coefficients against each other, which shows cases that pull the
#'   same way: those in `terms`, or the first two after the intercept.
#' @return A data frame with a row for each case: `case`, then `dfbetas.<coefficient>` or
#'   `dfbeta.<coefficient>` for each coefficient, named as in `coef(fit)`. With `refit`,
#'   a last column `exact` marks the rows that need no approximation.
#' @family influence
#' @export
#' @examples
#' fit <- lm(sr ~ pop15 + pop75 + dpi + ddpi, LifeCycleSavings)
#' changes <- coef_influence(fit)
#' changes
#' plot(changes, terms = "ddpi")
#' plot(changes, which = "pair", terms = c("pop15", "ddpi"))
coef_influence <- function(fit, terms = NULL, standardize = TRUE, refit = NULL, top = NULL,
                           write = NULL) {
  model <- read_model(fit, "coef_influence") %||% return(by_response(fit))
  standardize <- check_flag(standardize, "standardize")
  refit <- check_refit(refit)
  compute(model, "coef_table", terms, standardize, refit, top, write)
}

coef_table <- function(model, terms, standardize, refit = NULL, ...) {
  check_no_top(...)
  coefficients <- coefficient_names(model)
  owners <- coefficient_owners(model)
  positions <- select_coefficients(terms, coefficients, owners, model$rank)
  yardstick <- design_yardstick(model)
  is_scaled <- standardize && is.null(yardstick)
  answer <- compute(model, "coef_changes", positions, is_scaled)
  answer <- with_exact_changes(
    model, answer, refit, positions, is_scaled, !is.null(terms), yardstick
  )
  if (standardize && !is_scaled) {
    answer$columns <- Map(`/`, answer$columns, yardstick$std_errors[positions])
  }
  no_change <- if (standardize && model$is_perfect) NA_real_ else 0
  columns <- lapply(answer$columns, pad_used, model = model, unused = no_change)
  prefix <- if (standardize) "dfbetas." else "dfbeta."
  names(columns) <- make.unique(paste0(prefix, coefficients[positions]))
  result <- new_result(
    c(list(case = case_labels(model)), columns, exact_column(model, answer)),
    "coef_influence", model,
    coefficients = coefficients[positions], owners = owners[positions],
    standardize = standardize, separating = answer$separating,
    causes = undefined_causes(model, answer, is_scaled && !model$has_fixed_dispersion)
  )
  with_yardstick_about(result, about_yardstick(model, yardstick, positions), answer)
}

# As `case_measures()`, with a column for the coefficient at each of `positions`.
row_changes <- function(model, positions, standardize, rows = NULL) {
  model <- with_oriented_pearson(model)
  answer <- run_kernel(rust_coef_influence, model, positions, standardize)
  columns <- on_cases(model, answer$columns)
  replace(answer, "columns", list(if (is.null(rows)) columns else lapply(columns, `[`, rows)))
}

#' @rdname coef_influence
#' @export
print.regdiag_coef_influence <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste0(
      "The case with most influence on each coefficient (", coef_measure(info), ")"
    ))
    changes <- unclass(x)[1 + seq_along(info$coefficients)]
    # Without such a case a coefficient is infinite.
    separating <- if (length(info$separating) > 0) match(info$separating, x$case)
    changes <- lapply(changes, function(change) {
      if (anyNA(change[separating])) {
        replace(change, separating[is.na(change[separating])], Inf)
      } else {
        change
      }
    })
    rows <- vapply(changes, function(change) largest(change, 1)[1], 0)
    table <- data.frame(
      coefficient = info$coefficients, case = x$case[rows],
      change = unlist(Map(`[`, changes, rows), use.names = FALSE)
    )
    names(table)[3] <- tolower(coef_measure(info))
    if (info$standardize) {
      count_past <- function(change) count_cases(x, abs(change) > coef_cutoff(info))
      table$cases.past.cutoff <- ifelse(is.na(rows), NA, vapply(changes, count_past, 0))
      table <- table[order(-abs(table$dfbetas)), ]
    }
    table[is.infinite(table[[3]]), 3] <- NA
    print_head(table, n, digits, "coefficient")
    say(
      "A positive value means that the case pulls the coefficient up",
      one_step_remark(x), ".", if (info$standardize) coef_cutoff_sentence(info, digits)
    )
    say(info$causes)
    print_size(x)
  })
}

coef_measure <- function(info) {
  if (info$standardize) "DFBETAS" else "DFBETA"
}

coef_cutoff <- function(info) {
  if (info$standardize) 2 / sqrt(info$n * (info[["yardstick"]]$effect %||% 1))
}

coef_cutoff_rule <- function(info) {
  if (is.null(info[["yardstick"]])) "2/sqrt(n)" else "2/sqrt(n deff)"
}

coef_cutoff_sentence <- function(info, digits) {
  of <- info[["yardstick"]]
  paste0(
    if (!is.null(of)) " The standard errors are design-based.", " The cutoff is ",
    coef_cutoff_rule(info), " = ", format_number(coef_cutoff(info), digits),
    if (!is.null(of)) design_effect_clause(of, digits), "."
  )
}

#' @rdname coef_influence
#' @export
plot.regdiag_coef_influence <- function(x, which = "index", terms = NULL, label = 3, ...) {
  info <- check_intact(x)
  which <- check_choices(which, c("index", "pair"), "which")
  label <- check_count(label, "label")
  chosen <- select_coefficients(terms, info$coefficients, info$owners)
  changes <- unclass(x)[info$columns[1 + seq_along(info$coefficients)]]
  axes <- paste0(coef_measure(info), ": ", without_backticks(info$coefficients))
  lines <- c(-1, 1) * coef_cutoff(info)
  panels <- c(
    if ("index" %in% which) as.list(chosen),
    if ("pair" %in% which) list(choose_pair(info, chosen, is.null(terms)))
  )
  draw_panels(panels, function(j) {
    if (length(j) == 1) {
      draw_index(changes[[j]], x$case, axes[j], 0, lines, label, list(...))
    } else {
      draw_coef_pair(changes[j], x$case, axes[j], lines, label, list(...))
    }
  })
  invisible(x)
}

choose_pair <- function(info, chosen, is_default) {
  if (is_default && length(chosen) > 2) {
    chosen <- chosen[info$owners[chosen] != "(Intercept)"][1:2]
  }
  if (length(chosen) != 2) {
    abort(
      "A pair plot needs two coefficients, but there ", if (length(chosen) == 1) "is " else "are ",
      length(chosen), ": ", enumerate(info$coefficients[chosen]), ". Name two in `terms`."
    )
  }
  chosen
}

draw_coef_pair <- function(changes, cases, axes, lines, label, settings) {
  limits <- lapply(changes, finite_range)
  style <- open_panel(limits[[1]], limits[[2]], list(xlab = axes[1], ylab = axes[2]), settings)
  if (!all(is.finite(unlist(limits)))) {
    return(draw_nothing())
  }
  draw_points(changes[[1]], changes[[2]], style)
  graphics::abline(h = 0, v = 0, col = colours$guide)
  draw_reference_lines(h = lines, v = lines)
  scaled <- Map(function(change, limits) change / max(abs(limits)), changes, limits)
  rows <- largest(scaled[[1]]^2 + scaled[[2]]^2, label)
  draw_labels(changes[[1]], changes[[2]], rows, cases[rows])
}
