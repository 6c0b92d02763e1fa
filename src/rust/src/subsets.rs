//! Entry points for the diagnostics that refit the model to some of its cases.

use extendr_api::prelude::*;
use regdiag_core::deletion::SubsetFit;
use regdiag_core::influence::forward::{forward_search, Settings, Step};
use regdiag_core::influence::fragility::{Critical, Fragility, Overturn, Point};
use regdiag_core::linalg::{as_column, dot};
use regdiag_core::resistant::resistant_fit;
use regdiag_core::{defined, Error as Failure};

use crate::convert::{doubles, from_r_indices, Fields, Outcome};
use crate::host::{respond, Host};

#[extendr]
fn rust_refit_without(model: List, rows: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (fields, deleted) = (Fields::new(&model), from_r_indices(&rows)?);
        fields.with_model(host, runtime, |model| {
            let refit = SubsetFit::new(model, &fields.residuals()?, &deleted, None)?;
            let columns: Vec<usize> = (0..model.basis.rank()).collect();
            let inverse_rows = model.basis.decomposition.inverse_rows(&columns)?;
            let coefficients = || columns.iter().map(|&j| inverse_rows.col_as_slice(j));
            let unscaled = |coefficient| as_column(&refit.whiten(coefficient)).norm_l2();
            let root = refit
                .root
                .col_iter()
                .flat_map(|column| column.iter().copied());
            let (mut fitted, mut leverages) = (Vec::new(), Vec::new());
            for rows in deleted.chunks(1024) {
                let cases = model.basis.gather(rows);
                for case in (0..rows.len()).map(|k| cases.col_as_slice(k)) {
                    fitted.push(dot(case, &refit.coordinates));
                    leverages.push(refit.leverage(case));
                }
            }
            Ok(list!(
                coordinates = refit.coordinates.clone(),
                unscaled = coefficients().map(unscaled).collect_robj(),
                is_inestimable = coefficients()
                    .map(|c| refit.is_inestimable(c))
                    .collect_robj(),
                is_unbounded = coefficients().map(|c| refit.is_unbounded(c)).collect_robj(),
                root = root.collect::<Vec<_>>(),
                log_information = defined(refit.log_information),
                deviance = refit.deviance,
                pearson_sum = refit.pearson_sum,
                dispersion = defined(refit.dispersion),
                df_residual = refit.df_residual,
                converged = refit.converged,
                fitted_changes = host.doubles(fitted.into_iter())?,
                leverages = host.doubles(leverages.into_iter())?
            ))
        })
    })
}

// The coordinates of a resistant fit to a linear `model`. The seed is fixed.
#[extendr]
fn rust_resistant_fit(model: List, measured: Robj, starts: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (fields, measured) = (Fields::new(&model), from_r_indices(&measured)?);
        fields.with_model(host, runtime, |model| {
            resistant_fit(model, &fields.residuals()?, &measured, 1, starts)
        })
    })
}

#[extendr]
fn rust_forward_search(model: List, settings: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (fields, settings) = (Fields::new(&model), Fields::new(&settings));
        let seed = settings.optional_doubles("seed")?.and_then(<[f64]>::first);
        let settings = Settings {
            first_size: settings.count("first_size")?,
            seed: seed.map(|&seed| seed as u64),
            measured: &from_r_indices(settings.get("measured")?)?,
            singly: settings.count("singly")?,
            batch_share: settings.number("batch_share")?,
        };
        let residuals = fields.residuals()?;
        let search = fields.with_model(host, runtime, |model| {
            forward_search(model, &residuals, settings)
        })?;
        let column = |field: &dyn Fn(&Step) -> f64| host.doubles(search.steps.iter().map(field));
        let changes = (0..fields.count("rank")?).map(|j| column(&|step| step.changes[j]));
        Ok(list!(
            size = column(&|step| step.size as f64)?,
            sigma = column(&|step| step.sigma)?,
            least_residual = column(&|step| step.least_residual)?,
            changes = List::from_values(changes.collect::<Outcome<Vec<_>>>()?),
            entered = host.rows(&search.entered)?
        ))
    })
}

fn describe(host: &Host, overturn: &Overturn) -> Outcome<List> {
    let column = |field: fn(&Point) -> f64| overturn.path.iter().map(field).collect_robj();
    let rows = overturn.removed.as_ref().map(|rows| host.rows(rows));
    Ok(list!(
        rows = rows.transpose()?.unwrap_or_default(),
        removed = column(|point| point.removed as f64),
        estimate = column(|point| point.estimate),
        std_error = column(|point| point.std_error),
        df_residual = column(|point| point.df_residual),
        critical = column(|point| point.critical)
    ))
}

// For each of `columns`, its two searches, or none if it has no finite estimate.
#[extendr]
fn rust_fragility(
    model: List,
    columns: Robj,
    limit: usize,
    df: Robj,
    critical: Robj,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let (fields, columns) = (Fields::new(&model), from_r_indices(&columns)?);
        let (residuals, estimates) = (fields.residuals()?, fields.doubles("coefficients")?);
        let critical = Critical::new(doubles(&df)?, doubles(&critical)?)?;
        fields.with_model(host, runtime, |model| {
            let fragility = Fragility::new(model, residuals, critical, limit)?;
            let search = |&column: &usize| {
                let estimate = *estimates.get(column).ok_or(Failure::Mismatch)?;
                let found = fragility.overturn(column, estimate)?;
                let described = found.iter().flatten().map(|found| describe(host, found));
                described
                    .collect::<Outcome<Vec<_>>>()
                    .map(List::from_values)
            };
            (columns.iter().map(search).collect::<Outcome<Vec<_>>>()).map(List::from_values)
        })
    })
}

extendr_module! {
    mod subsets;
    fn rust_forward_search;
    fn rust_fragility;
    fn rust_refit_without;
    fn rust_resistant_fit;
}
