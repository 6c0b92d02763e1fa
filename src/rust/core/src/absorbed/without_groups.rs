//! A mixed model's least-squares problem without each group of rows, at fixed variance components.
//!
//! V holds the fixed columns and the responses, net of the effects. Without a group its
//! cross-products fall by Vᵀ(I − H)⁻¹V on the group's rows, and the effects' log-determinant
//! gains log|I − H|. Those are all that the likelihood needs.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::deleted_blocks::{by_columns, by_rows, Block, Touched};
use super::direct::Factorization;
use super::effects::Absorbed;
use super::system::Solver;
use crate::failure::{ensure_sizes, Error, Result};
use crate::groups::Groups;
use crate::linalg::{add_scaled, cross_products, dot, Cholesky};
use crate::memory::try_filled;
use crate::runtime::{ranges, Runtime};

/// A fixed column is lost if no more than this share of its sum of squares is left.
const LOST: f64 = 1e-9;
/// Multiply-adds in a matrix product that take as long as one in a scattered sum.
const BLOCKED: usize = 4;

pub struct MixedProblem<'a> {
    /// Random effects, whose own rows are in no group that is deleted.
    pub absorbed: &'a Absorbed,
    /// V, and the groups of its rows.
    pub net: (MatRef<'a, f64>, &'a Groups<'a>),
    /// More rows of V, on which the effects have no entry.
    pub plain: (MatRef<'a, f64>, &'a Groups<'a>),
    /// The cross-products of all of those.
    pub total: MatRef<'a, f64>,
    /// How many columns are fixed ones. At least one response follows them.
    pub fixed: usize,
    /// Only the first so many groups are deleted.
    pub count: usize,
    /// Beyond so many multiply-adds, or values in a dense matrix, it is refused.
    pub most_work: usize,
    pub most_values: usize,
}

/// Σ as the groups get it.
enum Inverse<'a> {
    /// In the pattern of the factor.
    Selected(&'a [f64]),
    /// [ΣBᵀ, Σ].
    Whole(Vec<f64>),
}

impl MixedProblem<'_> {
    /// Values for each group: see [`fits_without_groups`].
    pub fn outputs(&self) -> usize {
        4 + self.total.ncols()
    }

    fn factor(&self) -> Option<&Factorization> {
        match &self.absorbed.system.solver {
            Solver::Direct(factor) => Some(factor),
            _ => None,
        }
    }

    fn for_each(
        &self,
        groups: Range<usize>,
        mut visit: impl FnMut(usize, &mut Touched) -> Result<()>,
    ) -> Result<()> {
        let mut touched = Touched::default();
        groups.into_iter().try_for_each(|group| {
            let rows = self.net.1.rows(group..group + 1);
            touched.locate(&self.absorbed.system.columns, rows);
            visit(group, &mut touched)
        })
    }

    /// Roughly the multiply-adds for a group by its columns, and by its rows.
    fn costs(&self, touched: &Touched) -> [f64; 2] {
        let layout = &*self.absorbed.system.columns.layout;
        let (rows, size) = (touched.rows.len() as f64, touched.rest.len() as f64);
        let (width, blocked) = (size + self.total.ncols() as f64, BLOCKED as f64);
        let stacked = rows + (touched.levels * layout.first().slots()) as f64;
        let each = (layout.entries.len() * layout.rest_width() + touched.entries / 2) as f64;
        let if_fits = |side: f64, cost: f64| match side * side <= self.most_values as f64 {
            true => cost,
            false => f64::INFINITY,
        };
        [
            if_fits(size, (stacked / 2.0 + 3.0 * size) * width * width / blocked),
            if_fits(rows, rows * (each + rows * rows / (6.0 * blocked))),
        ]
    }

    /// The cheaper form of Σ, and the work with it.
    fn plan(&self, runtime: &Runtime) -> Result<(Inverse<'_>, f64)> {
        let layout = &*self.absorbed.system.columns.layout;
        let (mut narrow, mut whole) = (0.0, 0.0);
        self.for_each(0..self.count, |_, touched| {
            let [columns, rows] = self.costs(touched);
            (narrow, whole) = (narrow + columns, whole + columns.min(rows));
            runtime.checkpoint()
        })?;
        let Some(factor) = self.factor().filter(|_| self.count > 0) else {
            return Ok((Inverse::Selected(&[]), narrow));
        };
        let (size, most) = (layout.rest_width() as f64, self.most_work as f64);
        whole += size * (size * size / 3.0 + self.absorbed.system.columns.cross.len() as f64)
            / BLOCKED as f64;
        if layout.rest_width() * layout.width() > self.most_values {
            whole = f64::INFINITY;
        }
        if narrow <= whole.min(most) {
            let (inverse, mut block) = (self.absorbed.selected_inverse(runtime)?, Vec::new());
            self.for_each(0..self.count, |_, touched| {
                if touched.levels > 1
                    && !factor.gather(inverse, &touched.sort(&factor.pattern.places), &mut block)
                {
                    narrow += 2.0 * touched.rest.len() as f64 * factor.size() as f64;
                }
                runtime.checkpoint()
            })?;
            if narrow <= whole.min(most) {
                return Ok((Inverse::Selected(inverse), narrow));
            }
        }
        match whole <= most {
            true => Ok((Inverse::Whole(self.whole_inverse(runtime, factor)?), whole)),
            false => Err(Error::Unsolved),
        }
    }

    fn whole_inverse(&self, runtime: &Runtime, factor: &Factorization) -> Result<Vec<f64>> {
        let (columns, layout) = (
            &self.absorbed.system.columns,
            &*self.absorbed.system.columns.layout,
        );
        let (size, slots) = (layout.rest_width(), layout.first().slots());
        let mut inverse = try_filled(0.0, size * layout.width())?;
        let (across, rest) = inverse.split_at_mut(size * layout.first().width());
        factor.whole_inverse(runtime, rest)?;
        let work = |(at, target): (usize, &mut [f64])| {
            for item in layout.cliques.range(at / slots) {
                let own = &rest[layout.cliques.items[item] as usize * size..][..size];
                add_scaled(target, columns.cross_of(item)[at % slots], own);
            }
        };
        let cost = size * columns.cross.len() / layout.first().width();
        runtime.run(across.chunks_exact_mut(size).enumerate(), cost, work, drop)?;
        Ok(inverse)
    }

    fn block(&self, inverse: &Inverse, touched: &mut Touched) -> Result<Block> {
        let (columns, v, mut own) = (&self.absorbed.system.columns, self.net.0, Vec::new());
        match (inverse, self.factor()) {
            (Inverse::Whole(values), _) => {
                let (size, width) = (columns.layout.rest_width(), columns.layout.width());
                let whole = MatRef::from_column_major_slice(values, size, width);
                let [through_columns, through_rows] = self.costs(touched);
                if through_rows < through_columns {
                    return by_rows(columns, touched, v, whole);
                }
                for &j in &touched.rest {
                    let at = |&i: &u32| whole[(i as usize, width - size + j as usize)];
                    own.extend(touched.rest.iter().map(at));
                }
            }
            (Inverse::Selected(values), Some(factor)) => {
                let places = touched.sort(&factor.pattern.places);
                if !factor.gather(values, &places, &mut own) {
                    own.clear();
                    for &place in &places {
                        let mut unit = try_filled(0.0, factor.pattern.places.len())?;
                        unit[place as usize] = 1.0;
                        factor.solve_in_order(&mut unit);
                        own.extend(places.iter().map(|&place| unit[place as usize]));
                    }
                }
            }
            (Inverse::Selected(_), None) => (),
        }
        Ok(by_columns(columns, touched, v, &own))
    }

    /// Appends the outputs for the cross-products that are `left`.
    fn solve(&self, log_block: f64, left: MatRef<'_, f64>, found: &mut Vec<f64>) {
        let fixed = self.fixed;
        let least = |j: usize| LOST * self.total[(j, j)];
        let factor = Cholesky::above(left.submatrix(0, 0, fixed, fixed), least);
        let mut solution: Vec<f64> = (0..fixed).map(|j| left[(j, fixed)]).collect();
        factor.forward(&mut solution);
        let (lost, explained) = (factor.left_out().count() as f64, dot(&solution, &solution));
        found.extend([log_block, factor.log_pivots(), lost, explained]);
        factor.backward(&mut solution);
        found.extend(solution);
        found.extend((fixed..left.ncols()).map(|j| left[(j, j)]));
    }
}

