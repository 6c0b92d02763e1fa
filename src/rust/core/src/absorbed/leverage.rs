//! The variance of each row's fitted effects: its leverage, but for its weight.
//!
//! With u the row's entries in the first factor and r = d − Bᵀu what those leave of its other
//! entries d, that is ‖u‖² + rᵀΣr. A level's rows need Σ only on its clique.

use std::ops::Range;

use super::columns::{short_dot, Columns};
use super::direct::Factorization;
use super::system::System;
use crate::failure::Result;
use crate::linalg::add_scaled;
use crate::memory::{try_collect, try_filled};
use crate::random::Random;
use crate::runtime::{ranges, Runtime};

/// Random vectors for an estimate, and how many are solved together.
const PROBES: usize = 256;
const BATCH: usize = 16;
const PROBE_TOLERANCE: f64 = 1e-6;

/// ‖u‖² for each row.
pub(super) fn of_first_factor(columns: &Columns) -> Result<Vec<f64>> {
    let own = &columns.values[..columns.layout.first().slots()];
    try_collect((0..columns.layout.rows()).map(|row| own.iter().map(|u| u[row] * u[row]).sum()))
}

/// rᵀΣr for the rows of some `levels`, in the order of their members.
fn of_levels(
    columns: &Columns,
    factor: &Factorization,
    inverse: &[f64],
    levels: Range<usize>,
) -> Vec<f64> {
    let (layout, places) = (&*columns.layout, &factor.pattern.places);
    let (slots, mut variances) = (layout.first().slots(), Vec::new());
    let mut local = vec![0; places.len()];
    let (mut items, mut own_places, mut block) = (Vec::new(), Vec::new(), Vec::new());
    let (mut cross, mut moved, mut square) = (Vec::new(), Vec::new(), Vec::new());
    let mut entries = Vec::new();
    for level in levels {
        let column_of = |item: usize| layout.cliques.items[item] as usize;
        items.clear();
        items.extend(
            layout
                .cliques
                .range(level)
                .map(|item| (places[column_of(item)], item)),
        );
        items.sort_unstable();
        own_places.clear();
        own_places.extend(items.iter().map(|own| own.0));
        (items.iter().enumerate()).for_each(|(k, own)| local[column_of(own.1)] = k);
        let is_whole = factor.gather(inverse, &own_places, &mut block);
        assert!(is_whole, "a clique lies in the pattern");

        // Bᵀ, ΣBᵀ and BΣBᵀ, a slot at a time.
        let size = items.len().max(1);
        cross.clear();
        cross.extend(
            (0..slots).flat_map(|slot| items.iter().map(move |own| columns.cross_of(own.1)[slot])),
        );
        moved.clear();
        moved.extend(
            cross
                .chunks(size)
                .flat_map(|b| block.chunks(size).map(|row| short_dot(row, b))),
        );
        square.clear();
        square.extend(
            cross
                .chunks(size)
                .flat_map(|b| moved.chunks(size).map(|own| short_dot(own, b))),
        );

        for row in layout.members.of(level).iter().map(|&row| row as usize) {
            entries.clear();
            entries.extend(layout.rest_entries().map(|entry| {
                (
                    local[layout.rest_column(row, entry)],
                    columns.values[entry][row],
                )
            }));
            let along = |values: &[f64]| entries.iter().map(|&(k, d)| d * values[k]).sum::<f64>();
            let mut variance: f64 = entries
                .iter()
                .map(|&(k, d)| d * along(&block[k * size..]))
                .sum();
            for slot in 0..slots {
                let own: f64 = (0..slots)
                    .map(|other| square[slot * slots + other] * columns.values[other][row])
                    .sum();
                variance += columns.values[slot][row] * (own - 2.0 * along(&moved[slot * size..]));
            }
            variances.push(variance.max(0.0));
        }
    }
    variances
}

/// Exactly, from the selected `inverse`. It costs the sum of the cliques' squared sizes.
pub(super) fn exact(
    runtime: &Runtime,
    columns: &Columns,
    factor: &Factorization,
    inverse: &[f64],
) -> Result<Vec<f64>> {
    let (layout, mut variances) = (&*columns.layout, of_first_factor(columns)?);
    let (levels, mut rows) = (layout.first().levels, layout.members.items.iter());
    runtime.run(
        ranges(0..levels, levels.div_ceil(64)),
        layout.rows() * 4,
        |levels| of_levels(columns, factor, inverse, levels),
        |own| {
            (own.iter().zip(rows.by_ref())).for_each(|(own, &row)| variances[row as usize] += own)
        },
    )?;
    Ok(variances)
}

/// By random signs z, as in Kline, Saggio and Sølvsten (2020), with each leverage's standard error.
///
/// The first factor's part is exact. What it leaves is shared between the rest and the residual
/// as the mean squares of their parts of z are, so the estimate stays within [0, 1], and a
/// leverage of 1 is found without error. The standard errors are those for normal z, and so
/// a little too large. A row of weight 0 gets only the first part.
pub(super) fn probed(runtime: &Runtime, system: &System) -> Result<(Vec<f64>, Vec<f64>)> {
    let (columns, roots) = (&system.columns, system.columns.roots());
    let (rows, split) = (columns.layout.rows(), columns.layout.first().width());
    let (mut explained, mut left) = (try_filled(0.0, rows)?, try_filled(0.0, rows)?);
    let signs = |probe: usize| {
        let mut random = Random::new(1, probe as u64);
        try_collect((0..rows).map(|_| 2.0 * random.below(2) as f64 - 1.0))
    };
    for batch in ranges(0..PROBES, BATCH) {
        let mut sums = system.zeros(batch.len())?;
        for (probe, sums) in batch.clone().zip(&mut sums) {
            columns.add_sums(0..rows, &signs(probe)?, sums);
        }
        let copy = |sums: &Vec<f64>| try_collect(sums.iter().copied());
        let mut effects = sums.iter().map(copy).collect::<Result<Vec<_>>>()?;
        system.solve(runtime, &mut effects, PROBE_TOLERANCE)?;
        for ((probe, effects), sums) in batch.zip(&mut effects).zip(&sums) {
            let mut z = signs(probe)?;
            columns.add_fit(0..rows, effects, -1.0, roots, &mut z);
            left.iter_mut().zip(&z).for_each(|(sum, z)| *sum += z * z);
            add_scaled(&mut effects[..split], -1.0, &sums[..split]);
            z.fill(0.0);
            columns.add_fit(0..rows, effects, 1.0, roots, &mut z);
            explained
                .iter_mut()
                .zip(&z)
                .for_each(|(sum, z)| *sum += z * z);
            runtime.checkpoint()?;
        }
    }
    let mut variances = of_first_factor(columns)?;
    for row in 0..rows {
        let weight = roots.at(row).powi(2);
        let room = (1.0 - weight * variances[row]).max(0.0);
        let share = match left[row] > PROBES as f64 * 1e-8 * room {
            true => explained[row] / (explained[row] + left[row]),
            false => 1.0,
        };
        if weight > 0.0 {
            variances[row] += room * share / weight;
        }
        left[row] = 2.0 * room * share * (1.0 - share) / (PROBES as f64).sqrt();
    }
    Ok((variances, left))
}
