# Fits of the classes besides `lm` and `glm`, each with a real refit to compare with.

# A class has:
#   fit(cell)        its fit to a cell of `awkward_cells()`
#   refit(fit, cell, is_kept)   the `coefficients` and `dispersion` on some of the used rows, by its
#                    own package or by the plainest means, with what it holds fixed
#   is_exact         whether one step is that refit
#   tolerance        how near its own package's refit comes to the optimum, if not very
#   skips            the cells that its fitting function does not take
fit_classes <- function() {
  plain <- function(cell) cell_fit(quote(stats::lm), cell)
  robustly <- function(method, weight) {
    robust_class(function(cell) {
      set.seed(1)
      quietly(robust_fit(plain(cell), method))
    }, function(fit) attr(fit, "about")$scale, function(fit) weight)
  }
  c(list(
    gls_ar = gls_class(correlation = quote(nlme::corAR1())),
    gls_groups = gls_class(correlation = quote(nlme::corExp(form = ~time | id))),
    gls_weights = gls_class(weights = quote(nlme::varPower(form = ~time))),
    gls_fit = list(
      fit = function(cell) quietly(gls_fit(plain(cell), ar = 2)), refit = autoregressive_refit,
      is_exact = TRUE
    ),
    gam = gam_class(quote(mgcv::gam)), bam = gam_class(quote(mgcv::bam)),
    gam_counts = gam_class(quote(mgcv::gam), stats::poisson()),
    nls = list(
      fit = function(cell) nonlinear_fit(cell), refit = nonlinear_refit,
      skips = c("aliased", "hat_one", "basis", "crossed", "text", "only_intercept", "offset")
    ),
    rlm = robust_class(
      function(cell) cell_fit(quote(MASS::rlm), cell, acc = 1e-12, maxit = 500),
      function(fit) fit$s, function(fit) fit$psi,
      # MASS stops at aliased columns and odd names, and counts a case of weight 0 in its scale.
      skips = c("aliased", "odd_names", "zero_weights", "subset_na_zero")
    ),
    lmrob = robust_class(function(cell) {
      set.seed(1)
      cell_fit(quote(robustbase::lmrob), cell, rel.tol = 1e-12, k.max = 1000, max.it = 500)
    }, function(fit) fit$scale, function(fit) bisquare_weight, skips = "hat_one"),
    robust_mm = robustly("mm", bisquare_weight),
    robust_huber = robustly("huber", function(u) pmin(1.345 / abs(u), 1)),
    lm_robust = list(
      fit = function(cell) cell_fit(quote(estimatr::lm_robust), cell, clusters = quote(id)),
      refit = function(fit, cell, is_kept) generalized_refit(cell, NULL, is_kept), is_exact = TRUE,
      skips = c("na_exclude", "subset_na_zero", "offset", "data_changed", "data_gone")
    )
  ), mixed_classes(), equation_grid_classes())
}

# The kinds of awkwardness in `awkward_fits()`, as a `formula`, its `data` and other `arguments`.
# `after` is what then happens to the data.
awkward_cells <- function(d = example_data()) {
  d$id <- rep(1:12, each = 5)
  d$time <- rep(c(3, 1, 2, 7, 5), 12)
  cell <- function(formula = y ~ x + z + g, data = d, after = identity, ...) {
    arguments <- as.list(substitute(list(...)))[-1]
    list(formula = formula, data = data, after = after, arguments = arguments)
  }
  holed <- altered(altered(d, "x", c(2, 9), NA), "y", 30, NA)
  holed$count[30] <- NA
  odd <- stats::setNames(d, sub("^z$", "share %s", names(d)))
  list(
    plain = cell(), weights = cell(weights = w),
    zero_weights = cell(data = altered(d, "w", c(3, 17), 0), weights = w),
    na_omit = cell(data = holed),
    na_exclude = cell(data = holed, na.action = stats::na.exclude),
    subset_na_zero = cell(
      data = altered(holed, "w", c(3, 17), 0), subset = z > 1.5, weights = w,
      na.action = stats::na.exclude
    ),
    numbered_rows = cell(data = `rownames<-`(d, NULL), subset = z > 1.5),
    shuffled = cell(data = d[order(d$w), ]),
    # The two columns are equal, since estimatr may keep either.
    aliased = cell(y ~ x + z + I(z + 0) + g),
    hat_one = cell(data = altered(transform(d, g = as.character(g)), "g", 7, "alone")),
    odd_names = cell(y ~ x + `share %s` + g, odd),
    log_response = cell(log(y) ~ x + z + g), basis = cell(y ~ x + poly(z, 3)),
    crossed = cell(y ~ x + z * g), text = cell(data = transform(d, g = as.character(g))),
    offset = cell(y ~ x + z + offset(w / 4)), no_intercept = cell(y ~ 0 + x + z),
    only_intercept = cell(y ~ 1), huge_z = cell(data = transform(d, z = z * 1e6)),
    gross_y = cell(data = altered(d, "y", 11, 300)),
    data_changed = cell(after = function(data) transform(data, x = rev(x))),
    data_gone = cell(after = function(data) NULL)
  )
}

