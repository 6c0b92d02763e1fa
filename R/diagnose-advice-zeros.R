# What to say and do about the zeros of a count, and about models with a part for them.

say_zeros <- function(evidence, found) {
  facts <- found$facts
  paste0(
    rough_percent(facts$observed), " of the counts are 0, where the fit expects ",
    rough_percent(facts$expected), ". That is more than overdispersion explains: about ",
    rough_percent(found$size), " of the cases seem unable to have a count."
  )
}

# The refits are rivals, among which the trial chooses.
zeros_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  is_poisson <- found$facts$dispersion < evidence$limits$se_ratio^2
  if (offers(model, "random")) {
    return(mixed_zeros_repairs(evidence, is_poisson))
  }
  by_hand <- repair(
    paste0(
      "Model the zeros apart, by pscl::zeroinfl() if some are zeros by chance and pscl::hurdle() ",
      "if none is", if (!is_poisson) ", with `dist = \"negbin\"`", ".",
      if (!has_pscl()) " Install pscl for those."
    ),
    look = drawing("count_rootogram"), clears = c("dispersion", "variance"), is_last_resort = TRUE
  )
  if (!has_pscl() || !can_take_two_parts(evidence)) {
    return(list(by_hand))
  }
  c(two_part_refits(model, if (is_poisson) "poisson" else "negbin"), list(by_hand))
}

two_part_refits <- function(model, dist) {
  kept <- if (family_kind(model$family) == "poisson") "poisson" else "negbin"
  refit <- function(remedy, own, ...) {
    arguments <- c(list(...), if (own == "negbin" || own != kept) list(dist = own))
    counts <- if (own == "negbin") "negative binomial" else "Poisson"
    repair(
      paste0("Use a ", sprintf(remedy, counts), "."), look = drawing("count_rootogram"),
      refit = action("update_fit", arguments = arguments)
    )
  }
  inflated <- "zero-inflated %s model, with"
  plain <- refit(
    paste(inflated, "one chance of an added zero"), dist, quote(. ~ . | 1), family = "zeroinfl"
  )
  if (length(term_labels(model)) == 0) {
    return(list(plain))
  }
  # Added zeros that depend on the predictors can pass for overdispersion.
  varying <- lapply(unique(c("poisson", dist)), function(own) {
    refit(paste(inflated, "the same predictors in both parts"), own, family = "zeroinfl")
  })
  hurdle <- "%s hurdle model, with a logit for whether a count is above 0"
  c(list(plain), varying, list(refit(hurdle, dist, family = "hurdle")))
}

has_pscl <- function() {
  nzchar(system.file(package = "pscl"))
}

# pscl fits only a log link, with no penalty and no absorbed effects.
can_take_two_parts <- function(evidence) {
  model <- evidence$model
  class(unwrapped(evidence$fit))[1] %in% c("glm", "negbin") && model$family$link == "log" &&
    length(model$aliased) == 0
}

two_part_repair <- function(remedy, ...) {
  refit <- if (...length() > 0) action("update_fit", ...)
  repair(remedy, look = drawing("count_rootogram"), refit = refit)
}

zero_count_repairs <- function(evidence, found, flagged) {
  form <- evidence$model$equations$outcome$form
  list(if (!form$is_hurdle) {
    two_part_repair(
      paste(
        "Use a hurdle model, which", if (found$facts$observed < found$facts$expected) {
          "can have fewer zeros than its counts imply, as well as more."
        } else {
          "fits the zeros apart from the other counts."
        }
      ),
      family = "hurdle"
    )
  } else if (form$zero_dist != "binomial" || form$link != "logit") {
    two_part_repair("Give the hurdle a logit.", zero.dist = "binomial", link = "logit")
  } else {
    two_part_repair("Give the zero part an intercept.", quote(. ~ . | . + 1))
  })
}

say_idle_zeros <- function(evidence, found) {
  paste0(
    "The zero part is not needed: without it the AIC is ", format_number(found$facts$saved, 2),
    " lower.",
    if (found$facts$is_unbounded) " Its estimates run to infinity, so their tests mean nothing."
  )
}

idle_zeros_repairs <- function(evidence, found, flagged) {
  is_poisson <- evidence$model$equations$outcome$form$dist == "poisson" || any(vapply(
    flagged, function(other) other$subject == "log theta" && other$facts$is_large, NA
  ))
  list(if (is_poisson) {
    two_part_repair("A plain Poisson model is simpler.", family = quote(poisson))
  } else {
    two_part_repair("A plain negative binomial model is simpler.", family = "negbin")
  })
}

say_vague_zeros <- function(evidence, found) {
  paste0(
    "The data can hardly tell added zeros from the counts' own: they are ",
    rough_percent(found$size), " of the cases, with a standard error of ",
    format_number(100 * found$facts$error, 2), " points."
  )
}

vague_zeros_repairs <- function(evidence, found, flagged) {
  list(two_part_repair("A hurdle model has no need to tell them apart.", family = "hurdle"))
}

count_dispersion_repairs <- function(evidence, found, flagged) {
  form <- evidence$model$equations$outcome$form
  robust <- c(plain_vcov_repair(evidence), is_fallback = TRUE)
  if (form$dist == "negbin" || (form$dist == "poisson" && found$facts$ratio < 1)) {
    return(list(robust))
  }
  wider <- two_part_repair(two_part_wider_dist(form), dist = "negbin")
  list(c(wider, list(touches = character(), is_of_errors = TRUE)), robust)
}

say_theta <- function(evidence, found) {
  if (found$facts$is_of_zeros) {
    "The zero part's theta has no finite estimate: zeros alone say little of the spread."
  } else if (found$facts$is_large) {
    "Theta runs to infinity, since the counts vary no more than Poisson counts do."
  } else {
    "Theta runs to 0 and takes the counts' intercept with it, so only their slopes mean anything."
  }
}

theta_repairs <- function(evidence, found, flagged) {
  list(if (found$facts$is_of_zeros) {
    two_part_repair("Give the hurdle a logit.", zero.dist = "binomial")
  } else if (found$facts$is_large) {
    two_part_repair("Poisson counts are simpler, and fit as well.", dist = "poisson")
  } else {
    two_part_repair("The fitted frequencies stand. See whether they follow the long tail.")
  })
}
