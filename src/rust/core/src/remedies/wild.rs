//! The wild cluster bootstrap of a t statistic, with the null hypothesis imposed.
//!
//! Let u be the coefficient's unit contrast, and for each cluster let c = ZᵀZu and s = Zᵀẽ, with ẽ
//! the residuals of the fit without the coefficient. Signs v move the coordinates by δ = Σ v·s, and
//! leave the cluster the score v·uᵀs − cᵀδ. So after one pass a draw costs 2·G·p.

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::basis::Basis;
use crate::deletion::Problem;
use crate::failure::{ensure_sizes, Result};
use crate::groups::Groups;
use crate::linalg::{add_inner_products, apply, cross_products, dot, scratch};
use crate::memory::try_filled;
use crate::random::Random;
use crate::runtime::{ranges, Runtime};

/// Draws that are multiplied out together, and clusters at a time.
const DRAWS: usize = 64;
const CLUSTERS: usize = 512;

/// What a cluster's residuals are multiplied by.
#[derive(Clone, Copy, PartialEq)]
pub enum Signs {
    /// ±1, by the bits of the draw's number: 2ᴳ draws give every choice.
    All,
    /// ±1 at random, from this seed.
    Rademacher(u64),
    /// One of Webb's six values, ±√½, ±1 and ±√1½.
    Webb(u64),
}

impl Signs {
    fn fill(self, draw: usize, clusters: Range<usize>, values: &mut [f64]) {
        let (Self::Rademacher(seed) | Self::Webb(seed)) = self else {
            let sign = |cluster: usize| 1.0 - 2.0 * ((draw >> cluster.min(63)) & 1) as f64;
            return values
                .iter_mut()
                .zip(clusters)
                .for_each(|(to, k)| *to = sign(k));
        };
        let (low, high) = (0.5_f64.sqrt(), 1.5_f64.sqrt());
        let choices = [1.0, -1.0, low, -low, high, -high];
        let count = if self == Self::Webb(seed) { 6 } else { 2 };
        let mut random = Random::new(seed, ((draw as u64) << 32) + clusters.start as u64);
        (values.iter_mut().zip(clusters)).for_each(|(to, _)| *to = choices[random.below(count)]);
    }
}

/// For each cluster, [s | c]. `estimate` is the coefficient over its unscaled error.
fn cluster_terms(
    runtime: &Runtime,
    problem: &Problem,
    groups: &Groups,
    contrast: &[f64],
    estimate: f64,
) -> Result<Vec<f64>> {
    let (rank, count) = (contrast.len(), groups.count());
    let terms = |rows: &[usize]| {
        let block = problem.block(rows);
        let x = apply(block.subcols(0, rank), contrast);
        let null = block
            .col_as_slice(rank)
            .iter()
            .zip(&x)
            .map(|(e, x)| e + estimate * x);
        let factors = [null.collect(), x];
        let mut terms = scratch(rows.len(), 2 * rank);
        for j in 0..2 * rank {
            let products = block.col_as_slice(j % rank).iter().zip(&factors[j / rank]);
            (terms.col_as_slice_mut(j).iter_mut().zip(products))
                .for_each(|(to, (q, f))| *to = q * f);
        }
        terms
    };
    let mut all = try_filled(0.0, 2 * rank * count)?;
    groups.for_each_sum(
        runtime,
        2 * rank,
        2 * problem.basis.row_cost(),
        terms,
        |first, sums| {
            for j in 0..2 * rank {
                (0..sums.nrows()).for_each(|k| all[j * count + first + k] = sums[(k, j)]);
            }
        },
    )?;
    Ok(all)
}

/// The share of `draws` whose |t| is at least that of the data, for the coefficient at `position`,
/// whose `estimate` is in units of its unscaled error.
pub fn wild_test(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    groups: &Groups,
    (position, estimate): (usize, f64),
    signs: Signs,
    draws: usize,
) -> Result<f64> {
    ensure_sizes(residuals.len() == basis.rows() && groups.cases() == basis.rows())?;
    let (rank, count) = (basis.rank(), groups.count());
    let contrasts = basis.decomposition.unit_contrasts(&[position])?;
    let contrast = contrasts.col_as_slice(0);
    let mut terms = cluster_terms(
        runtime,
        &Problem::plain(basis, residuals),
        groups,
        contrast,
        estimate,
    )?;
    let (scores, pulls) = terms.split_at_mut(rank * count);
    let own = apply(
        MatRef::from_column_major_slice(scores, count, rank),
        contrast,
    );
    let pull_products = cross_products(MatRef::from_column_major_slice(pulls, count, rank));
    for pulls in pulls.chunks_exact_mut(count) {
        pulls
            .iter_mut()
            .zip(&own)
            .for_each(|(pull, own)| *pull *= own);
    }
    let terms = MatRef::from_column_major_slice(&terms, count, 2 * rank);
    let squared_t = |draws: Range<usize>, signs: Signs| -> Vec<f64> {
        let (mut values, mut squares) = (scratch(CLUSTERS, draws.len()), vec![0.0; draws.len()]);
        let mut sums = Mat::zeros(2 * rank, draws.len());
        for clusters in ranges(0..count, CLUSTERS) {
            for (k, draw) in draws.clone().enumerate() {
                let values = values.col_as_slice_mut(k);
                signs.fill(draw, clusters.clone(), values);
                squares[k] += (values.iter().zip(&own[clusters.clone()]))
                    .map(|(v, own)| (v * own).powi(2))
                    .sum::<f64>();
            }
            let part = terms.subrows(clusters.start, clusters.len());
            add_inner_products(sums.as_mut(), part, values.subrows(0, clusters.len()));
        }
        let statistic = |k: usize| {
            let (moved, pulled) = sums.col_as_slice(k).split_at(rank);
            let variance = squares[k] - 2.0 * dot(pulled, moved)
                + dot(moved, &apply(pull_products.as_ref(), moved));
            dot(contrast, moved).powi(2) / variance.max(1e-14 * squares[k])
        };
        (0..draws.len()).map(statistic).collect()
    };
    // The data are the draw with every sign positive, and tie with its mirror image.
    let (observed, mut reached) = (squared_t(0..1, Signs::All)[0] * (1.0 - 1e-7), 0);
    let work = |draws| {
        squared_t(draws, signs)
            .into_iter()
            .filter(|&t| t >= observed)
            .count()
    };
    runtime.run(
        ranges(0..draws, DRAWS),
        DRAWS * count * (2 * rank + 8),
        work,
        |more| reached += more,
    )?;
    Ok(reached as f64 / draws as f64)
}
