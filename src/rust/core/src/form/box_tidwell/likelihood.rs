//! The model's true deviance, minimised by scoring steps on a [`Quadratic`].

use std::rc::Rc;

use faer::Mat;

use super::newton::Search;
use super::point::Point;
use super::quadratic::Quadratic;
use super::series::{PowerColumns, Predictor, Series};
use crate::defined;
use crate::failure::{Error, Result};
use crate::linalg::{add_scaled, as_column, product, Cholesky};
use crate::refit::{Expand, Expansion, Model, MAX_ITERATIONS, SEPARATED, SHORTEST_STEP};

/// A linear model's quadratic is formed anew when the deviance falls below this share
/// of its old value, because the difference has then lost its digits.
const REANCHOR: f64 = 1e-5;
/// Series and cross-products together resolve residuals down to this share of the
/// original fit's.
const RESOLUTION: f64 = 1e-9;

const MAX_JUMPS: usize = 5;

/// A fit whose deviance was computed from the rows, and the quadratic about it.
struct Anchor<'a> {
    powers: Vec<f64>,
    /// Its coefficients of Q₁ and the series, less the original fit's.
    shift: Vec<f64>,
    deviance: f64,
    pearson_sum: f64,
    quadratic: Quadratic<'a>,
}

/// A minimum of the deviance.
#[derive(Clone)]
pub(super) struct Solution<'a> {
    anchor: Rc<Anchor<'a>>,
    pub point: Point,
    /// Infinite if the family allows no fit at these powers.
    pub deviance: f64,
    pub converged: bool,
}

/// What to minimise over, and how well.
#[derive(Clone, Copy)]
pub(super) struct Request {
    /// A term, and the power at which it is held.
    pub held: Option<(usize, f64)>,
    /// In units of a chi-square statistic.
    pub tolerance: f64,
    /// If not, the nearest quadratic stands in for the deviance, and no row is read.
    pub is_exact: bool,
}

pub(super) const OPTIMUM: Request = Request {
    held: None,
    tolerance: 1e-11,
    is_exact: true,
};

pub(super) struct Likelihood<'a> {
    pub model: Model<'a>,
    expand: Expand<'a>,
    predictors: &'a [Predictor<'a>],
    columns: &'a PowerColumns,
    /// An orthonormal basis, within Q₁, of the columns that stay as they are.
    others: Mat<f64>,
    /// The deviance of a perfect fit.
    floor: f64,
}

