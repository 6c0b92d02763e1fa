# The usual powers of a variable, and which of them its code has already taken.

usual_powers <- c(1, 0, 0.5, -1, 1 / 3, -0.5, 2)

# What a `call` has done to its `inner` call: the `power` taken, and the function that `undoes` it.
# The power is 1 for a call that is no transformation, and NA for one that is not of the usual kind.
taken_power <- function(call) {
  if (called_name(call) %in% c("I", "(")) {
    return(taken_power(call[[2]]))
  }
  taken <- function(power, undoes, inner = call[[2]]) {
    list(power = power, undoes = undoes, inner = inner)
  }
  base <- c(log = exp(1), log2 = 2, log10 = 10)[called_name(call)]
  if (!is.na(base) && length(call) == 2) {
    return(taken(0, function(values) base^values))
  }
  for (power in usual_powers[-(1:2)]) {
    inner <- matched_part(taken_bare(raised(quote(.x), power)), call)
    if (!is.null(inner)) {
      return(taken(power, function(values) values^(1 / power), inner))
    }
  }
  is_bent <- any(c("log", "log1p", "log2", "log10", "sqrt", "^", "qlogis") %in% all.names(call))
  taken(if (is_bent) NA else 1, identity, call)
}

taken_bare <- function(call) {
  if (called_name(call) == "I") call[[2]] else call
}

# What stands in `call` where `.x` does in the `pattern`; NULL if they differ elsewhere.
matched_part <- function(pattern, call) {
  if (identical(pattern, quote(.x))) {
    return(call)
  }
  if (!is.call(pattern) || !is.call(call) || length(pattern) != length(call)) {
    return(NULL)
  }
  place <- which(vapply(as.list(pattern), function(part) ".x" %in% all.names(part), NA))
  if (identical(pattern[-place], call[-place])) matched_part(pattern[[place]], call[[place]])
}

untransformed <- function(values, call) {
  taken_power(call)$undoes(values)
}
