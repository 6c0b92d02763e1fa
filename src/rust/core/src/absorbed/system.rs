//! The normal equations of D, and which of its columns are redundant.

use std::sync::Arc;

use super::columns::Columns;
use super::direct::Factorization;
use super::iterative::Iteration;
use super::layout::Layout;
use super::pattern::Pattern;
use super::schur::Schur;
use crate::decomposition::RootWeights;
use crate::failure::Result;
use crate::memory::{try_collect, try_filled};
use crate::runtime::Runtime;

/// Without weights, a pivot is at least about 1 over its level's size, and one that should be 0
/// is about ε times the number of rows.
const ZERO_PIVOT: f64 = 1e-9;
/// Weights can make a true pivot smaller than that, and a false one larger. So the redundant
/// columns are found without them, and this only guards against a division by rounding error.
const LEAST_PIVOT: f64 = 1e-14;
/// Iteration is as exact as it can be at this share of the vector's length.
pub(super) const PRECISE: f64 = 1e-12;

pub(super) enum Solver {
    /// For a single factor.
    None,
    Direct(Factorization),
    Iterative(Iteration),
}

/// What no weight changes. Without a `pattern` the system is solved by iteration.
pub(super) struct Plan {
    layout: Arc<Layout>,
    schur: Option<Arc<Schur>>,
    pattern: Option<Arc<Pattern>>,
}

impl Plan {
    /// For a factor of at most `most` values.
    pub fn new(runtime: &Runtime, layout: Layout, most: usize) -> Result<Self> {
        let schur = match layout.factors.len() {
            1 => None,
            _ => Schur::new(runtime, &layout, most)?.map(Arc::new),
        };
        let pattern = schur.clone().map(|schur| Pattern::new(schur, most));
        Ok(Self {
            layout: Arc::new(layout),
            pattern: pattern.transpose()?.flatten().map(Arc::new),
            schur,
        })
    }
}

pub(super) struct System {
    plan: Arc<Plan>,
    pub columns: Columns,
    pub solver: Solver,
    redundant: Vec<usize>,
}

impl System {
    pub fn new(runtime: &Runtime, plan: Arc<Plan>, roots: RootWeights) -> Result<Self> {
        roots.ensure_len(plan.layout.rows())?;
        let redundant = plan.layout.redundant_columns(|row| roots.at(row) != 0.0)?;
        if plan.layout.has_known_rank() || plan.pattern.is_none() {
            return Self::without(runtime, plan, roots, redundant, LEAST_PIVOT);
        }
        let flag = |&root: &f64| f64::from(root != 0.0);
        let flags = roots.0.map(|roots| try_collect(roots.iter().map(flag)));
        let flags = flags.transpose()?;
        let unweighted = RootWeights(flags.as_deref());
        let mut plain = Self::without(runtime, plan, unweighted, redundant, ZERO_PIVOT)?;
        if let Solver::Direct(factor) = &plain.solver {
            let pivots = (plain.plan.layout.first().width()..).zip(factor.pivots());
            let vanished = pivots.filter(|(_, pivot)| pivot.is_none());
            plain.redundant = vanished.map(|(column, _)| column).collect();
        }
        match unweighted.0 == roots.0 {
            true => Ok(plain),
            false => plain.reweighted(runtime, roots),
        }
    }

    fn without(
        runtime: &Runtime,
        plan: Arc<Plan>,
        roots: RootWeights,
        redundant: Vec<usize>,
        least: f64,
    ) -> Result<Self> {
        let columns = Columns::new(plan.layout.clone(), roots, &redundant)?;
        let solver = match plan.pattern.clone() {
            Some(pattern) => Solver::Direct(Factorization::new(runtime, pattern, &columns, least)?),
            None if plan.layout.factors.len() == 1 => Solver::None,
            None => Solver::Iterative(Iteration::new(runtime, &columns, plan.schur.clone())?),
        };
        Ok(Self {
            plan,
            columns,
            solver,
            redundant,
        })
    }

