//! M-estimates, by reweighted least squares.

use crate::basis::Basis;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_scaled, dot, vectorized};
use crate::order::{median, nth};
use crate::reweight::{fill_residuals, weighted_fit};
use crate::runtime::Runtime;

/// The median size of a standard normal value.
pub(super) const MEDIAN_SIZE: f64 = 0.6745;

/// How a residual's pull on the fit grows, with its bend in standard deviations.
#[derive(Clone, Copy)]
pub enum Psi {
    Huber(f64),
    Bisquare(f64),
}

impl Psi {
    /// Writes `value(r, ψ(u)/u)` for each residual r, where u = r·`per_scale`. Returns the sums
    /// of ψ², ψ′ and ψ′².
    fn fill(
        self,
        residuals: &[f64],
        per_scale: f64,
        outputs: &mut [f64],
        value: impl Fn(f64, f64) -> f64,
    ) -> [f64; 3] {
        match self {
            Self::Huber(bend) => fill_by(
                residuals,
                per_scale,
                outputs,
                value,
                #[inline(always)]
                |u| match u.abs() <= bend {
                    true => [1.0, 1.0],
                    false => [bend / u.abs(), 0.0],
                },
            ),
            Self::Bisquare(bend) => fill_by(
                residuals,
                per_scale,
                outputs,
                value,
                #[inline(always)]
                |u| {
                    let square = u * u * (1.0 / (bend * bend));
                    let rest = if square < 1.0 { 1.0 - square } else { 0.0 };
                    [rest * rest, rest * (5.0 * rest - 4.0)]
                },
            ),
        }
    }
}

#[inline(always)]
fn fill_by(
    residuals: &[f64],
    per_scale: f64,
    outputs: &mut [f64],
    value: impl Fn(f64, f64) -> f64,
    weight_and_slope: impl Fn(f64) -> [f64; 2],
) -> [f64; 3] {
    let (mut sums, mut pulls, mut slopes) = ([0.0; 3], [0.0; 512], [0.0; 512]);
    for (residuals, outputs) in residuals.chunks(512).zip(outputs.chunks_mut(512)) {
        let (pulls, slopes) = (&mut pulls[..outputs.len()], &mut slopes[..outputs.len()]);
        vectorized(
            #[inline(always)]
            || {
                for i in 0..outputs.len().min(residuals.len()) {
                    let u = residuals[i] * per_scale;
                    let [weight, slope] = weight_and_slope(u);
                    (outputs[i], pulls[i], slopes[i]) =
                        (value(residuals[i], weight), u * weight, slope);
                }
            },
        );
        let total = dot(slopes, &[1.0; 512][..slopes.len()]);
        add_scaled(
            &mut sums,
            1.0,
            &[dot(pulls, pulls), total, dot(slopes, slopes)],
        );
    }
    sums
}

/// The median size of `values`. If it is near `guess`, only the values near that are ordered.
fn median_size(values: &[f64], guess: f64, space: &mut [f64]) -> f64 {
    let (low, high, mut below, mut near) = (0.98 * guess, 1.02 * guess, 0, 0);
    for size in values.iter().map(|value| value.abs()) {
        space[near] = size;
        below += usize::from(size < low);
        near += usize::from((size >= low) & (size <= high));
    }
    let middle = [(values.len() - 1) / 2, values.len() / 2];
    if below <= middle[0] && middle[1] < below + near {
        return middle
            .map(|k| nth(&mut space[..near], k - below))
            .iter()
            .sum::<f64>()
            / 2.0;
    }
    (space.iter_mut().zip(values)).for_each(|(size, value)| *size = value.abs());
    median(space)
}

/// [`Psi::fill`] on all threads.
fn fill_all(
    runtime: &Runtime,
    (psi, per_scale): (Psi, f64),
    [residuals, outputs]: [&mut [f64]; 2],
    value: impl Fn(f64, f64) -> f64 + Sync,
) -> Result<[f64; 3]> {
    let (residuals, mut sums) = (&*residuals, [0.0; 3]);
    let work = |stripe, outputs: &mut [&mut [f64]]| {
        psi.fill(&residuals[stripe], per_scale, outputs[0], &value)
    };
    let merge = |more: [f64; 3]| add_scaled(&mut sums, 1.0, &more);
    runtime.sweep(residuals.len(), 40, &mut [outputs], work, merge)?;
    Ok(sums)
}

pub struct MEstimate {
    pub coordinates: Vec<f64>,
    pub scale: f64,
    pub converged: bool,
    /// The sums of ψ², ψ′ and ψ′².
    pub sums: [f64; 3],
}

/// Solves Σ qᵢψ(rᵢ/s) = 0 from `start`, and writes the `residuals` and `weights`. The scale s
/// is `fixed`, or else the median size of the residuals at each step; never below `floor`.
///
/// The basis is orthonormal, so Newton's step is nearly Qᵀψ over the mean of ψ′, at a cost of
/// n·p. That is taken while it converges fast, and reweighting finishes the work.
pub fn m_estimate(
    runtime: &Runtime,
    basis: &Basis,
    response: &[f64],
    (psi, fixed, floor): (Psi, Option<f64>, f64),
    start: Vec<f64>,
    [residuals, weights]: [&mut [f64]; 2],
) -> Result<MEstimate> {
    let (rows, width) = (basis.rows(), basis.width());
    ensure_sizes(weights.len() == rows)?;
    let most_steps = ((1usize << 33) / (rows * width * width)).clamp(50, 1000);
    // In standard errors, which are a smaller part of the estimates the more cases there are.
    let precision = (1e-14 * (rows as f64).powi(2)).clamp(1e-11, 1e-4);
    let (mut coordinates, mut scale) = (start, 0.0);
    let (mut is_quick, mut last, mut converged) = (rows > 50 * width, f64::INFINITY, false);
    for steps in 0..=most_steps {
        fill_residuals(runtime, basis, response, &coordinates, residuals)?;
        if converged || steps == most_steps {
            break;
        }
        let typical = || median_size(residuals, scale * MEDIAN_SIZE, weights) / MEDIAN_SIZE;
        scale = floor.max(fixed.unwrap_or_else(typical));
        let (per_scale, tolerance) = (1.0 / scale, precision * scale + floor);
        let step = if is_quick {
            let slopes = fill_all(
                runtime,
                (psi, per_scale),
                [residuals, weights],
                |r, weight| r * weight,
            )?[1];
            // Any factor below 2 lowers the objective, since ψ′ is at most 1.
            let step = basis.project(runtime, &[weights])? * (rows as f64 / slopes).clamp(1.0, 1.9);
            let length = step.norm_l2();
            (is_quick, last) = (length < 0.5 * last && length > 30.0 * tolerance, length);
            step.col_as_slice(0).to_vec()
        } else {
            fill_all(
                runtime,
                (psi, per_scale),
                [residuals, weights],
                |_, weight| weight.sqrt(),
            )?;
            let fit = weighted_fit(runtime, basis, weights, residuals)?;
            converged =
                fit.explained.sqrt() <= tolerance + 1e-15 * dot(&coordinates, &coordinates).sqrt();
            fit.coordinates
        };
        add_scaled(&mut coordinates, 1.0, &step);
        runtime.checkpoint()?;
    }
    let sums = fill_all(
        runtime,
        (psi, 1.0 / scale),
        [residuals, weights],
        |_, weight| weight,
    )?;
    Ok(MEstimate {
        coordinates,
        scale,
        converged,
        sums,
    })
}
