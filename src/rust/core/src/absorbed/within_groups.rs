//! Powers of I − H within each group of rows, for deleting a group and for CR2.
//!
//! A group's block of H is never formed. It multiplies a vector through the levels that the group
//! touches, so a group may be of any size, and may cut across the factors.

use std::ops::Range;

use faer::MatRef;

use super::columns::short_dot;
use super::effects::Absorbed;
use super::system::Solver;
use crate::failure::{ensure_sizes, Error, Result};
use crate::groups::Groups;
use crate::linalg::{add_scaled, apply_power, column, dot};
use crate::memory::try_collect;
use crate::runtime::Runtime;

/// Σ is gathered for a group that touches at most so many columns of the rest.
const GATHERED: usize = 2000;
const TOLERANCE: f64 = 1e-12;
const TASK_ROWS: usize = 1 << 12;

/// H is the hat matrix of the effects, and of a `basis` that is orthogonal to them.
#[derive(Clone, Copy)]
pub struct GroupProblem<'a> {
    pub absorbed: &'a Absorbed,
    /// It may have no column.
    pub basis: MatRef<'a, f64>,
    pub groups: &'a Groups<'a>,
    /// Only the first so many groups are wanted.
    pub count: usize,
    /// Multiply-adds for one product with every group's block, beyond which it is refused.
    pub most_work: usize,
}

/// One group's rows, and what they touch.
#[derive(Default)]
struct Block {
    /// The levels of the first factor, and each row's place among them.
    levels: Vec<u32>,
    row_levels: Vec<usize>,
    /// The columns of their cliques, by place in the order of elimination.
    places: Vec<u32>,
    /// Each one's place among those: of the cliques' items, and of each row's entries in the rest.
    item_places: Vec<u32>,
    row_places: Vec<u32>,
    /// The weighted entries of D, a row at a time, and the columns of the basis.
    entries: Vec<f64>,
    basis: Vec<f64>,
    /// Σ on the places; empty if a solve must stand for it.
    inverse: Vec<f64>,
}

impl Block {
    /// Finds what the `rows` touch. `local` has room for each column of the rest.
    fn locate(&mut self, absorbed: &Absorbed, inverse: &[f64], rows: &[usize], local: &mut [u32]) {
        let layout = &*absorbed.system.columns.layout;
        let codes = &layout.first().codes;
        refill(&mut self.levels, rows.iter().map(|&row| codes[row]));
        self.levels.sort_unstable();
        self.levels.dedup();
        let Solver::Direct(factor) = &absorbed.system.solver else {
            return;
        };
        let items = self
            .levels
            .iter()
            .flat_map(|&level| layout.cliques.of(level as usize));
        refill(
            &mut self.item_places,
            items.map(|&at| factor.pattern.places[at as usize]),
        );
        self.item_places
            .iter()
            .for_each(|&place| local[place as usize] = 0);
        let is_new = |place: &u32| std::mem::replace(&mut local[*place as usize], 1) == 0;
        refill(
            &mut self.places,
            self.item_places.iter().copied().filter(is_new),
        );
        self.places.sort_unstable();
        let size = self.places.len();
        if size > GATHERED
            || size * size > 2 * factor.size()
            || !factor.gather(inverse, &self.places, &mut self.inverse)
        {
            self.inverse.clear();
        }
    }

    /// Multiply-adds for one product, beyond those for each row.
    fn work(&self, absorbed: &Absorbed) -> usize {
        let solve =
            2 * absorbed.fill().unwrap_or(0) + 8 * absorbed.system.columns.layout.rest_width();
        8 * self.item_places.len()
            + if self.inverse.is_empty() {
                solve
            } else {
                self.inverse.len()
            }
    }

