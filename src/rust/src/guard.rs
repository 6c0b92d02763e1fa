//! Calls into R that may not return.
//!
//! R leaves a call by a long jump after an error or an interrupt, and also when a caller's
//! `tryCatch()` or restart takes any other condition. A jump must never cross a Rust frame
//! that owns anything. So `R_UnwindProtect` holds it back (in `unwind.c`), the kernel
//! returns an error, and `run_kernel()` in R lets the jump continue.

use std::cell::Cell;
use std::ffi::c_void;

use extendr_api::SEXP;
use regdiag_core::{Error as Failure, Result};

// `SEXP` points to an opaque struct, which the lint takes for an unsafe type.
#[allow(improper_ctypes)]
extern "C" {
    fn regdiag_guard(body: extern "C" fn(*mut c_void) -> SEXP, data: *mut c_void) -> SEXP;
}

thread_local! {
    static IS_HOLDING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `body`, and returns its R object unprotected. Once a jump is held, nothing more
/// runs, since that would overwrite it.
///
/// # Safety
///
/// Only on R's thread. R may jump out of `body`, so that must own nothing that needs dropping.
pub unsafe fn guarded<F: Fn() -> SEXP + Copy>(mut body: F) -> Result<SEXP> {
    extern "C" fn run<F: Fn() -> SEXP>(body: *mut c_void) -> SEXP {
        // SAFETY: `body` points to the closure below, which outlives this call.
        unsafe { (*body.cast::<F>())() }
    }
    if IS_HOLDING.get() {
        return Err(Failure::Stopped);
    }
    let value = regdiag_guard(run::<F>, (&raw mut body).cast());
    if value.is_null() {
        IS_HOLDING.set(true);
        return Err(Failure::Stopped);
    }
    Ok(value)
}

/// Whether a jump is being held. If so, the caller must have R continue it.
pub fn take_jump() -> bool {
    IS_HOLDING.take()
}
