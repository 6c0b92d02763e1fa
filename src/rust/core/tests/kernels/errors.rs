use faer::linalg::solvers::DenseSolveCore;
use faer::Mat;
use regdiag_core::errors::{
    auxiliary_regression, durbin_watson, heteroskedastic, Expansion, Inflation, Regressors,
};
use regdiag_core::linalg::dot;
use regdiag_core::sequence::Sequence;
use regdiag_core::Runtime;

use crate::fixture::{assert_close, design, least_squares, uniforms, Packed};

#[test]
fn the_sandwich_is_its_formula() {
    let (x, runtime) = (design(1, 20_000, 4), Runtime::with_threads(2));
    let residuals = least_squares(&x, &uniforms(2, 20_000)).1;
    let packed = Packed::new(&x);
    let basis = packed.basis(&runtime).unwrap();
    let (found, _) = heteroskedastic(&runtime, &basis, &residuals, Inflation::Power(0)).unwrap();
    let bread = (x.transpose() * &x).partial_piv_lu().inverse();
    let scores = Mat::from_fn(20_000, 4, |i, j| x[(i, j)] * residuals[i]) * bread;
    let expected = scores.transpose() * &scores;
    (0..4).for_each(|j| assert_close(found.sums[(j, 0)], expected[(j, 0)], 1e-9));
}

#[test]
fn the_durbin_watson_mean_is_the_trace_of_its_form() {
    let (x, runtime) = (design(3, 40, 3), Runtime::with_threads(1));
    let differences = |e: &[f64]| (2..40).map(|t| (e[t] - e[t - 2]).powi(2)).sum::<f64>();
    let unit_residuals = |i: usize| {
        let unit: Vec<f64> = (0..40).map(|row| f64::from(row == i)).collect();
        least_squares(&x, &unit).1
    };
    let trace: f64 = (0..40).map(|i| differences(&unit_residuals(i))).sum();
    let (packed, series) = (Packed::new(&x), least_squares(&x, &uniforms(4, 40)).1);
    let (basis, sequence) = (packed.basis(&runtime), Sequence::new(None, 40));
    let test = durbin_watson(&runtime, &basis.unwrap(), sequence.unwrap(), &series, 2).unwrap();
    assert_close(test.mean, trace / 37.0, 1e-12);
    let expected = differences(&series) / dot(&series, &series);
    assert_close(test.statistic, expected, 1e-12);
}

#[test]
fn the_auxiliary_regression_drops_a_repeated_column() {
    let (x, y) = (uniforms(5, 500), uniforms(6, 500));
    let regressors = Regressors::Columns(vec![&x, &x]);
    let runtime = Runtime::with_threads(1);
    let fit = auxiliary_regression(&runtime, &y, &regressors, Expansion::Products).unwrap();
    let left = least_squares(&Mat::from_fn(500, 3, |i, j| x[i].powi(j as i32)), &y).1;
    assert_eq!(fit.rank, 2);
    assert_close(fit.total - fit.explained, dot(&left, &left), 1e-12);
}
