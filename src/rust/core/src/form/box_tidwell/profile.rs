//! Profile likelihoods and the intervals that they give.

use super::likelihood::{Likelihood, Request, Solution, OPTIMUM};
use super::series::POWER_LIMIT;
use crate::failure::Result;

/// Up to this many rows a GLM's curve is refitted point by point. Past it the curve
/// comes from the quadratic at the optimum, and only the interval's ends are refitted.
const REFITTED_ROWS: usize = 2000;
/// A point whose approximate statistic is above this is too far out to need a refit.
const REMOTE: f64 = 40.0;
/// A profile point must beat the optimum by this much to restart the search.
const IMPROVEMENT: f64 = 1e-6;
const MAX_RESTARTS: usize = 30;
/// The curve is sampled at this many powers on each side of 0.
const GRID_POINTS: i32 = 10;
/// Where it is also sampled near the estimate, in standard errors.
const NEAR: [f64; 5] = [0.7, 1.4, 2.1, 3.0, 4.5];

#[derive(Clone, Copy)]
pub struct ProfilePoint {
    pub power: f64,
    /// The likelihood-ratio statistic, with the other powers estimated anew.
    pub statistic: f64,
    /// Its derivative by the power.
    pub slope: f64,
}

pub struct Profile {
    /// In order of power.
    pub curve: Vec<ProfilePoint>,
    /// It holds every power within the cutoff. An end is infinite if the end of the
    /// search range is still within it.
    pub interval: [f64; 2],
}

/// One term's profile on one side of its estimate.
struct Side<'s, 'a> {
    likelihood: &'s Likelihood<'a>,
    best: &'s Solution<'a>,
    term: usize,
    /// −1 or 1.
    direction: f64,
    cutoff: f64,
}

/// Points outward from the estimate, and the outermost solution within the cutoff.
struct Walk<'a> {
    points: Vec<ProfilePoint>,
    inside: Solution<'a>,
    /// The power of the next point beyond `inside`.
    outside: Option<f64>,
}

enum Outcome<'a> {
    Walked(Walk<'a>),
    /// The optimum was only local.
    Better(Solution<'a>),
}

/// Profiles every power. A profile that finds a better fit than `best` starts the
/// search again from there, which is what makes the optimum global.
pub(super) fn optimum_and_profiles<'a>(
    likelihood: &Likelihood<'a>,
    mut best: Solution<'a>,
    cutoff: f64,
) -> Result<(Solution<'a>, Vec<Option<Profile>>)> {
    let count = best.point.powers.len();
    let mut restarts = 0;
    'search: loop {
        if !best.converged || likelihood.is_perfect(&best) {
            return Ok((best, (0..count).map(|_| None).collect()));
        }
        let std_errors = likelihood.std_errors(&best);
        let side = |index: usize| Side {
            likelihood,
            best: &best,
            term: index / 2,
            direction: [-1.0, 1.0][index % 2],
            cutoff,
        };
        let mut walks = Vec::new();
        for index in 0..2 * count {
            match side(index).walk(std_errors[index / 2], restarts < MAX_RESTARTS)? {
                Outcome::Walked(walk) => walks.push(walk),
                Outcome::Better(better) => {
                    (best, restarts) = (better, restarts + 1);
                    continue 'search;
                }
            }
        }
        let mut profiles = Vec::new();
        for (j, pair) in walks.chunks_exact(2).enumerate() {
            let (below, above) = (side(2 * j), side(2 * j + 1));
            let mut curve: Vec<_> = pair[0].points.iter().rev().copied().collect();
            curve.push(above.describe(&best));
            curve.extend(&pair[1].points);
            curve.retain(|point| point.statistic.is_finite());
            let interval = [below.end(&pair[0])?, above.end(&pair[1])?];
            profiles.push(Some(Profile { curve, interval }));
        }
        return Ok((best, profiles));
    }
}

