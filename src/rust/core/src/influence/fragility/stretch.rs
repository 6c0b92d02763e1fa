//! Removing cases by least-squares updates, re-ranking the rest as they go.
//!
//! The first cases leave singly, chosen from a pool of the most promising by their exact
//! effect. Later ones leave in batches, each ranked by one pass over all the rows.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::goal::{Critical, Goal, Point};
use crate::deletion::{Solution, SubsetFit};
use crate::failure::Result;
use crate::linalg::{bordered, column, dot, product, row_sums_of_squares, vectorized};
use crate::memory::try_filled;
use crate::order::highest;
use crate::refit::Model;

const POOL: usize = 1024;
/// Multiply-adds for the single steps of one search, and the least and most of them.
const SINGLE_WORK: usize = 1 << 28;
const SINGLE_STEPS: [usize; 2] = [8, 128];
/// Values read in the batch passes of one search, and the least and most of those.
const BATCH_WORK: usize = 1 << 26;
const BATCHES: [usize; 2] = [6, 60];
/// Below this, 1 − h has too few digits to rank a case by.
const LEAST_COMPLEMENT: f64 = 1e-10;
/// A GLM is refitted once its fitted values have moved by this many squared standard
/// deviations a case, since its weights have then changed.
const TRUSTED_MOVE: f64 = 1e-3;

/// A search under way.
pub(super) struct Walk<'s> {
    pub model: Model<'s>,
    pub critical: Critical<'s>,
    /// The most cases that any search removes.
    pub limit: usize,
    /// The coefficient's row of R⁻¹.
    pub coefficient: &'s [f64],
    pub goal: Goal,
    pub first_margin: f64,
    pub removed: Vec<usize>,
    /// The rows that are gone, or must stay.
    pub is_barred: Vec<bool>,
    /// Only points that are exact.
    pub path: Vec<Point>,
}

/// The updated fit.
struct State {
    cross: Mat<f64>,
    solution: Solution,
    /// The covariance of the coordinates with the coefficient, at unit dispersion.
    covariance: Vec<f64>,
    effect: Effect,
}

/// What is needed to tell how deleting one more case would move the coefficient.
#[derive(Clone, Copy)]
struct Effect {
    goal: Goal,
    point: Point,
    /// The coefficient's variance at unit dispersion.
    variance: f64,
    rss: f64,
    fixed_dispersion: Option<f64>,
}

impl Effect {
    /// The fall in the margin, or NaN for a case that is no use. A case that decides the
    /// coefficient by itself gets +∞: only a refit can tell what it does.
    #[inline(always)]
    fn progress(&self, hat: f64, residual: f64, covariance: f64) -> f64 {
        let inflation = 1.0 / (1.0 - hat);
        let rss = (self.rss - residual * residual * inflation).max(1e-14 * self.rss);
        let dispersion = (self.fixed_dispersion).unwrap_or(rss / (self.point.df_residual - 1.0));
        let without = Point {
            estimate: self.point.estimate - covariance * residual * inflation,
            std_error: ((self.variance + covariance * covariance * inflation) * dispersion).sqrt(),
            ..self.point
        };
        let fall = self.goal.margin(self.point) - self.goal.margin(without);
        if 1.0 - hat < LEAST_COMPLEMENT {
            let decides = covariance * covariance > 1e-4 * self.variance;
            return if decides { f64::INFINITY } else { f64::NAN };
        }
        if fall > 0.0 && !self.goal.is_overshot(without) {
            fall
        } else {
            f64::NAN
        }
    }

    /// The [`Self::progress`] of some rows. `block` holds their whitened coordinates if they are wanted
    /// for the leverage, then their change in fit, then their covariance.
    fn fill_progress(
        &self,
        block: MatRef<'_, f64>,
        factors: &[f64],
        residuals: &[f64],
        progress: &mut [f64],
    ) {
        let (width, rows) = (block.ncols() - 2, progress.len());
        row_sums_of_squares(block.subcols(0, width), progress);
        let (fitted, covariance) = (
            &column(block, width)[..rows],
            &column(block, width + 1)[..rows],
        );
        let (factors, residuals) = (&factors[..rows], &residuals[..rows]);
        vectorized(
            #[inline(always)]
            || {
                for i in 0..rows {
                    let hat = progress[i] * factors[i] * factors[i];
                    let residual = residuals[i] - factors[i] * fitted[i];
                    progress[i] = self.progress(hat, residual, factors[i] * covariance[i]);
                }
            },
        );
    }
}

