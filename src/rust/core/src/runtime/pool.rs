//! The package's private thread pool.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use rayon_core::{ThreadPool, ThreadPoolBuilder};

/// Threads that work beside the caller.
pub(super) struct Pool {
    process: u32,
    helpers: ThreadPool,
}

impl Pool {
    /// Calls `work` with each of `0..count`, in any order and on any thread.
    ///
    /// Threads start far apart: two that first write to one huge page together would each
    /// clear a page for it.
    pub fn share(&self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        let threads = count.clamp(1, self.helpers.current_num_threads() + 1);
        let is_taken: Vec<_> = (0..count).map(|_| AtomicBool::new(false)).collect();
        let take_tasks = &|thread: usize| {
            let first = thread * count / threads;
            let order = (first..count).chain((0..first).rev());
            (order.filter(|&index| !is_taken[index].swap(true, Ordering::Relaxed))).for_each(work);
        };
        self.helpers.in_place_scope(|scope| {
            (1..threads).for_each(|thread| scope.spawn(move |_| take_tasks(thread)));
            take_tasks(0);
        });
    }
}

static POOL: Mutex<Option<Arc<Pool>>> = Mutex::new(None);

/// A pool for `threads` in all, or `None` where the caller must work alone.
///
/// A forked child inherits the pool but not its threads, and would wait on them for
/// ever. It works alone, which also suits it: its siblings have the other cores.
pub(super) fn get(threads: usize) -> Option<Arc<Pool>> {
    if threads < 2 {
        return None;
    }
    let process = std::process::id();
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    match slot.as_ref() {
        Some(pool) if pool.process != process => return None,
        Some(pool) if pool.helpers.current_num_threads() == threads - 1 => {
            return Some(pool.clone())
        }
        _ => {}
    }
    let builder = ThreadPoolBuilder::new()
        .num_threads(threads - 1)
        .thread_name(|index| format!("regdiag-{index}"));
    let helpers = builder.build().ok()?;
    Some(slot.insert(Arc::new(Pool { process, helpers })).clone())
}
