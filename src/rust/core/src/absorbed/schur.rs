//! The system S that is left for the rest: where it has entries, and what they are.

use faer::sparse::SymbolicSparseColMatRef;

use super::columns::{short_dot, Columns};
use super::layout::{Layout, Lists};
use crate::failure::{Error, Result};
use crate::memory::try_filled;
use crate::runtime::{ranges, Runtime};

/// Multiply-adds to form S, for each value that it may hold.
const FORMING_WORK: usize = 100;

pub(super) struct Schur {
    /// The lower triangle of S, by columns.
    starts: Vec<u32>,
    rows: Vec<u32>,
    /// For each column of the rest, its items among the cliques.
    items: Lists,
    /// For each item, where its clique ends.
    ends: Vec<u32>,
    /// Multiply-adds to form one column of S.
    column_cost: usize,
}

impl Schur {
    /// `None` if it would hold more than `most` values.
    pub fn new(runtime: &Runtime, layout: &Layout, most: usize) -> Result<Option<Self>> {
        let (cliques, size) = (&layout.cliques, layout.rest_width());
        let sizes = || cliques.starts.windows(2).map(|ends| ends[1] - ends[0]);
        let work: usize = sizes().map(|size| size * (size + 1) / 2).sum();
        if work > FORMING_WORK.saturating_mul(most) || sizes().any(|size| size * size > most) {
            return Ok(None);
        }
        let items = Lists::places_of(&cliques.items, size)?;
        let mut ends = try_filled(0, cliques.items.len())?;
        (cliques.starts.windows(2)).for_each(|own| ends[own[0]..own[1]].fill(own[1] as u32));

        let (mut starts, mut rows) = (try_filled(0, size + 1)?, Vec::new());
        let mut seen_in = try_filled(u32::MAX, size)?;
        for column in 0..size {
            let (start, room) = (rows.len(), size - column);
            (rows.try_reserve(room)).map_err(|_| Error::OutOfMemory(4 * (start + room)))?;
            rows.push(column as u32);
            for &item in items.of(column) {
                if rows.len() - start == room {
                    break;
                }
                for &row in &cliques.items[item as usize + 1..ends[item as usize] as usize] {
                    if std::mem::replace(&mut seen_in[row as usize], column as u32) != column as u32
                    {
                        rows.push(row);
                    }
                }
            }
            if rows.len() > most.min(i32::MAX as usize / 4) {
                return Ok(None);
            }
            rows[start..].sort_unstable();
            starts[column + 1] = rows.len() as u32;
            runtime.checkpoint()?;
        }

        Ok(Some(Self {
            column_cost: 8 * work / size.max(1),
            starts,
            rows,
            items,
            ends,
        }))
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.rows.len()
    }

    pub fn lower(&self) -> SymbolicSparseColMatRef<'_, u32> {
        SymbolicSparseColMatRef::new_checked(
            self.size(),
            self.size(),
            &self.starts,
            None,
            &self.rows,
        )
    }

    /// Adds S·`x` to `product`, given its `values`.
    pub fn add_product(&self, values: &[f64], x: &[f64], product: &mut [f64]) {
        for column in 0..self.size() {
            let values = &values[self.starts[column] as usize..];
            let mut sum = values[0] * x[column];
            for (&row, value) in self.rows_of(column).iter().zip(values).skip(1) {
                sum += value * x[row as usize];
                product[row as usize] += value * x[column];
            }
            product[column] += sum;
        }
    }

    fn rows_of(&self, column: usize) -> &[u32] {
        &self.rows[self.starts[column] as usize..self.starts[column + 1] as usize]
    }

    /// The values of S. A column that is left out has only 0s.
    pub fn values(&self, runtime: &Runtime, columns: &Columns) -> Result<Vec<f64>> {
        let (layout, size) = (&*columns.layout, self.size());
        let lengths = &columns.lengths[layout.first().width()..];
        let work = |own: std::ops::Range<usize>| {
            let (mut sums, mut values) = (vec![0.0; size], Vec::new());
            for column in own {
                sums[column] = f64::from(lengths[column] > 0.0);
                for item in self.items.of(column).iter().map(|&item| item as usize) {
                    for other in item..self.ends[item] as usize {
                        sums[layout.cliques.items[other] as usize] -=
                            short_dot(columns.cross_of(item), columns.cross_of(other));
                    }
                }
                let taken = self.rows_of(column).iter();
                values.extend(taken.map(|&row| std::mem::take(&mut sums[row as usize])));
            }
            values
        };
        let (mut values, mut count) = (try_filled(0.0, self.rows.len())?, 0);
        let run = size.div_ceil(64).max(1);
        runtime.run(ranges(0..size, run), run * self.column_cost, work, |own| {
            values[count..][..own.len()].copy_from_slice(&own);
            count += own.len();
        })?;

        for one in layout.rest_entries() {
            let is_later = |other: &usize| layout.entries[*other].0 > layout.entries[one].0;
            for other in layout.rest_entries().filter(is_later) {
                for row in 0..layout.rows() {
                    let (column, below) =
                        (layout.rest_column(row, one), layout.rest_column(row, other));
                    let place = self
                        .rows_of(column)
                        .partition_point(|&row| (row as usize) < below);
                    values[self.starts[column] as usize + place] += columns.roots().at(row).powi(2)
                        * columns.values[one][row]
                        * columns.values[other][row];
                }
                runtime.checkpoint()?;
            }
        }
        Ok(values)
    }
}
