poverty <- poverty ~ gender + country * (religion + degree + age)

last_row <- function(result) {
  as.list(as.data.frame(result)[nrow(result), ])
}

test_that("Brant's test has its published value, and car's for each term", {
  students <- MASS::survey
  students$Smoke <- ordered(students$Smoke, c("Never", "Occas", "Regul", "Heavy"))
  fit <- MASS::polr(Smoke ~ Sex + Height, students)
  result <- proportional_odds_test(fit, method = "brant")
  expect_equal(result$term, c("Sex", "Height", "(all)"))
  expect_equal(round(result$statistic, 2), c(1.58, 0.02, 3.28))
  expect_equal(result$df, c(2, 2, 4))

  peer <- suppressWarnings(car::poTest(fit))
  expect_equal(result$statistic, unname(c(peer$chisq.p, peer$chisq)), tolerance = 1e-4)
})

test_that("the likelihood ratio has its published value, and VGAM's", {
  fit <- MASS::polr(poverty, carData::WVS)
  whole <- last_row(proportional_odds_test(fit, method = "lr"))
  expect_equal(round(stats::deviance(fit) - c(0, whole$statistic), 2), c(10350.12, 9961.63))
  expect_equal(round(whole$statistic, 2), 388.49)
  expect_equal(whole$df, 16)

  set.seed(1)
  cases <- ordinal_cases(500, "odds")
  peers <- lapply(c(TRUE, FALSE), function(parallel) {
    VGAM::vglm(y ~ x + z + g, VGAM::cumulative("probitlink", parallel = parallel), cases)
  })
  whole <- last_row(
    proportional_odds_test(MASS::polr(y ~ x + z + g, cases, method = "probit"), method = "lr")
  )
  expect_equal(whole$statistic, -diff(vapply(peers, VGAM::deviance, 0)), tolerance = 1e-5)
  changes <- abs(VGAM::fitted(peers[[1]]) - VGAM::fitted(peers[[2]]))
  expect_equal(whole$change, mean(apply(changes, 1, max)), tolerance = 1e-3)
})

test_that("each term's likelihood ratio is that of clm's nominal effect, in any kind of fit", {
  set.seed(2)
  cases <- ordinal_cases(500, "none", 5)
  cases$w <- sample(0:3, 500, TRUE)
  kinds <- list(
    list(link = "cloglog"), list(link = "loglog"), list(link = "cauchit"),
    list(threshold = "equidistant"), list(threshold = "symmetric"), list(scale = ~z),
    list(weights = quote(w)), list(formula = y ~ x + g + offset(z / 2)),
    list(formula = y ~ x + g, nominal = ~z), list(control = list(sign.location = "positive"))
  )
  for (kind in kinds) {
    arguments <- utils::modifyList(list(formula = y ~ x + z + g, data = cases), kind)
    fit <- do.call(ordinal::clm, arguments)
    arguments$nominal <- stats::update(arguments$nominal %||% ~1, ~ . + g)
    freed <- do.call(ordinal::clm, arguments)
    result <- proportional_odds_test(fit, "g", "lr")
    expect_equal(result$statistic[1], 2 * (freed$logLik - fit$logLik), tolerance = 1e-4)
    expect_equal(result$df[1], freed$edf - fit$edf)
    # Where the slopes differ little, one step is nearly the refit.
    score <- proportional_odds_test(fit, "g")
    expect_equal(score[c("statistic", "change")], result[c("statistic", "change")], tolerance = 0.1)
  }
})

test_that("Brant's covariance under another link is near the sandwich of the binary fits", {
  set.seed(8)
  cases <- ordinal_cases(4000, "link", 3)
  # The complementary log-log is for the chance of a lower category.
  peers <- lapply(1:2, function(j) {
    quietly(stats::glm(y <= j ~ x + z + g, stats::binomial("cloglog"), cases))
  })
  moves <- lapply(peers, function(peer) sandwich::estfun(peer) %*% stats::vcov(peer))
  gaps <- stats::coef(peers[[1]]) - stats::coef(peers[[2]])
  fit <- ordinal::clm(y ~ x + z + g, data = cases, link = "cloglog")
  ratios <- proportional_odds_test(fit, method = "brant")$statistic[1:3] /
    (gaps^2 / colSums((moves[[1]] - moves[[2]])^2))[-1]
  expect_lt(max(abs(ratios - 1)), 0.15)
})

