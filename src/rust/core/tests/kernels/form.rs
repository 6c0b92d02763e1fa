use regdiag_core::columns::{Added, Factor, Spline};
use regdiag_core::decomposition::RootWeights;
use regdiag_core::family::LeastSquares;
use regdiag_core::form::box_tidwell::{box_tidwell, Predictor, Settings};
use regdiag_core::form::{extend, smooth, within, Smoother};
use regdiag_core::linalg::{bordered, dot, Mat};
use regdiag_core::refit::Model;
use regdiag_core::Runtime;

use crate::fixture::{assert_close, columns, design, least_squares, uniforms, Packed};

#[test]
fn a_power_and_its_interval_match_refits() {
    let (rows, runtime) = (200, Runtime::with_threads(1));
    let (x, noise) = (design(1, rows, 3), uniforms(2, rows));
    let y: Vec<f64> = (0..rows)
        .map(|i| x[(i, 1)].sqrt() + x[(i, 2)] + noise[i])
        .collect();
    let (coefficients, residuals) = least_squares(&x, &y);
    let (packed, root_weights) = (Packed::new(&x), RootWeights(None));
    let model = Model {
        runtime: &runtime,
        basis: &packed.basis(&runtime).unwrap(),
        root_weights,
        family: &LeastSquares::new(&residuals, root_weights),
        df_residual: (rows - x.ncols()) as f64,
    };
    let predictor = Predictor {
        column: 1,
        coefficient: coefficients[1],
        values: x.col_as_slice(1),
    };
    let settings = Settings {
        has_intercept: true,
        level: 0.95,
        noise: 0.0,
    };
    let (_, answer) = columns(1, rows, |out| {
        box_tidwell(model, &[predictor], settings, out).unwrap()
    });

    let log_rss = |power: f64| {
        let mut raised = x.clone();
        raised
            .col_as_slice_mut(1)
            .iter_mut()
            .for_each(|value| *value = value.powf(power));
        let residuals = least_squares(&raised, &y).1;
        rows as f64 * dot(&residuals, &residuals).ln()
    };
    let power = &answer.powers[0];
    let least = log_rss(power.estimate);
    assert!(least < log_rss(power.estimate - 1e-4).min(log_rss(power.estimate + 1e-4)));
    // R's qchisq(0.95, 1).
    assert_close(answer.cutoff, 3.841458820694124, 1e-12);
    for end in power.profile.as_ref().unwrap().interval {
        assert_close(log_rss(end) - least, answer.cutoff, 1e-6);
    }
}

#[test]
fn the_smoother_keeps_a_line_whatever_the_spread_of_x() {
    let spreads: [fn(f64) -> f64; 4] = [
        |u| u,
        |u| (8.0 * u).exp(),
        |u| (5.0 * u).floor(),
        |u| u + 1e3 * u.round(),
    ];
    let smoother = Smoother {
        span: 0.3,
        robustness_rounds: 3,
    };
    for (rows, spread) in [1, 2, 30, 50_000]
        .into_iter()
        .flat_map(|rows| spreads.map(|s| (rows, s)))
    {
        let x: Vec<f64> = uniforms(1, rows).into_iter().map(spread).collect();
        let y: Vec<f64> = x.iter().map(|x| 3.0 + 2.0 * x).collect();
        let mut fitted = vec![0.0; rows];
        smooth(
            &Runtime::with_threads(2),
            &x,
            &y,
            RootWeights(None),
            smoother,
            &mut fitted,
        )
        .unwrap();
        fitted
            .iter()
            .zip(&y)
            .for_each(|(&fit, &y)| assert_close(fit, y, 1e-9));
    }
}

#[test]
fn an_added_square_gains_what_a_refit_gains() {
    let (rows, runtime) = (3000, Runtime::with_threads(2));
    let (x, y) = (design(1, rows, 3), uniforms(2, rows));
    let residuals = least_squares(&x, &y).1;
    let factor = Factor {
        values: x.col_as_slice(1),
        centre: 5.0,
        scale: 0.2,
    };
    let packed = Packed::new(&x);
    let basis = packed.basis(&runtime).unwrap();
    let added = [Added::Product(vec![factor; 2])];
    let cross = extend(&runtime, &basis, RootWeights(None), &added, &residuals)
        .unwrap()
        .cross_products;

    let squares: Vec<f64> = factor.values.iter().map(|x| x * x).collect();
    let left = least_squares(&bordered(x.as_ref(), &[&squares]), &y).1;
    let gain = dot(&residuals, &residuals) - dot(&left, &left);
    assert_close(cross[(0, 1)].powi(2) / cross[(0, 0)], gain, 1e-8);
}

#[test]
fn a_spline_reproduces_a_cubic() {
    let x = uniforms(1, 200);
    let spline = Spline::new(&[0.0, 0.1, 0.5, 0.6, 1.0]).unwrap();
    let mut basis = Mat::zeros(x.len(), spline.width());
    spline.fill(&x, &vec![1.0; x.len()], basis.as_mut());
    let y: Vec<f64> = x
        .iter()
        .map(|x| 1.0 - x + 3.0 * x.powi(3) + (x - 0.5).max(0.0).powi(3))
        .collect();
    assert!(least_squares(&basis, &y).1.iter().all(|e| e.abs() < 1e-12));
}

#[test]
fn squares_within_groups_are_those_about_each_mean() {
    let (rows, runtime) = (500, Runtime::with_threads(1));
    let (packed, y) = (Packed::new(&design(1, rows, 2)), uniforms(2, rows));
    let codes: Vec<i32> = (0..rows as i32).map(|row| 1 + row % 5).collect();
    let basis = packed.basis(&runtime).unwrap();
    let moments = within(&runtime, &basis, [RootWeights(None); 2], &y, &codes, 5).unwrap();
    let mean = |group: usize| y[group..].iter().step_by(5).sum::<f64>() / 100.0;
    let squares = (0..rows).map(|row| (y[row] - mean(row % 5)).powi(2)).sum();
    assert_close(moments.cross_products[(2, 2)], squares, 1e-12);
}
