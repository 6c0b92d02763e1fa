duncan <- lm(prestige ~ income + education, carData::Duncan)
page <- report_of(duncan)
opinions <- report_table(page, "second opinions")

test_that("the second opinions are those of other packages and of real refits", {
  expect_cells(opinions[["As fitted"]], cbind(coef(duncan), confint(duncan)))
  robust <- lmtest::coefci(duncan, vcov. = sandwich::vcovHC)
  expect_cells(opinions$HC3, cbind(coef(duncan), robust))
  without <- update(duncan, subset = !rownames(carData::Duncan) %in% c("minister", "conductor"))
  expect_cells(opinions[["Without 2 cases"]], cbind(coef(without), confint(without)))
  withr::local_seed(1)
  resistant <- robust_fit(duncan)
  expect_cells(opinions[["Robust fit"]], cbind(coef(resistant), confint(resistant)))
  # Both slopes leave their intervals without the two, and no conclusion changes.
  marked <- xml2::xml_find_first(opinions[["Without 2 cases"]], "mark")
  expect_identical(!is.na(marked), c(FALSE, TRUE, TRUE))
  expect_match(report_text(page), "outside the original interval for income and education")
  expect_false(grepl("excludes 0 changed", report_text(page)))
})

test_that("the unusual cases come with their data, and other columns only if those are given", {
  cases <- report_table(page, "Unusual cases")
  labels <- xml2::xml_text(cases$Case)
  expect_setequal(labels, names(sort(-cooks.distance(duncan)))[1:5])
  expect_cells(cases$income, carData::Duncan[labels, "income"])
  expect_cells(cases$`Cook's distance`, cooks.distance(duncan)[labels])
  expect_null(cases$type)
  given <- report_table(report_of(duncan, data = carData::Duncan), "Unusual cases")
  expect_identical(xml2::xml_text(given$type), as.character(carData::Duncan[labels, "type"]))
  ozone <- lm(log(Ozone) ~ poly(Temp, 2), airquality, Month > 5, na.action = na.exclude)
  cases <- report_table(report_of(ozone), "Unusual cases")
  expect_cells(cases$Temp, airquality[xml2::xml_text(cases$Case), "Temp"])
})

test_that("with clusters, every interval but the fit's own allows for them", {
  fit <- lm(weight ~ Time + Diet, ChickWeight)
  peer <- estimatr::lm_robust(weight ~ Time + Diet, ChickWeight, clusters = paste(Chick))
  found <- report_table(report_of(fit), "second opinions")
  expect_cells(found[["CR2, 50 clusters"]], cbind(coef(peer), confint(peer)))
  expect_null(found$HC3)
  expect_length(xml2::xml_find_all(found[["Robust fit"]], "small"), 0)
  declared <- report_of(fit, cluster = ~Chick, vcov = "CR2")
  found <- report_table(declared, "second opinions")
  expect_cells(found[["As fitted, CR2, 50 clusters"]], cbind(coef(peer), confint(peer)))
  expect_match(report_text(declared, "//p[@class='methods']"), "bootstrap of the clusters")
})

test_that("a declared design changes the second opinions, and not the fit's own column", {
  fit <- lm(weight ~ Time + Diet, ChickWeight)
  found <- report_table(report_of(with_design(fit, cluster = ~Chick)), "second opinions")
  expect_cells(found[["As fitted"]], cbind(coef(fit), confint(fit)))
  # Two-way clusters are resampled by their first way, and not row by row.
  crossed <- report_table(report_of(fit, cluster = ~ Chick + Time), "second opinions")
  expect_identical(xml2::xml_text(crossed$Bootstrap), xml2::xml_text(found$Bootstrap))
  own <- estimatr::lm_robust(weight ~ Time + Diet, ChickWeight, clusters = paste(Chick))
  found <- report_table(report_of(own), "second opinions")
  expect_cells(found[["As fitted"]], cbind(coef(own), confint(own)))
  expect_close(compare_fits(own, diagnoses = FALSE)$p.value, own$p.value)
  both <- report_of(list(fit, update(fit, . ~ . + I(Time^2))), cluster = ~Chick, vcov = "CR2")
  side <- xml2::xml_find_all(both, "(//table)[2]//tbody/tr[position() <= 5]/td[1]")
  expect_cells(side, cbind(coef(own), confint(own)))
  expect_match(report_text(both), "intervals are from robust standard errors [(]CR2")
})

