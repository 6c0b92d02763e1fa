# How `diagnose()` does on labelled real models, and where its advice leads, as Markdown.
# `real.R [sets] [pattern]` takes some of the sets in bench/real, with commas between, and lists
# each step for the models whose names match the pattern.

library(regdiag)
source("bench/markdown.R")
source("bench/held-out.R")
options(regdiag.threads = 1)

arguments <- commandArgs(trailingOnly = TRUE)
sets <- strsplit(c(arguments, "textbook,development,held-out")[1], ",")[[1]]
pattern <- arguments[2]
most_steps <- 5

# `faults` are the checks that should fire, the main one first, and none for an adequate model. A
# statistician would accept the `tolerated` ones too. `cases` are the documented unusual ones.
real_model <- function(data, fit, faults = character(), tolerated = character(),
                       cases = character(), source) {
  list(data = substitute(data), fit = substitute(fit), faults = faults, tolerated = tolerated)
}

dataset <- function(name, package) {
  get(utils::data(list = name, package = package, envir = environment()))
}

can_follow <- function(found) {
  stopifnot(!grepl("The check failed", found$finding))
  found$status[1] == "problem" && !is.na(found$recheck[1])
}

# Follows the first problem's `recheck` until there is none, or it has none.
follow <- function(model) {
  place <- new.env(parent = globalenv())
  place$d <- as.data.frame(eval(model$data))
  place$fit <- suppressWarnings(eval(model$fit, place))
  found <- first <- suppressWarnings(eval(quote(diagnose(fit)), place))
  n <- stats::nobs(place$fit)
  steps <- list()
  while (can_follow(found) && length(steps) <= most_steps) {
    recheck <- str2lang(found$recheck[1])
    before <- place$fit
    place$fit <- suppressWarnings(eval(recheck[[2]], place))
    is_refit <- identical(as.list(recheck[[2]])[[1]], quote(update_fit))
    rise <- if (is_refit) held_out_rise(before, place$fit, place$d) else c(rise = NA, error = NA)
    steps <- c(steps, list(data.frame(check = found$check[1], code = found$recheck[1], t(rise))))
    found <- suppressWarnings(eval(replace(recheck, 2, list(quote(fit))), place))
  }
  list(first = first, last = found, steps = do.call(rbind, steps), n = n)
}

score <- function(model) {
  run <- follow(model)
  first <- run$first
  problems <- first$check[first$status == "problem"]
  is_named <- first$status[1] %in% c("problem", "note") && first$check[1] %in% model$faults
  c(run, list(
    is_faulty = length(model$faults) > 0, is_named = is_named, has_problem = length(problems) > 0,
    is_main = is_named && first$check[1] == model$faults[1],
    is_quiet = all(problems %in% model$tolerated),
    has_ended = !can_follow(run$last) && NROW(run$steps) <= most_steps,
    is_clean = run$last$status[1] != "problem",
    is_repeated = anyDuplicated(run$steps$code) > 0
  ))
}

list_steps <- function(name, model, run) {
  flagged <- run$first[run$first$status %in% c("problem", "note"), ]
  checks <- ifelse(flagged$status == "problem", toupper(flagged$check), flagged$check)
  cat(
    name, " (n = ", run$n, "; labelled ", toString(model$faults), "): ",
    toString(paste0(checks, ifelse(is.na(flagged$follows), "", "*"))), "\n", sep = ""
  )
  rises <- figure(as.double(run$steps$rise))
  cat(sprintf("    %s: %s %s\n", run$steps$check, run$steps$code, rises), sep = "")
  if (!run$is_clean) {
    cat("    ends at ", run$last$check[1], ": ", run$last$finding[1], "\n", sep = "")
  }
}

results <- lapply(stats::setNames(nm = sets), function(set) {
  models <- source(file.path("bench/real", paste0(set, ".R")))$value
  models <- models[is.na(pattern) | grepl(if (is.na(pattern)) "" else pattern, names(models))]
  runs <- parallel::mclapply(models, score, mc.cores = 2, mc.preschedule = FALSE)
  for (name in names(Filter(function(run) inherits(run, "try-error"), runs))) {
    stop(name, ": ", runs[[name]], call. = FALSE)
  }
  if (!is.na(pattern)) {
    Map(list_steps, names(models), models, runs)
  }
  runs
})

is_such <- function(runs, name) vapply(runs, `[[`, NA, name)
share <- function(is_so) sprintf("%d of %d (%.0f%%)", sum(is_so), length(is_so), 100 * mean(is_so))
missed <- function(is_so) toString(c(names(which(!is_so)), if (all(is_so)) "none"))

columns <- lapply(results, function(runs) {
  faulty <- runs[is_such(runs, "is_faulty")]
  adequate <- runs[!is_such(runs, "is_faulty")]
  advised <- runs[is_such(runs, "has_problem")]
  steps <- do.call(rbind, lapply(advised, `[[`, "steps"))
  refits <- steps[!is.na(steps$rise), ]
  is_no_worse <- stats::setNames(refits$rise > -1e-9, sub("[.][0-9]+$", "", rownames(refits)))
  c(
    "Models, and those over 2,000 rows" =
      paste0(length(runs), ", ", sum(vapply(runs, `[[`, 0, "n") > 2000)),
    "The first finding is a labelled fault" = share(is_such(faulty, "is_named")),
    "... and is called a problem" =
      share(is_such(faulty, "is_named") & is_such(faulty, "has_problem")),
    "... and is the fault that is listed first" = share(is_such(faulty, "is_main")),
    "Adequate, with no problem but those tolerated" = share(is_such(adequate, "is_quiet")),
    "Adequate, with no problem at all" = share(!is_such(adequate, "has_problem")),
    "The advice ends within five steps" = share(is_such(advised, "has_ended")),
    "... with no problem left" =
      share(is_such(advised, "has_ended") & is_such(advised, "is_clean")),
    "No advice comes twice" = share(!is_such(advised, "is_repeated")),
    "A refit predicts held-out cases no worse" = share(is_no_worse),
    "... or within one standard error" = share(refits$rise > -refits$error - 1e-9),
    "Another first finding" = missed(is_such(faulty, "is_named")),
    "Adequate, with a problem" = missed(!is_such(adequate, "has_problem")),
    "A refit predicts worse" = missed(is_no_worse)
  )
})
print_markdown(data.frame(" " = names(columns[[1]]), columns, check.names = FALSE))
