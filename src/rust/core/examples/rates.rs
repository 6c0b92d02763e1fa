//! Prints the bytes a second that two threads read from memory, and write to new memory.

use std::hint::black_box;
use std::time::Instant;

use regdiag_core::linalg::dot;
use regdiag_core::memory::advise_huge_pages;
use regdiag_core::{Result, Runtime};

/// Far more than a cache holds.
const LENGTH: usize = 25_000_000;

fn best_rate(mut pass: impl FnMut() -> Result<Vec<f64>>) -> Result<f64> {
    let mut least = f64::INFINITY;
    for _ in 0..15 {
        let start = Instant::now();
        // Kept until the clock has been read: a caller keeps its result too.
        let _written = black_box(pass()?);
        least = least.min(start.elapsed().as_secs_f64());
    }
    Ok(8.0 * LENGTH as f64 / least)
}

fn main() -> Result<()> {
    let runtime = Runtime::with_threads(2);
    let values = vec![1.0; LENGTH];
    let read = best_rate(|| {
        let mut total = 0.0;
        let sum = |part: &[f64]| dot(part, part);
        runtime.run(values.chunks(1 << 18), 1 << 18, sum, |part| total += part)?;
        Ok(vec![total])
    })?;
    let write = best_rate(|| {
        // Zeroed memory comes from the system untouched.
        let mut fresh = vec![0.0; LENGTH];
        advise_huge_pages(&mut fresh);
        runtime.run(
            fresh.chunks_mut(1 << 18),
            1 << 18,
            |part| part.fill(1.0),
            drop,
        )?;
        Ok(fresh)
    })?;
    println!("{read} {write}");
    Ok(())
}
