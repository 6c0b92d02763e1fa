//! Distances from the centre of the predictors that a cluster cannot mask.

use faer::{Mat, MatRef};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::basis::Basis;
use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Error, Result};
use crate::linalg::{apply, column, cross_products, product, Cholesky};
use crate::order::{lowest, median};
use crate::random::Random;
use crate::runtime::Runtime;

const SAMPLE: usize = 1000;
const CONCENTRATIONS: usize = 6;

/// A centre, and the matrix that makes the offsets from it uncorrelated.
struct Ellipsoid {
    centre: Vec<f64>,
    whitener: Mat<f64>,
}

impl Ellipsoid {
    /// That of some `rows` of `points`.
    fn of(points: &Mat<f64>, rows: &[usize]) -> Self {
        let mean = |j: usize| rows.iter().map(|&i| points[(i, j)]).sum::<f64>() / rows.len() as f64;
        let centre: Vec<f64> = (0..points.ncols()).map(mean).collect();
        let offsets = Mat::from_fn(rows.len(), centre.len(), |i, j| {
            points[(rows[i], j)] - centre[j]
        });
        let whitener = Cholesky::new(cross_products(offsets.as_ref()).as_ref()).whitener();
        Self { centre, whitener }
    }

    fn measure(&self, points: &Mat<f64>, squares: &mut [f64]) {
        let whitened = product(points.as_ref(), self.whitener.as_ref());
        self.measure_whitened(whitened.as_ref(), RootWeights(None), squares);
    }

    /// Writes the squared distances of points that are already weighted and whitened.
    fn measure_whitened(&self, points: MatRef<'_, f64>, roots: RootWeights, squares: &mut [f64]) {
        let factors: Vec<f64> = (0..squares.len()).map(|i| 1.0 / roots.at(i)).collect();
        squares.fill(0.0);
        for (j, centre) in apply(self.whitener.transpose(), &self.centre)
            .iter()
            .enumerate()
        {
            for ((sum, value), factor) in squares.iter_mut().zip(column(points, j)).zip(&factors) {
                *sum += (value * factor - centre).powi(2);
            }
        }
    }
}

/// The `measured` columns of the model, still weighted.
fn measured_columns<'a>(basis: &Basis<'a>, measured: &[usize]) -> Result<Basis<'a>> {
    ensure_sizes(measured.iter().all(|&j| j < basis.rank()))?;
    let triangle = basis.decomposition.triangle();
    let right = Mat::from_fn(basis.rank(), measured.len(), |i, k| {
        triangle[(i, measured[k])]
    });
    Ok(basis.times(right.as_ref()))
}

/// Each `sample` row's squared distance from the medians of the `measured` columns, in median
/// absolute deviations; and the columns that have such a deviation.
pub(super) fn distances_from_median(
    basis: &Basis,
    root_weights: RootWeights,
    sample: &[usize],
    measured: &[usize],
) -> Result<(Vec<f64>, Vec<usize>)> {
    let mut columns = Mat::zeros(sample.len(), measured.len());
    measured_columns(basis, measured)?.fill_rows(sample, columns.as_mut());
    let (mut distances, mut varying) = (vec![0.0; sample.len()], Vec::new());
    for (k, &j) in measured.iter().enumerate() {
        let unweighted = |i: usize| columns[(i, k)] / root_weights.at(sample[i]);
        let values: Vec<f64> = (0..sample.len()).map(unweighted).collect();
        let centre = median(&mut values.clone());
        let sizes: Vec<f64> = values.iter().map(|x| (x - centre).abs()).collect();
        let spread = median(&mut sizes.clone());
        if spread > 1e-13 * basis.decomposition.column_norm(j) / root_weights.at(sample[0]) {
            (distances.iter_mut().zip(sizes))
                .for_each(|(sum, size)| *sum += (size / spread).powi(2));
            varying.push(j);
        }
    }
    Ok((distances, varying))
}

/// Writes each case's distance in the `measured` columns, and returns how many of those count.
/// The ellipsoid is the minimum covariance determinant's, found on a sample from the medians,
/// and then refitted to the cases within its 97.5% contour.
pub fn robust_distances(
    runtime: &Runtime,
    basis: &Basis,
    root_weights: RootWeights,
    measured: &[usize],
    distances: &mut [f64],
) -> Result<usize> {
    root_weights.ensure_len(basis.rows())?;
    let sample = Random::new(1, 0).sample(basis.rows(), SAMPLE.max(10 * measured.len()));
    let (mut squares, varying) = distances_from_median(basis, root_weights, &sample, measured)?;
    if varying.is_empty() {
        distances.fill(0.0);
        return Ok(0);
    }
    let columns = measured_columns(basis, &varying)?;
    let weighted = columns.gather(&sample);
    let unweighted = |i: usize, j: usize| weighted[(j, i)] / root_weights.at(sample[i]);
    let points = Mat::from_fn(sample.len(), varying.len(), unweighted);
    let law = ChiSquared::new(varying.len() as f64).map_err(|_| Error::Mismatch)?;
    let half = (sample.len() + varying.len()).div_ceil(2);
    for _ in 0..CONCENTRATIONS {
        Ellipsoid::of(&points, &lowest(&squares, half)).measure(&points, &mut squares);
    }
    let typical = law.inverse_cdf(0.5);
    let reach = law.inverse_cdf(0.975) / typical * median(&mut squares.clone());
    let within: Vec<usize> = (0..sample.len()).filter(|&i| squares[i] <= reach).collect();
    let ellipsoid = Ellipsoid::of(&points, &within);
    ellipsoid.measure(&points, &mut squares);
    let factor = typical / median(&mut squares).max(f64::MIN_POSITIVE);

    let columns = columns.times(ellipsoid.whitener.as_ref());
    let work = |stripe, outputs: &mut [&mut [f64]]| {
        columns.for_each_block(stripe, |rows, place, block| {
            let squares = &mut outputs[0][place];
            ellipsoid.measure_whitened(
                block,
                RootWeights(root_weights.0.map(|roots| &roots[rows])),
                squares,
            );
            squares
                .iter_mut()
                .for_each(|square| *square = (*square * factor).sqrt());
        });
    };
    runtime.sweep(
        basis.rows(),
        2 * columns.row_cost(),
        &mut [distances],
        work,
        drop,
    )?;
    Ok(varying.len())
}
