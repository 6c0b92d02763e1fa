//! Deleting each group of cases.
//!
//! With Z = [A, B], a group's rows are taken from ZᵀZ = I, ZᵀX and Zᵀe. Least squares on the last
//! two, whitened by the first, gives the change in the coordinates.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::shape::{Shape, UNIDENTIFIED};
use crate::deletion::CANCELLATION;
use crate::failure::{ensure_sizes, Result};
use crate::groups::{Groups, TASK_ROWS};
use crate::householder::triangulate;
use crate::linalg::{
    add_cross_products, apply, column, cross_products, leave_wide_registers, product, symmetrize,
    Cholesky,
};
use crate::runtime::Runtime;
use crate::UNDEFINED;

/// The fall in the coordinates, from the `cross`-products of a group's rows of [A, B, V, e].
/// `spare` is Bᵀe over all the cases. `None` if too many digits are lost.
fn solve(shape: Shape, cross: &Mat<f64>, spare: &[f64]) -> Option<Vec<f64>> {
    let (rank, size, last) = (shape.rank(), shape.instruments(), cross.ncols() - 1);
    let kept = Mat::from_fn(size, size, |i, j| f64::from(i == j) - cross[(i, j)]);
    let factor = Cholesky::new(kept.as_ref());
    if factor.least_pivot() < CANCELLATION {
        return None;
    }
    let mut terms = 1.0;
    let mut system = Mat::zeros(size + 1, rank + 1);
    for j in 0..=rank {
        let values = &mut system.col_as_slice_mut(j)[..size];
        for (i, value) in values.iter_mut().enumerate() {
            *value = match j.checked_sub(shape.controls) {
                _ if j == rank => cross[(i, last)] - i.checked_sub(rank).map_or(0.0, |i| spare[i]),
                None => kept[(i, j)],
                Some(own) => {
                    terms += cross[(i, size + own)].powi(2);
                    kept[(i, j)] - cross[(i, size + own)]
                }
            };
        }
        factor.forward(values);
    }
    triangulate(system.as_mut());
    let mut fall = system.col_as_slice(rank)[..rank].to_vec();
    for j in (0..rank).rev() {
        if system[(j, j)].powi(2) < UNIDENTIFIED * terms {
            return None;
        }
        fall[j] /= system[(j, j)];
        (0..j).for_each(|i| fall[i] -= system[(i, j)] * fall[j]);
    }
    Some(fall)
}

/// The same from its `rows`. A few cases touch few directions among many controls, and the others
/// do not move.
fn solve_rows(shape: Shape, rows: MatRef<'_, f64>, spare: &[f64]) -> Option<Vec<f64>> {
    let count = rows.nrows();
    if 2 * count > shape.controls {
        return solve(shape, &cross_products(rows), spare);
    }
    let (controls, others) = rows.split_at_col(shape.controls);
    let touched = controls.transpose().qr().compute_thin_Q();
    leave_wide_registers();
    let turned = product(controls, touched.as_ref());
    let reduced = Mat::from_fn(count, count + others.ncols(), |i, j| match j < count {
        true => turned[(i, j)],
        false => others[(i, j - count)],
    });
    let smaller = Shape {
        controls: count,
        ..shape
    };
    let fall = solve(smaller, &cross_products(reduced.as_ref()), spare)?;
    Some([&apply(touched.as_ref(), &fall[..count]), &fall[count..]].concat())
}

/// Writes each group's fall in each coordinate, undefined if only a refit can be trusted.
/// `columns` is [A, B, V, e], and `spare` is Bᵀe. One pass of n·q², and at most q³ for each group.
pub fn delete_groups(
    runtime: &Runtime,
    shape: Shape,
    columns: MatRef<'_, f64>,
    spare: &[f64],
    groups: &Groups,
    outputs: &mut [&mut [f64]],
) -> Result<()> {
    let width = shape.instruments() + shape.endogenous + 1;
    ensure_sizes(columns.shape() == (groups.cases(), width) && spare.len() == shape.spare)?;
    ensure_sizes(outputs.len() == shape.rank())?;
    ensure_sizes(outputs.iter().all(|output| output.len() == groups.count()))?;
    let gather =
        |rows: &[usize]| Mat::from_fn(rows.len(), width, |i, j| column(columns, j)[rows[i]]);
    let mut write = |(group, fall): (usize, Option<Vec<f64>>)| {
        for (j, output) in outputs.iter_mut().enumerate() {
            output[group] = fall.as_ref().map_or(UNDEFINED, |fall| fall[j]);
        }
    };
    let work = |run: Range<usize>| -> Vec<_> {
        let block = gather(groups.rows(run.clone()));
        let own = |group| groups.part(block.as_ref(), run.start, group);
        (run.clone()
            .map(|group| (group, solve_rows(shape, own(group), spare))))
        .collect()
    };
    let ((runs, large), cost) = (groups.tasks(), 8 * width * width);
    let merge = |falls: Vec<_>| falls.into_iter().for_each(&mut write);
    runtime.run(runs.into_iter(), TASK_ROWS * cost, work, merge)?;
    let add = |rows: &[usize], sums: &mut Mat<f64>| {
        add_cross_products(sums.as_mut(), gather(rows).as_ref());
    };
    let products = groups.sum_each(runtime, &large, (width, width), cost, add)?;
    for (group, mut cross) in large.into_iter().zip(products) {
        symmetrize(&mut cross);
        write((group, solve(shape, &cross, spare)));
        runtime.checkpoint()?;
    }
    Ok(())
}
