//! The exact moments of eᵀAe / eᵀe, where the sparse A links cases that are near each other.
//!
//! For independent normal errors they follow from tr(MA) and tr(MAMA), with M = I − QQᵀ, and so
//! from QᵀAQ and ‖AQ‖². Those are found a few columns of Q at a time, so nothing is n × p.

use std::ops::Range;

use faer::Mat;

use crate::basis::Basis;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{column, dot, scratch};
use crate::memory::try_filled;
use crate::runtime::{block_rows, ranges, Runtime};

/// Stands for a link that a case does not have.
pub const NO_LINK: u32 = u32::MAX;

/// Columns of Q that are taken together.
const WIDTH: usize = 4;

/// Links among *places*, which number the cases so that linked ones are near in memory.
pub struct Links<'a> {
    /// The place of each row.
    pub places: &'a [u32],
    /// For each place in turn, an equal number of other places, all distinct or [`NO_LINK`].
    pub targets: &'a [u32],
}

/// What a link from i to j adds to eᵀAe.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// (eᵢ − eⱼ)², as for Durbin and Watson.
    Differences,
    /// 2eᵢeⱼ, as for Moran.
    Products,
}

pub struct Moments {
    pub statistic: f64,
    pub mean: f64,
    pub variance: f64,
}

impl Links<'_> {
    fn from(&self, place: usize) -> &[u32] {
        let count = self.targets.len() / self.places.len();
        &self.targets[place * count..][..count]
    }

    fn for_each(&self, runtime: &Runtime, mut visit: impl FnMut(usize, usize)) -> Result<()> {
        let count = self.targets.len() / self.places.len();
        for stripe in ranges(0..self.places.len(), 1 << 14) {
            let own = self.targets[stripe.start * count..].chunks_exact(count);
            for (place, targets) in stripe.zip(own) {
                let linked = targets.iter().filter(|&&target| target != NO_LINK);
                linked.for_each(|&target| visit(place, target as usize));
            }
            runtime.checkpoint()?;
        }
        Ok(())
    }

    /// `result` = A·`values`.
    fn apply<const N: usize>(
        &self,
        runtime: &Runtime,
        form: Form,
        values: &[[f64; N]],
        result: &mut [[f64; N]],
    ) -> Result<()> {
        let (own, other) = if form == Form::Products {
            (0.0, 1.0)
        } else {
            (1.0, -1.0)
        };
        result.fill([0.0; N]);
        self.for_each(runtime, |i, j| {
            let (a, b) = (values[i], values[j]);
            (0..N).for_each(|k| result[i][k] += own * a[k] + other * b[k]);
            (0..N).for_each(|k| result[j][k] += own * b[k] + other * a[k]);
        })
    }

    /// tr(A) and tr(A²).
    fn traces(&self, runtime: &Runtime, form: Form) -> Result<(f64, f64)> {
        let (mut diagonal, mut off) = (try_filled(0.0, self.places.len())?, 0.0);
        self.for_each(runtime, |i, j| {
            off += if self.from(j).contains(&(i as u32)) {
                4.0
            } else {
                2.0
            };
            if form == Form::Differences {
                diagonal[i] += 1.0;
                diagonal[j] += 1.0;
            }
        })?;
        Ok((
            diagonal.iter().sum(),
            off + diagonal.iter().map(|d| d * d).sum::<f64>(),
        ))
    }

    fn statistic(&self, runtime: &Runtime, form: Form, residuals: &[f64]) -> Result<f64> {
        let mut values = try_filled([0.0], residuals.len())?;
        (self.places.iter().zip(residuals)).for_each(|(&place, &e)| values[place as usize] = [e]);
        let mut applied = try_filled([0.0], residuals.len())?;
        self.apply(runtime, form, &values, &mut applied)?;
        let sum = |other: &[[f64; 1]]| {
            values
                .iter()
                .zip(other)
                .map(|(a, b)| a[0] * b[0])
                .sum::<f64>()
        };
        Ok(sum(&applied) / sum(&values))
    }

    /// Writes the columns of `part` at their places.
    fn scatter(&self, runtime: &Runtime, part: &Basis, values: &mut [[f64; WIDTH]]) -> Result<()> {
        let work = |stripe: Range<usize>| {
            let mut rows = vec![[0.0; WIDTH]; stripe.len()];
            part.for_each_block(stripe.clone(), |_, place, block| {
                for k in 0..WIDTH {
                    let targets = rows[place.clone()].iter_mut().zip(column(block, k));
                    targets.for_each(|(row, &value)| row[k] = value);
                }
            });
            (stripe, rows)
        };
        let merge = |(stripe, rows): (Range<usize>, Vec<[f64; WIDTH]>)| {
            (self.places[stripe].iter().zip(rows)).for_each(|(&to, row)| values[to as usize] = row);
        };
        runtime.run(
            ranges(0..part.rows(), 1 << 12),
            part.row_cost() << 12,
            work,
            merge,
        )
    }

    /// Qᵀ times the columns that have `values` at their places.
    fn project(
        &self,
        runtime: &Runtime,
        basis: &Basis,
        values: &[[f64; WIDTH]],
    ) -> Result<Mat<f64>> {
        let (rank, at) = (basis.rank(), |row: usize| values[self.places[row] as usize]);
        let work = |stripe: Range<usize>, _: &mut [&mut [f64]]| {
            let size = block_rows(rank);
            let (mut block, mut sums) = (scratch(size, WIDTH), Mat::zeros(rank, WIDTH));
            for rows in ranges(stripe, size) {
                for (i, row) in rows.clone().map(at).enumerate() {
                    (0..WIDTH).for_each(|k| block[(i, k)] = row[k]);
                }
                basis.add_along_vectors(rows.clone(), block.subrows(0, rows.len()), sums.as_mut());
            }
            sums
        };
        let mut along = Mat::zeros(rank, WIDTH);
        runtime.sweep(basis.rows(), rank * (WIDTH + 8), &mut [], work, |sums| {
            along += sums
        })?;
        Ok(basis.coordinates(&Mat::from_fn(rank, WIDTH, |row, k| at(row)[k]), &along))
    }
}

