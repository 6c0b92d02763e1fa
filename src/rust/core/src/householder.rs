//! The QR decomposition in LINPACK's form, for a fit that brings none of its own.

use std::ops::Range;

use faer::{ColRef, Mat, MatMut, MatRef};

use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{
    add_inner_products, add_scaled, column, column_mut, dot, multiply_arranged, scratch,
    vectorized, Arranged,
};
use crate::runtime::{block_rows, ranges, Runtime};

/// Columns whose reflections reach the later ones together, as matrix products.
const PANEL: usize = 8;

/// Turns a column, from its diagonal down, into its Householder vector, and returns R's
/// diagonal entry. `None` if there is nothing to reflect.
fn make_reflector(vector: &mut [f64]) -> Option<f64> {
    let length = ColRef::from_slice(vector).norm_l2();
    // Columns that repeat each other leave rounding errors of rounding errors.
    if length < 1e-290 || vector.len() == 1 {
        vector[1..].fill(0.0);
        return None;
    }
    let length = length.copysign(vector[0]);
    vector.iter_mut().for_each(|value| *value *= 1.0 / length);
    vector[0] += 1.0;
    Some(-length)
}

fn reflect(vector: &[f64], values: &mut [f64]) {
    let factor = -dot(vector, values) / vector[0];
    vectorized(
        #[inline(always)]
        || add_scaled(values, factor, vector),
    );
}

/// The factor of `space`, left in its top rows with zeros below the diagonal.
pub fn triangulate(mut space: MatMut<'_, f64>) {
    for j in 0..space.ncols() {
        let (mut left, mut right) = space.as_mut().split_at_col_mut(j + 1);
        let vector = &mut column_mut(&mut left, j)[j..];
        if let Some(diagonal) = make_reflector(vector) {
            for k in 0..right.ncols() {
                reflect(vector, &mut column_mut(&mut right, k)[j..]);
            }
            vector[0] = diagonal;
        }
        vector[1..].fill(0.0);
    }
}

/// Writes to `packed` the decomposition of the weighted `columns` over the rows `below`, and
/// returns its `qraux`. It costs n·p².
pub fn decompose(
    runtime: &Runtime,
    columns: &[&[f64]],
    root_weights: RootWeights,
    below: MatRef<'_, f64>,
    packed: &mut [f64],
) -> Result<Vec<f64>> {
    let own = columns.first().map_or(0, |values| values.len());
    let (rows, width) = (own + below.nrows(), columns.len());
    root_weights.ensure_len(own)?;
    ensure_sizes(width == below.ncols() && width <= rows && packed.len() == rows * width)?;
    let copy = |(j, target): (usize, &mut [f64])| {
        for (row, (to, value)) in target.iter_mut().zip(columns[j]).enumerate() {
            *to = value * root_weights.at(row);
        }
        target[own..].copy_from_slice(column(below, j));
    };
    let targets = packed.chunks_mut(rows.max(1)).enumerate();
    runtime.run(targets, 8 * rows, copy, drop)?;
    let mut qraux = Vec::with_capacity(width);
    for first in (0..width).step_by(PANEL) {
        let count = PANEL.min(width - first);
        let (panel, later) = packed[first * rows..].split_at_mut(count * rows);
        let leads = decompose_panel(runtime, panel, first, rows)?;
        let mut vectors = MatMut::from_column_major_slice_mut(panel, rows, count);
        let mut vectors = vectors.as_mut().subrows_mut(first, rows - first);
        // The vectors' leading entries take the place of R while they are in use.
        let top = vectors.as_ref().subrows(0, count).to_owned();
        for j in 0..count {
            column_mut(&mut vectors, j)[..j].fill(0.0);
            vectors[(j, j)] = leads[j];
        }
        reflect_by_panel(runtime, vectors.as_ref(), later, rows)?;
        vectors.subrows_mut(0, count).copy_from(&top);
        qraux.extend(leads);
    }
    Ok(qraux)
}

/// Decomposes some columns of `rows`, from the row `first` down, and returns their `qraux`.
fn decompose_panel(
    runtime: &Runtime,
    panel: &mut [f64],
    first: usize,
    rows: usize,
) -> Result<Vec<f64>> {
    let mut leads = vec![0.0; panel.len() / rows];
    for j in 0..leads.len() {
        let (left, right) = panel.split_at_mut((j + 1) * rows);
        let vector = &mut left[j * rows + first + j..];
        if let Some(diagonal) = make_reflector(vector) {
            let work = |values: &mut [f64]| reflect(vector, &mut values[first + j..]);
            runtime.run(right.chunks_mut(rows), 8 * rows, work, drop)?;
            leads[j] = std::mem::replace(&mut vector[0], diagonal);
        }
    }
    Ok(leads)
}

/// Reflects the last rows of the `later` columns, each of `rows`, by all the `vectors` in turn.
/// That takes V·Y from them, where Y follows from VᵀV and their products with V. Two passes.
fn reflect_by_panel(
    runtime: &Runtime,
    vectors: MatRef<'_, f64>,
    later: &mut [f64],
    rows: usize,
) -> Result<()> {
    let ((height, count), width) = (vectors.shape(), later.len() / rows);
    if width == 0 {
        return Ok(());
    }
    let targets =
        MatRef::from_column_major_slice(later, rows, width).subrows(rows - height, height);
    let products = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
        let mut sums = Mat::zeros(count, count + width);
        let (own, others) = sums.as_mut().split_at_col_mut(count);
        let block = vectors.subrows(stripe.start, stripe.len());
        add_inner_products(own, block, block);
        add_inner_products(others, block, targets.subrows(stripe.start, stripe.len()));
        sums
    };
    let (mut sums, row_cost) = (Mat::zeros(count, count + width), (count + 8) * width);
    runtime.sweep(height, row_cost, &mut [], products, |own| sums += own)?;
    let mut factors = Mat::<f64>::zeros(count, width);
    for j in (0..count).filter(|&j| vectors[(j, j)] != 0.0) {
        for k in 0..width {
            let earlier: f64 = (0..j).map(|i| sums[(j, i)] * factors[(i, k)]).sum();
            factors[(j, k)] = (sums[(j, count + k)] - earlier) / vectors[(j, j)];
        }
    }
    let (size, arranged) = (block_rows(width), Arranged::new());
    let subtract = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
        let mut space = scratch(size, width);
        for own in ranges(0..stripe.len(), size) {
            let left = vectors.subrows(stripe.start + own.start, own.len());
            let mut block = space.subrows_mut(0, own.len());
            multiply_arranged(block.as_mut(), left, factors.as_ref(), &arranged);
            for (k, output) in outputs.iter_mut().enumerate() {
                add_scaled(&mut output[own.clone()], -1.0, column(block.as_ref(), k));
            }
        }
    };
    let columns = later.chunks_mut(rows);
    let mut outputs: Vec<_> = columns.map(|values| &mut values[rows - height..]).collect();
    runtime.sweep(height, row_cost, &mut outputs, subtract, drop)
}
