//! Loops over vectors, compiled for the SIMD instructions found at run time.

use faer::MatRef;
use pulp::{Arch, Simd, WithSimd};

use super::matrix::column;

/// Runs `hot_loop` compiled for the best instruction set at hand. The closure and all
/// that it calls must be `#[inline(always)]`, or they stay baseline code.
#[inline(always)]
pub fn vectorized<R>(hot_loop: impl FnOnce() -> R) -> R {
    Arch::new().dispatch(hot_loop)
}

/// Σ aᵢbᵢ over slices of one length.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    Arch::new().dispatch(Dot(a, b))
}

struct Dot<'a>(&'a [f64], &'a [f64]);

impl WithSimd for Dot<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (a, a_tail) = S::as_simd_f64s(self.0);
        let (b, b_tail) = S::as_simd_f64s(self.1);
        let (a_fours, a_rest) = pulp::as_arrays::<4, _>(a);
        let (b_fours, b_rest) = pulp::as_arrays::<4, _>(b);
        let mut sums = [simd.splat_f64s(0.0); 4];
        for (a, b) in a_fours.iter().zip(b_fours) {
            for lane in 0..4 {
                sums[lane] = simd.mul_add_e_f64s(a[lane], b[lane], sums[lane]);
            }
        }
        for (&a, &b) in a_rest.iter().zip(b_rest) {
            sums[0] = simd.mul_add_e_f64s(a, b, sums[0]);
        }
        let sum = simd.add_f64s(
            simd.add_f64s(sums[0], sums[1]),
            simd.add_f64s(sums[2], sums[3]),
        );
        let tail = a_tail.iter().zip(b_tail);
        tail.fold(simd.reduce_sum_f64s(sum), |sum, (a, b)| sum + a * b)
    }
}

/// target += factor · values.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, values: &[f64]) {
    for (target, value) in target.iter_mut().zip(values) {
        *target += factor * value;
    }
}

/// The squared length of each row of `block`.
pub fn row_sums_of_squares(block: MatRef<'_, f64>, sums: &mut [f64]) {
    let (chunks, tail) = pulp::as_arrays_mut::<32, _>(sums);
    vectorized(
        #[inline(always)]
        || {
            for (index, chunk) in chunks.iter_mut().enumerate() {
                let mut sums = [0.0; 32];
                for j in 0..block.ncols() {
                    let values = &column(block, j)[32 * index..][..32];
                    for i in 0..32 {
                        sums[i] += values[i] * values[i];
                    }
                }
                *chunk = sums;
            }
        },
    );
    for (sum, i) in tail.iter_mut().zip(32 * chunks.len()..) {
        *sum = block.row(i).iter().fold(0.0, |sum, x| sum + x * x);
    }
}

/// The least and greatest of the finite `values`; +∞ and −∞ if there is none.
pub fn range(values: &[f64]) -> [f64; 2] {
    let (mut low, mut high) = ([f64::INFINITY; 8], [f64::NEG_INFINITY; 8]);
    let (chunks, tail) = pulp::as_arrays::<8, _>(values);
    let last = [std::array::from_fn(|i| {
        tail.get(i).copied().unwrap_or(f64::NAN)
    })];
    vectorized(
        #[inline(always)]
        || {
            for chunk in chunks.iter().chain(&last) {
                for lane in 0..8 {
                    // An infinity becomes NaN, which loses every comparison.
                    let value = chunk[lane] + 0.0 * chunk[lane];
                    low[lane] = if value < low[lane] { value } else { low[lane] };
                    high[lane] = if value > high[lane] {
                        value
                    } else {
                        high[lane]
                    };
                }
            }
        },
    );
    [
        low.into_iter().fold(f64::INFINITY, f64::min),
        high.into_iter().fold(f64::NEG_INFINITY, f64::max),
    ]
}
