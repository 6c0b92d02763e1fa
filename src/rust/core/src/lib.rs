//! Regression diagnostics from the QR decomposition that a fit already holds.
//!
//! Nothing here knows R. Kernels borrow their input, write into slices that the
//! caller owns, and visit rows only through [`Runtime::sweep`].

// Numerical loops index several arrays by one subscript, as their formulas do.
#![allow(clippy::needless_range_loop)]

pub mod basis;
pub mod error;
pub mod errors;
pub mod family;
pub mod form;
pub mod influence;
pub mod linalg;
pub mod order;
pub mod partial;
pub mod partition;
pub mod plot;
pub mod random;
pub mod refit;
pub mod remedies;
pub mod runtime;
pub mod subsets;

pub use basis::{Basis, Decomposition};
pub use error::{Error, Result};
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
