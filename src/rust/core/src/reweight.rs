//! Least squares with new weights, on columns that were orthonormal under the old.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use crate::basis::Basis;
use crate::columns::Generated;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{
    apply, as_column, column_mut, from_columns, product, symmetric_eigen, vectorized, Cholesky,
};
use crate::runtime::Runtime;

/// Below this share of the information, normal equations have lost half their digits.
const WEAK: f64 = 1e-7;
/// A direction with less than this share has only rounding error in it.
const VOID: f64 = 1e-22;

/// A matrix with a row for each case: the basis, or a sample of it.
pub trait Design: Sync + Sized {
    /// Rows, then columns.
    fn size(&self) -> (usize, usize);
    fn write(&self, rows: Range<usize>, target: MatMut<'_, f64>);
    fn turned(&self, right: MatRef<'_, f64>) -> Self;
}

impl Design for Basis<'_> {
    fn size(&self) -> (usize, usize) {
        (self.rows(), self.width())
    }

    fn write(&self, rows: Range<usize>, target: MatMut<'_, f64>) {
        self.fill(rows, target);
    }

    fn turned(&self, right: MatRef<'_, f64>) -> Self {
        self.times(right)
    }
}

impl Design for Mat<f64> {
    fn size(&self) -> (usize, usize) {
        self.shape()
    }

    fn write(&self, rows: Range<usize>, mut target: MatMut<'_, f64>) {
        target.copy_from(self.subrows(rows.start, rows.len()));
    }

    fn turned(&self, right: MatRef<'_, f64>) -> Self {
        product(self.as_ref(), right)
    }
}

/// Writes `response` less `design` times `coordinates`. One pass of n·p.
pub fn fill_residuals(
    runtime: &Runtime,
    design: &impl Design,
    response: &[f64],
    coordinates: &[f64],
    residuals: &mut [f64],
) -> Result<()> {
    let (rows, width) = design.size();
    ensure_sizes(response.len() == rows && coordinates.len() == width)?;
    let fitted = design.turned(as_column(coordinates));
    let work = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
        let target = MatMut::from_column_major_slice_mut(outputs[0], stripe.len(), 1);
        fitted.write(stripe.clone(), target);
        (outputs[0].iter_mut().zip(&response[stripe])).for_each(|(value, y)| *value = y - *value);
    };
    runtime.sweep(rows, 8 * width, &mut [residuals], work, drop)
}

/// A weighted fit.
pub struct Weighted {
    /// The shortest, if several fit equally well.
    pub coordinates: Vec<f64>,
    /// W, such that W·Wᵀ is their covariance at unit dispersion.
    pub whitener: Mat<f64>,
    /// The directions that no case of positive weight informs.
    pub inestimable: Vec<Vec<f64>>,
    /// The weighted sum of squares that the fit explains.
    pub explained: f64,
}

fn weighted_cross_products(
    runtime: &Runtime,
    design: &impl Design,
    roots: &[f64],
    response: &[f64],
) -> Result<Mat<f64>> {
    let (rows, width) = design.size();
    let columns = Generated {
        rows,
        width: width + 1,
        row_cost: width * (width + 8),
        fill: |rows: Range<usize>, mut block: MatMut<'_, f64>| {
            design.write(rows.clone(), block.as_mut().subcols_mut(0, width));
            column_mut(&mut block, width).copy_from_slice(&response[rows.clone()]);
            vectorized(
                #[inline(always)]
                || {
                    for j in 0..=width {
                        let values = column_mut(&mut block, j).iter_mut();
                        (values.zip(&roots[rows.clone()])).for_each(|(value, root)| *value *= root);
                    }
                },
            );
        },
    };
    columns.cross_products(runtime)
}

/// The fit of `response` with weights `roots`². One pass of 1.5·n·p²; and a second, with the
/// weak directions magnified, if the weights all but remove one, as they do a gross error's.
pub fn weighted_fit(
    runtime: &Runtime,
    design: &impl Design,
    roots: &[f64],
    response: &[f64],
) -> Result<Weighted> {
    let (rows, width) = design.size();
    ensure_sizes(roots.len() == rows && response.len() == rows)?;
    let solved = |cross: &Mat<f64>, whitener: Mat<f64>| {
        let effects = apply(whitener.transpose(), &cross.col_as_slice(width)[..width]);
        Weighted {
            coordinates: apply(whitener.as_ref(), &effects),
            explained: effects.iter().map(|effect| effect * effect).sum(),
            whitener,
            inestimable: Vec::new(),
        }
    };
    let cross = weighted_cross_products(runtime, design, roots, response)?;
    let most = (0..width).map(|j| cross[(j, j)]).fold(1e-200, f64::max);
    let factor = Cholesky::new(cross.submatrix(0, 0, width, width));
    if factor.least_pivot() > WEAK * most {
        return Ok(solved(&cross, factor.whitener()));
    }

    let (values, axes) = symmetric_eigen(cross.submatrix(0, 0, width, width))?;
    let magnified = |i: usize, k: usize| axes[(i, k)] / values[k].max(1e-12 * most).sqrt();
    let magnifier = Mat::from_fn(width, width, magnified);
    let cross =
        weighted_cross_products(runtime, &design.turned(magnifier.as_ref()), roots, response)?;
    let (values, axes) = symmetric_eigen(cross.submatrix(0, 0, width, width))?;
    let (mut kept, mut inestimable) = (Vec::new(), Vec::new());
    for (k, value) in values.into_iter().enumerate() {
        let axis = axes.col_as_slice(k);
        match value > VOID / 1e-12 {
            true => kept.push(axis.iter().map(|x| x / value.sqrt()).collect::<Vec<_>>()),
            false => inestimable.push(apply(magnifier.as_ref(), axis)),
        }
    }
    let fit = solved(&cross, from_columns(width, &kept));
    Ok(Weighted {
        coordinates: apply(magnifier.as_ref(), &fit.coordinates),
        whitener: product(magnifier.as_ref(), fit.whitener.as_ref()),
        inestimable,
        explained: fit.explained,
    })
}
