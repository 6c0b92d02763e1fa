//! The search for the powers that minimise a [`Quadratic`].

use faer::Mat;

use super::point::Point;
use super::quadratic::Quadratic;
use super::series::POWER_LIMIT;
use crate::failure::Result;
use crate::linalg::{dot, Cholesky};
use crate::runtime::Runtime;

const MAX_STEPS: usize = 200;
/// Past this damping a step is too short to matter.
const MAX_DAMPING: f64 = 1e8;

/// What stays the same throughout a search.
#[derive(Clone, Copy)]
pub(super) struct Search<'a> {
    pub runtime: &'a Runtime<'a>,
    pub quadratic: &'a Quadratic<'a>,
    /// The factor on the residuals, below 1 for a halved scoring step.
    pub length: f64,
    /// A term whose power may not move.
    pub held: Option<usize>,
    /// A fall in deviance that is not worth another step.
    pub tolerance: f64,
}

impl Search<'_> {
    /// The nearest minimum, by Newton's method with damping, and whether it was reached.
    pub fn descend(&self, start: &[f64]) -> Result<(Point, bool)> {
        let mut point = self.quadratic.at(start, self.length);
        let mut damping = 0.0;
        for _ in 0..MAX_STEPS {
            self.runtime.checkpoint()?;
            let negligible = self.tolerance.max(point.noise);
            if let Some((powers, promised)) = self.propose(&point, damping) {
                // A profile needs only its deviance, not the other powers' last digits.
                let is_enough = self.held.is_some() && damping == 0.0 && promised <= negligible;
                if is_enough || powers == point.powers {
                    return Ok((point, true));
                }
                let trial = self.quadratic.at(&powers, self.length);
                let fall = point.change - trial.change;
                if promised <= negligible && fall <= negligible {
                    // The fall is too small to see, but the step still adds digits.
                    return Ok((if fall >= -negligible { trial } else { point }, true));
                }
                if fall > 0.0 {
                    point = trial;
                    damping = if damping > 1e-2 { damping / 8.0 } else { 0.0 };
                    continue;
                }
            }
            damping = (4.0 * damping).max(1.0 / 16.0);
            if damping > MAX_DAMPING {
                return Ok((point, true));
            }
        }
        Ok((point, false))
    }

    /// The powers after a damped Newton step, and the fall that its slope promises.
    /// `None` if the damped Hessian is not positive definite.
    fn propose(&self, point: &Point, damping: f64) -> Option<(Vec<f64>, f64)> {
        let (powers, gradient) = (&point.powers, &point.gradient);
        let can_move = |&j: &usize| {
            let is_at_limit = powers[j].abs() >= POWER_LIMIT && gradient[j] * powers[j] < 0.0;
            self.held != Some(j) && !is_at_limit && gradient[j] != 0.0
        };
        let free: Vec<usize> = (0..powers.len()).filter(can_move).collect();
        let stride = |j: usize| self.quadratic.series[j].stride(powers[j]);
        // Each power is damped on its own scale: one term's likelihood can be a million
        // times flatter than another's.
        let damped = Mat::from_fn(free.len(), free.len(), |a, b| {
            let (i, j) = (free[a], free[b]);
            let entry = point.hessian[(i, j)];
            entry + f64::from(i == j) * damping * (entry.abs() + gradient[j].abs() / stride(j))
        });
        let factor = Cholesky::new(damped.as_ref());
        if factor.left_out().next().is_some() {
            return None;
        }
        let downhill: Vec<f64> = free.iter().map(|&j| -gradient[j]).collect();
        let step = factor.solve(&downhill);
        let mut moved = powers.clone();
        for (&j, step) in free.iter().zip(&step) {
            moved[j] =
                (powers[j] + step.clamp(-stride(j), stride(j))).clamp(-POWER_LIMIT, POWER_LIMIT);
        }
        Some((moved, dot(&step, &downhill) / 2.0))
    }
}
