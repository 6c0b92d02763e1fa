//! Where S and its factor have entries, and what S holds there.

use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;
use faer::sparse::linalg::cholesky::{
    factorize_symbolic_cholesky, CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw,
    SymmetricOrdering,
};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::SymbolicSparseColMatRef;
use faer::Side;

use super::columns::{short_dot, Columns};
use super::layout::{Layout, Lists};
use crate::failure::{Error, Result};
use crate::memory::{try_collect, try_filled};
use crate::runtime::{ranges, Runtime};

/// Multiply-adds to form S, for each value that its factor may hold.
const FORMING_WORK: usize = 100;

pub(super) struct Pattern {
    /// The lower triangle of S, by columns.
    starts: Vec<u32>,
    rows: Vec<u32>,
    /// For each column of the rest, its items among the cliques.
    items: Lists,
    /// For each item, where its clique ends.
    ends: Vec<u32>,
    /// Multiply-adds to form one column of S.
    column_cost: usize,
    pub symbolic: SymbolicCholesky<u32>,
    /// Each column's place in the order of elimination.
    pub places: Vec<u32>,
    /// The supernode at each place: a run of columns that share their rows below.
    pub owners: Vec<u32>,
}

impl Pattern {
    /// By the approximate minimum degree. `None` if the factor would hold more than `most` values.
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

        let lower = SymbolicSparseColMatRef::new_checked(size, size, &starts, None, &rows);
        let settings = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold(-1.0),
            ..Default::default()
        };
        let Ok(symbolic) =
            factorize_symbolic_cholesky(lower, Side::Lower, SymmetricOrdering::Amd, settings)
        else {
            // Its size has overflowed, or it has no room even to be planned.
            return Ok(None);
        };
        let (SymbolicCholeskyRaw::Supernodal(nodes), Some(order)) =
            (symbolic.raw(), symbolic.perm())
        else {
            return Err(Error::Mismatch);
        };
        if symbolic.len_val() > most {
            return Ok(None);
        }
        let mut owners = try_filled(0, size)?;
        for (node, (&begin, &end)) in nodes
            .supernode_begin()
            .iter()
            .zip(nodes.supernode_end())
            .enumerate()
        {
            owners[begin as usize..end as usize].fill(node as u32);
        }
        Ok(Some(Self {
            places: try_collect(order.arrays().1.iter().copied())?,
            column_cost: 8 * work / size.max(1),
            starts,
            rows,
            items,
            ends,
            symbolic,
            owners,
        }))
    }

    pub fn lower(&self) -> SymbolicSparseColMatRef<'_, u32> {
        let size = self.places.len();
        SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.rows)
    }

    pub fn nodes(&self) -> &SymbolicSupernodalCholesky<u32> {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(nodes) => nodes,
            SymbolicCholeskyRaw::Simplicial(_) => unreachable!("`new` accepts only supernodes"),
        }
    }

    fn rows_of(&self, column: usize) -> &[u32] {
        &self.rows[self.starts[column] as usize..self.starts[column + 1] as usize]
    }

    /// The values of S. A column that is left out has only 0s.
    pub fn values(&self, runtime: &Runtime, columns: &Columns) -> Result<Vec<f64>> {
        let (layout, size) = (&*columns.layout, self.places.len());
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
