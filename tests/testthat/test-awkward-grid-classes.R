# Each class on each kind of awkward fit: deletion against real refits, and other exports in turn.

expect_deletions <- function(class, fit, cell, name) {
  design <- cell_design(cell)
  rows <- match(c(design$cases[c(1, 20)], intersect(c("r7", "r11"), design$cases)), design$cases)
  whole <- class$refit(fit, cell, rep(TRUE, length(design$cases)))
  is_exact <- isTRUE(class$is_exact)
  # The iterations of the real refits keep fewer digits.
  tolerance <- class$tolerance %||% if (is_exact) 1e-8 else 1e-6
  refit <- if (!is_exact) Inf
  cases <- quietly(case_influence(fit, refit = refit))
  changes <- quietly(coef_influence(fit, standardize = FALSE, refit = refit))
  expect_identical(cases$case, names(stats::residuals(cell_fit(quote(stats::lm), cell))))
  errors <- quietly(joint_influence(fit, design$cases[1]))$std.error
  for (row in rows) {
    label <- design$cases[row]
    own <- unlist(changes[changes$case == label, 1 + seq_along(errors)])
    if (name == "hat_one" && label == "r7") {
      expect_true(is.na(cases$cooksd[cases$case == label]))
      next
    }
    real <- class$refit(fit, cell, seq_along(design$cases) != row)
    expected <- whole$coefficients - real$coefficients
    expect_close(own / errors, expected / errors, tolerance, floor = 1, label = label)
    expect_close(cases$sigma.loo[cases$case == label]^2, real$dispersion, tolerance)
  }
  set <- rows[1:2]
  real <- class$refit(fit, cell, !seq_along(design$cases) %in% set)
  joint <- quietly(joint_influence(fit, design$cases[set]))
  expected <- (real$coefficients - whole$coefficients) / errors
  expect_close(joint$change, expected, tolerance, floor = 1)
  groups <- stats::setNames(seq_along(design$cases) %in% set, design$cases)
  if (inherits(fit, "lme") && !is.null(fit$modelStruct$corStruct)) {
    expect_refusal(group_influence(fit, groups), "separates cases whose errors are correlated")
  } else if (is_exact) {
    expect_close(-second_group_pulls(fit, groups) / errors, expected, floor = 1)
  }
}

# A mixed model's table lets the variance components move too, from these changes at fixed ones.
second_group_pulls <- function(fit, groups) {
  model <- quietly(read_fit(fit))
  if (!offers(model, "random")) {
    return(unlist(quietly(group_influence(fit, groups))[2, -(1:4)]))
  }
  changes <- compute(model, "group_changes", unname(groups) + 1L, 2L, seq_len(model$rank))
  vapply(changes[-(1:2)], `[`, 0, 2)
}

classes <- fit_classes()
cells <- awkward_cells()
exports <- names(diagnostic_needs)
# `make fuzz` runs every export in every cell.
share <- if (nzchar(Sys.getenv("REGDIAG_SEEDS"))) 1 else 12
for (i in seq_along(classes)) {
  class <- classes[[i]]
  for (name in setdiff(in_grid_part(names(cells), i), class$skips)) {
    test_that(paste(names(classes)[i], "is right on", name), {
      cell <- cells[[name]]
      fit <- class$fit(cell)
      parts <- function() list(stats::coef(fit), stats::fitted(fit))
      before <- unserialize(serialize(parts(), NULL))
      if (!inherits(fit, "nls") || !name %in% c("data_changed", "data_gone")) {
        expect_deletions(class, fit, cell, name)
      }
      cases <- quietly(hat_values(fit))$case
      turn <- (seq_along(exports) + match(name, names(cells))) %% share == 0
      expect_s3_class(expect_usable("diagnose", fit, cases)$value, "data.frame")
      for (export in exports[turn]) {
        expect_usable(export, fit, cases)
      }
      expect_identical(parts(), before)
    })
  }
}

for (name in in_grid_part(names(cells), 0)) {
  test_that(paste("each response of an mlm has the results of its own lm on", name), {
    cell <- cells[[name]]
    of <- function(response) {
      cell_fit(quote(stats::lm), cell, formula = replace(cell$formula, 2, list(response)))
    }
    both <- of(call("cbind", cell$formula[[2]], second = quote(count + 1)))
    alone <- of(quote(count + 1))
    cases <- names(alone$residuals)
    turn <- (seq_along(exports) + match(name, names(cells))) %% max(share %/% 3, 1) == 0
    random <- c("residual_qq", "bootstrap_coefs", "permutation_test", "forward_search")
    for (export in setdiff(exports[turn], random)) {
      stacked <- expect_usable(export, both, cases, lines = 60)$value
      own <- expect_usable(export, alone, cases)$value
      if (is.data.frame(stacked)) {
        table <- as.data.frame(stacked)
        table <- if (is.null(table$outcome)) table else table[table$outcome == "second", -1]
        # Text names the fit, and what takes it.
        columns <- setdiff(names(own), c("model", "remedy", "code", "recheck"))
        expect_same_table(table[columns], as.data.frame(own)[columns], 1e-10)
      }
    }
  })
}
