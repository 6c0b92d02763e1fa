# The awkward fits. Each has:
#   fit      what the diagnostics are run on
#   whole    the same fit with all its parts, for the references (default: `fit`)
#   twin     the same model written another way, which must give the same numbers
#   is_renamed  the twin has other names for its variables or levels
#   twin_differs_on  the checks of `diagnose()` that must tell the twins apart
#   refuses  for each export that is undefined here, words that its error must hold
#   warns    words that a deletion measure's warning must hold
#   is_exact no residuals are left, so refits are noise; see test-undefined.R
#   tolerance, rows: for comparing with references, and which rows to refit without
awkward <- function(fit, whole = fit, ...) {
  list(fit = fit, whole = whole, ...)
}

refusing <- function(exports, words) {
  as.list(stats::setNames(rep(words, length(exports)), exports))
}

need_values <- c(
  "component_residual", "residual_trend", "marginal_model", "lack_of_fit"
)

need_error <- c(
  "box_tidwell", "outlier_test", "forward_search", "fragility", "residual_qq", "residual_trend",
  "variance_test", "spread_level", "robust_se", "autocorrelation_test", "box_cox",
  "dispersion_test", "curvature_test", "lack_of_fit", "marginal_model", "structural_dimension",
  "coef_ellipse", "robust_fit", "bootstrap_coefs", "permutation_test", "cross_validate",
  "ridge_trace", "best_subsets", "measurement_error", "gls_fit", "cluster_test", "coef_stability",
  "spatial_test", "calibration_curve"
)

awkward_rows <- function(d) {
  zeroed <- altered(d, "w", c(3, 17), 0)
  holed <- altered(altered(d, "x", c(2, 9), NA), "y", 30, NA)
  both <- altered(holed, "w", c(3, 17), 0)
  complete <- lm(y ~ x + z + g, stats::na.omit(holed))
  kept <- stats::na.omit(both[both$z > 1.5 & both$w > 0, ])
  list(
    weights = awkward(lm(y ~ x + z + g, d, weights = w)),
    zero_weights = awkward(
      lm(y ~ x + z + g, zeroed, weights = w),
      twin = lm(y ~ x + z + g, d[-c(3, 17), ], weights = w)
    ),
    na_omit = awkward(lm(y ~ x + z + g, holed), twin = complete),
    na_exclude = awkward(lm(y ~ x + z + g, holed, na.action = na.exclude), twin = complete),
    subset_na_zero = awkward(
      lm(y ~ x + z + g, both, z > 1.5, w, na.exclude),
      twin = lm(y ~ x + z + g, kept, weights = w)
    ),
    glm_subset_na_zero = awkward(
      glm(count ~ x + z + g, poisson, both, w, z > 1.5 & !is.na(y), na.exclude),
      twin = glm(count ~ x + z + g, poisson, kept, w)
    ),
    numbered_rows = awkward(lm(y ~ x + z, `rownames<-`(holed, NULL), subset = z > 1.5))
  )
}

awkward_ranks <- function(d) {
  d$h <- factor(rep(c("p", "q"), each = nrow(d) / 2))
  lonely <- altered(transform(d, g = as.character(g)), "g", 7, "alone")
  list(
    aliased = awkward(
      lm(y ~ x + I(2 * x) + z, d),
      # Without `x`, its double is a term that can stay beside `log(x)`.
      twin = lm(y ~ x + z, d), twin_differs_on = c("collinearity", "nonlinearity")
    ),
    glm_aliased = awkward(
      glm(count ~ x + I(2 * x) + z, poisson, d),
      twin = glm(count ~ x + z, poisson, d), twin_differs_on = "collinearity"
    ),
    empty_cell = awkward(lm(y ~ x + g * h, d[!(d$g == "b" & d$h == "q"), ])),
    hat_one = awkward(lm(y ~ x + z + g, lonely), warns = "hat-value is 1 for case r7")
  )
}

