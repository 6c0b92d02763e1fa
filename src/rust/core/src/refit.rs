//! Refitting a model with columns added or cases deleted, from its decomposition alone.
//!
//! The model's columns are replaced by the basis Q₁, which spans the same space and is
//! perfectly conditioned. So normal equations are safe, and no model matrix is needed.

use std::ops::Range;

use faer::{Mat, MatMut};

use crate::absorbed::Absorbed;
use crate::basis::Basis;
use crate::columns::{with_residuals, Columns, Generated};
use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Error, Result};
use crate::family::{Family, Working};
use crate::linalg::{
    add_scaled, as_column, column_mut, dot, multiply, scratch, symmetrize, Cholesky,
};
use crate::memory::{try_collect, try_filled};
use crate::runtime::{block_rows, ranges, Runtime};

/// Reweighting steps before a fit counts as not converged.
pub const MAX_ITERATIONS: usize = 60;
/// Absorbed effects are at their best once a step gains this share of the deviance.
const EFFECTS_TOLERANCE: f64 = 1e-13;
/// Halving a step stops here.
pub const SHORTEST_STEP: f64 = 1e-4;
/// For counts at a fixed dispersion, a deviance below this means that coefficients run to infinity.
pub const SEPARATED: f64 = 1e-6;

/// A fitted model, as far as a refit needs it.
#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub runtime: &'a Runtime<'a>,
    pub basis: &'a Basis<'a>,
    pub root_weights: RootWeights<'a>,
    pub family: &'a dyn Family,
    pub df_residual: f64,
}

/// The maximum-likelihood fit of a model with columns added.
pub struct Refit {
    /// The change in the coordinates of Q₁, then the added columns' coefficients.
    pub coefficients: Vec<f64>,
    /// The information for them, at unit dispersion.
    pub information: Mat<f64>,
    pub factor: Cholesky,
    /// NaN if the added columns leave only rounding error.
    pub dispersion: f64,
    /// How much of the squared residuals the last step removed.
    pub explained_share: f64,
    pub converged: bool,
}

/// A model's deviance at some coefficients, and its next least-squares problem there.
#[derive(Clone)]
pub struct Expansion {
    pub deviance: f64,
    /// See [`Model::cross_products`].
    pub cross: Mat<f64>,
}

/// [`Model::expand`], wherever the rows are.
pub type Expand<'a> = &'a dyn Fn(&[f64], f64) -> Result<Option<Expansion>>;

