//! Products of a tall block with few columns, which is what a pass over the rows multiplies.
//!
//! A general routine spends as long arranging such a block as multiplying it, and waits on
//! memory at the head of every column. These fetch ahead, and skip a triangle's zeros.

use std::ops::Range;

use faer::{MatMut, MatRef};
use pulp::{Arch, Simd, WithSimd};

use super::matrix::{column, column_mut};

/// Past this many columns, a general routine is as fast.
const MOST_COLUMNS: usize = 64;
/// At least one tile, at any width of SIMD.
const FEWEST_ROWS: usize = 32;
/// A product's tile is so many SIMD vectors tall, and so many columns wide: any more
/// would spill from the registers of AVX2.
const TALL: usize = 2;
const WIDE: usize = 5;
/// The side of a tile of cross-products.
const SIDE: usize = 3;
/// Rows whose cross-products are summed while they are in the nearest cache.
const RUN: usize = 128;
/// Values in a cache line.
const LINE: usize = 8;

/// Whether `block` suits the routines here.
pub fn is_tall(block: MatRef<'_, f64>) -> bool {
    block.nrows() >= FEWEST_ROWS && block.ncols() <= MOST_COLUMNS && block.row_stride() == 1
}

/// Hints that `values[index]` is needed soon. It may lie past the end, in the next block.
#[inline(always)]
fn fetch_ahead(values: &[f64], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing, and any address is allowed.
    unsafe {
        use std::arch::x86_64::{_mm_prefetch, _MM_HINT_T0};
        _mm_prefetch::<_MM_HINT_T0>(values.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, index);
}

/// The rows of `matrix` from the first to the last that is not all zero.
pub fn nonzero_rows(matrix: MatRef<'_, f64>) -> Range<usize> {
    let is_used = |&i: &usize| matrix.row(i).iter().any(|&value| value != 0.0);
    let end = (0..matrix.nrows())
        .rfind(is_used)
        .map_or(0, |last| last + 1);
    (0..end).find(is_used).unwrap_or(0)..end
}

/// A right factor, arranged for [`multiply`].
#[derive(Clone)]
pub struct Panels {
    shape: (usize, usize),
    panels: Vec<Panel>,
}

impl Panels {
    pub fn new(right: MatRef<'_, f64>) -> Self {
        let panel = |first: usize| {
            let part = right.subcols(first, WIDE.min(right.ncols() - first));
            let entry = |k, j| if j < part.ncols() { part[(k, j)] } else { 0.0 };
            let depths = nonzero_rows(part);
            Panel {
                start: depths.start,
                rows: (depths.map(|k| std::array::from_fn(|j| entry(k, j)))).collect(),
            }
        };
        Self {
            shape: right.shape(),
            panels: (0..right.ncols()).step_by(WIDE).map(panel).collect(),
        }
    }
}

/// target = left · right, for a tall `left` and a column-major `target`.
pub fn multiply(target: MatMut<'_, f64>, left: MatRef<'_, f64>, right: &Panels) {
    assert_eq!(target.nrows(), left.nrows());
    assert_eq!((left.ncols(), target.ncols()), right.shape);
    Arch::new().dispatch(Product {
        target,
        left: (0..left.ncols()).map(|k| column(left, k)).collect(),
        panels: &right.panels,
    });
}

/// [`WIDE`] columns of the right factor, from its row `start` on.
#[derive(Clone)]
struct Panel {
    start: usize,
    rows: Vec<[f64; WIDE]>,
}

struct Product<'a> {
    target: MatMut<'a, f64>,
    left: Vec<&'a [f64]>,
    panels: &'a [Panel],
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (zero, height) = (simd.splat_f64s(0.0), TALL * S::F64_LANES);
        let (rows, width) = (self.target.nrows(), self.target.ncols());
        let mut tile = vec![[zero; TALL]; self.left.len()];
        for first in (0..rows).step_by(height) {
            // The last tile overlaps the one before, so every row is rounded alike.
            let first = first.min(rows - height);
            for (packed, values) in tile.iter_mut().zip(&self.left) {
                packed.copy_from_slice(S::as_simd_f64s(&values[first..first + height]).0);
                fetch_ahead(values, first + 8 * LINE);
            }
            for (index, panel) in self.panels.iter().enumerate() {
                let mut sums = [[zero; TALL]; WIDE];
                for (values, factors) in tile[panel.start..].iter().zip(&panel.rows) {
                    for j in 0..WIDE {
                        let factor = simd.splat_f64s(factors[j]);
                        for i in 0..TALL {
                            sums[j][i] = simd.mul_add_e_f64s(values[i], factor, sums[j][i]);
                        }
                    }
                }
                for (j, sums) in sums.iter().enumerate() {
                    if index * WIDE + j < width {
                        let values = column_mut(&mut self.target, index * WIDE + j);
                        let place = S::as_mut_simd_f64s(&mut values[first..first + height]).0;
                        place.copy_from_slice(sums);
                    }
                }
            }
        }
    }
}