awkward_storage <- function(d) {
  whole <- lm(y ~ x + z + g, d, weights = w)
  logistic <- glm(cbind(k, 10 - k) ~ x + z + g, binomial, d)
  curved <- lm(y ~ x + poly(z, 2) + ordered(g), d)
  changed <- d
  stale <- lm(y ~ x + z + g, changed, weights = w)
  changed$x <- rev(changed$x)
  inside <- lapply(list(d), function(part) lm(y ~ x + z + g, part, weights = w))[[1]]
  environment(inside$terms) <- emptyenv()
  slim <- function(whole, ...) awkward(stats::update(whole, ..., data = d), whole, twin = whole)
  list(
    data_changed = awkward(stale, twin = whole),
    data_gone = awkward(inside, whole, twin = whole),
    no_model = slim(whole, model = FALSE),
    no_model_curved = slim(curved, model = FALSE),
    no_qr = slim(whole, qr = FALSE),
    only_x = slim(whole, qr = FALSE, model = FALSE, x = TRUE),
    glm_no_model = slim(logistic, model = FALSE),
    glm_no_y = slim(logistic, y = FALSE, model = FALSE),
    no_model_wide_x = awkward(
      lm(y ~ exp(x^2 / 2), d, model = FALSE), lm(y ~ exp(x^2 / 2), d),
      refuses = refusing(c("box_tidwell", "curvature_test", need_values), "model = TRUE")
    ),
    no_model_product = awkward(
      lm(y ~ x + z:w, d, model = FALSE), lm(y ~ x + z:w, d),
      refuses = refusing(need_values[-4], "model = TRUE")
    )
  )
}

awkward_names <- function(d) {
  plain <- lm(y ~ x + z + g, d)
  named <- function(x, z, g) {
    names(d)[match(c("x", "z", "g"), names(d))] <- c(x, z, g)
    awkward(lm(y ~ ., d[c("y", x, z, g)]), twin = plain, is_renamed = TRUE)
  }
  list(
    odd_names = named("my x", "share %s", "100%n"),
    non_ascii = if (l10n_info()$`UTF-8`) named("\u00e2ge", "gr\u00f6\u00dfe", "r\u00e9gion"),
    result_names = named("case", "term", "level"),
    dollar = awkward(
      lm(d$y ~ d$x + d$z + d$g), twin = lm(y ~ x + z + g, `rownames<-`(d, NULL)), is_renamed = TRUE
    )
  )
}

awkward_terms <- function(d) {
  d$m <- cbind(d$z, d$w)
  list(
    log_response = awkward(lm(log(y) ~ x + z, d)),
    ratio_response = awkward(lm(I(y / w) ~ x + log(z + 1), d)),
    polynomial = awkward(lm(y ~ x + poly(z, 3), d)),
    spline = awkward(lm(y ~ splines::ns(x, 4) + z, d)),
    scaled = awkward(lm(y ~ scale(x) + z, d)),
    matrix = awkward(lm(y ~ x + m, d)),
    crossed = awkward(lm(y ~ x * g + z, d)),
    product = awkward(lm(y ~ x:z, d), refuses = list(box_tidwell = "x:z is an interaction"))
  )
}

awkward_types <- function(d) {
  d$day <- round(100 * d$x)
  d$big <- factor(d$w > 1)
  plain <- lm(y ~ day + z + g + big, d)
  retyped <- function(...) awkward(lm(y ~ day + z + g + big, transform(d, ...)), twin = plain)
  unnamed <- lm(y ~ day + z + g, `rownames<-`(d, NULL))
  labelled <- `rownames<-`(d, NULL)
  if (requireNamespace("haven", quietly = TRUE)) {
    labelled <- tibble::as_tibble(labelled)
    labelled$day <- haven::labelled(labelled$day, c(first = 100))
  }
  list(
    character = retyped(g = as.character(d$g)),
    logical = retyped(big = d$w > 1),
    date = c(
      retyped(day = as.Date(d$day, origin = "1970-01-01")), twin_differs_on = "nonlinearity"
    ),
    integer = retyped(day = as.integer(d$day)),
    integer_response = awkward(
      lm(k ~ x + z, d, weights = rep(1:2, nrow(d) / 2)),
      refuses = list(box_cox = "positive values")
    ),
    labelled_tibble = awkward(lm(y ~ day + z + g, labelled), unnamed, twin = unnamed),
    ordered = c(retyped(g = ordered(d$g)), is_recoded = TRUE),
    sum_contrasts = c(retyped(g = stats::C(d$g, stats::contr.sum)), is_recoded = TRUE),
    na_level = awkward(
      glm(count ~ x + g, poisson, transform(d, g = addNA(factor(d$g, c("a", "b")))), model = FALSE),
      glm(count ~ x + g, poisson, d),
      twin = glm(count ~ x + g, poisson, d), is_renamed = TRUE
    ),
    aov = awkward(stats::aov(y ~ day + z + g + big, d), plain, twin = plain)
  )
}

