//! The order of elimination for S, and where its factor then has entries.

use std::sync::Arc;

use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;
use faer::sparse::linalg::cholesky::{
    factorize_symbolic_cholesky, CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw,
    SymmetricOrdering,
};
use faer::sparse::linalg::SupernodalThreshold;
use faer::Side;

use super::schur::Schur;
use crate::failure::{Error, Result};
use crate::memory::{try_collect, try_filled};

pub(super) struct Pattern {
    pub schur: Arc<Schur>,
    pub symbolic: SymbolicCholesky<u32>,
    /// Each column's place in the order of elimination.
    pub places: Vec<u32>,
    /// The supernode at each place: a run of columns that share their rows below.
    pub owners: Vec<u32>,
}

impl Pattern {
    /// By the approximate minimum degree. `None` if the factor would hold more than `most` values.
    pub fn new(schur: Arc<Schur>, most: usize) -> Result<Option<Self>> {
        let (lower, size) = (schur.lower(), schur.size());
        let settings = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold(-1.0),
            ..Default::default()
        };
        let Ok(symbolic) =
            factorize_symbolic_cholesky(lower, Side::Lower, SymmetricOrdering::Amd, settings)
        else {
            // Its size has overflowed, or it has no room even to be planned.
            return Ok(None);
        };
        let (SymbolicCholeskyRaw::Supernodal(nodes), Some(order)) =
            (symbolic.raw(), symbolic.perm())
        else {
            return Err(Error::Mismatch);
        };
        if symbolic.len_val() > most {
            return Ok(None);
        }
        let mut owners = try_filled(0, size)?;
        for (node, (&begin, &end)) in nodes
            .supernode_begin()
            .iter()
            .zip(nodes.supernode_end())
            .enumerate()
        {
            owners[begin as usize..end as usize].fill(node as u32);
        }
        Ok(Some(Self {
            places: try_collect(order.arrays().1.iter().copied())?,
            symbolic,
            owners,
            schur,
        }))
    }

    pub fn nodes(&self) -> &SymbolicSupernodalCholesky<u32> {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(nodes) => nodes,
            SymbolicCholeskyRaw::Simplicial(_) => unreachable!("`new` accepts only supernodes"),
        }
    }
}
