# plm's models on each kind of awkward fit, against lm() with the dummies written out.

# Unbalanced in its rows, and not in the order of its index.
plm_cells_of <- function(effect) {
  lapply(awkward_cells(), function(cell) {
    cell$data <- cell$data[!rownames(cell$data) %in% c("r4", "r23", "r48"), ]
    # plm's weights are those of least squares only if they are constant within the effects.
    if (effect == "individual") {
      cell$data$w <- ave(cell$data$w, cell$data$id, FUN = min)
    }
    cell
  })
}

plm_designs <- list(
  individual = list(model = "within", dummies = . ~ . + factor(id)),
  twoways = list(model = "within", dummies = . ~ . + factor(id) + factor(time)),
  pooling = list(model = "pooling", dummies = . ~ .)
)

expect_plm_deletions <- function(fit, dummies) {
  own <- as.data.frame(quietly(case_influence(fit)))
  expected <- as.data.frame(quietly(case_influence(dummies)))
  expect_identical(own$case, names(residuals(dummies)))
  used <- names(which(hatvalues(dummies) > 0))
  expect_close(own$hat[match(used, own$case)], unname(hatvalues(dummies)[used]))
  is_used <- own$case %in% used
  expect_same_table(own[is_used, 1:7], expected[is_used, 1:7], 1e-8)
  set <- used[c(1, 20)]
  joint <- quietly(joint_influence(fit, set))
  design <- design_of(dummies)
  is_kept <- !design$cases %in% set
  refit <- lm.wfit(design$x[is_kept, , drop = FALSE], design$y[is_kept], design$prior[is_kept])
  change <- (refit$coefficients - na.omit(coef(dummies)))[joint$term]
  expect_close(joint$change, unname(change / sqrt(diag(vcov(dummies)))[joint$term]), floor = 1)
}

exports <- names(diagnostic_needs)
for (i in seq_along(plm_designs)) {
  design <- plm_designs[[i]]
  effect <- sub("pooling", "individual", names(plm_designs)[i])
  cells <- plm_cells_of(names(plm_designs)[i])
  # plm itself stops at these.
  skips <- c("odd_names", if (design$model == "within") "only_intercept")
  refused <- c(
    "offset", "data_changed", "data_gone",
    if (effect == "twoways") c("weights", "zero_weights", "subset_na_zero")
  )
  for (name in setdiff(in_grid_part(names(cells), i), skips)) {
    test_that(paste("plm's", names(plm_designs)[i], "model is right on", name), {
      cell <- cells[[name]]
      fit <- cell_fit(
        quote(plm::plm), cell, index = c("id", "time"), model = design$model, effect = effect
      )
      if (name %in% refused) {
        return(expect_error(case_influence(fit), "offset|your_data|unweighted means"))
      }
      dummies <- cell_fit(quote(stats::lm), cell, formula = update(cell$formula, design$dummies))
      expect_plm_deletions(fit, dummies)
      cases <- quietly(hat_values(fit))$case
      expect_s3_class(expect_usable("diagnose", fit, cases)$value, "data.frame")
      share <- if (nzchar(Sys.getenv("REGDIAG_SEEDS"))) 1 else 12
      for (export in exports[(seq_along(exports) + match(name, names(cells))) %% share == 0]) {
        expect_usable(export, fit, cases)
      }
    })
  }
}

for (i in in_grid_part(seq_along(plm_designs), 0)) {
  test_that(paste("each export takes plm's", names(plm_designs)[i], "model, or lacks a need"), {
    d <- transform(awkward_cells()$plain$data, x = round(x))
    fit <- plm::plm(
      y ~ x + z + g, d, index = c("id", "time"), model = plm_designs[[i]]$model,
      effect = sub("pooling", "individual", names(plm_designs)[i])
    )
    model <- read_fit(fit)
    for (export in exports) {
      is_met <- all(vapply(needs_of(model, export), offers, NA, model = model))
      outcome <- expect_usable(export, fit, rownames(d))$value
      expect_identical(inherits(outcome, "error"), !is_met, label = export)
    }
  })
}
