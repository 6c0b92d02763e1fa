# What `update_fit()` knows about fits with instruments or absorbed effects: see `new_fitter()`.

# roles(formula)   which of its terms are endogenous, and the like: see update-fit-parts.R
instrumented_fitter <- function(name, ..., roles = two_part_roles, revise = revise_two_parts) {
  new_fitter(
    name, roles = roles, revise = revise, tolerance = 1e-7,
    variables = function(formula) role_variables(roles(formula)), ...
  )
}

# AER's class has the same name as the ivreg package's, but no first stage.
ivreg_fitter <- function(fit) {
  name <- if (is.null(fit[["residuals1"]])) quote(AER::ivreg) else quote(ivreg::ivreg)
  instrumented_fitter(name, lacks = c("cluster", "vcov"), fields = function(fit) {
    fields <- fields_for_update(fit)
    contrasts <- c(fit$contrasts$regressors, fit$contrasts$instruments)
    replace(fields, c("terms", "contrasts"), list(
      attr(fields$frame, "terms") %||% fit$terms$full, contrasts[!duplicated(names(contrasts))]
    ))
  })
}

# rows(fit, data)   the row of `data` for each of the fit's own; NULL if they are not there
# order(rows)       which of those each row of its model is
# origin(fit)       the rows from which its variables were computed, if not all
# needs_panel(call, fit)   whether a variable is computed along the panel, as a lag is
# counts_rows(fit, data)   whether its index comes from the places of the rows
# specials          functions that work only within its formula
# column_code(name) how an argument such as `weights` names a column
# exclude(plan, cases), adapt(plan, model, cases, changes)   changes to a `plan_panel()`
# keeping_all       the settings under which it drops only rows with a missing value, if not always
# for_family(model, changes)   the `fitter` and `changes` for a new family
panel_fitter <- function(name, ...) {
  utils::modifyList(instrumented_fitter(
    name, match = match_panel, refit = refit_panel, order = seq_along,
    origin = function(fit) NULL, counts_rows = function(fit, data) FALSE, column_code = identity,
    exclude = exclude_by_subset, adapt = function(plan, ...) plan
  ), list(...))
}

plm_fitter <- function() {
  panel_fitter(
    quote(plm::plm), per_case = "weights", lacks = c("cluster", "vcov", "family", "offset"),
    rows = plm_data_rows, order = order, needs_panel = needs_plm_index,
    counts_rows = function(fit, data) !has_plm_index(fit, data),
    fields = function(fit) {
      call <- fit[["call"]]
      call[c("model", "effect")] <- fit[["args"]][c("model", "effect")]
      formula <- written_plm_formula(fit)
      c(panel_fields(fit, formula, call, two_part_roles), list(own_data = plm_own_data(fit)))
    }
  )
}

fixest_fitter <- function(method) {
  panel_fitter(
    call("::", quote(fixest), as.name(method)), formula = "fml", roles = fixest_roles,
    revise = revise_fixest, variables = function(formula) role_variables(fixest_roles(formula)),
    tolerance = 1e-4, kept = function(fit) fit["family"], is_quiet = TRUE,
    specials = c("i", "sunab", "sunab_att", "bin", "ref"),
    fields = function(fit) {
      panel_fields(fit, written_fixest_formula(fit), fixest_call(fit), fixest_roles)
    },
    rows = function(fit, data) if (nrow(data) == fit$nobs_origin) fixest_rows(fit),
    origin = function(fit) fit$obs_selection[["subset"]],
    needs_panel = function(call, fit) calls_any(call, c("l", "f", "d")),
    column_code = function(name) call("~", name), exclude = exclude_from_fixest,
    for_family = with_fixest_family, keeping_all = list(fixef.rm = "none"),
    adapt = function(plan, model, ...) with_planned_vcov(with_bare_powers(plan, model), model, ...)
  )
}

checked_fixest_method <- function(fit) {
  if (isTRUE(fit[["lean"]])) {
    abort(
      "This fit was made with `lean = TRUE`, so its data cannot be checked. ",
      "Fit it again without that."
    )
  }
  if (!isTRUE(fit[["method"]] %in% c("feols", "fepois", "feglm", "fenegbin", "femlm"))) {
    abort(
      "update_fit() takes a fixest fit from feols(), fepois(), feglm(), fenegbin() or femlm(). ",
      "Call this one's own fitting function again."
    )
  }
  fit$method
}

panel_fields <- function(fit, formula, call, roles) {
  variables <- joined_terms(role_variables(roles(formula)))
  list(
    formula = formula, call = call, data = if (is.data.frame(fit[["data"]])) fit[["data"]],
    terms = stats::terms(stats::as.formula(call("~", variables), environment(formula)))
  )
}

# Whether `code` calls a function with one of these `names`.
calls_any <- function(code, names) {
  is.call(code) &&
    (called_name(code) %in% names || any(vapply(as.list(code)[-1], calls_any, NA, names)))
}

# fixest's `subset` comes before its variables, so it would change a basis such as `poly()`, and it
# fails with lags. Rows with no weight are dropped afterwards.
exclude_from_fixest <- function(plan, cases) {
  weights <- numeric(length(plan$rows))
  weights[match(cases$data_rows, plan$rows)] <- cases$arguments$weights$values %||% 1
  with_column(plan, "weights", weights)
}
