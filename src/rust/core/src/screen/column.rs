//! A column of a data frame, with its values as integers that can be sorted and compared.

use std::ops::Range;

/// The key of a missing value, which is above all others.
pub(super) const MISSING: u64 = u64::MAX;
const SIGN: u64 = 1 << 63;

#[derive(Clone, Copy)]
pub enum Column<'a> {
    /// Any NaN is missing.
    Doubles(&'a [f64]),
    /// `i32::MIN` is missing, as in R.
    Integers(&'a [i32]),
    /// Values that are only ever equal or not, such as the addresses of strings. None is missing.
    Tokens(&'a [usize]),
}

impl Column<'_> {
    pub fn rows(&self) -> usize {
        match self {
            Self::Doubles(values) => values.len(),
            Self::Integers(values) => values.len(),
            Self::Tokens(values) => values.len(),
        }
    }

    /// Calls `visit` with each of `slots` and the key of the matching one of `rows`.
    #[inline(always)]
    pub(super) fn zip_keys(
        &self,
        rows: Range<usize>,
        slots: &mut [u64],
        visit: impl Fn(&mut u64, u64),
    ) {
        let slots = slots.iter_mut();
        match self {
            Self::Doubles(values) => {
                (slots.zip(&values[rows])).for_each(|(slot, &value)| visit(slot, key_of(value)))
            }
            Self::Integers(values) => (slots.zip(&values[rows]))
                .for_each(|(slot, &value)| visit(slot, integer_key(value))),
            Self::Tokens(values) => {
                (slots.zip(&values[rows])).for_each(|(slot, &value)| visit(slot, value as u64))
            }
        }
    }

    #[inline(always)]
    pub(super) fn key(&self, row: usize) -> u64 {
        match self {
            Self::Doubles(values) => key_of(values[row]),
            Self::Integers(values) => integer_key(values[row]),
            Self::Tokens(values) => values[row] as u64,
        }
    }
}

/// Keys are in the order of their values, and the two zeros have one.
#[inline(always)]
pub(super) fn key_of(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    match value.is_nan() {
        true => MISSING,
        false => bits ^ ((bits as i64 >> 63) as u64 | SIGN),
    }
}

#[inline(always)]
fn integer_key(value: i32) -> u64 {
    match value {
        i32::MIN => MISSING,
        _ => key_of(value.into()),
    }
}

#[inline(always)]
pub(super) fn value_of(key: u64) -> f64 {
    f64::from_bits(key ^ ((!key as i64 >> 63) as u64 | SIGN))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_keep_the_order_and_the_value() {
        let values = [f64::NEG_INFINITY, -2.5, -5e-324, 0.0, 1.0, f64::INFINITY];
        let keys = values.map(key_of);
        assert!(keys.windows(2).all(|pair| pair[0] < pair[1]) && keys[5] < MISSING);
        assert_eq!(keys.map(value_of), values);
        assert_eq!(key_of(-0.0), key_of(0.0));
        assert_eq!([key_of(-f64::NAN), integer_key(i32::MIN)], [MISSING; 2]);
    }
}
