//! Which columns each row has. None of this depends on the weights.

use std::ops::Range;

use crate::failure::{ensure_sizes, Result};
use crate::memory::{try_collect, try_filled};

/// An absorbed factor. Each level has a column for each *slot*: its constant, then its slopes.
pub struct Factor {
    /// Each row's level, counted from 0.
    pub(super) codes: Vec<u32>,
    pub(super) levels: usize,
    pub(super) has_constant: bool,
    pub(super) slopes: Vec<Vec<f64>>,
    /// Where its columns start, among those of all the factors.
    pub(super) start: usize,
}

impl Factor {
    /// `codes` are from 1, and a level may have no row.
    pub fn new(codes: &[i32], has_constant: bool, slopes: &[&[f64]]) -> Result<Self> {
        ensure_sizes(codes.iter().all(|&code| code > 0) && codes.len() < u32::MAX as usize)?;
        ensure_sizes(slopes.iter().all(|slope| slope.len() == codes.len()))?;
        ensure_sizes(has_constant || !slopes.is_empty())?;
        let copy = |slope: &&[f64]| try_collect(slope.iter().copied());
        Ok(Self {
            codes: try_collect(codes.iter().map(|&code| code as u32 - 1))?,
            levels: codes.iter().max().map_or(0, |&code| code as usize),
            has_constant,
            slopes: slopes.iter().map(copy).collect::<Result<_>>()?,
            start: 0,
        })
    }

    pub(super) fn slots(&self) -> usize {
        usize::from(self.has_constant) + self.slopes.len()
    }

    pub(super) fn width(&self) -> usize {
        self.levels * self.slots()
    }

    #[inline(always)]
    pub(super) fn column(&self, row: usize, slot: usize) -> usize {
        self.start + self.codes[row] as usize * self.slots() + slot
    }

    fn sizes(&self) -> Result<Vec<u32>> {
        let mut sizes = try_filled(0, self.levels)?;
        self.codes
            .iter()
            .for_each(|&code| sizes[code as usize] += 1);
        Ok(sizes)
    }
}

/// Lists of numbers, laid end to end.
pub(super) struct Lists {
    pub starts: Vec<usize>,
    pub items: Vec<u32>,
}

impl Lists {
    /// For each of `count` keys, the places where it stands among `keys`, in order.
    pub fn places_of(keys: &[u32], count: usize) -> Result<Self> {
        let mut starts = try_filled(0, count + 2)?;
        keys.iter().for_each(|&key| starts[key as usize + 2] += 1);
        (1..starts.len()).for_each(|key| starts[key] += starts[key - 1]);
        let mut items = try_filled(0, keys.len())?;
        for (place, &key) in keys.iter().enumerate() {
            items[starts[key as usize + 1]] = place as u32;
            starts[key as usize + 1] += 1;
        }
        starts.pop();
        Ok(Self { starts, items })
    }

    #[inline(always)]
    pub fn range(&self, list: usize) -> Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    #[inline(always)]
    pub fn of(&self, list: usize) -> &[u32] {
        &self.items[self.range(list)]
    }
}

pub(super) struct Layout {
    pub factors: Vec<Factor>,
    /// The rows of each level of the first factor.
    pub members: Lists,
    /// For each of those levels, the columns of the rest that its rows have, in order and counted
    /// from the first of the rest.
    pub cliques: Lists,
    /// The factor and the slot of each entry of a row. The first factor's come first.
    pub entries: Vec<(usize, usize)>,
}

impl Layout {
    pub fn new(mut factors: Vec<Factor>) -> Result<Self> {
        let rows = factors.first().map_or(0, |factor| factor.codes.len());
        ensure_sizes(rows > 0 && factors.iter().all(|factor| factor.codes.len() == rows))?;
        let mut widths = Vec::new();
        for factor in &factors {
            let present = factor.sizes()?.iter().filter(|&&size| size > 0).count();
            widths.push(present * factor.slots());
        }
        let widest = (0..factors.len()).rev().max_by_key(|&f| widths[f]);
        factors.swap(0, widest.unwrap_or(0));
        let (mut start, mut entries) = (0, Vec::new());
        for (f, factor) in factors.iter_mut().enumerate() {
            (factor.start, start) = (start, start + factor.width());
            entries.extend((0..factor.slots()).map(|slot| (f, slot)));
        }
        ensure_sizes(start.max(rows * entries.len()) < u32::MAX as usize)?;
        let members = Lists::places_of(&factors[0].codes, factors[0].levels)?;
        Ok(Self {
            cliques: cliques(&factors, &members, &entries[factors[0].slots()..])?,
            factors,
            members,
            entries,
        })
    }

    pub fn rows(&self) -> usize {
        self.first().codes.len()
    }

