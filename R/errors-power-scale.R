#' Apply a power
#'
#' Transforms a variable, in a formula or outside one. Every family keeps the order of the values,
#' also for a negative power, and passes smoothly through its logarithm at power 0. Nothing is
#' estimated from `x`, so `predict()` works on new data.
#'
#' | `family` | Value | For |
#' | --- | --- | --- |
#' | `"box-cox"` | \eqn{(x^\lambda - 1)/\lambda} | positive values |
#' | `"yeo-johnson"` | see [box_cox()] | any values |
#' | `"folded"` | \eqn{(x^\lambda - (1 - x)^\lambda)/\lambda} | proportions |
#' | `"logit"` | \eqn{\log(x/(1 - x))}, the folded power 0 | proportions |
#'
#' @param x Numbers. Missing values stay missing.
#' @param power The power \eqn{\lambda}. The logit takes none.
#' @param family One of the families above.
#' @param shift Added to `x` first. For proportions it is added to both `x` and `1 - x`, which
#'   moves 0 and 1 inward.
#' @return The transformed `x`, with its names and dimensions.
#' @family errors
#' @export
#' @examples
#' lm(power_scale(Volume, 1 / 3) ~ Girth + Height, trees)
#' power_scale(c(0, 0.1, 0.5, 1), family = "logit", shift = 0.01)
power_scale <- function(x, power, family = "box-cox", shift = 0) {
  name <- shorten(deparse(substitute(x), nlines = 1), 40)
  family <- check_choice(family, c("box-cox", "yeo-johnson", "folded", "logit"), "family")
  if (!is.numeric(x)) {
    abort_argument("x", "numeric", x)
  }
  power <- check_number(if (!missing(power)) power else if (family == "logit") 0, "power")
  if (family == "logit" && power != 0) {
    abort("The logit takes no power, but got ", power, ". Use `family = \"folded\"`.")
  }
  shift <- check_number(shift, "shift")
  values <- as.double(x)
  scaled <- if (family == "box-cox") {
    powers_from_logs(log(shifted_for_power(values, name, family, shift)), power)
  } else if (family == "yeo-johnson") {
    logs <- log1p(abs(values + shift))
    ifelse(values + shift >= 0, powers_from_logs(logs, power), -powers_from_logs(logs, 2 - power))
  } else {
    check_proportions(values, name, power, shift)
    powers_from_logs(log(values + shift), power) -
      powers_from_logs(log(1 - values + shift), power)
  }
  kept <- intersect(names(attributes(x)), c("names", "dim", "dimnames"))
  `attributes<-`(as.double(scaled), attributes(x)[kept])
}

check_proportions <- function(values, name, power, shift) {
  outside <- values[which(values < 0 | values > 1)]
  if (length(outside) > 0) {
    abort(
      "This family is for proportions, but ", name, " has ", count_of(length(outside), "value"),
      " outside 0 to 1, such as ", format_number(outside[1]), ". Divide percentages by 100."
    )
  }
  if (shift < 0) {
    abort_argument("shift", "at least 0 for proportions", shift)
  }
  if (power <= 0 && shift == 0 && any(values %in% 0:1)) {
    abort(
      "A folded power of ", power, " is infinite at 0 and 1, where ", name, " has ",
      count_of(sum(values %in% 0:1), "value"), ". Try `shift = 0.01`, or a positive folded power."
    )
  }
}

powers_from_logs <- function(logs, power) {
  if (power == 0) logs else expm1(power * logs) / power
}
