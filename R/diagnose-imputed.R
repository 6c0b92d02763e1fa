# The diagnosis of a `mira`. Every analysis is checked, and the findings are pooled. Repairs are
# tried, and findings told and drawn, in the imputation that is most like the pool.

imputed_kinds <- function(kind) {
  list(
    `complete cases` = kind(say_complete_cases, complete_case_repairs),
    imputations = kind(say_imputations, imputation_repairs)
  )
}

# As `examine_fit()`. The evidence is that of the chosen imputation, and has what is `imputed`.
examine_imputed <- function(fit, settings) {
  if (is.matrix(settings$vcov)) {
    abort("A `vcov` matrix belongs to one analysis. Give a type such as \"HC3\", or a function.")
  }
  imputed <- read_imputed(fit, settings$rows$data, settings$home)
  checked <- each_imputation(imputed$count, function(i) {
    check_fit_fully(imputed$analyses[[i]], analysis_settings(settings, imputed, i))
  })
  models <- lapply(checked, function(own) own$evidence$described)
  check_same_model(models)
  imputed$gaps <- read_gaps(imputed, models)
  imputed$pooled <- pooled_coefficients(models, imputed$analyses[[1]])
  pool <- pooled_findings(checked, imputed$gaps)
  chosen <- pool$chosen
  imputed$models <- models
  imputed$is_ruined <- any(vapply(pool$findings, is_ruinous, NA))
  for (own in checked) {
    own$evidence$imputed <- imputed
    # Only data that the user gave may be shown whole.
    own$evidence$is_data_found <- !imputed$is_given
  }
  checks <- list(`complete cases` = diagnose_complete_cases, imputations = diagnose_imputations)
  if (imputed$is_ruined) {
    checks[] <- list(function(evidence) skipped("Pooling needs every analysis to be sound."))
  }
  reports <- Map(run_check, checks, names(checks), list(checked[[chosen]]$evidence))
  checked[[chosen]]$reports <- c(checked[[chosen]]$reports, reports)
  pool$findings <- c(pool$findings, lapply(findings_in(reports), c, imputation = chosen))
  sources <- field_of(pool$findings, "imputation", 0L)
  used <- union(chosen, sources)
  told <- each_imputation(length(used), function(k) {
    own <- replace(checked[[used[k]]], "findings", list(pool$findings[sources == used[k]]))
    with_imputed_telling(tell_checked_fit(own, settings), chosen)
  })
  joined_imputations(told, imputed, chosen)
}

# The `settings` of the diagnosis, for analysis `i`.
analysis_settings <- function(settings, imputed, i) {
  whole <- settings$fit_code
  arguments <- settings$arguments
  settings$rows["data"] <- imputed$data[i]
  settings$whole <- list(fit = whole, data = function() arguments()[["data"]])
  settings$fit_code <- function() {
    analyses <- if (is_bare_mira(imputed$fit)) whole() else call("$", whole(), quote(analyses))
    call("[[", analyses, as.double(i))
  }
  settings$arguments <- remembered(function(...) {
    own <- arguments()
    own$data <- completion_code(imputed, i, mids_code(imputed, own, settings$home), settings$home)
    own
  })
  settings
}

# Code for the `mids`, that runs at `home`; or NULL.
mids_code <- function(imputed, arguments, home) {
  if (is.null(imputed$mids)) {
    return(NULL)
  }
  if (imputed$is_given) {
    return(arguments[["data"]])
  }
  if (identical(look_up(imputed$name, home), imputed$mids)) imputed$name
}

# Code for the completed data of analysis `i`, given that for the `mids`; or NULL.
completion_code <- function(imputed, i, mids, home) {
  data <- imputed$data[[i]]
  if (is.null(data)) {
    return(NULL)
  }
  completed <- if (!is.null(mids) && i <= imputed$mids$m) completed_data(imputed$mids, i)
  if (!identical(c(completed), c(data))) {
    return(as.call(list(visible_name(list(home = home), "diagnosed"), keep_object(data))))
  }
  code <- bquote(mice::complete(.(mids), .(as.double(i))))
  is_named_alike <- identical(row_keys(completed), row_keys(data))
  if (is_named_alike) code else bquote(data.frame(.(code), row.names = NULL, check.names = FALSE))
}

imputed_caveat <- function(imputed, chosen) {
  gaps <- imputed$gaps
  c(
    if (imputed$count > 1) {
      paste0(
        "Pooled over ", imputed$count, " imputations by the median p rule; figures are from ",
        "number ", chosen, "."
      )
    },
    if (!gaps$is_exact && imputed$count > 1) {
      paste0(
        "Imputed values are known by how the analyses differ, which can miss some",
        if (!gaps$is_original) ": give the result of mice() as `data`", "."
      )
    },
    if (gaps$is_renumbered) "Cases go by row number."
  )
}

# One examination from those `told` by several imputations, of which the first is the `chosen`.
joined_imputations <- function(told, imputed, chosen) {
  results <- stats::setNames(lapply(told, `[[`, "result"), seq_along(told))
  infos <- lapply(results, about)
  findings <- do.call(c, lapply(told, `[[`, "findings"))
  starts <- cumsum(c(0L, vapply(results, nrow, 0L)))
  causes <- unlist(Map(function(info, start) info$causes + start, infos, starts[seq_along(infos)]))
  sources <- rep(seq_along(told), diff(starts))
  # What ruins an analysis comes first, whichever imputation shows it.
  is_later <- sources == 1 | !vapply(findings, is_ruinous, NA)
  order <- order(match(field_of(findings, "status"), statuses), is_later)
  columns <- lapply(stacked_tables(results, "source")[-1], `[`, order)
  info <- infos[[1]]
  info[c("columns", "rows", "order")] <- NULL
  info$caveat <- c(info$caveat, imputed_caveat(imputed, chosen))
  info$drawn_from <- paste("imputation", chosen, "of", imputed$count)
  info$causes <- match(causes[order], order)
  info$figures <- do.call(c, unname(lapply(infos, `[[`, "figures")))
  list(
    result = result_with(columns, "diagnose", info), evidence = told[[1]]$evidence,
    findings = told[[1]]$findings
  )
}
