# How much wider a smooth's band must be, where random effects make the cases of a group alike.

# At some values of `x`, the `factor` for a local linear smooth with these `weights` on its cases.
# `ratio(shares)` is how many times as much a sum of those shares of the residuals varies as the
# band supposes. The factor is at least 1, since no band is narrowed for the fit.
smooth_widening <- function(x, span, ratio, weights = 1) {
  at <- unique(stats::quantile(order_probe(x, 20000), 0:10 / 10, names = FALSE))
  factors <- vapply(at, FUN.VALUE = 0, function(centre) {
    distances <- abs(x - centre)
    reach <- stats::quantile(order_probe(distances, 20000), span, names = FALSE)
    near <- if (reach > 0) pmax(1 - (distances / reach)^3, 0)^3 else as.double(distances == 0)
    near <- weights * if (sum(near) == 0) distances <= reach else near
    middle <- sum(near * x) / sum(near)
    spread <- sum(near * (x - middle)^2)
    slope <- if (spread > 1e-12 * reach^2 * mean(weights)) (centre - middle) / spread else 0
    sqrt(ratio(near * (1 / sum(near) + slope * (x - middle))))
  })
  list(x = at, factor = pmax(factors, 1))
}

# The same for residuals that hold the effects of some random `terms`; NULL if there are none, or
# `x` is not a number. A band that `is_modelled` takes the errors' variance from the family, and any
# other from the residuals themselves.
effects_widening <- function(model, terms, x, span, is_modelled = FALSE) {
  if (!is.null(model$survey) && is.double(x)) {
    return(survey_widening(model, x, span))
  }
  if (length(terms) == 0 || !is.double(x)) {
    return(NULL)
  }
  weights <- (model$root_weights %||% 1)^2
  columns <- spherical_columns(terms)
  own <- if (is_modelled) 0 else random_part_variances(terms)
  smooth_widening(x, span, weights = weights, function(shares) {
    shared <- Map(terms, columns, f = function(term, z) {
      sum(group_sums(z * shares, term$codes, length(term$labels))^2)
    })
    (sum(shares^2 / weights) + sum(unlist(shared))) / sum(shares^2 * (1 / weights + own))
  })
}

# A smooth's `band` along an `axis`, which may have a `widening`.
widened_band <- function(band, axis) {
  widening <- axis[["widening"]]
  if (!is.null(band) && !is.null(widening)) {
    sides <- c("below", "above")
    band[sides] <- lapply(band[sides], `*`, interpolated(widening$x, widening$factor, band$x))
  }
  band
}
