//! Entry points for a model with several linear predictors for each case.

use extendr_api::prelude::*;
use regdiag_core::equations::{
    deletion, information, leverage, set_informations, Entry, Equations, Part,
};
use regdiag_core::linalg::as_matrix;

use crate::convert::{doubles, from_r_indices, Fields, Outcome};
use crate::host::respond;

/// The R objects that `Equations` borrows from.
struct Given {
    rows: usize,
    size: usize,
    parts: Vec<Fields>,
    entries: Vec<Fields>,
}

impl Given {
    /// `given` has the counts of `rows` and of predictors, `size`; and the `parts` and `entries`.
    fn new(given: &List) -> Outcome<Self> {
        let fields = Fields::new(given);
        let each = |name| -> Outcome<_> {
            let lists = fields.get(name)?.as_list().unwrap_or_default();
            Ok(Fields::each(&lists))
        };
        Ok(Self {
            rows: fields.count("rows")?,
            size: fields.count("size")?,
            parts: each("parts")?,
            entries: each("entries")?,
        })
    }

    fn equations(&self) -> Outcome<Equations<'_>> {
        let parts = self.parts.iter().map(|part| {
            Ok(Part {
                x: as_matrix(part.doubles("x")?, self.rows)?,
                loadings: as_matrix(part.doubles("loadings")?, self.size)?,
            })
        });
        let entries = self.entries.iter().map(|entry| {
            Ok(Entry {
                first: entry.count("first")?.wrapping_sub(1),
                second: entry.count("second")?.wrapping_sub(1),
                values: entry.doubles("values")?,
            })
        });
        Equations::new(
            parts.collect::<Outcome<_>>()?,
            entries.collect::<Outcome<_>>()?,
        )
    }
}

#[extendr]
fn rust_equation_information(given: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        host.matrix(&information(runtime, &Given::new(&given)?.equations()?)?)
    })
}

#[extendr]
fn rust_equation_sets(given: List, sets: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let given = Given::new(&given)?;
        let equations = given.equations()?;
        let sets = sets.values().map(|rows| from_r_indices(&rows));
        let sets = sets.collect::<Outcome<Vec<_>>>()?;
        let fill = |output: &mut [f64]| set_informations(runtime, &equations, &sets, output);
        Ok(host.shaped(equations.rank.pow(2), sets.len(), fill)?.0)
    })
}

#[extendr]
fn rust_equation_leverage(given: List, whitener: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let given = Given::new(&given)?;
        let equations = given.equations()?;
        let whitener = as_matrix(doubles(&whitener)?, equations.rank)?;
        host.column(given.rows, |hat| {
            leverage(runtime, &equations, whitener, hat)
        })
    })
}

#[extendr]
fn rust_equation_deletion(given: List, whitener: Robj, scores: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let given = Given::new(&given)?;
        let equations = given.equations()?;
        let whitener = as_matrix(doubles(&whitener)?, equations.rank)?;
        let scores = as_matrix(doubles(&scores)?, given.rows)?;
        let (columns, ()) = host.columns(2 * given.size + 1, given.rows, |outputs| {
            deletion(runtime, &equations, whitener, scores, outputs)
        })?;
        Ok(columns)
    })
}

extendr_module! {
    mod equations;
    fn rust_equation_deletion;
    fn rust_equation_information;
    fn rust_equation_leverage;
    fn rust_equation_sets;
}