awkward_shapes <- function(d) {
  many <- example_data(1500)
  many$g <- factor(rep(1:500, 3))
  no_predictor <- c(
    refusing(c("box_tidwell", "component_residual", "added_variable", "fragility"), "has none"),
    refusing(c("residual_trend", "variance_test", "spread_level", "marginal_model"), "that var"),
    refusing(c("curvature_test", "structural_dimension", "collinearity"), "has none"),
    refusing(c("condition_indices", "permutation_test", "ridge_trace", "best_subsets"), "has none"),
    list(coef_ellipse = "has 1")
  )
  list(
    only_intercept = awkward(lm(y ~ 1, d), refuses = no_predictor),
    no_intercept = awkward(lm(y ~ 0 + x, d), refuses = list(coef_ellipse = "has 1")),
    cell_means = awkward(lm(y ~ 0 + g + x, d)),
    one_predictor = awkward(lm(y ~ x, d)),
    only_factors = awkward(
      lm(y ~ g, d), refuses = refusing(c("box_tidwell", "curvature_test"), "g is a factor")
    ),
    many_levels = awkward(lm(y ~ g + log(x + 1), many), rows = c(1, 800), is_large = TRUE),
    one_df = awkward(
      lm(y ~ x + z, d[1:4, ]),
      refuses = refusing(need_error, "degrees of freedom"), warns = "1 residual degree"
    ),
    saturated = awkward(
      lm(y ~ x + z, d[1:3, ]),
      refuses = refusing(need_error, "perfect"), warns = "hat-value is 1", is_exact = TRUE
    ),
    perfect = awkward(
      lm(I(1 + 2 * x - z) ~ x + z, d),
      refuses = refusing(need_error, "perfect"), warns = "perfect", is_exact = TRUE
    )
  )
}

awkward_glms <- function(d) {
  model <- function(response, family, ...) {
    formula <- stats::reformulate(c("x", "z", "g"), response)
    do.call("glm", list(formula, family, quote(d), ...))
  }
  d$trials <- replace(rep(10, nrow(d)), 5, 0)
  d$k[5] <- 0
  grouped <- model("cbind(k, 10 - k)", binomial)
  binary <- model("yes", binomial)
  list(
    offset = awkward(lm(y ~ x + z + offset(w), d), twin = lm(y ~ x + z, d, offset = w)),
    glm_offset = awkward(
      glm(count ~ x + z + offset(log(w)), poisson, d),
      twin = glm(count ~ x + z, poisson, d, offset = log(w))
    ),
    binary = awkward(binary),
    factor_response = awkward(model("factor(yes)", binomial), twin = binary),
    grouped = awkward(grouped, twin = model("I(k / 10)", binomial, weights = rep(10, nrow(d)))),
    no_trials = awkward(
      model("cbind(k, trials - k)", binomial),
      twin = glm(cbind(k, 10 - k) ~ x + z + g, binomial, d[-5, ])
    ),
    separated = awkward(
      suppressWarnings(model("I(x > 5)", binomial)),
      refuses = refusing(need_error, "separate"), warns = "separate", is_exact = TRUE
    ),
    poisson = awkward(model("count", poisson)),
    quasipoisson = awkward(model("count", quasipoisson)),
    quasibinomial = awkward(model("cbind(k, 10 - k)", quasibinomial)),
    gamma = awkward(model("y", Gamma)),
    inverse_gaussian = awkward(model("y", inverse.gaussian("log"))),
    probit = awkward(model("cbind(k, 10 - k)", binomial("probit"))),
    cloglog = awkward(model("cbind(k, 10 - k)", binomial("cloglog"))),
    power_link = awkward(model("count", quasi(stats::power(1 / 3), "mu"))),
    negative_binomial = if (requireNamespace("MASS", quietly = TRUE)) {
      awkward(MASS::glm.nb(count ~ x + z + g, d))
    },
    gaussian = awkward(
      model("y", gaussian, weights = d$w),
      twin = lm(y ~ x + z + g, d, weights = w)
    ),
    not_converged = awkward(
      suppressWarnings(model("count", poisson, control = list(maxit = 1))),
      warns = "did not converge"
    )
  )
}

