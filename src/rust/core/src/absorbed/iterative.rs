//! Solving S·x = b by conjugate gradients, where its factor would be too large.

use std::sync::Arc;

use super::columns::{short_dot, Columns};
use super::schur::Schur;
use crate::failure::{Error, Result};
use crate::linalg::{add_scaled, dot};
use crate::memory::{try_collect, try_filled};
use crate::runtime::Runtime;

const MOST_STEPS: usize = 5000;
/// Steps between two chances to stop.
const ROUND: usize = 10;
/// A diagonal entry of S below this belongs to a column that the first factor spans.
const SPANNED: f64 = 1e-12;

pub(super) struct Iteration {
    /// The reciprocals of the diagonal of S, as a preconditioner; 0 for a column left out.
    pub scales: Vec<f64>,
    /// S and its values, if multiplying by it is quicker than a pass over the rows.
    formed: Option<(Arc<Schur>, Vec<f64>)>,
}

/// The search for one solution.
struct Search<'a> {
    solution: &'a mut [f64],
    residual: Vec<f64>,
    direction: Vec<f64>,
    /// The squared length of the preconditioned residual, and that at which to stop.
    size: f64,
    goal: f64,
}

impl Iteration {
    pub fn new(runtime: &Runtime, columns: &Columns, schur: Option<Arc<Schur>>) -> Result<Self> {
        let lengths = &columns.lengths[columns.layout.first().width()..];
        let mut scales = try_collect(lengths.iter().map(|&length| f64::from(length > 0.0)))?;
        for (item, &column) in columns.layout.cliques.items.iter().enumerate() {
            scales[column as usize] -= short_dot(columns.cross_of(item), columns.cross_of(item));
        }
        (scales.iter_mut()).for_each(|own| *own = if *own > SPANNED { 1.0 / *own } else { 0.0 });
        let schur = schur.filter(|schur| schur.entries() < 4 * columns.layout.rows());
        let formed =
            schur.map(|schur| schur.values(runtime, columns).map(|values| (schur, values)));
        Ok(Self {
            scales,
            formed: formed.transpose()?,
        })
    }

    fn times(&self, columns: &Columns, x: &[f64]) -> Result<Vec<f64>> {
        if let Some((schur, values)) = &self.formed {
            let mut product = try_filled(0.0, x.len())?;
            schur.add_product(values, x, &mut product);
            return Ok(product);
        }
        let layout = &*columns.layout;
        let mut product = try_collect(x.iter().copied())?;
        if layout.factors.len() > 2 {
            product.fill(0.0);
            for row in 0..layout.rows() {
                let entry =
                    |entry: usize| (layout.rest_column(row, entry), columns.values[entry][row]);
                let fit: f64 = layout
                    .rest_entries()
                    .map(entry)
                    .map(|(at, value)| x[at] * value)
                    .sum();
                for (at, value) in layout.rest_entries().map(entry) {
                    product[at] += columns.roots().at(row).powi(2) * fit * value;
                }
            }
        }
        let mut first = try_filled(0.0, layout.first().width())?;
        columns.substitute(x, &mut first);
        first.iter_mut().for_each(|value| *value = -*value);
        columns.eliminate(&first, &mut product);
        Ok(product)
    }

    fn size_of(&self, residual: &[f64]) -> f64 {
        (residual.iter().zip(&self.scales))
            .map(|(value, scale)| value * value * scale)
            .sum()
    }

    fn advance(&self, columns: &Columns, search: &mut Search) -> Result<()> {
        for _ in 0..ROUND {
            if search.size <= search.goal {
                break;
            }
            let product = self.times(columns, &search.direction)?;
            let step = search.size / dot(&product, &search.direction);
            add_scaled(search.solution, step, &search.direction);
            add_scaled(&mut search.residual, -step, &product);
            let size = self.size_of(&search.residual);
            for ((direction, residual), scale) in search
                .direction
                .iter_mut()
                .zip(&search.residual)
                .zip(&self.scales)
            {
                *direction = residual * scale + size / search.size * *direction;
            }
            search.size = size;
        }
        Ok(())
    }

    /// Replaces each right side by its solution. Its residual may be as long as the number that
    /// comes with it.
    pub fn solve(
        &self,
        runtime: &Runtime,
        columns: &Columns,
        sides: Vec<(&mut [f64], f64)>,
    ) -> Result<()> {
        let mut searches = Vec::new();
        for (solution, tolerance) in sides {
            let residual = try_collect(solution.iter().copied())?;
            solution.fill(0.0);
            searches.push(Search {
                solution,
                direction: try_collect(residual.iter().zip(&self.scales).map(|(r, s)| r * s))?,
                size: self.size_of(&residual),
                goal: tolerance * tolerance,
                residual,
            });
        }
        let cost = ROUND * 16 * columns.layout.rows();
        for _ in 0..MOST_STEPS / ROUND {
            searches.retain(|search| search.size > search.goal || search.size.is_nan());
            if searches.is_empty() {
                return Ok(());
            }
            let mut outcome = Ok(());
            let work = |search: &mut Search| self.advance(columns, search);
            runtime.run(searches.iter_mut(), cost, work, |own| {
                outcome = outcome.and(own)
            })?;
            outcome?;
        }
        Err(Error::Unsolved)
    }
}