    pub fn first(&self) -> &Factor {
        &self.factors[0]
    }

    /// The number of columns, with those that are empty or redundant.
    pub fn width(&self) -> usize {
        self.factors.iter().map(Factor::width).sum()
    }

    pub fn rest_width(&self) -> usize {
        self.width() - self.first().width()
    }

    /// The entries of a row that belong to the rest.
    pub fn rest_entries(&self) -> Range<usize> {
        self.first().slots()..self.entries.len()
    }

    /// The column of one of those entries, counted from the first of the rest.
    #[inline(always)]
    pub fn rest_column(&self, row: usize, entry: usize) -> usize {
        let (factor, slot) = self.entries[entry];
        self.factors[factor].column(row, slot) - self.factors[1].start
    }

    /// Whether every redundant column is one that [`Self::redundant_columns`] names.
    pub fn has_known_rank(&self) -> bool {
        self.factors.len() == 1
            || (self.entries.len() == 2 && self.factors.iter().all(|f| f.slopes.is_empty()))
    }

    /// For each factor of the rest, the constant of its largest level in each group that it forms
    /// with the first factor, among the rows that are kept.
    pub fn redundant_columns(&self, is_kept: impl Fn(usize) -> bool) -> Result<Vec<usize>> {
        let (first, mut redundant) = (self.first(), Vec::new());
        let others = self.factors[1..].iter();
        for factor in others.filter(|factor| factor.has_constant && first.has_constant) {
            let mut sets = Sets::new(factor.levels)?;
            for level in 0..first.levels {
                let rows = self.members.of(level).iter().map(|&row| row as usize);
                let mut codes = rows
                    .filter(|&row| is_kept(row))
                    .map(|row| factor.codes[row]);
                if let Some(anchor) = codes.next() {
                    codes.for_each(|code| sets.join(anchor, code));
                }
            }
            let (sizes, mut largest) = (factor.sizes()?, try_filled(None::<usize>, factor.levels)?);
            for level in 0..factor.levels {
                let best = &mut largest[sets.root(level as u32) as usize];
                if best.is_none_or(|best| sizes[level] > sizes[best]) {
                    *best = Some(level);
                }
            }
            let column = |level: usize| factor.start + level * factor.slots();
            redundant.extend(largest.into_iter().flatten().map(column));
        }
        Ok(redundant)
    }
}

fn cliques(factors: &[Factor], members: &Lists, entries: &[(usize, usize)]) -> Result<Lists> {
    let (first, rest) = (&factors[0], &factors[1..]);
    let mut seen_in = try_filled(u32::MAX, rest.iter().map(Factor::width).sum())?;
    let mut starts = try_filled(0, first.levels + 1)?;
    let (mut items, mut count) = (try_filled(0, members.items.len() * entries.len())?, 0);
    for level in 0..first.levels {
        for &(factor, slot) in entries {
            for &row in members.of(level) {
                let column = factors[factor].column(row as usize, slot) - first.width();
                items[count] = column as u32;
                count += usize::from(seen_in[column] != level as u32);
                seen_in[column] = level as u32;
            }
        }
        items[starts[level]..count].sort_unstable();
        starts[level + 1] = count;
    }
    items.truncate(count);
    Ok(Lists { starts, items })
}

/// Disjoint sets, each known by its least member.
struct Sets(Vec<u32>);

impl Sets {
    fn new(count: usize) -> Result<Self> {
        try_collect(0..count as u32).map(Self)
    }

    #[inline(always)]
    fn root(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            let grandparent = self.0[self.0[member as usize] as usize];
            (self.0[member as usize], member) = (grandparent, grandparent);
        }
        member
    }

    #[inline(always)]
    fn join(&mut self, one: u32, other: u32) {
        let (one, other) = (self.root(one), self.root(other));
        self.0[one.max(other) as usize] = one.min(other);
    }
}

/// Writes a number from 1 for each row, which is the same for rows that a chain of shared levels
/// joins.
pub fn connected_groups(factors: &[Factor], groups: &mut [f64]) -> Result<()> {
    let is_whole = |factor: &Factor| factor.codes.len() == groups.len();
    ensure_sizes(!factors.is_empty() && factors.iter().all(is_whole))?;
    let mut sets = Sets::new(factors.iter().map(|factor| factor.levels).sum())?;
    let (first, mut start) = (&factors[0], factors[0].levels as u32);
    for factor in &factors[1..] {
        (first.codes.iter().zip(&factor.codes)).for_each(|(&a, &b)| sets.join(a, start + b));
        start += factor.levels as u32;
    }
    for (group, &code) in groups.iter_mut().zip(&first.codes) {
        *group = f64::from(sets.root(code)) + 1.0;
    }
    Ok(())
}
