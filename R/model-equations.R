# A model with several linear predictors for each case: see fit-equations.R.
#
# It lacks `problem`. Its `qr` is only a root of the observed information, with no row for a case,
# and whatever needs the cases is an operation of its own.

equation_classes <- c("polr", "clm", "multinom", "zeroinfl", "hurdle")

# Past these, the information of the cases or of the whole is too large to hold.
most_categories <- 50
most_equation_coefficients <- 2000

# `given` has the fit's `title`; its model `frame`, with the terms of all the `parts`; its `outcome`
# and response `y`; its `coefficients`, in its own order and named by the parts' labels, of which
# those that it dropped are NA or absent; its `weights`; and the `remedy` if it has not converged.
# `reproduces(eta)` says whether those are the fit's own linear predictors, and `predictor(eta)`
# gives the one that stands for them all on an axis.
equation_model <- function(fit, given, ...) {
  coefficients <- given$coefficients[!is.na(given$coefficients)]
  check_equation_size(length(coefficients), length(given$outcome$levels))
  whole <- frame_equations(given, coefficients)
  if (!isTRUE(given$reproduces(whole$eta))) {
    abort_damaged("its data and coefficients do not give its fitted values")
  }
  fields <- equation_variables(fit, given, whole)
  equations <- if (is.null(fields$used)) whole else equations_on(whole, fields$used)
  equations$prior <- if (is.null(fields$copies) && !is.null(fields$weights)) {
    on_used_rows(fields, fields$weights)
  }
  check_categories(equations)
  if (any(fields$weights == 0)) {
    check_informed(equations, names(coefficients))
  }
  solved <- solved_equations(equations, names(coefficients), given$remedy)
  new_model(
    fields, equation_coefficients(whole$parts, coefficients, fields$terms), solved,
    equation_errors(fields, whole, solved$equations), equation_abilities(solved$equations),
    equation_residual_abilities(solved$equations), equation_form_abilities(solved$equations),
    category_abilities(solved$equations), ordinal_abilities(solved$equations), ...
  )
}

check_equation_size <- function(coefficients, categories) {
  if (categories > most_categories) {
    abort(
      "The response has ", categories, " categories, and at most ", most_categories, " can be ",
      "diagnosed. Merge some, or fit the response as a number."
    )
  }
  if (coefficients > most_equation_coefficients) {
    abort(
      "The fit has ", format_count(coefficients), " coefficients, and at most ",
      format_count(most_equation_coefficients), " can be diagnosed in several equations. ",
      "Merge the levels of a large factor."
    )
  }
}

# The equations on all the frame's rows. Each part keeps only the columns that have `coefficients`,
# and the names and terms of the others as `aliased` and `aliased_assign`.
frame_equations <- function(given, coefficients) {
  parts <- lapply(given$parts, function(part) {
    positions <- array(match(part$labels, names(coefficients)), dim(part$labels))
    is_kept <- rowSums(is.na(positions)) == 0
    c(part[setdiff(names(part), c("x", "columns", "assign", "labels"))], list(
      x = matrix_part(part$x, NULL, which(is_kept)), positions = positions[is_kept, , drop = FALSE],
      columns = part$columns[is_kept], assign = part$assign[is_kept],
      aliased = part$labels[!is_kept, , drop = FALSE], aliased_assign = part$assign[!is_kept]
    ))
  })
  names(parts) <- field_of(parts, "name")
  shifted <- Filter(function(part) !is.null(part$offset), parts)
  offset <- Reduce(`+`, init = 0, lapply(shifted, function(part) {
    tcrossprod(as.matrix(part$offset), part$shifts)
  }))
  equations <- list(outcome = given$outcome, y = given$y, parts = Filter(has_columns, parts))
  if (!identical(sort(kernel_order(equations)), seq_along(coefficients))) {
    abort_damaged("its data do not match its coefficients")
  }
  eta <- checked_finite(equation_predictors(equations$parts, coefficients) + offset, "its data")
  c(equations, list(eta = unname(eta), described = lapply(parts, `[[<-`, "x", NULL)))
}