impl State {
    /// What a row is multiplied by for [`Effect::fill_progress`].
    fn mixer(&self, has_leverage: bool) -> Mat<f64> {
        let whitener = match has_leverage {
            true => self.solution.factor.whitener(),
            false => Mat::zeros(self.covariance.len(), 0),
        };
        bordered(whitener.as_ref(), &[&self.solution.step, &self.covariance])
    }
}

/// Updates of one refit.
struct Stretch<'s, 'a> {
    model: Model<'s>,
    critical: Critical<'s>,
    refit: &'s SubsetFit<'a>,
    origin: Point,
    goal: Goal,
    /// The coefficient in the coordinates of the refit's problem.
    coefficient: Vec<f64>,
}

impl Stretch<'_, '_> {
    /// `None` where the update is not accurate.
    fn solve(&self, cross: Mat<f64>, removed: usize) -> Option<State> {
        let solution = Solution::new(cross.as_ref(), self.refit.pearson_sum)?;
        let covariance = solution.factor.solve(&self.coefficient);
        let variance = dot(&covariance, &self.coefficient);
        let df_residual = self.origin.df_residual - (removed - self.origin.removed) as f64;
        if df_residual < 0.0 {
            return None;
        }
        let fixed_dispersion = self.model.family.fixed_dispersion();
        let dispersion = fixed_dispersion.unwrap_or(solution.rss / df_residual);
        let point = Point {
            removed,
            estimate: self.origin.estimate + dot(&self.coefficient, &solution.step),
            std_error: (variance * dispersion).sqrt(),
            df_residual,
            critical: self.critical.at(df_residual),
        };
        let effect = Effect {
            goal: self.goal,
            point,
            variance,
            rss: solution.rss,
            fixed_dispersion,
        };
        Some(State {
            cross,
            solution,
            covariance,
            effect,
        })
    }

    fn without(&self, state: &State, batch: &[usize]) -> Result<Option<State>> {
        let taken = (self.refit.problem).cross_products(self.model.runtime, batch)?;
        Ok(self.solve(
            &state.cross - taken,
            state.effect.point.removed + batch.len(),
        ))
    }

    /// The `count` rows that make the most progress, and that of every row. One pass.
    fn rank(
        &self,
        state: &State,
        is_barred: &[bool],
        has_leverage: bool,
        count: usize,
    ) -> Result<(Vec<usize>, Vec<f64>)> {
        let (problem, effect) = (&self.refit.problem, state.effect);
        let mixed = problem.basis.times(state.mixer(has_leverage).as_ref());
        let work = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
            mixed.for_each_block(stripe, |rows, place, block| {
                let factors: Vec<f64> = rows.clone().map(|row| problem.factor(row)).collect();
                let progress = &mut outputs[0][place];
                effect.fill_progress(block, &factors, &problem.residuals[rows.clone()], progress);
                for (fall, &is_barred) in progress.iter_mut().zip(&is_barred[rows]) {
                    *fall = if is_barred { f64::NAN } else { *fall };
                }
            });
        };
        let mut progress = try_filled(0.0, is_barred.len())?;
        (self.model.runtime).sweep(
            progress.len(),
            mixed.row_cost(),
            &mut [&mut progress],
            work,
            drop,
        )?;
        Ok((highest(progress.iter().copied(), count), progress))
    }

    /// The rows to choose single cases from, and their block.
    fn pool(&self, state: &State, is_barred: &[bool]) -> Result<(Vec<usize>, Mat<f64>)> {
        let rows = match is_barred.len() <= POOL {
            true => (0..is_barred.len()).collect(),
            false => self.rank(state, is_barred, true, POOL)?.0,
        };
        let block = self.refit.problem.block(&rows);
        Ok((rows, block))
    }

    fn best_single(
        &self,
        state: &State,
        is_barred: &[bool],
        (rows, block): &(Vec<usize>, Mat<f64>),
    ) -> Option<usize> {
        let (width, mut progress) = (block.ncols() - 1, vec![0.0; rows.len()]);
        let mixed = product(block.subcols(0, width), state.mixer(true).as_ref());
        let (ones, residuals) = (vec![1.0; rows.len()], block.col_as_slice(width));
        (state.effect).fill_progress(mixed.as_ref(), &ones, residuals, &mut progress);
        let open = (rows.iter().zip(progress)).map(|(&row, fall)| match is_barred[row] {
            true => f64::NAN,
            false => fall,
        });
        highest(open, 1).first().map(|&k| rows[k])
    }

    /// The best rows, as many as promise one of `batches` equal parts of the whole way.
    fn best_batch(&self, state: &State, walk: &Walk, batches: usize) -> Result<Vec<usize>> {
        let most = walk.limit.div_ceil(batches);
        let (mut batch, progress) = self.rank(state, &walk.is_barred, false, most)?;
        let mut wanted = walk.first_margin / batches as f64;
        let is_needed = |row: &&usize| {
            let was_short = wanted > 0.0;
            wanted -= progress[**row];
            was_short
        };
        batch.truncate(batch.iter().take_while(is_needed).count().max(1));
        Ok(batch)
    }

    /// Cuts a `batch` that passes the goal where it first does so, by bisection. Returns
    /// the last state short of the goal, and how many rows lead to it.
    fn last_short(&self, mut state: State, batch: &[usize]) -> Result<(State, usize)> {
        let (mut low, mut high) = (0, batch.len());
        while high - low > 1 {
            let middle = (low + high) / 2;
            match self.without(&state, &batch[low..middle])? {
                Some(next) if !self.goal.is_passed(next.effect.point) => {
                    (state, low) = (next, middle);
                }
                _ => high = middle,
            }
        }
        Ok((state, low))
    }
}

