//! Least squares on resampled data. Each replicate has random numbers of its own, so the result
//! depends on neither the threads nor the batches.

use std::ops::Range;

use crate::basis::Basis;
use crate::deletion::{is_along, LOST};
use crate::failure::{ensure_sizes, Result};
use crate::linalg::apply;
use crate::memory::{try_collect, try_filled};
use crate::random::Random;
use crate::reweight::weighted_fit;
use crate::runtime::Runtime;
use crate::UNDEFINED;

#[derive(Clone, Copy)]
pub enum Scheme {
    /// Draws cases or clusters, with replacement.
    Cases,
    /// Draws the residuals, with replacement.
    Residuals,
    /// Gives the residuals of each case or cluster a random sign.
    Signs,
    /// Shuffles the residuals.
    Shuffle,
}

pub struct Resampling<'a> {
    pub basis: &'a Basis<'a>,
    pub residuals: &'a [f64],
    pub scheme: Scheme,
    /// Each case's cluster, from 1, and their number.
    pub clusters: Option<(&'a [i32], usize)>,
    /// For [`Scheme::Cases`]: each stratum's cases or clusters are drawn from among its own.
    pub strata: Option<Strata<'a>>,
    pub seed: u64,
}

/// The cases or clusters of each stratum in turn, and how many each has.
#[derive(Clone, Copy)]
pub struct Strata<'a> {
    pub members: &'a [usize],
    pub sizes: &'a [usize],
}

impl Strata<'_> {
    fn ensure_len(self, units: usize) -> Result<()> {
        let is_whole = self.members.len() == units && self.sizes.iter().sum::<usize>() == units;
        ensure_sizes(is_whole && self.members.iter().all(|&member| member < units))
    }

    /// Adds to `counts` as many draws from each stratum as it has members.
    fn draw(self, random: &mut Random, counts: &mut [f64]) {
        let mut rest = self.members;
        for &size in self.sizes {
            let (own, later) = rest.split_at(size);
            (0..size).for_each(|_| counts[own[random.below(size)]] += 1.0);
            rest = later;
        }
    }
}

impl Resampling<'_> {
    /// How many cases or clusters there are.
    fn units(&self) -> usize {
        self.clusters.map_or(self.basis.rows(), |(_, count)| count)
    }

    /// For each case, the value that `draw` gives its cluster.
    fn by_cluster(&self, draw: impl FnOnce(&mut [f64])) -> Result<Vec<f64>> {
        let mut values = try_filled(0.0, self.units())?;
        draw(&mut values);
        match self.clusters {
            Some((codes, _)) => try_collect(codes.iter().map(|&code| values[code as usize - 1])),
            None => Ok(values),
        }
    }

    /// The change in the coordinates, and the directions that the resample cannot estimate.
    fn replicate(&self, number: usize) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
        let (runtime, rows) = (Runtime::with_threads(1), self.basis.rows());
        let mut random = Random::new(self.seed, number as u64);
        let response = match self.scheme {
            Scheme::Cases => {
                let roots = self.by_cluster(|counts| {
                    let units = counts.len();
                    match self.strata {
                        Some(strata) => strata.draw(&mut random, counts),
                        None => (0..units).for_each(|_| counts[random.below(units)] += 1.0),
                    }
                    counts.iter_mut().for_each(|count| *count = count.sqrt());
                })?;
                let fit = weighted_fit(&runtime, self.basis, &roots, self.residuals)?;
                return Ok((fit.coordinates, fit.inestimable));
            }
            Scheme::Residuals => {
                try_collect((0..rows).map(|_| self.residuals[random.below(rows)]))?
            }
            Scheme::Signs => {
                let mut signs = self.by_cluster(|signs| {
                    signs.fill_with(|| 2.0 * random.below(2) as f64 - 1.0);
                })?;
                (signs.iter_mut().zip(self.residuals)).for_each(|(sign, r)| *sign *= r);
                signs
            }
            Scheme::Shuffle => {
                let mut shuffled = try_collect(self.residuals.iter().copied())?;
                (1..rows).for_each(|row| shuffled.swap(row, random.below(row + 1)));
                shuffled
            }
        };
        let coordinates = self.basis.project(&runtime, &[&response])?;
        Ok((coordinates.col_as_slice(0).to_vec(), Vec::new()))
    }

    /// Writes, for each of the replicates `numbers` in turn, the change in every coefficient;
    /// undefined where it cannot be estimated. Each costs n·p, or for cases 1.5·n·p².
    pub fn run(&self, runtime: &Runtime, numbers: Range<usize>, changes: &mut [f64]) -> Result<()> {
        let (rows, rank) = (self.basis.rows(), self.basis.rank());
        ensure_sizes(self.residuals.len() == rows && changes.len() == rank * numbers.len())?;
        ensure_sizes(self.clusters.is_none_or(|(codes, count)| {
            codes.len() == rows && codes.iter().all(|&code| code > 0 && code as usize <= count)
        }))?;
        if let Some(strata) = self.strata {
            strata.ensure_len(self.units())?;
        }
        let columns: Vec<usize> = (0..rank).collect();
        let inverse_rows = self.basis.decomposition.inverse_rows(&columns)?;
        let work = |(number, changes): (usize, &mut [f64])| {
            let (coordinates, inestimable) = self.replicate(number)?;
            changes.copy_from_slice(&apply(inverse_rows.transpose(), &coordinates));
            for (j, change) in changes.iter_mut().enumerate() {
                let row = inverse_rows.col_as_slice(j);
                if inestimable
                    .iter()
                    .any(|direction| is_along(row, direction, LOST))
                {
                    *change = UNDEFINED;
                }
            }
            Ok(())
        };
        let (tasks, mut outcome) = (numbers.zip(changes.chunks_mut(rank)), Ok(()));
        let cost = 2 * rows * self.basis.row_cost();
        runtime.run(tasks, cost, work, |done| outcome = outcome.and(done))?;
        outcome
    }
}
