use regdiag_core::linalg::{add_inner_products, cross_products, product, Mat};

/// Small whole numbers, whose sums are exact in any order.
pub fn whole_numbers(rows: usize, columns: usize) -> Mat<f64> {
    Mat::from_fn(rows, columns, |i, j| {
        ((i * 31 + j * 17 + i * j) % 19) as f64 - 9.0
    })
}

pub fn by_definition(left: &Mat<f64>, right: &Mat<f64>) -> Mat<f64> {
    Mat::from_fn(left.nrows(), right.ncols(), |i, j| {
        (0..left.ncols())
            .map(|k| left[(i, k)] * right[(k, j)])
            .sum()
    })
}

#[test]
fn products_are_right_at_every_shape_and_pattern_of_zeros() {
    let patterns: [fn(usize, usize) -> bool; 4] =
        [|_, _| true, |i, j| i <= j, |i, j| i >= j, |_, _| false];
    for rows in [1, 31, 32, 37, 128, 261] {
        for (depth, width) in [
            (0, 3),
            (1, 2),
            (3, 1),
            (5, 7),
            (20, 20),
            (64, 9),
            (130, 150),
        ] {
            let (left, full) = (whole_numbers(rows, depth), whole_numbers(depth, width));
            for is_kept in patterns {
                let kept = |i, j| if is_kept(i, j) { full[(i, j)] } else { 0.0 };
                let right = Mat::from_fn(depth, width, kept);
                let expected = by_definition(&left, &right);
                assert_eq!(product(left.as_ref(), right.as_ref()), expected);
            }
            let (across, other) = (left.transpose().to_owned(), whole_numbers(rows, width));
            assert_eq!(cross_products(left.as_ref()), by_definition(&across, &left));
            let mut sums = full.clone();
            add_inner_products(sums.as_mut(), left.as_ref(), other.as_ref());
            assert_eq!(sums, full + by_definition(&across, &other));
        }
    }
}
