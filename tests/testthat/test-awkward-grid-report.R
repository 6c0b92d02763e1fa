# The report, on every awkward fit and on an example of every class.

fits <- awkward_fits()
for (kind in in_grid_part(names(fits), 3)) {
  test_that(paste("the report is whole on", kind), {
    expect_report(fits[[kind]]$fit)
  })
}

examples <- class_examples()
for (kind in in_grid_part(names(examples), 5)) {
  test_that(paste("the report is whole for", kind), {
    expect_report(examples[[kind]])
  })
}
