//! The columns, loadings and information of such a model, and the order of its coefficients.

use faer::MatRef;

use crate::failure::{ensure_sizes, Result};

/// Columns that have a set of coefficients for each column of `loadings`, which has a row for each
/// linear predictor.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub x: MatRef<'a, f64>,
    pub loadings: MatRef<'a, f64>,
}

/// One entry of every case's information. It stands for its mirror image too.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub first: usize,
    pub second: usize,
    pub values: &'a [f64],
}

/// One set of a part's coefficients, which begins at `start` among them all.
pub(super) struct Set {
    pub part: usize,
    pub start: usize,
    pub loadings: Vec<f64>,
}

pub struct Equations<'a> {
    pub(super) parts: Vec<Part<'a>>,
    pub(super) entries: Vec<Entry<'a>>,
    pub(super) sets: Vec<Set>,
    /// The number of cases.
    pub rows: usize,
    /// The number of linear predictors.
    pub size: usize,
    /// The number of coefficients.
    pub rank: usize,
}

impl<'a> Equations<'a> {
    /// The coefficients run part by part, and within a part set by set.
    pub fn new(parts: Vec<Part<'a>>, entries: Vec<Entry<'a>>) -> Result<Self> {
        ensure_sizes(!parts.is_empty())?;
        let (rows, size) = (parts[0].x.nrows(), parts[0].loadings.nrows());
        let fits = |own: &Entry| own.first.max(own.second) < size && own.values.len() == rows;
        ensure_sizes(entries.iter().all(fits))?;
        let (mut sets, mut rank) = (Vec::new(), 0);
        for (part, own) in parts.iter().enumerate() {
            ensure_sizes(own.x.nrows() == rows && own.loadings.nrows() == size)?;
            for loadings in own.loadings.col_iter() {
                sets.push(Set {
                    part,
                    start: rank,
                    loadings: loadings.iter().copied().collect(),
                });
                rank += own.x.ncols();
            }
        }
        Ok(Self {
            parts,
            entries,
            sets,
            rows,
            size,
            rank,
        })
    }
}
