//! The sizes of the two stages.

use std::ops::Range;

/// How many columns of each kind there are.
#[derive(Clone, Copy)]
pub struct Shape {
    pub controls: usize,
    pub endogenous: usize,
    /// The excluded instruments beyond one for each endogenous regressor.
    pub spare: usize,
}

impl Shape {
    pub fn rank(&self) -> usize {
        self.controls + self.endogenous
    }

    pub fn instruments(&self) -> usize {
        self.rank() + self.spare
    }

    pub(super) fn spare_columns(&self) -> Range<usize> {
        self.rank()..self.instruments()
    }
}

/// Below this share of its terms, a square of what identifies the coefficients has lost too many
/// digits to keep.
pub(super) const UNIDENTIFIED: f64 = 1e-8;
