# Instruments with fixest's effects, against two-stage least squares with the dummies written out.

for (helper in Sys.glob(file.path("..", "testthat", "helper-*.R"))) {
  sys.source(helper, environment())
}
d <- instrumented_data(150)
d$period <- withr::with_seed(2, sample(4, 150, replace = TRUE))
d$apart <- d$period + 4 * (d$id > 6)

effects <- list(
  "three-way" = c("id + period + g", "factor(id) + factor(period) + g"),
  disconnected = c("id + apart", "factor(id) + factor(apart)"),
  combined = c("g^period", "interaction(g, period)"),
  sloped = c("id[w] + period", "factor(id) * w + factor(period)")
)
for (name in names(effects)) {
  test_that(paste("deletion is exact with", name, "effects"), {
    own <- effects[[name]]
    formula <- as.formula(paste("y ~ z |", own[1], "| x + x2 ~ u1 + u2 + u3"))
    fit <- fixest::feols(formula, d, weights = ~w, vcov = "iid", notes = FALSE)
    written <- paste("y ~ z + x + x2 +", own[2], "| z + u1 + u2 + u3 +", own[2])
    design <- two_stage_design(as.formula(written), d, d$w)
    columns <- qr(design$x)
    design$x <- design$x[, columns$pivot[seq_len(columns$rank)]]
    colnames(design$x)[3:4] <- names(read_fit(fit)$coefficients)[1:2]
    expect_two_stage_deletions(fit, design, d$w)
    expect_two_stage_groups(fit, design, d$id)
    expect_two_stage_groups(fit, design, seq_len(150) %% 9)
  })
}