awkward_scales <- function(d) {
  precise <- transform(d, y = 1 + 2 * x - z + (y - mean(y)) * rep_len(c(1, -1), nrow(d)) / 3000)
  mistyped <- altered(precise, "y", 11, 1e7)
  coded <- altered(d, "x", 11, 99999999)
  rescaled <- function(factor) {
    awkward(lm(y ~ x + z + g, transform(d, x = x * factor)), twin = lm(y ~ x + z + g, d))
  }
  list(
    huge_x = c(rescaled(1e9), is_rescaled = TRUE),
    tiny_x = c(rescaled(1e-9), is_rescaled = TRUE),
    # The refits themselves keep only some eight digits on the next three.
    shifted_x = awkward(lm(y ~ x + z + g, transform(d, x = x + 1e6)), tolerance = 1e-6),
    longley = awkward(lm(Employed ~ ., datasets::longley), tolerance = 1e-6),
    raw_polynomial = awkward(lm(y ~ poly(x, 8, raw = TRUE) + z, d), tolerance = 1e-6),
    gross_y = awkward(
      lm(y ~ x + z, mistyped), tolerance = 1e-6, refuses = list(box_cox = "positive values")
    ),
    gross_x = awkward(lm(y ~ x + z, coded), tolerance = 1e-6),
    gaussian_gross_x = awkward(glm(y ~ x + z, gaussian, coded), tolerance = 1e-6)
  )
}

awkward_fits <- function(d = example_data()) {
  groups <- list(
    awkward_rows, awkward_ranks, awkward_storage, awkward_names, awkward_terms, awkward_types,
    awkward_shapes, awkward_glms, awkward_scales
  )
  Filter(Negate(is.null), do.call(c, lapply(groups, function(group) group(d))))
}

# Objects that every diagnostic must refuse, each with words that the error must hold.
foreign_fits <- function() {
  d <- example_data()
  fit <- lm(y ~ x + z, d, weights = w)
  logistic <- glm(yes ~ x + z, binomial, d)
  if_installed <- function(package, code, words) {
    if (requireNamespace(package, quietly = TRUE)) list(code, words)
  }
  damaged <- function(fit, path, change) {
    fit[[path]] <- change(fit[[path]])
    list(fit, "damaged")
  }
  shorter <- function(values) utils::head(values, -1)
  fits <- list(
    no_design = if_installed("survey", {
      design <- survey::svydesign(~1, weights = ~w, data = d)
      replace(survey::svyglm(y ~ x, design), "survey.design", NULL)
    }, "no `survey.design`"),
    glmmPQL = if_installed(
      "nlme", MASS::glmmPQL(yes ~ x, ~ 1 | g, binomial, d, verbose = FALSE), "working response"
    ),
    unknown = list(structure(fit, class = c("mine", "lm")), "class mine"),
    data_frame = list(d, "class data.frame"),
    null = list(NULL, "NULL"),
    empty = list(lm(y ~ 0, d), "no coefficient"),
    too_slim = list(lm(y ~ x, d, qr = FALSE, model = FALSE), "qr = TRUE"),
    only_class = list(structure(1, class = "lm"), "damaged"),
    short_residuals = damaged(fit, "residuals", shorter),
    short_weights = damaged(fit, "weights", shorter),
    short_coefficients = damaged(fit, "coefficients", shorter),
    short_frame = damaged(fit, "model", shorter),
    short_qr = damaged(fit, c("qr", "qr"), shorter),
    short_qraux = damaged(fit, c("qr", "qraux"), shorter),
    wrong_rank = damaged(fit, c("qr", "rank"), function(rank) rank + 1L),
    wrong_pivot = damaged(fit, c("qr", "pivot"), function(pivot) pivot + 1L),
    nan_residual = damaged(fit, "residuals", function(values) replace(values, 2, NaN)),
    short_response = damaged(logistic, "y", shorter),
    no_family = damaged(logistic, "family", function(family) NULL)
  )
  Filter(Negate(is.null), fits)
}
