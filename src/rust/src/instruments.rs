//! Entry points for deletion from two-stage least squares.

use extendr_api::prelude::*;
use regdiag_core::failure::ensure_sizes;
use regdiag_core::groups::Groups;
use regdiag_core::instruments::{delete_cases, delete_groups, Fit, Shape, CASE_OUTPUTS};
use regdiag_core::linalg::as_matrix;

use crate::convert::{doubles, integers, named, Fields, Outcome};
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

extendr_module! {
    mod instruments;
    fn rust_two_stage_cases;
    fn rust_two_stage_groups;
}
