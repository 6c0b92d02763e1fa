//! Directions in which a deletion leaves little information, or none.
//!
//! The kept rows of Q₁ have cross-products I − Q_DᵀQ_D, and that difference cannot tell
//! a cluster's own fixed effect (0) from a missing-value code (1e-14). So such directions
//! are measured by sums over the kept rows. Each pass settles those within four digits
//! of the longest, and the next looks closer at the rest.

use std::ops::Range;

use faer::Mat;

use super::cancellation::{leverage_noise, CANCELLATION};
use crate::basis::Basis;
use crate::failure::Result;
use crate::linalg::{
    add_cross_products, column, dot, from_columns, product, scratch, symmetric_eigen,
};
use crate::runtime::{block_rows, ranges, Runtime};

/// A coefficient is lost when the cosine between it and a lost direction exceeds this.
pub const LOST: f64 = 1e-8;

/// A unit vector v of coordinates. Those of one deletion are orthogonal on the kept rows.
pub struct Direction {
    pub vector: Vec<f64>,
    /// The length of Q₁v on the kept rows; 0 if that is rounding error.
    pub length: f64,
    /// The product of Q₁v and the residuals, on the kept rows.
    pub score: f64,
}

/// Whether `coefficient`, a row of R⁻¹, changes along `direction`.
pub fn is_along(coefficient: &[f64], direction: &[f64], tolerance: f64) -> bool {
    let lengths = dot(coefficient, coefficient).sqrt() * dot(direction, direction).sqrt();
    dot(coefficient, direction).abs() > tolerance * lengths
}

/// For each deletion, the cross-products of its span on its kept rows, with their
/// products with `residuals` as one more column.
fn sum_over_kept(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    spans: &[Mat<f64>],
    deletion_of: &(impl Fn(usize) -> Option<usize> + Sync),
) -> Result<Vec<Mat<f64>>> {
    let (mut vectors, mut places) = (Vec::new(), Vec::<Range<usize>>::new());
    for span in spans {
        places.push(vectors.len()..vectors.len() + span.ncols());
        vectors.extend((0..span.ncols()).map(|k| span.col_as_slice(k)));
    }
    let turned = basis.times(from_columns(basis.width(), &vectors).as_ref());
    let zeros = || -> Vec<Mat<f64>> {
        let sums = places.iter().map(|p| Mat::zeros(p.len(), p.len() + 1));
        sums.collect()
    };
    let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
        let size = block_rows(basis.rank()).min(stripe.len());
        let (mut space, mut sums) = (scratch(size, turned.width()), zeros());
        for rows in ranges(stripe, size) {
            let mut block = space.subrows_mut(0, rows.len());
            turned.fill(rows.clone(), block.as_mut());
            for (i, deletion) in rows.clone().map(deletion_of).enumerate() {
                let place = deletion.map_or(0..0, |deletion| places[deletion].clone());
                place.for_each(|j| block[(i, j)] = 0.0);
            }
            for (place, sums) in places.iter().zip(&mut sums) {
                let part = block.as_ref().subcols(place.start, place.len());
                add_cross_products(sums.subcols_mut(0, place.len()), part);
                for k in 0..place.len() {
                    sums[(k, place.len())] += dot(column(part, k), &residuals[rows.clone()]);
                }
            }
        }
        sums
    };
    let mut totals = zeros();
    let merge = |sums: Vec<Mat<f64>>| totals.iter_mut().zip(sums).for_each(|(t, s)| *t += s);
    runtime.sweep(basis.rows(), 2 * turned.row_cost(), &mut [], work, merge)?;
    Ok(totals)
}

/// Splits the orthonormal columns of each deletion's span into [`Direction`]s. `deletion_of`
/// says which deletion, if any, takes a row. All deletions share each pass.
pub fn resolve(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    mut spans: Vec<Mat<f64>>,
    deletion_of: impl Fn(usize) -> Option<usize> + Sync,
) -> Result<Vec<Vec<Direction>>> {
    let mut settled: Vec<Vec<Direction>> = spans.iter().map(|_| Vec::new()).collect();
    let norms = basis.decomposition.column_norms();
    while spans.iter().any(|span| span.ncols() > 0) {
        let sums = sum_over_kept(runtime, basis, residuals, &spans, &deletion_of)?;
        for ((span, sums), settled) in spans.iter_mut().zip(sums).zip(&mut settled) {
            let size = span.ncols();
            let (squares, turn) = symmetric_eigen(sums.subcols(0, size))?;
            let vectors = product(span.as_ref(), turn.as_ref());
            let noise = leverage_noise(basis, &norms, &vectors);
            let longest = squares.last().map_or(0.0, |square| square.max(0.0));
            let mut unsettled = Vec::new();
            for k in 0..size {
                // An eigenvector takes a little from the neighbours that were split off.
                let noise = noise[k] / CANCELLATION.sqrt();
                if squares[k] < CANCELLATION * longest && longest.sqrt() > noise {
                    unsettled.push(vectors.col_as_slice(k));
                    continue;
                }
                let length = squares[k].max(0.0).sqrt();
                settled.push(Direction {
                    vector: vectors.col_as_slice(k).to_vec(),
                    length: if length > noise { length } else { 0.0 },
                    score: dot(turn.col_as_slice(k), sums.col_as_slice(size)),
                });
            }
            *span = from_columns(basis.width(), &unsettled);
            runtime.checkpoint()?;
        }
    }
    Ok(settled)
}
