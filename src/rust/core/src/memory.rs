//! Vectors as long as the data.

use crate::failure::{Error, Result};

/// `values.collect()` that fails instead of aborting.
pub fn try_collect<T>(values: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut vector = try_reserved(values.len())?;
    vector.extend(values);
    Ok(vector)
}

/// `vec![value; len]` that fails instead of aborting. For anything as long as the data.
pub fn try_filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>> {
    let mut vector = try_reserved(len)?;
    vector.resize(len, value);
    Ok(vector)
}

fn try_reserved<T>(len: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    vector
        .try_reserve_exact(len)
        .map_err(|_| Error::OutOfMemory(len.saturating_mul(size_of::<T>())))?;
    advise_huge_pages(vector.spare_capacity_mut());
    Ok(vector)
}

/// Asks Linux to back `memory` with huge pages. Faulting in ordinary pages one by
/// one takes longer than computing the values that go in them.
#[cfg(target_os = "linux")]
pub fn advise_huge_pages<T>(memory: &mut [T]) {
    use std::ffi::{c_int, c_void};

    const HUGE_PAGE: usize = 1 << 21;
    const MADV_HUGEPAGE: c_int = 14;
    extern "C" {
        fn madvise(address: *mut c_void, length: usize, advice: c_int) -> c_int;
    }

    let bytes = size_of_val(memory);
    let start = memory.as_mut_ptr().cast::<u8>();
    let skip = start.align_offset(HUGE_PAGE);
    let length = bytes.saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range lies within `memory`, and the advice changes no contents.
        // A refusal only costs speed.
        unsafe { madvise(start.add(skip).cast(), length, MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub fn advise_huge_pages<T>(_memory: &mut [T]) {}