/// Adds blockᵀ·block to the lower triangle of `sums`, and leaves the upper one undefined.
pub fn add_cross_products(sums: MatMut<'_, f64>, block: MatRef<'_, f64>) {
    assert_eq!(sums.shape(), (block.ncols(), block.ncols()));
    Arch::new().dispatch(CrossProducts { sums, block });
}

struct CrossProducts<'a> {
    sums: MatMut<'a, f64>,
    block: MatRef<'a, f64>,
}

/// Copies some `rows` of `block` into `packed`: a run for each [`SIDE`] columns, side by side.
#[inline(always)]
fn pack<S: Simd>(
    simd: S,
    block: MatRef<'_, f64>,
    rows: Range<usize>,
    packed: &mut [[S::f64s; SIDE]],
) {
    let length = RUN / S::F64_LANES;
    for j in 0..block.ncols() {
        let (vectors, tail) = S::as_simd_f64s(&column(block, j)[rows.clone()]);
        let run = &mut packed[j / SIDE * length..][..length];
        for (place, &vector) in run.iter_mut().zip(vectors) {
            place[j % SIDE] = vector;
        }
        if !tail.is_empty() {
            run[vectors.len()][j % SIDE] = simd.partial_load_f64s(tail);
        }
    }
}

impl WithSimd for CrossProducts<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (zero, length) = (simd.splat_f64s(0.0), RUN / S::F64_LANES);
        let width = self.block.ncols();
        let across = width.div_ceil(SIDE);
        let tiles: Vec<(usize, usize)> = (0..across)
            .flat_map(|a| (0..=a).map(move |b| (a, b)))
            .collect();
        let mut packed = vec![[zero; SIDE]; across * length];
        let mut totals = vec![[[zero; SIDE]; SIDE]; tiles.len()];
        let columns: Vec<&[f64]> = (0..width).map(|j| column(self.block, j)).collect();
        for first in (0..self.block.nrows()).step_by(RUN) {
            let rows = first..self.block.nrows().min(first + RUN);
            let count = rows.len().div_ceil(S::F64_LANES);
            pack(simd, self.block, rows, &mut packed);
            for (index, (&(a, b), total)) in tiles.iter().zip(&mut totals).enumerate() {
                // Each tile fetches its share of the next run.
                for values in columns.iter().skip(index).step_by(tiles.len()) {
                    (0..RUN / LINE).for_each(|k| fetch_ahead(values, first + RUN + k * LINE));
                }
                let lefts = &packed[a * length..][..count];
                let rights = &packed[b * length..][..count];
                let mut sums = *total;
                for (left, right) in lefts.iter().zip(rights) {
                    for i in 0..SIDE {
                        for j in 0..SIDE {
                            sums[i][j] = simd.mul_add_e_f64s(left[i], right[j], sums[i][j]);
                        }
                    }
                }
                *total = sums;
            }
        }
        for (&(a, b), total) in tiles.iter().zip(&totals) {
            for (i, sums) in (a * SIDE..width).zip(total) {
                for (j, &sum) in (b * SIDE..width).zip(sums) {
                    self.sums[(i, j)] += simd.reduce_sum_f64s(sum);
                }
            }
        }
    }
}
