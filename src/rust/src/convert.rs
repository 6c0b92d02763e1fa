//! R objects as Rust values, borrowed where they are large.

use std::cell::Cell;

use extendr_api::prelude::*;
use extendr_api::SEXP;
use regdiag_core::Error as Failure;

use crate::guard::guarded;

pub type Outcome<T> = regdiag_core::Result<T>;

// `SEXP` points to an opaque struct, which the lint takes for an unsafe type.
#[allow(improper_ctypes)]
extern "C" {
    // extendr's own slices ask for write access, which makes R copy a shared vector.
    fn REAL_RO(vector: SEXP) -> *const f64;
    fn INTEGER_RO(vector: SEXP) -> *const i32;
    fn STRING_PTR_RO(vector: SEXP) -> *const SEXP;
    fn Rf_xlength(vector: SEXP) -> isize;
}

/// The values of `vector`, if it is of this `kind`, which `start` must be the accessor for.
/// A lazy (ALTREP) vector runs its own code to answer, and that can fail.
fn values<T>(
    vector: &Robj,
    kind: Rtype,
    start: unsafe extern "C" fn(SEXP) -> *const T,
) -> Outcome<&[T]> {
    if vector.rtype() != kind {
        return Err(Failure::Mismatch);
    }
    let found = Cell::new(&[][..]);
    // SAFETY: an `Robj` exists only on R's thread. It keeps its values alive, and their type
    // has been checked.
    unsafe {
        guarded(|| {
            let (vector, length) = (vector.get(), Rf_xlength(vector.get()) as usize);
            if length > 0 {
                found.set(std::slice::from_raw_parts(start(vector), length));
            }
            vector
        })?;
    }
    Ok(found.get())
}

/// The values of a double vector.
pub fn doubles(vector: &Robj) -> Outcome<&[f64]> {
    values(vector, Rtype::Doubles, REAL_RO)
}

/// The values of an integer vector.
pub fn integers(vector: &Robj) -> Outcome<&[i32]> {
    values(vector, Rtype::Integers, INTEGER_RO)
}

/// The values of a double vector, or `None` for `NULL`.
pub fn optional_doubles(vector: &Robj) -> Outcome<Option<&[f64]>> {
    (!vector.is_null()).then(|| doubles(vector)).transpose()
}

/// The elements of a character vector. R stores equal strings at one address.
pub fn string_addresses(vector: &Robj) -> Outcome<&[SEXP]> {
    values(vector, Rtype::Strings, STRING_PTR_RO)
}

/// R's one-based indices, from zero.
pub fn from_r_indices(indices: &Robj) -> Outcome<Vec<usize>> {
    let convert =
        |&index: &i32| usize::try_from(i64::from(index) - 1).map_err(|_| Failure::Mismatch);
    integers(indices)?.iter().map(convert).collect()
}

/// The same, or `None` for `NULL`.
pub fn optional_rows(rows: &Robj) -> Outcome<Option<Vec<usize>>> {
    let given = (!rows.is_null()).then(|| from_r_indices(rows));
    given.transpose()
}

/// Indices from one, as doubles so that a long vector's fit too.
pub fn to_r_indices(indices: &[usize]) -> Vec<f64> {
    indices.iter().map(|&index| index as f64 + 1.0).collect()
}

/// `list` with these names.
pub fn named(mut list: List, names: &[impl AsRef<str>]) -> Outcome<List> {
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    list.set_names(names).map_err(|_| Failure::Mismatch)?;
    Ok(list)
}

/// The elements of a named list.
pub struct Fields(Vec<(&'static str, Robj)>);

impl Fields {
    pub fn new(list: &List) -> Self {
        Self(list.iter().collect())
    }

    /// Those of each list in `lists`.
    pub fn each(lists: &List) -> Vec<Self> {
        let lists = lists.values().filter_map(|list| list.as_list());
        lists.map(|list| Self::new(&list)).collect()
    }

    pub fn get(&self, name: &str) -> Outcome<&Robj> {
        let field = self.0.iter().find(|(key, _)| *key == name);
        field.map(|(_, value)| value).ok_or(Failure::Mismatch)
    }

    pub fn doubles(&self, name: &str) -> Outcome<&[f64]> {
        doubles(self.get(name)?)
    }

    /// The values of every element, in order.
    pub fn all_doubles(&self) -> Outcome<Vec<&[f64]>> {
        self.0.iter().map(|(_, value)| doubles(value)).collect()
    }

    pub fn optional_doubles(&self, name: &str) -> Outcome<Option<&[f64]>> {
        optional_doubles(self.get(name)?)
    }

    /// A single double or integer; a double's `NA` arrives as NaN.
    pub fn number(&self, name: &str) -> Outcome<f64> {
        let value = self.get(name)?;
        match value.as_integer() {
            Some(integer) => Ok(integer.into()),
            None => doubles(value)?.first().copied().ok_or(Failure::Mismatch),
        }
    }

    /// Whether there is such a field, and it is not `NULL`.
    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_ok_and(|value| !value.is_null())
    }

    pub fn optional_number(&self, name: &str) -> Outcome<Option<f64>> {
        self.has(name).then(|| self.number(name)).transpose()
    }

    pub fn count(&self, name: &str) -> Outcome<usize> {
        let count = self.get(name)?.as_integer().ok_or(Failure::Mismatch)?;
        usize::try_from(count).map_err(|_| Failure::Mismatch)
    }

    pub fn flag(&self, name: &str) -> Outcome<bool> {
        self.get(name)?.as_bool().ok_or(Failure::Mismatch)
    }
}
