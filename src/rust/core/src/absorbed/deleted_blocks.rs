//! For a group of rows, log|I − H| and Vᵀ(I − H)⁻¹V, where H is its block of the effects' hat matrix.
//!
//! H = UUᵀ + RΣRᵀ, with U the rows' entries in the first factor and R what those leave of their
//! other entries. I − H must be positive definite, as it is for random effects. There are two ways:
//! through the columns of the rest that the group touches, and through its rows.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatRef, Par, Side};

use super::columns::{short_dot, Columns};
use crate::failure::Result;
use crate::linalg::{
    add_cross_products, add_scaled, column, cross_products, leave_wide_registers, product,
    symmetrize, Cholesky,
};
use crate::memory::try_filled;

/// Rows that are gathered before their cross-products are taken.
const BATCH: usize = 256;

/// A log-determinant, NaN if rounding has lost it, and the cross-products that go with it.
pub(super) type Block = (f64, Mat<f64>);

/// A group's rows by level of the first factor, and the columns of the rest in those cliques.
#[derive(Default)]
pub(super) struct Touched {
    pub rows: Vec<usize>,
    pub rest: Vec<u32>,
    /// The size of each row's clique, summed.
    pub entries: usize,
    pub levels: usize,
    /// For each column of the rest, its place among `rest` counted from 1; or 0.
    local: Vec<u32>,
}

impl Touched {
    pub fn locate(&mut self, columns: &Columns, rows: &[usize]) {
        let (layout, codes) = (&*columns.layout, &columns.layout.first().codes);
        self.local.resize(layout.rest_width(), 0);
        self.rest
            .drain(..)
            .for_each(|at| self.local[at as usize] = 0);
        rows.clone_into(&mut self.rows);
        self.rows.sort_by_key(|&row| codes[row]);
        (self.entries, self.levels) = (0, 0);
        for own in self.rows.chunk_by(|&a, &b| codes[a] == codes[b]) {
            let clique = layout.cliques.of(codes[own[0]] as usize);
            self.entries += own.len() * clique.len();
            self.levels += 1;
            for &at in clique {
                if self.local[at as usize] == 0 {
                    self.rest.push(at);
                    self.local[at as usize] = self.rest.len() as u32;
                }
            }
        }
    }

    /// Puts the columns in the order of elimination, and returns their `places` in it.
    pub fn sort(&mut self, places: &[u32]) -> Vec<u32> {
        self.rest.sort_unstable_by_key(|&at| places[at as usize]);
        (self.rest.iter().zip(1..)).for_each(|(&at, k)| self.local[at as usize] = k);
        self.rest.iter().map(|&at| places[at as usize]).collect()
    }

    /// Each level, with its rows.
    fn by_level<'a>(&'a self, columns: &'a Columns) -> impl Iterator<Item = (usize, &'a [usize])> {
        let codes = &columns.layout.first().codes;
        (self.rows.chunk_by(|&a, &b| codes[a] == codes[b])).map(|own| (codes[own[0]] as usize, own))
    }
}

/// Makes `u` a row of U.
fn first_entries(columns: &Columns, row: usize, u: &mut [f64]) {
    let root = columns.roots().at(row);
    (u.iter_mut().zip(&columns.values)).for_each(|(u, values)| *u = root * values[row]);
}

/// A row's entries in the rest, with their columns.
fn rest_entries(columns: &Columns, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
    let (layout, root) = (&*columns.layout, columns.roots().at(row));
    let entry = move |e: usize| (layout.rest_column(row, e), root * columns.values[e][row]);
    layout.rest_entries().map(entry)
}

/// The entries of a row of R, given that of U. A column may come twice, and its values then add.
fn net_entries<'a>(
    columns: &'a Columns,
    row: usize,
    u: &'a [f64],
) -> impl Iterator<Item = (usize, f64)> + 'a {
    let cliques = &columns.layout.cliques;
    let items = cliques.range(columns.layout.first().codes[row] as usize);
    let taken = |item: usize| {
        let value = short_dot(columns.cross_of(item), u);
        (cliques.items[item] as usize, -value)
    };
    items.map(taken).chain(rest_entries(columns, row))
}

/// I − UᵀU for some increasing `rows` of a `level`. If they are many it is summed over the others,
/// since little of it may be left.
fn left_of_level(columns: &Columns, level: usize, rows: &[usize]) -> Cholesky {
    let (members, slots) = (
        columns.layout.members.of(level),
        columns.layout.first().slots(),
    );
    let (mut left, mut u) = (Mat::zeros(slots, slots), vec![0.0; slots]);
    let mut add = |row: usize, sign: f64| {
        first_entries(columns, row, &mut u);
        (0..slots).for_each(|j| add_scaled(left.col_as_slice_mut(j), sign * u[j], &u));
    };
    if 4 * rows.len() >= members.len() {
        let members = members.iter().map(|&row| row as usize);
        let others = members.filter(|row| rows.binary_search(row).is_err());
        others.for_each(|row| add(row, 1.0));
    } else {
        rows.iter().for_each(|&row| add(row, -1.0));
        (0..slots).for_each(|j| left[(j, j)] += 1.0);
    }
    Cholesky::new(left.as_ref())
}

