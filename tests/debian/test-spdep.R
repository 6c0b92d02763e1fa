# spdep needs GDAL, which is large, so only `make test` runs this file.

test_that("Moran's I and its moments are spdep's", {
  set.seed(1)
  d <- data.frame(east = runif(300), north = runif(300), x = rnorm(300), w = runif(300, 1, 3))
  d$y <- d$x + cos(8 * d$north) + rnorm(300)
  for (fit in list(lm(y ~ x, d), lm(y ~ poly(x, 5) + north, d, weights = w))) {
    for (count in c(1, 8)) {
      nearest <- suppressWarnings(spdep::knn2nb(spdep::knearneigh(as.matrix(d[1:2]), count)))
      peer <- spdep::lm.morantest(fit, spdep::nb2listw(nearest))
      found <- spatial_test(fit, ~ east + north, neighbours = count)
      ours <- c(found$estimate, found$expected, found$std.error^2, found$p.value)
      expect_lt(max(abs(ours / c(peer$estimate, peer$p.value) - 1)), 1e-9)
    }
  }
})
