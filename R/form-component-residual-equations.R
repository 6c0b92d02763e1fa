# Component-plus-residual values of a model with several equations.
#
# Each linear predictor that has terms is taken as a weighted regression of its own, a *line*:
#   name, label   as `stack_parts()` takes them
#   part, set     the part of the equations that has its columns, and which set of coefficients
#   rows          the used rows that tell of it (NULL: all)
#   residuals, information   the working residuals on those rows, and their weights

# As `component_table()`.
equation_component_table <- function(model, kept, settings, ...) {
  check_no_top(...)
  if (settings$type != "linear") {
    abort(
      "`type = \"", settings$type, "\"` needs one linear predictor for each case, but this fit ",
      "has several. Leave it out, and see curvature_test().", class = "regdiag_lacking"
    )
  }
  sets <- Filter(function(set) set[1] %in% kept$terms, settings$sets)
  wanted <- unique(c(kept$terms, unlist(sets, use.names = FALSE)))
  lines <- Filter(function(line) any(line_terms(model, line) %in% wanted), equation_lines(model))
  nominal <- setdiff(wanted, unlist(lapply(lines, line_terms, model = model)))
  reasons <- ifelse(wanted %in% nominal, "has a slope for each threshold", NA)
  method <- "A component-plus-residual plot"
  left_out <- c(kept$left_out, keep_terms(model, wanted, reasons, method, FALSE)$left_out)
  if (is_unordered(model$equations) && length(wanted) > 1) {
    check_part_rows(as.double(model$n) * length(lines) * length(wanted), "terms")
  }
  results <- lapply(lines, function(line) {
    own <- line_model(model, line)
    settings["sets"] <- list(if (!is.null(settings$sets)) combined_terms(own))
    terms <- match(intersect(wanted, line_terms(model, line)), part_term_places(model, line$part))
    component_table(own, list(terms = first_of_sets(terms, settings$sets)), settings)
  })
  names(results) <- field_of(lines, "name")
  drawn <- if (lines[[1]]$part$name == "location") lines[[1]]$residuals
  values <- if (!is.null(drawn)) list(partial.residual = drawn, effect.residual = drawn)
  stack_parts(
    model, results, field_of(lines, "label"), left_out = left_out,
    by_copy = values_by_copy(model, values, names(about(results[[1]])$axes))
  )
}

# Where each term of a `part` is among the model's.
part_term_places <- function(model, part) {
  term_places(part$terms, model$terms)[-1]
}

# The model's terms that have a coefficient in a `line`.
line_terms <- function(model, line) {
  part_term_places(model, line$part)[unique(line$part$assign)]
}

equation_lines <- function(model) {
  equations <- model$equations
  if (is_unordered(equations)) {
    return(log_odds_lines(equations))
  }
  parts <- equations$parts[intersect(names(single_parts(equations)), names(equations$parts))]
  lapply(unname(parts), function(part) {
    found <- if (is.null(equations$outcome$latent)) {
      count_line(equations, part)
    } else {
      latent_line(equations, part)
    }
    name <- if (part$name == "location") "" else part$name
    c(list(name = name, label = paste(name, "part"), part = part, set = 1), found)
  })
}

# Among the cases in two categories, their log odds is a logistic regression whatever the others do.
log_odds_lines <- function(equations) {
  levels <- equations$outcome$levels
  lapply(seq_len(length(levels) - 1), function(set) {
    rows <- which(equations$y == 1 | equations$y == set + 1)
    eta <- pmin(pmax(equations$eta[rows, set], -30), 30)
    side <- 2 * (equations$y[rows] > 1) - 1
    list(
      name = if (length(levels) > 2) levels[set + 1] else "", part = equations$parts[[1]],
      label = paste(shorten(levels[c(set + 1, 1)], 16), collapse = " vs "), set = set, rows = rows,
      residuals = side / stats::plogis(side * eta),
      information = stats::dlogis(eta) * (equations$prior[rows] %||% 1)
    )
  })
}

