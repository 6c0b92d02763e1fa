//! A decomposition of more than 2³¹ values.

use regdiag_core::decomposition::RootWeights;
use regdiag_core::influence::hat_values;
use regdiag_core::{Basis, Decomposition, Runtime};

#[test]
#[ignore = "needs 18 GB of address space; `make fuzz` runs it"]
fn rows_past_two_to_the_31_are_reached() {
    let (rows, rank) = (68_000_000, 32);
    // Column j of the model is 3 in row j and 4 in the jth row from the end, and otherwise 0,
    // so nearly all of its pages are never written.
    let mut qr = vec![0.0; rows * rank];
    assert!(qr.len() > 1 << 31);
    for j in 0..rank {
        qr[j * rows + j] = -5.0;
        qr[j * rows + rows - 1 - j] = 0.8;
    }
    let (runtime, qraux) = (Runtime::with_threads(2), vec![1.6; rank]);
    let decomposition = Decomposition::new(&qr, rows, rank, &qraux).unwrap();
    let basis = Basis::new(&runtime, decomposition).unwrap();
    let (mut hat, mut distances) = (vec![0.0; rows], vec![0.0; rows]);
    hat_values(
        &runtime,
        &basis,
        RootWeights(None),
        true,
        &mut hat,
        &mut distances,
    )
    .unwrap();
    for j in 0..rank {
        assert!((hat[j] - 0.36).abs() < 1e-14);
        assert!((hat[rows - 1 - j] - 0.64).abs() < 1e-14);
    }
    assert!((hat.iter().sum::<f64>() - rank as f64).abs() < 1e-12);
    let gathered = basis.gather(&[rows - rank]);
    assert!((gathered[(rank - 1, 0)].abs() - 0.8).abs() < 1e-14);
}
