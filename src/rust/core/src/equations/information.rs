//! The information on the coefficients, Σ ZᵢᵀWᵢZᵢ, over all the cases or over some.

use std::ops::Range;

use faer::Mat;

use super::layout::{Equations, Set};
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_inner_products, column, scratch, symmetrize};
use crate::runtime::{block_rows, ranges, Runtime};

/// Two sets of coefficients, and the entries of W that join them, each with its factor.
struct Pair<'a> {
    left: &'a Set,
    right: &'a Set,
    entries: Vec<(&'a [f64], f64)>,
}

/// The pairs on and below the diagonal whose information is not 0.
fn joined_pairs<'a>(equations: &'a Equations) -> Vec<Pair<'a>> {
    let mut pairs = Vec::new();
    for (place, left) in equations.sets.iter().enumerate() {
        for right in &equations.sets[..=place] {
            let factors = equations.entries.iter().map(|entry| {
                let (a, b) = (entry.first, entry.second);
                let mirror = f64::from(a != b) * left.loadings[b] * right.loadings[a];
                (entry.values, left.loadings[a] * right.loadings[b] + mirror)
            });
            let entries: Vec<_> = factors.filter(|(_, factor)| *factor != 0.0).collect();
            if !entries.is_empty() {
                pairs.push(Pair {
                    left,
                    right,
                    entries,
                });
            }
        }
    }
    pairs
}

/// The information of the cases in `rows`.
fn summed(equations: &Equations, pairs: &[Pair], rows: &[usize]) -> Mat<f64> {
    let widths = || equations.parts.iter().map(|part| part.x.ncols());
    let widest = widths().max().unwrap_or(0);
    let size = block_rows(widest).min(rows.len()).max(1);
    let mut blocks: Vec<_> = widths().map(|width| scratch(size, width)).collect();
    let (mut weighted, mut weights) = (scratch(size, widest), vec![0.0; size]);
    let mut sums = Mat::zeros(equations.rank, equations.rank);
    for own in rows.chunks(size) {
        for (block, part) in blocks.iter_mut().zip(&equations.parts) {
            for j in 0..part.x.ncols() {
                let (from, to) = (column(part.x, j), block.col_as_slice_mut(j));
                to.iter_mut().zip(own).for_each(|(to, &i)| *to = from[i]);
            }
        }
        for pair in pairs {
            weights.fill(0.0);
            for &(values, factor) in &pair.entries {
                let terms = weights.iter_mut().zip(own);
                terms.for_each(|(weight, &i)| *weight += factor * values[i]);
            }
            let (left, right) = (&blocks[pair.left.part], &blocks[pair.right.part]);
            for j in 0..right.ncols() {
                let terms = right.col_as_slice(j).iter().zip(&weights);
                for (to, (value, weight)) in weighted.col_as_slice_mut(j).iter_mut().zip(terms) {
                    *to = value * weight;
                }
            }
            let (row, col) = (pair.left.start, pair.right.start);
            add_inner_products(
                sums.submatrix_mut(row, col, left.ncols(), right.ncols()),
                left.subrows(0, own.len()),
                weighted.submatrix(0, 0, own.len(), right.ncols()),
            );
        }
    }
    symmetrize(&mut sums);
    sums
}

fn row_cost(equations: &Equations) -> usize {
    equations.rank * (equations.rank / 2 + 8) + 4 * equations.entries.len()
}

/// The information of all the cases. One pass of n·p²/2, for p coefficients in all.
pub fn information(runtime: &Runtime, equations: &Equations) -> Result<Mat<f64>> {
    let pairs = joined_pairs(equations);
    let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
        summed(equations, &pairs, &stripe.collect::<Vec<_>>())
    };
    let (mut total, cost) = (
        Mat::zeros(equations.rank, equations.rank),
        row_cost(equations),
    );
    runtime.sweep(equations.rows, cost, &mut [], work, |sums| total += sums)?;
    Ok(total)
}

/// Writes the information of each of some `sets` of cases, one matrix after another.
pub fn set_informations(
    runtime: &Runtime,
    equations: &Equations,
    sets: &[Vec<usize>],
    output: &mut [f64],
) -> Result<()> {
    let (pairs, rank) = (joined_pairs(equations), equations.rank);
    ensure_sizes(rank > 0 && output.len() == sets.len() * rank * rank)?;
    ensure_sizes(sets.iter().flatten().all(|&row| row < equations.rows))?;
    let work = |(rows, target): (&Vec<usize>, &mut [f64])| {
        let sums = summed(equations, &pairs, rows);
        for (j, places) in ranges(0..rank * rank, rank).enumerate() {
            target[places].copy_from_slice(sums.col_as_slice(j));
        }
    };
    let longest = sets.iter().map(Vec::len).max().unwrap_or(0);
    let tasks = sets.iter().zip(output.chunks_mut(rank * rank));
    runtime.run(tasks, longest * row_cost(equations), work, drop)
}