# The fit of `cell` by the function of this `name`, where its data are known as `cell_data`.
cell_fit <- function(name, cell, ..., formula = cell$formula) {
  place <- list2env(list(cell_data = cell$data), parent = globalenv())
  environment(formula) <- place
  arguments <- utils::modifyList(cell$arguments, list(...))
  call <- as.call(c(name, formula, data = quote(cell_data), arguments))
  fit <- suppressWarnings(eval(call, place))
  place$cell_data <- cell$after(cell$data)
  fit
}

# The used rows of a cell, from `lm()`.
cell_design <- function(cell) {
  design_of(cell_fit(quote(stats::lm), cell))
}

gls_class <- function(...) {
  settings <- list(...)
  list(
    fit = function(cell) {
      cell$arguments$na.action <- cell$arguments$na.action %||% quote(stats::na.omit)
      control <- nlme::glsControl(singular.ok = TRUE, tolerance = 1e-10, maxIter = 200)
      do.call(cell_fit, c(list(quote(nlme::gls), cell, control = control), settings), quote = TRUE)
    },
    refit = function(fit, cell, is_kept) {
      groups <- as.character(fit$groups %||% rep(1, length(is_kept)))
      correlation <- diag(length(is_kept))
      structure <- fit$modelStruct$corStruct
      for (group in if (!is.null(structure)) unique(groups)) {
        blocks <- nlme::corMatrix(structure)
        own <- groups == group
        correlation[own, own] <- if (is.list(blocks)) blocks[[group]] else blocks
      }
      spread <- attr(fit$residuals, "std") / fit$sigma
      generalized_refit(cell, correlation * tcrossprod(spread), is_kept)
    },
    is_exact = TRUE,
    skips = c(
      "weights", "zero_weights", "subset_na_zero", "offset", "odd_names", "data_changed",
      "data_gone"
    )
  )
}

# Generalized least squares on the kept rows, with this `covariance` besides the weights.
generalized_refit <- function(cell, covariance, is_kept) {
  design <- cell_design(cell)
  covariance <- (covariance %||% diag(length(is_kept))) / sqrt(tcrossprod(design$prior))
  root <- chol(covariance[is_kept, is_kept])
  whitened <- function(values) forwardsolve(t(root), as.matrix(values)[is_kept, , drop = FALSE])
  refit <- stats::lm.fit(whitened(design$x), drop(whitened(design$y - design$offset)))
  list(coefficients = refit$coefficients, dispersion = sum(refit$residuals^2) / refit$df.residual)
}

autoregressive_refit <- function(fit, cell, is_kept) {
  ar <- summary(fit)$estimate[1:2]
  correlations <- stats::ARMAacf(ar, lag.max = length(is_kept) - 1)
  # In units of the innovations' variance.
  covariance <- stats::toeplitz(correlations) / (1 - sum(ar * correlations[2:3]))
  generalized_refit(cell, covariance, is_kept)
}

