//! How deleting each case changes each coefficient.

use faer::{Mat, MatRef};

use crate::basis::Basis;
use crate::defined;
use crate::deletion::{for_each_case, Deletions, Measures, Totals, Undefined};
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{multiply_arranged, scratch, vectorized, Arranged};
use crate::residuals::Residuals;
use crate::runtime::{ranges, Runtime};

/// Cases whose changes are written while they are in the nearest cache.
const CHUNK: usize = 128;

struct CoefMeasures {
    totals: Totals,
    /// The wanted rows of R⁻¹, as columns; of unit length if `standardize`.
    inverse_rows: Mat<f64>,
    arranged: Arranged,
    standardize: bool,
}

impl Measures for CoefMeasures {
    fn row_cost(&self) -> usize {
        (self.inverse_rows.nrows() + 16) * self.inverse_rows.ncols()
    }

    fn write(
        &self,
        _first: usize,
        q: MatRef<'_, f64>,
        deletions: Deletions,
        outputs: &mut [&mut [f64]],
        place: usize,
    ) {
        let mut directions = scratch(CHUNK.min(q.nrows()), outputs.len());
        for rows in ranges(0..q.nrows(), CHUNK) {
            multiply_arranged(
                directions.subrows_mut(0, rows.len()),
                q.subrows(rows.start, rows.len()),
                self.inverse_rows.as_ref(),
                &self.arranged,
            );
            vectorized(
                #[inline(always)]
                || {
                    let (totals, standardize) = (self.totals, self.standardize);
                    let mut sizes = [0.0; CHUNK];
                    for (size, deletion) in sizes.iter_mut().zip(deletions.of(rows.clone())) {
                        *size = deletion.residual * (1.0 / deletion.complement);
                        if standardize {
                            *size /= totals.deleted_dispersion(&deletion).sqrt();
                        }
                    }
                    for (j, output) in outputs.iter_mut().enumerate() {
                        let changes = directions.col_as_slice(j).iter().zip(&sizes);
                        let output = &mut output[place..][rows.clone()];
                        for (output, (direction, size)) in output.iter_mut().zip(changes) {
                            *output = defined(direction * size);
                        }
                    }
                },
            );
        }
    }
}

/// Writes b − b₍ᵢ₎ = R⁻¹qᵢ·eᵢ/(1 − hᵢ) for the coefficients in `columns`, an output
/// each. If `standardize`, each is divided by s₍ᵢ₎·√((XᵀX)⁻¹ⱼⱼ). Exact for a linear
/// model, one scoring step for a GLM. One pass of n·p·(p + columns).
pub fn coef_influence(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &Residuals,
    columns: &[usize],
    standardize: bool,
    outputs: &mut [&mut [f64]],
) -> Result<Undefined> {
    ensure_sizes(outputs.len() == columns.len())?;
    let mut inverse_rows = basis.decomposition.inverse_rows(columns)?;
    if standardize {
        for k in 0..columns.len() {
            let length = inverse_rows.col(k).norm_l2();
            let row = inverse_rows.col_as_slice_mut(k);
            row.iter_mut().for_each(|value| *value /= length);
        }
    }
    let totals = Totals::new(basis, residuals)?;
    let measures = CoefMeasures {
        totals,
        inverse_rows,
        arranged: Arranged::new(),
        standardize,
    };
    let mut undefined = for_each_case(runtime, basis, residuals, &totals, &measures, outputs)?;
    if !standardize {
        undefined.no_error_left.clear();
    }
    Ok(undefined)
}
