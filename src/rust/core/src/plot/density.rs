//! A scatterplot as shaded cells, with the isolated points kept one by one.

use std::ops::Range;

use crate::failure::{ensure_sizes, Result};
use crate::runtime::{ranges, Runtime};

/// A point is isolated if its cell and the eight around it hold at most this many.
const SPARSE: usize = 6;
/// Even so, no more than this many are drawn singly: the most isolated.
const MAX_ISOLATED: usize = 2500;
const PIECE: usize = 1 << 17;

/// Equal cells over a rectangle.
#[derive(Clone, Copy)]
pub struct Grid {
    /// The x at the left and right edges, then the y at the bottom and top.
    pub limits: [f64; 4],
    pub columns: usize,
    pub rows: usize,
}

impl Grid {
    /// The cell of a point; `None` if it is outside or not finite.
    #[inline(always)]
    fn cell(&self, x: f64, y: f64) -> Option<usize> {
        let [left, right, bottom, top] = self.limits;
        let across = (x - left) * (1.0 / (right - left));
        let up = (y - bottom) * (1.0 / (top - bottom));
        let index =
            |share: f64, cells: usize| ((share * cells as f64) as u32 as usize).min(cells - 1);
        ((0.0..=1.0).contains(&across) && (0.0..=1.0).contains(&up))
            .then(|| index(across, self.columns) + self.columns * index(up, self.rows))
    }

    /// The index and cell of each point of `piece` that is within the grid.
    fn cells<'a>(
        &'a self,
        x: &'a [f64],
        y: &'a [f64],
        piece: Range<usize>,
    ) -> impl Iterator<Item = (usize, usize)> + 'a {
        piece.filter_map(|i| Some((i, self.cell(x[i], y[i])?)))
    }
}

pub struct Density {
    /// The points in each cell, x varying fastest, without the isolated ones.
    pub counts: Vec<usize>,
    pub isolated: Vec<usize>,
}

/// Every point within the grid is either counted or isolated. Two passes.
pub fn density(runtime: &Runtime, x: &[f64], y: &[f64], grid: Grid) -> Result<Density> {
    ensure_sizes(x.len() == y.len() && grid.columns > 0 && grid.rows > 0)?;
    let mut counts = vec![0; grid.columns * grid.rows];
    let count = |piece| {
        let mut counts = vec![0u32; grid.columns * grid.rows];
        grid.cells(x, y, piece)
            .for_each(|(_, cell)| counts[cell] += 1);
        counts
    };
    runtime.run(ranges(0..x.len(), PIECE), 50 * PIECE, count, |more| {
        (counts.iter_mut().zip(more)).for_each(|(count, more)| *count += more as usize);
    })?;

    let around = |index: usize, cells: usize| index.saturating_sub(1)..cells.min(index + 2);
    let crowd: Vec<usize> = (0..counts.len())
        .map(|cell| {
            let columns = around(cell % grid.columns, grid.columns);
            around(cell / grid.columns, grid.rows)
                .flat_map(|row| &counts[row * grid.columns..][columns.clone()])
                .sum()
        })
        .collect();
    let isolated_at = |limit: usize| {
        let sparse = counts
            .iter()
            .zip(&crowd)
            .filter(|(_, &crowd)| crowd <= limit);
        sparse.map(|(count, _)| count).sum::<usize>()
    };
    let limit = (1..=SPARSE)
        .rev()
        .find(|&limit| isolated_at(limit) <= MAX_ISOLATED);

    let mut isolated = Vec::new();
    let find = |piece| {
        let is_isolated = |&(_, cell): &(usize, usize)| crowd[cell] <= limit.unwrap_or(1);
        grid.cells(x, y, piece)
            .filter(is_isolated)
            .collect::<Vec<_>>()
    };
    runtime.run(ranges(0..x.len(), PIECE), 50 * PIECE, find, |found| {
        for (i, cell) in found {
            isolated.push(i);
            counts[cell] -= 1;
        }
    })?;
    Ok(Density { counts, isolated })
}
