# Panels and gaps in time.

d <- panel_data()
fit <- lm(y ~ x + between, d)
apart <- abs(outer(d$year, d$year, `-`))
is_same <- outer(d$id, d$id, `==`)

test_that("panel Newey-West and Driscoll-Kraay are plm's", {
  whole <- expand.grid(year = 1:15, id = 1:9)
  whole[c("x", "y")] <- withr::with_seed(1, list(cumsum(rnorm(135)), cumsum(rnorm(135))))
  # plm counts a lag along the times that a unit has, so these units lose only their ends.
  whole <- whole[whole$year > whole$id %% 4, ]
  peer <- plm::plm(y ~ x, whole, model = "pooling", index = c("id", "year"))
  own <- lm(y ~ x, whole[rev(seq_len(nrow(whole))), ])
  expect_close(
    robust_vcov(own, lag = 3, time = ~year, cluster = ~id), plm::vcovNW(peer, maxlag = 3)
  )
  expect_close(robust_vcov(own, "DK", lag = 2, time = ~year), plm::vcovSCC(peer, maxlag = 2))
  sums <- sandwich::vcovPL(fit, d$id, d$year, lag = 2, adjust = FALSE)
  expect_close(robust_vcov(fit, "DK", lag = 2, time = ~year), sums)
})

test_that("lags are measured in real time, and stay within their unit", {
  bartlett <- function(distances, lag) pmax(1 - distances / (lag + 1), 0)
  for (own in list(fit, glm(k ~ x, poisson, d, weights = w))) {
    expect_close(
      robust_vcov(own, lag = 3, time = ~year, cluster = ~id),
      paired_sandwich(own, bartlett(apart, 3) * is_same)
    )
    expect_close(
      robust_vcov(own, "DK", lag = 2, time = ~year), paired_sandwich(own, bartlett(apart, 2))
    )
  }
  uneven <- withr::with_seed(2, runif(nrow(d)))
  step <- median(diff(sort(uneven)))
  expect_close(
    robust_vcov(fit, lag = 5, time = uneven),
    paired_sandwich(fit, bartlett(abs(outer(uneven, uneven, `-`)) / step, 5))
  )
  expect_identical(robust_se(fit, "DK", time = ~year)$df[1], 11)
})

test_that("a long panel is summed rightly across stripes", {
  long <- withr::with_seed(
    3, data.frame(id = 1:700, year = rep(1:40, each = 700), x = rnorm(28000), y = rnorm(28000))
  )
  own <- lm(y ~ x, long)
  sums <- rowsum(sandwich::estfun(own), long$year) %*% solve(crossprod(model.matrix(own)))
  weights <- pmax(1 - abs(outer(1:40, 1:40, `-`)) / 21, 0)
  expect_close(robust_vcov(own, "DK", lag = 20, time = ~year), crossprod(sums, weights %*% sums))
})

test_that("the step is found in numbers, dates, clock times and text", {
  months <- c(1:20, 25:40, 44)
  one <- lm(y ~ x, d[seq_along(months), ])
  test <- function(time) unlist(autocorrelation_test(one, 2, time = time))
  dates <- seq(as.Date("2019-01-01"), by = "month", length.out = 44)[months]
  days <- as.POSIXct(paste(as.Date("2021-03-10") + months, "09:00"), "Europe/Berlin")
  quarters <- paste0(2000 + months %/% 4, " Q", months %% 4 + 1)
  spellings <- list(
    5 * months, round(2000 + months / 12, 3), dates, dates - 1, format(dates, "%d %b %Y"), days,
    quarters,
    as.Date("2020-01-01") + 7 * months, .POSIXct(900 * months, "UTC"), factor(months),
    paste("week", months)
  )
  for (time in spellings) {
    expect_equal(test(time), test(months))
  }
  expect_output(print(autocorrelation_test(one, time = dates)), "lag\\s+is\\s+1\\s+month")
  expect_output(print(autocorrelation_test(one, time = spellings[[9]])), "15\\s+minutes")
  expect_refusal(test(paste0("a", letters)[months %% 26 + 1]), "cannot be read")
  expect_refusal(test(0 * months), "finite and vary")
})

