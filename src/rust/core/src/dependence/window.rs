//! Newey and West's covariance in real time.
//!
//! Bartlett's weight 1 − d/w for two cases d apart is the share of the windows of width w that
//! hold one, which also hold the other. So the meat is the integral of SSᵀ/w as the window slides,
//! S being the sum of the scores in it. S changes only as a case enters or leaves, so the time
//! hardly depends on w. Cases at one time enter together, which is Driscoll and Kraay's estimate;
//! and a panel's units are laid end to end, further than w apart.

use std::ops::Range;

use faer::Mat;

use crate::basis::Basis;
use crate::covariance::Covariance;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{add_cross_products, scratch};
use crate::runtime::{block_rows, ranges, Runtime};
use crate::sequence::Sequence;

struct Window<'a> {
    basis: &'a Basis<'a>,
    residuals: &'a [f64],
    sequence: Sequence<'a>,
    clock: &'a [f64],
    width: f64,
}

impl Window<'_> {
    fn entry(&self, case: usize) -> f64 {
        self.clock.get(case).copied().unwrap_or(f64::INFINITY)
    }

    fn exit(&self, case: usize) -> f64 {
        self.entry(case) + self.width
    }

    /// How many cases have left when `case` enters.
    fn gone_before(&self, case: usize) -> usize {
        let entry = self.entry(case);
        self.clock
            .partition_point(|time| time + self.width <= entry)
    }

    fn fill_scores(&self, cases: Range<usize>, space: &mut Mat<f64>) {
        let target = space.subrows_mut(0, cases.len());
        self.sequence.fill(self.basis, cases.clone(), 0, target);
        let factors: Vec<f64> = cases
            .map(|case| self.residuals[self.sequence.row(case)])
            .collect();
        for j in 0..space.ncols() {
            let values = space.col_as_slice_mut(j).iter_mut().zip(&factors);
            values.for_each(|(value, factor)| *value *= factor);
        }
    }

    /// The integral of SSᵀ from when the first of `stripe` enters, until the next after it does.
    fn integral(&self, stripe: Range<usize>) -> Mat<f64> {
        let (rank, size) = (self.basis.rank(), block_rows(self.basis.rank()));
        let (mut entering, mut leaving) = (scratch(size, rank), scratch(size, rank));
        let (mut held, mut states) = (vec![0.0; rank], scratch(size + 1, rank));
        let (mut next, mut oldest) = (stripe.start, self.gone_before(stripe.start));
        for cases in ranges(oldest..next, size) {
            self.fill_scores(cases.clone(), &mut entering);
            for (j, held) in held.iter_mut().enumerate() {
                *held += entering.col_as_slice(j)[..cases.len()].iter().sum::<f64>();
            }
        }
        let (last, mut sums) = (self.gone_before(stripe.end), Mat::zeros(rank, rank));
        while next < stripe.end || oldest < last {
            // Each event is whether a case enters, and the root of the time until the next.
            let (first_in, first_out, mut events) = (next, oldest, Vec::with_capacity(size));
            while events.len() < size && (next < stripe.end || oldest < last) {
                let (entry, exit) = (self.entry(next), self.exit(oldest));
                let enters = entry < exit;
                *(if enters { &mut next } else { &mut oldest }) += 1;
                let lasts = self.entry(next).min(self.exit(oldest)) - entry.min(exit);
                events.push((enters, if oldest < next { lasts.sqrt() } else { 0.0 }));
            }
            self.fill_scores(first_in..next, &mut entering);
            self.fill_scores(first_out..oldest, &mut leaving);
            let mut count = 0;
            for (j, held) in held.iter_mut().enumerate() {
                let (gains, losses) = (entering.col_as_slice(j), leaving.col_as_slice(j));
                let (states, mut sum, mut entered) = (states.col_as_slice_mut(j), *held, 0);
                count = 0;
                for (k, &(enters, root)) in events.iter().enumerate() {
                    sum += if enters {
                        gains[entered]
                    } else {
                        -losses[k - entered]
                    };
                    entered += usize::from(enters);
                    states[count] = sum * root;
                    count += usize::from(root > 0.0);
                }
                *held = sum;
            }
            add_cross_products(sums.as_mut(), states.subrows(0, count));
        }
        sums
    }
}

/// `clock` has the times in increasing order, and a window holds those less than `width` apart.
/// One pass of about 3·n·p².
pub fn windowed(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    sequence: Sequence,
    clock: &[f64],
    width: f64,
) -> Result<Covariance> {
    let (rows, rank) = (basis.rows(), basis.rank());
    ensure_sizes(residuals.len() == rows && clock.len() == rows && clock.is_sorted())?;
    ensure_sizes(
        clock
            .iter()
            .all(|time| time + width > *time && (time + width).is_finite()),
    )?;
    let window = Window {
        basis,
        residuals,
        sequence,
        clock,
        width,
    };
    // A stripe starts by summing one window, so it should be as long.
    let held = (0..rows)
        .step_by(1 << 10)
        .map(|case| case - window.gone_before(case));
    let stripe = held.max().unwrap_or(0).max(1 << 13);
    let (mut meat, cost) = (
        Mat::zeros(rank, rank),
        3 * stripe.min(rows) * basis.row_cost(),
    );
    let work = |stripe| window.integral(stripe);
    runtime.run(ranges(0..rows, stripe), cost, work, |sums| meat += sums)?;
    Ok(Covariance::new(basis, meat / width)?.finish())
}
