//! Regression diagnostics from the QR decomposition that a fit already holds.
//!
//! Nothing here knows R. Kernels borrow their input, write into slices that the
//! caller owns, and visit rows only through [`Runtime::sweep`].

// Numerical loops index several arrays by one subscript, as their formulas do.
#![allow(clippy::needless_range_loop)]

// The floor, which any topic may use.
pub mod absorbed;
pub mod basis;
pub mod columns;
pub mod covariance;
pub mod decomposition;
pub mod deletion;
pub mod design;
pub mod failure;
pub mod family;
pub mod groups;
pub mod householder;
pub mod linalg;
pub mod memory;
pub mod order;
pub mod random;
pub mod refit;
pub mod residuals;
pub mod resistant;
pub mod reweight;
pub mod runtime;
pub mod sequence;

// The topics. None uses another, and `tests/imports.rs` checks it.
pub mod dependence;
pub mod equations;
pub mod errors;
pub mod form;
pub mod influence;
pub mod instruments;
pub mod partitions;
pub mod plot;
pub mod remedies;
pub mod screen;

pub use basis::Basis;
pub use decomposition::Decomposition;
pub use failure::{Error, Result};
pub use runtime::Runtime;

/// The value of anything undefined: a NaN with the payload that R reads as `NA`.
pub const UNDEFINED: f64 = f64::from_bits(0x7FF8_0000_0000_07A2);

/// `value`, or [`UNDEFINED`] in place of an infinity or any other NaN.
#[inline(always)]
pub fn defined(value: f64) -> f64 {
    if value.abs() < f64::INFINITY {
        value
    } else {
        UNDEFINED
    }
}