test_that("infinite slopes leave the likelihood ratio its limit, and Brant's test NA", {
  fit <- ordinal::clm(rating ~ temp + contact, data = ordinal::wine)
  peer <- ordinal::nominal_test(fit)
  result <- proportional_odds_test(fit, method = "lr")
  expect_equal(result$statistic[1:2], peer$LRT[-1], tolerance = 1e-4)
  expect_equal(about(result)$slopes$estimate[1, c(1, 4)], c(Inf, Inf))
  expect_warning(
    result <- proportional_odds_test(fit, method = "brant"), "temp and .all.: a slope has no finite"
  )
  expect_equal(is.na(result$p.value), c(TRUE, FALSE, TRUE))
})

test_that("the score test is that of numerical derivatives", {
  fit <- MASS::polr(Sat ~ Infl + Type + Cont, MASS::housing, weights = Freq)
  result <- proportional_odds_test(fit)
  expect_odds_test(result, fit)
  x <- stats::model.matrix(fit)[, -1]
  expected <- reference_odds_score(
    x, MASS::housing$Sat, stats::coef(fit), fit$zeta, 3:5, MASS::housing$Freq
  )
  expect_equal(result$statistic[2], expected, tolerance = 1e-4)
  expect_equal(result$p.value[2], stats::pchisq(expected, 3, lower.tail = FALSE), tolerance = 1e-4)
})

test_that("an interaction is tested after its margins, whatever their origin", {
  set.seed(3)
  cases <- ordinal_cases(800, "odds")
  fits <- list(ordinal::clm(y ~ x * g, data = cases), ordinal::clm(y ~ I(x + 9) * g, data = cases))
  for (method in c("score", "lr", "brant")) {
    rows <- lapply(fits, function(fit) proportional_odds_test(fit, method = method)$statistic[3])
    expect_equal(rows[[1]], rows[[2]], tolerance = 1e-4)
  }
  rise <- ordinal::clm(y ~ 1, nominal = ~ x * g, data = cases)$logLik -
    ordinal::clm(y ~ x * g, nominal = ~ x + g, data = cases)$logLik
  result <- proportional_odds_test(fits[[1]], "x:g", "lr")
  expect_equal(result$statistic[1], 2 * rise, tolerance = 1e-4)
})

test_that("the slopes are those of a binary fit at each threshold", {
  set.seed(4)
  cases <- ordinal_cases(400, "slope")
  fit <- ordinal::clm(y ~ x + offset(z / 2), nominal = ~g, data = cases)
  result <- proportional_odds_test(fit)
  expect_equal(about(result)$left_out, "g is nominal already")
  slopes <- about(result)$slopes
  model <- read_fit(fit)
  nominal <- threshold_slopes(model, threshold_fits(model$equations))
  for (j in 1:3) {
    peer <- summary(stats::glm(y > j ~ x + g + offset(z / 2), stats::binomial, cases))$coefficients
    expect_equal(c(slopes$estimate[j], slopes$error[j]), unname(peer["x", 1:2]), tolerance = 1e-4)
    expect_equal(nominal$estimate[2, j], peer["gb", 1], tolerance = 1e-4)
  }
  expect_equal(nominal$fitted, unname(rbind(fit$beta, -fit$alpha[4:6])))
})

test_that("a level that lacks a middle category has only a score test", {
  set.seed(5)
  cases <- ordinal_cases(300)
  cases <- cases[cases$g == "a" | cases$y != 2, ]
  fit <- MASS::polr(y ~ z + g, cases)
  expect_odds_test(proportional_odds_test(fit), fit)
  expect_warning(result <- proportional_odds_test(fit, "g", "lr"), "cross.*\n.*\"score\"")
  expect_equal(result$p.value, c(NA_real_, NA_real_))
  expect_warning(result <- proportional_odds_test(fit, "g", "brant"), "no case in some category")
  expect_equal(result$p.value, c(NA_real_, NA_real_))
})

