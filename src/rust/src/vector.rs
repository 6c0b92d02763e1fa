//! Entry points for summaries of a long vector that R would need a copy for.

use extendr_api::prelude::*;
use regdiag_core::linalg;
use regdiag_core::memory::try_collect;
use regdiag_core::order::median;
use regdiag_core::plot::{bin_sums, interval_sums, largest};

use crate::convert::{doubles, integers, string_addresses, to_r_indices};
use crate::host::respond;

#[extendr]
fn rust_largest(values: Robj, count: usize, threads: i32) -> List {
    respond(threads, |_, _| {
        Ok(to_r_indices(&largest(doubles(&values)?, count)))
    })
}

#[extendr]
fn rust_median(values: Robj, threads: i32) -> List {
    respond(threads, |_, _| {
        let mut values = try_collect(doubles(&values)?.iter().copied())?;
        let is_defined = !values.is_empty() && !values.iter().any(|value| value.is_nan());
        Ok(is_defined.then(|| median(&mut values)))
    })
}

/// The values that a thread summarizes at a time.
const PIECE: usize = 1 << 16;

#[extendr]
fn rust_range(values: Robj, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let (pieces, mut ends) = (doubles(&values)?.chunks(PIECE), Vec::new());
        runtime.run(pieces, 8 * PIECE, linalg::range, |own| ends.extend(own))?;
        Ok(linalg::range(&ends).to_vec())
    })
}

#[extendr]
fn rust_sum_of_squares(values: Robj, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let (pieces, mut total) = (doubles(&values)?.chunks(PIECE), 0.0);
        let squares = |piece| linalg::dot(piece, piece);
        runtime.run(pieces, 8 * PIECE, squares, |sum| total += sum)?;
        Ok(total)
    })
}

#[extendr]
fn rust_bin_sums(bins: Robj, values: Robj, threads: i32) -> List {
    respond(threads, |host, _| {
        host.doubles(bin_sums(integers(&bins)?, doubles(&values)?)?.into_iter())
    })
}

#[extendr]
fn rust_interval_sums(x: Robj, y: Robj, starts: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        host.matrix(&interval_sums(
            runtime,
            doubles(&x)?,
            doubles(&y)?,
            doubles(&starts)?,
        )?)
    })
}

// Where each run of one string starts; `NULL` if there are more than `most` runs.
#[extendr]
fn rust_run_starts(text: Robj, most: usize, threads: i32) -> List {
    respond(threads, |_, _| {
        let text = string_addresses(&text)?;
        let starts = (0..text.len()).filter(|&i| i == 0 || text[i] != text[i - 1]);
        let starts: Vec<usize> = starts.take(most + 1).collect();
        Ok(match starts.len() <= most {
            true => Robj::from(to_r_indices(&starts)),
            false => Robj::default(),
        })
    })
}

extendr_module! {
    mod vector;
    fn rust_bin_sums;
    fn rust_interval_sums;
    fn rust_largest;
    fn rust_median;
    fn rust_range;
    fn rust_run_starts;
    fn rust_sum_of_squares;
}
