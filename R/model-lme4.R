# The reader for lme4's fits.

read_lme4 <- function(fit) {
  need_package("lme4", fit)
  part <- function(name) lme4::getME(fit, name)
  frame <- fit@frame
  terms <- stats::terms(fit, fixed.only = TRUE)
  names <- vapply(as.list(attr(terms, "variables"))[-1], function(own) {
    call_text(own, backtick = is.call(own))
  }, "")
  frame <- frame[union(names, names(frame))]
  terms <- structure(terms, dataClasses = vapply(frame[names], stats::.MFclass, ""))
  attr(frame, "terms") <- terms
  contrasts <- attr(part("X"), "contrasts")
  x <- formula_matrix(list(terms = terms, contrasts = contrasts), frame)
  is_linear <- inherits(fit, "lmerMod")
  weights <- stats::weights(fit, type = "prior")
  weights <- weights[!is.na(weights)]
  components <- list(
    terms = terms, model = frame, x = x, assign = attr(x, "assign"), contrasts = contrasts,
    xlevels = stats::.getXlevels(terms, frame),
    coefficients = stats::setNames(lme4::fixef(fit)[colnames(x)], colnames(x)),
    y = part("y"), weights = if (any(weights != 1)) weights,
    offset = if (any(part("offset") != 0)) part("offset"), call = fit@call,
    na.action = attr(fit@frame, "na.action"),
    linear.predictors = if (is_linear) part("mu") else fit@resp$eta,
    dispersion = stats::sigma(fit)^2, is_reml = lme4::isREML(fit),
    covariance = if (!is_linear) suppressWarnings(stats::vcov(fit)),
    formula = stats::formula(fit), family = if (!is_linear) stats::family(fit),
    unfinished = grep("singular", unlist(fit@optinfo$conv$lme4$messages), invert = TRUE, value = TRUE)
  )
  mixed_model(components, lme4_terms(fit), if (is_linear) "lmer" else "glmer")
}

lme4_terms <- function(fit) {
  factors <- lme4::getME(fit, "flist")
  transposed <- lme4::getME(fit, "Zt")
  lambda <- lme4::getME(fit, "Lambdat")
  starts <- lme4::getME(fit, "Gp")
  columns <- lme4::getME(fit, "cnms")
  cases <- rep(seq_len(ncol(transposed)), diff(transposed@p))
  lapply(seq_along(columns), function(i) {
    groups <- factors[[attr(factors, "assign")[i]]]
    width <- length(columns[[i]])
    own <- which(transposed@i >= starts[i] & transposed@i < starts[i + 1])
    values <- matrix(0, length(groups), width, dimnames = list(NULL, columns[[i]]))
    values[cbind(cases[own], (transposed@i[own] - starts[i]) %% width + 1)] <- transposed@x[own]
    first <- starts[i] + seq_len(width)
    list(
      name = names(columns)[i], codes = as.integer(groups), labels = levels(groups),
      columns = values, root = t(as.matrix(lambda[first, first, drop = FALSE])), shape = "general"
    )
  })
}
