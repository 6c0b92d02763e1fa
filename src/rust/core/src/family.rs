//! A model's likelihood, as far as a refit needs it.

use std::borrow::Cow;

use crate::decomposition::RootWeights;
use crate::failure::Result;
use crate::linalg::dot;
use crate::memory::try_collect;

/// The weighted least-squares problem at one value of the linear predictor.
pub struct Working<'a> {
    pub deviance: f64,
    /// `None` if they are those of the decomposition.
    pub root_weights: Option<Vec<f64>>,
    /// Working residuals times root weights.
    pub residuals: Cow<'a, [f64]>,
}

impl Working<'_> {
    /// Whether the deviance is at most `other`, but for the rounding of its sum.
    pub fn is_no_worse_than(&self, other: f64) -> bool {
        self.deviance <= other * (1.0 + 1e-12)
    }
}

/// A model's likelihood, as a function of its linear predictor.
pub trait Family {
    /// The problem with `shift` added to the fit's linear predictor; `None` where the
    /// family does not allow the result. An empty `shift` is the fit itself.
    fn evaluate(&self, shift: &[f64]) -> Result<Option<Working<'_>>>;

    /// The same likelihood without the `deleted` rows, whose weights and residuals are 0.
    fn without<'a>(&'a self, deleted: &'a [usize]) -> Result<Box<dyn Family + 'a>>;

    /// How well `rows` are predicted when `shift`, a value for each, is added.
    fn predict(&self, rows: &[usize], shift: &[f64]) -> Result<Prediction>;

    /// Whether the deviance is exactly quadratic, so that one step reaches its minimum.
    fn is_linear(&self) -> bool;

    /// Whether fitted values can run to a limit, taking coefficients to infinity.
    fn can_separate(&self) -> bool;

    /// The dispersion, if the family fixes it.
    fn fixed_dispersion(&self) -> Option<f64>;
}

/// Some rows, as a refit predicts them.
pub struct Prediction {
    /// The sizes of their deviance residuals; infinite where the family forbids the mean.
    pub errors: Vec<f64>,
    pub root_weights: Vec<f64>,
}

/// The family of a linear model.
#[derive(Clone, Copy)]
pub struct LeastSquares<'a> {
    /// Weighted residuals.
    residuals: &'a [f64],
    root_weights: RootWeights<'a>,
    deleted: &'a [usize],
}

impl<'a> LeastSquares<'a> {
    /// `residuals` are weighted.
    pub fn new(residuals: &'a [f64], root_weights: RootWeights<'a>) -> Self {
        Self {
            residuals,
            root_weights,
            deleted: &[],
        }
    }
}

impl Family for LeastSquares<'_> {
    fn evaluate(&self, shift: &[f64]) -> Result<Option<Working<'_>>> {
        let (rows, roots) = (0..self.residuals.len(), self.root_weights);
        let (mut residuals, mut root_weights) = (Cow::Borrowed(self.residuals), None);
        if !shift.is_empty() || !self.deleted.is_empty() {
            let shifted = |i| self.residuals[i] - roots.at(i) * shift.get(i).unwrap_or(&0.0);
            residuals = Cow::Owned(try_collect(rows.clone().map(shifted))?);
        }
        if !self.deleted.is_empty() {
            let kept = root_weights.insert(try_collect(rows.map(|i| roots.at(i)))?);
            for &row in self.deleted {
                (kept[row], residuals.to_mut()[row]) = (0.0, 0.0);
            }
        }
        Ok(Some(Working {
            deviance: dot(&residuals, &residuals),
            root_weights,
            residuals,
        }))
    }

    fn without<'a>(&'a self, deleted: &'a [usize]) -> Result<Box<dyn Family + 'a>> {
        Ok(Box::new(LeastSquares { deleted, ..*self }))
    }

    fn predict(&self, rows: &[usize], shift: &[f64]) -> Result<Prediction> {
        let root_weights = try_collect(rows.iter().map(|&row| self.root_weights.at(row)))?;
        let error = |k: usize| (self.residuals[rows[k]] - root_weights[k] * shift[k]).abs();
        Ok(Prediction {
            errors: try_collect((0..rows.len()).map(error))?,
            root_weights,
        })
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn can_separate(&self) -> bool {
        false
    }

    fn fixed_dispersion(&self) -> Option<f64> {
        None
    }
}