/// With W = [R, V]: log|I − UUᵀ|, and Wᵀ(I − UUᵀ)⁻¹W.
fn net_of_first(columns: &Columns, touched: &Touched, v: MatRef<'_, f64>) -> Block {
    let (size, slots) = (touched.rest.len(), columns.layout.first().slots());
    let width = size + v.ncols();
    let (mut sums, mut batch) = (Mat::zeros(width, width), Vec::new());
    let mut flush = |batch: &mut Vec<f64>, least: usize| {
        if batch.len() >= least * width {
            let rows = MatRef::from_row_major_slice(batch, batch.len() / width, width);
            add_cross_products(sums.as_mut(), rows.to_owned().as_ref());
            batch.clear();
        }
    };
    let (mut log_determinant, mut u) = (0.0, vec![0.0; slots]);
    let mut along = vec![0.0; slots * width];
    for (level, rows) in touched.by_level(columns) {
        along.fill(0.0);
        for &row in rows {
            first_entries(columns, row, &mut u);
            let start = batch.len();
            batch.resize(start + size, 0.0);
            for (at, value) in net_entries(columns, row, &u) {
                batch[start + touched.local[at] as usize - 1] += value;
            }
            batch.extend((0..v.ncols()).map(|j| v[(row, j)]));
            for (own, w) in along.chunks_exact_mut(slots).zip(&batch[start..]) {
                own.iter_mut().zip(&u).for_each(|(sum, u)| *sum += u * w);
            }
            flush(&mut batch, BATCH);
        }
        let left = left_of_level(columns, level, rows);
        log_determinant += left.log_determinant();
        along
            .chunks_exact_mut(slots)
            .for_each(|own| left.forward(own));
        (0..slots).for_each(|slot| batch.extend(along[slot..].iter().step_by(slots)));
    }
    flush(&mut batch, 1);
    symmetrize(&mut sums);
    (log_determinant, sums)
}

/// Given `inverse`, which is Σ on the columns touched. With c of them, it costs c² a row and c³.
pub(super) fn by_columns(
    columns: &Columns,
    touched: &Touched,
    v: MatRef<'_, f64>,
    inverse: &[f64],
) -> Block {
    let (size, (first, sums)) = (touched.rest.len(), net_of_first(columns, touched, v));
    if size == 0 {
        return (first, sums);
    }
    let inverse = Cholesky::new(MatRef::from_column_major_slice(inverse, size, size));
    let turned = product(inverse.lower().transpose(), sums.subrows(0, size));
    let taken = product(turned.subcols(0, size), inverse.lower());
    let left = Cholesky::new((Mat::<f64>::identity(size, size) - taken).as_ref());
    let added = cross_products(left.whiten(turned.subcols(size, v.ncols())).as_ref());
    let own = sums.submatrix(size, size, v.ncols(), v.ncols());
    (first + left.log_determinant(), added + own)
}

/// In four sums, which need not wait for one another.
fn sparse_dot(entries: &[(usize, f64)], dense: &[f64]) -> f64 {
    let (fours, mut sums) = (entries.chunks_exact(4), [0.0; 4]);
    (fours.remainder().iter()).for_each(|&(at, value)| sums[0] += value * dense[at]);
    for own in fours {
        (sums.iter_mut().zip(own)).for_each(|(sum, &(at, value))| *sum += value * dense[at]);
    }
    sums.iter().sum()
}

/// Given `inverse`, which is [ΣBᵀ, Σ] in full. With m rows it costs m² for each entry of a clique,
/// and m³.
pub(super) fn by_rows(
    columns: &Columns,
    touched: &Touched,
    v: MatRef<'_, f64>,
    inverse: MatRef<'_, f64>,
) -> Result<Block> {
    let (first, rows) = (columns.layout.first(), &touched.rows);
    let (size, slots) = (rows.len(), first.slots());
    let (mut us, mut entries, mut starts) = (vec![0.0; size * slots], Vec::new(), vec![0]);
    for (&row, u) in rows.iter().zip(us.chunks_exact_mut(slots)) {
        first_entries(columns, row, u);
        entries.extend(net_entries(columns, row, u));
        starts.push(entries.len());
    }
    let (mut left, mut moved) = (try_filled(0.0, size * size)?, vec![0.0; inverse.nrows()]);
    for (j, (&row, u)) in rows.iter().zip(us.chunks_exact(slots)).enumerate() {
        moved.fill(0.0);
        let own = (0..slots).map(|slot| (first.column(row, slot), -u[slot]));
        let rest = rest_entries(columns, row).map(|(at, value)| (first.width() + at, value));
        own.chain(rest)
            .for_each(|(at, value)| add_scaled(&mut moved, value, column(inverse, at)));
        for i in j..size {
            let mut hat = sparse_dot(&entries[starts[i]..starts[i + 1]], &moved);
            if first.codes[rows[i]] == first.codes[row] {
                hat += short_dot(u, &us[i * slots..]);
            }
            left[i + j * size] = f64::from(i == j) - hat;
        }
    }
    let mut whitened = Mat::from_fn(size, v.ncols(), |i, j| v[(rows[i], j)]);
    let factor = MatRef::from_column_major_slice(&left, size, size).llt(Side::Lower);
    let log_determinant = factor.map_or(f64::NAN, |factor| {
        solve_lower_triangular_in_place(factor.L(), whitened.as_mut(), Par::Seq);
        (0..size).map(|i| 2.0 * factor.L()[(i, i)].ln()).sum()
    });
    leave_wide_registers();
    Ok((log_determinant, cross_products(whitened.as_ref())))
}