impl<'a> Side<'_, 'a> {
    fn is_curve_exact(&self) -> bool {
        let model = &self.likelihood.model;
        model.family.is_linear() || model.basis.cases() <= REFITTED_ROWS
    }

    fn solve(
        &self,
        from: &Solution<'a>,
        power: f64,
        tolerance: f64,
        is_exact: bool,
    ) -> Result<Solution<'a>> {
        let request = Request {
            held: Some((self.term, power)),
            tolerance,
            is_exact,
        };
        self.likelihood.minimise(from, request)
    }

    fn describe(&self, solution: &Solution) -> ProfilePoint {
        let (statistic, per_deviance) = self.likelihood.statistic(solution, self.best);
        ProfilePoint {
            power: solution.point.powers[self.term],
            statistic,
            slope: per_deviance * solution.point.gradient[self.term],
        }
    }

    /// The powers to visit, outward: the whole grid, and more near the estimate where the
    /// grid is too coarse.
    fn powers(&self, std_error: f64) -> Vec<f64> {
        let estimate = self.best.point.powers[self.term];
        let grid: Vec<f64> = self.likelihood.series()[self.term]
            .grid(GRID_POINTS)
            .collect();
        let near = NEAR
            .iter()
            .map(|size| estimate + self.direction * size * std_error);
        let mut powers: Vec<f64> = near
            .filter(|near| {
                grid.iter()
                    .all(|power| (power - near).abs() > 0.4 * std_error)
            })
            .chain(grid.iter().copied())
            .filter(|power| power.abs() <= POWER_LIMIT && self.direction * (power - estimate) > 0.0)
            .collect();
        powers.sort_by(|a, b| (self.direction * a).total_cmp(&(self.direction * b)));
        powers.dedup();
        powers
    }

    /// The curve's point at `power`, reached from `from`.
    fn step(&self, from: &Solution<'a>, power: f64) -> Result<Solution<'a>> {
        // Far from the optimum a rough statistic will do.
        let far = self.describe(from).statistic - REMOTE;
        let rough = self.solve(from, power, (0.01 * far).max(1e-3), false)?;
        let is_remote = self.describe(&rough).statistic >= REMOTE;
        match !is_remote && self.is_curve_exact() && !self.likelihood.model.family.is_linear() {
            true => self.solve(from, power, 1e-4, true),
            false => Ok(rough),
        }
    }

    /// Whether some other power differs so much between the two that they are on
    /// different peaks of the likelihood.
    fn has_jumped(&self, from: &Solution, to: &Solution) -> bool {
        let (from, to) = (&from.point.powers, &to.point.powers);
        let mut others = self
            .likelihood
            .series()
            .iter()
            .enumerate()
            .filter(|(j, _)| *j != self.term);
        others.any(|(j, series)| (to[j] - from[j]).abs() > series.stride(from[j]))
    }

    fn walk(&self, std_error: f64, may_restart: bool) -> Result<Outcome<'a>> {
        let mut solutions: Vec<Solution<'a>> = Vec::new();
        for power in self.powers(std_error) {
            let last = solutions
                .iter()
                .rfind(|solution| solution.deviance.is_finite());
            let last = last.unwrap_or(self.best);
            let solution = self.step(last, power)?;
            let has_jumped =
                self.has_jumped(last, &solution) && self.describe(last).statistic < REMOTE;
            solutions.push(solution);
            // A peak that was found late may be the higher one further in, too.
            let mut changed = solutions.len() - 1;
            while has_jumped && changed > 0 {
                let earlier = &solutions[changed - 1];
                let again = self.step(&solutions[changed], earlier.point.powers[self.term])?;
                if self.describe(&again).statistic >= self.describe(earlier).statistic - 1e-2 {
                    break;
                }
                changed -= 1;
                solutions[changed] = again;
            }
            for solution in &solutions[changed..] {
                if may_restart && self.describe(solution).statistic < -IMPROVEMENT {
                    let better = self.likelihood.minimise(solution, OPTIMUM)?;
                    if self.describe(&better).statistic < -IMPROVEMENT {
                        return Ok(Outcome::Better(better));
                    }
                }
            }
        }
        let points: Vec<_> = solutions
            .iter()
            .map(|solution| self.describe(solution))
            .collect();
        let inside = points
            .iter()
            .rposition(|point| point.statistic <= self.cutoff);
        Ok(Outcome::Walked(Walk {
            outside: points
                .get(inside.map_or(0, |k| k + 1))
                .map(|point| point.power),
            inside: inside.map_or(self.best, |k| &solutions[k]).clone(),
            points,
        }))
    }

    /// The interval's end on this side.
    fn end(&self, walk: &Walk<'a>) -> Result<f64> {
        let is_exact = self.is_curve_exact();
        let end = match walk.outside {
            Some(outside) => {
                let guess = (walk.inside.point.powers[self.term] + outside) / 2.0;
                self.crossing(&walk.inside, Some(outside), guess, is_exact)?
            }
            None => self.direction * f64::INFINITY,
        };
        if is_exact || self.best.point.powers[self.term] == self.direction * POWER_LIMIT {
            return Ok(end);
        }
        self.crossing(self.best, None, end.clamp(-POWER_LIMIT, POWER_LIMIT), true)
    }

    /// Where the statistic reaches the cutoff between `from`, which is within it, and
    /// `outside`, or the end of the range. Newton's method on the statistic's root,
    /// which is nearly linear, with bisection as a safeguard.
    fn crossing(
        &self,
        from: &Solution<'a>,
        mut outside: Option<f64>,
        mut power: f64,
        is_exact: bool,
    ) -> Result<f64> {
        let limit = self.direction * POWER_LIMIT;
        // Newton's last step squares this error. Large refits are dear, so stop sooner.
        let close = if self.is_curve_exact() { 1e-4 } else { 3e-3 };
        let (mut inside, mut last) = (from.point.powers[self.term], from.clone());
        for _ in 0..60 {
            let solution = self.solve(&last, power, 1e-7, is_exact)?;
            let point = self.describe(&solution);
            let root = point.statistic.max(0.0).sqrt();
            let miss = root - self.cutoff.sqrt();
            if miss > 0.0 {
                outside = Some(power);
            } else if power == limit {
                return Ok(self.direction * f64::INFINITY);
            } else {
                inside = power;
            }
            let newton = power - miss * 2.0 * root / point.slope;
            let far = outside.unwrap_or(limit);
            let is_bracketed = (newton - inside) * (newton - far) <= 0.0 && newton != inside;
            if miss.abs() < close && (is_bracketed || miss == 0.0) {
                return Ok(newton);
            }
            if (far - inside).abs() < 1e-12 {
                break;
            }
            power = match (is_bracketed, outside) {
                (true, _) => newton,
                (false, Some(outside)) => (inside + outside) / 2.0,
                (false, None) => limit,
            };
            if solution.deviance.is_finite() {
                last = solution;
            }
        }
        Ok(power)
    }
}
