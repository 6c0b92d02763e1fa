# `compare_fits()` on every awkward fit, and on each class of each kind.

fits <- awkward_fits()
for (kind in in_grid_part(names(fits), 3)) {
  test_that(paste("compare_fits is right on", kind), {
    cell <- fits[[kind]]
    design <- design_of(cell$whole)
    result <- expect_comparable(cell$fit, design$cases, diagnoses = !isTRUE(cell$is_large))
    own <- result[result$model == "one", ]
    expect_close(own$estimate, estimable(cell$whole))
    if (!is.null(cell$refuses$cross_validate)) {
      return(expect_true(all(is.na(summary(result)$loss))))
    }
    errors <- sqrt(diag(stats::vcov(cell$whole, complete = FALSE)))
    expect_close(own$std.error, errors, cell$tolerance %||% 1e-8)
    expect_fold_loss(result, cell)
  })
}

classes <- fit_classes()
cells <- awkward_cells()
for (i in seq_along(classes)) {
  for (name in setdiff(in_grid_part(names(cells), i), classes[[i]]$skips)) {
    test_that(paste("compare_fits is right for", names(classes)[i], "on", name), {
      fit <- classes[[i]]$fit(cells[[name]])
      model <- quietly(read_fit(fit))
      result <- expect_comparable(fit, used_labels(model))
      has_loss <- offers(model, "independence") ||
        names(classes)[i] %in% c("lmer", "lmer_crossed", "lme", "tmb")
      expect_identical(anyNA(summary(result)$loss), !has_loss)
      own <- result[result$model == "one", ]
      if (offers(model, "random")) {
        return(expect_fixed_effects(own, fit))
      }
      if (!is.null(model$equations)) {
        # Their own tests hold the standard errors against each class's Hessian.
        return(expect_close(own$std.error, quietly(robust_se(fit))$std.error.model))
      }
      places <- match(own$term, names(stats::coef(fit)))
      expect_close(own$estimate, stats::coef(fit)[places])
      covariance <- stats::vcov(fit)
      variances <- diag(covariance)[match(own$term, rownames(covariance))]
      # In their degrees of freedom, bam counts cases of weight 0 and gls an aliased column.
      df <- switch(class(fit)[1], bam = fit$df.residual, gls = fit$dims$N - fit$dims$p)
      expect_close(own$std.error^2, variances * c(df / model$df_residual, 1)[1], 1e-5)
    })
  }
}

test_that("compare_fits takes every class at once", {
  examples <- class_examples()
  # A survey's folds would be its clusters, from which absorbed effects predict nothing.
  examples <- examples[!startsWith(names(examples), "sv")]
  found <- summary(compare_fits(examples, diagnoses = is_whole_run()))
  expect_identical(nrow(found), length(examples) + 1L)
  expect_setequal(found$model[is.na(found$loss)], c(
    "gls", "gls_fit", "robust_quantile", "partitioned", "mlm: w", "glm", "gam_counts",
    "robust_counts", "tmb", "tmb_counts", "tmb_zeros",
    grep(
      "instruments|aer|iv|pois|lme|polr|clm|multinom|zeroinfl|hurdle|binomial", names(examples),
      value = TRUE
    )
  ))
})
