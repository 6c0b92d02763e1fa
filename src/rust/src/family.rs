//! A fit's own family object, as the core's `Family`.

use std::borrow::Cow;

use extendr_api::prelude::*;
use regdiag_core::failure::ensure_sizes;
use regdiag_core::family::{Family, LeastSquares, Prediction, Working};
use regdiag_core::memory::try_collect;
use regdiag_core::Error as Failure;

use crate::convert::{Fields, Outcome};
use crate::host::Host;

/// Calls back to R, so that any link and variance function works.
struct Callback<'a> {
    host: &'a Host,
    /// The functions that `likelihood_of()` describes in R.
    likelihood: Fields,
    can_separate: bool,
    fixed_dispersion: Option<f64>,
}

fn fields(list: &Robj) -> Outcome<Fields> {
    Ok(Fields::new(&list.as_list().ok_or(Failure::Mismatch)?))
}

fn copied(fields: &Fields, name: &str) -> Outcome<Vec<f64>> {
    try_collect(fields.doubles(name)?.iter().copied())
}

impl Callback<'_> {
    fn call(&self, name: &str, arguments: &[&Robj]) -> Outcome<Robj> {
        self.host.call(self.likelihood.get(name)?, arguments)
    }
}

impl Family for Callback<'_> {
    fn evaluate(&self, shift: &[f64]) -> Outcome<Option<Working<'_>>> {
        let answer = self.call("evaluate", &[&self.host.doubles(shift.iter().copied())?])?;
        if answer.is_null() {
            return Ok(None);
        }
        let answer = fields(&answer)?;
        Ok(Some(Working {
            deviance: answer.number("deviance")?,
            root_weights: Some(copied(&answer, "root_weights")?),
            residuals: Cow::Owned(copied(&answer, "residuals")?),
        }))
    }

    fn without<'a>(&'a self, deleted: &'a [usize]) -> Outcome<Box<dyn Family + 'a>> {
        let likelihood = fields(&self.call("without", &[&self.host.rows(deleted)?])?)?;
        Ok(Box::new(Callback {
            likelihood,
            ..*self
        }))
    }

    fn predict(&self, rows: &[usize], shift: &[f64]) -> Outcome<Prediction> {
        let shift = self.host.doubles(shift.iter().copied())?;
        let answer = fields(&self.call("predict", &[&self.host.rows(rows)?, &shift])?)?;
        let (mut errors, root_weights) = (
            copied(&answer, "residuals")?,
            copied(&answer, "root_weights")?,
        );
        ensure_sizes(errors.len() == rows.len() && root_weights.len() == rows.len())?;
        for error in &mut errors {
            *error = if error.is_nan() {
                f64::INFINITY
            } else {
                error.abs()
            };
        }
        Ok(Prediction {
            errors,
            root_weights,
        })
    }

    fn is_linear(&self) -> bool {
        false
    }

    fn can_separate(&self) -> bool {
        self.can_separate
    }

    fn fixed_dispersion(&self) -> Option<f64> {
        self.fixed_dispersion
    }
}

/// The family of `model`, whose `likelihood` is `NULL` if it is linear.
pub fn family<'a>(host: &'a Host, model: &'a Fields) -> Outcome<Box<dyn Family + 'a>> {
    let likelihood = model.get("likelihood")?;
    if likelihood.is_null() {
        let family = LeastSquares::new(model.doubles("pearson")?, model.root_weights()?);
        return Ok(Box::new(family));
    }
    let is_fixed = model.flag("has_fixed_dispersion")?;
    Ok(Box::new(Callback {
        host,
        likelihood: fields(likelihood)?,
        can_separate: model.flag("can_separate")?,
        fixed_dispersion: is_fixed.then_some(model.number("dispersion")?),
    }))
}
