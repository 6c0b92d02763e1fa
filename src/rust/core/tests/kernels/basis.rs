use faer::Mat;
use regdiag_core::{Decomposition, Error, Runtime};

use crate::fixture::{design, uniforms, Packed};

#[test]
fn the_basis_is_orthonormal_and_rebuilds_the_matrix() {
    let t = uniforms(1, 200);
    let polynomial = Mat::from_fn(200, 11, |i, j| (10.0 * t[i]).powi(j as i32));
    for x in [
        design(1, 1, 1),
        design(2, 4, 4),
        design(3, 5, 4),
        design(4, 40_000, 7),
        polynomial,
    ] {
        let packed = Packed::new(&x);
        let basis = packed.basis(&Runtime::with_threads(2)).unwrap();
        let mut q = Mat::zeros(x.nrows(), x.ncols());
        basis.fill(0..x.nrows(), q.as_mut());
        let identity = Mat::<f64>::identity(x.ncols(), x.ncols());
        assert!((q.transpose() * &q - identity).norm_max() < 1e-12);
        let error = &q * basis.decomposition.triangle() - &x;
        assert!((0..x.ncols()).all(|j| error.col(j).norm_l2() < 1e-12 * x.col(j).norm_l2()));
    }
}

#[test]
fn impossible_input_is_an_error() {
    assert_eq!(
        Decomposition::new(&[1.0; 5], 3, 2, &[1.0; 2]).err(),
        Some(Error::Mismatch)
    );
    assert_eq!(
        Decomposition::new(&[], usize::MAX, 2, &[1.0; 2]).err(),
        Some(Error::Mismatch)
    );
    let mut packed = Packed::new(&design(1, 20, 3));
    packed.qr[30] += 0.1;
    assert_eq!(
        packed.basis(&Runtime::with_threads(1)).err(),
        Some(Error::Damaged)
    );
}
