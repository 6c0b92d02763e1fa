# The check that an ordinal response's categories are not merely in alphabetical order, as
# `factor()` leaves them. It has a row only if they may be. Any other order was the user's choice,
# and one that fits better is then only a sign of unequal slopes.

diagnose_order <- function(evidence) {
  model <- evidence$model
  if (!are_alphabetical(model$equations$outcome$levels)) {
    return(NULL)
  }
  name <- variable_names(model, 1)
  better <- better_category_order(evidence)
  if (!is.null(better)) {
    size <- ordinal_fit_lost(model, better$fall)
    if (size >= thresholds$scale_factor * evidence$limits$fit_lost &&
       better$p_value < evidence$level) {
      gain <- deviance_gain(model, better$fall, model$deviance)
      return(list(findings = list(
        finding("category order", name, size, better$p_value, TRUE, gain = gain, facts = better)
      )))
    }
  }
  # Weak predictors cannot tell, and an order that was declared is taken at its word.
  if (variable_classes(model)[[1]] != "ordered" && !has_given_levels(variable_call(model, 1))) {
    list(findings = list(finding("category order", name, is_notable = TRUE)))
  }
}

has_given_levels <- function(code) {
  identical(called_name(code), "factor") && "levels" %in% names(match.call(factor, code))
}

# Whether `levels` are sorted as text, and that is not what numbers or letters in them intend.
are_alphabetical <- function(levels) {
  levels <- as_utf8(levels)
  is_sorted <- function(text) identical(order(text, method = "radix"), seq_along(text))
  if (!is_sorted(levels) && !is_sorted(tolower(levels)) && is.unsorted(levels)) {
    return(FALSE)
  }
  if (all(grepl("[0-9]", levels))) {
    first <- regmatches(levels, regexpr("((?<!\\w)-)?[0-9]*[.]?[0-9]+", levels, perl = TRUE))
    return(is.unsorted(as.double(first)))
  }
  !all(grepl("(^|[ _])([[:alpha:]]|[IVX]+)$|^[[:alpha:]][.):_]", levels))
}

# The `order` of the categories along the direction in which the predictors part them best, with
# the `fall` in deviance of a refit in that order, and its `p_value`. NULL if separate slopes
# would do clearly better. No order gains more than the multinomial model, whose degrees of freedom
# make the test cautious.
better_category_order <- function(evidence) {
  equations <- evidence$fair$equations
  x <- equations$parts$location$x
  if (is.null(x)) {
    return(NULL)
  }
  roots <- sqrt(equations$prior %||% rep(1, nrow(x)))
  columns <- qr(roots * cbind(1, x))
  basis <- roots * qr.Q(columns)[, seq_len(columns$rank)[-1], drop = FALSE]
  totals <- category_totals(equations)
  means <- group_sums(basis, equations$y, length(totals)) / sqrt(totals)
  best <- order(svd(means, 1, 0)$u / sqrt(totals))
  best <- if (best[1] < best[length(best)]) best else rev(best)
  if (!is.unsorted(best)) {
    return(NULL)
  }
  orders <- c(list(best), if (grepl("loglog", equations$outcome$link)) list(rev(best)))
  falls <- 2 * vapply(orders, FUN.VALUE = 0, function(order) {
    greatest_likelihood(replace(equations, "y", list(match(equations$y, order))))
  }) - 2 * equation_likelihood(equations)
  fall <- max(falls) * evidence$model$n / nrow(x)
  search <- odds_search(evidence)
  terms <- unique(search$departures$owners)
  freed <- search$test(terms)
  # It must bring most of what freeing all the terms does, and more than any one, net of its cost.
  net <- function(test) test$explained - thresholds$parameter_cost * test$df
  rivals <- c(thresholds$order_share * net(freed), vapply(lapply(terms, search$test), net, 0))
  if (fall > max(rivals * search$scale, 0)) {
    p_value <- stats::pchisq(max(falls), ncol(x) * (length(totals) - 2), lower.tail = FALSE)
    p_value <- max(p_value, if (is_design_based(evidence$model)) freed$p.value)
    list(order = orders[[which.max(falls)]], fall = fall, p_value = p_value)
  }
}

say_category_order <- function(evidence, found) {
  model <- evidence$model
  levels <- model$equations$outcome$levels
  paste0(
    "The categories of ", without_backticks(found$term), " are in alphabetical order: ",
    category_sequence(levels), ".",
    if (found$matters) {
      paste0(
        " The order ", category_sequence(levels[found$facts$order]), " lowers the deviance ",
        from_to(model$deviance, model$deviance - found$facts$fall), "."
      )
    }
  )
}

category_order_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  look <- drawing("proportional_odds_test")
  if (!found$matters) {
    remedy <- "If that is not their real order, give the real one to ordered() as `levels`."
    return(list(repair(remedy, look = look)))
  }
  response <- variable_call(model, 1)
  if (called_name(response) %in% c("factor", "as.factor", "ordered") && length(response) == 2) {
    response <- response[[2]]
  }
  response <- call("ordered", response, levels = model$equations$outcome$levels[found$facts$order])
  list(repair(
    "Put them in their real order, which may be that one or its reverse.", look = look,
    refit = action("update_fit", changed_terms(response = response))
  ))
}

show_category_order <- function(evidence, found) {
  if (found$matters) {
    check_view("proportional odds", run_checks(evidence, "proportional odds")[[1]]$panel())
  }
}
