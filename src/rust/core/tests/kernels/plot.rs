use regdiag_core::plot::{density, largest, outline, Grid};
use regdiag_core::Runtime;

use crate::fixture::uniforms;

#[test]
fn every_point_in_view_is_shaded_or_drawn() {
    let (mut x, mut y) = (uniforms(1, 100_000), uniforms(2, 100_000));
    (x[7], y[7], x[8], y[9]) = (3.0, 4.0, f64::NAN, 4.1);
    let grid = Grid {
        limits: [0.0, 4.0, 0.0, 4.0],
        columns: 50,
        rows: 40,
    };
    let found = density(&Runtime::with_threads(1), &x, &y, grid).unwrap();
    assert_eq!(found.isolated, [7]);
    assert_eq!(found.counts.iter().sum::<usize>(), 100_000 - 3);
}

#[test]
fn the_largest_are_those_of_a_full_sort() {
    let mut values: Vec<f64> = uniforms(3, 5000)
        .iter()
        .map(|u| (200.0 * u).floor() - 100.0)
        .collect();
    let mut order: Vec<usize> = (1..5000).collect();
    order.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
    values[0] = f64::NAN;
    for count in [0, 1, 40, 4999] {
        assert_eq!(largest(&values, count), order[..count]);
    }
}

#[test]
fn an_outline_runs_in_order_from_end_to_end() {
    let x = uniforms(4, 10_000);
    let points: Vec<f64> = outline(&x, [0.8, 0.2], 50).iter().map(|&i| x[i]).collect();
    assert!(points.is_sorted() && points.len() == 2 * 52);
    assert!(x.iter().all(|x| (points[0]..=points[103]).contains(x)));
}
