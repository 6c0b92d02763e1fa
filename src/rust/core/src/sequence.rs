//! The cases in order of time.

use std::ops::Range;

use faer::MatMut;

use crate::basis::Basis;
use crate::failure::{ensure_sizes, Result};
use crate::memory::{try_collect, try_filled};
use crate::order::membership;

/// The row at each time; `None` if the rows are in order already.
#[derive(Clone, Copy)]
pub struct Sequence<'a>(Option<&'a [usize]>);

impl<'a> Sequence<'a> {
    /// `order` must hold each of `0..rows` once.
    pub fn new(order: Option<&'a [usize]>, rows: usize) -> Result<Self> {
        if let Some(order) = order {
            ensure_sizes(order.len() == rows)?;
            membership(rows, order)?;
        }
        Ok(Self(order))
    }

    #[inline(always)]
    pub fn row(&self, time: usize) -> usize {
        self.0.map_or(time, |order| order[time])
    }

    /// `values`, one for each row, in order of time.
    pub fn arrange(&self, values: &[f64]) -> Result<Vec<f64>> {
        try_collect((0..values.len()).map(|time| values[self.row(time)]))
    }

    /// Each row's time, unless the rows are in order.
    pub fn times(&self) -> Result<Option<Vec<usize>>> {
        let Some(order) = self.0 else {
            return Ok(None);
        };
        let mut times = try_filled(0, order.len())?;
        (0..order.len()).for_each(|time| times[order[time]] = time);
        Ok(Some(times))
    }

    /// Writes the rows of `basis` for `times` less `lag`; zeros where there is no case.
    pub fn fill(&self, basis: &Basis, times: Range<usize>, lag: usize, mut target: MatMut<f64>) {
        let place = |time: usize| time.clamp(times.start, times.end) - times.start;
        let (first, end) = (place(lag), place(basis.rows() + lag));
        target.as_mut().subrows_mut(0, first).fill(0.0);
        target
            .as_mut()
            .subrows_mut(end, times.len() - end)
            .fill(0.0);
        if first < end {
            let present = times.start + first - lag..times.start + end - lag;
            let target = target.subrows_mut(first, end - first);
            match self.0 {
                None => basis.fill(present, target),
                Some(order) => basis.fill_rows(&order[present], target),
            }
        }
    }
}