gam_class <- function(name, family = stats::gaussian()) {
  smoothed <- function(cell, ...) {
    right <- do.call(substitute, list(cell$formula[[3]], list(x = quote(s(x, k = 6)))))
    left <- if (family$link == "log") quote(count) else cell$formula[[2]]
    formula <- stats::as.formula(call("~", left, right))
    control <- mgcv::gam.control(epsilon = 1e-12)
    cell_fit(name, cell, family = family, control = control, ..., formula = formula)
  }
  list(
    fit = smoothed, is_exact = family$link == "identity",
    refit = function(fit, cell, is_kept) {
      # A weight of 0 deletes a case, and leaves the basis as it is.
      weights <- stats::setNames(rep(1, nrow(cell$data)), rownames(cell$data))
      weights[rownames(fit$model)] <- fit$prior.weights
      weights[cell_design(cell)$cases[!is_kept]] <- 0
      cell$data$kept <- weights
      refit <- smoothed(cell, weights = quote(kept), sp = if (length(fit$sp) > 0) fit$sp)
      squares <- refit$prior.weights * (refit$y - refit$fitted.values)^2
      list(
        coefficients = stats::coef(refit),
        dispersion = if (family$link == "log") 1 else sum(squares) / (sum(is_kept) - sum(refit$edf))
      )
    },
    skips = c("odd_names", "aliased", if (name == quote(mgcv::bam)) "only_intercept")
  )
}

nonlinear_fit <- function(cell, start = list(a = 5, b = 0.3, c = 0), ...) {
  other <- as.name(setdiff(all.vars(cell$formula), c("x", "y", "g"))[1])
  formula <- stats::as.formula(call("~", cell$formula[[2]], bquote(a * x^b + c * .(other))))
  control <- stats::nls.control(tol = 1e-8, nDcentral = TRUE, maxiter = 500, warnOnly = TRUE)
  fit <- cell_fit(quote(stats::nls), cell, start = start, control = control, ..., formula = formula)
  # Rounding may keep it from so tight a tolerance.
  fit$convInfo$isConv <- fit$convInfo$finTol < 1e-6
  fit
}

nonlinear_refit <- function(fit, cell, is_kept) {
  cell$data <- cell$data[cell_design(cell)$cases[is_kept], ]
  refit <- nonlinear_fit(cell, as.list(stats::coef(fit)))
  list(coefficients = stats::coef(refit), dispersion = stats::deviance(refit) / (sum(is_kept) - 3))
}

bisquare_weight <- function(u) {
  pmax(1 - (u / 4.685061)^2, 0)^2
}

# The refit is by reweighting, at the fit's own scale.
robust_class <- function(fit, scale_of, weight_of, skips = NULL) {
  refit <- function(fit, cell, is_kept) {
    design <- cell_design(cell)
    roots <- sqrt(design$prior[is_kept])
    x <- design$x[is_kept, , drop = FALSE] * roots
    y <- (design$y - design$offset)[is_kept] * roots
    coefficients <- stats::na.omit(stats::coef(fit))
    for (step in 1:300) {
      residuals <- drop(y - x %*% replace(coefficients, is.na(coefficients), 0))
      coefficients <- stats::lm.wfit(x, y, weight_of(fit)(residuals / scale_of(fit)))$coefficients
    }
    list(coefficients = coefficients, dispersion = scale_of(fit)^2)
  }
  list(fit = fit, refit = refit, skips = skips)
}

# The arguments that an export needs besides a fit to these `cases`.
needed_arguments <- function(name, cases) {
  groups <- stats::setNames(seq_along(cases) %% 7, cases)
  switch(name,
    joint_influence = list(cases[2:3]),
    group_influence = , cross_validate = , cluster_test = list(groups),
    spatial_test = list(cbind(sin(seq_along(cases)), cos(seq_along(cases)^2))),
    measurement_error = list(c(x = 0.9999)), bootstrap_coefs = , residual_qq = list(times = 39),
    permutation_test = , calibration_curve = list(times = 19), list()
  )
}

