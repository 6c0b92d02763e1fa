//! Residuals in space: Moran's I on nearest neighbours, a correlogram, and Conley's covariance.

use std::cmp::Ordering;
use std::ops::Range;

use faer::{Mat, MatRef};
use kd_tree::{KdPoint, KdSlice};

use super::links::{link_moments, Form, Links, Moments};
use crate::basis::Basis;
use crate::covariance::Covariance;
use crate::failure::{ensure_sizes, Error, Result};
use crate::linalg::{add_inner_products, add_scaled, column, range};
use crate::memory::{try_collect, try_filled};
use crate::order::median;
use crate::runtime::{ranges, Runtime};

/// Up to this many cases, the correlogram takes every pair.
const ALL_PAIRS: usize = 3000;
/// Beyond that, it takes so many cases, each with partners at every scale.
const FOCAL_CASES: usize = 40_000;

/// The cases in a k-d tree, whose order gives each its *place*.
trait Tree: Sync {
    fn row(&self, place: usize) -> usize;
    fn distance(&self, place: usize, other: usize) -> f64;
    /// Adds the rows of the `count` cases nearest to `place`.
    fn add_nearest(&self, place: usize, count: usize, rows: &mut Vec<u32>);
    /// Visits the row of each case within `reach` of `place`, its own among them.
    fn for_each_within(&self, place: usize, reach: f64, visit: &mut dyn FnMut(usize));
}

fn squared_distance<P: KdPoint<Scalar = f64>>(a: &P, b: &P) -> f64 {
    (0..P::dim()).map(|k| (a.at(k) - b.at(k)).powi(2)).sum()
}

impl<P: KdPoint<Scalar = f64, Dim: Sync> + Sync> Tree for &KdSlice<(P, u32)> {
    fn row(&self, place: usize) -> usize {
        self[place].1 as usize
    }

    fn distance(&self, place: usize, other: usize) -> f64 {
        squared_distance(&self[place].0, &self[other].0).sqrt()
    }

    fn add_nearest(&self, place: usize, count: usize, rows: &mut Vec<u32>) {
        let (point, own) = &self[place];
        let found = self
            .nearests(point, count + 1)
            .into_iter()
            .map(|found| found.item.1);
        rows.extend(found.filter(|row| row != own).take(count));
    }

    fn for_each_within(&self, place: usize, reach: f64, visit: &mut dyn FnMut(usize)) {
        let centre = &self[place].0;
        let side = |case: &(P, u32), k: usize| match case.0.at(k) - centre.at(k) {
            step if step.abs() <= reach => Ordering::Equal,
            step => step.total_cmp(&0.0),
        };
        for (point, row) in self.within_by_cmp(side) {
            if squared_distance(point, centre) <= reach * reach {
                visit(*row as usize);
            }
        }
    }
}

/// Calls `work` with the tree of from 1 to 3 `coordinates`, and each row's place in it.
fn with_tree<T>(
    coordinates: &[&[f64]],
    rows: usize,
    work: impl FnOnce(&dyn Tree, Vec<u32>) -> Result<T>,
) -> Result<T> {
    ensure_sizes(rows < u32::MAX as usize)?;
    ensure_sizes(
        coordinates
            .iter()
            .all(|values| values.len() == rows && values.iter().all(|v| v.is_finite())),
    )?;
    fn build<const N: usize, T>(
        coordinates: &[&[f64]],
        work: impl FnOnce(&dyn Tree, Vec<u32>) -> Result<T>,
    ) -> Result<T>
    where
        [f64; N]: KdPoint<Scalar = f64, Dim: Sync>,
    {
        let case = |row: usize| (std::array::from_fn(|k| coordinates[k][row]), row as u32);
        let mut cases: Vec<([f64; N], u32)> = try_collect((0..coordinates[0].len()).map(case))?;
        let tree =
            KdSlice::<([f64; N], u32)>::sort_by(&mut cases, |a, b, k| a.0[k].total_cmp(&b.0[k]));
        let mut places = try_filled(0, tree.len())?;
        (tree.iter().enumerate()).for_each(|(place, case)| places[case.1 as usize] = place as u32);
        work(&tree, places)
    }
    match coordinates.len() {
        1 => build::<1, T>(coordinates, work),
        2 => build::<2, T>(coordinates, work),
        3 => build::<3, T>(coordinates, work),
        _ => Err(Error::Mismatch),
    }
}

pub struct Moran {
    /// Of I, with each case's neighbours weighted alike.
    pub moments: Moments,
    /// The median distance to the furthest of a case's neighbours.
    pub reach: f64,
    /// For each band of distance, sums over its pairs: their count, distance, product of
    /// residuals, and mean squared residual.
    pub bands: Vec<[f64; 4]>,
}

