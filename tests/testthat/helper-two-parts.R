# Zero-inflated and hurdle fits to simulated counts.

# Counts `y` whose log mean is linear in `x1`, `x2` and the factor `g`, and whose zero part is
# so in `x1` and `z`. `curve` times the square of `x2` joins the first, and `zero_curve` times that
# of `z` the second. An infinite `theta` makes them Poisson.
two_part_data <- function(n, class = "zeroinfl", theta = Inf, curve = 0, zero_curve = 0) {
  d <- data.frame(
    x1 = stats::rnorm(n), x2 = stats::runif(n, -1.7, 1.7), z = stats::runif(n, -1.7, 1.7),
    g = factor(sample(c("a", "b", "c"), n, TRUE))
  )
  mu <- exp(1.2 + 0.3 * d$x1 + 0.3 * d$x2 + 0.2 * (d$g == "b") + curve * (d$x2^2 - 1))
  logit <- -0.8 + 0.4 * d$x1 - 0.7 * d$z + zero_curve * (d$z^2 - 1)
  is_zero <- stats::runif(n) < stats::plogis(logit)
  least <- if (class == "hurdle") stats::dnbinom(0, theta, mu = mu) else 0
  d$y <- stats::qnbinom(stats::runif(n, least, 1), theta, mu = mu) * !is_zero
  d
}

# The model of `two_part_data()` without its curves, so a right one unless `...` asks for a curve.
two_part_fit <- function(n, class = "zeroinfl", dist = "poisson", ...,
                         theta = if (dist == "negbin") 3 else Inf) {
  fitter <- call("::", quote(pscl), as.name(class))
  call <- bquote(.(fitter)(y ~ x1 + x2 + g | x1 + z, d, dist = .(dist)))
  eval(call, list(d = two_part_data(n, class, theta, ...)))
}

biochemists <- function() {
  pscl::bioChemists
}

aer_counts <- function(name) {
  get(utils::data(list = name, package = "AER", envir = environment()))
}
