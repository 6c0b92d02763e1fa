//! A fit's own family object, as the core's `Family`.

use std::borrow::Cow;

use extendr_api::prelude::*;
use regdiag_core::error::try_filled;
use regdiag_core::refit::{Family, LeastSquares, Working};

use crate::convert::{Fields, Outcome};
use crate::host::Host;

/// Calls back to R, so that any link and variance function works.
struct Callback<'a> {
    host: &'a Host,
    /// `function(shift)`, giving `NULL` or the fields of a `Working`.
    evaluate: &'a Robj,
    fixed_dispersion: Option<f64>,
}

fn copied(values: &[f64]) -> Outcome<Vec<f64>> {
    let mut copy = try_filled(0.0, values.len())?;
    copy.copy_from_slice(values);
    Ok(copy)
}

impl Family for Callback<'_> {
    fn evaluate(&self, shift: &[f64]) -> Outcome<Option<Working<'_>>> {
        let (arguments, ()) = self.host.columns(1, shift.len(), |outputs| {
            outputs[0].copy_from_slice(shift);
            Ok(())
        })?;
        let shift = arguments.elt(0).unwrap_or_default();
        let Some(answer) = self.host.call(self.evaluate, &shift)?.as_list() else {
            return Ok(None);
        };
        let answer = Fields::new(&answer);
        Ok(Some(Working {
            deviance: answer.number("deviance")?,
            root_weights: Some(copied(answer.doubles("root_weights")?)?),
            residuals: Cow::Owned(copied(answer.doubles("residuals")?)?),
        }))
    }

    fn is_linear(&self) -> bool {
        false
    }

    fn fixed_dispersion(&self) -> Option<f64> {
        self.fixed_dispersion
    }
}

/// The family of `model`, whose `evaluate` is `NULL` if it is linear.
pub fn family<'a>(host: &'a Host, model: &'a Fields) -> Outcome<Box<dyn Family + 'a>> {
    let evaluate = model.get("evaluate")?;
    if evaluate.is_null() {
        return Ok(Box::new(LeastSquares {
            residuals: model.doubles("pearson")?,
            root_weights: model.root_weights()?,
        }));
    }
    let is_fixed = model.flag("has_fixed_dispersion")?;
    Ok(Box::new(Callback {
        host,
        evaluate,
        fixed_dispersion: is_fixed.then_some(model.number("dispersion")?),
    }))
}
