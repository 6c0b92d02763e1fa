# Models with several equations, and surveys, for the awkward grid and the table of classes: see
# helper-classes.R.

# `d` with three ordered grades, three unordered kinds, and a count with added zeros. Each is noisy
# enough that no few cases separate it.
with_category_responses <- function(d) {
  place <- match(rownames(d), unique(rownames(d)))
  shuffled <- function(step) (place * step) %% 1
  latent <- rank(d$y, na.last = "keep") / nrow(d) + 1.5 * shuffled(0.618034)
  d$grade <- cut(latent, c(-Inf, 1, 1.5, Inf), c("low", "mid", "high"), ordered_result = TRUE)
  d$kind <- factor(d$grade, c("mid", "low", "high"), ordered = FALSE)
  d$visits <- d$count * (shuffled(0.414214) > 0.4)
  d
}

equation_grid_classes <- function() {
  tight <- list(reltol = 1e-15, maxit = 5000)
  clm_control <- list(gradTol = 1e-9, convergence = "silent")
  by_clm <- equation_class(
    quote(ordinal::clm), quote(grade), list(control = clm_control),
    function(fit) stats::na.omit(stats::coef(fit))
  )
  # optim() stops well short of the maximum, so clm() stands for polr() in the refits.
  by_polr <- equation_class(quote(MASS::polr), quote(grade), list(), NULL)
  by_polr$refit <- function(fit, cell, is_kept) {
    found <- by_clm$refit(fit, cell, is_kept)
    replace(found, "coefficients", list(c(found$coefficients[-(1:2)], found$coefficients[1:2])))
  }
  by_pscl <- function(name, ...) {
    equation_class(name, quote(visits), c(tight, list(...)), stats::coef, c(
      "aliased", "hat_one", "huge_z", "odd_names", "subset_na_zero", "zero_weights"
    ), function(right) call("|", right, 1))
  }
  # Neither polr() nor multinom() gets near the maximum if the columns' scales differ much.
  list(
    polr = replace(by_polr, "skips", list(c(by_polr$skips, "no_intercept", "huge_z", "basis"))),
    clm = replace(by_clm, "skips", list(c(by_clm$skips, "no_intercept"))),
    multinom = equation_class(
      quote(nnet::multinom), quote(kind), c(tight, trace = FALSE, model = TRUE),
      function(fit) c(t(stats::coef(fit))), c("aliased", "offset", "huge_z", "basis")
    ),
    zeroinfl = by_pscl(quote(pscl::zeroinfl)), hurdle = by_pscl(quote(pscl::hurdle)),
    # With replicates, svyglm() stops at an aliased column.
    svyglm = survey_class(identity), svrepglm = survey_class(survey::as.svrepdesign, "aliased")
  )
}

# The refit is by the class's own function, whose `estimates(fit)` are in the model's order. A level
# of one case separates, and the response of two cells is not a category's.
equation_class <- function(name, response, settings, estimates, skips = NULL, sides = identity) {
  fit <- function(cell, cases = NULL) {
    cell$data <- with_category_responses(cell$data)
    cell$data <- cell$data[cases %||% TRUE, ]
    formula <- stats::as.formula(call("~", response, sides(cell$formula[[3]])))
    arguments <- c(list(name, cell, formula = formula), settings)
    made <- quietly(do.call(cell_fit, arguments, quote = TRUE))
    if (is.null(cell$arguments$weights)) made else with_design(made, weights = "precision")
  }
  list(
    fit = fit, skips = c(skips, "hat_one", "log_response", "gross_y"), tolerance = 1e-4,
    refit = function(made, cell, is_kept) {
      # A basis stays as it was in the whole fit.
      cases <- cell_design(cell)$cases
      if ("poly" %in% all.names(cell$formula)) {
        cell$data$basis <- stats::poly(cell$data$z, 3)[, ]
        cell$formula <- y ~ x + basis
      }
      list(coefficients = estimates(fit(cell, cases[is_kept])), dispersion = 1)
    }
  )
}

# The cell's weights are the design's, which is `finished` in some way. survey pads no residuals.
survey_class <- function(finished, skips = NULL) {
  list(
    fit = function(cell) {
      d <- without_g(cell$data)
      formula <- stats::as.formula(do.call(substitute, list(cell$formula, list(g = quote(group)))))
      weights <- if (is.null(cell$arguments$weights)) rep(1, nrow(d)) else d$w
      design <- finished(survey::svydesign(d$id, strata = d$id > 6, weights = weights, data = d))
      arguments <- c(formula, quote(design), subset = cell$arguments$subset)
      suppressWarnings(eval(as.call(c(quote(survey::svyglm), arguments)), list(design = design)))
    },
    refit = function(fit, cell, is_kept) {
      found <- generalized_refit(cell, NULL, is_kept)
      replace(found, "dispersion", found$dispersion / mean(cell_design(cell)$prior))
    },
    is_exact = TRUE, skips = c("na_exclude", "subset_na_zero", skips)
  )
}

# With replicates, svyglm() takes a column named g for its own call.
without_g <- function(d) {
  stats::setNames(d, sub("^g$", "group", names(d)))
}

survey_examples <- function(d) {
  design <- survey::svydesign(~id, weights = ~w, data = without_g(d))
  list(
    svyglm = survey::svyglm(y ~ x + z + group, design),
    svrepglm = survey::svyglm(y ~ x + z + group, survey::as.svrepdesign(design)),
    svyglm_binomial = survey::svyglm(
      cbind(k, 10 - k) ~ x + z, design, family = stats::quasibinomial
    )
  )
}

equation_examples <- function(d) {
  d <- with_category_responses(d)
  list(
    polr = MASS::polr(grade ~ x + z + g, d),
    clm = ordinal::clm(grade ~ x + g, scale = ~z, data = d, link = "probit"),
    multinom = nnet::multinom(kind ~ x + z + g, d, trace = FALSE, model = TRUE),
    zeroinfl = pscl::zeroinfl(visits ~ x + z + g | x, d),
    hurdle = pscl::hurdle(visits ~ x + z + g | x, d, dist = "negbin")
  )
}
