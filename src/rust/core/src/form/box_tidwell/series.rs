//! Powers of a predictor as Chebyshev series in its logarithm.
//!
//! Put log x on [−1, 1] as t, with half-range h. Then x^λ is proportional to
//! e^(θt) = I₀(θ) + 2·Σ Iₘ(θ)·Tₘ(t) with θ = λh, where Iₘ are modified Bessel
//! functions. The units of x drop out. If the model has a constant, T₀ is redundant,
//! and dividing by I₁ gives coefficients that pass smoothly through λ = 0, where the
//! series is log x.

use std::ops::Range;

use faer::MatMut;

use crate::columns::Columns;
use crate::failure::{Error, Result};
use crate::linalg::{column, column_mut, range, vectorized};
use crate::memory::try_filled;
use crate::runtime::Runtime;

/// Powers are sought between minus and plus this.
pub const POWER_LIMIT: f64 = 10.0;

/// A column of the model whose power is to be estimated.
#[derive(Clone, Copy)]
pub struct Predictor<'a> {
    /// Its place among the estimable columns.
    pub column: usize,
    pub coefficient: f64,
    /// Its positive values: the column, plus any shift.
    pub values: &'a [f64],
}

/// The largest coefficient cut from a series, at the end of the search range.
const TRUNCATION: f64 = 1e-10;
const LEAST_DEGREE: usize = 5;

/// A value with its first and second derivatives by the power.
pub(super) type Derivatives = [f64; 3];

/// One predictor's place in [`PowerColumns`].
pub(super) struct Series {
    /// t, for each row.
    pub positions: Vec<f64>,
    pub half_range: f64,
    pub range: [f64; 2],
    /// The degrees of its polynomials.
    degrees: Range<usize>,
    /// Their columns.
    pub columns: Range<usize>,
}

/// The coefficients of T₀ or T₁ up to T_degree, scaled so that the first is 1 or ½.
fn coefficients(half_range: f64, power: f64, degrees: Range<usize>) -> Vec<Derivatives> {
    let theta = power * half_range;
    // Iₘ/Iₘ₋₁ = θ/(2m + θ·Iₘ₊₁/Iₘ) is stable downward, and soon forgets its start.
    let mut derivatives = vec![[0.0; 3]; degrees.end + 5];
    for m in (1..derivatives.len() - 1).rev() {
        let [r, r1, r2] = derivatives[m + 1];
        let per_divisor = 1.0 / (2.0 * m as f64 + theta * r);
        let (divisor1, divisor2) = (
            half_range * r + theta * r1,
            2.0 * half_range * r1 + theta * r2,
        );
        let ratio = theta * per_divisor;
        let ratio1 = (half_range - ratio * divisor1) * per_divisor;
        let ratio2 = -(2.0 * ratio1 * divisor1 + ratio * divisor2) * per_divisor;
        derivatives[m] = [ratio, ratio1, ratio2];
    }
    derivatives[degrees.start] = [1.0, 0.0, 0.0];
    for m in degrees.start + 1..degrees.end {
        let ([c, c1, c2], [r, r1, r2]) = (derivatives[m - 1], derivatives[m]);
        derivatives[m] = [c * r, c1 * r + c * r1, c2 * r + 2.0 * c1 * r1 + c * r2];
    }
    derivatives[0] = [0.5, 0.0, 0.0];
    derivatives.truncate(degrees.end);
    derivatives.drain(..degrees.start);
    derivatives
}

impl Series {
    /// The coefficients of a multiple of x^power.
    pub fn coefficients(&self, power: f64) -> Vec<Derivatives> {
        coefficients(self.half_range, power, self.degrees.clone())
    }

    /// The coefficients of x itself, but for a constant that the model absorbs.
    pub fn identity(&self) -> Vec<f64> {
        let derivatives = self.coefficients(1.0);
        let [low, high] = self.range;
        // Tₘ(±1) = (±1)ᵐ, so the odd terms alone make up the difference of the ends.
        let odd = derivatives
            .iter()
            .zip(self.degrees.clone())
            .filter(|(_, m)| m % 2 == 1);
        let scale = (high - low) / (2.0 * odd.map(|(orders, _)| orders[0]).sum::<f64>());
        derivatives.iter().map(|orders| scale * orders[0]).collect()
    }

    /// Powers that cover the search range, closest where the shape changes fastest.
    pub fn grid(&self, each_side: i32) -> impl Iterator<Item = f64> + '_ {
        let end = (POWER_LIMIT * self.half_range).asinh();
        (-each_side..=each_side).map(move |i| match i.abs() == each_side {
            true => POWER_LIMIT.copysign(i.into()),
            false => (end * f64::from(i) / f64::from(each_side)).sinh() / self.half_range,
        })
    }

    /// A change of power that alters the shape noticeably but not wholly.
    pub fn stride(&self, power: f64) -> f64 {
        (1.0 / self.half_range).max(power.abs() / 2.0)
    }
}

