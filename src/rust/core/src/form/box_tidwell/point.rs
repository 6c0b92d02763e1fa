//! The deviance and its derivatives at one set of powers.

use faer::Mat;

/// The best step to given powers.
#[derive(Clone)]
pub(super) struct Point {
    pub powers: Vec<f64>,
    /// The change in deviance, and the size of its rounding error.
    pub change: f64,
    pub noise: f64,
    /// Its derivatives by the powers.
    pub gradient: Vec<f64>,
    pub hessian: Mat<f64>,
    /// The slopes β.
    pub slopes: Vec<f64>,
    /// The cross-products of the series c(λ), then of their derivatives.
    pub information: Mat<f64>,
    /// The step in the series coefficients.
    pub step: Vec<f64>,
    /// G times each term's series, with G times its derivative in the next column.
    pub gram_series: Mat<f64>,
    /// The polynomials' products with the residuals that the step leaves.
    pub score_left: Vec<f64>,
}