has_columns <- function(part) {
  ncol(part$x) > 0
}

# The fields of `read_variables()`. Whole weights are frequencies, as the likelihood takes them, and
# any others sampling weights, unless the user has declared what they are.
equation_variables <- function(fit, given, whole) {
  frame <- given$frame
  weights <- bare_numbers(given$weights)
  reading <- design_of_fit(fit)$weights %||% equation_reading(weights, equation_rank(whole))
  is_sample <- identical(reading, "sampling")
  weights <- if (is_sample) weights / mean(weights[weights > 0]) else if (!is.null(reading)) weights
  fitted <- given$outcome$fitted(whole$eta, whole$y)
  terms <- attr(frame, "terms")
  contrasts <- do.call(c, unname(lapply(whole$described, `[[`, "contrasts")))
  fields <- read_variables(kind = given$title, list(
    terms = terms, model = frame, coefficients = given$coefficients, weights = weights,
    residuals = stats::setNames(fitted, as.character(attr(frame, "row.names"))),
    fitted.values = fitted, linear.predictors = given$predictor(whole$eta),
    copies = if (identical(reading, "frequency")) as.integer(round(weights)),
    sampling = if (is_sample) weights, xlevels = stats::.getXlevels(terms, frame),
    contrasts = contrasts[!duplicated(names(contrasts))], call = fit[["call"]],
    na.action = attr(frame, "na.action") %||% fit[["na.action"]], data = fit[["data"]]
  ))
  is_guessed <- is.null(design_of_fit(fit)$weights) && !is.null(reading)
  replace(fields, c("title", "root_weights", "has_offset", "caveat"), list(
    given$title, NULL, any(lengths(lapply(whole$described, `[[`, "offset")) > 0),
    if (is_guessed) {
      paste0("The weights are read as ", if (is_sample) "sampling weights." else "frequencies.")
    }
  ))
}

equation_reading <- function(weights, rank) {
  if (!is.null(weights) && !all(weights == 1)) {
    if (are_whole(weights) && sum(weights) <= most_copies(rank)) "frequency" else "sampling"
  }
}

check_categories <- function(equations) {
  if (anyNA(equations$y)) {
    abort_damaged("its response has values that it was not fitted to")
  }
  empty <- empty_categories(equations)
  if (length(empty) > 0) {
    abort(
      "No case is in the ", if (length(empty) > 1) "categories " else "category ", enumerate(empty),
      ", so the fit has no maximum. Drop unused levels from the response with droplevels(), and ",
      "fit it again."
    )
  }
}

# These fitting functions count cases of weight 0 when they look for aliased columns.
check_informed <- function(equations, names) {
  lost <- lost_coefficients(equations)$dropped
  if (length(lost) > 0) {
    abort(
      "Only cases of weight 0 tell of ", enumerate(names[lost], 3), ", so the fit's estimate is ",
      "arbitrary. Leave those cases out, drop unused levels, and fit it again."
    )
  }
}

# The fields that name the `coefficients`, and give each its term among all the `terms`.
equation_coefficients <- function(parts, coefficients, terms) {
  owners <- function(part, assign, count) {
    rep(if (is.null(part$terms)) assign else term_places(part$terms, terms)[assign + 1], count)
  }
  of_parts <- function(get) unlist(lapply(parts, get), use.names = FALSE)
  assign <- of_parts(function(part) owners(part, part$assign, ncol(part$loadings)))
  assign <- assign[order(of_parts(function(part) part$positions))]
  aliased <- as.character(of_parts(function(part) part$aliased))
  list(
    coefficients = coefficients, rank = length(coefficients), aliased = aliased,
    assign = c(assign, of_parts(function(own) owners(own, own$aliased_assign, ncol(own$loadings)))),
    pivot = seq_len(length(coefficients) + length(aliased)), intercepts = which(assign == 0)
  )
}

