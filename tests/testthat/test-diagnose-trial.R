# Which finding comes first, what follows from it, and what `terms` and `vcov` change.

problems_in <- function(result) result$check[result$status == "problem"]

test_that("a finding follows only if the first remedy takes it away", {
  skip_if_not_installed("carData")
  fits <- list(
    lm(medv ~ ., MASS::Boston), lm(infantMortality ~ ppgdp, carData::UN),
    lm(accel ~ times, MASS::mcycle), lm(cycles ~ len + amp + load, carData::Wool),
    lm(Ozone ~ Solar.R + Wind + Temp, airquality)
  )
  single <- c("outliers", "variance", "normality", "autocorrelation")
  for (fit in fits) {
    found <- diagnose(fit)
    after <- problems_in(eval(str2lang(found$recheck[1])))
    own <- which(found$status == "problem" & found$check %in% single)
    expect_identical(about(found)$causes[own] %in% 1, !found$check[own] %in% after)
  }
})

test_that("a curve that one wrong case makes follows it, though no spline is advised", {
  skip_if_not_installed("carData")
  found <- diagnose(lm(repwt ~ weight * sex, carData::Davis))
  expect_identical(found$cases[[1]][1], "12")
  expect_identical(row_of(found, "nonlinearity")$follows, "outliers")
})

test_that("a dose that the curve misses is no set of outliers", {
  cubic <- lm(density ~ log(conc) + I(log(conc)^2) + I(log(conc)^3), DNase)
  found <- diagnose(cubic)
  expect_identical(found$check[1], "nonlinearity")
  refit <- run_advice(found, environment())[[1]]
  expect_gt(anova(refit, lm(density ~ factor(conc), DNase))[2, "Pr(>F)"], 0.05)

  withr::local_seed(1)
  x <- sample(0:7, 400, TRUE, c(20, rep(1, 7)))
  y <- 3 * sin(1.2 * x) + rnorm(400, 0, 0.5)
  refit <- run_advice(diagnose(lm(y ~ x)), environment())[[1]]
  expect_close(fitted(refit), fitted(lm(y ~ factor(x))))

  # With one cluster at each value, those means are the clusters' own.
  found <- diagnose(lm(y ~ x), cluster = x)
  expect_false(any(grepl("factor\\(x|ns\\(x", found$code[found$check == "nonlinearity"])))
})

test_that("a curve is found beyond a poly(), and in a column of a matrix", {
  withr::local_seed(1)
  d <- data.frame(x = runif(59, -3, 3), z = rnorm(59))
  d$y <- d$x^3 + 10 * d$z + rnorm(59)
  refit <- run_advice(diagnose(lm(y ~ poly(x, 2) + z, d)), environment())[[1]]
  expect_close(fitted(refit), fitted(lm(y ~ poly(x, 3) + z, d)))
  x <- cbind(a = runif(200, -2, 2), b = rnorm(200))
  y <- x[, 1]^2 + 3 * x[, 2] + rnorm(200, 0, 0.5)
  found <- diagnose(lm(y ~ x))
  expect_identical(found$remedy[1], "Add I(x[, \"a\"]^2).")
  expect_close(fitted(run_advice(found, environment())[[1]]), fitted(lm(y ~ x + I(x[, 1]^2))))
})

test_that("a curve that a refit rejects does not hide the next", {
  skip_if_not_installed("survival")
  d <- subset(survival::flchain, death == 1 | futime > 1826)
  d$y <- d$death == 1 & d$futime <= 1826
  found <- diagnose(glm(y ~ age + sex + kappa + lambda + creatinine + mgus, binomial, d))
  expect_identical(row_of(found, "nonlinearity")$status, "note")
  expect_lt(row_of(found, "nonlinearity")$p.value, 0.01)
})

test_that("a wrong link comes before the terms that mimic it", {
  withr::local_seed(1)
  d <- data.frame(x = runif(300, 1, 10), z = runif(300))
  d$y <- rgamma(300, 5, 5 / exp(0.3 * d$x + d$z))
  found <- diagnose(glm(y ~ x + z, Gamma, d))
  expect_identical(found$term[is.na(found$follows) & found$status == "problem"], "(link)")
  right <- glm(y ~ x + z, Gamma("log"), d)
  expect_close(AIC(run_advice(found, environment())[[1]]), AIC(right))
  expect_length(problems_in(diagnose(right)), 0)
})

test_that("house prices need a log, and then have three odd houses and no spline", {
  skip_if_not_installed("modeldata")
  ames <- modeldata::ames
  raw <- diagnose(lm(Sale_Price ~ Gr_Liv_Area + Year_Built + Garage_Cars + Neighborhood, ames))
  expect_match(raw$code[1], "log(Sale_Price) ~", fixed = TRUE)
  logged <- diagnose(lm(log(Sale_Price) ~ Gr_Liv_Area + Year_Built + Garage_Cars, ames))
  expect_setequal(logged$cases[[1]], c("1499", "2181", "2182"))
  expect_false("nonlinearity" %in% problems_in(logged))
})