impl<'a> Likelihood<'a> {
    pub fn new(
        model: Model<'a>,
        expand: Expand<'a>,
        predictors: &'a [Predictor<'a>],
        columns: &'a PowerColumns,
        noise: f64,
    ) -> Self {
        let decomposition = &model.basis.decomposition;
        let triangle = decomposition.triangle();
        let kept: Vec<usize> = (0..triangle.ncols())
            .filter(|&j| predictors.iter().all(|predictor| predictor.column != j))
            .collect();
        let norms: Vec<f64> = kept.iter().map(|&j| decomposition.column_norm(j)).collect();
        let mut others = Mat::from_fn(triangle.nrows(), kept.len(), |i, k| {
            triangle[(i, kept[k])] / norms[k]
        });
        if !kept.is_empty() {
            others = others.qr().compute_thin_Q();
        }
        Self {
            model,
            expand,
            predictors,
            columns,
            others,
            floor: noise * noise,
        }
    }

    pub fn series(&self) -> &'a [Series] {
        &self.columns.series
    }

    fn anchor(
        &self,
        powers: Vec<f64>,
        coefficients: Vec<f64>,
        shift: Vec<f64>,
        Expansion { deviance, cross }: Expansion,
    ) -> Rc<Anchor<'a>> {
        let last = cross.ncols() - 1;
        let others = self.others.as_ref();
        Rc::new(Anchor {
            powers,
            shift,
            deviance,
            pearson_sum: cross[(last, last)],
            quadratic: Quadratic::new(self.series(), cross.as_ref(), others, coefficients),
        })
    }

    fn search<'s>(&'s self, anchor: &'s Anchor, request: Request, length: f64) -> Search<'s> {
        Search {
            runtime: self.model.runtime,
            quadratic: &anchor.quadratic,
            length,
            held: request.held.map(|(j, _)| j),
            tolerance: request.tolerance * self.dispersion_at(anchor),
        }
    }

    fn dispersion_at(&self, anchor: &Anchor) -> f64 {
        (self.model).dispersion(anchor.pearson_sum, self.predictors.len())
    }

    /// The best minimum that can be reached from the original fit.
    pub fn first_optimum(&mut self) -> Result<Solution<'a>> {
        let expansion = (self.expand)(&[], f64::INFINITY)?.ok_or(Error::Diverged)?;
        self.floor = match self.model.family.fixed_dispersion() {
            Some(_) if self.model.family.can_separate() => SEPARATED,
            _ => self.floor.max(RESOLUTION.powi(2) * expansion.deviance),
        };
        let fitted = self
            .series()
            .iter()
            .zip(self.predictors)
            .flat_map(|(series, predictor)| {
                (series.identity().into_iter()).map(|value| value * predictor.coefficient)
            });
        let ones = vec![1.0; self.predictors.len()];
        let anchor = self.anchor(ones, fitted.collect(), Vec::new(), expansion);
        let nearest = self.score(anchor.clone(), anchor.powers.clone(), OPTIMUM, false)?;
        self.widen(nearest, OPTIMUM)
    }

    /// The best minimum that can be reached from `from`.
    pub fn minimise(&self, from: &Solution<'a>, request: Request) -> Result<Solution<'a>> {
        let mut powers = from.point.powers.clone();
        if let Some((j, power)) = request.held {
            powers[j] = power;
        }
        let nearest = self.score(from.anchor.clone(), powers, request, false)?;
        self.widen(nearest, request)
    }

    /// Trades a local minimum for a distant one while that lowers the deviance.
    fn widen(&self, mut best: Solution<'a>, request: Request) -> Result<Solution<'a>> {
        // A GLM's quadratic can misjudge a distant fit, the more so on few rows.
        let slack = match request.is_exact && !self.model.family.is_linear() {
            true => 30.0 / (self.model.basis.cases() as f64).sqrt(),
            false => 0.0,
        };
        let free = |&term: &usize| request.held.is_none_or(|(held, _)| held != term);
        for _ in 0..MAX_JUMPS {
            let before = best.deviance;
            for term in (0..self.predictors.len()).filter(free) {
                let (anchor, dispersion) = (&best.anchor, self.dispersion_at(&best.anchor));
                let Some(power) =
                    anchor
                        .quadratic
                        .distant_minimum(&best.point, term, slack * dispersion)
                else {
                    continue;
                };
                let mut powers = best.point.powers.clone();
                powers[term] = power;
                let trial = self.score(anchor.clone(), powers, request, true)?;
                let negligible = self.model.scoring_tolerance(request.tolerance) * dispersion;
                if trial.deviance < best.deviance - negligible.max(trial.point.noise) {
                    best = trial;
                }
            }
            if best.deviance == before {
                break;
            }
        }
        Ok(best)
    }

    /// The nearest minimum, by scoring steps from `anchor`. If `is_jump`, the first step
    /// may go uphill.
    fn score(
        &self,
        mut anchor: Rc<Anchor<'a>>,
        mut powers: Vec<f64>,
        request: Request,
        is_jump: bool,
    ) -> Result<Solution<'a>> {
        let mut iterations = 0;
        loop {
            let (point, reached) = self.search(&anchor, request, 1.0).descend(&powers)?;
            // An anchor at another held power is no candidate, and any step from it is
            // better than none.
            let is_candidate = !(is_jump && iterations == 0)
                && (request.held).is_none_or(|(j, power)| anchor.powers[j] == power);
            let dispersion = self.dispersion_at(&anchor);
            let is_trusted = if self.model.family.is_linear() {
                anchor.deviance + point.change > REANCHOR * anchor.deviance
            } else {
                let negligible = self.model.scoring_tolerance(request.tolerance) * dispersion;
                is_candidate && -point.change <= negligible
            };
            if is_trusted || !request.is_exact || (is_candidate && anchor.deviance <= self.floor) {
                return Ok(Solution {
                    deviance: (anchor.deviance + point.change).max(0.0),
                    converged: reached,
                    anchor,
                    point,
                });
            }

            let ceiling = if is_candidate {
                anchor.deviance
            } else {
                f64::INFINITY
            };
            let next = match iterations < MAX_ITERATIONS {
                true => self.step(&anchor, point.clone(), request, ceiling)?,
                false => None,
            };
            let Some(next) = next else {
                let converged = is_candidate && -point.change <= 1e-6 * dispersion;
                let point = match is_candidate {
                    true => anchor.quadratic.at(&anchor.powers, 1.0),
                    false => point,
                };
                return Ok(Solution {
                    deviance: ceiling,
                    converged,
                    anchor,
                    point,
                });
            };
            powers.clone_from(&next.powers);
            (anchor, iterations) = (next, iterations + 1);
        }
    }

    /// Moves to `point`, or to that of ever shorter steps, until the deviance is at
    /// most `ceiling`.
    fn step(
        &self,
        anchor: &Anchor<'a>,
        mut point: Point,
        request: Request,
        ceiling: f64,
    ) -> Result<Option<Rc<Anchor<'a>>>> {
        let mut length = 1.0;
        while length > SHORTEST_STEP {
            let in_others = anchor.quadratic.step_in_others(&point, length);
            let in_basis = product(self.others.as_ref(), as_column(&in_others));
            let mut shift = [in_basis.col_as_slice(0), &point.step].concat();
            add_scaled(&mut shift, 1.0, &anchor.shift);
            if let Some(expansion) = (self.expand)(&shift, ceiling)? {
                let coefficients = anchor.quadratic.coefficients(&point);
                return Ok(Some(self.anchor(
                    point.powers,
                    coefficients,
                    shift,
                    expansion,
                )));
            }
            length /= 2.0;
            let start = if ceiling.is_finite() {
                &anchor.powers
            } else {
                &point.powers
            };
            point = self.search(anchor, request, length).descend(start)?.0;
        }
        Ok(None)
    }

    pub fn is_perfect(&self, solution: &Solution) -> bool {
        solution.deviance <= self.floor
    }

    fn dispersion(&self, solution: &Solution) -> f64 {
        match self.model.family.is_linear() {
            true => (self.model).dispersion(solution.deviance, self.predictors.len()),
            false => self.dispersion_at(&solution.anchor),
        }
    }

    /// The likelihood-ratio statistic of `solution` against `best`, and its derivative
    /// by the deviance.
    pub fn statistic(&self, solution: &Solution, best: &Solution) -> (f64, f64) {
        let excess = solution.deviance - best.deviance;
        if self.model.family.is_linear() {
            let rows = self.model.basis.cases() as f64;
            (
                rows * (excess / best.deviance).ln_1p(),
                rows / solution.deviance,
            )
        } else {
            let per_dispersion = 1.0 / self.dispersion(best);
            (excess * per_dispersion, per_dispersion)
        }
    }

    /// The powers' standard errors, from the expected information.
    pub fn std_errors(&self, solution: &Solution) -> Vec<f64> {
        let (point, dispersion) = (&solution.point, self.dispersion(solution));
        let (factor, count) = (
            Cholesky::new(point.information.as_ref()),
            point.powers.len(),
        );
        let std_error = |j: usize| match factor.inverse_diagonal(count + j) {
            0.0 => f64::NAN,
            variance => (dispersion * variance).sqrt() / point.slopes[j].abs(),
        };
        (0..count).map(std_error).map(defined).collect()
    }
}
