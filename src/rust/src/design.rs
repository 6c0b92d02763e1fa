//! Entry points for a matrix with a row for each case, held whole in R.

use extendr_api::prelude::*;
use regdiag_core::decomposition::RootWeights;
use regdiag_core::design::{row_squares, sparse_product, weighted_products, Sparse};
use regdiag_core::failure::ensure_sizes;
use regdiag_core::householder::decompose;
use regdiag_core::linalg::{column, MatRef};

use crate::convert::{doubles, integers, optional_doubles, Fields, Outcome};
use crate::host::respond;

/// The values of `x` as a matrix of this `width`.
fn matrix(x: &Robj, width: usize) -> Outcome<MatRef<'_, f64>> {
    let values = doubles(x)?;
    ensure_sizes(width > 0 && values.len() % width == 0)?;
    let rows = values.len() / width;
    Ok(MatRef::from_column_major_slice(values, rows, width))
}

#[extendr]
fn rust_decompose(x: Robj, roots: Robj, below: Robj, width: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (x, below) = (matrix(&x, width)?, matrix(&below, width)?);
        let columns: Vec<&[f64]> = (0..width).map(|j| column(x, j)).collect();
        let roots = RootWeights(optional_doubles(&roots)?);
        let (qr, qraux) = host.shaped(x.nrows() + below.nrows(), width, |packed| {
            decompose(runtime, &columns, roots, below, packed)
        })?;
        Ok(list!(qr = qr, qraux = qraux))
    })
}

// `right` is square.
#[extendr]
fn rust_row_squares(x: Robj, right: Robj, width: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (x, right) = (matrix(&x, width)?, matrix(&right, width)?);
        host.column(x.nrows(), |squares| row_squares(runtime, x, right, squares))
    })
}

#[extendr]
fn rust_weighted_products(x: Robj, weights: Robj, width: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (x, weights) = (matrix(&x, width)?, doubles(&weights)?);
        host.matrix(&weighted_products(runtime, x, weights)?)
    })
}

// `entries` has the `row`, `column` and `value` of each.
#[extendr]
fn rust_sparse_product(entries: List, x: Robj, width: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (entries, x) = (Fields::new(&entries), matrix(&x, width)?);
        let sparse = Sparse {
            rows: integers(entries.get("row")?)?,
            columns: integers(entries.get("column")?)?,
            values: entries.doubles("value")?,
        };
        let fill = |product: &mut [f64]| sparse_product(runtime, sparse, x, product);
        Ok(host.shaped(x.nrows(), width, fill)?.0)
    })
}

extendr_module! {
    mod design;
    fn rust_decompose;
    fn rust_row_squares;
    fn rust_sparse_product;
    fn rust_weighted_products;
}