# A case's score for the location is the mean, within its category, of the score that its latent
# error would have. So a surrogate's score less that mean adds no bias. It is divided by the
# information of a latent error that is seen, which makes a fine scale's residuals those of a
# regression on the latent response.
latent_line <- function(equations, part) {
  found <- shift_scores(equations, rising_loadings(part))
  information <- pmax(found$information, 1e-100)
  residuals <- found$score / information
  if (part$name == "location") {
    outcome <- equations$outcome
    law <- outcome$latent
    scale <- if (outcome$is_scaled) exp(equations$eta[, ncol(equations$eta)]) else 1
    drawn <- -law$slope(surrogate_errors(outcome, equations$eta, equations$y))
    within <- drawn - scale * found$score / (equations$prior %||% 1)
    residuals <- residuals + scale * within / mean(law$slope(law$quantile(stats::ppoints(2000)))^2)
  }
  list(residuals = residuals, information = information)
}

# Too few zeros may be a fault of either part, so the score of each is taken net of the other's.
# That leaves the zeros with nothing to say of the counts.
count_line <- function(equations, part) {
  own <- rising_loadings(part)
  other <- rising_loadings(equations$described[[setdiff(c("count", "zero"), part$name)]])
  found <- lapply(list(own, other), shift_scores, equations = equations)
  shared <- shift_scores(equations, own, other)$information
  slope <- or_zero(shared / found[[2]]$information)
  score <- found[[1]]$score - slope * found[[2]]$score
  whole <- found[[1]]$information
  information <- pmax(whole - slope * shared, 1e-10 * whole, 1e-100)
  if (part$name == "zero") {
    return(list(residuals = score / information, information = information))
  }
  rows <- which(equations$y > 0)
  above <- -expm1(equations$outcome$log_likelihood(equations$eta, 0 * equations$y))
  information <- (information / pmax(above, 1e-100))[rows]
  list(rows = rows, residuals = score[rows] / information, information = information)
}

# The model of one `line`, with as much of a GLM's as `component_table()` reads.
line_model <- function(model, line) {
  part <- line$part
  own <- if (is.null(line$rows)) model else restricted_to(model, line$rows)
  own[c("terms", "frame", "contrasts")] <- list(part$terms, part$frame, part$contrasts)
  all <- formula_matrix(own, skeleton_frame(own))
  map <- line_coefficients(model, line)
  x <- matrix_part(part$x, line$rows)
  x <- if (nrow(map) > ncol(x)) cbind(1, x) else x
  names <- utils::tail(c("(Intercept)", part$columns), ncol(x))
  places <- match(names, colnames(all))
  roots <- sqrt(line$information)
  fields <- list(
    equations = NULL, operations = list(), x = x, rank = ncol(x), intercepts = NULL,
    coefficients = stats::setNames(drop(map %*% model$coefficients), names),
    covariance = tcrossprod(map %*% covariance_root(model)), assign = attr(all, "assign"),
    pivot = c(places, seq_len(ncol(all))[-places]),
    has_intercept = attr(part$terms, "intercept") == 1,
    root_weights = roots, unweighted = line$residuals, working = roots * line$residuals,
    pearson = roots * line$residuals, is_binary = is_unordered(model$equations),
    df_residual = max(own$n - ncol(x), 1)
  )
  replace(own, names(fields), fields)
}

# The matrix that makes the coefficients of a `line` from the model's. The latent scale has its
# origin at the mean threshold, which gives the location an intercept.
line_coefficients <- function(model, line) {
  part <- line$part
  map <- diag(model$rank)[part$positions[, line$set], , drop = FALSE]
  if (part$name != "location") {
    return(map)
  }
  own <- model$equations$parts[["thresholds"]]
  cuts <- seq_len(length(model$equations$outcome$levels) - 1)
  shares <- outer(colMeans(own$x), colMeans(own$loadings[cuts, , drop = FALSE]))
  origin <- replace(numeric(model$rank), own$positions, -shares)
  rbind(if (attr(part$terms, "intercept") == 1) origin, -part$loadings[1] * map, deparse.level = 0)
}
