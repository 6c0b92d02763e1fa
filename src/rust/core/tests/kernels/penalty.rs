//! Deletion under a penalty, against ridge regressions fitted from scratch.

use faer::linalg::solvers::DenseSolveCore;
use faer::Mat;
use regdiag_core::decomposition::RootWeights;
use regdiag_core::deletion::SubsetFit;
use regdiag_core::family::LeastSquares;
use regdiag_core::influence::fragility::{Critical, Fragility};
use regdiag_core::influence::{case_influence, coef_influence, Deviance};
use regdiag_core::linalg::{apply, as_column, dot};
use regdiag_core::order::complement;
use regdiag_core::refit::Model;
use regdiag_core::residuals::{Dispersion, Residuals};
use regdiag_core::{Basis, Runtime};

use crate::fixture::{assert_close, columns, design, least_squares, uniforms, Packed};

const TOLERANCE: f64 = 1e-9;

/// Every coefficient but the intercept is penalized, column j by j times `root`, squared.
struct Ridge {
    x: Mat<f64>,
    y: Vec<f64>,
    root: f64,
}

struct Fit {
    stacked: Mat<f64>,
    coefficients: Vec<f64>,
    /// Those of the cases, then of the penalty's rows.
    residuals: Vec<f64>,
    /// (XᵀX + S)⁻¹, and its log-determinant.
    unscaled: Mat<f64>,
    log_determinant: f64,
    hat: Vec<f64>,
    rss: f64,
    df_residual: f64,
    dispersion: f64,
}

impl Ridge {
    fn new(cases: usize, rank: usize, root: f64) -> Self {
        Self {
            x: design(1, cases, rank),
            y: uniforms(2, cases),
            root,
        }
    }

    fn without(&self, deleted: &[usize]) -> Fit {
        let (kept, rank) = (complement(self.y.len(), deleted).unwrap(), self.x.ncols());
        let (cases, rows) = (kept.len(), kept.len() + rank - 1);
        let stacked = Mat::from_fn(rows, rank, |i, j| match kept.get(i) {
            Some(&row) => self.x[(row, j)],
            None => f64::from(i + 1 == cases + j) * self.root * j as f64,
        });
        let y: Vec<f64> = (0..rows)
            .map(|i| kept.get(i).map_or(0.0, |&row| self.y[row]))
            .collect();
        let (coefficients, residuals) = least_squares(&stacked, &y);
        let qr = stacked.qr();
        let (q, triangle) = (qr.compute_thin_Q(), qr.thin_R());
        let inverse = triangle.partial_piv_lu().inverse();
        let hat: Vec<f64> = (0..cases).map(|i| q.row(i).squared_norm_l2()).collect();
        let rss = dot(&residuals[..cases], &residuals[..cases]);
        let df_residual = cases as f64 - hat.iter().sum::<f64>();
        Fit {
            unscaled: &inverse * inverse.transpose(),
            log_determinant: (0..rank).map(|j| -2.0 * triangle[(j, j)].abs().ln()).sum(),
            dispersion: rss / df_residual,
            stacked,
            coefficients,
            residuals,
            hat,
            rss,
            df_residual,
        }
    }

    fn with_model(&self, check: impl FnOnce(Model, &Residuals, &Fit)) {
        let (fit, runtime) = (self.without(&[]), Runtime::with_threads(2));
        let packed = Packed::new(&fit.stacked);
        let decomposition =
            (packed.decomposition().unwrap()).standing_for(self.x.ncols() - 1, self.y.len(), true);
        let model = Model {
            runtime: &runtime,
            basis: &Basis::new(&runtime, decomposition.unwrap()).unwrap(),
            root_weights: RootWeights(None),
            family: &LeastSquares::new(&fit.residuals, RootWeights(None)),
            df_residual: fit.df_residual,
        };
        let residuals = Residuals {
            pearson: &fit.residuals,
            dispersion: Dispersion::Estimated(fit.dispersion),
            df_residual: fit.df_residual,
            noise: 0.0,
        };
        check(model, &residuals, &fit);
    }

