# Writes the table of classes by diagnostics into its vignette, from what each diagnostic declares
# that it needs. tests/testthat/test-classes-table.R runs every cell.

library(regdiag)
helpers <- new.env(parent = asNamespace("regdiag"))
for (topic in c("data", "expect", "classes", "mixed-classes", "equation-classes")) {
  sys.source(paste0("tests/testthat/helper-", topic, ".R"), helpers)
}

# The examples in a column must agree.
tables <- list(
  list(
    lm = c("lm", "gls_weights", "gls_fit_weights", "tmb_plain"), glm = "glm",
    "glm, binomial" = "glm_binomial", mlm = "mlm", lm_robust = "lm_robust",
    nls = "nls", gam = "gam", "gam, counts" = "gam_counts", gls = c("gls", "gls_fit"),
    robust = c("rlm", "lmrob", "robust_fit", "robust_quantile", "robust_trimmed"),
    "robust, counts" = "robust_counts", partitions = "partitioned"
  ),
  list(
    mixed = c("lmer", "lme", "lme_serial", "tmb"),
    "mixed, counts" = c("glmer", "glmer_binomial", "tmb_counts"), "zero-inflated" = "tmb_zeros"
  ),
  list(
    ordinal = c("polr", "clm"), multinom = "multinom", pscl = c("zeroinfl", "hurdle"),
    svyglm = c("svyglm", "svrepglm"), "svyglm, binomial" = "svyglm_binomial"
  ),
  list(
    effects = c("plm", "lm_robust_effects"), "effects, counts" = "fepois",
    instruments = c("aer", "iv_robust"), both = "plm_instruments"
  )
)
cells <- with(helpers, {
  models <- lapply(class_examples(), read_fit)
  # Debian has no fixest. tests/current/test-peers.R holds this column against a real fit.
  effects <- list(lacks = models$plm$lacks["columns"], operations = models$plm$operations)
  models$fepois <- new_model(models$glm, effects)
  vapply(models, FUN.VALUE = character(length(diagnostic_needs)), function(model) {
    takes <- function(name) if (length(unmet_needs(model, name)) == 0) "yes" else ""
    vapply(names(diagnostic_needs), takes, "")
  })
})
stopifnot(setequal(unlist(tables), colnames(cells)))

row <- function(cells) paste("|", paste(cells, collapse = " | "), "|")
lines <- unlist(lapply(tables, function(columns) {
  table <- vapply(columns, FUN.VALUE = cells[, 1], function(own) {
    stopifnot(all(cells[, own] == cells[, own[1]]))
    cells[, own[1]]
  })
  table <- table[rowSums(table == "yes") > 0, ]
  c(
    row(c("", colnames(table))), row(rep("---", ncol(table) + 1)),
    apply(cbind(paste0("`", rownames(table), "`"), table), 1, row), ""
  )
}))
page <- readLines("vignettes/models.Rmd")
marks <- grep("<!-- (Start|End) of what make document writes", page)
writeLines(c(page[1:marks[1]], "", lines, page[marks[2]:length(page)]), "vignettes/models.Rmd")
