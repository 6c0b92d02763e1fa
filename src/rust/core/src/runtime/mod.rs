//! The one loop over rows: threads, cache reuse, reproducible sums and interrupts.
//!
//! Rows are cut into *stripes*, one task each, and a task walks its stripe in
//! cache-sized *blocks*. Both sizes depend on the problem's shape alone, and stripe
//! summaries merge in row order, so no result depends on the number of threads.

mod pool;

use std::cell::Cell;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::failure::{ensure_sizes, Error, Result};
use crate::linalg::leave_wide_registers;

/// Multiply-adds in a stripe: enough to hide the cost of scheduling it.
const STRIPE_WORK: usize = 1 << 23;
/// Multiply-adds that a thread does between two chances to stop.
const BATCH_WORK: usize = 1 << 28;
/// Below this many multiply-adds, waking a thread costs more than it saves.
const PARALLEL_WORK: usize = 1 << 21;
/// Values in a block, chosen so that a few blocks fit in a core's own cache.
const BLOCK_VALUES: usize = 1 << 13;
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// How a kernel may run: on how many threads, and whom to ask whether to stop.
pub struct Runtime<'a> {
    threads: usize,
    should_stop: &'a dyn Fn() -> bool,
    last_poll: Cell<Instant>,
}

impl<'a> Runtime<'a> {
    /// `should_stop` is only ever called on the calling thread.
    pub fn new(threads: usize, should_stop: &'a dyn Fn() -> bool) -> Self {
        Self {
            threads: threads.max(1),
            should_stop,
            last_poll: Cell::new(Instant::now()),
        }
    }

    /// A runtime that is never interrupted.
    pub fn with_threads(threads: usize) -> Self {
        Self::new(threads, &|| false)
    }

    /// Gives the host a chance to stop the kernel. Cheap enough to call often.
    pub fn checkpoint(&self) -> Result<()> {
        if self.last_poll.get().elapsed() < POLL_INTERVAL {
            return Ok(());
        }
        self.last_poll.set(Instant::now());
        if (self.should_stop)() {
            return Err(Error::Stopped);
        }
        Ok(())
    }

    /// Runs `work` on every stripe of `0..rows` and `merge` on its results, in order.
    ///
    /// `work` gets the stripe's rows and its part of each of `outputs`, indexed from
    /// the stripe's first row. `row_cost` is roughly the multiply-adds for one row.
    pub fn sweep<S: Send>(
        &self,
        rows: usize,
        row_cost: usize,
        outputs: &mut [&mut [f64]],
        work: impl Fn(Range<usize>, &mut [&mut [f64]]) -> S + Sync,
        merge: impl FnMut(S),
    ) -> Result<()> {
        ensure_sizes(outputs.iter().all(|output| output.len() == rows))?;
        let row_cost = row_cost.max(1);
        let stripe = (STRIPE_WORK / row_cost)
            .next_power_of_two()
            .clamp(1 << 10, 1 << 14);
        let mut parts: Vec<_> = outputs.iter_mut().map(|o| o.chunks_mut(stripe)).collect();
        let stripes = ranges(0..rows, stripe).map(|range| {
            let part: Vec<_> = parts.iter_mut().filter_map(Iterator::next).collect();
            (range, part)
        });
        let cost = stripe.min(rows).saturating_mul(row_cost);
        self.run(
            stripes,
            cost,
            |(range, mut part)| work(range, &mut part),
            merge,
        )
    }

    /// Runs `work` on every task and `merge` on its results, in the tasks' order.
    /// `cost` is roughly the multiply-adds for one task.
    pub fn run<T: Send, S: Send>(
        &self,
        mut tasks: impl ExactSizeIterator<Item = T>,
        cost: usize,
        work: impl Fn(T) -> S + Sync,
        mut merge: impl FnMut(S),
    ) -> Result<()> {
        let worthwhile = tasks.len() > 1 && tasks.len().saturating_mul(cost) >= PARALLEL_WORK;
        let Some(pool) = worthwhile.then(|| pool::get(self.threads)).flatten() else {
            return tasks.try_for_each(|task| {
                merge(work(task));
                self.checkpoint()
            });
        };
        let batch_size = self.threads * (BATCH_WORK / cost.max(1)).clamp(1, 32);
        while tasks.len() > 0 {
            let batch = tasks.by_ref().take(batch_size);
            let slots: Vec<_> = batch.map(|task| Mutex::new((Some(task), None))).collect();
            pool.share(slots.len(), &|index| {
                let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
                slot.1 = slot.0.take().map(&work);
            });
            for slot in slots {
                let (_, result) = slot.into_inner().unwrap_or_else(PoisonError::into_inner);
                result.into_iter().for_each(&mut merge);
            }
            self.checkpoint()?;
        }
        Ok(())
    }
}

impl Drop for Runtime<'_> {
    // faer's solvers and decompositions reach its assembly kernels too.
    fn drop(&mut self) {
        leave_wide_registers();
    }
}

/// Rows in a block of a matrix with `width` columns.
pub fn block_rows(width: usize) -> usize {
    (BLOCK_VALUES / width.max(1))
        .next_power_of_two()
        .clamp(128, 1024)
}

/// `whole` in consecutive pieces of `size`; the last may be shorter.
pub fn ranges(whole: Range<usize>, size: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
    let end = whole.end;
    whole
        .step_by(size)
        .map(move |start| start..end.min(start + size))
}