    fn assert_matches_refits(&self, cases: impl IntoIterator<Item = usize>) {
        self.with_model(|model, residuals, fit| {
            let (Model { runtime, basis, .. }, edf) = (model, fit.hat.iter().sum());
            let measures = |deviance, wanted: &[usize]| {
                columns(wanted.len(), basis.rows(), |out| {
                    case_influence(runtime, basis, residuals, deviance, edf, wanted, out).unwrap()
                })
                .0
            };
            let found = measures(None, &[5, 3, 7, 8, 6]);
            let on_deviance = measures(
                Some(Deviance {
                    residuals: &fit.residuals,
                    is_scaled: true,
                }),
                &[3],
            );
            let (dfbetas, _) = columns(1, basis.rows(), |out| {
                coef_influence(runtime, basis, residuals, &[1], true, out).unwrap()
            });
            for case in cases {
                let refit = self.without(&[case]);
                let row: Vec<f64> = self.x.row(case).iter().copied().collect();
                let error = self.y[case] - dot(&row, &refit.coefficients);
                let variance = dot(&row, &apply(refit.unscaled.as_ref(), &row));
                let (sigma, hat) = (refit.dispersion.sqrt(), fit.hat[case]);
                let ratio = (refit.dispersion / fit.dispersion).powi(row.len() as i32);
                let expected = [
                    sigma,
                    error / (sigma * (1.0 + variance).sqrt()),
                    error * hat.sqrt() / sigma,
                    ratio * (refit.log_determinant - fit.log_determinant).exp(),
                    error * error * hat / (fit.dispersion * edf),
                ];
                for (column, expected) in found.iter().zip(expected) {
                    assert_close(column[case], expected, TOLERANCE);
                }
                // The deviance without a case is always an update, which a gross error cancels.
                if refit.rss > 1e-4 * fit.rss {
                    assert_close(on_deviance[0][case], expected[1], TOLERANCE);
                }
                let change = fit.coefficients[1] - refit.coefficients[1];
                assert_close(
                    dfbetas[0][case],
                    change / (sigma * fit.unscaled[(1, 1)].sqrt()),
                    TOLERANCE,
                );
            }
        });
    }
}

#[test]
fn deleting_a_case_matches_a_ridge_refit() {
    Ridge::new(30, 5, 3.0).assert_matches_refits(0..30);
    Ridge::new(1500, 4, 20.0).assert_matches_refits([0, 70, 1100, 1499]);
}

#[test]
fn the_rank_may_exceed_the_cases() {
    Ridge::new(8, 12, 1.0).assert_matches_refits(0..8);
    let loose = Ridge::new(8, 12, 0.1);
    assert!(loose.without(&[]).df_residual < 1.0);
    loose.assert_matches_refits(0..8);
}

#[test]
fn a_case_whose_update_cancels_matches_a_ridge_refit() {
    let mut gross = Ridge::new(40, 4, 3.0);
    gross.y[20] = 1e5;
    gross.assert_matches_refits([20]);
    let mut remote = Ridge::new(40, 4, 3.0);
    remote.x[(39, 1)] = 1e5;
    remote.assert_matches_refits([0, 39]);
}

#[test]
fn a_subset_fit_leaves_the_penalty_out_of_its_totals() {
    for (ridge, deleted) in [
        (Ridge::new(60, 5, 4.0), vec![]),
        (Ridge::new(60, 5, 4.0), vec![0, 2, 59]),
        (Ridge::new(60, 5, 4.0), (0..57).collect()),
        (Ridge::new(8, 12, 1.0), vec![1, 7]),
    ] {
        ridge.with_model(|model, residuals, fit| {
            let found = SubsetFit::new(model, residuals, &deleted, None).unwrap();
            let refit = ridge.without(&deleted);
            let changes = (model.basis.decomposition).coefficients(as_column(&found.coordinates));
            assert_close(
                fit.coefficients[1] + changes[(1, 0)],
                refit.coefficients[1],
                TOLERANCE,
            );
            assert_close(found.pearson_sum, refit.rss, TOLERANCE);
            assert_close(found.deviance, refit.rss, TOLERANCE);
            assert_close(found.df_residual, refit.df_residual, TOLERANCE);
            assert_close(found.dispersion, refit.dispersion, TOLERANCE);
            assert!(SubsetFit::new(model, residuals, &[ridge.y.len()], None).is_err());
        });
    }
}

#[test]
fn fragility_removes_only_cases_and_reports_true_refits() {
    let ridge = Ridge::new(60, 4, 5.0);
    ridge.with_model(|model, residuals, fit| {
        let critical = Critical::new(&[1.0], &[2.0]).unwrap();
        let fragility = Fragility::new(model, *residuals, critical, 30).unwrap();
        for found in fragility.overturn(1, fit.coefficients[1]).unwrap().unwrap() {
            let removed = found.removed.unwrap();
            for point in found.path {
                let refit = ridge.without(&removed[..point.removed]);
                assert_close(point.estimate, refit.coefficients[1], TOLERANCE);
                assert_close(
                    point.std_error,
                    (refit.dispersion * refit.unscaled[(1, 1)]).sqrt(),
                    TOLERANCE,
                );
            }
        }
    });
}
