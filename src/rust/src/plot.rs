//! Entry points for plots.

use extendr_api::prelude::*;
use regdiag_core::plot::{density, outline, Grid};
use regdiag_core::Error as Failure;

use crate::convert::{doubles, to_r_indices};
use crate::host::respond;

#[extendr]
fn rust_density(x: Robj, y: Robj, limits: Robj, columns: usize, rows: usize, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let grid = Grid {
            limits: doubles(&limits)?
                .try_into()
                .map_err(|_| Failure::Mismatch)?,
            columns,
            rows,
        };
        let found = density(runtime, doubles(&x)?, doubles(&y)?, grid)?;
        Ok(list!(
            counts = found
                .counts
                .iter()
                .map(|&count| count as f64)
                .collect_robj(),
            isolated = to_r_indices(&found.isolated)
        ))
    })
}

#[extendr]
fn rust_outline(x: Robj, limits: Robj, bins: usize, threads: i32) -> List {
    respond(threads, |_, _| {
        let limits = doubles(&limits)?
            .try_into()
            .map_err(|_| Failure::Mismatch)?;
        Ok(to_r_indices(&outline(doubles(&x)?, limits, bins)))
    })
}

extendr_module! {
    mod plot;
    fn rust_density;
    fn rust_outline;
}