    /// Reads the values of the `rows` that were located.
    fn read(&mut self, problem: &GroupProblem, rows: &[usize], local: &mut [u32]) {
        let (columns, system) = (&problem.absorbed.system.columns, &problem.absorbed.system);
        let (layout, levels) = (&*columns.layout, &self.levels);
        let place_of =
            |&row: &usize| levels.partition_point(|&level| level < layout.first().codes[row]);
        refill(&mut self.row_levels, rows.iter().map(place_of));
        let weighted = |&row: &usize| {
            columns
                .values
                .iter()
                .map(move |own| own[row] * columns.roots().at(row))
        };
        refill(&mut self.entries, rows.iter().flat_map(weighted));
        let own = |j| rows.iter().map(move |&row| column(problem.basis, j)[row]);
        refill(&mut self.basis, (0..problem.basis.ncols()).flat_map(own));
        if let Solver::Direct(factor) = &system.solver {
            (self.places.iter().zip(0..)).for_each(|(&place, k)| local[place as usize] = k);
            self.item_places
                .iter_mut()
                .for_each(|place| *place = local[*place as usize]);
            let entries = |&row: &usize| {
                layout
                    .rest_entries()
                    .map(move |entry| layout.rest_column(row, entry))
            };
            let places = rows.iter().flat_map(entries);
            refill(
                &mut self.row_places,
                places.map(|at| local[factor.pattern.places[at] as usize]),
            );
        }
    }

    /// Σ times `sums`, on the places.
    fn solve(&self, absorbed: &Absorbed, sums: &[f64]) -> Vec<f64> {
        match &absorbed.system.solver {
            Solver::Direct(factor) if self.inverse.is_empty() => {
                let mut all = vec![0.0; factor.pattern.places.len()];
                (self.places.iter().zip(sums)).for_each(|(&place, &sum)| all[place as usize] = sum);
                factor.solve_in_order(&mut all);
                self.places
                    .iter()
                    .map(|&place| all[place as usize])
                    .collect()
            }
            _ => (self.inverse.chunks(sums.len().max(1)))
                .map(|row| dot(row, sums))
                .collect(),
        }
    }

    /// `product` = (I − H)·`x`.
    fn times(&self, absorbed: &Absorbed, x: &[f64], product: &mut [f64]) {
        let (columns, layout) = (&absorbed.system.columns, &*absorbed.system.columns.layout);
        let (slots, others) = (layout.first().slots(), layout.rest_entries().len());
        let rows = || {
            self.entries
                .chunks(slots + others)
                .zip(&self.row_levels)
                .enumerate()
                .map(|(i, (entries, level))| {
                    let (own, rest) = entries.split_at(slots);
                    (
                        i,
                        level * slots,
                        own,
                        rest.iter().zip(&self.row_places[i * others..]),
                    )
                })
        };
        let items = || {
            let levels = self.levels.iter().enumerate();
            let items = levels.flat_map(|(k, &level)| {
                layout
                    .cliques
                    .range(level as usize)
                    .map(move |item| (k * slots, columns.cross_of(item)))
            });
            items.zip(self.item_places.iter().map(|&place| place as usize))
        };
        let (mut first, mut sums) = (
            vec![0.0; self.levels.len() * slots],
            vec![0.0; self.places.len()],
        );
        for (i, start, own, rest) in rows() {
            (first[start..].iter_mut().zip(own)).for_each(|(sum, value)| *sum += value * x[i]);
            rest.for_each(|(value, &place)| sums[place as usize] += value * x[i]);
        }
        items()
            .for_each(|((start, cross), place)| sums[place] -= short_dot(cross, &first[start..]));
        let effects = self.solve(absorbed, &sums);
        for ((start, cross), place) in items() {
            (first[start..].iter_mut().zip(cross))
                .for_each(|(own, cross)| *own -= cross * effects[place]);
        }
        for (i, start, own, rest) in rows() {
            let rest: f64 = rest
                .map(|(value, &place)| value * effects[place as usize])
                .sum();
            product[i] = x[i] - short_dot(own, &first[start..]) - rest;
        }
        self.basis
            .chunks(x.len())
            .for_each(|q| add_scaled(product, -dot(q, x), q));
    }
}

fn refill<T>(vector: &mut Vec<T>, values: impl Iterator<Item = T>) {
    vector.clear();
    vector.extend(values);
}