test_that("the score test allows for clusters and sampling weights, and the others refuse", {
  set.seed(6)
  cases <- ordinal_cases(300, "odds", 3)
  cases$id <- seq_len(300)
  copies <- cases[rep(cases$id, 5), ]
  once <- proportional_odds_test(with_design(MASS::polr(y ~ x + g, cases), cluster = ~id))
  fit <- MASS::polr(y ~ x + g, copies)
  clustered <- proportional_odds_test(with_design(fit, cluster = ~id))
  expect_equal(clustered$statistic, once$statistic, tolerance = 1e-3)
  expect_equal(about(clustered)$slopes$error, about(once)$slopes$error, tolerance = 1e-3)
  expect_gt(proportional_odds_test(fit)$statistic[2], 4 * clustered$statistic[2])
  expect_output(print(clustered), "Allowing for the 300 clusters")

  cases$w <- stats::runif(300, 1, 3)
  weighted <- lapply(c(1, 100), function(k) ordinal::clm(y ~ x + g, data = cases, weights = k * w))
  results <- lapply(weighted, proportional_odds_test)
  expect_equal(results[[1]]$p.value, results[[2]]$p.value, tolerance = 1e-4)
  expect_error(proportional_odds_test(weighted[[1]], method = "lr"), "sampling weights")
})

test_that("the default keeps its level with a sparse category", {
  set.seed(7)
  p_values <- replicate(100, {
    x <- stats::rnorm(150)
    y <- ordered(findInterval(x + stats::rlogis(150), c(-1, -0.7, 1)))
    proportional_odds_test(ordinal::clm(y ~ x))$p.value[1]
  })
  expect_lte(sum(p_values < 0.05), stats::qbinom(0.99, 100, 0.05))
  expect_gt(stats::ks.test(p_values, "punif")$p.value, 0.01)
})

test_that("what cannot be tested is refused, with the reason", {
  wine <- ordinal::wine
  refused <- function(fit, reason, ...) {
    expect_error(proportional_odds_test(fit, ...), reason, class = "regdiag_error")
  }
  refused(stats::lm(response ~ temp, wine), "is for ordered categories.*MASS::polr")
  refused(nnet::multinom(Sat ~ Infl, MASS::housing, trace = FALSE), "is for ordered categories")
  refused(ordinal::clm(factor(response > 45) ~ temp, data = wine), "at least three categories")
  refused(MASS::polr(rating ~ 1, wine), "needs a predictor")
  scaled <- ordinal::clm(rating ~ contact, scale = ~temp, data = wine)
  refused(scaled, "cannot share a scale", method = "brant")
  refused(scaled, "temp is only in the scale", terms = "temp")
  refused(scaled, "There is no term heat", terms = "heat")
  refused(scaled, "`method` must be", method = "wald")
  wine$best <- wine$rating == 5 & wine$contact == "yes"
  separated <- suppressWarnings(ordinal::clm(rating ~ temp + best, data = wine))
  suppressWarnings(refused(separated, "best has no finite slope", terms = "best"))
  spanned <- ordinal::clm(Sat ~ Infl, scale = ~Infl, data = MASS::housing, weights = Freq)
  refused(spanned, "Infl has separate slopes already")
})

test_that("the result prints on a screen, and plots from itself alone", {
  result <- unserialize(serialize(proportional_odds_test(MASS::polr(poverty, carData::WVS)), NULL))
  lines <- utils::capture.output(print(result))
  expect_lte(length(lines), 24)
  expect_match(lines[1], "^Score tests")
  expect_match(lines[6], "^ *country ")
  expect_true(holds_only_data(result))
  expect_output(print(result, n = 2), "6 more terms")

  folder <- tempfile()
  dir.create(folder)
  grDevices::pdf(file.path(folder, "%d.pdf"), 7, 5, onefile = FALSE)
  on.exit(grDevices::dev.off())
  plot(result)
  expect_length(dir(folder), 2)
  expect_equal(graphics::par("mfrow"), c(1, 1))
  plot(result[result$term == "age", ], main = "Age")
  plot(proportional_odds_test(ordinal::clm(rating ~ temp, data = ordinal::wine)), "temp")
  expect_length(dir(folder), 4)
  expect_error(plot(result[0, ]), "no rows")
})
