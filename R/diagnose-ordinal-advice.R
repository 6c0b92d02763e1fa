# What to say and do about slopes that differ between an ordinal model's thresholds.

say_unequal_odds <- function(evidence, found) {
  labels <- without_backticks(term_labels(evidence$model)[found$facts$terms])
  paste0(
    if (length(labels) == 1) "The effect of " else "The effects of ", enumerate(labels, 3),
    if (length(labels) == 1) " differs" else " differ", " between the thresholds. Allowing for ",
    "that moves a case's fitted probabilities by ", format_number(found$facts$change, 2),
    " on average."
  )
}

# A wrong link and a spread that changes both look like unequal slopes, and cost less to mend.
unequal_odds_repairs <- function(evidence, found, flagged) {
  look <- drawing("proportional_odds_test", found$term)
  if (!found$matters) {
    return(list(repair("That is slight, and one slope is still a fair summary.", look = look)))
  }
  model <- evidence$model
  terms <- found$facts$terms
  is_crossed <- found$facts$is_crossed
  named <- function(terms) enumerate(without_backticks(term_labels(model)[terms]), 3)
  refit <- function(remedy, arguments, ...) {
    refit <- action("update_fit", arguments = arguments)
    repair(remedy, refit = refit, look = look, is_optional = TRUE, ...)
  }
  link <- better_ordinal_link(evidence, found$gain)
  # A spread that depends on one term can make the slopes of others differ too.
  scales <- lapply(unique(c(as.list(utils::head(terms, 2)), list(terms))), function(own) {
    scale <- ordinal_side(model, "scale", own)
    if (!is.null(scale)) {
      refit(paste0("Let the latent spread depend on ", named(own), "."), list(scale = scale))
    }
  })
  nominal <- list(nominal = ordinal_side(model, "thresholds", terms))
  # The multinomial has one formula, for the terms of every part.
  outside <- setdiff(model$assign[seq_len(model$rank)], c(0, location_terms(model)))
  joined <- if (length(outside) > 0) changed_terms(lapply(term_labels(model)[outside], str2lang))
  why <- if (is_crossed) ", since separate slopes would cross"
  c(
    list(if (!is.null(link)) refit(paste0("Use the ", link, " link."), list(link = link))), scales,
    if (!is_crossed) {
      list(refit(paste0("Give ", named(terms), " an effect at each threshold."), nominal))
    },
    list(refit(
      paste0("Fit the categories as unordered", why, "."), c(joined, list(family = "multinomial")),
      is_fallback = !is_crossed && !all(location_terms(model) %in% terms)
    ))
  )
}

location_terms <- function(model) {
  unique(model$assign[model$equations$parts$location$positions])
}

# The formula by which `update_fit()` adds some `terms` to a `part`; NULL if it has them all.
ordinal_side <- function(model, part, terms) {
  present <- setdiff(model$assign[model$equations$parts[[part]]$positions], 0)
  added <- lapply(term_labels(model)[sort(setdiff(terms, present))], str2lang)
  if (length(added) > 0) {
    call("~", joined_terms(c(if (length(present) > 0) quote(.), added)))
  }
}

# The link that fits a sample best, if it brings most of the `gain` of separate slopes; or NULL.
better_ordinal_link <- function(evidence, gain) {
  model <- evidence$model
  equations <- evidence$fair$equations
  outcome <- equations$outcome
  links <- setdiff(c("logit", "probit", "cloglog", "loglog"), outcome$link)
  # Halved predictors give every case a chance, even in thinner tails.
  is_scale <- seq_len(model$rank) %in% equations$parts$scale$positions
  start <- moved_equations(equations, ifelse(is_scale, 0, -model$coefficients / 2))
  rises <- vapply(links, FUN.VALUE = 0, function(link) {
    other <- ordinal_outcome(outcome$levels, link, outcome$is_scaled)
    greatest_likelihood(replace(start, "outcome", list(other)))
  }) - equation_likelihood(equations)
  if (max(rises) / length(equations$y) > gain / 2) links[which.max(rises)]
}

# -Inf if the search cannot start from these `equations`.
greatest_likelihood <- function(equations) {
  is_possible <- is.finite(equation_likelihood(equations))
  if (is_possible) maximize_equations(equations, 25)$log_likelihood else -Inf
}
