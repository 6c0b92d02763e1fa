//! A small set of cases whose removal overturns a conclusion about one coefficient.
//!
//! The search is greedy. It goes in *stretches* of least-squares updates, each from a real
//! refit, and every stretch is checked by the next refit. For a linear model one stretch
//! usually does, since its updates are exact. So what is reported is always true of a
//! refit, though a smaller set may exist.

mod goal;
mod stretch;

use crate::deletion::SubsetFit;
use crate::failure::{Error, Result};
use crate::linalg::dot;
use crate::memory::try_filled;
use crate::refit::Model;
use crate::residuals::Residuals;
use goal::Goal;
pub use goal::{Critical, Point};
use stretch::Walk;

/// Stretches that a refit may reject before the search gives up.
const MOST_SETBACKS: usize = 12;

/// A search's end.
pub struct Overturn {
    /// The rows in order of removal; `None` if no set was found.
    pub removed: Option<Vec<usize>>,
    /// The estimate as cases leave, from the whole fit to the last set tried.
    pub path: Vec<Point>,
}

/// What every search on one fit shares.
pub struct Fragility<'a> {
    model: Model<'a>,
    residuals: Residuals<'a>,
    critical: Critical<'a>,
    /// The most cases to remove.
    limit: usize,
    whole: SubsetFit<'a>,
}

/// The searches for one coefficient.
struct Search<'s, 'a> {
    shared: &'s Fragility<'a>,
    estimate: f64,
    /// The coefficient's row of R⁻¹.
    coefficient: &'s [f64],
}

impl<'a> Fragility<'a> {
    pub fn new(
        model: Model<'a>,
        residuals: Residuals<'a>,
        critical: Critical<'a>,
        limit: usize,
    ) -> Result<Self> {
        Ok(Self {
            whole: SubsetFit::new(model, &residuals, &[], None)?,
            model,
            residuals,
            critical,
            limit,
        })
    }

    /// The sets that change the sign and the significance of the coefficient in `column`.
    /// `None` if it has no finite estimate to begin with.
    pub fn overturn(&self, column: usize, estimate: f64) -> Result<Option<[Overturn; 2]>> {
        let coefficient = self.model.basis.decomposition.inverse_rows(&[column])?;
        let search = Search {
            shared: self,
            estimate,
            coefficient: coefficient.col_as_slice(0),
        };
        let Some(origin) = search.point(&self.whole, 0) else {
            return Ok(None);
        };
        let side = origin.estimate.signum();
        let sign = search.run(Goal::Sign(side), origin, self.limit)?;
        let goals = match origin.is_significant() {
            true => vec![Goal::Lose(side)],
            false => vec![Goal::Gain(side), Goal::Gain(-side)],
        };
        let mut significance = search.run(goals[0], origin, self.limit)?;
        let room = |found: &Overturn| {
            found
                .removed
                .as_ref()
                .map_or(self.limit, |set| set.len() - 1)
        };
        let other = match (goals.get(1), &sign.removed) {
            (Some(&goal), _) => Some(search.run(goal, origin, room(&significance))?),
            // On its way to the other sign, the estimate is likely to lose its significance.
            (None, Some(set)) if set.len() <= room(&significance) => {
                Some(search.shortest(goals[0], set, sign.path.clone(), origin)?)
            }
            _ => None,
        };
        if let Some(other) = other.filter(|other| other.removed.is_some()) {
            significance = other;
        }
        Ok(Some([sign, significance]))
    }
}