/// The polynomials of all the predictors, side by side.
pub(super) struct PowerColumns {
    pub series: Vec<Series>,
    pub has_constant: bool,
}

impl PowerColumns {
    pub fn new(runtime: &Runtime, predictors: &[Predictor], has_constant: bool) -> Result<Self> {
        let mut series: Vec<Series> = Vec::new();
        for (j, predictor) in predictors.iter().enumerate() {
            let values = predictor.values;
            let [low, high] = range(values);
            let (centre, half_range) = (low.sqrt() * high.sqrt(), (high.sqrt() / low.sqrt()).ln());
            if !(half_range > 0.0 && half_range.is_finite()) {
                return Err(Error::Inestimable(j));
            }
            let mut positions = try_filled(0.0, values.len())?;
            let work = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
                for (position, value) in outputs[0].iter_mut().zip(&values[stripe]) {
                    *position = (value / centre).ln() * (1.0 / half_range);
                }
            };
            runtime.sweep(values.len(), 100, &mut [&mut positions], work, drop)?;

            let first = usize::from(has_constant);
            let ample = 20 + (60.0 * POWER_LIMIT * half_range).sqrt() as usize;
            let steepest = coefficients(half_range, POWER_LIMIT, first..ample);
            let kept = steepest
                .iter()
                .take_while(|orders| orders[0] > TRUNCATION)
                .count();
            let degrees = first..(first + kept).max(LEAST_DEGREE + 1);
            let start = series.last().map_or(0, |last| last.columns.end);
            series.push(Series {
                positions,
                half_range,
                range: [low, high],
                columns: start..start + degrees.len(),
                degrees,
            });
        }
        Ok(Self {
            series,
            has_constant,
        })
    }
}

impl Columns for PowerColumns {
    fn count(&self) -> usize {
        self.series.last().map_or(0, |last| last.columns.end)
    }

    fn fill(&self, rows: Range<usize>, factors: &[f64], mut target: MatMut<'_, f64>) {
        vectorized(
            #[inline(always)]
            || {
                for series in &self.series {
                    let positions = &series.positions[rows.clone()];
                    for (j, degree) in series.columns.clone().zip(series.degrees.clone()) {
                        let (done, mut rest) = target.as_mut().split_at_col_mut(j);
                        let values = column_mut(&mut rest, 0);
                        let earlier = |back| match degree == back {
                            true => factors,
                            false => column(done.as_ref(), j - back),
                        };
                        match degree {
                            0 => values.copy_from_slice(factors),
                            1 => (values.iter_mut().zip(positions).zip(factors))
                                .for_each(|((value, t), factor)| *value = t * factor),
                            _ => {
                                let previous = earlier(1).iter().zip(earlier(2));
                                for ((value, t), (a, b)) in
                                    values.iter_mut().zip(positions).zip(previous)
                                {
                                    *value = 2.0 * t * a - b;
                                }
                            }
                        }
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum_at(derivatives: &[Derivatives], first: usize, t: f64, order: usize) -> f64 {
        let terms = derivatives.iter().zip(first..);
        terms
            .map(|(orders, m)| orders[order] * (m as f64 * t.acos()).cos())
            .sum()
    }

    #[test]
    fn the_series_has_the_shape_of_the_power() {
        for power in [-10.0, -1.0, -1e-9, 0.5, 3.0, 10.0] {
            let derivatives = coefficients(2.0, power, 1..60);
            let rise = |t| sum_at(&derivatives, 1, t, 0) - sum_at(&derivatives, 1, -1.0, 0);
            let exact = |t: f64| (2.0 * power * (t + 1.0)).exp_m1();
            for t in [-0.7, 0.1, 0.95] {
                assert!((rise(t) / rise(1.0) - exact(t) / exact(1.0)).abs() < 1e-13);
            }
        }
    }

    #[test]
    fn derivatives_match_finite_differences() {
        for (power, first) in [(0.0, 1), (0.0, 0), (-2.5, 1), (4.0, 0)] {
            let at = |power, order| sum_at(&coefficients(1.5, power, first..50), first, 0.3, order);
            for order in [0, 1] {
                let slope = (at(power + 1e-5, order) - at(power - 1e-5, order)) / 2e-5;
                assert!((slope - at(power, order + 1)).abs() < 1e-8);
            }
        }
    }
}
