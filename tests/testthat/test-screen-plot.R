texts_drawn <- function(code) unlist(lapply(drawn_by(code, "C_text"), `[[`, 2))

test_that("the plot picks the response, suspect variables and related ones, and says so", {
  withr::local_seed(1)
  d <- as.data.frame(matrix(rnorm(9000), 300))
  d$V30 <- d$V30 + d$V7^2 + d$V19
  d$V12[1:3] <- 999
  screened <- screen_data(V30 ~ ., d)
  texts <- texts_drawn(plot(screened))
  expect_match(texts[1], "^6 of 30 variables")
  expect_true(all(c("V30", "V7", "V12", "V19") %in% texts))
  expect_identical(texts_drawn(plot(screened, c("V2", "V1"))), c("V2", "V1"))
  expect_identical(texts_drawn(plot(screened[2:3, ], main = "Two")), c("Two", "V1", "V2"))
  expect_refusal(plot(screened, "V31"), "no term V31")
  expect_refusal(plot(screened, xlim = 1:2), "no argument `xlim`")
  expect_refusal(plot(screened[0, ]), "no values to plot")
})

test_that("suspect values are crosses at the edge, and do not set the scale", {
  screened <- screen_data(Volume ~ Girth, altered(trees, "Girth", c(1, 31), 999))
  crosses <- Filter(function(call) identical(call[[3]], 4), drawn_by(plot(screened)))
  expect_identical(crosses[[2]][[1]]$x, c(0.97, 0.97))
  labels <- unlist(lapply(drawn_by(plot(screened), "C_axis"), `[[`, 3))
  expect_lte(max(as.numeric(labels)), 80)
})

test_that("every level is named, and the means have the intervals of base R", {
  labels <- unlist(lapply(drawn_by(plot(screen_data(chickwts)), "C_axis"), `[[`, 3))
  expect_identical(sum(labels %in% levels(chickwts$feed)), 12L)
  means <- screen_level_means(as.integer(chickwts$feed), chickwts$weight)
  expected <- sapply(split(chickwts$weight, chickwts$feed), function(y) t.test(y)$conf.int)
  expect_close(rbind(means$lower, means$upper), expected)
  shares <- screen_level_means(as.integer(factor(mtcars$cyl)), mtcars$am, 0:1)
  expected <- sapply(split(mtcars$am, mtcars$cyl), function(y) {
    suppressWarnings(prop.test(sum(y), length(y), correct = FALSE)$conf.int)
  })
  expect_close(rbind(shares$lower, shares$upper), expected)
})

test_that("the smooth of a 0/1 variable and its band stay between the two values", {
  d <- data.frame(yes = rep(0:1, each = 30), x = (1:60)^2)
  screened <- screen_data(yes ~ x, d)
  places <- screen_axis(about(screened)$variables$yes, "yes")$places
  band <- drawn_by(plot(screened), "C_polygon")[[1]][[2]]
  expect_true(all(band >= places[1] & band <= places[2]))
  expect_gt(diff(range(band)), 0.9 * diff(places))
})

test_that("any device and any column will do, and par() and the seed stay as they were", {
  d <- transform(
    example_data()[c("y", "g", "yes")], same = 1, endless = Inf, day = .Date(1:60), none = NA,
    huge = 1e308 * sin(1:60), name = paste("a long name for row", 1:60), gap = c(1.5, rep(NA, 59))
  )
  withr::local_seed(1)
  seed <- .Random.seed
  for (size in c(0.4, 1.5, 3, 9)) {
    withr::with_pdf(NULL, width = size, height = size, code = {
      graphics::par(mfrow = c(1, 2), cex = 0.9, mar = 4:1)
      before <- graphics::par(no.readonly = TRUE)[c("mar", "mfrow", "cex", "plt", "usr", "new")]
      expect_silent(plot(screen_data(d)))
      expect_silent(plot(screen_data(d[1, ]), setdiff(names(d), "none")))
      expect_silent(plot(screen_data(d), setdiff(names(d), "none"), col = d$g))
      expect_equal(graphics::par(names(before)), before)
    })
  }
  expect_identical(.Random.seed, seed)
  expect_refusal(plot(screen_data(d), "none"), "no values to plot in none")
})

test_that("a plot of many rows is a small file", {
  file <- withr::local_tempfile()
  for (n in c(400, 1500, 10000, 1e5)) {
    d <- altered(example_data(n)[c(1:3, 5, 6, 8)], "x", seq_len(n / 10), -99)
    withr::with_pdf(file, plot(screen_data(y ~ ., d)), width = 7, height = 5)
    expect_lt(file.size(file), 2^20)
  }
})
