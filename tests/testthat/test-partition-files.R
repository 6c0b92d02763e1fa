test_that("ids that are numbers in some files and text in another are refused, with the remedy", {
  files <- csv_files(three_pieces(function(piece, k) {
    transform(piece, id = replace(rep(sprintf("%03d", 1:10), 6), k == 2 & 1:60 == 1, "A17"))
  }))
  fit <- partitioned_fit(y ~ x, files, read.csv)
  cause <- "part2.csv has id as text .*A17.* part1.csv and part3.csv have id as numbers.*colClasses"
  expect_refusal(robust_se(fit, "CR1", ~id), cause)
  expect_refusal(robust_se(fit, "CR1", ~ paste(id, g)), cause)
  expect_refusal(partitioned_fit(y ~ factor(id), files, read.csv), cause)
  expect_refusal(variance_test(fit, by = ~id), "part2.csv .* id")

  read <- function(file) read.csv(file, colClasses = c(id = "character"))
  pooled <- do.call(rbind, lapply(files, read))
  expect_length(unique(pooled$id), 11)
  expect_close(
    robust_vcov(partitioned_fit(y ~ x, files, read), "CR1", ~id),
    sandwich::vcovCL(lm(y ~ x, pooled), pooled$id, "HC1")
  )
})

test_that("clusters are matched by value, however each partition stores or prints them", {
  pieces <- three_pieces(function(piece, k) {
    transform(
      piece, id = (if (k == 1) as.integer else as.double)(1e5 * (1:60 %% 7)),
      time = .POSIXct(43200 * (1:60 %% 6) * (1 + (k == 2)), c("UTC", "UTC", "Asia/Tokyo")[k]),
      word = (if (k == 2) factor else identity)(letters[k + 1:60 %% 5]),
      flag = if (k == 3) x > 5 else as.double(x > 5)
    )
  })
  fit <- partitioned_fit(y ~ x, pieces, identity)
  pooled <- do.call(rbind, pieces)
  for (name in c("id", "time", "word")) {
    expected <- sandwich::vcovCL(lm(y ~ x, pooled), as.vector(pooled[[name]]), "HC1")
    expect_close(robust_vcov(fit, "CR1", reformulate(name)), expected)
  }
  expect_refusal(robust_se(fit, "CR1", ~flag), "3 has flag as logical, where 1 and 2 have")
  expect_refusal(variance_test(fit, by = ~flag), "3 has flag as logical")
})

test_that("numbers that one file has as text are named, wherever the model uses them", {
  with_text <- function(change, formula, ...) {
    pieces <- three_pieces()
    pieces[[2]]$z <- change(pieces[[2]]$z)
    partitioned_fit(formula, csv_files(pieces), read.csv, ...)
  }
  comma <- function(z) chartr(".", ",", z)
  for (formula in c(y ~ z, y ~ log(z), z ~ x)) {
    expect_refusal(with_text(comma, formula), "part2.csv.* z.*decimal comma")
    expect_refusal(with_text(function(z) replace(z, 9, "n/a"), formula), "part2.*n/a.*na.strings")
  }
  expect_refusal(with_text(comma, y ~ x, weights = z), "part2.csv has weights.*decimal comma")
  # A column for each of its values would take 80 GB.
  long <- data.frame(y = sin(1:1e5), z = comma(1:1e5 + 0.5))
  expect_refusal(partitioned_fit(y ~ z, list(example_data(), long), identity), "decimal comma")
})

test_that("a file with an empty column is left out by name, unless the formula fills it in", {
  spline <- y ~ splines::ns(z, knots = 3, Boundary.knots = c(0, 20)) + g
  for (column in c("z", "g", "y")) {
    files <- csv_files(three_pieces(function(piece, k) {
      if (k == 1) replace(piece, column, NA) else piece
    }))
    pooled <- do.call(rbind, lapply(files, read.csv))
    cause <- paste("part1.csv .60 rows. has no value of", column)
    for (formula in c(y ~ z + g, spline)) {
      expect_warning(
        fit <- partitioned_fit(formula, files, read.csv), cause, class = "regdiag_warning"
      )
      expect_close(coef(fit), coef(lm(formula, pooled)))
      expect_equal(nrow(hat_values(fit)), 20)
      expect_output(print(fit), cause)
      expect_output(print(summary(fit)), cause)
    }
  }
  expect_refusal(partitioned_fit(y ~ z, files[1], read.csv), "No partition.*no value of y")
  pieces <- three_pieces(function(piece, k) if (k == 1) replace(piece, "z", NA) else piece)
  expect_pooled_fit(y ~ x + ifelse(is.na(z), 0, z), pieces)
  expect_pooled_fit(y ~ x + addNA(cut(z, c(0, 3, 30))), pieces)
})

