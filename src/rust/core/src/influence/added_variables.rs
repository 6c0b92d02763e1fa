//! Added-variable and leverage plots, without a refit.
//!
//! Row j of R⁻¹, aⱼ, is orthogonal to every column of R but the jth. So the residuals of
//! column j on the others are Q₁aⱼ/‖aⱼ‖², and those of the response are e plus bⱼ times
//! them. Several rows of R⁻¹ span what their columns add to the model in the same way.

use faer::Mat;

use crate::basis::Basis;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_scaled, apply, as_column, column, dot, from_columns, row_sums_of_squares};
use crate::runtime::Runtime;

/// The outputs of [`added_variables`], in order.
pub const ADDED_COLUMNS: [&str; 5] = ["x", "y", "partial.leverage", "x.marginal", "y.marginal"];

/// Gram-Schmidt on the columns, twice over so that they end up orthogonal.
fn orthonormalize(columns: &Mat<f64>) -> Vec<Vec<f64>> {
    let mut done: Vec<Vec<f64>> = Vec::new();
    for j in 0..columns.ncols() {
        let mut vector = columns.col_as_slice(j).to_vec();
        for earlier in done.iter().chain(&done) {
            let along = dot(earlier, &vector);
            add_scaled(&mut vector, -along, earlier);
        }
        let length = as_column(&vector).norm_l2();
        done.push(vector.iter().map(|value| value / length).collect());
    }
    done
}

/// A panel's slope, and the coordinates of its x, its marginal x, its marginal fitted
/// values, and an orthonormal basis of what it adds to the model.
fn plan(
    triangle: &Mat<f64>,
    coefficients: &[f64],
    has_intercept: bool,
    panel: &[usize],
    inverse_rows: &Mat<f64>,
) -> (f64, Vec<Vec<f64>>) {
    let mut weights = vec![0.0; coefficients.len()];
    panel.iter().for_each(|&j| weights[j] = coefficients[j]);
    let slope = match *panel {
        [j] => std::mem::replace(&mut weights[j], 1.0),
        _ => 1.0,
    };
    let mut marginal = [&weights, coefficients].map(|weights| apply(triangle.as_ref(), weights));
    let span = orthonormalize(inverse_rows);
    let mut x = vec![0.0; coefficients.len()];
    for direction in &span {
        add_scaled(&mut x, dot(direction, &marginal[0]), direction);
    }
    if has_intercept && !panel.contains(&0) {
        // The first column of Q₁ is the constant, so this centres them.
        (marginal[0][0], marginal[1][0]) = (0.0, 0.0);
    }
    (slope, [x].into_iter().chain(marginal).chain(span).collect())
}

/// Writes the [`ADDED_COLUMNS`] of each panel in turn, on the weighted scale. A panel of
/// one column has its coefficient as slope. In a panel of several, x is the residual of
/// their fitted component, and the slope is 1. One pass of n·p·(columns + 3·panels).
pub fn added_variables(
    runtime: &Runtime,
    basis: &Basis,
    coefficients: &[f64],
    residuals: &[f64],
    has_intercept: bool,
    panels: &[Vec<usize>],
    outputs: &mut [&mut [f64]],
) -> Result<()> {
    let (rows, rank) = (basis.rows(), basis.rank());
    ensure_sizes(coefficients.len() == rank && residuals.len() == rows)?;
    ensure_sizes(outputs.len() == ADDED_COLUMNS.len())?;
    ensure_sizes(outputs.iter().all(|o| o.len() == rows * panels.len()))?;
    let triangle = basis.decomposition.triangle();
    let inverse_rows = basis.decomposition.inverse_rows(&panels.concat())?;
    let (mut vectors, mut layout, mut done) = (Vec::new(), Vec::new(), 0);
    for panel in panels {
        let own = inverse_rows.subcols(done, panel.len()).to_owned();
        let (slope, planned) = plan(&triangle, coefficients, has_intercept, panel, &own);
        layout.push((slope, vectors.len(), panel.len()));
        vectors.extend(planned);
        done += panel.len();
    }
    let combined = basis.times(from_columns(rank, &vectors).as_ref());

    let count = panels.len();
    let work = |stripe, outputs: &mut [&mut [f64]]| {
        combined.for_each_block(stripe, |rows, place, block| {
            let residuals = &residuals[rows];
            for (k, &(slope, first, width)) in layout.iter().enumerate() {
                let mut write = |output: usize, base: Option<&[f64]>, factor: f64, j: usize| {
                    let target = &mut outputs[output * count + k][place.clone()];
                    match base {
                        Some(base) => target.copy_from_slice(base),
                        None => target.fill(0.0),
                    }
                    add_scaled(target, factor, column(block, first + j));
                };
                write(0, None, 1.0, 0);
                write(1, Some(residuals), slope, 0);
                write(3, None, 1.0, 1);
                write(4, Some(residuals), 1.0, 2);
                let leverage = &mut outputs[2 * count + k][place.clone()];
                row_sums_of_squares(block.subcols(first + 3, width), leverage);
            }
        });
    };
    let mut parts: Vec<_> = outputs
        .iter_mut()
        .flat_map(|o| o.chunks_mut(rows))
        .collect();
    runtime.sweep(rows, combined.row_cost(), &mut parts, work, drop)
}