# The root of the information as `qr`, and the `equations` with what is known of their maximum:
#   derivatives(kind)   "observed" or "expected", at the fit's own estimates
#   distance            how far those are from the maximum, in standard errors
#   maximum()           as `maximize_equations()`
#   steps(model)        as `equation_steps()`
#   is_unbounded        for each coefficient
solved_equations <- function(equations, names, remedy) {
  plain <- equations
  equations$derivatives <- remembered_derivatives(plain)
  equations$maximum <- remembered(function(...) maximize_equations(plain))
  steps <- NULL
  equations$steps <- function(model) steps <<- steps %||% equation_steps(model)
  if (!is_all_finite(equations$derivatives("observed")$scores)) {
    abort(
      "The fit gives some case's response no chance at all, so it has not converged. ", remedy
    )
  }
  step <- equation_step(plain, equations$derivatives("observed"))
  errors <- row_lengths(backsolve(step$root, diag(length(names))))
  # Only a long step can be one of an endless series, or be a poor guide.
  is_far <- max(abs(finite_range(equation_predictors(plain$parts, step$changes)))) > 0.2
  is_unbounded <- if (is_far) equations$maximum()$is_unbounded else logical(length(names))
  changes <- if (is_far) equations$maximum()$changes else step$changes
  distance <- max(abs(changes / errors)[!is_unbounded], 0)
  warn_if_short(names[is_unbounded], distance, remedy)
  known <- list(distance = distance, is_unbounded = is_unbounded, remedy = remedy)
  list(qr = step$root, qraux = numeric(length(names)), equations = c(equations, known))
}

warn_if_short <- function(unbounded, distance, remedy) {
  message <- if (length(unbounded) > 0) {
    paste0(
      "There is no finite estimate of ", enumerate(unbounded, 3), ", and these diagnostics say ",
      "nothing about such a coefficient. See diagnose()."
    )
  } else if (distance > 0.1) {
    paste0(
      "The fit stopped ", format_number(distance, 2), " standard errors short of its maximum, and ",
      "these diagnostics describe it where it stopped. ", remedy
    )
  }
  if (!is.null(message)) {
    warn(message, class = "regdiag_unfinished")
  }
}

# The fields that describe the errors. `whole` has the equations of all the frame's rows.
equation_errors <- function(fields, whole, equations) {
  outcome <- equations$outcome
  residuals <- remembered(function(kind) outcome$residuals(whole$eta, whole$y, kind))
  weighted <- function(kind) on_used_rows(fields, residuals(kind)) * sqrt(equations$prior %||% 1)
  list(
    dispersion = 1, has_fixed_dispersion = TRUE, scales_rstudent = FALSE,
    family = outcome[c("family", "link")], y = as.double(whole$y), prior = equations$prior,
    pearson = weighted("pearson"), deviance = sum(weighted("deviance")^2),
    residuals = function(kind = "deviance") {
      residuals(kind) * if (is.null(equations$prior)) 1 else sqrt(fields$weights)
    },
    response = function() as.double(equations$y),
    prior_roots = function() if (!is.null(equations$prior)) sqrt(equations$prior)
  )
}

equation_abilities <- function(equations) {
  why <- "this fit has several linear predictors for each case"
  lacking <- c("problem", "additive", "quadratic", "powers")
  list(
    lacks = as.list(stats::setNames(rep(why, length(lacking)), lacking)),
    serves = c(
      "diagnose", "hat_values", "case_influence", "coef_influence", "joint_influence",
      "group_influence", "robust_se", "robust_vcov", "coef_ellipse", "weight_test",
      "weight_trimming"
    ),
    operations = c(equation_deletion(equations), equation_sandwiches(), list(
      representative_rows = fair_equation_rows, score_problems = equation_score_problems,
      unusual_cases = function(model, evidence) improbable_cases(evidence)
    )),
    checks = equation_checks()
  )
}
