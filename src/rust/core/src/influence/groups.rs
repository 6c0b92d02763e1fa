//! How deleting each group of cases changes the coefficients, and the group's predictions.

use crate::basis::Basis;
use crate::deletion::{for_each_group, is_along, Change, LOST};
use crate::failure::{ensure_sizes, Result};
use crate::groups::Groups;
use crate::linalg::{dot, from_columns, product};
use crate::memory::try_filled;
use crate::runtime::Runtime;
use crate::UNDEFINED;

/// Rows of Q₁ that are formed at a time.
const PIECE_ROWS: usize = 1 << 11;

/// Writes, for each group: the sum of its hat-values; ‖X(b − b₍g₎)‖², at its least if
/// b₍g₎ is not unique; and b − b₍g₎ for each of `columns`, undefined if the coefficient
/// cannot be estimated without the group.
pub fn group_influence(
    runtime: &Runtime,
    basis: &Basis,
    pearson: &[f64],
    groups: &Groups,
    columns: &[usize],
    outputs: &mut [&mut [f64]],
) -> Result<()> {
    ensure_sizes(outputs.len() == 2 + columns.len())?;
    ensure_sizes(outputs.iter().all(|output| output.len() == groups.count()))?;
    let inverse_rows = basis.decomposition.inverse_rows(columns)?;
    for_each_group(runtime, basis, pearson, groups, |changes| {
        let falls: Vec<&[f64]> = changes.iter().map(|change| &change.fall[..]).collect();
        let falls = from_columns(basis.rank(), &falls);
        let dfbeta = product(inverse_rows.transpose(), falls.as_ref());
        for (k, change) in changes.iter().enumerate() {
            outputs[0][change.group] = change.leverage;
            outputs[1][change.group] = dot(&change.fall, &change.fall);
            for (j, output) in outputs[2..].iter_mut().enumerate() {
                let coefficient = inverse_rows.col_as_slice(j);
                let is_lost = change
                    .lost
                    .iter()
                    .any(|lost| is_along(coefficient, lost, LOST));
                output[change.group] = if is_lost { UNDEFINED } else { dfbeta[(j, k)] };
            }
        }
    })
}

/// Writes how far each case's weighted fitted value moves once its group is deleted, which is
/// undefined if the other groups cannot predict it; and ‖X(b − b₍g₎)‖² for each group.
pub fn group_predictions(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    groups: &Groups,
    moves: &mut [f64],
) -> Result<Vec<f64>> {
    ensure_sizes(moves.len() == basis.rows())?;
    let mut distances = try_filled(0.0, groups.count())?;
    for_each_group(runtime, basis, residuals, groups, |changes| {
        let mut cases = changes.iter().flat_map(|change| {
            distances[change.group] = dot(&change.fall, &change.fall);
            let rows = groups.rows(change.group..change.group + 1);
            rows.iter().map(move |&row| (row, change))
        });
        let pieces = std::iter::from_fn(|| {
            let piece: Vec<(usize, &Change)> = cases.by_ref().take(PIECE_ROWS).collect();
            (!piece.is_empty()).then_some(piece)
        });
        let predict = |piece: Vec<(usize, &Change)>| -> Vec<(usize, f64)> {
            let q = basis.gather(&piece.iter().map(|case| case.0).collect::<Vec<_>>());
            let moved = |(k, (row, change)): (usize, (usize, &Change))| {
                let case = q.col_as_slice(k);
                match change.lost.iter().any(|lost| is_along(case, lost, LOST)) {
                    true => (row, UNDEFINED),
                    false => (row, -dot(case, &change.fall)),
                }
            };
            piece.into_iter().enumerate().map(moved).collect()
        };
        (pieces.flat_map(predict)).for_each(|(row, moved)| moves[row] = moved);
    })?;
    Ok(distances)
}
