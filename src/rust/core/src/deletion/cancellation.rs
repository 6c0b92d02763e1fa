//! Deletion without subtraction, for the cases that dominate the fit.
//!
//! 1 − hᵢ and RSS − eᵢ²/(1 − hᵢ) lose their digits just where they matter. Column i of
//! the hat matrix, Hⱼᵢ = qⱼ·qᵢ, gives both as sums over the *other* cases j:
//!
//! - 1 − hᵢ = Σ Hⱼᵢ² / hᵢ, because H is idempotent;
//! - eᵢ = −Σ Hⱼᵢeⱼ / hᵢ, because He = 0;
//! - RSS₍ᵢ₎ = Σ (eⱼ + Hⱼᵢdᵢ)² with dᵢ = eᵢ/(1 − hᵢ): the refit's own residuals.
//!
//! Hat-values sum to p, so about 2p cases at most need this. Absorbed effects can bring thousands,
//! of which most have a level to themselves and need nothing.

use std::ops::Range;

use faer::Mat;

use crate::basis::Basis;
use crate::failure::Result;
use crate::linalg::{add_scaled, column, dot, from_columns, vectorized};
use crate::order::highest;
use crate::residuals::Residuals;
use crate::runtime::Runtime;

/// A difference below this share of its terms has lost too many digits to keep.
pub const CANCELLATION: f64 = 1e-4;

/// What deleting one case does. NaN stands for undefined, and spreads by itself.
#[derive(Clone, Copy)]
pub(crate) struct Deletion {
    pub hat: f64,
    /// 1 − hat.
    pub complement: f64,
    /// The Pearson residual.
    pub residual: f64,
    /// The estimate of the dispersion without the case.
    pub deleted_estimate: f64,
}

/// Rows times cases, in the columns of H that are formed for a model with absorbed effects.
const ABSORBED_WORK: usize = 1 << 27;
/// How exactly such a column is known.
const ABSORBED_NOISE: f64 = 1e-7;

/// The places of those `cases` whose column of H is formed: with absorbed effects, as many as
/// time allows, by `urgency`.
fn affordable(
    runtime: &Runtime,
    basis: &Basis,
    cases: &[usize],
    urgency: &[f64],
) -> Result<Vec<usize>> {
    let Some(absorbed) = basis.absorbed else {
        return Ok((0..cases.len()).collect());
    };
    let added = &absorbed.leverage(runtime)?.values;
    let keys = (cases.iter().zip(urgency))
        .map(|(&case, &key)| if added[case] < 1.0 { key } else { f64::NAN });
    let cost = basis.rows() * if absorbed.fill().is_some() { 1 } else { 100 };
    Ok(highest(keys, (ABSORBED_WORK / cost).clamp(2, 1024)))
}

/// Sums `N` statistics of each case's column of H over the other cases, in one pass; `None` for a
/// case that is not [`affordable`]. `q` has a column for each of `cases`; `statistics` gets the
/// case's index in it, some rows, and those rows of its column of H.
fn sum_over_others<const N: usize>(
    runtime: &Runtime,
    basis: &Basis,
    (cases, urgency): (&[usize], &[f64]),
    q: &Mat<f64>,
    statistics: impl Fn(usize, Range<usize>, &[f64]) -> [f64; N] + Sync,
) -> Result<Vec<Option<[f64; N]>>> {
    let (chosen, mut found) = (
        affordable(runtime, basis, cases, urgency)?,
        vec![None; cases.len()],
    );
    if chosen.is_empty() {
        return Ok(found);
    }
    let own: Vec<&[f64]> = chosen.iter().map(|&k| q.col_as_slice(k)).collect();
    let hat_columns = basis.times(from_columns(q.nrows(), &own).as_ref());
    let effects = basis.absorbed.map(|absorbed| {
        absorbed.effects_of(runtime, chosen.len(), |add| {
            (chosen.iter().enumerate()).for_each(|(j, &k)| add(j, cases[k]..cases[k] + 1, &[1.0]));
            Ok(())
        })
    });
    let effects = effects.transpose()?;
    let work = |stripe, _: &mut [&mut [f64]]| {
        let (mut sums, mut whole) = (vec![[0.0; N]; chosen.len()], Vec::new());
        hat_columns.for_each_block(stripe, |rows, _, block| {
            for (j, &k) in chosen.iter().enumerate() {
                let mut values = column(block, j);
                if let Some((absorbed, effects)) = basis.absorbed.zip(effects.as_ref()) {
                    values.clone_into(&mut whole);
                    absorbed.add_fit(rows.clone(), &effects[j], 1.0, &mut whole);
                    values = &whole;
                }
                let before = rows.start..cases[k].clamp(rows.start, rows.end);
                let after = (cases[k] + 1).clamp(rows.start, rows.end)..rows.end;
                for part in [before, after] {
                    let values = &values[part.start - rows.start..][..part.len()];
                    add_scaled(&mut sums[j], 1.0, &statistics(k, part, values));
                }
            }
        });
        sums
    };
    let mut totals = vec![[0.0; N]; chosen.len()];
    let merge = |sums: Vec<[f64; N]>| {
        add_scaled(totals.as_flattened_mut(), 1.0, sums.as_flattened());
    };
    runtime.sweep(basis.rows(), hat_columns.row_cost(), &mut [], work, merge)?;
    (chosen.into_iter().zip(totals)).for_each(|(k, sums)| found[k] = Some(sums));
    Ok(found)
}

