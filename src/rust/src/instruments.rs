//! Entry points for two-stage least squares.

use extendr_api::prelude::*;
use regdiag_core::decomposition::RootWeights;
use regdiag_core::failure::ensure_sizes;
use regdiag_core::groups::Groups;
use regdiag_core::instruments::{delete_cases, delete_groups, Fit, Shape, CASE_OUTPUTS};
use regdiag_core::linalg::as_matrix;

use crate::convert::{doubles, from_r_indices, integers, named, optional_doubles, Fields, Outcome};
use crate::host::respond;

fn shape(problem: &Fields) -> Outcome<Shape> {
    Ok(Shape {
        controls: problem.count("controls")?,
        endogenous: problem.count("endogenous")?,
        spare: problem.count("spare")?,
    })
}

// `problem` is from `turned_stages()`.
#[extendr]
fn rust_two_stage_cases(problem: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let problem = Fields::new(&problem);
        let basis = problem.basis(runtime)?;
        let turn = as_matrix(problem.doubles("turn")?, basis.rank())?;
        let fit = Fit {
            shape: shape(&problem)?,
            first_residuals: as_matrix(problem.doubles("first_residuals")?, basis.rows())?,
            residuals: problem.doubles("residuals")?,
            absorbed: problem.optional_doubles("absorbed_hat")?,
            df_residual: problem.number("df_residual")?,
        };
        let (columns, suspects) = host.columns(CASE_OUTPUTS.len(), basis.rows(), |outputs| {
            delete_cases(runtime, &basis.times(turn), &fit, outputs)
        })?;
        Ok(list!(
            columns = named(columns, &CASE_OUTPUTS)?,
            suspects = host.rows(&suspects)?
        ))
    })
}

#[extendr]
fn rust_two_stage_groups(
    problem: List,
    columns: Robj,
    spare: Robj,
    codes: Robj,
    count: usize,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let (shape, spare) = (shape(&Fields::new(&problem))?, doubles(&spare)?);
        let groups = Groups::new(integers(&codes)?, count)?;
        let columns = as_matrix(doubles(&columns)?, groups.cases())?;
        ensure_sizes(shape.rank() < columns.ncols())?;
        let (falls, ()) = host.columns(shape.rank(), count, |outputs| {
            delete_groups(runtime, shape, columns, spare, &groups, outputs)
        })?;
        Ok(falls)
    })
}

/// The columns, each of `rows`, of some matrices side by side.
fn columns_of(matrices: &[Robj], rows: usize) -> Outcome<Vec<&[f64]>> {
    let mut columns = Vec::new();
    for matrix in matrices {
        let values = doubles(matrix)?;
        ensure_sizes(rows > 0 && values.len() % rows == 0)?;
        columns.extend(values.chunks_exact(rows));
    }
    Ok(columns)
}

// Those columns at `picks`, times any `roots`, in the one copy that R would need three for.
#[extendr]
fn rust_picked_columns(
    rows: usize,
    matrices: List,
    picks: Robj,
    roots: Robj,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let matrices: Vec<Robj> = matrices.values().collect();
        let (columns, picks) = (columns_of(&matrices, rows)?, from_r_indices(&picks)?);
        let roots = RootWeights(optional_doubles(&roots)?);
        roots.ensure_len(rows)?;
        ensure_sizes(picks.iter().all(|&pick| pick < columns.len()))?;
        let copy = |(target, &pick): (&mut [f64], &usize)| {
            for (row, (to, value)) in target.iter_mut().zip(columns[pick]).enumerate() {
                *to = value * roots.at(row);
            }
        };
        let fill =
            |all: &mut [f64]| runtime.run(all.chunks_mut(rows).zip(&picks), 8 * rows, copy, drop);
        Ok(host.shaped(rows, picks.len(), fill)?.0)
    })
}

// For each of those columns, the first that equals it.
#[extendr]
fn rust_first_equals(rows: usize, matrices: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let matrices: Vec<Robj> = matrices.values().collect();
        let columns = columns_of(&matrices, rows)?;
        let mut firsts = Vec::new();
        for (j, own) in columns.iter().enumerate() {
            firsts.push(
                columns[..j]
                    .iter()
                    .position(|other| other == own)
                    .unwrap_or(j),
            );
            runtime.checkpoint()?;
        }
        host.rows(&firsts)
    })
}

extendr_module! {
    mod instruments;
    fn rust_first_equals;
    fn rust_picked_columns;
    fn rust_two_stage_cases;
    fn rust_two_stage_groups;
}
