use regdiag_core::decomposition::RootWeights;
use regdiag_core::design::{row_squares, sparse_product, weighted_products, Sparse};
use regdiag_core::householder::decompose;
use regdiag_core::linalg::{column, Mat, MatRef};
use regdiag_core::{Basis, Decomposition, Runtime};

use crate::products::{by_definition, whole_numbers};

/// Less than a block, and many stripes with a short last one.
const SHAPES: [(usize, usize); 4] = [(1, 1), (37, 5), (40_003, 7), (2_500, 70)];

#[test]
fn row_squares_and_weighted_products_are_those_of_their_definitions() {
    let runtime = Runtime::with_threads(3);
    for (rows, width) in SHAPES {
        let (x, right) = (whole_numbers(rows, width), whole_numbers(width, width));
        let (product, mut squares) = (by_definition(&x, &right), vec![0.0; rows]);
        row_squares(&runtime, x.as_ref(), right.as_ref(), &mut squares).unwrap();
        let square = |i| product.row(i).iter().map(|value| value * value).sum();
        assert_eq!(squares, (0..rows).map(square).collect::<Vec<f64>>());

        let weights: Vec<f64> = (0..rows).map(|i| (i % 5) as f64 - 1.0).collect();
        let weighted = Mat::from_fn(width, rows, |j, i| x[(i, j)] * weights[i]);
        let found = weighted_products(&runtime, x.as_ref(), &weights).unwrap();
        assert_eq!(found, by_definition(&weighted, &x));
    }
}

#[test]
fn a_sparse_product_is_the_dense_one_and_checks_its_entries() {
    let (runtime, x) = (Runtime::with_threads(2), whole_numbers(4, 3));
    let mut sparse = Sparse {
        rows: &[1, 2, 2, 4],
        columns: &[1, 1, 2, 3],
        values: &[2.0, -1.0, 3.0, 5.0],
    };
    let mut dense = Mat::zeros(4, 4);
    for k in 0..4 {
        dense[(sparse.rows[k] as usize - 1, sparse.columns[k] as usize - 1)] = sparse.values[k];
    }
    let mut product = [f64::NAN; 12];
    sparse_product(&runtime, sparse, x.as_ref(), &mut product).unwrap();
    let found = MatRef::from_column_major_slice(&product, 4, 3);
    assert_eq!(found, by_definition(&dense, &x));
    sparse.columns = &[1, 1, 2, 5];
    assert!(sparse_product(&runtime, sparse, x.as_ref(), &mut product).is_err());
}

#[test]
fn a_decomposition_gives_back_its_columns_and_is_the_same_on_any_threads() {
    for (rows, width) in SHAPES {
        let (x, below) = (whole_numbers(rows, width), Mat::identity(width, width));
        let columns: Vec<&[f64]> = (0..width).map(|j| column(x.as_ref(), j)).collect();
        let roots: Vec<f64> = (0..rows).map(|i| 1.0 + (i % 3) as f64).collect();
        let on = |threads| {
            let (runtime, roots) = (Runtime::with_threads(threads), RootWeights(Some(&roots)));
            let mut packed = vec![f64::NAN; (rows + width) * width];
            let qraux = decompose(&runtime, &columns, roots, below.as_ref(), &mut packed);
            (packed, qraux.unwrap())
        };
        let (packed, qraux) = on(1);
        assert_eq!((packed.clone(), qraux.clone()), on(3));
        let found = Decomposition::new(&packed, rows + width, width, &qraux).unwrap();
        let basis = Basis::new(&Runtime::with_threads(1), found).unwrap();
        let mut rebuilt = Mat::zeros(rows + width, width);
        (basis.times(found.triangle().as_ref())).fill(0..rows + width, rebuilt.as_mut());
        let expected = Mat::from_fn(rows + width, width, |i, j| match i.checked_sub(rows) {
            None => x[(i, j)] * roots[i],
            Some(k) => below[(k, j)],
        });
        assert!((rebuilt - expected).norm_max() < 1e-9);
    }
}