impl GroupProblem<'_> {
    /// Consecutive groups, with about [`TASK_ROWS`] rows in all.
    fn tasks(&self) -> Vec<Range<usize>> {
        let mut tasks: Vec<Range<usize>> = Vec::new();
        for group in 0..self.count {
            match tasks.last_mut() {
                Some(task) if self.groups.rows(task.clone()).len() < TASK_ROWS => task.end += 1,
                _ => tasks.push(group..group + 1),
            }
        }
        tasks
    }

    /// Calls `visit` with the rows and the located block of each of some `groups`.
    fn for_each(
        &self,
        inverse: &[f64],
        groups: Range<usize>,
        mut visit: impl FnMut(&[usize], &mut Block, &mut [u32]) -> Result<()>,
    ) -> Result<()> {
        let mut local = vec![0; self.absorbed.system.columns.layout.rest_width()];
        let mut block = Block::default();
        for rows in groups
            .map(|group| self.groups.rows(group..group + 1))
            .filter(|rows| !rows.is_empty())
        {
            block.locate(self.absorbed, inverse, rows, &mut local);
            visit(rows, &mut block, &mut local)?;
        }
        Ok(())
    }

    fn is_affordable(&self, runtime: &Runtime, inverse: &[f64]) -> Result<bool> {
        let mut work = 0;
        for task in self.tasks() {
            let outcome = self.for_each(inverse, task, |_, block, _| {
                work += block.work(self.absorbed);
                ensure_sizes(work <= self.most_work)
            });
            if outcome.is_err() {
                return Ok(false);
            }
            runtime.checkpoint()?;
        }
        Ok(true)
    }
}

/// Writes (I − H)^`power`·x within each group to the column-major `values`, by the pseudo-inverse,
/// and the part of x that the group's own effects or coefficients fit to `lost`. Other rows get 0.
/// [`Error::Unsolved`] if that would take too long.
pub fn group_powers(
    runtime: &Runtime,
    problem: GroupProblem,
    x: MatRef<'_, f64>,
    power: f64,
    values: &mut [f64],
    lost: &mut [f64],
) -> Result<()> {
    let (absorbed, groups, (n, width)) = (problem.absorbed, problem.groups, x.shape());
    ensure_sizes([absorbed.rows(), groups.cases(), problem.basis.nrows()] == [n; 3])?;
    ensure_sizes(problem.count <= groups.count() && [values.len(), lost.len()] == [n * width; 2])?;
    let inverse = absorbed.selected_inverse(runtime)?;
    if absorbed.fill().is_none() || !problem.is_affordable(runtime, inverse)? {
        return Err(Error::Unsolved);
    }
    // A group with almost none of a column need not be solved to its own digits.
    let typical = |j| (dot(column(x, j), column(x, j)) / groups.count() as f64).sqrt();
    let floors: Vec<f64> = (0..width).map(typical).collect();
    let work = |task: Range<usize>| {
        let mut found = Vec::new();
        problem.for_each(inverse, task.clone(), |rows, block, local| {
            block.read(&problem, rows, local);
            for j in 0..width {
                let own = try_collect(rows.iter().map(|&row| column(x, j)[row]))?;
                let tolerance = TOLERANCE * dot(&own, &own).sqrt().max(floors[j]);
                let times = |x: &[f64], product: &mut [f64]| block.times(absorbed, x, product);
                found.push(apply_power(times, &own, power, tolerance)?);
            }
            Ok(())
        })?;
        Ok((task, found))
    };
    values.fill(0.0);
    lost.fill(0.0);
    let mut outcome = Ok(());
    let mut write = |(task, found): (Range<usize>, Vec<[Vec<f64>; 2]>)| {
        let members = task.map(|group| groups.rows(group..group + 1));
        for (rows, own) in members
            .filter(|rows| !rows.is_empty())
            .zip(found.chunks(width))
        {
            for (j, [powered, null]) in own.iter().enumerate() {
                for (i, &row) in rows.iter().enumerate() {
                    (values[row + j * n], lost[row + j * n]) = (powered[i], null[i]);
                }
            }
        }
    };
    runtime.run(
        problem.tasks().into_iter(),
        1 << 26,
        work,
        |own: Result<_>| outcome = outcome.and(own.map(&mut write)),
    )?;
    outcome
}
