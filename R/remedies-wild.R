# The wild cluster test of each coefficient, with the null hypothesis imposed.

# Each one's `p_value`, NA where it `is_alone`; the kind of `signs`; and the number of `draws`.
wild_tests <- function(model, clusters, times, is_alone) {
  signs <- wild_signs(clusters$count, times)
  draws <- as.integer(if (signs == "all") 2^clusters$count else times)
  settings <- c(clusters, list(signs = signs, draws = draws, seed = draw_seed()))
  model$gram <- model$gram %||% run_kernel(rust_gram, model)
  estimates <- model$coefficients / unscaled_errors(model)
  p_values <- vapply(seq_len(model$rank), FUN.VALUE = 0, function(j) {
    if (is_alone[j]) NA_real_ else run_kernel(rust_wild_test, model, settings, j, estimates[[j]])
  })
  # The data count as one more random draw.
  p_values <- if (signs == "all") p_values else (p_values * draws + 1) / (draws + 1)
  list(p_value = p_values, signs = signs, draws = draws)
}

# Under 6 clusters, two signs for each could give no p-value below 0.05.
wild_signs <- function(count, times) {
  if (count >= 6 && 2^count <= times) "all" else if (count < 12) "webb" else "rademacher"
}

wild_sentence <- function(wild) {
  if (!is.null(wild)) {
    paste0(" P-values impose the null, with ", switch(wild$signs,
      all = paste("all", format_count(wild$draws), "choices of signs."),
      webb = "Webb's six weights in place of signs.",
      "random signs."
    ))
  }
}
