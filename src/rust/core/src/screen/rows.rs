//! Rows that are alike: duplicates, patterns of missing values, and the levels of text.

use std::ops::Range;

use super::column::{Column, MISSING};
use crate::failure::{ensure_sizes, Result};
use crate::memory::try_filled;
use crate::runtime::{ranges, Runtime};

/// Rows that are hashed at a time.
const PIECE: usize = 1 << 13;

/// What two rows must share, in every column, to be alike.
#[derive(Clone, Copy)]
pub enum Likeness {
    Values,
    Missingness,
}

impl Likeness {
    #[inline(always)]
    fn of(self, key: u64) -> u64 {
        match self {
            Self::Values => key,
            Self::Missingness => u64::from(key == MISSING),
        }
    }
}

pub struct RowGroups {
    /// Each row's group, counted from 0 in the order of first appearance.
    pub codes: Vec<u32>,
    /// Each group's first row.
    pub first: Vec<usize>,
}

/// Groups the rows by a hash table. Rows with one hash are compared in full, so the groups are
/// exact. The time is linear in the size of the data.
pub fn group_rows(
    runtime: &Runtime,
    columns: &[Column],
    rows: usize,
    likeness: Likeness,
) -> Result<RowGroups> {
    ensure_sizes(rows < u32::MAX as usize && columns.iter().all(|own| own.rows() == rows))?;
    let hashes = hash_rows(runtime, columns, rows, likeness)?;
    let are_alike = |a: usize, b: usize| {
        let agrees = |own: &Column| likeness.of(own.key(a)) == likeness.of(own.key(b));
        hashes[a] == hashes[b] && columns.iter().all(agrees)
    };
    // Each slot is 0, or 1 more than the first row of a group.
    let mut table = try_filled(0u32, (2 * rows).next_power_of_two())?;
    let (mut codes, mut count, mask) = (try_filled(0, rows)?, 0, table.len() - 1);
    for piece in ranges(0..rows, PIECE) {
        for row in piece {
            let mut slot = hashes[row] as usize & mask;
            while table[slot] != 0 && !are_alike(table[slot] as usize - 1, row) {
                slot = (slot + 1) & mask;
            }
            if table[slot] == 0 {
                (table[slot], codes[row]) = (row as u32 + 1, count);
                count += 1;
            } else {
                codes[row] = codes[table[slot] as usize - 1];
            }
        }
        runtime.checkpoint()?;
    }
    let mut first = try_filled(0, count as usize)?;
    (0..rows)
        .rev()
        .for_each(|row| first[codes[row] as usize] = row);
    Ok(RowGroups { codes, first })
}

fn hash_rows(
    runtime: &Runtime,
    columns: &[Column],
    rows: usize,
    likeness: Likeness,
) -> Result<Vec<u64>> {
    // Folding the product lets high bits reach low ones: whole doubles differ in no others.
    let mix = |hash: &mut u64, key: u64| {
        let product = u128::from(*hash ^ likeness.of(key)) * 0x9E37_79B9_7F4A_7C15;
        *hash = product as u64 ^ (product >> 64) as u64;
    };
    let work = |(piece, hashes): (Range<usize>, &mut [u64])| {
        (columns.iter()).for_each(|column| column.zip_keys(piece.clone(), hashes, mix));
        hashes.iter_mut().for_each(|hash| mix(hash, 0));
    };
    let mut hashes = try_filled(0x243F_6A88_85A3_08D3, rows)?;
    let pieces = ranges(0..rows, PIECE).zip(hashes.chunks_mut(PIECE));
    runtime.run(pieces, 8 * PIECE * columns.len(), work, |()| ())?;
    Ok(hashes)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::random::Random;

    #[test]
    fn groups_are_those_of_a_search_tree_on_any_number_of_threads() {
        let (rows, mut random) = (150_000, Random::new(1, 0));
        let a: Vec<i32> = (0..rows).map(|_| random.below(300) as i32).collect();
        let b: Vec<f64> = (0..rows).map(|_| random.below(300) as f64).collect();
        let mut seen = BTreeMap::new();
        let code = |row: usize| {
            let next = seen.len() as u32;
            *seen.entry((a[row], b[row] as i32)).or_insert(next)
        };
        let expected: Vec<u32> = (0..rows).map(code).collect();
        for threads in [1, 2] {
            let columns = [Column::Integers(&a), Column::Doubles(&b)];
            let runtime = Runtime::with_threads(threads);
            let found = group_rows(&runtime, &columns, rows, Likeness::Values).unwrap();
            assert!(found.codes == expected && found.first.len() == seen.len());
        }
    }

    #[test]
    fn patterns_ignore_the_values() {
        let columns = [
            Column::Doubles(&[1.0, f64::NAN, 2.0, f64::NAN, 3.0]),
            Column::Integers(&[1, 2, 3, 4, i32::MIN]),
        ];
        let runtime = Runtime::with_threads(1);
        let found = group_rows(&runtime, &columns, 5, Likeness::Missingness).unwrap();
        assert_eq!(found.codes, [0, 1, 0, 1, 2]);
        assert_eq!(found.first, [0, 1, 4]);
        assert!(group_rows(&runtime, &columns, 4, Likeness::Values).is_err());
    }
}
