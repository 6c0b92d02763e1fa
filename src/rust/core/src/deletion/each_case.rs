//! The pass that all single-case deletion measures share.

use std::ops::Range;
use std::slice;

use faer::{Mat, MatRef};

use super::cancellation::{leverages, push_where, sum_over_others, Deletion, CANCELLATION};
use crate::basis::Basis;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{dot, row_sums_of_squares, vectorized};
use crate::residuals::{Dispersion, Residuals};
use crate::runtime::Runtime;

/// The rows for which some measure is undefined, by cause.
#[derive(Debug, Default, PartialEq)]
pub struct Undefined {
    /// The hat-value is 1: the model cannot be fitted without the case.
    pub hat_one: Vec<usize>,
    /// Without the case, no residual variation is left to scale by.
    pub no_error_left: Vec<usize>,
}

/// The [`Deletion`]s of consecutive cases, a slice for each field, so that loops vectorize.
#[derive(Clone, Copy)]
pub(crate) struct Deletions<'a>([&'a [f64]; 4]);

impl<'a> Deletions<'a> {
    fn of_one(case: &'a Deletion) -> Self {
        Self(
            [
                &case.hat,
                &case.complement,
                &case.residual,
                &case.deleted_rss,
            ]
            .map(slice::from_ref),
        )
    }

    #[inline(always)]
    pub fn of(self, rows: Range<usize>) -> impl Iterator<Item = Deletion> + 'a {
        let [hat, complement, residual, deleted_rss] = self.0;
        let leverages = hat[rows.clone()].iter().zip(&complement[rows.clone()]);
        let errors = residual[rows.clone()].iter().zip(&deleted_rss[rows]);
        (leverages.zip(errors)).map(
            |((&hat, &complement), (&residual, &deleted_rss))| Deletion {
                hat,
                complement,
                residual,
                deleted_rss,
            },
        )
    }
}

/// The sums that turn a hat-value and a residual into a [`Deletion`].
#[derive(Clone, Copy)]
pub(crate) struct Totals {
    pub rss: f64,
    /// 1 / (residual degrees of freedom without one case); NaN if there are none.
    pub per_deleted_df: f64,
    pub dispersion: Dispersion,
}

impl Totals {
    pub fn new(basis: &Basis, residuals: &Residuals) -> Result<Self> {
        ensure_sizes(residuals.pearson.len() == basis.rows())?;
        let df_residual = residuals.df_residual;
        let rss = dot(residuals.pearson, residuals.pearson);
        let fixed = matches!(residuals.dispersion, Dispersion::Fixed(_));
        let has_error_left = df_residual > 1.0 && (rss > 0.0 || fixed);
        Ok(Self {
            rss,
            per_deleted_df: match has_error_left {
                true => 1.0 / (df_residual - 1.0),
                false => f64::NAN,
            },
            dispersion: residuals.dispersion,
        })
    }

    /// The textbook update, which is accurate unless it cancels.
    #[inline(always)]
    pub fn delete(&self, hat: f64, residual: f64) -> Deletion {
        let complement = 1.0 - hat;
        Deletion {
            hat,
            complement,
            residual,
            deleted_rss: self.rss - residual * (residual * (1.0 / complement)),
        }
    }

    /// The dispersion without the case.
    #[inline(always)]
    pub fn deleted_dispersion(&self, deletion: &Deletion) -> f64 {
        match self.dispersion {
            Dispersion::Fixed(dispersion) => dispersion,
            Dispersion::Estimated(_) => deletion.deleted_rss * self.per_deleted_df,
        }
    }

    /// Whether any measure depends on the deleted sum of squares.
    pub fn uses_deleted_rss(&self) -> bool {
        matches!(self.dispersion, Dispersion::Estimated(_)) && self.per_deleted_df.is_finite()
    }
}

/// A family of measures that follow from a case's row of Q₁ and its [`Deletion`].
pub(crate) trait Measures: Sync {
    /// Multiply-adds for one row, beyond forming it.
    fn row_cost(&self) -> usize;

