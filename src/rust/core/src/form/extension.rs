//! Columns that the model lacks, set against those that it has.

use crate::basis::Basis;
use crate::columns::{with_residuals, Added, Partial};
use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Error, Result};
use crate::refit::Model;
use crate::runtime::Runtime;

/// The deviance once `model` is refitted with the `added` columns.
pub fn extended_deviance(model: Model, added: &[Added]) -> Result<f64> {
    ensure_sizes(
        added
            .iter()
            .all(|columns| columns.has_rows(model.basis.rows())),
    )?;
    let refit = model.refit(&added, None, 1e-6)?;
    let shift = model.advance(&added, &refit.coefficients)?;
    Ok((model.family.evaluate(&shift)?)
        .ok_or(Error::Diverged)?
        .deviance)
}

/// The regression on the model's columns of the weighted `added` columns, and last of the
/// weighted `residuals`. Any subset's test and coefficients follow from it. Two passes, of
/// n·k·(2p + k/2) in all for k columns.
pub fn extend(
    runtime: &Runtime,
    basis: &Basis,
    root_weights: RootWeights,
    added: &[Added],
    residuals: &[f64],
) -> Result<Partial> {
    let rows = basis.rows();
    root_weights.ensure_len(rows)?;
    ensure_sizes(residuals.len() == rows && added.iter().all(|columns| columns.has_rows(rows)))?;
    with_residuals(&added, root_weights, residuals).partial(runtime, basis)
}
