# One row of a diagnosis: its status, and its place among the others.

# `text` says what was found, and `fine` what to say if that is nothing. `p_value` allows for
# all that the check tried; NA if it needs no test. `gain` is the rise in log-likelihood for
# each case that a repair would bring. `is_notable` makes it a note at least. One that
# `persists` stands even if the fit is meant to allow for such a fault. One that
# `crosses_clusters` is not repaired by errors that allow for them.
finding <- function(text, fine = text, term = NA, size = NA, p_value = NA, matters = FALSE,
                    remedy = NA, code = NULL, gain = 0, is_notable = FALSE,
                    is_from_outliers = FALSE, cases = character(), persists = FALSE,
                    crosses_clusters = FALSE) {
  mget(names(formals()))
}

skipped <- function(...) {
  list(findings = list(c(finding(paste0(...)), status = "skipped")))
}

# A size that matters is still noted if its p-value is up to this many times too large.
note_factor <- 5

# `allowance` is the sentence for a fault that the fit deals with, if it does.
judge <- function(finding, alpha, allowance = NULL) {
  p_value <- min(tested_checks * finding$p_value, 1)
  status <- finding$status %||% status_of(finding, p_value, alpha)
  if (status %in% c("problem", "note") && !is.null(allowance) && !finding$persists) {
    status <- "ok"
    finding[c("fine", "dealt_with")] <- list(allowance, finding$check)
  }
  if (status == "ok") {
    finding[c("text", "term", "remedy", "code", "cases")] <- list(
      finding$fine, NA, NA, NULL, character()
    )
  }
  replace(finding, c("p_value", "status"), list(p_value, status))
}

status_of <- function(finding, p_value, alpha) {
  matters <- isTRUE(finding$matters)
  if (matters && !isTRUE(p_value >= alpha)) {
    return("problem")
  }
  is_significant <- isTRUE(p_value < alpha * (if (matters) note_factor else 1))
  if (is_significant || isTRUE(finding$is_notable)) "note" else "ok"
}

# The checks that each fault can also set off.
side_effects <- list(
  separation = c(
    "outliers", "influence", "nonlinearity", "variance", "collinearity", "dispersion",
    "autocorrelation", "clustering"
  ),
  clustering = c("variance", "autocorrelation", "dispersion"),
  outliers = c("influence", "variance", "normality", "dispersion"),
  nonlinearity = c(
    "outliers", "influence", "variance", "normality", "autocorrelation", "dispersion"
  ),
  variance = c("outliers", "influence", "nonlinearity", "normality"),
  influence = "nonlinearity",
  normality = c("outliers", "influence", "variance"),
  autocorrelation = c("outliers", "nonlinearity", "variance", "dispersion"),
  dispersion = c("outliers", "influence", "nonlinearity", "variance")
)

# The findings in order, each with the problem that it `follows`.
rank_findings <- function(findings) {
  field <- function(name, type) vapply(findings, function(finding) finding[[name]], type)
  gain <- field("gain", 0)
  is_outliers <- field("check", "") == "outliers"
  is_consequence <- field("is_from_outliers", NA)
  if (any(is_consequence)) {
    gain[is_outliers] <- max(gain[is_outliers | is_consequence])
  }
  # The test of variance assumes independent errors, and the right dispersion.
  is_before <- field("check", "") %in% c("autocorrelation", "dispersion") &
    field("status", "") == "problem"
  is_variance <- field("check", "") == "variance"
  gain[is_variance] <- min(gain[is_variance], gain[is_before] - 1e-9)
  gain <- with_clustering_placed(
    gain, field("check", ""), field("status", ""), field("crosses_clusters", NA)
  )
  status <- match(field("status", ""), c("problem", "note", "ok", "skipped"))
  findings <- unname(findings[order(status, ifelse(status < 3, -gain, 0), is_consequence)])
  for (i in seq_along(findings)) {
    causes <- Filter(function(cause) can_cause(cause, findings[[i]]), findings[seq_len(i - 1)])
    findings[[i]]$follows <- if (length(causes) > 0) causes[[1]]$check else NA_character_
    findings[[i]]$follows <- findings[[i]][["rests_on"]] %||% findings[[i]]$follows
  }
  findings
}

# Robust errors for clusters repair some other faults too, and none in the mean.
with_clustering_placed <- function(gain, checks, statuses, crosses) {
  own <- which(checks == "clustering" & statuses %in% c("problem", "note"))
  if (length(own) == 0) {
    return(gain)
  }
  is_peer <- statuses == statuses[own]
  is_repaired <- is_peer & checks %in% side_effects$clustering & !crosses
  gain[own] <- min(
    max(gain[own], gain[is_repaired]), gain[is_peer & checks == "nonlinearity"] - 1e-9
  )
  replace(gain, is_repaired, pmin(gain[is_repaired], gain[own] - 1e-9))
}

can_cause <- function(cause, effect) {
  # What clusters explain cannot in turn hide a fault in the mean.
  is_open <- cause$status == "problem" && !identical(cause$follows, "clustering") &&
    !all(cause$check == "clustering", effect$crosses_clusters)
  if (!is_open || !effect$status %in% c("problem", "note")) {
    return(FALSE)
  }
  # The response's scale and the terms' shapes stand in for each other.
  is_rival <- cause$check == effect$check && isTRUE(cause$is_scale) != isTRUE(effect$is_scale)
  is_rival || effect$check %in% side_effects[[cause$check]] ||
    (cause$check == "outliers" && effect$is_from_outliers)
}

finding_columns <- function(findings) {
  column <- function(name, as) vapply(findings, function(finding) as(finding[[name]]), as(NA))
  text <- function(name) column(name, as.character)
  number <- function(name) column(name, function(value) if (is.na(value)) NA_real_ else value)
  list(
    check = text("check"), term = text("term"), status = text("status"), size = number("size"),
    p.value = number("p_value"), finding = text("text"), remedy = text("remedy"),
    code = column("code", code_text), follows = text("follows"),
    cases = case_sets(lapply(findings, `[[`, "cases"))
  )
}

# A ratio, turned round if it is below 1.
either_way <- function(ratio) {
  pmax(ratio, 1 / ratio)
}