/// A band for each halving of the squared `extent` of the data, nearest first.
fn correlogram(tree: &dyn Tree, residuals: &[f64], extent: f64) -> Vec<[f64; 4]> {
    let rows = residuals.len();
    // Cases that are few places apart in the tree are near each other.
    let next = |&offset: &usize| Some(offset + if rows <= ALL_PAIRS { 1 } else { offset / 3 + 1 });
    let offsets: Vec<usize> = std::iter::successors(Some(1), next)
        .take_while(|&k| k < rows)
        .collect();
    let mut bands = vec![[0.0; 4]; 64];
    for place in (0..rows).step_by(rows.div_ceil(FOCAL_CASES)) {
        let own = residuals[tree.row(place)];
        for other in offsets
            .iter()
            .map(|k| place + k)
            .take_while(|&other| other < rows)
        {
            let (distance, e) = (tree.distance(place, other), residuals[tree.row(other)]);
            let band = &mut bands[63 - ((2.0 * (extent / distance).log2()) as usize).min(63)];
            let terms = [1.0, distance, own * e, (own * own + e * e) / 2.0];
            band.iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += term);
        }
    }
    bands
}

/// Moran's I of the residuals with the `count` nearest neighbours of each case.
pub fn moran(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    coordinates: &[&[f64]],
    count: usize,
) -> Result<Moran> {
    let rows = basis.rows();
    ensure_sizes(residuals.len() == rows && (1..rows).contains(&count))?;
    let (places, targets, reach, bands) = with_tree(coordinates, rows, |tree, places| {
        let (mut targets, mut filled) = (try_filled(0, rows * count)?, 0);
        let work = |stripe: Range<usize>| {
            let mut found = Vec::with_capacity(stripe.len() * count);
            stripe.for_each(|place| tree.add_nearest(place, count, &mut found));
            found
                .iter_mut()
                .for_each(|row| *row = places[*row as usize]);
            found
        };
        runtime.run(ranges(0..rows, 1 << 11), count << 21, work, |found| {
            targets[filled..][..found.len()].copy_from_slice(&found);
            filled += found.len();
        })?;
        let furthest =
            |place: usize| tree.distance(place, targets[place * count + count - 1] as usize);
        let mut reaches: Vec<f64> = (0..rows)
            .step_by(rows.div_ceil(ALL_PAIRS))
            .map(furthest)
            .collect();
        let sides = coordinates
            .iter()
            .map(|values| range(values))
            .map(|[low, high]| (high - low).powi(2));
        let bands = correlogram(tree, residuals, sides.sum::<f64>().sqrt());
        Ok((places, targets, median(&mut reaches), bands))
    })?;
    let links = Links {
        places: &places,
        targets: &targets,
    };
    let sums = link_moments(runtime, basis, residuals, &links, Form::Products)?;
    let scale = 0.5 / count as f64;
    let moments = Moments {
        statistic: sums.statistic * scale,
        mean: sums.mean * scale,
        variance: sums.variance * scale * scale,
    };
    Ok(Moran {
        moments,
        reach,
        bands,
    })
}

/// The covariance that sums the products of the scores of all pairs within `reach`, and the mean
/// number of cases that are so near one. No covariance if that number is over `most`. It holds the
/// scores, which are n × p, and costs p for each pair.
pub fn conley(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    coordinates: &[&[f64]],
    reach: f64,
    most: f64,
) -> Result<(Option<Covariance>, f64)> {
    let (rows, rank) = (basis.rows(), basis.rank());
    ensure_sizes(residuals.len() == rows)?;
    let reach = reach * (1.0 + 1e-12);
    with_tree(coordinates, rows, |tree, places| {
        let (probes, mut near) = ((0..rows).step_by(rows.div_ceil(200)), 0.0);
        let share = 1.0 / probes.len() as f64;
        probes.for_each(|place| tree.for_each_within(place, reach, &mut |_| near += share));
        if near > most {
            return Ok((None, near));
        }
        let mut scores = try_filled(0.0, rows * rank)?;
        for stripe in ranges(0..rows, 1 << 14) {
            basis.for_each_block(stripe, |own, _, block| {
                for j in 0..rank {
                    for (row, value) in own.clone().zip(column(block, j)) {
                        scores[places[row] as usize * rank + j] = value * residuals[row];
                    }
                }
            });
            runtime.checkpoint()?;
        }
        let work = |stripe: Range<usize>| {
            let (mut around, mut sums) = (Mat::zeros(rank, stripe.len()), Mat::zeros(rank, rank));
            for (k, place) in stripe.clone().enumerate() {
                let sum = around.col_as_slice_mut(k);
                tree.for_each_within(place, reach, &mut |row| {
                    add_scaled(sum, 1.0, &scores[places[row] as usize * rank..][..rank]);
                });
            }
            let own = &scores[stripe.start * rank..stripe.end * rank];
            let own = MatRef::from_row_major_slice(own, stripe.len(), rank);
            add_inner_products(sums.as_mut(), own, around.transpose());
            sums
        };
        let (mut meat, cost) = (
            Mat::zeros(rank, rank),
            256 * (rank + 100) * (near as usize + rank),
        );
        runtime.run(ranges(0..rows, 256), cost, work, |sums| meat += sums)?;
        Ok((Some(Covariance::new(basis, meat)?.finish()), near))
    })
}
