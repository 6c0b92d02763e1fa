use faer::Mat;
use regdiag_core::decomposition::RootWeights;
use regdiag_core::deletion::SubsetFit;
use regdiag_core::family::LeastSquares;
use regdiag_core::groups::Groups;
use regdiag_core::influence::group_influence;
use regdiag_core::linalg::{as_column, dot};
use regdiag_core::order::{complement, highest};
use regdiag_core::refit::Model;
use regdiag_core::residuals::{Dispersion, Residuals};
use regdiag_core::Runtime;

use crate::fixture::{assert_close, columns, design, least_squares, uniforms, Packed};

/// Coefficients and residuals without the `deleted` rows.
fn refit(x: &Mat<f64>, y: &[f64], deleted: &[usize]) -> (Vec<f64>, Vec<f64>) {
    let kept = complement(y.len(), deleted).unwrap();
    let rest: Vec<f64> = kept.iter().map(|&i| y[i]).collect();
    least_squares(
        &Mat::from_fn(kept.len(), x.ncols(), |i, j| x[(kept[i], j)]),
        &rest,
    )
}

#[test]
fn a_subset_fit_matches_a_refit() {
    let (x, y, runtime) = (
        design(1, 300, 4),
        uniforms(2, 300),
        Runtime::with_threads(2),
    );
    let (whole, pearson) = least_squares(&x, &y);
    let packed = Packed::new(&x);
    let model = Model {
        runtime: &runtime,
        basis: &packed.basis(&runtime).unwrap(),
        root_weights: RootWeights(None),
        family: &LeastSquares::new(&pearson, RootWeights(None)),
        df_residual: 296.0,
    };
    let residuals = Residuals {
        pearson: &pearson,
        dispersion: Dispersion::Estimated(dot(&pearson, &pearson) / 296.0),
        df_residual: 296.0,
        noise: 0.0,
    };
    for deleted in [vec![0, 2, 299], (0..290).collect()] {
        let fit = SubsetFit::new(model, &residuals, &deleted, None).unwrap();
        let changes = (model.basis.decomposition).coefficients(as_column(&fit.coordinates));
        let (expected, left) = refit(&x, &y, &deleted);
        (0..4).for_each(|j| assert_close(whole[j] + changes[(j, 0)], expected[j], 1e-9));
        assert_close(fit.deviance, dot(&left, &left), 1e-9);
    }
}

#[test]
fn deleting_groups_of_any_size_matches_refits() {
    let (x, y, runtime) = (
        design(3, 5000, 6),
        uniforms(4, 5000),
        Runtime::with_threads(2),
    );
    let (whole, pearson) = least_squares(&x, &y);
    let code = |i: usize| [1, 3, 50, 2500].iter().filter(|&&end| i >= end).count() as i32 + 1;
    let codes: Vec<i32> = (0..5000).map(|i| code(i * 7 % 5000)).collect();
    let (groups, packed) = (Groups::new(&codes, 5).unwrap(), Packed::new(&x));
    let basis = packed.basis(&runtime).unwrap();
    let (found, ()) = columns(3, 5, |out| {
        group_influence(&runtime, &basis, &pearson, &groups, &[2], out).unwrap()
    });
    for (group, &change) in found[2].iter().enumerate() {
        let (without, _) = refit(&x, &y, groups.rows(group..group + 1));
        assert_close(change, whole[2] - without[2], 1e-8);
    }
    assert_close(found[0].iter().sum(), 6.0, 1e-12);
}

#[test]
fn the_highest_keys_are_those_of_a_stable_sort() {
    let keys: Vec<f64> = uniforms(5, 999)
        .iter()
        .map(|u| (50.0 * u).floor())
        .collect();
    let mut sorted: Vec<usize> = (0..keys.len()).collect();
    sorted.sort_by(|&a, &b| keys[b].total_cmp(&keys[a]));
    for count in [0, 1, 40, 999] {
        assert_eq!(highest(keys.iter().copied(), count), sorted[..count]);
    }
}
