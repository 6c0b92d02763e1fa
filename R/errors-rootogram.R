#' Rootogram: how often each count occurs, and how often it should
#'
#' Sets the frequency of each count against the one that the fit expects, which is the sum of the
#' cases' chances of that count. It shows *where* a model of counts goes wrong. Too many zeros
#' and too few 1s call for a zero-inflated or hurdle model. Too many low and high counts, and too
#' few between, are overdispersion. [dispersion_test()] tests both.
#'
#' It takes Poisson, negative binomial and binomial-count fits, with or without smooths, fixed
#' effects or random effects; `glmmTMB()`'s families of counts; and pscl's `zeroinfl()` and
#' `hurdle()`. A quasi family has no distribution. An overdispersed quasi-Poisson fit is drawn as
#' the negative binomial with its own means and variances, and any other as its plain family.
#'
#' 0 always has a row of its own. Other counts are put in up to 40 classes of equal width, and the
#' highest 0.5% in an open class, so that both columns sum to the number of cases. Weights on whole
#' counts are taken as frequencies if they are whole too, and otherwise as sampling weights.
#'
#' The band holds the frequency of one class with the probability `level` if the model is right, so
#' an occasional class falls outside by chance. It takes the fit's parameters as known, which makes
#' it a little wide, and it allows for declared clusters and sampling weights. In a large sample a
#' slight misfit is outside the band, so look at its size too.
#'
#' A mixed model's frequencies are averaged over draws of the random effects, given the data, which
#' follow [set.seed()]. Past 20,000 cases, those of nearly one distribution are summed together.
#'
#' @inheritParams hat_values
#' @param breaks The highest count of each class, as rising whole numbers. A class for 0 and one
#'   for all higher counts are added.
#' @param level The coverage of the band.
#' @param style `"hanging"` hangs each observed frequency from the expected one, so that a bar which
#'   passes below 0 marks a count that is too common. `"standing"` stands the bars on 0, and
#'   `"suspended"` draws only the expected less the observed. All are on the scale of square roots,
#'   where chance moves each bar about equally.
#' @return A data frame with a row for each `count` or class of counts, which runs `from` one `to`
#'   another: its `observed` and `expected` frequency, the band from `conf.low` to `conf.high`, and
#'   the `residual`, which is the root of the observed less the root of the expected.
#' @references Kleiber, C. and Zeileis, A. (2016). Visualizing count data regressions using
#'   rootograms. *The American Statistician* 70, 296-303.
#' @family errors
#' @order 1
#' @export
#' @examples
#' counts <- count_rootogram(glm(count ~ spray, poisson, InsectSprays))
#' counts
#' plot(counts)
count_rootogram <- function(fit, breaks = NULL, level = 0.95) {
  model <- read_model(fit, "count_rootogram") %||% return(by_response(fit))
  level <- check_probability(level, "level")
  breaks <- if (!is.null(breaks)) check_count_breaks(breaks)
  found <- rootogram_laws(model)
  table <- law_frequencies(found$laws[[1]], found$laws[-1], breaks, level, model$unit, 20000)
  table <- c(
    list(count = count_class_labels(table)), table,
    list(residual = sqrt(table$observed) - sqrt(table$expected))
  )
  note <- if (length(found$laws) > 1) {
    paste("Averaged over", length(found$laws), "draws of the random effects.")
  }
  new_result(
    table, "count_rootogram", with_design_note(with_mixed_note(model, c(found$note, note))),
    level = level
  )
}

check_count_breaks <- function(breaks) {
  is_valid <- is.numeric(breaks) && length(breaks) %in% 1:500 && all(is.finite(breaks)) &&
    all(breaks >= 0, breaks == round(breaks), diff(breaks) > 0)
  if (!is_valid) {
    abort_argument("breaks", "up to 500 rising whole numbers, such as `c(1, 2, 5, 10)`", breaks)
  }
  as.double(breaks)
}

# The `laws` of the counts, one for each draw of any random effects, and any `note` on them.
rootogram_laws <- function(model) {
  if (!is.null(model$law)) {
    check_many_trials(model$law)
    return(list(laws = law_draws(model)))
  }
  check_not_person_time(model, "A rootogram")
  distribution <- rootogram_distribution(model)
  is_wide <- distribution$kind == "poisson" && isTRUE(model$dispersion > 1)
  note <- if (is_wide) {
    "Expected: negative binomial counts with the fit's means and variances."
  } else if (!distribution$is_known) {
    paste("Expected:", sub("poisson", "Poisson", distribution$kind), "counts with the fit's means.")
  }
  means <- list(distribution$mu)
  if (offers(model, "random")) {
    chain <- effect_chain(model)
    chain(settling_sweeps)
    means <- lapply(seq_len(affordable_samples(model, 1e5, 2, 20)), function(draw) {
      model$family$linkinv(fixed_predictor(model) + chain(1))
    })
  }
  laws <- lapply(means, function(mu) {
    count_law(replace(distribution, "mu", list(mu)), if (is_wide) model$dispersion else 1)
  })
  check_many_trials(laws[[1]])
  list(laws = laws, note = note)
}

# The model's, with the `size` that makes its response a count, which a quasi family does not need.
rootogram_distribution <- function(model) {
  own <- model$distribution()
  if (!own$is_count) {
    abort("A rootogram is for counts, but this fit is ", own$family, ". Use residual_qq().")
  }
  prior <- own$prior / (model$sampling %||% 1)
  own$size <- count_size(model, own$kind, list(y = own$y, prior = prior))
  if (!are_whole(own$y * own$size) || (own$kind == "binomial" && !are_whole(own$size))) {
    abort(
      "A rootogram is for whole counts, but this response has others. Fit the counts themselves, ",
      "with an offset() for any exposure, or use residual_qq()."
    )
  }
  own
}

check_many_trials <- function(law) {
  if (is.finite(law$law$limits[2]) && max(law$given$size) <= 1) {
    abort("A rootogram of a 0/1 response shows nothing. Use calibration_curve().")
  }
}
