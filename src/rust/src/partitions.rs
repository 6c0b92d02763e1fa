//! Entry points for data in partitions.

use extendr_api::prelude::*;
use regdiag_core::decomposition::RootWeights;
use regdiag_core::failure::ensure_sizes;
use regdiag_core::partitions::{checksum, triangular_factor};
use regdiag_core::Error as Failure;

use crate::convert::{doubles, Fields, Outcome};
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
fn rust_checksum(values: Robj, threads: i32) -> List {
    respond(threads, |_, _| doubles(&values).map(checksum))
}

extendr_module! {
    mod partitions;
    fn rust_checksum;
    fn rust_factor;
}
