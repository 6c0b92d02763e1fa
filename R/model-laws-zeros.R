# Laws whose zeros are removed or added. A hurdle does first the one and then the other.

# A `law` of counts, given that they are above 0.
without_zeros <- function(law) {
  force(law)
  kept <- function(p) -expm1(law$density(0 * p$mu, p))
  mean <- function(p) law$mean(p) / kept(p)
  new_law(
    function(y, p) ifelse(y == 0, -Inf, law$density(y, p) - log(kept(p))),
    function(p) pmax((law$variance(p) + law$mean(p)^2) / kept(p) - mean(p)^2, 1e-12),
    function(y, p, is_lower) {
      tail <- law$tail(y, p, is_lower) - if (is_lower) 1 - kept(p) else 0
      pmin(pmax(tail / kept(p), 0), 1) * (!is_lower | y > 1)
    },
    function(p) {
      counts <- law$draw(p)
      # A second draw would seldom help where zeros are nearly all.
      again <- which(counts == 0)
      above <- function(y, p) law$density(y + 1, p) - log(kept(p))
      replace(counts, again, 1 + inverted_draw(above)(law_rows(p, again)))
    },
    is_count = TRUE, limits = law$limits, mean = mean
  )
}

# `law`, or else a zero, which has the chance `p$zero`.
with_added_zeros <- function(law) {
  force(law)
  new_law(
    function(y, p) {
      # A Gaussian's zeros count its density, as glmmTMB has it.
      own <- if (is.finite(law$limits[1])) law$atom(0 * y, p) else exp(law$density(0 * y, p))
      ifelse(y == 0, log(p$zero + (1 - p$zero) * own), log1p(-p$zero) + law$density(y, p))
    },
    function(p) (1 - p$zero) * (law$variance(p) + p$zero * law$mean(p)^2),
    function(y, p, is_lower) {
      (1 - p$zero) * law$tail(y, p, is_lower) + p$zero * (if (is_lower) y > 0 else y < 0)
    },
    function(p) law$draw(p) * (stats::runif(length(p$mu)) >= p$zero),
    is_count = law$is_count, limits = law$limits, mean = function(p) (1 - p$zero) * law$mean(p),
    atom = function(y, p) (1 - p$zero) * law$atom(y, p) + p$zero * (y == 0)
  )
}
