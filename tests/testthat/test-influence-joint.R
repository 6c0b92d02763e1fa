d <- example_data()
set <- c("r3", "r10", "r41")
d$shift <- outer(rownames(d), set, `==`) + 0
rest <- d[!rownames(d) %in% set, ]

test_that("the set's measures follow from a refit", {
  fit <- lm(y ~ x + z + w, d, weights = w)
  refit <- update(fit, data = rest)
  whole_set <- summary(joint_influence(fit, set))
  change <- coef(fit) - coef(refit)
  expect_close(whole_set$cooksd, change %*% solve(vcov(fit), change) / 4)
  expect_close(whole_set$covratio, det(vcov(refit)) / det(vcov(fit)))
  test <- anova(fit, update(fit, . ~ . + shift))
  expect_close(whole_set$statistic, test$F[2])
  expect_close(whole_set$p.value, test$`Pr(>F)`[2])
  skip_if_not_installed("car")
  expect_close(c(whole_set$vif, whole_set$vif.without), c(max(car::vif(fit)), max(car::vif(refit))))
})

test_that("a GLM's mean shift is a likelihood-ratio test", {
  fit <- glm(count ~ x + z, poisson, d, control = list(epsilon = 1e-14))
  test <- anova(fit, update(fit, . ~ . + shift), test = "LRT")
  expect_close(summary(joint_influence(fit, set))$p.value, test$`Pr(>Chi)`[2], 1e-6)
})

test_that("a set of one has the single-case measures", {
  fit <- lm(y ~ x + z + g, d)
  whole_set <- summary(joint_influence(fit, "r3"))
  expect_close(whole_set$cooksd, cooks.distance(fit)[3])
  expect_close(whole_set$statistic, rstudent(fit)[3]^2)
})

test_that("a coefficient that the deletion leaves inestimable is NA and named", {
  fit <- lm(y ~ x + g, d)
  outcome <- outcome_of(joint_influence(fit, rownames(d)[d$g == "c"]))
  expect_match(outcome$warnings, "gc cannot be estimated")
  expect_close(outcome$value$estimate.without, c(coef(update(fit, subset = g != "c")), NA))
})

test_that("deleting a gross error keeps the digits of a refit", {
  fit <- lm(y ~ x + z, altered(altered(d, "x", 3, 99999999), "y", 10, 1e7))
  expect_close(joint_influence(fit, set)$estimate.without, coef(update(fit, data = rest)), 1e-6)
})

test_that("cases go by label, never by position", {
  numbered <- `rownames<-`(d, NULL)
  fit <- lm(y ~ x, numbered, subset = 11:60)
  expect_close(joint_influence(fit, 12)$estimate.without, coef(lm(y ~ x, numbered[c(11, 13:60), ])))
  expect_identical(joint_influence(fit, c("12" = 2)), joint_influence(fit, 12))
  expect_refusal(joint_influence(fit, 2), "no case 2.*not by position")
  expect_refusal(joint_influence(fit, 11:60), "all of the 50 cases")
  expect_refusal(joint_influence(fit, TRUE), "`cases` must be the row names")
  expect_refusal(joint_influence(fit), "`cases` is missing")
})

test_that("a case that the fit has already dropped is pointed out", {
  fit <- lm(Ozone ~ Wind + Temp, airquality)
  expect_warning(joint_influence(fit, c(5, 117)), "already leaves out 5", class = "regdiag_warning")
  expect_refusal(joint_influence(fit, 5), "already leaves out 5")
})
