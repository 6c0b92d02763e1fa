use regdiag_core::linalg::{dot, Mat};
use regdiag_core::remedies::{quantile_fit, Selection};
use regdiag_core::reweight::weighted_fit;
use regdiag_core::Runtime;

use crate::fixture::{assert_close, design, least_squares, uniforms, Packed};

#[test]
fn a_weighted_fit_keeps_a_direction_that_only_a_gross_value_had_hidden() {
    let (rows, runtime) = (100, Runtime::with_threads(1));
    let (mut x, y) = (design(1, rows, 3), uniforms(2, rows));
    x[(0, 1)] = 1e8;
    let mut roots = vec![1.0; rows];
    roots[0] = 0.0;
    let packed = Packed::new(&x);
    let basis = packed.basis(&runtime).unwrap();
    let fit = weighted_fit(&runtime, &basis, &roots, &y).unwrap();

    let found = basis
        .decomposition
        .coefficients(regdiag_core::linalg::as_column(&fit.coordinates));
    let expected = least_squares(&x.subrows(1, rows - 1).to_owned(), &y[1..]).0;
    assert!(fit.inestimable.is_empty());
    (0..3).for_each(|j| assert_close(found[(j, 0)], expected[j], 1e-5));
}

#[test]
fn a_quantile_leaves_its_share_of_residuals_below() {
    let runtime = Runtime::with_threads(2);
    for (rows, tau) in [(50, 0.5), (20_000, 0.1)] {
        let (packed, y) = (Packed::new(&design(1, rows, 4)), uniforms(2, rows));
        let mut residuals = vec![0.0; rows];
        let basis = packed.basis(&runtime).unwrap();
        quantile_fit(&runtime, &basis, &y, (tau, 1e-15), &mut residuals).unwrap();
        let below = |limit: f64| residuals.iter().filter(|&&r| r < limit).count() as f64;
        assert_eq!(below(1e-7) - below(-1e-7), 4.0);
        assert!(below(-1e-7) <= tau * rows as f64 && tau * rows as f64 <= below(1e-7));
    }
}

#[test]
fn the_best_subsets_are_those_of_every_refit() {
    let (rows, count) = (40, 8);
    let (x, y) = (design(1, rows, count), uniforms(2, rows));
    let both = regdiag_core::linalg::bordered(x.as_ref(), &[&y]);
    let selection = Selection {
        factor: both.qr().thin_R().to_owned(),
        widths: &[1; 8],
        needs: &[0; 8],
        forced: 1,
        cases: rows,
    };
    let mut least = vec![f64::INFINITY; count + 1];
    for bits in (1..1usize << count).step_by(2) {
        let columns: Vec<usize> = (0..count).filter(|j| bits >> j & 1 == 1).collect();
        let part = Mat::from_fn(rows, columns.len(), |i, k| x[(i, columns[k])]);
        let residuals = least_squares(&part, &y).1;
        least[columns.len()] = least[columns.len()].min(dot(&residuals, &residuals));
    }
    let best = selection.best(&Runtime::with_threads(1), 1).unwrap();
    assert_eq!(best.len(), count);
    best.iter()
        .for_each(|subset| assert_close(subset.rss, least[subset.columns], 1e-10));
}
