//! Deleting each case in turn.
//!
//! With a, b and v the case's rows of A, B and V, and d = 1 − aᵀa − bᵀb, its deletion turns XᵀPX
//! into I − xxᵀ + vvᵀ/d (Phillips 1977). So the coordinates change by δ = αa + νv, where α and ν
//! solve two equations. Their determinant is the sum of squares
//!
//! D = (d − aᵀv)² + bᵀb·(d + vᵀv),
//!
//! which does not cancel when the instruments are weak, and with s = bᵀBᵀe
//!
//! α = −[e(d − aᵀv) + s(aᵀv + vᵀv)]/D and ν = [e·bᵀb − s(d + bᵀb − aᵀv)]/D.
//!
//! The case's deleted residual is −α. Absorbed effects are controls whose part of aᵀa is given.

use faer::MatRef;

use super::shape::{Shape, UNIDENTIFIED};
use crate::basis::Basis;
use crate::deletion::CANCELLATION;
use crate::failure::{ensure_sizes, Result};
use crate::linalg::{column, dot, row_sums_of_squares};
use crate::runtime::Runtime;
use crate::{defined, UNDEFINED};

/// The outputs of [`delete_cases`], in order: the leverage at the second stage and at the first;
/// det(XᵀPX) without the case over that with it; −α, and that at unit variance; −ν; ‖δ‖²; the
/// fall in the case's fitted value over its standard error; and the dispersion without it.
pub const CASE_OUTPUTS: [&str; 9] = [
    "hat",
    "first_hat",
    "complement",
    "deleted",
    "standardized",
    "first_pull",
    "move_squares",
    "own_move",
    "dispersion",
];

/// A fit, but for its instruments.
pub struct Fit<'a> {
    pub shape: Shape,
    /// The columns of V for the endogenous regressors.
    pub first_residuals: MatRef<'a, f64>,
    pub residuals: &'a [f64],
    /// Each case's leverage from absorbed effects, if there are any.
    pub absorbed: Option<&'a [f64]>,
    pub df_residual: f64,
}

/// What every case needs of all the others: eᵀe, Bᵀe, Vᵀe and VᵀV.
struct Totals {
    squares: f64,
    spare: Vec<f64>,
    first: Vec<f64>,
    first_products: Vec<f64>,
}

/// One case's products. `fixed` is the part of aᵀa from the controls and any absorbed effects.
#[derive(Default)]
struct Products {
    fixed: f64,
    aa: f64,
    av: f64,
    vv: f64,
    bb: f64,
    s: f64,
}

