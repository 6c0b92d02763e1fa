//! Entry points for the powers of predictors, in memory and over partitions.

use extendr_api::prelude::*;
use regdiag_core::form::box_tidwell::{
    box_tidwell, box_tidwell_elsewhere, expand_powers, BoxTidwell, Power, Predictor, ProfilePoint,
    Settings, POWER_LIMIT,
};
use regdiag_core::linalg::as_matrix;
use regdiag_core::refit::{Expansion, Model};
use regdiag_core::UNDEFINED;

use crate::convert::{doubles, from_r_indices, Fields, Outcome};
use crate::host::respond;

fn curve(power: &Power) -> Robj {
    let Some(profile) = &power.profile else {
        return Robj::default();
    };
    let column = |field: fn(&ProfilePoint) -> f64| profile.curve.iter().map(field).collect_robj();
    Robj::from(list!(
        power = column(|point| point.power),
        statistic = column(|point| point.statistic),
        slope = column(|point| point.slope)
    ))
}

fn describe(answer: BoxTidwell, constructed: List) -> List {
    let column = |field: &dyn Fn(&Power) -> f64| answer.powers.iter().map(field).collect_robj();
    let end = |side: usize| {
        column(&|power| {
            power
                .profile
                .as_ref()
                .map_or(UNDEFINED, |p| p.interval[side])
        })
    };
    list!(
        estimate = column(&|power| power.estimate),
        std_error = column(&|power| power.std_error),
        low = end(0),
        high = end(1),
        curves = List::from_values(answer.powers.iter().map(curve)),
        statistic = answer.test.statistics.clone(),
        first_step = answer.test.first_steps.clone(),
        joint = answer.test.joint,
        converged = answer.converged,
        cutoff = answer.cutoff,
        limit = POWER_LIMIT,
        constructed = constructed
    )
}

fn power_problem<'a>(
    fields: &Fields,
    columns: Vec<usize>,
    values: &'a [Robj],
    level: f64,
) -> Outcome<(Vec<Predictor<'a>>, Settings)> {
    let coefficients = fields.doubles("coefficients")?;
    let predictor = |(column, values): (usize, _)| {
        Ok(Predictor {
            column,
            coefficient: *coefficients
                .get(column)
                .ok_or(regdiag_core::Error::Mismatch)?,
            values: doubles(values)?,
        })
    };
    let predictors = columns.into_iter().zip(values).map(predictor);
    let settings = Settings {
        has_intercept: fields.flag("has_intercept")?,
        level,
        noise: fields.number("noise")?,
    };
    Ok((predictors.collect::<Outcome<_>>()?, settings))
}

#[extendr]
fn rust_box_tidwell(model: List, columns: Robj, values: List, level: f64, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (fields, values) = (Fields::new(&model), values.values().collect::<Vec<_>>());
        let (predictors, settings) =
            power_problem(&fields, from_r_indices(&columns)?, &values, level)?;
        let (constructed, answer) = fields.with_model(host, runtime, |model| {
            host.columns(predictors.len(), model.basis.rows(), |outputs| {
                box_tidwell(model, &predictors, settings, outputs)
            })
        })?;
        Ok(describe(answer, constructed))
    })
}

// `NULL` if the family forbids the `coefficients`.
#[extendr]
fn rust_expand_powers(
    model: List,
    values: List,
    has_constant: bool,
    coefficients: Robj,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let (fields, values) = (Fields::new(&model), values.values().collect::<Vec<_>>());
        let predictors = power_problem(&fields, vec![0; values.len()], &values, 0.0)?.0;
        let expansion = fields.with_model(host, runtime, |model| {
            let stand_ins: Vec<usize> = (model.basis.own_rows()..model.basis.rows()).collect();
            let family = &*model.family.without(&stand_ins)?;
            let own = Model { family, ..model };
            expand_powers(own, &predictors, has_constant, doubles(&coefficients)?)
        })?;
        Ok(match expansion {
            Some(found) => list!(
                deviance = found.deviance,
                cross = host.matrix(&found.cross)?
            )
            .into(),
            None => Robj::default(),
        })
    })
}

// `expand(has_constant, coefficients)` is an R function that sums the above over the partitions.
#[extendr]
fn rust_box_tidwell_elsewhere(
    model: List,
    columns: Robj,
    ranges: List,
    expand: Robj,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let (fields, ranges) = (Fields::new(&model), ranges.values().collect::<Vec<_>>());
        let (predictors, settings) =
            power_problem(&fields, from_r_indices(&columns)?, &ranges, 0.95)?;
        let expand = |has_constant: bool, coefficients: &[f64]| {
            let arguments = [
                &has_constant.into(),
                &host.doubles(coefficients.iter().copied())?,
            ];
            let Some(sums) = host
                .call(&expand, &arguments)?
                .as_list()
                .filter(|sums| !sums.is_empty())
            else {
                return Ok(None);
            };
            let sums = Fields::new(&sums);
            let cross = sums.doubles("cross")?;
            Ok(Some(Expansion {
                deviance: sums.number("deviance")?,
                cross: as_matrix(cross, cross.len().isqrt())?.to_owned(),
            }))
        };
        let answer = fields.with_model(host, runtime, |model| {
            box_tidwell_elsewhere(model, &predictors, settings, expand)
        })?;
        Ok(describe(answer, List::new(0)))
    })
}

extendr_module! {
    mod box_tidwell;
    fn rust_box_tidwell;
    fn rust_box_tidwell_elsewhere;
    fn rust_expand_powers;
}