test_that("a row that stands for many cases is listed once", {
  fit <- glm(Survived ~ Sex + Class, binomial, as.data.frame(Titanic), weights = Freq)
  cases <- report_table(report_of(with_design(fit, weights = "frequency")), "Unusual cases")
  expect_length(unique(xml2::xml_text(cases$Case)), 5)
})

test_that("a remedy for the errors is one of the opinions", {
  page <- report_of(glm(Days ~ Eth + Sex + Age, poisson, MASS::quine))
  peer <- MASS::glm.nb(Days ~ Eth + Sex + Age, MASS::quine)
  found <- report_table(page, "second opinions")
  expect_cells(found[["Negative binomial"]], cbind(coef(peer), confint.default(peer)))
  # A robust Poisson fit's errors are too small for such counts.
  expect_length(xml2::xml_find_all(found[["Robust fit"]], "small"), 0)
})

test_that("the methods paragraph names only what was run", {
  methods <- report_text(page, "//p[@class='methods']")
  expect_match(methods, "ordinary least squares to 45 cases.*Shapiro-Wilk.*no such problem")
  logistic <- report_of(glm(case ~ spontaneous, binomial, infert), alpha = 0.05)
  methods <- report_text(logistic, "//p[@class='methods']")
  expect_match(methods, "binomial family, logit link.*separation.*5% level")
  expect_false(grepl("Shapiro|dispersion", methods))
})

test_that("a fit that cannot be checked gets no clean bill", {
  perfect <- quietly(report_of(lm(I(2 * wt) ~ wt, mtcars)))
  expect_match(report_text(perfect, "//div[@class='verdict skipped']"), "could not run.*is perfect")
  expect_match(report_text(perfect, "//p[@class='methods']"), "could not run")
})

test_that("its code names the fit, which is made only once", {
  file <- withr::local_tempfile(fileext = ".html")
  write_report(duncan, file, terms = "income")
  code <- report_text(xml2::read_html(file), "//pre")
  expect_s3_class(eval(str2lang(code[1])), "regdiag_joint_influence")
  expect_match(code[2], "(duncan), terms = \"income\")", fixed = TRUE)
  calls <- 0
  make <- function() {
    calls <<- calls + 1
    duncan
  }
  write_report(make(), file)
  expect_identical(calls, 1)
})

test_that("several fits are compared, and each has its own part", {
  plain <- lm(Volume ~ Girth + Height, trees)
  logged <- lm(log(Volume) ~ Girth + Height, trees)
  several <- report_of(list(plain = plain, logged))
  expect_identical(report_text(several, "//h2"), c("The fits side by side", "plain", "2"))
  expect_match(report_text(several), "Cross-validated loss")
  links <- xml2::xml_attr(xml2::xml_find_all(several, "//a"), "href")
  ids <- xml2::xml_attr(xml2::xml_find_all(several, "//*[@id]"), "id")
  expect_true(all(substring(links, 2) %in% ids) && !anyDuplicated(ids))
  expect_refusal(report_of(rep(list(plain), 21)), "at most 20 fits, not 21")
  expect_refusal(report_of(list(a = plain, b = 1)), "For b: ")
})

test_that("users' text stays text, and the page needs nothing else", {
  odd <- "<script>alert(\"&amp;\")</script> \u00e9\u4e2d %s"
  d <- altered(example_data(), "y", 1, 90)
  rownames(d)[1] <- odd
  levels(d$g)[2] <- "<img src=x>"
  names(d)[1] <- "x</td><b>"
  fit <- lm(y ~ `x</td><b>` + g, d)
  page <- report_of(stats::setNames(list(fit, fit), c(odd, "\" onclick=\"")), title = odd)
  expect_identical(report_text(page, "//h1 | //title"), c(odd, odd))
  expect_true(all(c(odd, "g<img src=x>", "x</td><b>") %in% report_text(page, "//th")))
  expect_length(xml2::xml_find_all(page, "//script | //link | //*[@onclick]"), 0)
  sources <- xml2::xml_attr(xml2::xml_find_all(page, "//*[@src]"), "src")
  expect_true(all(startsWith(sources, "data:image/png;base64,iVBORw0KGgo")))
})