test_that("a panel's Durbin-Watson test has the moments of its own pairs", {
  for (data in list(d, panel_data(30, 14))) {
    own <- lm(y ~ x + factor(id), data)
    found <- autocorrelation_test(own, 2, time = ~year, cluster = ~id)
    e <- unname(residuals(own))
    for (lag in 1:2) {
      is_pair <- outer(data$year, data$year, `-`) == lag & outer(data$id, data$id, `==`)
      spread <- sqrt(sum(e^2 * rowSums(is_pair)) * sum(e^2 * colSums(is_pair)))
      scale <- (length(e) - lag) / sum(is_pair)
      expect_close(found$autocorrelation[lag], sum(outer(e, e)[is_pair]) / spread)
      expect_close(found$statistic[lag], sum(outer(e, e, `-`)[is_pair]^2) / sum(e^2) * scale)
    }
    form <- diag(rowSums(is_pair + t(is_pair))) - is_pair - t(is_pair)
    draws <- qr.resid(own$qr, withr::with_seed(1, matrix(rnorm(length(e) * 4000), length(e))))
    simulated <- colSums(draws * (form %*% draws)) / colSums(draws^2) * scale
    p_value <- autocorrelation_test(
      own, 2, alternative = "positive", time = ~year, cluster = ~id
    )$p.value[2]
    expect_lt(abs(p_value - mean(simulated <= found$statistic[2])), 0.025)
    partners <- apply(is_pair, 1, function(row) c(which(row), 0L)[1])
    moments <- run_kernel(rust_paired_moments, read_fit(own), unname(partners))
    expect_close(c(moments$mean, moments$variance), form_moments(qr.Q(own$qr), form))
  }
})

test_that("Breusch-Godfrey takes a missing lag as 0, and is withheld under short fixed effects", {
  e <- residuals(fit)
  lagged <- or_zero(e[match(paste(d$id, d$year - 1), paste(d$id, d$year))])
  found <- autocorrelation_test(fit, time = ~year, cluster = ~id)
  expect_close(found$bg.statistic, nrow(d) * summary(lm(e ~ x + between + lagged, d))$r.squared)
  short <- lm(y ~ x + factor(id), panel_data(40, 4))
  found <- autocorrelation_test(short, time = ~year, cluster = ~id, data = panel_data(40, 4))
  expect_true(is.na(found$bg.p.value) && !is.na(found$p.value))
})

expect_nlme <- function(found, peer) {
  expect_close(found$estimate, coef(peer), 1e-5)
  expect_close(found$std.error, sqrt(diag(vcov(peer))), 1e-5)
  # nlme stops a little short of the peak.
  gain <- about(found)$parameters[["logLik"]] - c(logLik(peer))
  expect_true(gain > -1e-9 && gain < 1e-7)
}

by_nlme <- function(formula, data, ...) {
  control <- nlme::glsControl(tolerance = 1e-10, msTol = 1e-12, opt = "optim", msMaxIter = 500)
  peer <- nlme::gls(formula, data, ..., method = "ML", control = control)
  replace(peer, "data", list(data))
}

test_that("autoregressive errors keep their gaps and their units, as in nlme", {
  sorted <- d[order(d$id, d$year), ]
  found <- gls_fit(fit, time = ~year, cluster = ~id)
  expect_nlme(found, by_nlme(formula(fit), sorted, nlme::corAR1(0.5, ~ year | id)))
  exact <- dense_gls(fit, about(found)$parameters[["ar1"]]^apart * is_same)
  expect_close(c(found$estimate, about(found)$parameters[["logLik"]]), unlist(exact), 1e-10)
  expect_nlme(
    gls_fit(fit, 2, time = ~year, cluster = ~id),
    by_nlme(formula(fit), sorted, nlme::corARMA(c(0.5, 0.1), ~ year | id, p = 2))
  )
  expect_nlme(
    gls_fit(lm(y ~ x, sorted), cluster = ~id), by_nlme(y ~ x, sorted, nlme::corAR1(0.5, ~ 1 | id))
  )
  sorted$when <- sorted$year + withr::with_seed(1, runif(nrow(d), 0, 0.9))
  expect_nlme(
    gls_fit(lm(y ~ x, sorted), time = ~when, cluster = ~id),
    by_nlme(y ~ x, sorted, nlme::corCAR1(0.5, ~ when | id))
  )
})

test_that("a series with most of its times missing gets its own autoregression", {
  set.seed(3)
  gappy <- data.frame(t = sort(sample(400, 80)), x = rnorm(80))
  gappy$y <- gappy$x + arima.sim(list(ar = 0.9), 400)[gappy$t]
  own <- lm(y ~ x, gappy)
  expect_printed(summary(gls_fit(own, time = ~t))$estimate[1], "0.81")
  expect_warning(
    gls_fit(own, order_by = ~t), "follow a gap.*`time`.*`cluster`", class = "regdiag_order"
  )
  expect_refusal(gls_fit(own, 4, time = ~t), "too many gaps")
})

