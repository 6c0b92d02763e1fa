//! Maximum-likelihood powers of predictors (Box and Tidwell).
//!
//! Every power of x in the search range is, to ten digits or more, a combination of
//! a few dozen Chebyshev polynomials in log x (`series`). One pass for their
//! cross-products therefore gives a linear model's deviance at *all* powers
//! (`quadratic`), and the search (`newton`, `scan`) and the profiles (`profile`) never touch
//! a row again. A GLM repeats that pass as its weights change (`likelihood`).

mod constructed;
mod likelihood;
mod newton;
mod point;
mod profile;
mod quadratic;
mod scan;
mod series;

use statrs::distribution::{ContinuousCDF, Normal};

use crate::columns::Columns;
use crate::decomposition::ALIAS_TOLERANCE;
use crate::failure::{ensure_sizes, Error, Result};
use crate::memory::try_filled;
use crate::refit::{Expand, Expansion, Model};
use crate::UNDEFINED;
pub use constructed::ConstructedTest;
use likelihood::Likelihood;
pub use profile::{Profile, ProfilePoint};
use series::PowerColumns;
pub use series::{Predictor, POWER_LIMIT};

pub struct Power {
    /// Undefined if the likelihood is still rising at the end of the search range, or
    /// if some power separates the outcomes.
    pub estimate: f64,
    pub std_error: f64,
    /// `None` if the powers give a perfect fit, or were not found.
    pub profile: Option<Profile>,
}

pub struct BoxTidwell {
    pub test: ConstructedTest,
    pub powers: Vec<Power>,
    pub converged: bool,
    /// The likelihood-ratio statistic at which the intervals end.
    pub cutoff: f64,
}

/// The settings that are not part of the model.
#[derive(Clone, Copy)]
pub struct Settings {
    pub has_intercept: bool,
    /// The intervals' confidence level.
    pub level: f64,
    /// A residual vector no longer than this is rounding noise.
    pub noise: f64,
}

/// Estimates the powers of `predictors` jointly, and tests that they are 1.
/// `constructed` receives each weighted x·log x, as residuals on the model.
pub fn box_tidwell(
    model: Model,
    predictors: &[Predictor],
    settings: Settings,
    constructed: &mut [&mut [f64]],
) -> Result<BoxTidwell> {
    let (rows, rank) = (model.basis.rows(), model.basis.rank());
    model.root_weights.ensure_len(rows)?;
    ensure_sizes(constructed.len() == predictors.len() && rank + predictors.len() < rows)?;
    ensure_sizes((predictors.iter()).all(|p| p.column < rank && p.values.len() == rows))?;

    let has_constant = settings.has_intercept || others_span_constant(model, predictors)?;
    let columns = PowerColumns::new(model.runtime, predictors, has_constant)?;
    let test = constructed::test(model, predictors, &columns, constructed)?;
    let expand = |coefficients: &[f64], ceiling| model.expand(&columns, coefficients, ceiling);
    estimate(model, &expand, predictors, &columns, settings, test)
}

/// The same for a `model` of stand-ins, whose predictors have only their least and greatest
/// values. `expand` sums [`expand_powers`] over the cases, and is told if there is a constant.
pub fn box_tidwell_elsewhere(
    model: Model,
    predictors: &[Predictor],
    settings: Settings,
    expand: impl Fn(bool, &[f64]) -> Result<Option<Expansion>>,
) -> Result<BoxTidwell> {
    ensure_sizes(predictors.iter().all(|p| p.column < model.basis.rank()))?;
    let has_constant = settings.has_intercept || others_span_constant(model, predictors)?;
    let columns = PowerColumns::new(model.runtime, predictors, has_constant)?;
    // The test and the search both start at the fit, and a pass is dear.
    let first = expand(has_constant, &[])?.ok_or(Error::Diverged)?;
    ensure_sizes(first.cross.ncols() == model.basis.rank() + columns.count() + 1)?;
    let expand =
        |coefficients: &[f64], ceiling: f64| match coefficients.is_empty() {
            true => Ok(Some(first.clone())),
            false => Ok(expand(has_constant, coefficients)?
                .filter(|e| e.deviance <= ceiling * (1.0 + 1e-12))),
        };
    let test = constructed::test_from_series(model, &expand, predictors, &columns)?;
    estimate(model, &expand, predictors, &columns, settings, test)
}

/// [`Model::expand`] with the series of `predictors` added.
pub fn expand_powers(
    model: Model,
    predictors: &[Predictor],
    has_constant: bool,
    coefficients: &[f64],
) -> Result<Option<Expansion>> {
    ensure_sizes(
        predictors
            .iter()
            .all(|p| p.values.len() == model.basis.rows()),
    )?;
    let columns = PowerColumns::new(model.runtime, predictors, has_constant)?;
    ensure_sizes([0, model.basis.rank() + columns.count()].contains(&coefficients.len()))?;
    model.expand(&columns, coefficients, f64::INFINITY)
}

fn estimate(
    model: Model,
    expand: Expand,
    predictors: &[Predictor],
    columns: &PowerColumns,
    settings: Settings,
    test: ConstructedTest,
) -> Result<BoxTidwell> {
    let mut likelihood = Likelihood::new(model, expand, predictors, columns, settings.noise);
    let cutoff = Normal::standard()
        .inverse_cdf(0.5 + settings.level / 2.0)
        .powi(2);
    let first = likelihood.first_optimum()?;
    let (best, profiles) = profile::optimum_and_profiles(&likelihood, first, cutoff)?;
    let is_separated = model.family.fixed_dispersion().is_some() && likelihood.is_perfect(&best);
    let std_errors = likelihood.std_errors(&best);
    let describe = |(j, profile): (usize, Option<Profile>)| {
        let is_interior = !is_separated && best.point.powers[j].abs() < POWER_LIMIT;
        let if_interior = |value| if is_interior { value } else { UNDEFINED };
        Power {
            estimate: if_interior(best.point.powers[j]),
            std_error: profile
                .as_ref()
                .map_or(UNDEFINED, |_| if_interior(std_errors[j])),
            profile,
        }
    };
    Ok(BoxTidwell {
        test,
        powers: profiles.into_iter().enumerate().map(describe).collect(),
        converged: (best.converged || likelihood.is_perfect(&best)) && !is_separated,
        cutoff,
    })
}

/// Whether the columns that stay as they are can absorb a constant.
fn others_span_constant(model: Model, predictors: &[Predictor]) -> Result<bool> {
    let mut residuals = try_filled(0.0, model.basis.rows())?;
    let shares =
        (model.basis).constant_shares(model.runtime, model.root_weights, &mut residuals)?;
    Ok(
        shares
            .is_some_and(|shares| (predictors.iter()).all(|p| shares[p.column] < ALIAS_TOLERANCE)),
    )
}
