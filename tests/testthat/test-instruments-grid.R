# Two-stage least squares on each kind of awkward fit.

cells <- instrumented_cells()
for (name in names(cells)) {
  test_that(paste("AER's ivreg is right on", name), {
    expect_two_stage_cell(quote(AER::ivreg), cells[[name]], match(name, names(cells)))
  })
}

untaken <- c("na_exclude", "subset_na_zero", "offset", "data_changed", "data_gone")
for (name in setdiff(names(cells), untaken)) {
  test_that(paste("iv_robust is right on", name), {
    expect_two_stage_cell(
      quote(estimatr::iv_robust), cells[[name]], match(name, names(cells)), 8, clusters = quote(id)
    )
  })
}
