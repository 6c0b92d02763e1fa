use faer::Mat;
use regdiag_core::influence::{case_influence, coef_influence};
use regdiag_core::linalg::dot;
use regdiag_core::residuals::{Dispersion, Residuals};
use regdiag_core::Runtime;

use crate::fixture::{assert_close, columns, design, least_squares, uniforms, Packed};

/// Compares the measures of `case` with a refit without it.
fn assert_matches_refit(x: &Mat<f64>, y: &[f64], case: usize, tolerance: f64) {
    let (rows, rank, runtime) = (x.nrows(), x.ncols(), Runtime::with_threads(2));
    let (coefficients, pearson) = least_squares(x, y);
    let residuals = Residuals {
        pearson: &pearson,
        dispersion: Dispersion::Estimated(dot(&pearson, &pearson) / (rows - rank) as f64),
        df_residual: (rows - rank) as f64,
        noise: 0.0,
    };
    let packed = Packed::new(x);
    let basis = packed.basis(&runtime).unwrap();
    let (cases, _) = columns(2, rows, |out| {
        case_influence(
            &runtime,
            &basis,
            &residuals,
            None,
            rank as f64,
            &[4, 5],
            out,
        )
        .unwrap()
    });
    let (changes, _) = columns(1, rows, |out| {
        coef_influence(&runtime, &basis, &residuals, &[1], false, out).unwrap()
    });

    let kept = |i: usize| i + usize::from(i >= case);
    let rest: Vec<f64> = (0..rows - 1).map(|i| y[kept(i)]).collect();
    let (without, left) =
        least_squares(&Mat::from_fn(rows - 1, rank, |i, j| x[(kept(i), j)]), &rest);
    let predicted: f64 = (0..rank).map(|j| x[(case, j)] * without[j]).sum();
    assert_close(cases[0][case], y[case] - predicted, tolerance);
    assert_close(
        cases[1][case],
        (dot(&left, &left) / (rows - rank - 1) as f64).sqrt(),
        tolerance,
    );
    assert_close(changes[0][case], coefficients[1] - without[1], tolerance);
}

#[test]
fn deletion_matches_a_refit() {
    for (seed, rows) in [(1, 6), (2, 65), (3, 1000)] {
        for case in [0, 3, rows - 1] {
            assert_matches_refit(
                &design(seed, rows, 4),
                &uniforms(seed + 9, rows),
                case,
                1e-9,
            );
        }
    }
}

#[test]
fn deletion_of_a_gross_error_matches_a_refit() {
    let (mut x, noise) = (design(1, 50, 3), uniforms(2, 50));
    let mut y: Vec<f64> = (0..50).map(|i| x[(i, 1)] + 1e-3 * noise[i]).collect();
    let right = std::mem::replace(&mut y[20], 1e7);
    assert_matches_refit(&x, &y, 20, 1e-6);
    (y[20], x[(20, 1)]) = (right, 99_999_999.0);
    assert_matches_refit(&x, &y, 20, 1e-6);
}