    /// Writes the measures of consecutive cases, from row `first` on, at `place`
    /// onward in each output. `deletions` has a case for each row of `q`.
    fn write(
        &self,
        first: usize,
        q: MatRef<'_, f64>,
        deletions: Deletions,
        outputs: &mut [&mut [f64]],
        place: usize,
    );
}

/// Writes `measures` for every case in one pass of n·p², then writes again the few
/// cases whose textbook update cancels.
pub(crate) fn for_each_case(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &Residuals,
    totals: &Totals,
    measures: &impl Measures,
    outputs: &mut [&mut [f64]],
) -> Result<Undefined> {
    let rss_floor = match totals.uses_deleted_rss() {
        true => CANCELLATION * totals.rss,
        false => f64::NEG_INFINITY,
    };
    let mut suspects = Vec::new();
    let work = |stripe, outputs: &mut [&mut [f64]]| {
        let (mut fields, mut suspects) = ([const { Vec::new() }; 3], Vec::new());
        basis.for_each_block(stripe, |rows, place, q| {
            (fields.iter_mut()).for_each(|field| field.resize(rows.len(), 0.0));
            let [hat, complement, deleted_rss] = &mut fields;
            let (pearson, totals) = (&residuals.pearson[rows.clone()], *totals);
            row_sums_of_squares(q, hat);
            let cases = hat.iter().zip(pearson);
            let updates = cases.zip(complement.iter_mut().zip(deleted_rss.iter_mut()));
            vectorized(
                #[inline(always)]
                move || {
                    for ((&hat, &residual), (complement, deleted_rss)) in updates {
                        let deletion = totals.delete(hat, residual);
                        (*complement, *deleted_rss) = (deletion.complement, deletion.deleted_rss);
                    }
                },
            );
            let deletions = Deletions([hat, complement, pearson, deleted_rss]);
            measures.write(rows.start, q, deletions, outputs, place.start);
            let complement = &complement[..rows.len()];
            push_where(&mut suspects, rows, |i| {
                (complement[i] < CANCELLATION)
                    | (pearson[i] * pearson[i] > (totals.rss - rss_floor) * complement[i])
            });
        });
        suspects
    };
    let row_cost = basis.row_cost() + measures.row_cost();
    let collect = |found| suspects.extend::<Vec<usize>>(found);
    runtime.sweep(basis.rows(), row_cost, outputs, work, collect)?;

    suspects.retain(|&row| row < basis.own_rows());
    let q = basis.gather(&suspects);
    let deletions = recompute(runtime, basis, residuals, totals, &suspects, &q)?;
    let mut undefined = Undefined::default();
    for (k, (&row, deletion)) in suspects.iter().zip(deletions).enumerate() {
        let q_row = MatRef::from_column_major_slice(q.col_as_slice(k), 1, basis.rank());
        measures.write(row, q_row, Deletions::of_one(&deletion), outputs, row);
        if deletion.complement.is_nan() {
            undefined.hat_one.push(row);
        } else if deletion.deleted_rss.is_nan() && totals.uses_deleted_rss() {
            undefined.no_error_left.push(row);
        }
    }
    Ok(undefined)
}

/// The whole [`Deletion`] of each of `cases`, in at most two passes.
fn recompute(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &Residuals,
    totals: &Totals,
    cases: &[usize],
    q: &Mat<f64>,
) -> Result<Vec<Deletion>> {
    let mut deletions = leverages(runtime, basis, Some(residuals.pearson), cases, q)?;
    let errors: Vec<f64> = deletions
        .iter()
        .map(|deletion| deletion.residual / deletion.complement)
        .collect();
    if !totals.uses_deleted_rss() || errors.iter().all(|error| error.is_nan()) {
        return Ok(deletions);
    }
    let sums = sum_over_others(runtime, basis, cases, q, |k, rows, h| {
        let refitted = residuals.pearson[rows].iter().zip(h);
        [refitted.map(|(e, h)| (e + h * errors[k]).powi(2)).sum()]
    })?;
    for ((deletion, [rss]), error) in deletions.iter_mut().zip(sums).zip(errors) {
        if rss.sqrt() > residuals.noise + 16.0 * f64::EPSILON * error.abs() {
            deletion.deleted_rss = rss;
        }
    }
    Ok(deletions)
}