/// For each case, the value below which √(1 − h) is the rounding error of a hat-value
/// of exactly 1. Such a case's indicator is X·R⁻¹qᵢ, and the decomposition is exact
/// for columns of X that are off by up to about n·ε/4 of their length, given in `norms`.
pub fn leverage_noise(basis: &Basis, norms: &[f64], q: &Mat<f64>) -> Vec<f64> {
    let decomposition = &basis.decomposition;
    let tolerance = f64::EPSILON * (16.0 + basis.cases() as f64 / 4.0);
    let combinations = decomposition.coefficients(q.as_ref());
    let noise = |k| {
        let sizes = combinations.col_as_slice(k).iter().zip(norms);
        tolerance * sizes.map(|(weight, norm)| weight.abs() * norm).sum::<f64>()
    };
    (0..q.ncols()).map(noise).collect()
}

/// The hat-value, its complement and the residual of each of `cases`, whose rows of Q₁
/// are the columns of `q`. Without `pearson` the residuals are 0.
pub(crate) fn leverages(
    runtime: &Runtime,
    basis: &Basis,
    pearson: Option<&[f64]>,
    cases: &[usize],
    q: &Mat<f64>,
) -> Result<Vec<Deletion>> {
    let added = basis.hats(runtime)?;
    let hat = |k: usize| dot(q.col_as_slice(k), q.col_as_slice(k)) + added.added(cases[k]);
    let hats: Vec<f64> = (0..cases.len()).map(hat).collect();
    let sums = sum_over_others(runtime, basis, (cases, &hats), q, |_, rows, h| {
        [dot(h, h), pearson.map_or(0.0, |e| dot(h, &e[rows]))]
    })?;
    let noise = leverage_noise(basis, &basis.decomposition.column_norms(), q);
    let describe = |k: usize| {
        let (hat, own) = (hats[k], pearson.map_or(0.0, |e| e[cases[k]]));
        let (complement, residual, noise) = match sums[k] {
            Some([squares, products]) if basis.absorbed.is_none() => {
                (squares / hat, -products / hat, noise[k])
            }
            Some([squares, products]) => (squares / hat, -products / hat, ABSORBED_NOISE),
            None => ((1.0 - hat).max(0.0), own, 100.0 * ABSORBED_NOISE),
        };
        let (hat, complement, residual) = if 1.0 - hat >= CANCELLATION {
            (hat, 1.0 - hat, own)
        } else if complement.sqrt() > noise {
            (1.0 - complement, complement, residual)
        } else {
            (1.0, f64::NAN, 0.0)
        };
        Deletion {
            hat,
            complement,
            residual,
            deleted_estimate: f64::NAN,
        }
    };
    Ok((0..cases.len()).map(describe).collect())
}

/// The residual sum of squares without each of `cases`, given their [`leverages`]; NaN if it is
/// rounding error. At most one pass.
pub(super) fn deleted_sums(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &Residuals,
    leverages: &[Deletion],
    cases: &[usize],
    q: &Mat<f64>,
) -> Result<Vec<f64>> {
    let errors: Vec<f64> = leverages
        .iter()
        .map(|case| case.residual / case.complement)
        .collect();
    if errors.iter().all(|error| error.is_nan()) {
        return Ok(errors);
    }
    let end = basis.penalty_rows().start;
    let falls: Vec<f64> = (leverages.iter().zip(&errors))
        .map(|(case, error)| (case.residual * error).max(0.0))
        .collect();
    let sums = sum_over_others(runtime, basis, (cases, &falls), q, |k, rows, h| {
        let refitted = residuals.pearson[rows.start.min(end)..rows.end.min(end)]
            .iter()
            .zip(h);
        [refitted.map(|(e, h)| (e + h * errors[k]).powi(2)).sum()]
    })?;
    let whole = dot(residuals.pearson, residuals.pearson);
    let unless_noise = |k: usize| {
        let (error, [rss]) = (errors[k], sums[k].unwrap_or([whole - falls[k]]));
        let is_resolved = rss.sqrt() > residuals.noise + 16.0 * f64::EPSILON * error.abs();
        if is_resolved {
            rss
        } else {
            f64::NAN
        }
    };
    Ok((0..cases.len()).map(unless_noise).collect())
}

/// Appends those of `rows` whose place among them `is_suspect`. Few blocks hold any, and a
/// search that never branches learns so sooner.
#[inline(always)]
pub(crate) fn push_where(
    found: &mut Vec<usize>,
    rows: Range<usize>,
    is_suspect: impl Fn(usize) -> bool,
) {
    let has_any = vectorized(
        #[inline(always)]
        || {
            let mut has_any = false;
            for i in 0..rows.len() {
                has_any |= is_suspect(i);
            }
            has_any
        },
    );
    if has_any {
        found.extend(rows.clone().filter(|row| is_suspect(row - rows.start)));
    }
}