test_that("a partition with no rows, or none of positive weight, is named too", {
  pieces <- three_pieces(function(piece, k) transform(piece, w = k - 1))
  expect_warning(
    partitioned_fit(y ~ x, pieces, identity, weights = w),
    "partition 1 .60 rows. has no complete row of positive weight"
  )
  pieces[[2]] <- pieces[[2]][0, ]
  expect_output(print(partitioned_fit(y ~ x, pieces, identity)), "partition 2 has no rows")
})

test_that("labels that differ only in spaces count as two, with a warning", {
  pieces <- three_pieces(function(piece, k) transform(piece, g = paste0(if (k == 3) " ", g)))
  cause <- "3 has g as \" a\", which is the \"a\" of 1 but for spaces"
  expect_warning(expect_pooled_fit(y ~ x + g, pieces), cause, class = "regdiag_warning")
  expect_warning(robust_se(partitioned_fit(y ~ x, pieces, identity), "CR1", ~g), cause)
})

test_that("a missing column is reported with the columns found and the likely cause", {
  files <- csv_files(lapply(three_pieces()[1:2], `[`, c("y", "x", "g")))
  lines <- readLines(files[2])
  with_lines <- function(lines, formula = y ~ x + g, ...) {
    writeLines(lines, files[2], useBytes = TRUE)
    partitioned_fit(formula, files, function(file) read.csv(file, ...))
  }
  expect_refusal(with_lines(chartr(",", ";", lines)), "part2.csv has no.*\"y.x.g\".*separator")
  expect_refusal(with_lines(chartr(",", "\t", lines), y ~ .), "another separator")
  expect_refusal(with_lines(chartr(",.", ";,", lines)), "part2.csv .*separator")
  expect_refusal(with_lines(c("y,X,g", lines[-1])), "no column x.*\"X\" differs .* letter case")
  expect_refusal(with_lines(c("y,X,g", lines[-1]), y ~ .), "letter case")
  expect_refusal(with_lines(c("y,\"x \",g", lines[-1])), "stray spaces")
  expect_refusal(with_lines(c("y,\" x\",g", lines[-1]), check.names = FALSE), "stray spaces")
  expect_refusal(with_lines(c("Sales,,", lines)), "\"Sales\", \"X\" and \"X.1\". A title")
  expect_refusal(with_lines(c("Sales", lines)), "first line is \"Sales\". If that is a title")
  expect_refusal(with_lines(lines[-1]), "no header")
  expect_refusal(with_lines(lines, y ~ log(time)), "no column time. It has \"y\", \"x\" and \"g\"")
  expect_refusal(robust_se(with_lines(lines), "CR1", ~G), "`cluster` names.*letter case")
  withr::local_locale(c(LC_CTYPE = "C"))
  mark <- rawToChar(as.raw(c(0xef, 0xbb, 0xbf)))
  expect_refusal(with_lines(c(paste0(mark, "y,x,g"), lines[-1])), "byte-order mark")
})

# Files whose `town` is in the given `encodings`, with the pooled rows under plain names.
town_files <- function(encodings, frame = parent.frame()) {
  pieces <- three_pieces(function(piece, k) cbind(piece[c("y", "x")], code = 1 + (1:60 * k) %% 4))
  files <- csv_files(pieces, frame)
  for (k in 1:3) {
    towns <- c("Bern", "Gen\u00e8ve", "Sion", "Z\u00fcrich")[pieces[[k]]$code]
    lines <- paste0(readLines(files[k]), ",", c("town", towns), "\n", collapse = "")
    writeBin(iconv(lines, "UTF-8", encodings[k], toRaw = TRUE)[[1]], files[k])
  }
  list(files = files, pooled = do.call(rbind, lapply(files, function(file) read.csv(file)[1:3])))
}

for (locale in unique(c(Sys.getlocale("LC_CTYPE"), "C"))) {
  test_that(paste("unmarked text with accents serves as levels and clusters in", locale), {
    for (encoding in c("UTF-8", "latin1")) {
      towns <- town_files(rep(encoding, 3))
      whole <- lm(y ~ x + factor(code), towns$pooled)
      before <- partitioned_fit(y ~ x + town, towns$files, read.csv)
      withr::with_locale(c(LC_CTYPE = locale), {
        for (formula in c(y ~ x + town, y ~ x + factor(town))) {
          fit <- partitioned_fit(formula, towns$files, read.csv)
          expect_close(coef(fit), coef(whole))
          clustered <- quietly(robust_vcov(fit, "CR1", ~town))
          expect_close(clustered["x", "x"], sandwich::vcovCL(whole, ~code, "HC1")["x", "x"])
        }
        expect_close(robust_vcov(before), sandwich::vcovHC(whole))
      })
    }
  })

  test_that(paste("one word in two encodings is refused in", locale), {
    withr::local_locale(c(LC_CTYPE = locale))
    files <- town_files(c("UTF-8", "UTF-8", "latin1"))$files
    cause <- "part3.csv has town as .* of part1.csv in another encoding"
    expect_refusal(partitioned_fit(y ~ town, files, read.csv), cause)
    expect_refusal(robust_se(partitioned_fit(y ~ x, files, read.csv), "CR1", ~town), cause)
  })
}
