# Times that were left as text.

series <- withr::with_seed(1, c(arima.sim(list(ar = 0.8), 400)))
mixed <- withr::with_seed(2, sample(400))
in_order_of <- function(times) {
  autocorrelation_test(lm(series[mixed] ~ 1), order_by = times[mixed])$autocorrelation
}
days <- as.Date("2020-01-01") + 0:399
parts <- as.POSIXlt(days)

test_that("dates and periods as text are put in order of time", {
  withr::local_locale(LC_TIME = "C")
  hours <- as.POSIXct("2020-12-20", "UTC") + 3600 * 0:399
  months <- seq(days[1], by = "month", length.out = 400)
  spellings <- c(
    lapply(c("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y-%m-%d", "%d %b %Y", "%B %d, %Y", "%d%b%Y"),
           format, x = days),
    lapply(c("%d/%m/%Y %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%F %T+01:00"), format, x = hours),
    lapply(c("%m/%Y", "%b %Y", "%YM%m"), format, x = months),
    list(
      paste(parts$mon + 1, parts$mday, parts$year + 1900, sep = "/"), paste("week", 1:400),
      paste0("Q", 1:4, " ", rep(1901:2000, each = 4)), as.character(-199:200 / 4),
      factor(format(days, "%d/%m/%Y")), sub(" 00:00:00", "", format(hours)),
      paste0("2020-01-01 12:00:", sub("0+$", "", sprintf("%06.3f", 0:399 / 8 + 0.01))),
      sprintf("%d:%02d", 0:399 %/% 60 + 7, 0:399 %% 60)
    )
  )
  for (times in spellings) {
    expect_close(in_order_of(times), acf(series, 1, plot = FALSE)$acf[2], label = times[400])
  }
})

test_that("dates that could be read in two orders are refused", {
  firsts <- sprintf("%02d/%02d/%d", 1:10, rep(1:10, each = 10), rep(2001:2004, each = 100))
  expect_error(in_order_of(firsts), "the day or the month could come", class = "regdiag_dates")
  expect_refusal(in_order_of(format(days, "%d/%m/%y")), "no year of four digits")
  both <- format(days, rep(c("%d/%m/%Y", "%m/%d/%Y"), each = 200))
  expect_refusal(in_order_of(both), "neither all day first nor all month first")
  expect_refusal(in_order_of(c(format(days[1:200]), both[201:400])), "dates as text")
  expect_refusal(in_order_of(paste(days, c("1:00 AM", "1:00 PM"))), "24-hour clock")
  expect_refusal(in_order_of(paste0(days, " 12:00", c("-04:00", "-05:00"))), "one time zone")
  expect_refusal(in_order_of(replace(format(days), 7, "")), "dates as text")
})

test_that("a date whose two readings give one order is accepted", {
  months <- format(seq(days[1], by = "month", length.out = 400), "%d/%m/%Y")
  expect_identical(in_order_of(months), in_order_of(days))
})

test_that("real time needs dates that have one reading", {
  in_time_of <- function(times) autocorrelation_test(lm(series ~ 1), time = times)$autocorrelation
  months <- seq(days[1], by = "month", length.out = 400)
  years <- seq(days[1], by = "year", length.out = 400)
  for (form in c("%d/%m/%Y", "%m/%d/%Y")) {
    expect_refusal(in_time_of(format(months, form)), "the day or the month could come first")
    for (dates in list(days, months + 14, years)) {
      expect_close(in_time_of(format(dates, form)), in_order_of(days))
    }
  }
})

test_that("names sort before dates, and a factor's own order stands", {
  d <- data.frame(
    y = series, firm = rep(c("Acme 12-345", "Zenith 7"), each = 200),
    day = format(days[1:200], "%d/%m/%Y")
  )
  expected <- robust_vcov(lm(y ~ 1, d), lag = 3)
  scattered <- d[mixed, ]
  expect_close(robust_vcov(lm(y ~ 1, scattered), lag = 3, order_by = ~ firm + day), expected)
  labels <- format(days, "%d/%m/%y")
  expect_identical(in_order_of(factor(labels, labels)), in_order_of(days))
})