impl<'a> Search<'_, 'a> {
    /// The coefficient in a refit; `None` if it has no estimate or no standard error.
    fn point(&self, refit: &SubsetFit, removed: usize) -> Option<Point> {
        let whitened = refit.whiten(self.coefficient);
        let point = Point {
            removed,
            estimate: self.estimate + dot(self.coefficient, &refit.coordinates),
            std_error: (dot(&whitened, &whitened) * refit.dispersion).sqrt(),
            df_residual: refit.df_residual,
            critical: self.shared.critical.at(refit.df_residual),
        };
        (refit.has_estimate(self.coefficient) && point.std_error > 0.0).then_some(point)
    }

    fn refit(&self, removed: &[usize], start: Option<&[f64]>) -> Result<Option<Anchor<'a>>> {
        match SubsetFit::new(self.shared.model, &self.shared.residuals, removed, start) {
            Ok(refit) => Ok(self
                .point(&refit, removed.len())
                .map(|point| (refit, point))),
            Err(Error::Diverged) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn run(&self, goal: Goal, origin: Point, limit: usize) -> Result<Overturn> {
        let shared = self.shared;
        let mut walk = Walk {
            model: shared.model,
            critical: shared.critical,
            limit: shared.limit,
            coefficient: self.coefficient,
            goal,
            first_margin: goal.margin(origin),
            removed: Vec::new(),
            is_barred: try_filled(false, shared.model.basis.rows())?,
            path: vec![origin],
        };
        walk.is_barred[shared.model.basis.penalty_rows()].fill(true);
        let (mut last, mut longest, mut setbacks) = (None::<Anchor>, limit, 0);
        while walk.removed.len() < limit && setbacks <= MOST_SETBACKS {
            let (refit, point) = last
                .as_ref()
                .map_or((&shared.whole, origin), |l| (&l.0, l.1));
            let end = limit.min(point.removed + longest);
            let is_exact = walk.stretch(refit, point, end)?;
            let count = walk.removed.len() - point.removed;
            let is_spent = is_exact && walk.removed.len() == limit;
            if count == 0 || (is_spent && walk.path.last().is_some_and(|&p| !goal.is_passed(p))) {
                break;
            }
            let next = self.refit(&walk.removed, Some(&refit.coordinates))?;
            let is_progress = |next: &Anchor| {
                let is_too_far = count == 1 && goal.is_passed(next.1) && !goal.is_met(next.1);
                goal.margin(next.1) < goal.margin(point) && !is_too_far
            };
            let Some(next) = next.filter(is_progress) else {
                // A single case stays barred, and so is not tried again.
                for row in walk.removed.drain(point.removed..) {
                    walk.is_barred[row] = count == 1;
                }
                walk.path.retain(|p| p.removed <= point.removed);
                (longest, setbacks) = (if count == 1 { limit } else { count / 2 }, setbacks + 1);
                continue;
            };
            walk.path.retain(|p| p.removed < next.1.removed);
            let known = walk.path.last().copied().unwrap_or(origin);
            walk.path.push(next.1);
            if goal.is_passed(next.1) {
                return self.shortest(goal, &walk.removed, walk.path, known);
            }
            last = Some(next);
        }
        Ok(Overturn {
            removed: None,
            path: walk.path,
        })
    }

    /// Cuts `removed` where the goal is first passed. That is after `before`, and no later
    /// than the end of the `path`. The margin is nearly linear in the count, so false
    /// position needs few refits.
    fn shortest(
        &self,
        goal: Goal,
        removed: &[usize],
        mut path: Vec<Point>,
        mut before: Point,
    ) -> Result<Overturn> {
        let mut after = path.last().copied().unwrap_or(before);
        let (mut low, mut tries) = (before.removed, 0);
        while after.removed - low > 1 && goal.is_passed(after) {
            let (above, below) = (goal.margin(before), goal.margin(after));
            let share = if tries < 6 {
                above / (above - below)
            } else {
                0.5
            };
            let count = low + (share * (after.removed - low) as f64).ceil() as usize;
            let count = count.clamp(low + 1, after.removed - 1);
            match self.refit(&removed[..count], None)? {
                Some((_, point)) if goal.is_passed(point) => after = point,
                Some((_, point)) => (before, low) = (point, count),
                None => low = count,
            }
            tries += 1;
        }
        path.retain(|point| point.removed < after.removed);
        path.push(after);
        Ok(Overturn {
            removed: goal
                .is_met(after)
                .then(|| removed[..after.removed].to_vec()),
            path,
        })
    }
}

/// A refit, and the coefficient in it.
type Anchor<'a> = (SubsetFit<'a>, Point);
