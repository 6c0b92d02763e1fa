//! S = LΔLᵀ by faer's supernodal factorization, and the entries of Σ = S⁻¹ in the pattern of L.

use std::ops::Range;
use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_inverse::invert_unit_lower_triangular;
use faer::sparse::SparseColMatRef;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};

use super::columns::Columns;
use super::pattern::Pattern;
use crate::failure::{Error, Result};
use crate::linalg::{add_scaled, dot, leave_wide_registers};
use crate::memory::try_filled;
use crate::runtime::{ranges, Runtime};

/// What a pivot that has vanished is replaced by, which gives its column an effect of 0.
const LEFT_OUT: f64 = 1e100;
/// Columns of a large supernode's inverse between two chances to stop.
const PANEL: usize = 256;

/// One supernode. Its values are a dense matrix, with a row for each of its `columns` and then for
/// each of those `below`.
struct Node<'a> {
    columns: Range<usize>,
    below: &'a [u32],
    values: Range<usize>,
}

impl Node<'_> {
    fn height(&self) -> usize {
        self.columns.len() + self.below.len()
    }

    /// Where the values of the column at this `place` start.
    fn start_of(&self, place: usize) -> usize {
        self.values.start + (place - self.columns.start) * self.height()
    }
}

pub(super) struct Factorization {
    pub pattern: Arc<Pattern>,
    /// Δ on the diagonal, and L below it.
    values: Vec<f64>,
}

impl Factorization {
    /// A column is left out if no more than `least` is left of its diagonal of 1.
    pub fn new(
        runtime: &Runtime,
        pattern: Arc<Pattern>,
        columns: &Columns,
        least: f64,
    ) -> Result<Self> {
        let (lower, symbolic) = (pattern.schur.values(runtime, columns)?, &pattern.symbolic);
        let mut values = try_filled(0.0, symbolic.len_val())?;
        let wanted = symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        let mut space =
            MemBuffer::try_new(wanted).map_err(|_| Error::OutOfMemory(wanted.size_bytes()))?;
        let signs = try_filled(1, pattern.places.len())?;
        let outcome = symbolic.factorize_numeric_ldlt(
            &mut values,
            SparseColMatRef::new(pattern.schur.lower(), &lower),
            Side::Lower,
            LdltRegularization {
                dynamic_regularization_signs: Some(&signs),
                dynamic_regularization_delta: LEFT_OUT,
                dynamic_regularization_epsilon: least,
            },
            Par::Seq,
            MemStack::new(&mut space),
            Default::default(),
        );
        leave_wide_registers();
        outcome.map_err(|_| Error::Damaged)?;
        Ok(Self { pattern, values })
    }

    pub fn size(&self) -> usize {
        self.values.len()
    }

