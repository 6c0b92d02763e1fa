//! The package's private thread pool.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use rayon_core::{ThreadPool, ThreadPoolBuilder};

/// Threads that work beside the caller.
pub(super) struct Pool {
    process: u32,
    helpers: ThreadPool,
}

impl Pool {
    /// Calls `work` with each of `0..count`, in any order and on any thread.
    pub fn share(&self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        let next = AtomicUsize::new(0);
        let take_tasks = || {
            let taken = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            taken.take_while(|&index| index < count).for_each(work);
        };
        self.helpers.in_place_scope(|scope| {
            for _ in 1..count.min(self.helpers.current_num_threads() + 1) {
                scope.spawn(|_| take_tasks());
            }
            take_tasks();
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
