# fixest on each kind of awkward fit: deletion against real refits, and the other exports in turn.

source_test_helpers(test_path("..", "testthat"), environment())

# Each with its function, its response, and its model for the right side of a cell.
kinds <- list(
  feols = list(name = quote(fixest::feols)),
  fepois = list(name = quote(fixest::fepois), response = quote(count), cluster = ~id),
  feglm = list(name = quote(fixest::feglm), response = quote(k / 10), family = "quasibinomial"),
  instrumented = list(name = quote(fixest::feols), is_instrumented = TRUE, vcov = "hetero")
)

# The fit of a `cell` with the effects of `id`, which leaves out these `cases`.
grid_fit <- function(kind, cell, cases = NULL) {
  right <- cell$formula[[3]]
  is_instrumented <- isTRUE(kind$is_instrumented)
  if (is_instrumented) {
    right <- update(cell$formula, ~ . - x)[[3]]
  }
  formula <- call("~", kind$response %||% cell$formula[[2]], call("|", right, quote(id)))
  if (is_instrumented) {
    formula[[3]] <- call("|", formula[[3]], quote(x))
    formula <- call("~", formula, quote(u1 + u3))
  }
  # A weight of 0 deletes a case, and leaves the basis of a polynomial as it is.
  is_weighted <- !is.null(cell$arguments$weights)
  cell$data$kept <- (if (is_weighted) cell$data$w else 1) * !rownames(cell$data) %in% cases
  cell$arguments <- Filter(Negate(is.null), c(
    kind[intersect(c("cluster", "family", "vcov"), names(kind))], notes = FALSE,
    list(
      weights = if (is_weighted || !is.null(cases)) ~kept,
      subset = if (!is.null(cell$arguments$subset)) call("~", cell$arguments$subset),
      glm.tol = if (!is.null(kind$response)) 1e-12
    )
  ))
  suppressMessages(cell_fit(kind$name, cell, formula = as.formula(formula)))
}

expect_grid_deletions <- function(kind, fit, cell) {
  cases <- quietly(case_influence(fit))$case
  expect_identical(cases, rownames(cell$data)[fixest::obs(fit)])
  is_linear <- is.null(kind$response)
  tolerance <- if (is_linear) 1e-8 else 1e-6
  changes <- changes_of(fit, standardize = FALSE, refit = if (!is_linear) Inf)
  own <- names(coef(fit))
  for (label in c(cases[c(1, 20)], intersect(c("r7", "r11"), cases))) {
    real <- coef(grid_fit(kind, cell, label))
    found <- unlist(changes[changes$case == label, own])
    if (length(real) < length(own)) {
      expect_true(anyNA(found))
    } else {
      expect_close(found / fixest::se(fit), (coef(fit) - real) / fixest::se(fit), tolerance, 1)
    }
  }
  joint <- quietly(joint_influence(fit, cases[c(1, 20)]))
  real <- coef(grid_fit(kind, cell, cases[c(1, 20)]))
  expect_close(joint$estimate.without, real[joint$term], tolerance)
}

cells <- awkward_cells(instrumented_data()[-match("id", names(instrumented_data()))])
# fixest has no padding for missing values.
cells <- cells[!names(cells) %in% c("na_exclude", "only_intercept")]
exports <- setdiff(names(diagnostic_needs), "diagnose")
share <- if (nzchar(Sys.getenv("REGDIAG_SEEDS"))) 1 else 10
for (kind_name in names(kinds)) {
  for (name in names(cells)) {
    test_that(paste(kind_name, "is right or refused on", name), {
      kind <- kinds[[kind_name]]
      cell <- cells[[name]]
      fit <- grid_fit(kind, cell)
      if (startsWith(name, "data_")) {
        return(expect_error(diagnose(fit), class = "regdiag_lost"))
      }
      expect_grid_deletions(kind, fit, cell)
      model <- quietly(read_fit(fit))
      turn <- match(name, names(cells)) + match(kind_name, names(kinds))
      is_due <- (seq_along(exports) + turn) %% share == 0 | name == "plain"
      is_diagnosed <- turn %% min(share, 3) == 0 || name == "plain"
      for (export in c(if (is_diagnosed) "diagnose", exports[is_due])) {
        result <- expect_usable(export, fit, model$cases)$value
        is_lacking <- length(unmet_needs(model, export)) > 0
        expect_identical(inherits(result, "regdiag_lacking"), is_lacking, label = export)
        if (!is_lacking && name == "plain") {
          expect_false(inherits(result, "error"), label = export)
        }
      }
    })
  }
}
