//! Running out of memory without aborting.
//!
//! Rust aborts when an ordinary allocation fails. Vectors as long as the data are asked for
//! in a way that can fail; for all the small ones, some address space is held back. The first
//! failure releases it, which carries the kernel to its next checkpoint, where it stops.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};

/// Never written to, so it takes no physical memory.
const RESERVE: Layout = Layout::new::<[u8; 64 << 20]>();

static HELD: AtomicPtr<u8> = AtomicPtr::new(null_mut());
/// The bytes of the largest allocation that has failed in this call.
static REFUSED: AtomicUsize = AtomicUsize::new(0);
/// Keeps a second thread from retrying before the first has released the reserve.
static RELEASING: Mutex<()> = Mutex::new(());

struct WithReserve;

#[global_allocator]
static ALLOCATOR: WithReserve = WithReserve;

fn retrying(bytes: usize, allocate: impl Fn() -> *mut u8) -> *mut u8 {
    let pointer = allocate();
    if !pointer.is_null() {
        return pointer;
    }
    REFUSED.fetch_max(bytes, SeqCst);
    let _alone = RELEASING.lock().unwrap_or_else(PoisonError::into_inner);
    let held = HELD.swap(null_mut(), SeqCst);
    if !held.is_null() {
        // SAFETY: `prepare` allocated it with this layout, and the swap made it ours alone.
        unsafe { System.dealloc(held, RESERVE) };
    }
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

/// Takes the reserve, if it is not held. Where that fails, [`refused`] says so.
pub fn prepare() {
    // Some systems allocate a lock when it is first used.
    drop(RELEASING.lock());
    if HELD.load(SeqCst).is_null() {
        // SAFETY: the layout is not empty.
        HELD.store(unsafe { System.alloc(RESERVE) }, SeqCst);
    }
    let is_held = !HELD.load(SeqCst).is_null();
    REFUSED.store(if is_held { 0 } else { RESERVE.size() }, SeqCst);
}

/// The bytes that could not be had, if memory has run out since [`prepare`].
pub fn refused() -> Option<usize> {
    Some(REFUSED.load(SeqCst)).filter(|&bytes| bytes > 0)
}
