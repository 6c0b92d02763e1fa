//! How deleting each case changes the fit as a whole.

use faer::MatRef;

use crate::basis::Basis;
use crate::defined;
use crate::deletion::{
    for_each_case, Deletion, Deletions, Measures, PenaltyEffect, Totals, Undefined, CANCELLATION,
};
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{dot, vectorized};
use crate::residuals::{Dispersion, Residuals};
use crate::runtime::{ranges, Runtime};

/// What [`case_influence`] can write.
pub const CASE_MEASURES: [&str; 9] = [
    "residual",
    "hat",
    "rstandard",
    "rstudent",
    "deleted.residual",
    "sigma.loo",
    "cooksd",
    "dffits",
    "covratio",
];
const RSTUDENT: usize = 3;
/// The measures that a GLM bases on deviance residuals.
const ON_DEVIANCE: [usize; 4] = [0, 2, RSTUDENT, 4];
const COVRATIO: usize = 8;
/// Cases computed together, in arrays of fixed size that the compiler can vectorize.
const CHUNK: usize = 64;

/// The deviance residuals of a GLM.
#[derive(Clone, Copy)]
pub struct Deviance<'a> {
    pub residuals: &'a [f64],
    /// Whether `rstudent` is divided by the root mean deviance without the case, and not by
    /// the root of a fixed dispersion.
    pub is_scaled: bool,
}

#[derive(Clone, Copy)]
struct CaseMeasures<'a> {
    /// For each output, its place in [`CASE_MEASURES`].
    wanted: &'a [usize],
    totals: Totals,
    rank: usize,
    df_residual: f64,
    df_model: f64,
    /// The deviance residuals and their sum of squares.
    deviance: Option<(Deviance<'a>, f64)>,
}

impl CaseMeasures<'_> {
    /// The measures on Pearson residuals, with only s₍ᵢ₎²/s² in place of `covratio`.
    #[inline(always)]
    fn pearson(&self, deletion: Deletion) -> [f64; 9] {
        let Deletion { hat, residual, .. } = deletion;
        let (Dispersion::Fixed(dispersion) | Dispersion::Estimated(dispersion)) =
            self.totals.dispersion;
        let inflation = 1.0 / deletion.complement;
        let root_inflation = inflation.sqrt();
        let deleted_dispersion = self.totals.deleted_dispersion(&deletion);
        let sigma_loo = deleted_dispersion.sqrt();
        let rstandard = residual * root_inflation * (1.0 / dispersion.sqrt());
        let rstudent = residual * root_inflation / sigma_loo;
        let per_dispersion = match self.totals.dispersion {
            Dispersion::Fixed(_) => 1.0 / dispersion,
            Dispersion::Estimated(_) => self.df_residual / self.totals.rss,
        };
        [
            residual,
            hat,
            rstandard,
            rstudent,
            residual * inflation,
            // Undefined along with the rest, even where the dispersion is fixed.
            sigma_loo + 0.0 * inflation,
            rstandard * rstandard * hat * inflation * (1.0 / self.df_model),
            rstudent * hat.sqrt() * root_inflation,
            deleted_dispersion * per_dispersion,
        ]
    }

    /// `residual`, `rstandard`, `rstudent` and `deleted.residual` for a GLM, given the case's
    /// deviance `residual`.
    #[inline(always)]
    fn on_deviance(
        &self,
        deletion: Deletion,
        (deviance, total): (Deviance, f64),
        mut residual: f64,
        penalty: Option<PenaltyEffect>,
    ) -> [f64; 4] {
        let (Dispersion::Fixed(dispersion) | Dispersion::Estimated(dispersion)) =
            self.totals.dispersion;
        // So near 0 the two kinds agree, and only the Pearson residual has its digits.
        let is_interpolated =
            deletion.complement < CANCELLATION && residual.powi(2) < 1e-8 * dispersion;
        if is_interpolated || deletion.complement.is_nan() {
            residual = deletion.residual;
        }
        let inflation = 1.0 / deletion.complement;
        // Williams's approximation to the fall in deviance when the case is deleted.
        let mut fall = residual.powi(2) + deletion.hat * deletion.residual.powi(2) * inflation;
        let left = total - residual.powi(2) * inflation;
        fall /= match (deviance.is_scaled, penalty) {
            (true, None) => left * self.totals.per_deleted_df,
            (true, Some(effect)) => (left - effect.rise) * effect.per_deleted_df,
            (false, _) => dispersion,
        };
        [
            residual,
            residual * (inflation / dispersion).sqrt(),
            fall.sqrt().copysign(residual),
            residual * inflation,
        ]
    }
}