# The outcome of the export `name`, whose result must be whole and must print and plot.
expect_usable <- function(name, fit, cases, lines = 30) {
  set.seed(1)
  # No group may cut through the correlation of an lme fit, whose own groups serve instead.
  is_grouped <- name == "group_influence" && inherits(fit, "lme")
  arguments <- if (!is_grouped) needed_arguments(name, cases)
  outcome <- outcome_of(do.call(name, c(list(quote(fit)), arguments)))
  result <- outcome$value
  if (is.data.frame(result)) {
    expect_false(any(vapply(Filter(is.double, unclass(result)), function(x) any(is.nan(x)), NA)))
    printout <- utils::capture.output(print(result))
    expect_lte(length(printout), lines)
    expect_lte(max(nchar(printout, "width")), 80)
    expect_false(any(grepl("NaN|check failed", c(printout, result[["finding"]]))))
    expect_gt(length(expect_silent(drawn_by(plot(result)))), 0)
  }
  expect_false(inherits(result, c("regdiag_damaged", "regdiag_fault")))
  outcome
}

# A fit for each column of the table of classes, to data on which no diagnostic lacks material.
class_examples <- function() {
  d <- transform(example_data(), x = round(x), id = rep(1:12, each = 5))
  linear <- stats::lm(y ~ x + z + g, d)
  counts <- stats::glm(count ~ x + z + g, stats::poisson, d)
  set.seed(1)
  c(panel_examples(d), mixed_examples(d), equation_examples(d), survey_examples(d), list(
    lm = linear, glm = counts, mlm = stats::lm(cbind(y, w) ~ x + z + g, d),
    glm_binomial = stats::glm(cbind(k, 10 - k) ~ x + z + g, stats::binomial, d),
    nls = stats::nls(y ~ a * x^b + c * z, d, list(a = 5, b = 0.3, c = 0)),
    gam = mgcv::gam(y ~ s(z, k = 5) + x + g, data = d),
    gam_counts = mgcv::bam(count ~ s(z, k = 5) + x + g, stats::poisson, d),
    gls = nlme::gls(y ~ x + z + g, d, nlme::corCompSymm(form = ~1 | id)),
    gls_fit = gls_fit(linear),
    gls_weights = nlme::gls(y ~ x + z + g, d, weights = nlme::varPower()),
    gls_fit_weights = gls_fit(linear, variance = ~z),
    rlm = MASS::rlm(y ~ x + z + g, d), lmrob = robustbase::lmrob(y ~ x + z + g, d, k.max = 2000),
    robust_fit = robust_fit(linear), robust_quantile = robust_fit(linear, tau = 0.7),
    robust_trimmed = robust_fit(linear, "lts"), robust_counts = quietly(robust_fit(counts)),
    lm_robust = estimatr::lm_robust(y ~ x + z + g, d),
    partitioned = partitioned_fit(y ~ x + z + g, 1:2, function(half) d[(d$id > 6) == (half == 2), ])
  ))
}

# Those with absorbed effects or instruments. Only conda-forge's R has fixest and ivreg.
panel_examples <- function(d) {
  d <- transform(d, time = rep(1:5, 12), u = x + sin(seq_along(x)), v = x + cos(seq_along(x)^2))
  fits <- list(
    plm = plm::plm(y ~ x + z + g, d, index = c("id", "time")),
    plm_instruments = plm::plm(y ~ x + z | u + v + z, d, index = c("id", "time")),
    lm_robust_effects = estimatr::lm_robust(y ~ x + z + g, d, fixed_effects = ~id),
    aer = AER::ivreg(y ~ x + z + g | u + v + z + g, data = d),
    iv_robust = estimatr::iv_robust(y ~ x + z + g | u + v + z + g, d)
  )
  if (Sys.getenv("CURRENT_PEERS") != "true") {
    return(fits)
  }
  c(fits, list(
    feols = fixest::feols(y ~ x + z + g | id + time, d, cluster = ~id),
    fepois = fixest::fepois(count ~ x + z + g | id, d),
    feols_instruments = fixest::feols(y ~ z | id | x ~ u + v, d),
    ivreg = ivreg::ivreg(y ~ z + g | x | u + v, data = d)
  ))
}
