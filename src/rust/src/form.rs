//! Entry points for the form of the model.

use extendr_api::prelude::*;
use regdiag_core::decomposition::RootWeights;
use regdiag_core::form::{
    absorb, component_residual, extend, extended_deviance, smooth, within, Smoother, Term,
};

use crate::convert::{doubles, integers, optional_doubles, Fields, Outcome};
use crate::host::respond;
use crate::model::added_columns;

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
            gain = fit.fall,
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
    fn rust_component_residual;
    fn rust_smooth;
}
