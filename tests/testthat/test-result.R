# Two outliers, so that their test has two rows.
fit <- lm(y ~ x + z + g, altered(example_data(), "y", c(5, 9), c(45, 0.1)))
results <- all_results(fit)

test_that("a result is plain data that survives saving", {
  for (result in results) {
    expect_true(holds_only_data(result))
    file <- withr::local_tempfile()
    saveRDS(result, file)
    expect_identical(readRDS(file), result)
    write.csv(result, file, row.names = FALSE)
    expect_identical(dim(read.csv(file)), dim(result))
    expect_setequal(names(attributes(as.data.frame(result))), c("names", "class", "row.names"))
  }
})

test_that("a subset prints its own rows in its own order, and still plots", {
  for (result in results) {
    rows <- c(min(nrow(result), 2), 1)
    part <- result[rows, ]
    expect_identical(class(part), class(result))
    printout <- capture.output(print(part))
    if (inherits(part, "regdiag_diagnose")) {
      headings <- sub(" [(]follows.*", "", grep("^[A-Z]", printout, value = TRUE))
      expect_identical(headings, paste("PROBLEM:", part$check))
    } else {
      table <- as.data.frame(part)
      expect_identical(printout, capture.output(print(table, digits = 3, row.names = FALSE)))
    }
    expect_gt(length(drawn_by(plot(part))), 0)
    expect_output(print(result[0, ]), "0 rows")
    expect_identical(class(result[1:2]), "data.frame")
    expect_identical(result[, 2], result[[2]])
  }
  worst <- subset(results$case_influence, cooksd == max(cooksd))
  expect_identical(worst$case, names(which.max(cooks.distance(fit))))
})

test_that("a result that lost a column prints, and says why it cannot be plotted", {
  for (result in results) {
    result[[2]] <- NULL
    expect_output(print(result), names(result)[1])
    expect_refusal(plot(result), "lost columns")
  }
})

test_that("merge, dplyr and ggplot2 take a result as a data frame", {
  skip_if_not_installed("dplyr")
  skip_if_not_installed("ggplot2")
  expect_identical(dim(merge(results$hat_values, results$coef_influence)), c(60L, 8L))
  top <- dplyr::filter(dplyr::arrange(results$case_influence, -cooksd), hat > 0.1)
  expect_output(print(dplyr::select(top, case, hat)), top$case[1])
  sorted <- dplyr::arrange(results$component_residual, case)
  first_rows <- capture.output(print(head(sorted, 10)))
  expect_identical(capture.output(print(sorted))[seq_along(first_rows)], first_rows)
  curves <- function(result) tail(drawn_by(plot(result, "x")), 1)[[1]][[1]]
  expect_identical(curves(sorted), curves(results$component_residual))
  layers <- ggplot2::ggplot(results$hat_values, ggplot2::aes(hat, mahalanobis)) +
    ggplot2::geom_point()
  expect_identical(ggplot2::layer_data(layers)$x, results$hat_values$hat)
})

test_that("no export masks a function of a peer package", {
  peers <- Filter(
    function(name) nzchar(system.file(package = name)),
    c("stats", "MASS", "car", "sandwich", "lmtest")
  )
  taken <- unlist(lapply(peers, getNamespaceExports))
  expect_length(intersect(getNamespaceExports("regdiag"), taken), 0)
})
