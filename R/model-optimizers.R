# Other ways for a mixed model's fitting function to seek its optimum, as arguments for
# `update_fit()`.

# The `control` for another optimizer, or for more patience.
other_optimizer <- function(fit) {
  if (inherits(fit, "lme")) {
    is_optim <- "optim" %in% as.character(fit$call$control)
    return(bquote(nlme::lmeControl(opt = .(if (is_optim) "nlminb" else "optim"), msMaxIter = 1000)))
  }
  if (inherits(fit, "glmmTMB")) {
    patient <- quote(glmmTMB::glmmTMBControl(optCtrl = list(iter.max = 1e4, eval.max = 1e4)))
    other <- quote(glmmTMB::glmmTMBControl(optimizer = optim, optArgs = list(method = "BFGS")))
    return(if (isTRUE(grepl("limit", fit$fit$message))) patient else other)
  }
  is_spent <- identical(fit@optinfo$optimizer, "bobyqa") && all(fit@optinfo$conv$opt == 0)
  as.call(c(
    if (inherits(fit, "lmerMod")) quote(lme4::lmerControl) else quote(lme4::glmerControl),
    optimizer = if (is_spent) "Nelder_Mead" else "bobyqa", optCtrl = quote(list(maxfun = 1e5))
  ))
}

# The `start` from which a search goes on where it stopped; NULL if the class takes none.
restart_values <- function(fit) {
  if (inherits(fit, "merMod")) {
    as_code <- function(values) as.call(c(quote(c), signif(unname(values), 5)))
    fixed <- if (!inherits(fit, "lmerMod")) list(fixef = as_code(fit@beta))
    as.call(c(quote(list), theta = as_code(fit@theta), fixed))
  }
}

# The `nAGQ` for a more exact integral over the effects; NULL if the fit can have none.
more_quadrature <- function(fit) {
  if (inherits(fit, "glmerMod")) {
    Find(function(points) points > fit@devcomp$dims[["nAGQ"]], c(25, 100))
  }
}
