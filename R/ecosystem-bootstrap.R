#' @rdname refit_methods
#' @export
vcov.regdiag_bootstrap_coefs <- function(object, ...) {
  replicates <- check_intact(object)$replicates
  if (!is_whole(object)) {
    abort("vcov() needs every coefficient of a bootstrap. Use the result as it was returned.")
  }
  is_known <- !is.na(object$std.error)
  covariance <- outer(object$std.error, object$std.error)
  dimnames(covariance) <- list(object$term, object$term)
  # Correlations from different resamples for each pair could give a negative variance.
  replicates <- stats::na.omit(replicates[, is_known, drop = FALSE])
  if (nrow(replicates) <= sum(is_known)) {
    abort(
      "A covariance of ", count_of(sum(is_known), "coefficient"), " needs more complete resamples ",
      "than that, but there are ", nrow(replicates), ". Use more `times`, or `method = \"wild\"`."
    )
  }
  correlation <- if (any(is_known)) stats::cor(replicates)
  covariance[is_known, is_known] <- covariance[is_known, is_known] * correlation
  covariance
}