/// Writes a row of the column-major `output` for each group, and a last one for no deletion. It has
/// log|I − H|; the log-determinant of the fixed columns that are left, and the number lost; the
/// first response's sum of squares that they explain, and its coefficients; and each response's sum
/// of squares before they are fitted. [`Error::Unsolved`] if that would take too long.
pub fn fits_without_groups(
    runtime: &Runtime,
    problem: &MixedProblem,
    output: &mut [f64],
) -> Result<()> {
    let (width, count, outputs) = (problem.total.ncols(), problem.count, problem.outputs());
    for (rows, groups) in [problem.net, problem.plain] {
        ensure_sizes(rows.shape() == (groups.cases(), width) && count <= groups.count())?;
    }
    ensure_sizes(problem.net.0.nrows() == problem.absorbed.rows() && problem.fixed < width)?;
    ensure_sizes(problem.total.nrows() == width && output.len() == (count + 1) * outputs)?;
    problem.absorbed.fill().ok_or(Error::Unsolved)?;
    let (inverse, cost) = problem.plan(runtime)?;
    let work = |task: Range<usize>| {
        let mut found = Vec::new();
        problem.for_each(task, |group, touched| {
            let (log_block, mut taken) = problem.block(&inverse, touched)?;
            for rows in problem.plain.1.rows(group..group + 1).chunks(1 << 10) {
                let plain = Mat::from_fn(rows.len(), width, |i, j| problem.plain.0[(rows[i], j)]);
                taken += cross_products(plain.as_ref());
            }
            problem.solve(log_block, (problem.total - taken).as_ref(), &mut found);
            Ok(())
        })?;
        Ok(found)
    };
    let (mut done, mut outcome) = (0, Ok(()));
    let mut write = |found: Vec<f64>| {
        for row in found.chunks_exact(outputs) {
            (output[done..].iter_mut().step_by(count + 1).zip(row))
                .for_each(|(to, own)| *to = *own);
            done += 1;
        }
    };
    let tasks = ranges(0..count, count.div_ceil(64).max(1));
    let cost = cost as usize / tasks.len().max(1);
    runtime.run(tasks, cost, work, |own: Result<_>| {
        outcome = outcome.and(own.map(&mut write))
    })?;
    outcome?;
    let mut found = Vec::new();
    problem.solve(0.0, problem.total, &mut found);
    write(found);
    Ok(())
}
