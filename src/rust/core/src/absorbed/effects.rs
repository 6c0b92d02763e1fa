//! Absorbed effects under one set of weights, as the other kernels use them.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::layout::{Factor, Layout};
use super::leverage;
use super::system::{Plan, Solver, System, PRECISE};
use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Result};
use crate::memory::try_collect;
use crate::runtime::Runtime;

/// A leverage this near 1 is 1.
const ROUNDING: f64 = 1e-11;

pub struct Absorbed {
    pub(super) system: System,
    inverse: OnceLock<Vec<f64>>,
    leverage: OnceLock<Leverage>,
}

/// What the effects alone give to each row's hat-value.
pub struct Leverage {
    /// Exactly 1 where they fit the row whatever its response. A row of weight 0 has instead the
    /// variance of its prediction.
    pub values: Vec<f64>,
    /// Their standard errors, if they are estimates.
    pub errors: Option<Vec<f64>>,
}

/// The value in `cell`, which is made on first use.
fn kept<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

impl Absorbed {
    /// The system is factored if its factor holds at most `most` values.
    pub fn new(
        runtime: &Runtime,
        factors: Vec<Factor>,
        roots: RootWeights,
        most: usize,
    ) -> Result<Self> {
        let plan = Plan::new(runtime, Layout::new(factors)?, most)?;
        System::new(runtime, Arc::new(plan), roots).map(Self::of)
    }

    fn of(system: System) -> Self {
        Self {
            system,
            inverse: OnceLock::new(),
            leverage: OnceLock::new(),
        }
    }

    /// The same factors under other weights. A weight of 0 deletes its row.
    pub fn reweighted(&self, runtime: &Runtime, roots: RootWeights) -> Result<Self> {
        self.system.reweighted(runtime, roots).map(Self::of)
    }

    pub fn rows(&self) -> usize {
        self.system.columns.layout.rows()
    }

    /// The rank of D, and the log-determinant of its information; NaN for the latter by iteration.
    pub fn rank_and_information(&self) -> (usize, f64) {
        let pivots = self.system.log_pivots();
        (pivots.len(), pivots.iter().sum())
    }

    /// The values in the factor; `None` if the system is solved by iteration.
    pub fn fill(&self) -> Option<usize> {
        match &self.system.solver {
            Solver::None => Some(0),
            Solver::Direct(factor) => Some(factor.size()),
            Solver::Iterative(_) => None,
        }
    }

    /// The effects that fit each of `count` weighted vectors. `visit` must pass every row of each,
    /// with the vector's index, to the function that it is given.
    pub fn effects_of(
        &self,
        runtime: &Runtime,
        count: usize,
        visit: impl FnOnce(&mut dyn FnMut(usize, Range<usize>, &[f64])) -> Result<()>,
    ) -> Result<Vec<Vec<f64>>> {
        let mut sums = self.system.zeros(count)?;
        visit(&mut |j, rows, z| self.system.columns.add_sums(rows, z, &mut sums[j]))?;
        self.system.solve(runtime, &mut sums, PRECISE)?;
        Ok(sums)
    }

    /// Adds `sign` times the weighted fit of those `effects` to `z`, on some `rows`.
    pub fn add_fit(&self, rows: Range<usize>, effects: &[f64], sign: f64, z: &mut [f64]) {
        let columns = &self.system.columns;
        columns.add_fit(rows, effects, sign, columns.roots(), z);
    }

    /// Calls `finish` with each of the weighted `vectors` and the effects that fit it.
    fn with_effects(
        &self,
        runtime: &Runtime,
        vectors: &mut [&mut [f64]],
        finish: impl Fn(&mut [f64], &[f64]) + Sync,
    ) -> Result<()> {
        ensure_sizes(vectors.iter().all(|vector| vector.len() == self.rows()))?;
        for batch in vectors.chunks_mut(32) {
            let borrowed: Vec<&[f64]> = batch.iter().map(|vector| &**vector).collect();
            let effects = self.system.effects(runtime, &borrowed, PRECISE)?;
            let work = |(z, effects): (&mut &mut [f64], &Vec<f64>)| finish(z, effects);
            runtime.run(
                batch.iter_mut().zip(&effects),
                self.system.cost(),
                work,
                drop,
            )?;
        }
        Ok(())
    }

    /// Replaces each weighted vector by its residuals on the effects.
    pub fn residualize(&self, runtime: &Runtime, vectors: &mut [&mut [f64]]) -> Result<()> {
        self.with_effects(runtime, vectors, |z, effects| {
            self.add_fit(0..self.rows(), effects, -1.0, z)
        })
    }

    /// Replaces each weighted vector by its fit before weighting, which for a row of weight 0 is
    /// a prediction.
    pub fn predict(&self, runtime: &Runtime, vectors: &mut [&mut [f64]]) -> Result<()> {
        self.with_effects(runtime, vectors, |z, effects| {
            z.fill(0.0);
            (self.system.columns).add_fit(0..self.rows(), effects, 1.0, RootWeights(None), z);
        })
    }

    /// Empty unless the system is factored.
    pub(super) fn selected_inverse(&self, runtime: &Runtime) -> Result<&[f64]> {
        let make = || match &self.system.solver {
            Solver::Direct(factor) => factor.selected_inverse(runtime),
            _ => Ok(Vec::new()),
        };
        kept(&self.inverse, make).map(Vec::as_slice)
    }

    pub fn leverage(&self, runtime: &Runtime) -> Result<&Leverage> {
        kept(&self.leverage, || {
            let columns = &self.system.columns;
            let (variances, errors) = match &self.system.solver {
                Solver::None => (leverage::of_first_factor(columns)?, None),
                Solver::Direct(factor) => {
                    let inverse = self.selected_inverse(runtime)?;
                    (leverage::exact(runtime, columns, factor, inverse)?, None)
                }
                Solver::Iterative(_) => {
                    let (variances, errors) = leverage::probed(runtime, &self.system)?;
                    (variances, Some(errors))
                }
            };
            let weigh = |(row, variance): (usize, &f64)| match columns.roots().at(row).powi(2) {
                0.0 => *variance,
                weight if weight * variance > 1.0 - ROUNDING => 1.0,
                weight => weight * variance,
            };
            Ok(Leverage {
                values: try_collect(variances.iter().enumerate().map(weigh))?,
                errors,
            })
        })
    }
}
