# A design of the survey package, as the plain data of a *survey*: see model-survey-variance.R.

# The way to a covariance for a `design` that has these `options`.
survey_method <- function(design, options) {
  if (inherits(design, "svyrep.design")) {
    return(list(replicates = read_replicates(design)))
  }
  if (!is_staged_design(design)) {
    return(list(design = design))
  }
  depth <- as.integer(options$survey.ultimate.cluster)
  stages <- read_survey_stages(design, if (depth > 0) depth else Inf)
  list(
    stages = lapply(stages, with_lonely_strata, options = options),
    adjustments = do.call(c, lapply(design$postStrata, read_adjustments))
  )
}

# Whether units were drawn alike within each stratum, and any calibration is of the whole sample.
is_staged_design <- function(design) {
  is_whole <- function(step) {
    !inherits(step, "greg_calibration") || (step$stage == 0 && is.qr(step$qr))
  }
  is_even <- function(stage) {
    strata <- nested_codes(NULL, design$strata[[stage]])
    sizes <- design$fpc$popsize[, stage]
    all(sizes == sizes[first_rows(strata)][strata])
  }
  inherits(design, "survey.design2") && !isTRUE(design$pps) &&
    all(vapply(design$postStrata, is_whole, NA)) &&
    (is.null(design$fpc$popsize) || all(vapply(seq_len(stage_count(design)), is_even, NA)))
}

# The stages that can add variance.
stage_count <- function(design) {
  ncol(design[["fpc"]][["popsize"]]) %||% 1
}

# Codes from 1 up for the `values` within each of the `outer` codes, if any.
nested_codes <- function(outer, values) {
  values <- if (is.factor(values)) as.integer(values) else as.vector(values)
  if (is.double(values) && max(abs(values)) < 2^31 && all(values == as.integer(values))) {
    values <- as.integer(values)
  }
  codes <- value_levels(values)$codes
  if (is.null(outer) || identical(outer[first_rows(codes)][codes], outer)) {
    return(codes)
  }
  value_levels((outer - 1) * as.double(max(codes)) + codes)$codes
}

# The first row that has each code.
first_rows <- function(codes) {
  backwards <- rev(seq_along(codes))
  replace(integer(max(codes)), codes[backwards], backwards)
}

# A *stage* has each row's unit, among the `units`, and each unit's stratum, among the `strata`. For
# each stratum it has how many units were `drawn` and are `present`; its unit of the stage before,
# among the `parents`; and the `factors` for its sum of squares. Where units were drawn with
# replacement, their totals already vary by all that later stages add.
read_survey_stages <- function(design, depth) {
  populations <- design$fpc$popsize
  parents <- rep(1L, nrow(design$cluster))
  reached <- 1
  stages <- list()
  for (stage in seq_len(min(depth, stage_count(design)))) {
    strata <- nested_codes(parents, design$strata[[stage]])
    units <- nested_codes(strata, design$cluster[[stage]])
    first <- first_rows(strata)
    drawn <- as.double(design$fpc$sampsize[first, stage])
    fractions <- drawn / unname(populations[first, stage] %||% Inf)
    left <- ifelse(fractions > 1 - 1e-7, 0, 1 - fractions)
    own <- strata[first_rows(units)]
    stages[[stage]] <- list(
      units = units, strata = own, drawn = drawn, present = tabulate(own),
      parents = parents[first],
      factors = reached[parents[first]] * left * drawn / pmax(drawn - 1, 1)
    )
    reached <- (reached[parents[first]] * fractions)[own]
    parents <- units
  }
  stages
}

# One unit shows no spread. Its stratum adds nothing, or the average of the others, or its distance
# from a centre: 0, or in later versions of survey the mean of all the units.
with_lonely_strata <- function(stage, options) {
  is_lonely <- stage$factors > 0 &
    (stage$drawn == 1 | (stage$present == 1 & options$survey.adjust.domain.lonely))
  per_parent <- function(values) {
    group_sums(cbind(as.double(values)), stage$parents, max(stage$parents))[stage$parents]
  }
  if (options$survey.lonely.psu == "average") {
    others <- per_parent(!is_lonely)
    stage$factors <- stage$factors * (!is_lonely) * (1 + per_parent(is_lonely) / pmax(others, 1))
  }
  if (options$survey.lonely.psu == "adjust") {
    stage$is_adjusted <- is_lonely
    stage$overall_share <- options$is_recentred / per_parent(stage$drawn)
  }
  stage
}

# The projections that one `step` of calibration, raking or post-stratification makes of scores.
# survey takes raking as ten rounds of its margins.
read_adjustments <- function(step) {
  if (inherits(step, "greg_calibration")) {
    return(list(list(qr = step$qr, weights = as.vector(step$w))))
  }
  if (inherits(step, "raking")) {
    return(rep(lapply(step, cell_adjustment), 10))
  }
  list(cell_adjustment(step, attr(step, "oldweights")))
}

# Takes out the mean in each of the `cells`, which is weighted as the cases were `before`.
cell_adjustment <- function(cells, before = NULL) {
  weights <- as.vector(attr(cells, "weights"))
  before <- as.double(before %||% rep(1, length(weights)))
  cells <- nested_codes(NULL, cells)
  totals <- group_sums(cbind(before), cells, max(cells))[cells]
  weights[weights == 0] <- 1
  list(cells = cells, count = max(cells), weights = weights, shares = before / totals / weights)
}

# The `weights` have a column for each replicate, and a row for each of the rows' `patterns`. The
# sampling weights are either their `divisors`, if they include those, or their `factors`. Each
# replicate's square has one of the `scales`.
read_replicates <- function(design) {
  weights <- design$repweights
  is_compressed <- inherits(weights, "repweights_compressed")
  patterns <- if (is_compressed) as.integer(weights$index)
  weights <- as.matrix(if (is_compressed) weights$weights else weights)
  sampling <- as.double(unlist(design$pweights, use.names = FALSE))
  list(
    weights = weights, patterns = patterns %||% seq_len(nrow(weights)),
    divisors = if (design$combined.weights) sampling,
    factors = if (!design$combined.weights) sampling,
    scales = rep_len(design$scale * design$rscales, ncol(weights)),
    is_mse = isTRUE(design$mse), type = design$type
  )
}

# The settings of survey's options that a fit may have been made with, beginning with today's.
survey_option_sets <- function(design) {
  stages <- stage_count(design)
  today <- function(name, others) unique(c(getOption(name), others))
  rules <- c("certainty", "adjust", "average")
  sets <- expand.grid(
    is_recentred = c(TRUE, FALSE),
    survey.lonely.psu = intersect(today("survey.lonely.psu", rules), rules),
    survey.adjust.domain.lonely = today("survey.adjust.domain.lonely", c(FALSE, TRUE)),
    survey.ultimate.cluster = today("survey.ultimate.cluster", seq_len(stages) - 1),
    stringsAsFactors = FALSE
  )
  sets <- sets[sets$is_recentred | sets$survey.lonely.psu == "adjust", ]
  lapply(seq_len(nrow(sets)), function(row) as.list(sets[row, ]))
}
