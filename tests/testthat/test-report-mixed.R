# On loading it warns if TMB is newer than the one that it was built with.
suppressWarnings(loadNamespace("glmmTMB"))

test_that("a report on a mixed model has its effects, its groups and its method", {
  data <- lme4::Pastes
  data$strength[5] <- NA
  fit <- lme4::lmer(strength ~ 1 + (1 | batch / cask), data, na.action = na.exclude)
  page <- report_of(fit)
  effects <- report_table(page, "The random effects")
  expect_cells(effects$`Standard deviation`, as.data.frame(lme4::VarCorr(fit))$sdcor[1:2])
  text <- report_text(page, "//p[@class = 'methods']")
  expect_match(text, fixed = TRUE, paste(
    "strength ~ 1 + (1 | batch/cask) as a linear mixed model (lmer) by restricted maximum",
    "likelihood to 59 cases in 30 groups of cask:batch and 10 groups of batch"
  ))
  moves <- vapply(levels(data$batch), FUN.VALUE = 0, function(own) {
    without <- suppressMessages(lme4::lmer(formula(fit), data[data$batch != own, ]))
    abs(lme4::fixef(fit) - lme4::fixef(without)) / sqrt(vcov(fit)[1, 1])
  })
  expect_match(text, fixed = TRUE, sprintf(
    "%.2f standard errors ((Intercept), without %s)", max(moves), names(which.max(moves))
  ))
  expect_length(report_table(page, "Influential groups")$`cask:batch`, 5)
  expect_false(grepl("NaN|NULL|could not be drawn|cannot be shown", report_text(page)))
})

test_that("a report names the parts of a mixed model that its formula lacks", {
  serial <- nlme::lme(distance ~ age, nlme::Orthodont, ~ 1 | Subject, nlme::corAR1(), method = "ML")
  expect_match(report_text(report_of(serial)), fixed = TRUE, paste(
    "by maximum likelihood to 108 cases in 27 groups of Subject,",
    "with the correlation nlme::corAR1()."
  ))
  zeros <- glmmTMB::glmmTMB(count ~ mined + (1 | site), glmmTMB::Salamanders, poisson, ~mined)
  text <- report_text(report_of(zeros))
  expect_match(text, "with zero inflation ~mined.", fixed = TRUE)
  expect_match(text, "Left out: the groups of site.", fixed = TRUE)
  expect_false(grepl("Mundlak", text))
})

test_that("a second opinion is named for what its refit changes", {
  expect_identical(refit_kind(list(family = "negbin")), "the negative binomial family")
  expect_identical(refit_kind(list(family = quote(Gamma("log")))), "the Gamma family")
  expect_identical(refit_kind(list(family = quote(glmmTMB::nbinom1))), "the nbinom1 family")
  expect_identical(refit_kind(list(ziformula = ~1)), "zero inflation")
  expect_identical(refit_kind(list(. ~ . + (1 | .row))), "other random effects")
})