/// Takes p/2 passes of 4·n·p, and 2·p for each link.
pub fn link_moments(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    links: &Links,
    form: Form,
) -> Result<Moments> {
    let (rows, rank) = (basis.rows(), basis.rank());
    let is_place = |&place: &u32| (place as usize) < rows;
    ensure_sizes(residuals.len() == rows && links.places.len() == rows && rows > rank)?;
    ensure_sizes(!links.targets.is_empty() && links.targets.len() % rows == 0)?;
    ensure_sizes(
        links.places.iter().all(is_place)
            && links.targets.iter().all(|t| *t == NO_LINK || is_place(t)),
    )?;
    let statistic = links.statistic(runtime, form, residuals)?;
    let (mut trace, mut trace_of_square) = links.traces(runtime, form)?;
    let (mut values, mut applied) = (
        try_filled([0.0; WIDTH], rows)?,
        try_filled([0.0; WIDTH], rows)?,
    );
    for own in ranges(0..rank, WIDTH) {
        let chosen = Mat::from_fn(rank, WIDTH, |i, k| f64::from(i == own.start + k));
        links.scatter(runtime, &basis.times(chosen.as_ref()), &mut values)?;
        links.apply(runtime, form, &values, &mut applied)?;
        let inner = links.project(runtime, basis, &applied)?;
        let flat = applied.as_flattened();
        trace -= own.enumerate().map(|(k, j)| inner[(j, k)]).sum::<f64>();
        trace_of_square += inner.squared_norm_l2() - 2.0 * dot(flat, flat);
    }
    let df = (rows - rank) as f64;
    let mean = trace / df;
    Ok(Moments {
        statistic,
        mean,
        variance: 2.0 * (trace_of_square - trace * mean) / (df * (df + 2.0)),
    })
}
