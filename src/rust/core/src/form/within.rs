//! The model with a level for each group, without a column for each.
//!
//! Taking each group's mean from every column absorbs the levels, by the theorem of Frisch
//! and Waugh. So the cost does not depend on the number of groups.

use std::ops::Range;

use faer::{Mat, MatMut};

use crate::basis::Basis;
use crate::columns::{Generated, NoColumns};
use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Error, Result};
use crate::linalg::{add_scaled, column, column_mut, dot, scratch, symmetric_eigen};
use crate::memory::try_filled;
use crate::refit::{Model, MAX_ITERATIONS, SHORTEST_STEP};
use crate::runtime::{block_rows, ranges, Runtime};

/// A direction of the basis with less than this share within groups is constant in each.
const ABSORBED: f64 = 1e-13;

/// Weighted moments of the basis, and last of the residuals.
pub struct Within {
    pub weights: Vec<f64>,
    /// Each group's in turn.
    pub means: Vec<f64>,
    /// About the groups' means.
    pub cross_products: Mat<f64>,
}

/// `roots` are the root weights of the basis, and those to use instead. `residuals` have the
/// latter already. `codes` run from 1 to `count`. Two passes.
pub fn within(
    runtime: &Runtime,
    basis: &Basis,
    [old, new]: [RootWeights; 2],
    residuals: &[f64],
    codes: &[i32],
    count: usize,
) -> Result<Within> {
    let (rows, width) = (basis.rows(), basis.width() + 1);
    old.ensure_len(rows).and(new.ensure_len(rows))?;
    ensure_sizes(residuals.len() == rows && codes.len() == rows)?;
    ensure_sizes(codes.iter().all(|&code| code > 0 && code as usize <= count))?;
    let group = |row: usize| codes[row] as usize - 1;
    let fill = |rows: Range<usize>, block: &mut MatMut<'_, f64>| {
        basis.fill(rows.clone(), block.as_mut().subcols_mut(0, width - 1));
        let ratios: Vec<f64> = rows.clone().map(|row| new.at(row) / old.at(row)).collect();
        for j in 0..width - 1 {
            (column_mut(block, j).iter_mut().zip(&ratios)).for_each(|(value, r)| *value *= r);
        }
        column_mut(block, width - 1).copy_from_slice(&residuals[rows]);
    };

    let mut weights = try_filled(0.0, count)?;
    let mut means = try_filled(0.0, count.saturating_mul(width))?;
    let mut space = scratch(block_rows(width), width);
    for rows in ranges(0..rows, block_rows(width)) {
        let mut block = space.subrows_mut(0, rows.len());
        fill(rows.clone(), &mut block);
        for j in 0..width {
            for (row, value) in rows.clone().zip(column(block.as_ref(), j)) {
                means[group(row) * width + j] += new.at(row) * value;
            }
        }
        rows.for_each(|row| weights[group(row)] += new.at(row).powi(2));
        runtime.checkpoint()?;
    }
    for (sums, weight) in means.chunks_mut(width).zip(&weights) {
        sums.iter_mut()
            .for_each(|sum| *sum /= weight.max(f64::MIN_POSITIVE));
    }

    let deviations = Generated {
        rows,
        width,
        row_cost: basis.row_cost() + 16 * width,
        fill: |rows: Range<usize>, mut block: MatMut<'_, f64>| {
            fill(rows.clone(), &mut block);
            for j in 0..width {
                for (row, value) in rows.clone().zip(column_mut(&mut block, j)) {
                    *value -= new.at(row) * means[group(row) * width + j];
                }
            }
        },
    };
    let cross_products = deviations.cross_products(runtime)?;
    Ok(Within {
        weights,
        means,
        cross_products,
    })
}

/// One least-squares step of the model with levels.
struct Step {
    rank: usize,
    coordinates: Vec<f64>,
    levels: Vec<f64>,
    fall: f64,
    left: f64,
}

impl Within {
    fn step(&self) -> Result<Step> {
        let size = self.cross_products.nrows() - 1;
        let score = &self.cross_products.col_as_slice(size)[..size];
        let (variances, axes) = symmetric_eigen(self.cross_products.submatrix(0, 0, size, size))?;
        let (mut coordinates, mut rank) = (vec![0.0; size], 0);
        for k in (0..size).filter(|&k| variances[k] > ABSORBED) {
            let axis = axes.col_as_slice(k);
            add_scaled(&mut coordinates, dot(axis, score) / variances[k], axis);
            rank += 1;
        }
        let mut levels = try_filled(0.0, self.weights.len())?;
        let mut between = 0.0;
        for (g, means) in self.means.chunks(size + 1).enumerate() {
            levels[g] = means[size] - dot(&means[..size], &coordinates);
            between += self.weights[g] * means[size].powi(2);
        }
        let explained = dot(score, &coordinates);
        Ok(Step {
            rank: rank + levels.len(),
            fall: between + explained,
            left: (self.cross_products[(size, size)] - explained).max(0.0),
            coordinates,
            levels,
        })
    }
}

/// The maximum-likelihood fit with a level for each group.
pub struct Absorbed {
    pub rank: usize,
    /// The fall in deviance.
    pub fall: f64,
    /// The sum of squared Pearson residuals.
    pub pearson: f64,
    pub converged: bool,
}

/// Fisher scoring from the fit, three passes a step. If the groups `are_cells`, within which
/// no column varies, the columns are not read.
pub fn absorb(model: Model, codes: &[i32], count: usize, are_cells: bool) -> Result<Absorbed> {
    let none = model
        .basis
        .times(Mat::zeros(model.basis.width(), 0).as_ref());
    let model = Model {
        basis: if are_cells { &none } else { model.basis },
        ..model
    };
    let mut working = model.family.evaluate(&[])?.ok_or(Error::Diverged)?;
    let (start, mut shift, mut rank) = (working.deviance, Vec::new(), 0);
    for iteration in 0.. {
        let old = model.root_weights;
        let roots = [old, RootWeights(working.root_weights.as_deref().or(old.0))];
        let moments = within(
            model.runtime,
            model.basis,
            roots,
            &working.residuals,
            codes,
            count,
        )?;
        let step = moments.step()?;
        // Later weights may fade, as a group's mean runs to its limit.
        rank = rank.max(step.rank);
        let finish = |fall, converged| {
            Ok(Absorbed {
                rank,
                fall,
                pearson: step.left,
                converged,
            })
        };
        if model.family.is_linear() {
            return finish(step.fall, true);
        }
        let fall = start - working.deviance;
        if step.fall <= 1e-13 * start || iteration == MAX_ITERATIONS {
            return finish(fall + step.fall, step.fall <= 1e-6 * start);
        }
        let mut length = 1.0;
        loop {
            let along: Vec<f64> = step
                .coordinates
                .iter()
                .map(|value| length * value)
                .collect();
            let mut trial = model.advance(&NoColumns, &along)?;
            add_scaled(&mut trial, 1.0, &shift);
            for (value, &code) in trial.iter_mut().zip(codes) {
                *value += length * step.levels[code as usize - 1];
            }
            match model.family.evaluate(&trial)? {
                Some(next) if next.is_no_worse_than(working.deviance) => {
                    (shift, working) = (trial, next);
                    break;
                }
                _ if length < SHORTEST_STEP => return finish(fall, step.fall <= 1e-6 * start),
                _ => length /= 2.0,
            }
        }
    }
    Err(Error::Diverged)
}
