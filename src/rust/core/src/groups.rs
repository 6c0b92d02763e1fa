//! Rows in groups, and sums over each group in time that is linear for any sizes.

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::failure::{ensure_sizes, Result};
use crate::linalg::column;
use crate::memory::try_filled;
use crate::runtime::{block_rows, ranges, Runtime};

/// Small groups are taken together, up to this many rows at a time.
pub(crate) const TASK_ROWS: usize = 1 << 11;

/// The rows, in groups.
pub struct Groups<'a> {
    /// Each row's group, counted from 1.
    codes: &'a [i32],
    /// All rows, one group after another, and in order within each.
    members: Vec<usize>,
    /// Where each group starts in `members`, and where the last ends.
    starts: Vec<usize>,
}

impl<'a> Groups<'a> {
    /// `codes` are from 1 to `count`.
    pub fn new(codes: &'a [i32], count: usize) -> Result<Self> {
        ensure_sizes(codes.iter().all(|&code| code > 0 && code as usize <= count))?;
        let mut starts = try_filled(0, count + 2)?;
        codes
            .iter()
            .for_each(|&code| starts[code as usize + 1] += 1);
        (1..starts.len()).for_each(|group| starts[group] += starts[group - 1]);
        let mut members = try_filled(0, codes.len())?;
        for (row, &code) in codes.iter().enumerate() {
            members[starts[code as usize]] = row;
            starts[code as usize] += 1;
        }
        starts.pop();
        Ok(Self {
            codes,
            members,
            starts,
        })
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of rows in all.
    pub fn cases(&self) -> usize {
        self.codes.len()
    }

    /// The group of `row`, counted from 0.
    pub fn of(&self, row: usize) -> usize {
        self.codes[row] as usize - 1
    }

    /// The rows of some consecutive groups.
    pub fn rows(&self, groups: Range<usize>) -> &[usize] {
        &self.members[self.starts[groups.start]..self.starts[groups.end]]
    }

    /// What `group` has of a `block` for the rows of the groups from `first` on.
    pub(crate) fn part<'b>(
        &self,
        block: MatRef<'b, f64>,
        first: usize,
        group: usize,
    ) -> MatRef<'b, f64> {
        let start = self.starts[group] - self.starts[first];
        block.subrows(start, self.rows(group..group + 1).len())
    }

    /// Runs of small groups, and the groups that are too large for a run.
    pub(crate) fn tasks(&self) -> (Vec<Range<usize>>, Vec<usize>) {
        let (mut runs, mut large) = (Vec::<Range<usize>>::new(), Vec::new());
        for group in 0..self.count() {
            let fits = |first: usize| self.rows(first..group + 1).len() <= TASK_ROWS;
            match runs.last_mut() {
                _ if !fits(group) => large.push(group),
                Some(run) if fits(run.start) => run.end += 1,
                _ => runs.push(group..group + 1),
            }
        }
        (runs, large)
    }

    /// For each of the `chosen` groups, what `add` makes of zeros of this `shape`, given a block
    /// of its rows at a time. A task takes a stripe of the data for all those groups, so that
    /// shuffled rows are fetched from memory once.
    pub(crate) fn sum_each(
        &self,
        runtime: &Runtime,
        chosen: &[usize],
        shape: (usize, usize),
        row_cost: usize,
        add: impl Fn(&[usize], &mut Mat<f64>) + Sync,
    ) -> Result<Vec<Mat<f64>>> {
        let zeros = || Mat::zeros(shape.0, shape.1);
        let work = |stripe: Range<usize>| -> Vec<(usize, Mat<f64>)> {
            let sum = |(place, &group): (usize, &usize)| {
                let rows = self.rows(group..group + 1);
                let before = |end: usize| rows.partition_point(|&row| row < end);
                let rows = &rows[before(stripe.start)..before(stripe.end)];
                (!rows.is_empty()).then(|| {
                    let mut sums = zeros();
                    rows.chunks(block_rows(shape.1))
                        .for_each(|rows| add(rows, &mut sums));
                    (place, sums)
                })
            };
            chosen.iter().enumerate().filter_map(sum).collect()
        };
        let mut totals: Vec<Mat<f64>> = chosen.iter().map(|_| zeros()).collect();
        let stripe = (128 * chosen.len()).max(1 << 13);
        let rows = if chosen.is_empty() { 0 } else { self.cases() };
        let merge = |parts: Vec<(usize, Mat<f64>)>| {
            parts
                .into_iter()
                .for_each(|(place, sums)| totals[place] += sums);
        };
        runtime.run(ranges(0..rows, stripe), stripe * row_cost, work, merge)?;
        Ok(totals)
    }

    /// Sums within each group the `width` columns that `terms` gives for any rows. `visit` gets
    /// the first of a few consecutive groups, and a row of sums for each.
    pub(crate) fn for_each_sum(
        &self,
        runtime: &Runtime,
        width: usize,
        row_cost: usize,
        terms: impl Fn(&[usize]) -> Mat<f64> + Sync,
        mut visit: impl FnMut(usize, MatRef<'_, f64>),
    ) -> Result<()> {
        let total = |block: MatRef<'_, f64>, j: usize| column(block, j).iter().sum::<f64>();
        let work = |run: Range<usize>| {
            let block = terms(self.rows(run.clone()));
            let sum = |k: usize, j| total(self.part(block.as_ref(), run.start, run.start + k), j);
            (run.start, Mat::from_fn(run.len(), width, sum))
        };
        let (runs, large) = self.tasks();
        let merge = |(first, sums): (usize, Mat<f64>)| visit(first, sums.as_ref());
        runtime.run(runs.into_iter(), TASK_ROWS * row_cost, work, merge)?;
        let add = |rows: &[usize], sums: &mut Mat<f64>| {
            let block = terms(rows);
            (0..width).for_each(|j| sums[(0, j)] += total(block.as_ref(), j));
        };
        let totals = self.sum_each(runtime, &large, (1, width), row_cost, add)?;
        (large.iter().zip(totals)).for_each(|(&group, sums)| visit(group, sums.as_ref()));
        Ok(())
    }
}