    fn node(&self, node: usize) -> Node<'_> {
        let nodes = self.pattern.nodes();
        let ends = &nodes.col_ptr_for_val()[node..];
        Node {
            columns: nodes.supernode_begin()[node] as usize..nodes.supernode_end()[node] as usize,
            below: nodes.supernode(node).pattern(),
            values: ends[0] as usize..ends[1] as usize,
        }
    }

    fn nodes(&self) -> impl DoubleEndedIterator<Item = Node<'_>> {
        (0..self.pattern.nodes().n_supernodes()).map(|node| self.node(node))
    }

    /// Each column's pivot, or `None` if it was left out.
    pub fn pivots(&self) -> impl Iterator<Item = Option<f64>> + '_ {
        self.pattern.places.iter().map(|&place| {
            let (place, node) = (
                place as usize,
                self.node(self.pattern.owners[place as usize] as usize),
            );
            Some(self.values[node.start_of(place) + place - node.columns.start])
                .filter(|&pivot| pivot != LEFT_OUT)
        })
    }

    /// The pivot at `place`, and L below it: within its supernode, and further down.
    fn column(&self, node: &Node, place: usize) -> (f64, &[f64], &[f64]) {
        let values = &self.values[node.start_of(place)..][..node.height()];
        let (own, below) = values.split_at(node.columns.len());
        let diagonal = place - node.columns.start;
        (own[diagonal], &own[diagonal + 1..], below)
    }

    /// x ← Σx.
    pub fn solve(&self, x: &mut [f64]) {
        let mut ordered = vec![0.0; x.len()];
        (self.pattern.places.iter().zip(&*x)).for_each(|(&place, &x)| ordered[place as usize] = x);
        self.solve_in_order(&mut ordered);
        (self.pattern.places.iter().zip(x)).for_each(|(&place, x)| *x = ordered[place as usize]);
    }

    /// The same for a vector in the order of elimination.
    pub fn solve_in_order(&self, ordered: &mut [f64]) {
        let mut tail = Vec::new();
        for node in self.nodes() {
            tail.clear();
            tail.resize(node.below.len(), 0.0);
            for place in node.columns.clone() {
                let ((pivot, own, below), value) = (self.column(&node, place), ordered[place]);
                add_scaled(&mut ordered[place + 1..node.columns.end], -value, own);
                add_scaled(&mut tail, -value, below);
                ordered[place] = value / pivot;
            }
            (node.below.iter().zip(&tail)).for_each(|(&row, value)| ordered[row as usize] += value);
        }
        for node in self.nodes().rev() {
            tail.clear();
            tail.extend(node.below.iter().map(|&row| ordered[row as usize]));
            for place in node.columns.clone().rev() {
                let (_, own, below) = self.column(&node, place);
                ordered[place] -=
                    dot(own, &ordered[place + 1..node.columns.end]) + dot(below, &tail);
            }
        }
    }

    /// Σ in the places of L, by Takahashi's recursion from the last supernode to the first. With
    /// Y = L₂₁L₁₁⁻¹, Σ₂₁ = −Σ₂₂Y and Σ₁₁ = L₁₁⁻ᵀΔ⁻¹L₁₁⁻¹ − YᵀΣ₂₁. It costs about two factorizations.
    pub fn selected_inverse(&self, runtime: &Runtime) -> Result<Vec<f64>> {
        let (mut inverse, mut later) = (try_filled(0.0, self.size())?, Vec::new());
        for node in self.nodes().rev() {
            let (width, count) = (node.columns.len(), node.below.len());
            later.clear();
            (later.try_reserve(count * count))
                .map_err(|_| Error::OutOfMemory(8 * count * count))?;
            if !self.gather(&inverse, node.below, &mut later) {
                return Err(Error::Mismatch);
            }
            let factor = MatRef::from_column_major_slice(
                &self.values[node.values.clone()],
                node.height(),
                width,
            );
            let (top, bottom) = factor.split_at_row(width);
            let mut space = try_filled(0.0, node.values.len())?;
            let (mut undone, mut y) =
                MatMut::from_column_major_slice_mut(&mut space, node.height(), width)
                    .split_at_row_mut(width);
            invert_unit_lower_triangular(undone.as_mut(), top, Par::Seq);
            undone.as_mut().diagonal_mut().fill(1.0);
            let (whole, lower) = (BlockStructure::Rectangular, BlockStructure::TriangularLower);
            triangular::matmul(
                y.as_mut(),
                whole,
                Accum::Replace,
                bottom,
                whole,
                undone.as_ref(),
                lower,
                1.0,
                Par::Seq,
            );

            let target = MatMut::from_column_major_slice_mut(
                &mut inverse[node.values.clone()],
                node.height(),
                width,
            );
            let (mut own, mut across) = target.split_at_row_mut(width);
            let later = MatRef::from_column_major_slice(&later, count, count);
            matmul(
                across.as_mut(),
                Accum::Replace,
                later,
                y.as_ref(),
                -1.0,
                Par::Seq,
            );
            for panel in ranges(0..width, PANEL) {
                let (start, height) = (panel.start, width - panel.start);
                let part = undone.as_ref().submatrix(start, start, height, height);
                let scaled = Mat::from_fn(height, panel.len(), |i, j| {
                    part[(i, j)] / top[(start + i, start + i)]
                });
                let mut own = own
                    .as_mut()
                    .submatrix_mut(start, start, height, panel.len());
                let upper = BlockStructure::TriangularUpper;
                triangular::matmul(
                    own.as_mut(),
                    whole,
                    Accum::Replace,
                    part.transpose(),
                    upper,
                    scaled.as_ref(),
                    whole,
                    1.0,
                    Par::Seq,
                );
                let (left, right) = (
                    y.as_ref().subcols(start, height),
                    across.as_ref().subcols(start, panel.len()),
                );
                matmul(own, Accum::Add, left.transpose(), right, -1.0, Par::Seq);
                leave_wide_registers();
                runtime.checkpoint()?;
            }
        }
        Ok(inverse)
    }

    /// Writes all of Σ = L⁻ᵀΔ⁻¹L⁻¹, in the columns' own order. It costs a third of its size cubed.
    pub fn whole_inverse(&self, runtime: &Runtime, inverse: &mut [f64]) -> Result<()> {
        let (places, size) = (&self.pattern.places, self.pattern.places.len());
        let (mut lower, mut undone) =
            (try_filled(0.0, size * size)?, try_filled(0.0, size * size)?);
        let mut pivots = Vec::new();
        for node in self.nodes() {
            for place in node.columns.clone() {
                let ((pivot, own, below), target) =
                    (self.column(&node, place), &mut lower[place * size..]);
                target[place + 1..node.columns.end].copy_from_slice(own);
                (node.below.iter().zip(below))
                    .for_each(|(&row, value)| target[row as usize] = *value);
                pivots.push(pivot.sqrt());
            }
        }
        let mut lower = MatMut::from_column_major_slice_mut(&mut lower, size, size);
        let mut undone = MatMut::from_column_major_slice_mut(&mut undone, size, size);
        invert_unit_lower_triangular(undone.as_mut(), lower.as_ref(), Par::Seq);
        undone.as_mut().diagonal_mut().fill(1.0);
        (0..size).for_each(|j| (j..size).for_each(|i| undone[(i, j)] /= pivots[i]));
        for panel in ranges(0..size, PANEL) {
            let (start, height) = (panel.start, size - panel.start);
            let part = undone.as_ref().submatrix(start, start, height, height);
            triangular::matmul(
                lower
                    .as_mut()
                    .submatrix_mut(start, start, height, panel.len()),
                BlockStructure::Rectangular,
                Accum::Replace,
                part.transpose(),
                BlockStructure::TriangularUpper,
                part.subcols(0, panel.len()),
                BlockStructure::Rectangular,
                1.0,
                Par::Seq,
            );
            leave_wide_registers();
            runtime.checkpoint()?;
        }
        for (target, &j) in inverse.chunks_exact_mut(size).zip(places) {
            let entry = |i: u32| lower[(i.max(j) as usize, i.min(j) as usize)];
            (target.iter_mut().zip(places)).for_each(|(to, &i)| *to = entry(i));
        }
        Ok(())
    }

    /// Makes `block` the square of the selected `inverse` at these increasing `places`. False if
    /// they are not all in the pattern, as those of a clique always are.
    pub fn gather(&self, inverse: &[f64], places: &[u32], block: &mut Vec<f64>) -> bool {
        let size = places.len();
        block.resize(size * size, 0.0);
        let (mut done, mut rows) = (0, Vec::with_capacity(size));
        while done < size {
            let node = self.node(self.pattern.owners[places[done] as usize] as usize);
            let own = places[done..].partition_point(|&place| (place as usize) < node.columns.end);
            rows.clear();
            rows.extend(
                places[done..][..own]
                    .iter()
                    .map(|&place| place as usize - node.columns.start),
            );
            let mut passed = 0;
            for place in &places[done + own..] {
                if node.below.get(passed) != Some(place) {
                    match node.below[passed..].binary_search(place) {
                        Ok(ahead) => passed += ahead,
                        Err(_) => return false,
                    }
                }
                rows.push(node.columns.len() + passed);
                passed += 1;
            }
            for j in done..done + own {
                let values = &inverse[node.start_of(places[j] as usize)..];
                for (i, &row) in (j..size).zip(&rows[j - done..]) {
                    (block[i + j * size], block[j + i * size]) = (values[row], values[row]);
                }
            }
            done += own;
        }
        true
    }
}
