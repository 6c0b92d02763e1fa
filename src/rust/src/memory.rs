//! Running out of memory without aborting.
//!
//! Rust aborts when an ordinary allocation fails. Vectors as long as the data are asked for
//! in a way that can fail; for all the others, some address space is held back. The first
//! failure releases it, which carries the kernel to its next checkpoint, where it stops.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};

use regdiag_core::Error;

const LEAST_RESERVE: usize = 64 << 20;

/// Never written to, so it takes no physical memory. Its lock keeps a second thread from
/// retrying before the first has released it.
static RESERVE: Mutex<Option<Reserve>> = Mutex::new(None);
/// The bytes of the largest allocation that has failed in this call.
static REFUSED: AtomicUsize = AtomicUsize::new(0);

struct Reserve(*mut u8, Layout);

// SAFETY: it owns its block, which is only ever freed.
unsafe impl Send for Reserve {}

impl Reserve {
    fn take(bytes: usize) -> Option<Self> {
        let layout = Layout::array::<u8>(bytes.max(1)).ok()?;
        // SAFETY: the layout is not empty.
        let pointer = unsafe { System.alloc(layout) };
        (!pointer.is_null()).then(|| Self(pointer, layout))
    }
}

impl Drop for Reserve {
    fn drop(&mut self) {
        // SAFETY: `take` allocated it with this layout.
        unsafe { System.dealloc(self.0, self.1) };
    }
}

struct WithReserve;

#[global_allocator]
static ALLOCATOR: WithReserve = WithReserve;

fn retrying(bytes: usize, allocate: impl Fn() -> *mut u8) -> *mut u8 {
    let pointer = allocate();
    if !pointer.is_null() {
        return pointer;
    }
    REFUSED.fetch_max(bytes, SeqCst);
    *RESERVE.lock().unwrap_or_else(PoisonError::into_inner) = None;
    allocate()
}

// SAFETY: every call goes to the system's allocator, with the caller's own arguments.
unsafe impl GlobalAlloc for WithReserve {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        retrying(layout.size(), || System.alloc(layout))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        retrying(layout.size(), || System.alloc_zeroed(layout))
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        retrying(size, || System.realloc(pointer, layout, size))
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        System.dealloc(pointer, layout);
    }
}

fn hold(bytes: usize) {
    let mut reserve = RESERVE.lock().unwrap_or_else(PoisonError::into_inner);
    if reserve.as_ref().map(|held| held.1.size()) != Some(bytes) {
        // The old one goes first, so that both never have to fit.
        *reserve = None;
        *reserve = Reserve::take(bytes);
    }
    if reserve.is_none() {
        REFUSED.fetch_max(bytes, SeqCst);
    }
}

/// Begins a call with the least reserve. Where that cannot be had, [`refused`] says so.
pub fn prepare() {
    REFUSED.store(0, SeqCst);
    hold(LEAST_RESERVE);
}

/// Widens the reserve to what a kernel on a model of this size may take between checkpoints:
/// a few lists of rows, and a few square matrices.
pub fn prepare_for(rows: usize, rank: usize) -> Result<(), Error> {
    let squares = rank.saturating_mul(rank).saturating_mul(8);
    let bytes = squares.saturating_add(3 * rows).saturating_mul(8);
    hold(bytes.max(LEAST_RESERVE));
    refused().map_or(Ok(()), |bytes| Err(Error::OutOfMemory(bytes)))
}

/// The bytes that could not be had, if memory has run out since [`prepare`].
pub fn refused() -> Option<usize> {
    Some(REFUSED.load(SeqCst)).filter(|&bytes| bytes > 0)
}
