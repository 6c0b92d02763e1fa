//! Components, partial residuals and their smooths.

use std::ops::Range;

use super::smooth::{smooth, Smoother};
use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Result};
use crate::runtime::Runtime;
use crate::UNDEFINED;

/// A term whose part of the linear predictor is `slope`·(`values` − `centre`).
pub struct Term<'a> {
    pub values: &'a [f64],
    pub slope: f64,
    pub centre: f64,
    /// What it is plotted against, unless it is a factor.
    pub x: Option<&'a [f64]>,
    pub is_smoothed: bool,
    /// Unweighted residuals to use in place of the fit's.
    pub residuals: Option<&'a [f64]>,
}

/// Writes x, component, partial residual and smooth, with each term's rows after the
/// last one's. `residuals` are weighted.
pub fn component_residual(
    runtime: &Runtime,
    terms: &[Term],
    residuals: &[f64],
    root_weights: RootWeights,
    smoother: Smoother,
    outputs: &mut [&mut [f64]],
) -> Result<()> {
    let rows = residuals.len();
    root_weights.ensure_len(rows)?;
    ensure_sizes(outputs.len() == 4 && outputs.iter().all(|o| o.len() == rows * terms.len()))?;
    for (index, term) in terms.iter().enumerate() {
        let given = [Some(term.values), term.x, term.residuals];
        ensure_sizes(given.iter().flatten().all(|values| values.len() == rows))?;
        let (residuals, divisors) = match term.residuals {
            Some(own) => (own, RootWeights(None)),
            None => (residuals, root_weights),
        };
        let mut parts: Vec<&mut [f64]> = (outputs.iter_mut())
            .map(|output| &mut output[index * rows..][..rows])
            .collect();
        let work = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
            match term.x {
                Some(x) => outputs[0].copy_from_slice(&x[stripe.clone()]),
                None => outputs[0].fill(UNDEFINED),
            }
            for (place, row) in stripe.enumerate() {
                let component = term.slope * (term.values[row] - term.centre);
                outputs[1][place] = component;
                outputs[2][place] = component
                    + divisors
                        .0
                        .map_or(residuals[row], |roots| residuals[row] / roots[row]);
            }
            outputs[3].fill(UNDEFINED);
        };
        runtime.sweep(rows, 40, &mut parts, work, drop)?;
        if let (Some(x), true, [.., partial, smoothed]) = (term.x, term.is_smoothed, &mut parts[..])
        {
            smooth(runtime, x, partial, root_weights, smoother, smoothed)?;
        }
    }
    Ok(())
}
