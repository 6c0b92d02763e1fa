# How a robust fit was made, so that it can be made again on other data.

# Its `method`, which is one of `robust_fit()`'s or "quasi-likelihood"; any `tau` or `bend`; and the
# name of the `fitter`, if that is another package's. `model` is that of the `fit`.
robust_recipe <- function(fit, model) {
  fit <- unwrapped(fit)
  switch(class(fit)[1],
    rlm = rlm_recipe(fit, model),
    lmrob = lmrob_recipe(fit),
    if (is_from_glm(about(fit))) list(method = "quasi-likelihood") else
      about(fit)[c("method", "tau")]
  )
}

abort_unrepeatable <- function(fitter, problem) {
  abort(
    "The bootstrap must redo the robust fit, but this ", fitter, " fit ", problem, ". ",
    "Pass robust_fit() of the same model by lm(), or use robust_se().", class = "regdiag_lacking"
  )
}

rlm_recipe <- function(fit, model) {
  usual <- list(method = c("M", "MM"), scale.est = "MAD", init = "ls", w = NULL)
  for (name in intersect(names(usual), names(fit$call))) {
    if (!is.character(fit$call[[name]]) || !fit$call[[name]][1] %in% usual[[name]]) {
      abort_unrepeatable("rlm", paste0("has `", name, " = ", describe_code(fit$call[[name]]), "`"))
    }
  }
  if (!is.null(model$plain$root_weights) && are_near(fit$wresid, fit$residuals)) {
    abort_unrepeatable("rlm", "has weights that count cases")
  }
  psi <- known_psi(fit$psi) %||% abort_unrepeatable("rlm", "has neither Huber's psi nor a bisquare")
  if (identical(fit$call$method, "MM")) {
    psi$method <- "mm"
  }
  c(psi, fitter = "rlm")
}

describe_code <- function(code) {
  shorten(call_text(code), 30)
}

# The `method` and `bend` whose weights are those of the function `weight`, or NULL.
known_psi <- function(weight) {
  u <- 2^seq(-4, 8, by = 0.25)
  found <- weight(u)
  huber <- found[length(u)] * u[length(u)]
  bisquare <- u[1] / sqrt(1 - sqrt(min(found[1], 1)))
  if (huber > 0 && are_near(found, pmin(huber / u, 1))) {
    list(method = "huber", bend = huber)
  } else if (is.finite(bisquare) && are_near(found, pmax(1 - (u / bisquare)^2, 0)^2)) {
    list(method = "bisquare", bend = bisquare)
  }
}

lmrob_recipe <- function(fit) {
  control <- fit[["control"]]
  is_usual <- all(
    control$method %in% c("MM", "SM"), identical(control$psi, "bisquare"), is.null(fit$call$init),
    are_near(c(control$tuning.chi, control$bb), c(1.54764, 0.5), 1e-3)
  )
  if (!is_usual) {
    abort_unrepeatable("lmrob", "is not the default MM-estimate, with a bisquare")
  }
  list(method = "mm", bend = control$tuning.psi, fitter = "lmrob")
}