/// Multiplies each of `results` by its base to the power `exponent`, by squaring.
#[inline(always)]
fn multiply_by_powers(results: &mut [f64; CHUNK], mut bases: [f64; CHUNK], mut exponent: usize) {
    while exponent > 0 {
        if exponent % 2 == 1 {
            (results.iter_mut().zip(&bases)).for_each(|(result, base)| *result *= base);
        }
        bases.iter_mut().for_each(|base| *base *= *base);
        exponent /= 2;
    }
}

impl Measures for CaseMeasures<'_> {
    fn row_cost(&self) -> usize {
        200
    }

    fn write(
        &self,
        first: usize,
        q: MatRef<'_, f64>,
        deletions: Deletions,
        outputs: &mut [&mut [f64]],
        place: usize,
    ) {
        vectorized(
            #[inline(always)]
            || {
                // Read through a reference, its fields keep the loops from vectorizing.
                let measures = *self;
                let (mut columns, mut covratio) = ([[0.0; CHUNK]; 9], [0.0; CHUNK]);
                for rows in ranges(0..q.nrows(), CHUNK) {
                    for (k, deletion) in (0..CHUNK).zip(deletions.of(rows.clone())) {
                        let values = measures.pearson(deletion);
                        for m in 0..9 {
                            columns[m][k] = values[m];
                        }
                        covratio[k] = 1.0 / deletion.complement;
                    }
                    multiply_by_powers(&mut covratio, columns[COVRATIO], self.rank);
                    columns[COVRATIO] = covratio;
                    if let Some(deviance) = self.deviance {
                        let residuals = &deviance.0.residuals[first..][rows.clone()];
                        let cases = (0..CHUNK).zip(deletions.of(rows.clone()).zip(residuals));
                        // Two loops, so that the one without a penalty has no branch for it.
                        if let Some(effects) = deletions.penalty {
                            for ((k, (case, &residual)), &effect) in
                                cases.zip(&effects[rows.clone()])
                            {
                                let values =
                                    measures.on_deviance(case, deviance, residual, Some(effect));
                                for m in 0..4 {
                                    columns[ON_DEVIANCE[m]][k] = values[m];
                                }
                            }
                        } else {
                            for (k, (case, &residual)) in cases {
                                let values = measures.on_deviance(case, deviance, residual, None);
                                for m in 0..4 {
                                    columns[ON_DEVIANCE[m]][k] = values[m];
                                }
                            }
                        }
                    }
                    for (output, &m) in outputs.iter_mut().zip(self.wanted) {
                        let column = &columns[m];
                        for (output, &value) in output[place..][rows.clone()].iter_mut().zip(column)
                        {
                            *output = defined(value);
                        }
                    }
                }
            },
        );
    }
}

/// Writes the `wanted` [`CASE_MEASURES`] of every case. With Pearson residual e,
/// hat-value h, dispersion s² and s₍ᵢ₎² without the case:
///
/// - `rstandard` = e/(s√(1 − h)), and `rstudent` the same with s₍ᵢ₎;
/// - `cooksd` = e²h/(`df_model`·s²(1 − h)²) and `dffits` = e√h/(s₍ᵢ₎(1 − h));
/// - `covratio` = (s₍ᵢ₎²/s²)ᵖ/(1 − h).
///
/// Given `deviance`, the four kinds of residual are based on it. A penalty's rows count in no
/// dispersion, and p stays the rank. One pass of n·p².
pub fn case_influence(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &Residuals,
    deviance: Option<Deviance>,
    df_model: f64,
    wanted: &[usize],
    outputs: &mut [&mut [f64]],
) -> Result<Undefined> {
    ensure_sizes(outputs.len() == wanted.len())?;
    ensure_sizes(wanted.iter().all(|&m| m < CASE_MEASURES.len()))?;
    ensure_sizes(deviance.is_none_or(|d| d.residuals.len() == basis.rows()))?;
    let totals = Totals::new(basis, residuals)?;
    let end = basis.penalty_rows().start;
    let measures = CaseMeasures {
        wanted,
        totals,
        rank: basis.whole_rank(),
        df_residual: residuals.df_residual,
        df_model,
        deviance: deviance.map(|d| (d, dot(&d.residuals[..end], &d.residuals[..end]))),
    };
    let mut undefined = for_each_case(runtime, basis, residuals, &totals, &measures, outputs)?;
    // The one-step deviance without a case is an approximation, and can fall below 0.
    let can_be_lost = deviance.is_some_and(|d| d.is_scaled) && totals.has_error_left;
    if let Some(rstudent) = wanted.iter().position(|&m| m == RSTUDENT && can_be_lost) {
        let lost = (0..basis.own_rows()).filter(|&row| outputs[rstudent][row].is_nan());
        let unexplained = lost.filter(|row| undefined.hat_one.binary_search(row).is_err());
        undefined.no_error_left.extend(unexplained);
        undefined.no_error_left.sort_unstable();
        undefined.no_error_left.dedup();
    }
    Ok(undefined)
}
