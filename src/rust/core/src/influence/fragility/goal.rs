//! What it takes to overturn a conclusion.

use crate::failure::{ensure_sizes, Result};

/// One coefficient, after some cases have left.
#[derive(Clone, Copy)]
pub struct Point {
    pub removed: usize,
    pub estimate: f64,
    pub std_error: f64,
    pub df_residual: f64,
    /// The size of t at which it is significant.
    pub critical: f64,
}

impl Point {
    pub(super) fn is_significant(self) -> bool {
        self.estimate.abs() > self.critical * self.std_error
    }
}

/// Critical values of t, tabulated by the caller at increasing degrees of freedom.
#[derive(Clone, Copy)]
pub struct Critical<'a> {
    df: &'a [f64],
    values: &'a [f64],
}

impl<'a> Critical<'a> {
    pub fn new(df: &'a [f64], values: &'a [f64]) -> Result<Self> {
        ensure_sizes(df.len() == values.len() && !df.is_empty())?;
        Ok(Self { df, values })
    }

    /// Interpolates in 1/df, in which the values are almost linear.
    pub(super) fn at(&self, df: f64) -> f64 {
        let above = self.df.partition_point(|&knot| knot < df);
        if above == 0 || above == self.df.len() {
            return self.values[above.saturating_sub(1)];
        }
        let [low, high] = [above - 1, above].map(|k| 1.0 / self.df[k]);
        let share = (1.0 / df - high) / (low - high);
        self.values[above] + share * (self.values[above - 1] - self.values[above])
    }
}

/// Each holds a side of 0, as ±1.
#[derive(Clone, Copy)]
pub(super) enum Goal {
    /// Take the estimate off this side.
    Sign(f64),
    /// Make it no longer significant on this side.
    Lose(f64),
    /// Make it significant on this side.
    Gain(f64),
}

impl Goal {
    /// How far there is to go; below 0 once the goal is passed.
    #[inline(always)]
    pub fn margin(self, point: Point) -> f64 {
        match self {
            Self::Sign(side) => side * point.estimate,
            Self::Lose(side) => side * point.estimate / point.std_error - point.critical,
            Self::Gain(side) => point.critical - side * point.estimate / point.std_error,
        }
    }

    pub fn is_passed(self, point: Point) -> bool {
        self.margin(point) < 0.0
    }

    /// Whether the estimate has jumped to significance on the other side, which does not
    /// count as losing it.
    #[inline(always)]
    pub fn is_overshot(self, point: Point) -> bool {
        matches!(self, Self::Lose(side) if -side * point.estimate > point.critical * point.std_error)
    }

    pub fn is_met(self, point: Point) -> bool {
        self.is_passed(point) && !self.is_overshot(point)
    }
}
