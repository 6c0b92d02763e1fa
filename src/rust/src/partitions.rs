//! Entry points for data in partitions.

use extendr_api::prelude::*;
use regdiag_core::basis::RootWeights;
use regdiag_core::failure::ensure_sizes;
use regdiag_core::linalg::Mat;
use regdiag_core::partitions::{checksum, decompose, triangular_factor};
use regdiag_core::Error as Failure;

use crate::convert::{doubles, optional_doubles, Fields, Outcome};
use crate::host::respond;
use crate::model::added_columns;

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

extendr_module! {
    mod partitions;
    fn rust_checksum;
    fn rust_decompose;
    fn rust_factor;
}
