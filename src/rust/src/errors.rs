//! Entry points for the diagnostics of the errors.

use extendr_api::prelude::*;
use regdiag_core::errors::{self as core, Branch, DurbinWatson, Expansion, Inflation, Regressors};
use regdiag_core::groups::Groups;
use regdiag_core::linalg::as_matrix;
use regdiag_core::remedies::huber_line;
use regdiag_core::sequence::Sequence;
use regdiag_core::Error as Failure;

use crate::convert::{doubles, integers, optional_rows, Fields, Outcome};
use crate::host::respond;

// `number` is that in the type's name.
#[extendr]
fn rust_heteroskedastic(model: List, number: i32, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let inflation = match number {
            4 => Inflation::Adaptive,
            _ => Inflation::Power((number - 1).max(0)),
        };
        host.sandwich(core::heteroskedastic(
            runtime, &basis, residuals, inflation,
        )?)
    })
}

#[extendr]
fn rust_clustered(
    model: List,
    codes: Robj,
    count: usize,
    is_jackknife: bool,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let (model, groups) = (Fields::new(&model), Groups::new(integers(&codes)?, count)?);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        host.sandwich(core::clustered(
            runtime,
            &basis,
            residuals,
            &groups,
            is_jackknife,
        )?)
    })
}

// `lags` are in increasing order. `count` autocorrelations are returned.
#[extendr]
fn rust_serial(model: List, order: Robj, lags: Robj, count: usize, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let (model, order) = (Fields::new(&model), optional_rows(&order)?);
        let basis = model.basis(runtime)?;
        let sequence = Sequence::new(order.as_deref(), model.doubles("working")?.len())?;
        let series = sequence.arrange(model.doubles("working")?)?;
        let test =
            |&lag: &i32| core::durbin_watson(runtime, &basis, sequence, &series, lag as usize);
        let lags = integers(&lags)?;
        let tests = lags.iter().map(test).collect::<Outcome<Vec<_>>>()?;
        let column = |field: fn(&DurbinWatson) -> f64| tests.iter().map(field).collect_robj();
        let longest = *lags.last().ok_or(Failure::Mismatch)? as usize;
        Ok(list!(
            statistic = column(|test| test.statistic),
            mean = column(|test| test.mean),
            variance = column(|test| test.variance),
            joint = core::breusch_godfrey(runtime, &basis, sequence, &series, longest)?,
            autocorrelations = core::autocorrelations(runtime, &series, count)?
        ))
    })
}

#[extendr]
fn rust_autocorrelations(series: Robj, count: usize, threads: i32) -> List {
    respond(threads, |_, runtime| {
        core::autocorrelations(runtime, doubles(&series)?, count)
    })
}

// `regressors` is a list of columns, or the coordinates of some in the model's basis.
#[extendr]
fn rust_auxiliary(
    model: List,
    response: Robj,
    regressors: Robj,
    expansion: &str,
    threads: i32,
) -> List {
    respond(threads, |_, runtime| {
        let model = Fields::new(&model);
        let columns: Option<Vec<Robj>> = regressors.as_list().map(|list| list.values().collect());
        let regressors = match &columns {
            Some(columns) => {
                Regressors::Columns(columns.iter().map(doubles).collect::<Outcome<_>>()?)
            }
            None => {
                let coordinates = as_matrix(doubles(&regressors)?, model.count("rank")?)?;
                Regressors::Model(
                    Box::new(model.basis(runtime)?.times(coordinates)),
                    model.root_weights()?,
                )
            }
        };
        let expansion = match expansion {
            "squares" => Expansion::Squares,
            "products" => Expansion::Products,
            _ => Expansion::None,
        };
        let fit = core::auxiliary_regression(runtime, doubles(&response)?, &regressors, expansion)?;
        Ok(list!(
            cases = fit.cases as f64,
            rank = fit.rank as f64,
            explained = fit.explained,
            total = fit.total
        ))
    })
}

#[extendr]
fn rust_envelope(
    samples: Robj,
    size: usize,
    level: f64,
    is_simultaneous: bool,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let limits = core::envelope(runtime, doubles(&samples)?, size, level, is_simultaneous)?;
        let side = |side: usize| host.doubles(limits.iter().map(|ends| ends[side]));
        Ok(list!(lower = side(0)?, upper = side(1)?))
    })
}

#[extendr]
fn rust_power_series(model: List, logs: List, centres: Robj, terms: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, logs) = (Fields::new(&model), logs.values().collect::<Vec<_>>());
        let branch = |(logs, &centre)| doubles(logs).map(|logs| Branch { logs, centre });
        let branches =
            (logs.iter().zip(doubles(&centres)?).map(branch)).collect::<Outcome<Vec<_>>>()?;
        let (basis, root_weights) = (model.basis(runtime)?, model.root_weights()?);
        host.matrix(&core::power_series(
            runtime,
            &basis,
            root_weights,
            &branches,
            terms,
        )?)
    })
}

#[extendr]
fn rust_huber_line(x: Robj, y: Robj, threads: i32) -> List {
    respond(threads, |_, runtime| {
        huber_line(runtime, doubles(&x)?, doubles(&y)?).map(Vec::from)
    })
}

extendr_module! {
    mod errors;
    fn rust_autocorrelations;
    fn rust_auxiliary;
    fn rust_clustered;
    fn rust_envelope;
    fn rust_heteroskedastic;
    fn rust_huber_line;
    fn rust_power_series;
    fn rust_serial;
}
