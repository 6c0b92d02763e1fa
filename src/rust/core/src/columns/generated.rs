//! The cross-products of generated columns, and their regression on a basis.

use std::ops::Range;

use faer::{Mat, MatMut};

use crate::absorbed::Absorbed;
use crate::basis::Basis;
use crate::decomposition::ALIAS_TOLERANCE;
use crate::failure::Result;
use crate::linalg::{add_cross_products, add_scaled, column, column_mut, dot, scratch, symmetrize};
use crate::runtime::{ranges, Runtime};

/// A block's sums are costly to close, so even a wide block has this many rows.
const BLOCK_ROWS: usize = 512;

/// A matrix with a row for each case.
pub struct Generated<F: Fn(Range<usize>, MatMut<'_, f64>) + Sync> {
    pub rows: usize,
    pub width: usize,
    /// Roughly the multiply-adds that `fill` spends on one row.
    pub row_cost: usize,
    /// Writes the given rows.
    pub fill: F,
}

/// What writes some rows of such a matrix.
pub trait Fill: Fn(Range<usize>, MatMut<'_, f64>) + Sync {}

impl<F: Fn(Range<usize>, MatMut<'_, f64>) + Sync> Fill for F {}

/// Columns regressed on a basis.
pub struct Partial {
    pub coordinates: Mat<f64>,
    /// Those of the columns' residuals.
    pub cross_products: Mat<f64>,
}

impl<F: Fn(Range<usize>, MatMut<'_, f64>) + Sync> Generated<F> {
    /// The sum, of the given `shape`, to which `add` brings each block in turn.
    fn sum(
        &self,
        runtime: &Runtime,
        shape: [usize; 2],
        extra_cost: usize,
        add: impl Fn(Range<usize>, MatMut<'_, f64>, MatMut<'_, f64>) + Sync,
    ) -> Result<Mat<f64>> {
        let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
            let size = BLOCK_ROWS.min(stripe.len());
            let (mut space, mut sums) = (scratch(size, self.width), Mat::zeros(shape[0], shape[1]));
            for rows in ranges(stripe, size) {
                let mut block = space.subrows_mut(0, rows.len());
                (self.fill)(rows.clone(), block.as_mut());
                add(rows, block, sums.as_mut());
            }
            sums
        };
        let mut total = Mat::zeros(shape[0], shape[1]);
        let cost = self.row_cost + extra_cost + shape[0] * shape[1];
        runtime.sweep(self.rows, cost, &mut [], work, |sums| total += sums)?;
        Ok(total)
    }

    /// ZᵀZ, in one pass.
    pub fn cross_products(&self, runtime: &Runtime) -> Result<Mat<f64>> {
        let mut total = self.sum(runtime, [self.width; 2], 0, |_, block, sums| {
            add_cross_products(sums, block.as_ref());
        })?;
        symmetrize(&mut total);
        Ok(total)
    }

    /// The transpose of `basis` times the columns, from [`Basis::add_along_vectors`].
    fn coordinates(&self, basis: &Basis, along_vectors: &Mat<f64>) -> Mat<f64> {
        let mut heads = Mat::zeros(basis.rank(), self.width);
        (self.fill)(0..basis.rank(), heads.as_mut());
        basis.coordinates(&heads, along_vectors)
    }

    /// QᵀZ for the `basis` Q, and the lower triangle of ZᵀZ, in one pass.
    pub fn beside(&self, runtime: &Runtime, basis: &Basis) -> Result<(Mat<f64>, Mat<f64>)> {
        let (rank, width) = (basis.rank(), self.width);
        let both = self.sum(
            runtime,
            [rank + width, width],
            8 * rank,
            |rows, block, sums| {
                let (along_vectors, own) = sums.split_at_row_mut(rank);
                basis.add_along_vectors(rows, block.as_ref(), along_vectors);
                add_cross_products(own, block.as_ref());
            },
        )?;
        let (along_vectors, own) = both.split_at_row(rank);
        Ok((
            self.coordinates(basis, &along_vectors.to_owned()),
            own.to_owned(),
        ))
    }

    /// What the `absorbed` effects leave of the columns. One that they span becomes exactly 0.
    pub fn net_of<'a>(
        &'a self,
        runtime: &Runtime,
        absorbed: &'a Absorbed,
    ) -> Result<Generated<impl Fill + 'a>> {
        let (mut space, mut whole) = (scratch(BLOCK_ROWS, self.width), vec![0.0; self.width]);
        let effects = absorbed.effects_of(runtime, self.width, |add| {
            ranges(0..self.rows, BLOCK_ROWS).try_for_each(|rows| {
                (self.fill)(rows.clone(), space.subrows_mut(0, rows.len()));
                for j in 0..self.width {
                    let values = &space.col_as_slice(j)[..rows.len()];
                    whole[j] += dot(values, values);
                    add(j, rows.clone(), values);
                }
                runtime.checkpoint()
            })
        })?;
        let subtract = move |j: usize, rows: Range<usize>, values: &mut [f64]| {
            absorbed.add_fit(rows, &effects[j], -1.0, values);
        };
        let left = self.sum(
            runtime,
            [self.width, 1],
            32 * self.width,
            |rows, mut block, mut sums| {
                for j in 0..self.width {
                    let values = column_mut(&mut block, j);
                    subtract(j, rows.clone(), values);
                    sums[(j, 0)] += dot(values, values);
                }
            },
        )?;
        Ok(Generated {
            rows: self.rows,
            width: self.width,
            row_cost: self.row_cost + 32 * self.width,
            fill: move |rows: Range<usize>, mut block: MatMut<'_, f64>| {
                (self.fill)(rows.clone(), block.as_mut());
                for j in 0..self.width {
                    match left[(j, 0)] > ALIAS_TOLERANCE.powi(2) * whole[j] {
                        true => subtract(j, rows.clone(), column_mut(&mut block, j)),
                        false => column_mut(&mut block, j).fill(0.0),
                    }
                }
            },
        })
    }

    /// The columns' regression on `basis`, and on any effects that it has absorbed.
    pub fn partial(&self, runtime: &Runtime, basis: &Basis) -> Result<Partial> {
        match basis.absorbed {
            Some(absorbed) => self.net_of(runtime, absorbed)?.on_basis(runtime, basis),
            None => self.on_basis(runtime, basis),
        }
    }

    /// The residuals are formed in a second pass, since ZᵀZ − ZᵀHZ would cancel where the model
    /// fits well.
    fn on_basis(&self, runtime: &Runtime, basis: &Basis) -> Result<Partial> {
        let (rank, width) = (basis.rank(), self.width);
        let along_vectors = self.sum(runtime, [rank, width], 8 * rank, |rows, block, sums| {
            basis.add_along_vectors(rows, block.as_ref(), sums);
        })?;
        let coordinates = self.coordinates(basis, &along_vectors);
        let fitted = basis.times(coordinates.as_ref());
        let residuals = Generated {
            rows: self.rows,
            width,
            row_cost: self.row_cost + fitted.row_cost(),
            fill: |rows: Range<usize>, mut block: MatMut<'_, f64>| {
                (self.fill)(rows.clone(), block.as_mut());
                let mut taken = scratch(rows.len(), width);
                fitted.fill(rows, taken.as_mut());
                for j in 0..width {
                    add_scaled(column_mut(&mut block, j), -1.0, column(taken.as_ref(), j));
                }
            },
        };
        Ok(Partial {
            coordinates,
            cross_products: residuals.cross_products(runtime)?,
        })
    }
}