test_that("delays are skewed and share their days, and no autoregression may turn a slope", {
  withr::local_seed(1)
  d <- expand.grid(flight = 1:100, day = 1:28, month = 1:6)
  d$hour <- 5 + d$flight / 6
  days <- rep(rexp(168), each = 100)
  d$delay <- d$hour / 2 + 3 * days * (d$hour - 5) * rexp(nrow(d))^2 / 4
  d$flight <- NULL
  found <- diagnose(lm(delay ~ hour + factor(month), d))
  expect_false("outliers" %in% problems_in(found))
  expect_identical(row_of(found, "clustering")$term, "day within month")
  expect_identical(row_of(found, "clustering")$status, "problem")

  # The predictor foresees the next shock, so only least squares is consistent.
  shocks <- rnorm(8001)
  errors <- c(stats::filter(shocks[-8001], 0.8, "recursive"))
  x <- shocks[-1] + rnorm(8000, 0, 0.3)
  y <- x / 2 + errors
  fit <- lm(y ~ x)
  first <- row_of(diagnose(fit), "autocorrelation")
  expect_match(first$remedy, "Do not use gls_fit[(][)]: it (turns|moves) the coefficient of x")
  expect_match(first$recheck, "vcov = \"NW\"")
  expect_warning(gls_fit(fit), "coefficient of x", class = "regdiag_warning")
})

test_that("skewed errors are a shape, and gross errors among them are still named", {
  withr::local_seed(2)
  x <- rnorm(5000)
  y <- x + rlnorm(5000)
  found <- diagnose(lm(y ~ x))
  expect_match(row_of(found, "outliers")$finding, "shape of the distribution")
  y[c(10, 20)] <- c(2000, 3000)
  expect_setequal(diagnose(lm(y ~ x))$cases[[1]], c("10", "20"))
})

test_that("a trend is tested for a curve under its autocorrelation", {
  withr::local_seed(3)
  year <- 1901:2000
  firsts <- replicate(20, {
    y <- year / 50 + c(arima.sim(list(ar = 0.85), 100))
    problems_in(diagnose(lm(y ~ year)))[1]
  })
  expect_gte(mean(firsts == "autocorrelation"), 0.9)
  y <- (year - 1950)^2 / 100 + c(arima.sim(list(ar = 0.7), 100))
  found <- diagnose(lm(y ~ year))
  expect_identical(problems_in(found[is.na(found$follows), ]), c("nonlinearity", "autocorrelation"))
})

test_that("rows that are sorted by the response, or by a few groups, are no series", {
  expect_match(
    row_of(diagnose(lm(bwt ~ lwt + smoke, MASS::birthwt)), "autocorrelation")$finding, "sorted"
  )
  found <- diagnose(lm(Sepal.Length ~ Sepal.Width, iris))
  expect_false("autocorrelation" %in% problems_in(found))
  expect_identical(found$status[1], "problem")
  expect_match(found$code[1], "factor(Species)", fixed = TRUE)
  expect_match(found$remedy[1], "turns the coefficient of Sepal.Width from -0.223 to 0.804")
})

test_that("no more cases are deleted than a small fit can spare", {
  found <- diagnose(lm(y ~ x, data.frame(x = 1:5, y = c(87, 86, 86.5, 101, 103))))
  expect_identical(max(lengths(found$cases)), 1L)
})

test_that("a remedy that moves another coefficient far says so", {
  withr::local_seed(4)
  x <- runif(500, -2, 2)
  z <- x^2 + rnorm(500, 0, 0.7)
  y <- 2 * x^2 - z / 2 + rnorm(500)
  found <- diagnose(lm(y ~ x + z))
  new <- format_number(coef(run_advice(found, environment())[[1]])[["z"]])
  expect_match(found$remedy[1], paste("turns the coefficient of z .* to", new))
})

