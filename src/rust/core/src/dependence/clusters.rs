//! How alike the errors of a cluster are, and how evenly the clusters inform each coefficient.

use faer::{Mat, MatRef};

use crate::basis::Basis;
use crate::decomposition::RootWeights;
use crate::deletion::{group_products, Problem};
use crate::failure::{ensure_sizes, Result};
use crate::groups::Groups;
use crate::linalg::{add_cross_products, product, row_sums_of_squares, scratch, symmetrize};
use crate::memory::try_filled;
use crate::runtime::Runtime;

/// For each of some unit columns x, sums over the clusters. A case's score is xe, and v is a
/// cluster's sum of squared scores, each over 1 − h.
#[derive(Clone, Copy, Default)]
pub struct Scores {
    /// Of its squared sum of scores: the variance that allows for clusters.
    pub together: f64,
    /// Of v: the variance that does not.
    pub apart: f64,
    /// Of v², less its cases' own squares: half the variance of `together`, if signs are random.
    pub pairs: f64,
    /// Of its squared share of xᵀx.
    pub shares: f64,
}

/// A cluster's dummy, like the model's columns, is multiplied by the root weights.
pub struct ClusterSums {
    /// For each coefficient, whose column is taken net of the others. Last, for the cluster's own
    /// dummy at unit length.
    pub scores: Vec<Scores>,
    /// The cross-products of [dᵀQ₁ | dᵀe] over the dummies d.
    pub products: Mat<f64>,
    /// The same for dummies of unit length.
    pub unit_products: Mat<f64>,
    /// For each cluster: the sum of its weights, its mean residual, and its leverage.
    pub each: [Vec<f64>; 3],
}

/// For each row: its root weight times its row of Q₁ and its residual; its hat-value; and for each
/// contrast, and then the root weight, the four terms behind [`Scores`].
fn terms(
    problem: &Problem,
    roots: RootWeights,
    contrasts: MatRef<'_, f64>,
    rows: &[usize],
) -> Mat<f64> {
    let (rank, count) = contrasts.shape();
    let (block, mut terms) = (
        problem.block(rows),
        scratch(rows.len(), rank + 6 + 4 * count),
    );
    let roots: Vec<f64> = rows.iter().map(|&row| roots.at(row)).collect();
    for j in 0..=rank {
        let products = block.col_as_slice(j).iter().zip(&roots).map(|(a, b)| a * b);
        (terms.col_as_slice_mut(j).iter_mut().zip(products)).for_each(|(to, value)| *to = value);
    }
    row_sums_of_squares(block.subcols(0, rank), terms.col_as_slice_mut(rank + 1));
    let inflation = |hat: &f64| 1.0 / (1.0 - hat).max(1e-8);
    let inflations: Vec<f64> = terms.col_as_slice(rank + 1).iter().map(inflation).collect();
    let (along, residuals) = (
        product(block.subcols(0, rank), contrasts),
        block.col_as_slice(rank),
    );
    for j in 0..=count {
        let x = if j < count {
            along.col_as_slice(j)
        } else {
            &roots
        };
        let square = |i: usize| (x[i] * residuals[i]).powi(2) * inflations[i];
        let first = rank + 2 + 4 * j;
        write(&mut terms, first, |i| x[i] * residuals[i]);
        write(&mut terms, first + 1, square);
        write(&mut terms, first + 2, |i| square(i).powi(2));
        write(&mut terms, first + 3, |i| x[i] * x[i]);
    }
    terms
}

fn write(block: &mut Mat<f64>, j: usize, value: impl Fn(usize) -> f64) {
    let values = block.col_as_slice_mut(j).iter_mut().enumerate();
    values.for_each(|(i, to)| *to = value(i));
}

/// With scores for the coefficients at `positions`. One pass of about 2·n·p², and G·p².
pub fn cluster_sums(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    roots: RootWeights,
    groups: &Groups,
    positions: &[usize],
) -> Result<ClusterSums> {
    ensure_sizes(residuals.len() == basis.rows() && groups.cases() == basis.rows())?;
    roots.ensure_len(basis.rows())?;
    let (problem, rank, count) = (
        Problem::plain(basis, residuals),
        basis.rank(),
        positions.len(),
    );
    let contrasts = basis.decomposition.unit_contrasts(positions)?;
    let each = || try_filled(0.0, groups.count());
    let mut found = ClusterSums {
        scores: vec![Scores::default(); count + 1],
        products: Mat::zeros(rank + 1, rank + 1),
        unit_products: Mat::zeros(rank + 1, rank + 1),
        each: [each()?, each()?, each()?],
    };
    let width = rank + 6 + 4 * count;
    let visit = |first: usize, sums: MatRef<'_, f64>| {
        let weight = |k: usize| sums[(k, width - 1)].max(f64::MIN_POSITIVE);
        let scales: Vec<f64> = (0..sums.nrows())
            .map(|k| weight(k).sqrt().recip())
            .collect();
        let scaled = Mat::from_fn(sums.nrows(), rank + 1, |k, j| sums[(k, j)] * scales[k]);
        add_cross_products(found.products.as_mut(), sums.subcols(0, rank + 1));
        add_cross_products(found.unit_products.as_mut(), scaled.as_ref());
        for (j, scores) in found.scores.iter_mut().enumerate() {
            for k in 0..sums.nrows() {
                let [score, squares, fourths, share] =
                    [0, 1, 2, 3].map(|m| sums[(k, rank + 2 + 4 * j + m)]);
                let length = if j < count { 1.0 } else { weight(k) };
                scores.together += score * score / length;
                scores.apart += squares / length;
                scores.pairs += (squares * squares - fourths).max(0.0) / length / length;
                scores.shares += (share / length).powi(2);
            }
        }
        for k in 0..sums.nrows() {
            let values = [weight(k), sums[(k, rank)] / weight(k), sums[(k, rank + 1)]];
            (found.each.iter_mut().zip(values)).for_each(|(each, value)| each[first + k] = value);
        }
    };
    let terms = |rows: &[usize]| terms(&problem, roots, contrasts.as_ref(), rows);
    groups.for_each_sum(runtime, width, 3 * basis.row_cost(), terms, visit)?;
    symmetrize(&mut found.products);
    symmetrize(&mut found.unit_products);
    Ok(found)
}

/// The cross-products of [Q₁ | `residuals`] in each group. One pass of 1.5·n·p².
pub fn products_by_group(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    groups: &Groups,
) -> Result<Vec<Mat<f64>>> {
    ensure_sizes(residuals.len() == basis.rows() && groups.cases() == basis.rows())?;
    let all: Vec<usize> = (0..groups.count()).collect();
    group_products(runtime, &Problem::plain(basis, residuals), groups, &all)
}
