//! Deleting each group of cases.
//!
//! With Z the group's rows of Q₁, the coordinates fall by (I − ZᵀZ)⁻¹Zᵀe, which equals
//! Zᵀ(I − ZZᵀ)⁻¹e. The smaller of the two systems is solved, so the time is linear in n
//! for any sizes of group.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::cancellation::CANCELLATION;
use super::update::Problem;
use super::weak::{resolve, Direction};
use crate::basis::Basis;
use crate::failure::{ensure_sizes, Result};
use crate::groups::{Groups, TASK_ROWS};
use crate::linalg::{
    add_cross_products, add_scaled, column, cross_products, dot, from_columns, symmetric_eigen,
    symmetrize, Cholesky,
};
use crate::memory::try_filled;
use crate::runtime::Runtime;

/// What deleting one group does.
#[derive(Default)]
pub(crate) struct Change {
    pub group: usize,
    pub leverage: f64,
    /// Zᵀe.
    pub score: Vec<f64>,
    /// The fall in the coordinates.
    pub fall: Vec<f64>,
    /// Directions that the other groups say nothing about.
    pub lost: Vec<Vec<f64>>,
    /// Directions that the group has almost to itself, which `fall` does not yet include.
    weak: Vec<Vec<f64>>,
}

/// (I − hat)⁻¹·right, leaving out the directions where that would cancel.
fn solve(hat: MatRef<'_, f64>, right: &[f64]) -> Result<Change> {
    let size = right.len();
    let leverage = (0..size).map(|j| hat[(j, j)]).sum::<f64>();
    let (mut fall, mut weak) = (vec![0.0; size], Vec::new());
    if leverage < 1.0 - CANCELLATION {
        let rest = Mat::from_fn(size, size, |i, j| f64::from(i == j) - hat[(i, j)]);
        fall = Cholesky::new(rest.as_ref()).solve(right);
    } else {
        let (values, vectors) = symmetric_eigen(hat)?;
        for (k, value) in values.into_iter().enumerate() {
            let vector = vectors.col_as_slice(k);
            if 1.0 - value < CANCELLATION {
                weak.push(vector.to_vec());
            } else {
                add_scaled(&mut fall, dot(vector, right) / (1.0 - value), vector);
            }
        }
    }
    Ok(Change {
        leverage,
        score: right.to_vec(),
        fall,
        weak,
        ..Change::default()
    })
}

/// From the cross-products of the group's rows and residuals.
fn solve_by_columns(cross: &Mat<f64>) -> Result<Change> {
    let rank = cross.ncols() - 1;
    solve(
        cross.submatrix(0, 0, rank, rank),
        &cross.col_as_slice(rank)[..rank],
    )
}

/// From the group's rows of Q₁, given as columns.
fn solve_by_rows(cases: MatRef<'_, f64>, residuals: &[f64]) -> Result<Change> {
    let size = cases.ncols();
    let hat = Mat::from_fn(size, size, |i, j| match i >= j {
        true => dot(column(cases, i), column(cases, j)),
        false => 0.0,
    });
    let mut change = solve(hat.as_ref(), residuals)?;
    let combine = |weights: &[f64]| {
        let mut sum = vec![0.0; cases.nrows()];
        (0..size).for_each(|i| add_scaled(&mut sum, weights[i], column(cases, i)));
        sum
    };
    (change.score, change.fall) = (combine(residuals), combine(&change.fall));
    for vector in &mut change.weak {
        *vector = combine(vector);
        let length = dot(vector, vector).sqrt();
        vector.iter_mut().for_each(|value| *value /= length);
    }
    Ok(change)
}

fn solve_run(problem: &Problem, groups: &Groups, run: Range<usize>) -> Result<Vec<Change>> {
    let (block, rank) = (
        problem.block(groups.rows(run.clone())),
        problem.basis.rank(),
    );
    let solve_group = |group: usize| {
        let own = groups.part(block.as_ref(), run.start, group);
        let change = if own.nrows() > rank / 2 {
            solve_by_columns(&cross_products(own))?
        } else {
            let cases = own.subcols(0, rank).transpose().to_owned();
            solve_by_rows(cases.as_ref(), column(own, rank))?
        };
        Ok(Change { group, ..change })
    };
    run.clone().map(solve_group).collect()
}

/// For each of the `chosen` groups, the cross-products of its rows and residuals. One pass.
pub(crate) fn group_products(
    runtime: &Runtime,
    problem: &Problem,
    groups: &Groups,
    chosen: &[usize],
) -> Result<Vec<Mat<f64>>> {
    let size = problem.basis.width() + 1;
    let add = |rows: &[usize], sums: &mut Mat<f64>| {
        add_cross_products(sums.as_mut(), problem.block(rows).as_ref());
    };
    let cost = 2 * problem.basis.row_cost();
    let mut products = groups.sum_each(runtime, chosen, (size, size), cost, add)?;
    products.iter_mut().for_each(symmetrize);
    Ok(products)
}

/// Measures the `weak` directions of some groups, each on the rows outside that group.
pub(crate) fn resolve_groups<'a>(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    groups: &Groups,
    weak: impl Iterator<Item = (usize, &'a Vec<Vec<f64>>)>,
) -> Result<Vec<Vec<Direction>>> {
    let (mut places, mut spans) = (try_filled(None, groups.count())?, Vec::new());
    for (group, vectors) in weak {
        places[group] = Some(spans.len());
        spans.push(from_columns(basis.rank(), vectors));
    }
    let deletion_of = |row: usize| places[groups.of(row)];
    resolve(runtime, basis, residuals, spans, deletion_of)
}

/// Calls `visit` with the changes of all the groups, a few at a time. Exact for a linear
/// model, one scoring step for a GLM. One pass of n·p², and another if some group has a
/// direction to itself.
pub(crate) fn for_each_group(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    groups: &Groups,
    mut visit: impl FnMut(&[Change]),
) -> Result<()> {
    ensure_sizes(residuals.len() == basis.rows() && groups.cases() == basis.rows())?;
    let problem = Problem::plain(basis, residuals);
    let mut unfinished: Vec<Change> = Vec::new();
    let mut take = |changes: Vec<Change>| {
        let (done, weak): (Vec<_>, Vec<_>) = changes.into_iter().partition(|c| c.weak.is_empty());
        visit(&done);
        unfinished.extend(weak);
    };
    let (runs, large) = groups.tasks();
    let mut outcome = Ok(());
    runtime.run(
        runs.into_iter(),
        TASK_ROWS * 4 * basis.row_cost(),
        |run| solve_run(&problem, groups, run),
        |changes| outcome = outcome.and(changes.map(&mut take)),
    )?;
    outcome?;
    for (cross, group) in group_products(runtime, &problem, groups, &large)?
        .iter()
        .zip(large)
    {
        let change = solve_by_columns(cross)?;
        take(vec![Change { group, ..change }]);
    }

    unfinished.sort_by_key(|change| change.group);
    let weak = unfinished.iter().map(|change| (change.group, &change.weak));
    let resolved = resolve_groups(runtime, basis, residuals, groups, weak)?;
    for (change, directions) in unfinished.iter_mut().zip(resolved) {
        for direction in directions {
            if direction.length > 0.0 {
                let rise = direction.score / direction.length.powi(2);
                add_scaled(&mut change.fall, -rise, &direction.vector);
            } else {
                change.lost.push(direction.vector);
            }
        }
    }
    visit(&unfinished);
    Ok(())
}