test_that("autoregressive errors and a variance formula are estimated together", {
  sorted <- d[order(d$id, d$year), ]
  found <- gls_fit(fit, variance = ~x, time = ~year, cluster = ~id)
  peer <- by_nlme(formula(fit), sorted, nlme::corAR1(0.5, ~ year | id), nlme::varExp(form = ~x))
  expect_nlme(found, peer)
  expect_close(
    residuals(found, "normalized")[rownames(sorted)], residuals(peer, "normalized"), 1e-4
  )
  expect_output(print(found), "within the 14 clusters of id: ar1.*Slopes of the log variance: x")
  expect_close(
    case_influence(found)$hat[match(rownames(sorted), rownames(d))], case_influence(peer)$hat, 1e-4
  )
  expect_nlme(
    gls_fit(lm(y ~ x, sorted), 2, ~x),
    by_nlme(y ~ x, sorted, nlme::corARMA(c(0.6, 0.1), p = 2), nlme::varExp(form = ~x))
  )
  fewer <- update_fit(found, . ~ . - between, subset = year != 2005)
  direct <- gls_fit(lm(y ~ x, d[d$year != 2005, ]), variance = ~x, time = ~year, cluster = ~id)
  expect_close(fewer$estimate, direct$estimate)
})

test_that("ties bring a warning from `order_by`, and an error from `time`", {
  expect_warning(robust_se(fit, lag = 2, order_by = ~year), "tie.*`time`.*`cluster`")
  expect_silent(robust_se(fit, lag = 2, order_by = seq_len(nrow(d))))
  expect_refusal(robust_se(fit, time = ~year), "same time, 2001.*`cluster`.*DK")
  expect_refusal(gls_fit(fit, time = ~year, cluster = d$id %/% 2), "same time, .*within")
  expect_warning(with_design(fit, d$id %/% 2, ~year), "same time")
  expect_refusal(autocorrelation_test(fit, order_by = ~year, time = ~year), "cannot both")
  expect_refusal(robust_se(fit, "DK"), "needs the period")
  expect_refusal(robust_se(fit, lag = 12, time = ~year, cluster = ~id), "less than the 12 steps")
})

test_that("recursive estimates are real refits, and the break is strucchange's", {
  found <- coef_stability(fit, ~year)
  early <- summary(lm(y ~ x + between, d, subset = year <= 2004))$coefficients
  expect_close(unlist(found[found$time == 2004, c("estimate", "std.error")]), early[, 1:2])

  series <- withr::with_seed(5, data.frame(x = rnorm(120), y = rnorm(120) + (1:120 > 70) / 2))
  peer <- strucchange::Fstats(y ~ x, data = series)
  tests <- summary(coef_stability(lm(y ~ x, series)))
  expect_close(c(2 * tests$statistic[1], tests$time[1]), c(max(peer$Fstats), peer$breakpoint))
  expect_identical(summary(coef_stability(lm(Nile ~ 1), time(Nile)))$time[1], 1898)

  d$later <- d$year > summary(
    found <- coef_stability(fit, ~year, cluster = ~id, terms = "x")
  )$time[1]
  wald <- estimatr::lm_robust(y ~ x + between + I(x * later), d, clusters = id)
  expect_close(
    unlist(summary(found)[2, c("statistic", "df.residual")]), c(wald$statistic[4]^2, wald$df[4])
  )
})

test_that("the chance of a false break is that of a Brownian bridge", {
  set.seed(1)
  shares <- seq_len(1000) / 1000
  squares <- function() {
    walks <- apply(matrix(rnorm(4e6), 1000), 2, cumsum) / sqrt(1000)
    ((walks - outer(shares, walks[1000, ]))^2 / (shares * (1 - shares)))[150:850, ]
  }
  peaks <- apply(squares() + squares(), 2, max)
  # A path on a grid misses the highest peaks, by about this much in the root.
  peaks <- (sqrt(peaks) + 0.5826 * sqrt(0.001 / 0.18))^2
  for (value in c(4, 8, 12)) {
    chance <- crossing_chance(value, 2, 2 * log(85 / 15))
    expect_lt(abs(mean(peaks > value) - chance), 3 * sqrt(chance * (1 - chance) / 4000))
  }
  ends <- qchisq(c(1.01e-9, 0.99e-9), 3, lower.tail = FALSE)
  expect_close(crossing_chance(ends[1], 3, 3.5), crossing_chance(ends[2], 3, 3.5), 0.05)
})