impl Walk<'_> {
    /// Removes cases from `refit` until the goal seems passed, `end` are gone, none helps,
    /// or the updates can no longer be trusted. Returns whether they were all exact.
    pub(super) fn stretch(&mut self, refit: &SubsetFit, origin: Point, end: usize) -> Result<bool> {
        let model = self.model;
        let (rows, rank) = (model.basis.rows(), model.basis.rank());
        // The updates do not follow a penalty's share of the sum of squares.
        let is_exact = model.family.is_linear() && model.basis.penalty_rows().is_empty();
        let singly = (SINGLE_WORK / (POOL * rank * rank)).clamp(SINGLE_STEPS[0], SINGLE_STEPS[1]);
        let batches = (BATCH_WORK / (rows * rank)).clamp(BATCHES[0], BATCHES[1]);
        let stretch = Stretch {
            model,
            critical: self.critical,
            refit,
            origin,
            goal: self.goal,
            coefficient: refit.whiten(self.coefficient),
        };
        let cross = Solution::origin(refit.whitener.ncols(), refit.pearson_sum);
        let (mut next, mut pool) = (stretch.solve(cross, origin.removed), None);
        while let Some(mut state) = next {
            let Effect { point, .. } = state.effect;
            let moved = dot(&state.solution.step, &state.solution.step) / refit.dispersion;
            if point.removed > origin.removed {
                self.path.extend(is_exact.then_some(point));
                let is_trusted = is_exact || moved < TRUSTED_MOVE * rows as f64;
                if self.goal.is_passed(point) || point.removed == end || !is_trusted {
                    return Ok(is_exact);
                }
            }
            let mut single = None;
            if point.removed < singly {
                let pool = match &mut pool {
                    Some(pool) => pool,
                    empty => empty.insert(stretch.pool(&state, &self.is_barred)?),
                };
                single = stretch.best_single(&state, &self.is_barred, pool);
            }
            let mut batch = match single {
                Some(row) => vec![row],
                None if point.removed < singly && rows <= POOL => Vec::new(),
                None => stretch.best_batch(&state, self, batches)?,
            };
            batch.truncate(end - point.removed);
            if batch.is_empty() {
                return Ok(is_exact);
            }
            next = stretch.without(&state, &batch)?;
            let is_short = (next.as_ref()).is_some_and(|n| !self.goal.is_passed(n.effect.point));
            if !is_short && batch.len() > 1 {
                let count;
                (state, count) = stretch.last_short(state, &batch)?;
                self.path
                    .extend((is_exact && count > 0).then_some(state.effect.point));
                batch.truncate(count + 1);
                next = stretch.without(&state, &batch[count..])?;
            }
            if next.is_none() && self.removed.len() + batch.len() > origin.removed + 1 {
                // The case that upsets the updates gets a stretch of its own, so that a
                // refit can reject it alone.
                batch.pop();
            }
            batch.iter().for_each(|&row| self.is_barred[row] = true);
            self.removed.extend(batch);
            model.runtime.checkpoint()?;
        }
        Ok(false)
    }
}
