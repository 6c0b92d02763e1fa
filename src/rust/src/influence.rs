//! Entry points for leverage and single-case influence.

use extendr_api::prelude::*;
use regdiag_core::influence::{self as core, Deviance, Undefined, CASE_MEASURES};

use crate::convert::{from_r_indices, optional_doubles, to_r_indices, Fields};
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
fn rust_case_influence(model: List, deviance: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (basis, residuals) = (model.basis(runtime)?, model.residuals()?);
        let is_scaled = model.flag("scales_rstudent")?;
        let deviance = optional_doubles(&deviance)?.map(|residuals| Deviance {
            residuals,
            is_scaled,
        });
        let (mut columns, undefined) =
            host.columns(CASE_MEASURES.len(), basis.rows(), |outputs| {
                core::case_influence(runtime, &basis, &residuals, deviance, outputs)
            })?;
        columns
            .set_names(CASE_MEASURES)
            .map_err(|_| regdiag_core::Error::Mismatch)?;
        Ok(with_causes(columns, &undefined))
    })
}

#[extendr]
fn rust_coef_influence(model: List, columns: &[i32], standardize: bool, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, wanted) = (Fields::new(&model), from_r_indices(columns)?);
        let (basis, residuals) = (model.basis(runtime)?, model.residuals()?);
        let (columns, undefined) = host.columns(wanted.len(), basis.rows(), |outputs| {
            core::coef_influence(runtime, &basis, &residuals, &wanted, standardize, outputs)
        })?;
        Ok(with_causes(columns, &undefined))
    })
}

extendr_module! {
    mod influence;
    fn rust_hat_values;
    fn rust_case_influence;
    fn rust_coef_influence;
}
