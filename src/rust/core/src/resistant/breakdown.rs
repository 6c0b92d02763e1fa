//! Fits that up to half the cases cannot ruin: least trimmed squares and the S-estimate.
//!
//! Reweighting never raises either criterion (Rousseeuw and Van Driessen; Salibián-Barrera and
//! Yohai). Many exact fits to p cases of a sample get two such steps, and the best few are
//! followed to the end.

use faer::Mat;

use crate::basis::Basis;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_scaled, dot, row_sums_of_squares, vectorized};
use crate::memory::{try_collect, try_filled};
use crate::order::{lowest, median, nth};
use crate::random::Random;
use crate::reweight::{fill_residuals, weighted_fit, Design};
use crate::runtime::Runtime;

/// Multiply-adds for all the starts together.
const BUDGET: usize = 1 << 30;
const FINALISTS: usize = 5;
const SAMPLE: usize = 1500;
/// The bisquare's bend at which half its greatest loss is the mean under normal errors.
const S_BEND: f64 = 1.547_64;

/// A scale of the residuals, to be made least.
#[derive(Clone, Copy)]
pub enum Criterion {
    /// The root mean of the least (n + p + 1)/2 squares.
    Trimmed,
    /// The s at which the bisquare losses of r/s sum to (n − p)/2.
    Bisquare,
}

pub struct Trial {
    pub coordinates: Vec<f64>,
    pub scale: f64,
}

/// Newton's method on log s, within the bounds found so far.
fn bisquare_scale(residuals: &[f64], target: f64, start: f64, floor: f64) -> f64 {
    let (mut scale, mut low, mut high) = (start.max(floor), 0.0_f64, f64::INFINITY);
    for _ in 0..200 {
        let per_bend = 1.0 / (S_BEND * scale);
        let (mut losses, mut slopes) = ([0.0; 8], [0.0; 8]);
        vectorized(
            #[inline(always)]
            || {
                for chunk in residuals.chunks(8) {
                    for ((loss, slope), r) in losses.iter_mut().zip(&mut slopes).zip(chunk) {
                        let square = (r * per_bend) * (r * per_bend);
                        let rest = if square < 1.0 { 1.0 - square } else { 0.0 };
                        *loss += 1.0 - rest * rest * rest;
                        *slope += 6.0 * (1.0 - rest) * rest * rest;
                    }
                }
            },
        );
        let excess = losses.iter().sum::<f64>() - target;
        let step = (excess / slopes.iter().sum::<f64>().max(1e-300)).clamp(-2.0, 2.0);
        *(if excess > 0.0 { &mut low } else { &mut high }) = scale;
        scale *= step.exp();
        if step.abs() < 1e-7 || high <= floor {
            break;
        }
        if scale <= low || scale >= high {
            scale = low.sqrt() * high.sqrt();
        }
    }
    scale.max(floor)
}

/// A problem for a [`Criterion`]. A scale is never below `floor`, which is rounding error.
pub(super) struct Problem<'a, D> {
    pub design: &'a D,
    pub response: &'a [f64],
    pub criterion: Criterion,
    pub floor: f64,
}

impl<D: Design> Problem<'_, D> {
    /// The scale of `residuals`. Writes the roots of the weights for the next step.
    fn assess(&self, residuals: &[f64], last: f64, roots: &mut [f64]) -> f64 {
        let (rows, width) = self.design.size();
        (roots.iter_mut().zip(residuals)).for_each(|(size, r)| *size = r.abs());
        match self.criterion {
            Criterion::Trimmed => {
                let kept = (rows + width).div_ceil(2).min(rows);
                let cutoff = nth(roots, kept - 1).max(self.floor);
                let scale = (dot(&roots[..kept], &roots[..kept]) / kept as f64).sqrt();
                let is_kept = |r: &f64| f64::from(u8::from(r.abs() <= cutoff * (1.0 + 1e-9)));
                (roots.iter_mut().zip(residuals)).for_each(|(root, r)| *root = is_kept(r));
                scale.max(self.floor)
            }
            Criterion::Bisquare => {
                let start = if last.is_finite() {
                    last
                } else {
                    1.5 * median(roots)
                };
                let target = rows.saturating_sub(width).max(1) as f64 / 2.0;
                let scale = bisquare_scale(residuals, target, start, self.floor);
                let root_of = |r: &f64| (1.0 - (r / (S_BEND * scale)).powi(2)).max(0.0);
                (roots.iter_mut().zip(residuals)).for_each(|(root, r)| *root = root_of(r));
                scale
            }
        }
    }

    /// Up to `steps` of reweighting from `coordinates`, or until the scale stops falling.
    fn improve(&self, runtime: &Runtime, mut coordinates: Vec<f64>, steps: usize) -> Result<Trial> {
        let rows = self.response.len();
        let (mut residuals, mut roots) = (try_filled(0.0, rows)?, try_filled(0.0, rows)?);
        // With more cases, each takes longer and matters less.
        let (mut last, tolerance) = (
            f64::INFINITY,
            (1e-17 * (rows as f64).powi(2)).clamp(1e-13, 1e-7),
        );
        for step in 0.. {
            fill_residuals(
                runtime,
                self.design,
                self.response,
                &coordinates,
                &mut residuals,
            )?;
            let scale = self.assess(&residuals, last, &mut roots);
            let is_done = step == steps || scale >= last * (1.0 - tolerance) || scale.is_nan();
            last = scale;
            if is_done {
                break;
            }
            let fit = weighted_fit(runtime, self.design, &roots, &residuals)?;
            add_scaled(&mut coordinates, 1.0, &fit.coordinates);
        }
        Ok(Trial {
            coordinates,
            scale: if last.is_nan() { f64::INFINITY } else { last },
        })
    }

    fn step_cost(&self) -> usize {
        let (rows, width) = self.design.size();
        rows * (width * width + 16 * width + 200) + width.pow(3)
    }

    fn most_steps(&self) -> usize {
        (4 * BUDGET / self.step_cost()).clamp(10, 500)
    }
}