impl Fit<'_> {
    fn totals(&self, runtime: &Runtime, basis: &Basis) -> Result<Totals> {
        let coordinates = basis.project(runtime, &[self.residuals])?;
        let (count, first) = (self.shape.endogenous, |j| column(self.first_residuals, j));
        Ok(Totals {
            squares: dot(self.residuals, self.residuals),
            spare: coordinates.col_as_slice(0)[self.shape.spare_columns()].to_vec(),
            first: (0..count).map(|j| dot(first(j), self.residuals)).collect(),
            first_products: (0..count * count)
                .map(|j| dot(first(j % count), first(j / count)))
                .collect(),
        })
    }

    /// For the case at `place` in a `block` of the basis, which is this `row` of the fit.
    fn products(
        &self,
        totals: &Totals,
        block: MatRef<'_, f64>,
        (place, row): (usize, usize),
        fixed: f64,
    ) -> Products {
        let mut own = Products {
            fixed,
            aa: fixed,
            ..Products::default()
        };
        for j in 0..self.shape.endogenous {
            let a = block[(place, self.shape.controls + j)];
            let v = self.first_residuals[(row, j)];
            own.aa += a * a;
            own.av += a * v;
            own.vv += v * v;
        }
        for (j, total) in self.shape.spare_columns().zip(&totals.spare) {
            own.bb += block[(place, j)].powi(2);
            own.s += block[(place, j)] * total;
        }
        own
    }

    /// The [`CASE_OUTPUTS`], and whether they have lost too many digits. `fall` is working space.
    fn delete(
        &self,
        totals: &Totals,
        block: MatRef<'_, f64>,
        (place, row): (usize, usize),
        controls: f64,
        fall: &mut [f64],
    ) -> ([f64; CASE_OUTPUTS.len()], bool) {
        let absorbed = self.absorbed.map_or(0.0, |hat| hat[row]);
        let mut values = [UNDEFINED; CASE_OUTPUTS.len()];
        if absorbed >= 1.0 {
            values[..2].fill(1.0);
            return (values, false);
        }
        let own = self.products(totals, block, (place, row), controls + absorbed);
        let Products {
            aa, av, vv, bb, s, ..
        } = own;
        let (e, d) = (self.residuals[row], 1.0 - aa - bb);
        let determinant = (d - av).powi(2) + bb * (d + vv);
        let deleted = (e * (d - av) + s * (av + vv)) / determinant;
        let pull = (s * (d + bb - av) - e * bb) / determinant;
        for (j, fall) in fall.iter_mut().enumerate() {
            *fall = deleted * block[(place, self.shape.controls + j)]
                + pull * self.first_residuals[(row, j)];
        }
        let inner = |other: &[f64]| fall.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
        let move_squares = own.fixed * deleted.powi(2) + inner(fall);
        let by_column = totals.first_products.chunks_exact(fall.len()).zip(&*fall);
        let spread = by_column.map(|(products, fall)| fall * inner(products));
        // ‖e − Xδ‖² over all the cases, less this one's part.
        let terms = totals.squares + move_squares + spread.sum::<f64>();
        let squares = terms + 2.0 * inner(&totals.first) - deleted.powi(2);
        let has_error = self.df_residual > 1.0 && totals.squares > 0.0;
        let variance = (aa + 2.0 * av + vv).max(f64::MIN_POSITIVE);
        values = [
            aa.min(1.0),
            (aa + bb).min(1.0),
            determinant / d,
            deleted,
            deleted * (determinant / (d + vv)).sqrt(),
            pull,
            move_squares,
            (deleted * (aa + av) + pull * (av + vv)) / variance.sqrt(),
            match has_error {
                true => squares / (self.df_residual - 1.0),
                false => UNDEFINED,
            },
        ];
        let is_suspect = d < CANCELLATION * (1.0 - absorbed)
            || determinant < UNIDENTIFIED * (d * d + aa * vv)
            || (has_error && squares < CANCELLATION * terms);
        (values.map(defined), is_suspect)
    }
}

/// Writes the [`CASE_OUTPUTS`], and returns the rows for which only a refit can be trusted. The
/// `basis` is that of the instruments, [A, B]. One pass of n·q², and one of n·q.
pub fn delete_cases(
    runtime: &Runtime,
    basis: &Basis,
    fit: &Fit,
    outputs: &mut [&mut [f64]],
) -> Result<Vec<usize>> {
    let (rows, shape) = (basis.rows(), fit.shape);
    ensure_sizes(basis.width() == shape.instruments() && outputs.len() == CASE_OUTPUTS.len())?;
    ensure_sizes(fit.first_residuals.shape() == (rows, shape.endogenous) && shape.endogenous > 0)?;
    ensure_sizes(fit.absorbed.is_none_or(|hat| hat.len() == rows))?;
    let totals = fit.totals(runtime, basis)?;
    let work = |stripe, outputs: &mut [&mut [f64]]| {
        let (mut suspects, mut fall) = (Vec::new(), vec![0.0; shape.endogenous]);
        basis.for_each_block(stripe, |rows, places, block| {
            let controls = block.subcols(0, shape.controls);
            row_sums_of_squares(controls, &mut outputs[0][places.clone()]);
            for (i, (row, place)) in rows.zip(places).enumerate() {
                let (values, is_suspect) =
                    fit.delete(&totals, block, (i, row), outputs[0][place], &mut fall);
                (outputs.iter_mut().zip(values)).for_each(|(output, value)| output[place] = value);
                suspects.extend(is_suspect.then_some(row));
            }
        });
        suspects
    };
    let mut suspects = Vec::new();
    let collect = |found| suspects.extend::<Vec<usize>>(found);
    runtime.sweep(rows, basis.row_cost() + 200, outputs, work, collect)?;
    Ok(suspects)
}
