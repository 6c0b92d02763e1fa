//! Entry points for data in partitions.

use extendr_api::prelude::*;
use regdiag_core::basis::RootWeights;
use regdiag_core::error::ensure_sizes;
use regdiag_core::form::box_tidwell::{box_tidwell_elsewhere, expand_powers};
use regdiag_core::linalg::{as_matrix, Mat};
use regdiag_core::partition::{checksum, decompose, triangular_factor};
use regdiag_core::refit::Expansion;
use regdiag_core::Error as Failure;

use crate::convert::{doubles, from_r_indices, optional_doubles, Fields, Outcome};
use crate::form::{added_columns, describe, power_problem};
use crate::host::respond;

/// The columns of some vectors and matrices of `rows`.
fn columns_of(blocks: &[Robj], rows: usize) -> Outcome<Vec<&[f64]>> {
    let mut columns = Vec::new();
    for block in blocks {
        ensure_sizes(rows > 0 && block.len() % rows == 0)?;
        columns.extend(doubles(block)?.chunks(rows));
    }
    Ok(columns)
}

// `parts` has the `given` columns, the `variables` and `products` to add, the `last` column,
// and the `roots` of the weights.
#[extendr]
fn rust_factor(parts: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let parts = Fields::new(&parts);
        let list = |name: &str| parts.get(name)?.as_list().ok_or(Failure::Mismatch);
        let (given, last): (Vec<Robj>, _) =
            (list("given")?.values().collect(), parts.doubles("last")?);
        let variables = Fields::each(&list("variables")?);
        let added = added_columns(&variables, &list("products")?)?;
        let roots = RootWeights(parts.optional_doubles("roots")?);
        host.matrix(&triangular_factor(
            runtime,
            (&columns_of(&given, last.len())?, &added, last),
            roots,
        )?)
    })
}

#[extendr]
fn rust_decompose(x: Robj, roots: Robj, stand_ins: Robj, rank: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        ensure_sizes(rank > 0)?;
        let (blocks, below) = ([x], doubles(&stand_ins)?);
        let columns = columns_of(&blocks, blocks[0].len() / rank)?;
        let stand_ins = Mat::from_fn(below.len() / rank, rank, |i, j| {
            below[i + j * (below.len() / rank)]
        });
        let roots = RootWeights(optional_doubles(&roots)?);
        let (packed, qraux) = host.columns(1, blocks[0].len() + below.len(), |outputs| {
            decompose(runtime, &columns, roots, stand_ins.as_ref(), outputs[0])
        })?;
        Ok(list!(packed = packed, qraux = qraux))
    })
}

#[extendr]
fn rust_checksum(values: Robj, threads: i32) -> List {
    respond(threads, |_, _| doubles(&values).map(checksum))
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
            let own = regdiag_core::refit::Model { family, ..model };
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
    mod partition;
    fn rust_box_tidwell_elsewhere;
    fn rust_checksum;
    fn rust_decompose;
    fn rust_expand_powers;
    fn rust_factor;
}
