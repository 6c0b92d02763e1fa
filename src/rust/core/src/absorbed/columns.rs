//! The entries of D under some weights.
//!
//! Each level's columns are made orthonormal, which changes no fit. It keeps the digits of a slope
//! on a year, and gives DᵀD a diagonal of ones, so that one tolerance serves every pivot.

use std::ops::Range;
use std::sync::Arc;

use super::layout::{Factor, Layout};
use crate::decomposition::{RootWeights, ALIAS_TOLERANCE};
use crate::failure::Result;
use crate::linalg::dot;
use crate::memory::{try_collect, try_filled};

pub(super) struct Columns {
    pub layout: Arc<Layout>,
    roots: Option<Vec<f64>>,
    /// For each entry of a row, its values before weighting. So a row of weight 0 has them too.
    pub values: Vec<Vec<f64>>,
    /// What each column was divided by; 0 for one that is empty or redundant, and left out.
    pub lengths: Vec<f64>,
    /// B: for each item of the cliques, its product with each slot of the first factor.
    pub cross: Vec<f64>,
}

impl Columns {
    /// Without the columns that are `redundant`.
    pub fn new(layout: Arc<Layout>, roots: RootWeights, redundant: &[usize]) -> Result<Self> {
        roots.ensure_len(layout.rows())?;
        let mut lengths = try_filled(0.0, layout.width())?;
        let mut is_kept = try_filled(true, layout.width())?;
        redundant.iter().for_each(|&column| is_kept[column] = false);
        let mut values = Vec::new();
        for factor in &layout.factors {
            let mut own = orthonormal(factor, roots, &mut lengths)?;
            let columns = factor.start..factor.start + factor.width();
            if is_kept[columns].contains(&false) {
                for (slot, values) in own.iter_mut().enumerate() {
                    for (row, value) in values.iter_mut().enumerate() {
                        *value *= f64::from(is_kept[factor.column(row, slot)]);
                    }
                }
            }
            values.extend(own);
        }
        redundant.iter().for_each(|&column| lengths[column] = 0.0);
        let mut columns = Self {
            roots: (roots.0.map(|roots| try_collect(roots.iter().copied()))).transpose()?,
            layout,
            values,
            lengths,
            cross: Vec::new(),
        };
        columns.cross = columns.cross_products()?;
        Ok(columns)
    }

    #[inline(always)]
    pub fn roots(&self) -> RootWeights<'_> {
        RootWeights(self.roots.as_deref())
    }

    fn cross_products(&self) -> Result<Vec<f64>> {
        let (layout, slots) = (&*self.layout, self.layout.first().slots());
        let mut cross = try_filled(0.0, layout.cliques.items.len() * slots)?;
        let mut places = try_filled(0, layout.rest_width())?;
        for level in (0..layout.first().levels).take_while(|_| layout.factors.len() > 1) {
            for item in layout.cliques.range(level) {
                places[layout.cliques.items[item] as usize] = item * slots;
            }
            for row in layout.members.of(level).iter().map(|&row| row as usize) {
                let weight = self.roots().at(row).powi(2);
                for entry in layout.rest_entries() {
                    let place = places[layout.rest_column(row, entry)];
                    for slot in 0..slots {
                        cross[place + slot] +=
                            weight * self.values[entry][row] * self.values[slot][row];
                    }
                }
            }
        }
        Ok(cross)
    }

    /// One item's part of [`Self::cross`].
    #[inline(always)]
    pub fn cross_of(&self, item: usize) -> &[f64] {
        let slots = self.layout.first().slots();
        &self.cross[item * slots..][..slots]
    }

    /// Adds Dᵀz to `sums`, and last zᵀz, for the weighted values `z` of some `rows`.
    pub fn add_sums(&self, rows: Range<usize>, z: &[f64], sums: &mut [f64]) {
        let roots = self.roots();
        sums[self.lengths.len()] += dot(z, z);
        for (values, &(factor, slot)) in self.values.iter().zip(&self.layout.entries) {
            let factor = &self.layout.factors[factor];
            for (row, z) in rows.clone().zip(z) {
                sums[factor.column(row, slot)] += roots.at(row) * values[row] * z;
            }
        }
    }

    /// Adds D·`effects` to `z` on some `rows`, each times `sign` and its entry in `roots`.
    pub fn add_fit(
        &self,
        rows: Range<usize>,
        effects: &[f64],
        sign: f64,
        roots: RootWeights,
        z: &mut [f64],
    ) {
        for (values, &(factor, slot)) in self.values.iter().zip(&self.layout.entries) {
            let factor = &self.layout.factors[factor];
            for (row, z) in rows.clone().zip(z.iter_mut()) {
                *z += sign * roots.at(row) * values[row] * effects[factor.column(row, slot)];
            }
        }
    }

    /// `rest` −= Bᵀ·`first`.
    pub fn eliminate(&self, first: &[f64], rest: &mut [f64]) {
        let (cliques, slots) = (&self.layout.cliques, self.layout.first().slots());
        for (level, own) in first.chunks_exact(slots).enumerate() {
            for item in cliques.range(level) {
                rest[cliques.items[item] as usize] -= short_dot(self.cross_of(item), own);
            }
        }
    }

    /// `first` −= B·`rest`.
    pub fn substitute(&self, rest: &[f64], first: &mut [f64]) {
        let (cliques, slots) = (&self.layout.cliques, self.layout.first().slots());
        for (level, own) in first.chunks_exact_mut(slots).enumerate() {
            for (slot, own) in own.iter_mut().enumerate() {
                let term = |item: usize| {
                    self.cross[item * slots + slot] * rest[cliques.items[item] as usize]
                };
                *own -= cliques.range(level).map(term).sum::<f64>();
            }
        }
    }
}

/// For a few values, where a vectorized sum would only cost time.
#[inline(always)]
pub(super) fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The values of each slot by Gram and Schmidt's method, in all the levels at once.
fn orthonormal(factor: &Factor, roots: RootWeights, lengths: &mut [f64]) -> Result<Vec<Vec<f64>>> {
    let products = |a: &[f64], b: &[f64]| {
        let mut sums = try_filled(0.0, factor.levels)?;
        for (row, &code) in factor.codes.iter().enumerate() {
            sums[code as usize] += roots.at(row).powi(2) * a[row] * b[row];
        }
        Ok(sums)
    };
    let mut done: Vec<Vec<f64>> = Vec::new();
    for slot in 0..factor.slots() {
        let mut values = match slot.checked_sub(usize::from(factor.has_constant)) {
            Some(slope) => try_collect(factor.slopes[slope].iter().copied())?,
            None => try_filled(1.0, factor.codes.len())?,
        };
        let whole = products(&values, &values)?;
        for earlier in done.iter().chain(&done) {
            let along = products(&values, earlier)?;
            for (row, &code) in factor.codes.iter().enumerate() {
                values[row] -= along[code as usize] * earlier[row];
            }
        }
        let mut scales = match slot {
            0 => try_collect(whole.iter().copied())?,
            _ => products(&values, &values)?,
        };
        for (level, scale) in scales.iter_mut().enumerate() {
            let is_new = *scale > ALIAS_TOLERANCE.powi(2) * whole[level];
            lengths[factor.start + level * factor.slots() + slot] =
                if is_new { scale.sqrt() } else { 0.0 };
            *scale = if is_new { 1.0 / scale.sqrt() } else { 0.0 };
        }
        (values.iter_mut().zip(&factor.codes))
            .for_each(|(value, &code)| *value *= scales[code as usize]);
        done.push(values);
    }
    Ok(done)
}
