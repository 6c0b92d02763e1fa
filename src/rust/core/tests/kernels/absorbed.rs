use regdiag_core::absorbed::{Absorbed, Factor};
use regdiag_core::decomposition::RootWeights;
use regdiag_core::linalg::Mat;
use regdiag_core::Runtime;

use crate::fixture::uniforms;

const ROWS: usize = 700;
const LEVELS: [usize; 3] = [220, 130, 6];

/// Workers who move between nearby firms, so that the factor has many supernodes and the graph
/// several parts; and a third factor.
fn codes(seed: u64) -> [Vec<i32>; 3] {
    let draws = uniforms(seed, 3 * ROWS);
    let level = |share: f64, f: usize| 1 + (share.min(0.999) * LEVELS[f] as f64) as i32;
    let of = |f: usize| {
        let share = |i: usize| match f {
            1 => draws[i] + 0.025 * draws[ROWS + i],
            _ => draws[f * ROWS + i],
        };
        (0..ROWS).map(|i| level(share(i), f)).collect()
    };
    [of(0), of(1), of(2)]
}

/// The weighted dummies' orthonormal basis, from their singular values.
fn dense_basis(codes: &[Vec<i32>], roots: &[f64]) -> Mat<f64> {
    let mut dummies = Mat::zeros(ROWS, LEVELS.iter().sum());
    for (f, codes) in codes.iter().enumerate() {
        let start: usize = LEVELS[..f].iter().sum();
        (0..ROWS).for_each(|i| dummies[(i, start + codes[i] as usize - 1)] = roots[i]);
    }
    let parts = dummies.thin_svd().unwrap();
    let values = parts.S().column_vector();
    let rank = values.iter().filter(|&&value| value > 1e-9).count();
    parts.U().subcols(0, rank).to_owned()
}

fn absorb(runtime: &Runtime, codes: &[Vec<i32>], roots: &[f64], most: usize) -> Absorbed {
    let factors = codes.iter().map(|own| Factor::new(own, true, &[]).unwrap());
    Absorbed::new(runtime, factors.collect(), RootWeights(Some(roots)), most).unwrap()
}

#[test]
fn rank_leverage_and_residuals_are_those_of_the_dummies() {
    let runtime = Runtime::with_threads(2);
    for (seed, count) in [(1, 1), (2, 2), (3, 2), (4, 3), (5, 3)] {
        let codes = &codes(seed)[..count];
        let roots: Vec<f64> = (uniforms(seed + 9, ROWS).iter().map(|u| 100f64.powf(*u))).collect();
        let (absorbed, basis) = (
            absorb(&runtime, codes, &roots, 1 << 20),
            dense_basis(codes, &roots),
        );
        assert_eq!(absorbed.rank_and_information().0, basis.ncols());
        for (i, hat) in absorbed
            .leverage(&runtime)
            .unwrap()
            .values
            .iter()
            .enumerate()
        {
            assert!((hat - basis.row(i).squared_norm_l2()).abs() < 1e-10);
        }
        let y = Mat::from_fn(ROWS, 1, |i, _| (i as f64).sin());
        let (expected, mut left) = (
            &y - &basis * (basis.transpose() * &y),
            y.col_as_slice(0).to_vec(),
        );
        absorbed.residualize(&runtime, &mut [&mut left]).unwrap();
        assert!((0..ROWS).all(|i| (left[i] - expected[(i, 0)]).abs() < 1e-10));
    }
}

#[test]
fn probes_estimate_leverage_within_the_errors_that_they_report() {
    let (codes, roots) = (&codes(6)[..2], vec![1.0; ROWS]);
    let on = |threads: usize| {
        let runtime = Runtime::with_threads(threads);
        let absorbed = absorb(&runtime, codes, &roots, 0);
        let leverage = absorbed.leverage(&runtime).unwrap();
        (leverage.values.clone(), leverage.errors.clone().unwrap())
    };
    let (basis, (values, errors)) = (dense_basis(codes, &roots), on(1));
    assert_eq!(values, on(3).0);
    let misses = (0..ROWS).map(|i| (values[i] - basis.row(i).squared_norm_l2()).powi(2));
    let ratio = misses.sum::<f64>() / errors.iter().map(|error| error * error).sum::<f64>();
    assert!(ratio > 0.4 && ratio < 1.2, "the ratio is {ratio}");
}

#[test]
fn iteration_gives_the_residuals_with_the_system_formed_or_not() {
    let (runtime, codes) = (Runtime::with_threads(2), codes(7));
    let roots: Vec<f64> = uniforms(8, ROWS).iter().map(|u| 0.2 + u).collect();
    let residuals = |most: usize| {
        let absorbed = absorb(&runtime, &codes, &roots, most);
        let mut left: Vec<f64> = (0..ROWS).map(|i| (i as f64).sin()).collect();
        absorbed.residualize(&runtime, &mut [&mut left]).unwrap();
        (absorbed.fill(), left)
    };
    let (fill, expected) = residuals(1 << 20);
    for most in [0, fill.unwrap() - 1] {
        let (fill, left) = residuals(most);
        assert!(fill.is_none() && (0..ROWS).all(|i| (left[i] - expected[i]).abs() < 1e-9));
    }
}
