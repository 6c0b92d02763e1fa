//! Entry points for screening a data frame.

use extendr_api::prelude::*;
use regdiag_core::screen::{group_rows, summarize, Column, Likeness, Summary};

use crate::convert::{doubles, integers, string_addresses, Outcome};
use crate::host::respond;

fn column(vector: &Robj) -> Outcome<Column<'_>> {
    Ok(match vector.rtype() {
        Rtype::Integers => Column::Integers(integers(vector)?),
        Rtype::Strings => {
            let text = string_addresses(vector)?;
            // SAFETY: a pointer has the size and alignment of a `usize`, and none is followed.
            Column::Tokens(unsafe { std::slice::from_raw_parts(text.as_ptr().cast(), text.len()) })
        }
        _ => Column::Doubles(doubles(vector)?),
    })
}

fn with_columns<T>(list: &List, work: impl FnOnce(&[Column]) -> Outcome<T>) -> Outcome<T> {
    let vectors: Vec<Robj> = list.values().collect();
    work(&vectors.iter().map(column).collect::<Outcome<Vec<_>>>()?)
}

fn summary_list(summary: &Summary) -> List {
    let (whole, middle) = (&summary.moments, &summary.middle);
    list!(
        missing = summary.missing as f64,
        infinite = summary.infinite as f64,
        distinct = summary.distinct as f64,
        count = whole.count as f64,
        quantiles = summary.quantiles.to_vec(),
        mean = whole.mean,
        spread = whole.spread,
        skew = whole.skew,
        tied_pairs = summary.tied_pairs,
        ends = summary.ends.iter().map(|end| end.0).collect_robj(),
        sizes = summary.ends.iter().map(|end| end.1 as f64).collect_robj(),
        middle = list!(
            count = middle.count as f64,
            mean = middle.mean,
            spread = middle.spread
        )
    )
}

#[extendr]
fn rust_column_summaries(columns: List, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let summaries = with_columns(&columns, |columns| summarize(runtime, columns))?;
        Ok(List::from_values(summaries.iter().map(summary_list)))
    })
}

#[extendr]
fn rust_row_groups(columns: List, rows: usize, by_missingness: bool, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let likeness = match by_missingness {
            true => Likeness::Missingness,
            false => Likeness::Values,
        };
        let groups = with_columns(&columns, |columns| {
            group_rows(runtime, columns, rows, likeness)
        })?;
        Ok(list!(
            codes = host.doubles(groups.codes.iter().map(|&code| f64::from(code) + 1.0))?,
            first = host.rows(&groups.first)?
        ))
    })
}

extendr_module! {
    mod screen;
    fn rust_column_summaries;
    fn rust_row_groups;
}
