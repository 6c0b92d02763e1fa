//! Entry points for the form of the model.

use extendr_api::prelude::*;
use regdiag_core::basis::RootWeights;
use regdiag_core::form::box_tidwell::{
    box_tidwell, BoxTidwell, Power, Predictor, ProfilePoint, Settings, POWER_LIMIT,
};
use regdiag_core::form::{
    absorb, component_residual, extend, extended_deviance, smooth, within, Added, Factor, Smoother,
    Spline, Term,
};
use regdiag_core::UNDEFINED;

use crate::convert::{doubles, from_r_indices, integers, optional_doubles, Fields, Outcome};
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

pub fn describe(answer: BoxTidwell, constructed: List) -> List {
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

pub fn power_problem<'a>(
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

#[extendr]
fn rust_smooth(
    x: Robj,
    y: Robj,
    root_weights: Robj,
    span: f64,
    rounds: usize,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let (x, y) = (doubles(&x)?, doubles(&y)?);
        let root_weights = RootWeights(optional_doubles(&root_weights)?);
        let smoother = Smoother {
            span,
            robustness_rounds: rounds,
        };
        host.column(x.len(), |output| {
            smooth(runtime, x, y, root_weights, smoother, output)
        })
    })
}

#[extendr]
fn rust_component_residual(
    model: List,
    terms: List,
    span: f64,
    rounds: usize,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (residuals, root_weights) = (model.doubles("working")?, model.root_weights()?);
        let fields = Fields::each(&terms);
        let terms = fields.iter().map(|term| {
            Ok(Term {
                values: term.doubles("values")?,
                slope: term.number("slope")?,
                centre: term.number("centre")?,
                x: term.optional_doubles("x")?,
                residuals: term.optional_doubles("residuals")?,
                is_smoothed: term.get("level")?.is_null(),
            })
        });
        let terms = terms.collect::<Outcome<Vec<_>>>()?;
        let smoother = Smoother {
            span,
            robustness_rounds: rounds,
        };
        let (columns, ()) = host.columns(4, terms.len() * residuals.len(), |outputs| {
            component_residual(runtime, &terms, residuals, root_weights, smoother, outputs)
        })?;
        Ok(columns)
    })
}

/// A variable with `knots` gives a spline. Each of `products` lists the variables to multiply.
pub fn added_columns<'a>(variables: &'a [Fields], products: &List) -> Outcome<Vec<Added<'a>>> {
    let factor = |index: usize| {
        let variable = variables.get(index).ok_or(regdiag_core::Error::Mismatch)?;
        Ok(Factor {
            values: variable.doubles("values")?,
            centre: variable.number("centre")?,
            scale: variable.number("scale")?,
        })
    };
    let mut added = Vec::new();
    for product in products.values() {
        let factors = from_r_indices(&product)?.into_iter().map(factor);
        added.push(Added::Product(factors.collect::<Outcome<_>>()?));
    }
    for variable in variables {
        if let Ok(knots) = variable.doubles("knots") {
            added.push(Added::Spline(
                variable.doubles("values")?,
                Spline::new(knots)?,
            ));
        }
    }
    Ok(added)
}

#[extendr]
fn rust_extend(model: List, variables: List, products: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, variables) = (Fields::new(&model), Fields::each(&variables));
        let added = added_columns(&variables, &products)?;
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let partial = extend(runtime, &basis, model.root_weights()?, &added, residuals)?;
        Ok(list!(
            coordinates = host.matrix(&partial.coordinates)?,
            cross = host.matrix(&partial.cross_products)?
        ))
    })
}

#[extendr]
fn rust_extended_deviance(model: List, variables: List, products: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let variables = Fields::each(&variables);
        let added = added_columns(&variables, &products)?;
        Fields::new(&model).with_model(host, runtime, |model| extended_deviance(model, &added))
    })
}

// The moments of the unweighted basis, within the groups that `codes` gives.
#[extendr]
fn rust_within(model: List, codes: Robj, count: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let roots = [model.root_weights()?, RootWeights(None)];
        let moments = within(runtime, &basis, roots, residuals, integers(&codes)?, count)?;
        Ok(list!(
            means = host.doubles(moments.means.into_iter())?,
            cross = host.matrix(&moments.cross_products)?
        ))
    })
}

// If the groups `are_cells`, no column varies within one, and none need be read.
#[extendr]
fn rust_absorb(model: List, codes: Robj, count: usize, are_cells: bool, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let fit = Fields::new(&model).with_model(host, runtime, |model| {
            absorb(model, integers(&codes)?, count, are_cells)
        })?;
        Ok(list!(
            rank = fit.rank as f64,
            gain = fit.gain,
            pearson = fit.pearson,
            converged = fit.converged
        ))
    })
}

extendr_module! {
    mod form;
    fn rust_absorb;
    fn rust_extend;
    fn rust_extended_deviance;
    fn rust_within;
    fn rust_box_tidwell;
    fn rust_component_residual;
    fn rust_smooth;
}