test_that("base64 is that of RFC 4648", {
  encoded <- vapply(substring("foobar", 1, 1:6), function(text) as_base64(charToRaw(text)), "")
  expect_identical(unname(encoded), c("Zg==", "Zm8=", "Zm9v", "Zm9vYg==", "Zm9vYmE=", "Zm9vYmFy"))
  expect_identical(as_base64(as.raw(c(251, 255, 254))), "+//+")
})

test_that("it is the same under any options, and leaves the session as it was", {
  files <- withr::local_tempfile(fileext = c(".html", "100%d.html"))
  write_report(duncan, files[1])
  withr::local_pdf(NULL)
  withr::local_pdf(NULL)
  devices <- list(dev.cur(), dev.list())
  withr::local_seed(5)
  seed <- .Random.seed
  withr::with_options(list(OutDec = ",", digits = 3, scipen = -5), write_report(duncan, files[2]))
  expect_identical(list(dev.cur(), dev.list()), devices)
  expect_identical(.Random.seed, seed)
  words <- function(file) report_text(xml2::read_html(file))
  expect_identical(words(files[2]), words(files[1]))
})

test_that("a failure leaves the old file, and no other", {
  folder <- withr::local_tempdir()
  file <- file.path(folder, "old.html")
  writeLines("old", file)
  expect_refusal(write_report(duncan, file, alpha = 2), "`alpha` must be")
  expect_refusal(write_report(diagnose(duncan), file), "Give the fit itself")
  expect_refusal(write_report(duncan, file, clusters = ~type), "cannot use `clusters`")
  expect_refusal(write_report(duncan, file, title = NA), "`title` must be")
  expect_identical(readLines(file), "old")
  # Nothing can be renamed onto a folder that holds a file.
  expect_refusal(write_whole_file("new", folder), "could not be written")
  expect_identical(list.files(folder, all.files = TRUE, no.. = TRUE), "old.html")
  expect_identical(write_report(duncan, file), normalizePath(file))
  expect_identical(readLines(file, 1), "<!DOCTYPE html>")
  expect_identical(list.files(folder, all.files = TRUE, no.. = TRUE), "old.html")
})

test_that("a wrong path is refused before any work", {
  never <- function(file) write_report(stop("The fit was made."), file)
  expect_refusal(never(tempdir()), "is a folder")
  expect_refusal(never(file.path(tempdir(), "paper.pdf")), "does not end in .html")
  expect_refusal(never(file.path(tempfile(), "a.html")), "folder that does not exist")
  expect_refusal(never(c("a.html", "b.html")), "must be one path")
  expect_refusal(write_report(duncan), "`file` is missing")
})

knitted <- function(code, syntax = c("```{r, echo = FALSE}", "```")) {
  text <- c(syntax[1], code, syntax[2])
  knitr::knit(text = text, quiet = TRUE, envir = parent.frame())
}

test_that("in Markdown a diagnosis is formatted text, and a user's names are no markup", {
  d <- stats::setNames(trees, c("Girth", "Height", "*V* <b> $x$"))
  fit <- lm(`*V* <b> $x$` ~ Girth + Height, d)
  text <- knitted("diagnose(fit)")
  expect_match(text, "> **PROBLEM: nonlinearity.** \\*V\\* \\<b\\> \\$x\\$", fixed = TRUE)
  expect_match(text, paste0("> ```r\n> ", diagnose(fit)$code[1], "\n> ```"), fixed = TRUE)
  expect_match(knitted("diagnose(list(a = duncan, b = fit))"), "Diagnosis of a.*Diagnosis of b")
  expect_match(knitted("print(diagnose(fit))"), "## PROBLEM: nonlinearity")
  expect_match(knitted("diagnose(fit)[1, ]"), "## PROBLEM: nonlinearity")
  expect_match(knitted("hat_values(lm(cbind(mpg, hp) ~ wt, mtcars))"), "## ")
  expect_match(knitted("diagnose(fit)", c("<<echo=FALSE>>=", "@")), "verbatim")
})
