# The check of a GLM's link.

other_links <- list(
  binomial = c("logit", "probit", "cloglog"), poisson = c("log", "sqrt", "identity"),
  "negative binomial" = c("log", "sqrt", "identity"), gamma = c("log", "inverse", "identity"),
  "inverse gaussian" = c("log", "inverse", "identity")
)

# The link that fits the sample best, if its residuals curve and another than its own does.
link_finding <- function(evidence) {
  model <- evidence$model
  sample <- evidence$sample
  shapes <- evidence$shapes
  family <- model$family
  is_plain <- all(
    !is.null(family), offers(model, "likelihood"), offers(model, "unpenalized"), !model$has_offset,
    offers(model, "columns"), family$family != "quasi"
  )
  if (!is_plain || !has_curve(shapes)) {
    return(NULL)
  }
  links <- setdiff(other_links[[family_kind(family)]], family$link)
  x <- sampled_columns(model, sample, seq_len(model$rank))
  own <- sample$distribution()
  falls <- sum(sample$residuals()^2) - vapply(links, FUN.VALUE = 0, function(link) {
    free_refits(model)
    linked_deviance(link, x, own, family)
  })
  best <- which.max(falls)
  if (!isTRUE(falls[best] > 0)) {
    return(NULL)
  }
  left <- max(sum(sample$working^2) - falls[[best]], 1e-300)
  log_p <- max(shape_log_p(sample, falls[[best]], 1, left, sample$df_residual), shapes$least_log_p)
  fall <- falls[[best]] * model$total / sample$n
  size <- fit_lost(model, fall)
  is_usual <- family$link %in% c("log", "logit")
  finding(
    "link", "(link)", size, min(length(links) * exp(log_p), 1),
    size >= evidence$limits$fit_lost * if (is_usual) thresholds$chosen_factor else 1,
    gain = deviance_gain(model, fall, model$deviance), subject = "(link)",
    facts = list(link = links[best], share = fall / model$deviance)
  )
}

# The deviance of the columns `x` under another `link`; NA if they have no proper fit under it.
linked_deviance <- function(link, x, data, family) {
  parts <- stats::make.link(link)
  family[c("linkfun", "linkinv", "mu.eta", "valideta")] <- parts[1:4]
  start <- start_finder(data$mu)(x, data$y, data$prior, numeric(nrow(x)), family)
  control <- list(epsilon = 1e-6)
  fit <- attempt(stats::glm.fit(x, data$y, data$prior, start, family = family, control = control))
  if (has_converged(fit)) fit$deviance else NA_real_
}
