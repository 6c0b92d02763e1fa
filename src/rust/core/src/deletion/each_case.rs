//! The pass that all single-case deletion measures share.

use std::ops::Range;
use std::slice;

use faer::MatRef;

use super::cancellation::{deleted_sums, leverages, push_where, Deletion, CANCELLATION};
use super::penalty::{Penalty, PenaltyEffect};
use crate::basis::Basis;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{dot, vectorized};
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
pub(crate) struct Deletions<'a> {
    fields: [&'a [f64]; 4],
    /// An effect for each case, if there is a penalty.
    pub penalty: Option<&'a [PenaltyEffect]>,
}

impl<'a> Deletions<'a> {
    fn of_one(case: &'a Deletion, penalty: Option<&'a PenaltyEffect>) -> Self {
        let fields = [
            &case.hat,
            &case.complement,
            &case.residual,
            &case.deleted_estimate,
        ];
        Self {
            fields: fields.map(slice::from_ref),
            penalty: penalty.map(slice::from_ref),
        }
    }

    #[inline(always)]
    pub fn of(self, rows: Range<usize>) -> impl Iterator<Item = Deletion> + 'a {
        let [hat, complement, residual, deleted_estimate] = self.fields;
        let leverages = hat[rows.clone()].iter().zip(&complement[rows.clone()]);
        let errors = residual[rows.clone()].iter().zip(&deleted_estimate[rows]);
        (leverages.zip(errors)).map(|((&hat, &complement), (&residual, &deleted_estimate))| {
            Deletion {
                hat,
                complement,
                residual,
                deleted_estimate,
            }
        })
    }
}

/// The sums that turn a hat-value and a residual into a [`Deletion`].
#[derive(Clone, Copy)]
pub(crate) struct Totals {
    pub rss: f64,
    /// Whether a deletion can leave residual variation, and degrees of freedom for it.
    pub has_error_left: bool,
    /// 1 / (residual degrees of freedom without one case); NaN if there are none. Under a
    /// penalty each case has its own.
    pub per_deleted_df: f64,
    pub dispersion: Dispersion,
}

impl Totals {
    pub fn new(basis: &Basis, residuals: &Residuals) -> Result<Self> {
        ensure_sizes(residuals.pearson.len() == basis.rows())?;
        let df_residual = residuals.df_residual;
        let penalty_rows = basis.penalty_rows();
        let pearson = &residuals.pearson[..penalty_rows.start];
        let rss = dot(pearson, pearson);
        let fixed = matches!(residuals.dispersion, Dispersion::Fixed(_));
        // Under a penalty a deletion costs less than a whole degree of freedom.
        let has_error_left =
            df_residual > f64::from(penalty_rows.is_empty()) && (rss > 0.0 || fixed);
        Ok(Self {
            rss,
            has_error_left,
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
            deleted_estimate: (self.rss - residual * (residual * (1.0 / complement)))
                * self.per_deleted_df,
        }
    }

    /// The same estimate under a penalty; NaN if the update cancels.
    fn penalized_estimate(&self, case: Deletion, effect: &PenaltyEffect) -> f64 {
        let fall = case.residual * case.residual / case.complement;
        let rss = self.rss - fall - effect.rise;
        match rss > CANCELLATION * self.rss.max(fall) && self.has_error_left {
            true => rss * effect.per_deleted_df,
            false => f64::NAN,
        }
    }

    /// The dispersion without the case.
    #[inline(always)]
    pub fn deleted_dispersion(&self, deletion: &Deletion) -> f64 {
        match self.dispersion {
            Dispersion::Fixed(dispersion) => dispersion,
            Dispersion::Estimated(_) => deletion.deleted_estimate,
        }
    }

    /// Whether any measure depends on the deleted sum of squares.
    pub fn uses_deleted_rss(&self) -> bool {
        matches!(self.dispersion, Dispersion::Estimated(_)) && self.has_error_left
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
    let (penalty, mut suspects) = (Penalty::of(basis, residuals), Vec::new());
    let hats = basis.hats(runtime)?;
    let work = |stripe, outputs: &mut [&mut [f64]]| {
        let (mut fields, mut suspects) = ([const { Vec::new() }; 3], Vec::new());
        basis.for_each_block(stripe, |rows, place, q| {
            (fields.iter_mut()).for_each(|field| field.resize(rows.len(), 0.0));
            let [hat, complement, deleted_estimate] = &mut fields;
            let (pearson, totals) = (&residuals.pearson[rows.clone()], *totals);
            hats.write(rows.clone(), q, hat);
            let cases = hat.iter().zip(pearson);
            let updates = cases.zip(complement.iter_mut().zip(deleted_estimate.iter_mut()));
            vectorized(
                #[inline(always)]
                move || {
                    for ((&hat, &residual), (complement, deleted_estimate)) in updates {
                        let deletion = totals.delete(hat, residual);
                        (*complement, *deleted_estimate) =
                            (deletion.complement, deletion.deleted_estimate);
                    }
                },
            );
            let effects = penalty.as_ref().map(|penalty| {
                let cases = || {
                    (hat.iter().zip(pearson)).map(|(&hat, &residual)| totals.delete(hat, residual))
                };
                let effects = penalty.effects(q, cases());
                for (k, case) in cases().enumerate() {
                    deleted_estimate[k] = totals.penalized_estimate(case, &effects[k]);
                }
                effects
            });
            let deletions = Deletions {
                fields: [hat, complement, pearson, deleted_estimate],
                penalty: effects.as_deref(),
            };
            measures.write(rows.start, q, deletions, outputs, place.start);
            let complement = &complement[..rows.len()];
            if penalty.is_some() && totals.uses_deleted_rss() {
                push_where(&mut suspects, rows, |i| {
                    (complement[i] < CANCELLATION) | deleted_estimate[i].is_nan()
                });
            } else {
                push_where(&mut suspects, rows, |i| {
                    (complement[i] < CANCELLATION)
                        | (pearson[i] * pearson[i] > (totals.rss - rss_floor) * complement[i])
                });
            }
        });
        suspects
    };
    let row_cost = basis.row_cost() + measures.row_cost();
    let collect = |found| suspects.extend::<Vec<usize>>(found);
    runtime.sweep(basis.rows(), row_cost, outputs, work, collect)?;

    suspects.retain(|&row| row < basis.own_rows());
    let q = basis.gather(&suspects);
    let mut deletions = leverages(runtime, basis, Some(residuals.pearson), &suspects, &q)?;
    let effects = penalty.map(|penalty| penalty.effects(q.transpose(), deletions.iter().copied()));
    let sums = match totals.uses_deleted_rss() {
        true => deleted_sums(runtime, basis, residuals, &deletions, &suspects, &q)?,
        false => vec![f64::NAN; suspects.len()],
    };
    let mut undefined = Undefined::default();
    for (k, (&row, deletion)) in suspects.iter().zip(&mut deletions).enumerate() {
        let effect = effects.as_ref().map(|effects| &effects[k]);
        deletion.deleted_estimate =
            sums[k] * effect.map_or(totals.per_deleted_df, |e| e.per_deleted_df);
        let q_row = MatRef::from_column_major_slice(q.col_as_slice(k), 1, basis.rank());
        measures.write(
            row,
            q_row,
            Deletions::of_one(deletion, effect),
            outputs,
            row,
        );
        if deletion.complement.is_nan() {
            undefined.hat_one.push(row);
        } else if deletion.deleted_estimate.is_nan() && totals.uses_deleted_rss() {
            undefined.no_error_left.push(row);
        }
    }
    Ok(undefined)
}
