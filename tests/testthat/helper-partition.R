# A fit to `data` in the given `parts`, a vector with each row's partition.
fit_in_parts <- function(formula, data, parts, ...) {
  pieces <- split(data, parts)
  read <- local(function(key) pieces[[key]], list2env(list(pieces = pieces), parent = baseenv()))
  do.call(partitioned_fit, list(formula, names(pieces), read, ...))
}

# The `top` cases of a partitioned result must be the most extreme in memory, with the same values.
expect_same_cases <- function(result, whole, sizes) {
  rows <- match(paste(result$case, result[["term"]]), paste(whole$case, whole[["term"]]))
  columns <- setdiff(names(result), "partition")
  expect_same_table(
    as.data.frame(result)[columns], as.data.frame(whole)[rows, columns], floor = 1e-6
  )
  cases <- unique(result$case)
  expect_close(abs(sizes[match(cases, whole$case)]), sort(abs(sizes), TRUE)[seq_along(cases)])
}

# Every function that takes a partitioned `fit` must agree with the `whole` one in memory.
expect_pooled_answers <- function(fit, whole, powers = "x") {
  testthat::expect_identical(names(stats::coef(fit)), names(stats::coef(whole)))
  expect_close(stats::coef(fit), stats::coef(whole))
  expect_close(stats::vcov(fit), stats::vcov(whole))
  testthat::expect_equal(stats::nobs(fit), stats::nobs(whole))
  expect_close(
    stats::coef(summary(fit))[, 1:3], stats::coef(suppressWarnings(summary(whole)))[, 1:3]
  )

  both <- function(export, ...) lapply(list(fit, whole), function(fit) quietly(export(fit, ...)))
  found <- both(hat_values)
  expect_same_cases(found[[1]], found[[2]], found[[2]]$hat)
  found <- both(case_influence)
  expect_same_cases(found[[1]], found[[2]], found[[2]]$cooksd)
  found <- both(coef_influence)
  expect_same_cases(found[[1]], found[[2]], do.call(pmax, lapply(unclass(found[[2]])[-1], abs)))
  found <- both(component_residual)
  first <- found[[2]][found[[2]]$term == found[[2]]$term[1], ]
  expect_same_cases(found[[1]], found[[2]], first$partial.residual - first$component)
  found <- both(outlier_test)
  expect_same_table(as.data.frame(found[[1]])[-2], as.data.frame(found[[2]]))
  expect_same_table(summary(found[[1]]), summary(found[[2]]))

  is_binary <- all(whole$y %in% 0:1) && inherits(whole, "glm")
  tables <- c(
    lapply(c(robust_se, collinearity, condition_indices, curvature_test), both),
    list(both(robust_se, "HC4"), both(box_tidwell, powers)),
    if (!is_binary) list(both(variance_test, c("koenker", "white")), both(variance_test, by = ~.))
  )
  for (found in tables) {
    expect_same_table(found[[1]], found[[2]], floor = 1e-6)
  }
  expect_same_diagnosis(
    quietly(diagnose(fit)), quietly(diagnose(with_design(whole, weights = "precision")))
  )
}

# A partitioned fit names each case with its partition, and is advised to use other functions.
# It can take fewer repairs, so what comes first is the same only if it can take that one.
expect_same_diagnosis <- function(result, whole) {
  result$cases[] <- lapply(result$cases, sub, pattern = "^[^ ]+: ", replacement = "")
  result$finding <- gsub("[^ ]+: (r?[0-9]+\\b)", "\\1", result$finding)
  # Groups are not sought in partitions, nor so the series within them.
  has_groups <- row_of(whole, "clustering")$status %in% c("problem", "note")
  unsought <- c("clustering", if (has_groups) "autocorrelation")
  rows <- function(found) {
    found <- as.data.frame(found)[!found$check %in% unsought, ]
    columns <- setdiff(names(found), c("remedy", "code", "recheck", "follows"))
    found[order(found$check, found$term), columns]
  }
  expect_same_table(rows(result), rows(whole), 1e-6, floor = 1e-6)
  first <- without_clustering(whole)[1, ]
  if (grepl("^update_fit", first$code) && !grepl("negbin|ns[(]", first$code)) {
    testthat::expect_identical(result$finding[1], first$finding)
  }
}

# The fit to a list of `pieces` must be that of `glm()` to their `rbind()`. Returns both.
expect_pooled_fit <- function(formula, pieces, family = stats::gaussian) {
  fit <- partitioned_fit(formula, pieces, identity, family)
  whole <- stats::glm(formula, family, do.call(rbind, unname(pieces)))
  testthat::expect_identical(names(stats::coef(fit)), names(stats::coef(whole)))
  expect_close(stats::coef(fit), stats::coef(whole), label = deparse1(formula))
  expect_close(robust_vcov(fit, "HC0"), sandwich::vcovHC(whole, "HC0"), label = deparse1(formula))
  invisible(list(fit = fit, whole = whole))
}

# Three partitions of `example_data()`, each changed by `change(piece, k)`.
three_pieces <- function(change = function(piece, k) piece) {
  data <- example_data(180)[c("x", "z", "w", "g", "y", "yes", "count")]
  unname(Map(change, split(data, rep(1:3, each = 60)), 1:3))
}

# The files part1.csv and so on, which last as long as the caller.
csv_files <- function(pieces, frame = parent.frame()) {
  folder <- withr::local_tempdir(.local_envir = frame)
  files <- file.path(folder, paste0("part", seq_along(pieces), ".csv"))
  Map(utils::write.csv, pieces, files, row.names = FALSE, na = "")
  stats::setNames(files, basename(files))
}