    /// The same under other weights. A weight of 0 deletes its row.
    pub fn reweighted(&self, runtime: &Runtime, roots: RootWeights) -> Result<Self> {
        let (plan, old) = (self.plan.clone(), self.columns.roots());
        roots.ensure_len(plan.layout.rows())?;
        match (0..plan.layout.rows()).all(|row| (roots.at(row) == 0.0) == (old.at(row) == 0.0)) {
            true => Self::without(runtime, plan, roots, self.redundant.clone(), LEAST_PIVOT),
            false => Self::new(runtime, plan, roots),
        }
    }

    /// The logarithm of what each column that is not left out adds to the determinant of DᵀD, as
    /// it was before scaling. By iteration only their number is right, and with three factors
    /// that may be too high.
    pub fn log_pivots(&self) -> Vec<f64> {
        let (first, rest) = self
            .columns
            .lengths
            .split_at(self.columns.layout.first().width());
        let pivots: Vec<Option<f64>> = match &self.solver {
            Solver::None => Vec::new(),
            Solver::Direct(factor) => factor.pivots().collect(),
            Solver::Iterative(own) => own
                .scales
                .iter()
                .map(|&scale| (scale > 0.0).then_some(f64::NAN))
                .collect(),
        };
        let first = first
            .iter()
            .filter(|&&length| length > 0.0)
            .map(|length| 2.0 * length.ln());
        let rest = (pivots.into_iter().zip(rest))
            .filter_map(|(pivot, length)| Some(pivot?.ln() + 2.0 * length.ln()));
        first.chain(rest).collect()
    }

    /// Room for [`Columns::add_sums`] of so many vectors.
    pub fn zeros(&self, count: usize) -> Result<Vec<Vec<f64>>> {
        (0..count)
            .map(|_| try_filled(0.0, self.columns.layout.width() + 1))
            .collect()
    }

    /// Replaces each of the `sums` Dᵀz by the effects that fit z. Iteration stops at this
    /// `tolerance`.
    pub fn solve(&self, runtime: &Runtime, sums: &mut [Vec<f64>], tolerance: f64) -> Result<()> {
        let (columns, split) = (&self.columns, self.columns.layout.first().width());
        let cost = 8 * columns.cross.len();
        let eliminate = |sums: &mut Vec<f64>| {
            let length = sums.pop().unwrap_or(0.0).sqrt();
            let (first, rest) = sums.split_at_mut(split);
            columns.eliminate(first, rest);
            if let Solver::Direct(factor) = &self.solver {
                factor.solve(rest);
            }
            tolerance * length
        };
        let mut tolerances = Vec::new();
        runtime.run(sums.iter_mut(), cost, eliminate, |own| tolerances.push(own))?;
        if let Solver::Iterative(iteration) = &self.solver {
            let sides = sums
                .iter_mut()
                .map(|sums| &mut sums[split..])
                .zip(tolerances);
            iteration.solve(runtime, columns, sides.collect())?;
        }
        let substitute = |sums: &mut Vec<f64>| {
            let (first, rest) = sums.split_at_mut(split);
            columns.substitute(rest, first);
        };
        runtime.run(sums.iter_mut(), cost, substitute, drop)
    }

    /// The effects that fit each of the weighted `vectors`.
    pub fn effects(
        &self,
        runtime: &Runtime,
        vectors: &[&[f64]],
        tolerance: f64,
    ) -> Result<Vec<Vec<f64>>> {
        let (rows, mut sums) = (self.columns.layout.rows(), self.zeros(vectors.len())?);
        let work = |(z, sums): (&&[f64], &mut Vec<f64>)| self.columns.add_sums(0..rows, z, sums);
        runtime.run(vectors.iter().zip(&mut sums), self.cost(), work, drop)?;
        self.solve(runtime, &mut sums, tolerance)?;
        Ok(sums)
    }

    /// Roughly the multiply-adds in a pass over the rows.
    pub fn cost(&self) -> usize {
        16 * self.columns.layout.rows() * self.columns.values.len()
    }
}
