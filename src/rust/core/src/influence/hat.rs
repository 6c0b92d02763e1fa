//! Leverage.

use crate::basis::Basis;
use crate::decomposition::RootWeights;
use crate::deletion::{leverages, push_where, CANCELLATION};
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{dot, vectorized};
use crate::runtime::Runtime;
use crate::{defined, UNDEFINED};

/// Hat-values hᵢ = ‖qᵢ‖², and each case's squared Mahalanobis distance from the
/// weighted centroid of the model's columns.
///
/// With weights summing to W the distance is (W − Σw²/W)·(hᵢ/wᵢ − 1/W), which without
/// weights is (n − 1)(hᵢ − 1/n). One pass of n·p², and two of n·p more for a model
/// with no intercept.
pub fn hat_values(
    runtime: &Runtime,
    basis: &Basis,
    root_weights: RootWeights,
    has_intercept: bool,
    hat: &mut [f64],
    mahalanobis: &mut [f64],
) -> Result<()> {
    let rows = basis.rows();
    root_weights.ensure_len(rows)?;
    ensure_sizes(mahalanobis.len() == rows)?;
    let end = basis.penalty_rows().start;
    let (total, total_squares) = match root_weights.0.map(|roots| &roots[..end]) {
        Some(roots) => (dot(roots, roots), roots.iter().map(|r| r.powi(4)).sum()),
        None => (end as f64, end as f64),
    };
    let scale = total - total_squares / total;

    // A model without a constant has leverage about the origin. Adding the constant
    // would raise hᵢ by uᵢ²/‖u‖², where u is its residual on the model.
    let has_constant =
        has_intercept || (basis.constant_shares(runtime, root_weights, mahalanobis)?).is_some();
    let per_unspanned = (!has_constant).then(|| 1.0 / dot(mahalanobis, mahalanobis));
    let is_only_constant = basis.whole_rank() == usize::from(has_constant);

    let (hats, mut suspects) = (basis.hats(runtime)?, Vec::new());
    let work = |stripe, outputs: &mut [&mut [f64]]| {
        let mut suspects = Vec::new();
        let [hat, distance] = outputs else {
            unreachable!("two outputs were given")
        };
        basis.for_each_block(stripe, |rows, place, q| {
            let (hat, distance) = (&mut hat[place.clone()], &mut distance[place]);
            hats.write(rows.clone(), q, hat);
            vectorized(
                #[inline(always)]
                || {
                    match per_unspanned {
                        Some(per) => (distance.iter_mut().zip(&*hat))
                            .for_each(|(distance, hat)| *distance = hat + distance.powi(2) * per),
                        None => distance.copy_from_slice(hat),
                    }
                    if let Some(roots) = root_weights.0 {
                        (distance.iter_mut().zip(&roots[rows.clone()]))
                            .for_each(|(distance, root)| *distance /= root.powi(2));
                    }
                    for distance in distance {
                        *distance = defined(scale * (*distance - 1.0 / total).max(0.0));
                    }
                },
            );
            push_where(&mut suspects, rows, |i| 1.0 - hat[i] < CANCELLATION);
        });
        suspects
    };
    let collect = |found| suspects.extend::<Vec<usize>>(found);
    let outputs = &mut [&mut *hat, &mut *mahalanobis];
    runtime.sweep(rows, basis.row_cost(), outputs, work, collect)?;

    suspects.retain(|&row| row < basis.own_rows());
    let q = basis.gather(&suspects);
    let exact = leverages(runtime, basis, None, &suspects, &q)?;
    for (&row, leverage) in suspects.iter().zip(exact) {
        hat[row] = leverage.hat;
    }
    if is_only_constant {
        mahalanobis.fill(if rows > 1 { 0.0 } else { UNDEFINED });
    }
    Ok(())
}
