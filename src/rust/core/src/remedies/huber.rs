//! A straight line that resists wild responses.

use super::m_estimate::MEDIAN_SIZE;
use crate::failure::{ensure_sizes, Result};
use crate::memory::try_filled;
use crate::order::median;
use crate::runtime::Runtime;

/// Huber's bend, in standard deviations, for 95% efficiency under normal errors.
const BEND: f64 = 1.345;
const MOST_STEPS: usize = 500;

/// The intercept and slope of Huber's M-estimate, by reweighting from least squares.
/// The scale is the median size of the residuals at each step. `x` must vary.
pub fn huber_line(runtime: &Runtime, x: &[f64], y: &[f64]) -> Result<[f64; 2]> {
    ensure_sizes(x.len() == y.len() && !x.is_empty())?;
    let centre = x.iter().sum::<f64>() / x.len() as f64;
    let mut sizes = try_filled(0.0, x.len())?;
    let (mut level, mut slope, mut bend) = (0.0, 0.0, f64::INFINITY);
    for _ in 0..MOST_STEPS {
        let mut sums = [0.0; 5];
        for (x, y) in x.iter().zip(y) {
            let (d, residual) = (x - centre, y - level - slope * (x - centre));
            let weight = (bend / residual.abs()).min(1.0);
            let terms = [1.0, d, d * d, residual, d * residual];
            (sums.iter_mut().zip(terms)).for_each(|(sum, term)| *sum += weight * term);
        }
        let [_, d, dd, e, de] = sums.map(|sum| sum / sums[0]);
        let turn = (de - d * e) / (dd - d * d);
        (level, slope) = (level + e - turn * d, slope + turn);
        for ((size, x), y) in sizes.iter_mut().zip(x).zip(y) {
            *size = (y - level - slope * (x - centre)).abs();
        }
        let is_first = bend.is_infinite();
        bend = BEND * median(&mut sizes) / MEDIAN_SIZE;
        if bend == 0.0 || (!is_first && e.abs() + turn.abs() * dd.sqrt() < 1e-10 * bend) {
            break;
        }
        runtime.checkpoint()?;
    }
    Ok([level - slope * centre, slope])
}
