# Moran's I and Conley's errors.

d <- withr::with_seed(1, {
  d <- data.frame(lon = runif(300, 170, 190), lat = runif(300, 50, 60), w = runif(300, 1, 3))
  d$x <- sin(d$lon / 2) + rnorm(300)
  transform(d, y = x + cos(lat) + rnorm(300), east = lon, north = lat)
})
fit <- lm(y ~ x, d)
# By the haversine formula.
ground <- with(d * pi / 180, {
  half <- function(angles) sin(outer(angles, angles, `-`) / 2)^2
  2 * 6371.0088 * asin(sqrt(half(lat) + outer(cos(lat), cos(lat)) * half(lon)))
})

test_that("longitude and latitude are on a globe, in either order and across the date line", {
  weights <- t(apply(ground + diag(Inf, 300), 1, rank) <= 8) / 8
  e <- residuals(fit)
  found <- spatial_test(fit, ~ lon + lat)
  expect_close(found$estimate, sum(e * (weights %*% e)) / sum(e^2))
  wrapped <- cbind(ifelse(d$lon > 180, d$lon - 360, d$lon), d$lat)
  expect_close(spatial_test(fit, wrapped, lonlat = TRUE)$statistic, found$statistic)
  expect_close(spatial_test(fit, ~ lat + lon)$statistic, found$statistic)
})

test_that("the correlogram has every pair of a small fit, and finds the range of a large one", {
  bands <- summary(spatial_test(fit, ~ east + north))
  distances <- dist(d[1:2])
  products <- outer(residuals(fit), residuals(fit))[lower.tri(ground)]
  squares <- outer(residuals(fit)^2, residuals(fit)^2, `+`)[lower.tri(ground)] / 2
  first <- order(distances)[seq_len(bands$pairs[1])]
  expect_close(
    unlist(bands[1, -2]), c(mean(distances[first]), sum(products[first]) / sum(squares[first]))
  )

  set.seed(2)
  big <- data.frame(u = runif(20000, 0, 40), v = runif(20000, 0, 40))
  big$y <- rnorm(1600)[ceiling(big$u) + 40 * floor(big$v)] + rnorm(20000)
  found <- spatial_test(lm(y ~ 1, big), ~ u + v)
  # Errors are shared within unit squares, whose diagonal is 1.4.
  expect_true(abs(log(about(found)$fading$cutoff / 1.2)) < 0.6)
  expect_gt(length(expect_silent(drawn_by(plot(found)))), 0)
})

test_that("Conley's errors sum the scores of every pair within the cutoff", {
  counts <- glm(round(exp(y / 3)) ~ x, poisson, d)
  expect_close(
    robust_vcov(counts, coords = ~ lon + lat, cutoff = 150), paired_sandwich(counts, ground <= 150)
  )
  near <- as.matrix(dist(round(d[1:2]))) <= 1
  expect_close(
    robust_vcov(fit, coords = ~ round(east) + round(north), cutoff = 1), paired_sandwich(fit, near)
  )
  expect_close(robust_vcov(fit, coords = ~east, cutoff = 1e-9), robust_vcov(fit, "HC0"))
  expect_warning(robust_se(fit, coords = ~ lon + lat, cutoff = 400), "too few clusters")
})

test_that("impossible coordinates are refused", {
  expect_refusal(
    spatial_test(fit, ~ lon + lat, transform(d, lat = lat + 35)), "latitude lies from -90 to 90"
  )
  expect_refusal(spatial_test(fit, cbind(replace(d$lon, 2, NA), d$lat)), "missing for case 2")
  expect_refusal(spatial_test(fit, cbind(replace(d$lon, 2, Inf), d$lat)), "finite numbers")
  expect_refusal(spatial_test(fit, ~ factor(lon) + lat), "of class factor")
  expect_refusal(spatial_test(fit, cbind(0 * d$lon, 1)), "same place")
  expect_refusal(spatial_test(fit, ~ lon + lat + x + w), "from 1 to 3")
  expect_refusal(spatial_test(fit, ~ lon + lat, neighbours = 200), "at most 100")
  expect_refusal(spatial_test(fit), "`coords` is missing")
  expect_refusal(robust_se(fit, coords = ~ lon + lat), "needs a `cutoff`")
  expect_warning(spatial_test(fit, ~ round(east / 5) + round(north / 5)), "share their place")
})
