//! Entry points for the influence measures that need no refit.

use extendr_api::prelude::*;
use regdiag_core::deletion::Undefined;
use regdiag_core::groups::Groups;
use regdiag_core::influence::{self as core, Deviance, Quadratics, ADDED_COLUMNS, CASE_MEASURES};
use regdiag_core::linalg::as_matrix;

use crate::convert::{
    doubles, from_r_indices, integers, named, optional_doubles, to_r_indices, Fields, Outcome,
};
use crate::host::respond;

fn with_causes(columns: List, undefined: &Undefined) -> List {
    list!(
        columns = columns,
        hat_one = to_r_indices(&undefined.hat_one),
        no_error_left = to_r_indices(&undefined.no_error_left)
    )
}

#[extendr]
fn rust_hat_values(model: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (basis, root_weights) = (model.basis(runtime)?, model.root_weights()?);
        let has_intercept = model.flag("has_intercept")?;
        let (columns, ()) = host.columns(2, basis.rows(), |outputs| {
            let (hat, distance) = outputs.split_at_mut(1);
            core::hat_values(
                runtime,
                &basis,
                root_weights,
                has_intercept,
                hat[0],
                distance[0],
            )
        })?;
        Ok(columns)
    })
}

#[extendr]
fn rust_case_influence(model: List, deviance: Robj, measures: Vec<String>, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (basis, residuals) = (model.basis(runtime)?, model.residuals()?);
        let is_scaled = model.flag("scales_rstudent")?;
        let deviance = optional_doubles(&deviance)?.map(|residuals| Deviance {
            residuals,
            is_scaled,
        });
        let df_model = model
            .optional_number("df_model")?
            .unwrap_or(basis.whole_rank() as f64);
        let place = |name: &String| CASE_MEASURES.iter().position(|known| known == name);
        let wanted: Vec<usize> = measures.iter().filter_map(place).collect();
        let (columns, undefined) = host.columns(measures.len(), basis.rows(), |outputs| {
            core::case_influence(
                runtime, &basis, &residuals, deviance, df_model, &wanted, outputs,
            )
        })?;
        let columns = named(columns, &measures)?;
        Ok(with_causes(columns, &undefined))
    })
}

#[extendr]
fn rust_coef_influence(model: List, columns: Robj, standardize: bool, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, wanted) = (Fields::new(&model), from_r_indices(&columns)?);
        let (basis, residuals) = (model.basis(runtime)?, model.residuals()?);
        let (columns, undefined) = host.columns(wanted.len(), basis.rows(), |outputs| {
            core::coef_influence(runtime, &basis, &residuals, &wanted, standardize, outputs)
        })?;
        Ok(with_causes(columns, &undefined))
    })
}

#[extendr]
fn rust_group_influence(
    model: List,
    codes: Robj,
    count: usize,
    columns: Robj,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let (model, wanted) = (Fields::new(&model), from_r_indices(&columns)?);
        let (basis, pearson) = (model.basis(runtime)?, model.doubles("pearson")?);
        let groups = Groups::new(integers(&codes)?, count)?;
        let (columns, ()) = host.columns(2 + wanted.len(), count, |outputs| {
            core::group_influence(runtime, &basis, pearson, &groups, &wanted, outputs)
        })?;
        Ok(columns)
    })
}

#[extendr]
fn rust_group_predictions(model: List, codes: Robj, count: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let groups = Groups::new(integers(&codes)?, count)?;
        let (columns, distances) = host.columns(1, basis.rows(), |outputs| {
            core::group_predictions(runtime, &basis, residuals, &groups, outputs[0])
        })?;
        Ok(list!(
            columns = columns,
            distances = host.doubles(distances.into_iter())?
        ))
    })
}

#[extendr]
fn rust_added_variables(model: List, panels: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let panels = panels.values().map(|panel| from_r_indices(&panel));
        let panels = panels.collect::<Outcome<Vec<_>>>()?;
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let (coefficients, is_centred) =
            (model.doubles("coefficients")?, model.flag("has_intercept")?);
        let (columns, ()) = host.columns(
            ADDED_COLUMNS.len(),
            panels.len() * basis.rows(),
            |outputs| {
                core::added_variables(
                    runtime,
                    &basis,
                    coefficients,
                    residuals,
                    is_centred,
                    &panels,
                    outputs,
                )
            },
        )?;
        named(columns, &ADDED_COLUMNS)
    })
}

// `settings` has the `sizes` of the matrices, and the `gradients` and `hessians` with a row for each
// quadratic.
#[extendr]
fn rust_component_steps(centre: Robj, settings: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (centre, settings) = (doubles(&centre)?, Fields::new(&settings));
        let gradients = settings.doubles("gradients")?;
        let rows = gradients.len() / centre.len().max(1);
        let sizes: Vec<usize> = settings
            .doubles("sizes")?
            .iter()
            .map(|&size| size as usize)
            .collect();
        let problem = Quadratics {
            centre,
            sizes: &sizes,
            gradients: as_matrix(gradients, rows)?,
            hessians: as_matrix(settings.doubles("hessians")?, rows)?,
        };
        let fill = |output: &mut [f64]| core::component_steps(runtime, &problem, output);
        Ok(host.shaped(rows, 2 * centre.len() + 2, fill)?.0)
    })
}

extendr_module! {
    mod influence;
    fn rust_added_variables;
    fn rust_component_steps;
    fn rust_group_influence;
    fn rust_group_predictions;
    fn rust_hat_values;
    fn rust_case_influence;
    fn rust_coef_influence;
}
