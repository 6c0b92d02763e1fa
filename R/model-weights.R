# Frequencies and sampling weights, as changes to a fit that come before its reader.

weighable_classes <- c("lm", "aov", "glm", "negbin", "mlm", "maov", "manova", "regdiag_response")

# The `weights` argument of the fit, on the frame's rows. A binomial GLM's own include its trials.
given_weights <- function(fit) {
  if (is.data.frame(fit[["model"]])) {
    return(bare_numbers(fit[["model"]][["(weights)"]]))
  }
  if (!is.null(fit[["call"]][["weights"]])) {
    bare_numbers(fit[["prior.weights"]] %||% fit[["weights"]])
  }
}

# Why the weights of `fit` cannot have this `reading`, with what to do; NULL if they can.
reading_problem <- function(fit, reading) {
  if (reading == "precision") {
    return(NULL)
  }
  has_equations <- class(fit)[1] %in% equation_classes
  if (!has_equations && !class(fit)[1] %in% weighable_classes) {
    return(paste0("its class is ", class(fit)[1], ". Fit it by lm() or glm()."))
  }
  weights <- given_weights(fit)
  if (is.null(weights)) {
    return("it has none. Give them to lm() or glm() as `weights`.")
  }
  if (!has_equations && is.null(fit[["model"]])) {
    return("it has no model frame. Fit it with `model = TRUE`.")
  }
  if (reading == "frequency") frequency_problem(fit, weights)
}

most_copies <- function(coefficients) {
  min(2e7, 2e8 %/% coefficients)
}

frequency_problem <- function(fit, weights) {
  most <- most_copies(length(fit[["coefficients"]]))
  if (!are_whole(weights)) {
    odd <- weights[which.max(abs(weights - round(weights)))]
    paste0("one is ", format_number(odd, 7), ", which is not whole. Try \"sampling\".")
  } else if (are_trials(fit)) {
    "they are the trials of its proportions. Fit `cbind(successes, failures)` with frequencies."
  } else if (sum(weights) > most) {
    paste0(
      "they sum to ", format_number(sum(weights)), ", and at most ", format_count(most),
      " copies can be made. Fit sums: counts with an offset, or `cbind(successes, failures)`."
    )
  }
}

# Whether the weights are what a count was divided by, to give a proportion or a rate.
are_trials <- function(fit) {
  response <- fit[["model"]][[1]]
  has_counts <- !is.null(fit[["family"]]) && family_kind(fit[["family"]]) %in% count_kinds
  has_counts && is.numeric(response) && NCOL(response) == 1 && !are_whole(response) &&
    are_whole(response * given_weights(fit))
}

check_reading <- function(fit, reading) {
  reading <- check_choice(reading, c("precision", "frequency", "sampling"), "weights")
  problem <- reading_problem(fit, reading)
  if (!is.null(problem)) {
    abort("This fit cannot have ", reading, " weights: ", problem)
  }
  reading
}

# `fit`, as its reader needs it for that `reading`. A remedy stores what was made of its first fit,
# and the readers of several equations or responses read the weights themselves.
with_weights_read <- function(fit, reading) {
  is_of_one <- class(fit)[1] %in% weighable_classes && !has_several_responses(fit)
  if (is.null(reading) || reading == "precision" || !is_of_one) {
    return(fit)
  }
  check_fit(fit)
  check_reading(fit, reading)
  if (reading == "frequency") as_expanded(fit) else as_sampled(fit)
}

# The fit to so many `copies` of each row. The model's `used` rows then name a row once for each
# copy, so whatever is read from the frame is expanded, and whatever is written to it is not.
as_expanded <- function(fit) {
  copies <- as.integer(round(given_weights(fit)))
  for (name in c("weights", "prior.weights")) {
    fit[[name]] <- if (!is.null(fit[["family"]])) fit[[name]] / pmax(copies, 1)
  }
  fit[c("copies", "qr", "df.residual")] <- list(copies, NULL, sum(copies) - fit[["rank"]])
  fit
}

# The fit with its `sampling` weights over their mean. A GLM's dispersion is fixed at that scale.
as_sampled <- function(fit) {
  weights <- given_weights(fit)
  scale <- mean(weights[weights > 0])
  fit$sampling <- weights / scale
  if (!is.null(fit[["family"]])) {
    for (name in c("weights", "prior.weights", "deviance", "null.deviance")) {
      fit[[name]] <- fit[[name]] / scale
    }
    fit$qr <- NULL
  }
  fit
}

# The frame's row for each used row; NULL if that is each one once.
used_rows <- function(weights, copies) {
  if (!is.null(copies)) {
    return(rep.int(seq_along(copies), copies * (unname(weights %||% 1) > 0)))
  }
  if (!is.null(weights) && min(weights) == 0) which(unname(weights) > 0)
}

# The readings that the undeclared weights of `fit` could have, besides the usual one.
other_readings <- function(fit) {
  inner <- unwrapped(fit)
  weights <- if (class(inner)[1] %in% weighable_classes) given_weights(inner)
  is_open <- is.null(design_of_fit(fit)$weights) && !is.null(weights) &&
    !is_constant(weights[weights > 0]) && !are_trials(inner)
  readings <- c("frequency", "sampling")[is_open]
  Filter(function(reading) is.null(reading_problem(inner, reading)), readings)
}

# Whether those are weights on counts. The variance of a count follows from its mean, so they are
# seldom precisions.
has_counted_weights <- function(model, fit) {
  model$has_fixed_dispersion && offers(model, "counts") && length(other_readings(fit)) > 0
}