test_that("`terms` decides what influence, standard errors and collinearity are judged by", {
  withr::local_seed(5)
  d <- data.frame(dose = rbinom(400, 1, 0.5), a = rnorm(400), size = runif(400, 1, 50))
  d$b <- d$a + rnorm(400, 0, 0.1)
  d$y <- d$dose + d$a + rnorm(400)
  fit <- lm(y ~ dose + a + b, d)
  expect_identical(unique(problems_in(diagnose(fit))), "collinearity")
  expect_length(problems_in(diagnose(fit, terms = "dose")), 0)
  expect_refusal(diagnose(fit, terms = "dos"), "There is no term dos")

  d$y <- d$dose + rnorm(400) * (0.2 + abs(d$a))
  fit <- lm(y ~ dose + a, d)
  ratios <- robust_se(fit)$ratio
  expect_close(row_of(diagnose(fit, terms = "a"), "variance")$size, ratios[3])
  expect_close(row_of(diagnose(fit, terms = "dose"), "variance")$size, either_way(ratios[2]))

  # The name still serves once its term is a log.
  d$y <- 3 * log(d$size) + rnorm(400)
  found <- diagnose(lm(y ~ size + dose, d), terms = "size")
  expect_length(problems_in(eval(str2lang(found$recheck[1]))), 0)
  names(d)[3] <- "body size"
  expect_match(diagnose(lm(y ~ `body size`, d), terms = "body size")$recheck[1], "log")
})

test_that("one dummy of a many-level factor decides no verdict, unless it is named", {
  withr::local_seed(6)
  d <- data.frame(g = factor(c(rep(1:12, each = 40), rep(13, 12))), x = rnorm(492))
  d$y <- d$x + rnorm(492, 0, ifelse(d$g == 13, 2.5, 1))
  fit <- lm(y ~ x + g, d)
  ratios <- either_way(robust_se(fit)$ratio)
  expect_close(row_of(diagnose(fit), "variance")$size, max(ratios[2], sort(ratios[3:14])[9]))
  expect_close(row_of(diagnose(fit, terms = "g13"), "variance")$size, robust_se(fit)$ratio[14])
  d$y <- rbinom(492, 1, 0.5) * (d$g != 13)
  fit <- glm(y ~ x + g, binomial, d)
  expect_identical(row_of(diagnose(fit), "separation")$status, "note")
  expect_identical(row_of(diagnose(fit, terms = "g13"), "separation")$status, "problem")
})

test_that("`vcov` deals with what it repairs, as a type or a matrix, and hides no curve", {
  skip_if_not_installed("sandwich")
  data(PetersenCL, package = "sandwich", envir = environment())
  fit <- lm(y ~ x, PetersenCL)
  found <- diagnose(fit)
  expect_identical(found$recheck[1], "diagnose(fit, vcov = \"CR2\", cluster = ~firm)")
  expect_length(problems_in(eval(str2lang(found$recheck[1]))), 0)
  expect_length(problems_in(diagnose(fit, vcov = sandwich::vcovCL(fit, ~firm))), 0)
  for (vcov in list("HC3", sandwich::vcovHC(fit), vcov(fit))) {
    expect_identical(problems_in(diagnose(fit, vcov = vcov)), "clustering")
  }
  bent <- lm(y + x^2 ~ x, PetersenCL)
  expect_identical(problems_in(diagnose(bent, vcov = "CR2", cluster = ~firm))[1], "nonlinearity")
  counts <- glm(breaks ~ wool * tension, poisson, warpbreaks)
  expect_output(print(diagnose(counts, vcov = "HC3")), "Dealt with .*: dispersion")

  expect_refusal(diagnose(fit, vcov = "CR2"), "needs clusters")
  expect_refusal(diagnose(fit, vcov = "HC9"), "`vcov` must be")
  expect_refusal(diagnose(fit, vcov = diag(3)), "`vcov` is 3 by 3")
  expect_refusal(diagnose(fit, vcov = -diag(2)), "negative variance")
  expect_refusal(diagnose(fit, vcov = list()), "`vcov` must be")
  expect_refusal(diagnose(fit, vcov = function(fit) stop("no")), "`vcov` fails")
})

test_that("a clustered matrix allows for series within clusters, and a function outlives a refit", {
  fit <- lm(log(weight) ~ Time + I(Time^2) + Diet, ChickWeight)
  given <- diagnose(fit, vcov = sandwich::vcovCL(fit, ~Chick), cluster = ~Chick)
  expect_false(any(c("autocorrelation", "clustering") %in% problems_in(given)))
  found <- diagnose(lm(accel ~ times, MASS::mcycle), vcov = sandwich::vcovHC, terms = ~times)
  expect_match(found$recheck[1], "terms = ~times, vcov = sandwich::vcovHC", fixed = TRUE)
  expect_length(problems_in(eval(str2lang(found$recheck[1]))), 0)
})

test_that("a log that is needed without the outliers too comes before them", {
  expect_match(diagnose(lm(brain ~ body, MASS::Animals))$code[1], "log(brain) ~", fixed = TRUE)
})

test_that("a remedy tried on a sample reports no move that the sample's far cases made", {
  withr::local_seed(1)
  d <- data.frame(price = rlnorm(60000), shop = gl(4, 15000))
  d$units <- as.integer(d$shop) - 3 * log(d$price) + rnorm(60000)
  expect_identical(diagnose(lm(units ~ price + shop, d))$remedy[1], "Replace price by log(price).")
})
