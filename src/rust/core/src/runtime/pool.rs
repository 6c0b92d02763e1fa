//! The package's private thread pool.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

struct Owned {
    process: u32,
    pool: Arc<ThreadPool>,
}

static POOL: Mutex<Option<Owned>> = Mutex::new(None);

/// A pool of `threads` workers, or `None` where the caller must work alone.
///
/// A forked child inherits the pool but not its threads, and would wait on them for
/// ever. It works alone, which also suits it: its siblings have the other cores.
pub(super) fn get(threads: usize) -> Option<Arc<ThreadPool>> {
    if threads < 2 {
        return None;
    }
    let process = std::process::id();
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    match slot.as_ref() {
        Some(owned) if owned.process != process => return None,
        Some(owned) if owned.pool.current_num_threads() == threads => {
            return Some(owned.pool.clone())
        }
        _ => {}
    }
    let builder = ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(|index| format!("regdiag-{index}"));
    let pool = Arc::new(builder.build().ok()?);
    *slot = Some(Owned {
        process,
        pool: pool.clone(),
    });
    Some(pool)
}
