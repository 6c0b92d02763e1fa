//! Each case's leverage, and one Newton step for its deletion.
//!
//! Both need only Cᵢ = ZᵢJ⁻¹Zᵢᵀ, the covariance of the case's own predictors. J is the whole
//! information, and is given by a `whitener` M with MMᵀ = J⁻¹.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::layout::Equations;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_scaled, dot, multiply};
use crate::runtime::{ranges, Runtime};

/// Cases whose whitened rows are formed at once.
const BLOCK: usize = 64;

/// One case: its information W, dense, and the rows of ZM as the columns of `rows`.
struct Case {
    weights: Mat<f64>,
    rows: Mat<f64>,
}

impl Case {
    fn covariance(&self, a: usize, b: usize) -> f64 {
        dot(self.rows.col_as_slice(a), self.rows.col_as_slice(b))
    }
}

/// Calls `visit` with each case of the `stripe`, and its number.
fn each_case(
    equations: &Equations,
    whitener: MatRef<'_, f64>,
    stripe: Range<usize>,
    mut visit: impl FnMut(usize, &Case),
) {
    let (size, rank) = (equations.size, equations.rank);
    let mut case = Case {
        weights: Mat::zeros(size, size),
        rows: Mat::zeros(rank, size),
    };
    let mut whitened = vec![Mat::zeros(rank, BLOCK); equations.sets.len()];
    for block in ranges(stripe, BLOCK) {
        for (set, target) in equations.sets.iter().zip(&mut whitened) {
            let x = equations.parts[set.part]
                .x
                .subrows(block.start, block.len());
            let own = whitener.subrows(set.start, x.ncols());
            let target = target.subcols_mut(0, block.len());
            multiply(target, own.transpose(), x.transpose());
        }
        for (place, i) in block.enumerate() {
            for entry in &equations.entries {
                case.weights[(entry.first, entry.second)] = entry.values[i];
                case.weights[(entry.second, entry.first)] = entry.values[i];
            }
            for a in 0..size {
                let row = case.rows.col_as_slice_mut(a);
                row.fill(0.0);
                for (set, own) in equations.sets.iter().zip(&whitened) {
                    if set.loadings[a] != 0.0 {
                        add_scaled(row, set.loadings[a], own.col_as_slice(place));
                    }
                }
            }
            visit(i, &case);
        }
    }
}

fn checked_cost(equations: &Equations, whitener: MatRef<'_, f64>) -> Result<usize> {
    let (size, rank) = (equations.size, equations.rank);
    ensure_sizes(whitener.nrows() == rank && whitener.ncols() == rank)?;
    Ok(rank * rank + size * size * (rank + size) + 100)
}

/// Writes each case's leverage, the trace of WᵢCᵢ. They sum to the number of coefficients.
pub fn leverage(
    runtime: &Runtime,
    equations: &Equations,
    whitener: MatRef<'_, f64>,
    hat: &mut [f64],
) -> Result<()> {
    let cost = checked_cost(equations, whitener)?;
    let work = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
        let first = stripe.start;
        each_case(equations, whitener, stripe, |i, case| {
            let terms = equations.entries.iter().map(|entry| {
                let times = if entry.first == entry.second {
                    1.0
                } else {
                    2.0
                };
                times * entry.values[i] * case.covariance(entry.first, entry.second)
            });
            outputs[0][i - first] = terms.sum();
        });
    };
    runtime.sweep(equations.rows, cost, &mut [hat], work, drop)
}

/// Solves (I − WᵢCᵢ)v = uᵢ for each case, whose `scores` uᵢ are a row. Deleting it then moves the
/// coefficients by −J⁻¹Zᵢᵀv, and its own predictors by −Cᵢv.
///
/// The `outputs` are a column for each entry of v, one for each of Cᵢv, and last det(I − WᵢCᵢ),
/// which is the share of the information's determinant that is left without the case.
pub fn deletion(
    runtime: &Runtime,
    equations: &Equations,
    whitener: MatRef<'_, f64>,
    scores: MatRef<'_, f64>,
    outputs: &mut [&mut [f64]],
) -> Result<()> {
    let (cost, size) = (checked_cost(equations, whitener)?, equations.size);
    ensure_sizes(scores.shape() == (equations.rows, size) && outputs.len() == 2 * size + 1)?;
    let work = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
        let first = stripe.start;
        let (mut active, mut step) = (Vec::new(), vec![0.0; equations.rank]);
        let (mut covariance, mut system) = (Mat::zeros(size, size), Mat::zeros(size, size + 1));
        each_case(equations, whitener, stripe, |i, case| {
            // An ordered category's likelihood involves only its own two thresholds.
            let is_active = |&a: &usize| {
                scores[(i, a)] != 0.0 || case.weights.col_as_slice(a).iter().any(|&w| w != 0.0)
            };
            active.clear();
            active.extend((0..size).filter(is_active));
            let count = active.len();
            for (k, &a) in active.iter().enumerate() {
                for (l, &b) in active[..=k].iter().enumerate() {
                    covariance[(k, l)] = case.covariance(a, b);
                    covariance[(l, k)] = covariance[(k, l)];
                }
            }
            for (k, &a) in active.iter().enumerate() {
                for l in 0..count {
                    let terms = active.iter().zip(covariance.col_as_slice(l));
                    let product: f64 = terms.map(|(&b, c)| case.weights[(b, a)] * c).sum();
                    system[(k, l)] = f64::from(k == l) - product;
                }
                system[(k, count)] = scores[(i, a)];
            }
            outputs[2 * size][i - first] = eliminate(&mut system, count);
            step.fill(0.0);
            for a in 0..size {
                outputs[a][i - first] = 0.0;
            }
            for (k, &a) in active.iter().enumerate() {
                outputs[a][i - first] = system[(k, count)];
                add_scaled(&mut step, system[(k, count)], case.rows.col_as_slice(a));
            }
            for a in 0..size {
                outputs[size + a][i - first] = dot(&step, case.rows.col_as_slice(a));
            }
        });
    };
    runtime.sweep(equations.rows, cost, outputs, work, drop)
}

/// Solves the first `count` equations of `system` for their right side, which is the next column,
/// and returns their determinant. faer's solver would allocate for every case.
fn eliminate(system: &mut Mat<f64>, count: usize) -> f64 {
    let mut determinant = 1.0;
    for j in 0..count {
        let size = |k: &usize| system[(*k, j)].abs();
        let best = (j..count).max_by(|k, l| size(k).total_cmp(&size(l)));
        let best = best.unwrap_or(j);
        let pivot = system[(best, j)];
        determinant *= if best == j { pivot } else { -pivot };
        for l in j..=count {
            let value = system[(best, l)] / pivot;
            system[(best, l)] = system[(j, l)];
            system[(j, l)] = value;
        }
        for k in (0..count).filter(|&k| k != j) {
            let factor = system[(k, j)];
            for l in j..=count {
                system[(k, l)] -= factor * system[(j, l)];
            }
        }
    }
    determinant
}
