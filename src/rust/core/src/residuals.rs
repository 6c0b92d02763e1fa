//! A fit's residuals, and their scale.

/// The scale of the errors.
#[derive(Clone, Copy)]
pub enum Dispersion {
    /// Set by the family, so that no deletion changes it.
    Fixed(f64),
    /// Estimated from the residuals; NaN for a perfect fit.
    Estimated(f64),
}

/// The residuals of the last weighted least-squares step, one for each row of the basis.
#[derive(Clone, Copy)]
pub struct Residuals<'a> {
    /// Under a link that falls as the mean rises, these are opposite in sign to the working
    /// residuals. Those of a penalty's rows must then be so too.
    pub pearson: &'a [f64],
    pub dispersion: Dispersion,
    /// Not cases minus rank, if the model has a penalty, absorbed effects or a survey design.
    pub df_residual: f64,
    /// A residual vector no longer than this is rounding noise.
    pub noise: f64,
}