impl Model<'_> {
    /// The cross-products of the weighted columns [Q₁ | added | residual], in one pass.
    pub fn cross_products(&self, added: &impl Columns, working: &Working) -> Result<Mat<f64>> {
        let (basis, old_weights) = (self.basis, self.root_weights);
        let new_weights = RootWeights(working.root_weights.as_deref().or(old_weights.0));
        new_weights.ensure_len(basis.rows())?;
        ensure_sizes(working.residuals.len() == basis.rows())?;
        if basis.is_orthonormal && working.root_weights.is_none() && basis.absorbed.is_none() {
            return self.cross_products_as_weighted(added, &working.residuals);
        }
        let (rank, width) = (basis.width(), basis.width() + added.count() + 1);
        let columns = Generated {
            rows: basis.rows(),
            width,
            row_cost: basis.row_cost(),
            fill: |rows: Range<usize>, mut block: MatMut<'_, f64>| {
                let mut factors: Vec<f64> = rows.clone().map(|i| new_weights.at(i)).collect();
                let target = block.as_mut().subcols_mut(rank, added.count());
                added.fill(rows.clone(), &factors, target);
                column_mut(&mut block, width - 1).copy_from_slice(&working.residuals[rows.clone()]);
                basis.fill(rows.clone(), block.as_mut().subcols_mut(0, rank));
                if working.root_weights.is_some() {
                    let ratios = factors.iter_mut().zip(rows);
                    ratios.for_each(|(factor, i)| *factor /= old_weights.at(i));
                    for j in 0..rank {
                        let scaled = column_mut(&mut block, j).iter_mut().zip(&factors);
                        scaled.for_each(|(value, factor)| *value *= factor);
                    }
                }
            },
        };
        let Some(absorbed) = basis.absorbed else {
            return columns.cross_products(self.runtime);
        };
        let reweighted = working
            .root_weights
            .as_ref()
            .map(|_| absorbed.reweighted(self.runtime, new_weights));
        let reweighted = reweighted.transpose()?;
        let net = columns.net_of(self.runtime, reweighted.as_ref().unwrap_or(absorbed))?;
        net.cross_products(self.runtime)
    }

    /// The same under the decomposition's own weights, where no row of Q₁ need be formed.
    fn cross_products_as_weighted(
        &self,
        added: &impl Columns,
        residuals: &[f64],
    ) -> Result<Mat<f64>> {
        let columns = with_residuals(added, self.root_weights, residuals);
        let (rank, width) = (self.basis.rank(), columns.width);
        let (coordinates, own) = columns.beside(self.runtime, self.basis)?;
        let mut total = Mat::identity(rank + width, rank + width);
        total
            .submatrix_mut(rank, 0, width, rank)
            .copy_from(coordinates.transpose());
        total.submatrix_mut(rank, rank, width, width).copy_from(own);
        symmetrize(&mut total);
        Ok(total)
    }

    /// Adds to `shift` what brings the `absorbed` effects to their best for it.
    fn refit_effects(&self, absorbed: &Absorbed, shift: &mut Vec<f64>) -> Result<()> {
        let roots = self.root_weights;
        let mut step = try_collect((0..shift.len()).map(|i| shift[i] * roots.at(i)))?;
        absorbed.predict(self.runtime, &mut [&mut step])?;
        add_scaled(shift, -1.0, &step);
        let mut now = match self.family.is_linear() {
            true => None,
            false => self.family.evaluate(shift)?,
        };
        for _ in 0..MAX_ITERATIONS {
            let Some(working) = now.take() else { break };
            let roots = RootWeights(working.root_weights.as_deref());
            step.copy_from_slice(&working.residuals);
            absorbed
                .reweighted(self.runtime, roots)?
                .predict(self.runtime, &mut [&mut step])?;
            let explained: f64 = (0..step.len())
                .map(|i| (step[i] * roots.at(i)).powi(2))
                .sum();
            let mut length = 1.0;
            while now.is_none() && length > SHORTEST_STEP {
                let trial = try_collect(shift.iter().zip(&step).map(|(a, b)| a + length * b))?;
                now = self
                    .family
                    .evaluate(&trial)?
                    .filter(|next| next.is_no_worse_than(working.deviance));
                if now.is_some() {
                    *shift = trial;
                }
                length /= 2.0;
            }
            if explained <= EFFECTS_TOLERANCE * working.deviance {
                break;
            }
        }
        Ok(())
    }

    /// The change in the linear predictor for a `step` in [Q₁ | added], in one pass. Any absorbed
    /// effects are fitted again.
    pub fn advance(&self, added: &impl Columns, step: &[f64]) -> Result<Vec<f64>> {
        let (on_basis, on_added) = step.split_at(self.basis.width());
        let (combination, root_weights) =
            (self.basis.times(as_column(on_basis)), self.root_weights);
        let mut advanced = try_filled(0.0, self.basis.rows())?;
        let work = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
            let size = block_rows(added.count()).min(stripe.len());
            let (mut space, ones) = (scratch(size, added.count()), vec![1.0; size]);
            let mut from_basis = Mat::zeros(stripe.len(), 1);
            combination.fill(stripe.clone(), from_basis.as_mut());
            for (rows, output) in ranges(stripe.clone(), size).zip(outputs[0].chunks_mut(size)) {
                let count = rows.len();
                added.fill(rows.clone(), &ones[..count], space.subrows_mut(0, count));
                let target = MatMut::from_column_major_slice_mut(output, count, 1);
                multiply(target, space.subrows(0, count), as_column(on_added));
                for (i, value) in rows.zip(output) {
                    *value += from_basis[(i - stripe.start, 0)] / root_weights.at(i);
                }
            }
        };
        let row_cost = 8 * step.len();
        self.runtime
            .sweep(advanced.len(), row_cost, &mut [&mut advanced], work, drop)?;
        if let Some(absorbed) = self.basis.absorbed {
            self.refit_effects(absorbed, &mut advanced)?;
        }
        Ok(advanced)
    }

    /// The dispersion, given a sum of squared Pearson residuals and how many parameters
    /// were added.
    pub fn dispersion(&self, pearson_sum: f64, added: usize) -> f64 {
        let df_residual = self.df_residual - added as f64;
        (self.family.fixed_dispersion()).unwrap_or(pearson_sum.max(0.0) / df_residual)
    }

    /// Scoring stops when the next step would lower deviance/dispersion by less than
    /// this. That step is still taken, and the more rows the more exact it is.
    pub fn scoring_tolerance(&self, wanted: f64) -> f64 {
        wanted * (self.basis.cases() as f64 / 100.0).max(1.0)
    }

    /// Fits the model with `added` by Fisher scoring, from the fit or other `start` coefficients,
    /// to the given [`Self::scoring_tolerance`].
    pub fn refit(
        &self,
        added: &impl Columns,
        start: Option<&[f64]>,
        tolerance: f64,
    ) -> Result<Refit> {
        let expand = |coefficients: &[f64], ceiling| self.expand(added, coefficients, ceiling);
        self.score(&expand, start.unwrap_or(&[]), tolerance)
    }

    /// The expansion once `coefficients` of [Q₁ | added] are added to the fit; none for the fit
    /// itself. `None` if the family forbids them, or the deviance there is above `ceiling`.
    pub fn expand(
        &self,
        added: &impl Columns,
        coefficients: &[f64],
        ceiling: f64,
    ) -> Result<Option<Expansion>> {
        let shift = match coefficients.is_empty() {
            true => Vec::new(),
            false => self.advance(added, coefficients)?,
        };
        let working = self.family.evaluate(&shift)?;
        let expansion = |working: Working| {
            Ok(Expansion {
                cross: self.cross_products(added, &working)?,
                deviance: working.deviance,
            })
        };
        working
            .filter(|working| working.is_no_worse_than(ceiling))
            .map(expansion)
            .transpose()
    }

    /// Fisher scoring on `expand`, with step halving.
    pub fn score(&self, expand: Expand, start: &[f64], tolerance: f64) -> Result<Refit> {
        let mut now = expand(start, f64::INFINITY)?.ok_or(Error::Diverged)?;
        let (size, mut coefficients, mut iterations) = (now.cross.ncols() - 1, start.to_vec(), 0);
        coefficients.resize(size, 0.0);
        loop {
            let cross = now.cross.clone();
            let information = cross.submatrix(0, 0, size, size);
            let factor = Cholesky::new(information);
            let score = &cross.col_as_slice(size)[..size];
            let mut step = factor.solve(score);
            let explained = dot(&step, score);
            let left = cross[(size, size)] - explained;
            let dispersion = self.dispersion(left, size - self.basis.width());
            let converged = self.family.is_linear()
                || explained <= self.scoring_tolerance(tolerance) * dispersion;

            let (mut length, mut moved) = (1.0, converged);
            while !moved && length > SHORTEST_STEP && iterations < MAX_ITERATIONS {
                let trial: Vec<f64> = coefficients.iter().zip(&step).map(|(a, b)| a + b).collect();
                match expand(&trial, now.deviance)? {
                    Some(next) => (now, moved) = (next, true),
                    None => {
                        length /= 2.0;
                        step.iter_mut().for_each(|value| *value /= 2.0);
                    }
                }
            }
            if moved {
                add_scaled(&mut coefficients, 1.0, &step);
            }
            if converged || !moved {
                let is_resolved = left > 1e-12 * cross[(size, size)];
                let is_separated = self.family.can_separate()
                    && self.family.fixed_dispersion().is_some()
                    && now.deviance < SEPARATED;
                return Ok(Refit {
                    coefficients,
                    information: information.to_owned(),
                    factor,
                    dispersion: if is_resolved { dispersion } else { f64::NAN },
                    explained_share: explained / cross[(size, size)],
                    converged: (converged || explained <= 1e-6 * dispersion) && !is_separated,
                });
            }
            iterations += 1;
        }
    }
}