impl Problem<'_, Mat<f64>> {
    /// The exact fit to random cases. One that adds no new direction is passed over, so the
    /// search goes on until it meets every rare level (Koller and Stahel).
    fn elemental(&self, random: &mut Random) -> Vec<f64> {
        let (rows, width) = self.design.size();
        let mut order: Vec<usize> = (0..rows).collect();
        let (mut coordinates, mut spanned) = (vec![0.0; width], Vec::<Vec<f64>>::new());
        for k in 0..rows {
            order.swap(k, k + random.below(rows - k));
            let case: Vec<f64> = self.design.row(order[k]).iter().copied().collect();
            let mut rest = case.clone();
            for direction in spanned.iter().chain(&spanned) {
                let along = dot(direction, &rest);
                add_scaled(&mut rest, -along, direction);
            }
            let length = dot(&rest, &rest).sqrt();
            if length > 1e-10 * dot(&case, &case).sqrt() {
                rest.iter_mut().for_each(|value| *value /= length);
                let error = self.response[order[k]] - dot(&case, &coordinates);
                add_scaled(&mut coordinates, error / length, &rest);
                spanned.push(rest);
            }
            if spanned.len() == width {
                break;
            }
        }
        coordinates
    }

    /// The best fit found from the `given` starts and at most `starts` random ones.
    pub fn search(
        &self,
        runtime: &Runtime,
        given: &[Vec<f64>],
        seed: u64,
        starts: usize,
    ) -> Result<Trial> {
        let cost = 3 * self.step_cost();
        let start = |k: usize| {
            let coordinates = match given.get(k) {
                Some(coordinates) => coordinates.clone(),
                None => self.elemental(&mut Random::new(seed, k as u64)),
            };
            self.improve(&Runtime::with_threads(1), coordinates, 2)
        };
        let mut trials = Vec::new();
        let starts = given.len() + (BUDGET / cost).min(starts);
        runtime.run(0..starts, cost, start, |trial| trials.push(trial))?;
        let ranked = |trials: Vec<Result<Trial>>| -> Result<Vec<Trial>> {
            let mut trials = trials.into_iter().collect::<Result<Vec<_>>>()?;
            trials.sort_by(|a, b| a.scale.total_cmp(&b.scale));
            Ok(trials)
        };
        let finalists = ranked(trials)?.into_iter().take(FINALISTS);
        let finish = |trial: Trial| self.improve(runtime, trial.coordinates, self.most_steps());
        Ok(ranked(finalists.map(finish).collect())?.swap_remove(0))
    }
}

/// Random rows, with a better chance for high leverage: some 20 for each rare level.
pub(crate) fn covering_sample(
    runtime: &Runtime,
    basis: &Basis,
    size: usize,
    seed: u64,
) -> Result<(Vec<usize>, Vec<f64>)> {
    let mut hat = try_filled(0.0, basis.rows())?;
    let work = |stripe, outputs: &mut [&mut [f64]]| {
        basis.for_each_block(stripe, |_, place, q| {
            row_sums_of_squares(q, &mut outputs[0][place])
        });
    };
    runtime.sweep(basis.rows(), basis.row_cost(), &mut [&mut hat], work, drop)?;
    let (mut random, share) = (
        Random::new(seed, u64::MAX),
        size as f64 / basis.rows() as f64,
    );
    let rows = (0..basis.rows()).filter(|&row| random.uniform() < share + 20.0 * hat[row]);
    Ok((rows.collect(), hat))
}

/// The fit that makes `criterion` least, as far as a search finds. Besides random starts it
/// tries least squares, on all the cases and on the half with the least `distances`.
pub fn high_breakdown(
    runtime: &Runtime,
    basis: &Basis,
    response: &[f64],
    (criterion, floor): (Criterion, f64),
    distances: &[f64],
    seed: u64,
) -> Result<Trial> {
    ensure_sizes(response.len() == basis.rows() && distances.len() == basis.rows())?;
    let rows = covering_sample(runtime, basis, SAMPLE, seed)?.0;
    let pick = |values: &[f64]| try_collect(rows.iter().map(|&row| values[row]));
    let (design, sampled) = (basis.gather(&rows).transpose().to_owned(), pick(response)?);
    let mut is_central = vec![0.0; rows.len()];
    for k in lowest(&pick(distances)?, (rows.len() + basis.rank()).div_ceil(2)) {
        is_central[k] = 1.0;
    }
    let central = weighted_fit(runtime, &design, &is_central, &sampled)?.coordinates;
    let sample = Problem {
        design: &design,
        response: &sampled,
        criterion,
        floor,
    };
    let best = sample.search(runtime, &[vec![0.0; basis.rank()], central], seed, 500)?;
    if rows.len() == basis.rows() {
        return Ok(best);
    }
    let whole = Problem {
        design: basis,
        response,
        criterion,
        floor,
    };
    whole.improve(runtime, best.coordinates, whole.most_steps().max(30))
}
