# Every cell of the table of classes by diagnostics, in docs/models.md.

examples <- class_examples()
for (kind in names(examples)) {
  test_that(paste("each diagnostic answers or refuses", kind, "as it declares"), {
    fit <- examples[[kind]]
    model <- read_fit(fit)
    for (name in names(diagnostic_needs)) {
      result <- expect_usable(name, fit, paste0("r", 1:60), if (kind == "mlm") 60 else 30)$value
      unmet <- unmet_needs(model, name)
      if (length(unmet) == 0) {
        expect_true(is.data.frame(result) || is.matrix(result), label = name)
      } else {
        expect_s3_class(result, "regdiag_lacking")
        expect_match(conditionMessage(result), "^[A-Z].*, but this .*[.] [A-Z].*[.]$")
      }
    }
  })
}

test_that("every export that takes a fit declares what it needs", {
  expect_setequal(names(diagnostic_needs), c(names(diagnostics()), "robust_vcov"))
  expect_true(all(unlist(lapply(diagnostic_needs, `[[`, "needs")) %in% names(capabilities)))
})

test_that("the constructor refuses a model that is not whole", {
  fields <- c(qr(cbind(1, 1:5))[c("qr", "qraux", "rank")], n = 5L)
  expect_identical(new_model(fields)$df_residual, 3L)
  expect_fault <- function(code, words) expect_error(code, words, class = "regdiag_fault")
  expect_fault(new_model(fields, list(hat = 1)), "unknown `hat`")
  expect_fault(new_model(fields, list(lacks = list(luck = "it has none"))), "unknown `luck`")
  expect_fault(new_model(fields[-2]), "no `qraux`")
  expect_fault(new_model(fields, list(working = 1:4)), "`working` has the wrong length")
  expect_fault(new_model(fields, list(n = 4L)), "`qr` has other rows")
})
