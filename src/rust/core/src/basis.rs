//! Rows of the orthonormal basis Q₁, straight from the stored Householder vectors.
//!
//! In compact WY form Q₁ = E − V·M with M = T·V₁ᵀ. V holds the vectors, V₁ is its top
//! block, E the first columns of the identity, and T⁻¹ the strict upper triangle of
//! VᵀV with `qraux` on its diagonal. Unlike X·R⁻¹ this needs no model matrix, and it
//! loses no digits when X is ill-conditioned.

use std::ops::Range;

use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatMut, MatRef, Par};

use crate::absorbed::Absorbed;
use crate::decomposition::{Decomposition, RootWeights, ALIAS_TOLERANCE};
use crate::failure::{ensure_sizes, Error, Result};
use crate::linalg::{
    add_inner_products, add_scaled, as_column, column, dot, multiply_arranged, product,
    row_sums_of_squares, scratch, Arranged,
};
use crate::runtime::{block_rows, ranges, Runtime};

/// The matrix Q₁·C for a small C, as a recipe for any of its rows.
#[derive(Clone)]
pub struct Basis<'a> {
    pub decomposition: Decomposition<'a>,
    /// The first `rank` rows, whose Householder entries share their place with R.
    top: Mat<f64>,
    /// −M·C: any later row is its Householder entries times this.
    mixer: Mat<f64>,
    arranged: Arranged,
    /// Whether this is Q₁ itself.
    pub is_orthonormal: bool,
    /// Effects that the model has besides. Q₁ is orthogonal to them.
    pub absorbed: Option<&'a Absorbed>,
}

/// The leverage that absorbed effects add to that of the basis, if there are any.
#[derive(Clone, Copy)]
pub struct Hats<'a>(Option<&'a [f64]>);

impl Hats<'_> {
    /// Writes the hat-values of some `rows`, which in Q₁ are `q`.
    pub fn write(self, rows: Range<usize>, q: MatRef<'_, f64>, hat: &mut [f64]) {
        row_sums_of_squares(q, hat);
        if let Some(added) = self.0 {
            add_scaled(hat, 1.0, &added[rows]);
        }
    }

    /// The effects' part of one.
    pub fn added(self, row: usize) -> f64 {
        self.0.map_or(0.0, |added| added[row])
    }
}

impl<'a> Basis<'a> {
    /// Q₁ itself.
    pub fn new(runtime: &Runtime, decomposition: Decomposition<'a>) -> Result<Self> {
        Self::with_gram(decomposition, decomposition.gram(runtime)?)
    }

    /// The same without a pass over the rows, given [`Decomposition::gram`].
    pub fn with_gram(decomposition: Decomposition<'a>, mut gram: Mat<f64>) -> Result<Self> {
        let (rank, vectors) = (decomposition.rank(), decomposition.top_vectors());
        ensure_sizes(gram.shape() == (rank, rank))?;
        for j in 0..rank {
            // A true reflector has ‖v‖² = 2v₁, which exposes any altered value.
            let lead = vectors[(j, j)];
            let is_reflector = (gram[(j, j)] - 2.0 * lead).abs() < 1e-6;
            let pivot = decomposition.packed[(j, j)];
            if !is_reflector || pivot == 0.0 || !decomposition.column_norm(j).is_finite() {
                return Err(Error::Damaged);
            }
            gram[(j, j)] = if lead == 0.0 { 1.0 } else { lead };
        }
        let mut mixer = Mat::from_fn(rank, rank, |i, j| -vectors[(j, i)]);
        solve_upper_triangular_in_place(gram.transpose(), mixer.as_mut(), Par::Seq);
        let mut top = product(vectors.as_ref(), mixer.as_ref());
        (0..rank).for_each(|j| top[(j, j)] += 1.0);
        Ok(Self {
            decomposition,
            top,
            mixer,
            arranged: Arranged::new(),
            is_orthonormal: true,
            absorbed: None,
        })
    }

    /// The same, for a model whose columns are net of the `absorbed` effects.
    pub fn net_of(self, absorbed: Option<&'a Absorbed>) -> Result<Self> {
        ensure_sizes(absorbed.is_none_or(|own| own.rows() == self.rows()))?;
        Ok(Self { absorbed, ..self })
    }

    /// The rank, with that of any absorbed effects.
    pub fn whole_rank(&self) -> usize {
        self.rank() + self.absorbed.map_or(0, |own| own.rank_and_information().0)
    }

    /// What turns rows of Q₁ into hat-values.
    pub fn hats(&self, runtime: &Runtime) -> Result<Hats<'a>> {
        let added = self.absorbed.map(|own| own.leverage(runtime)).transpose()?;
        Ok(Hats(added.map(|own| &own.values[..])))
    }

    pub fn rows(&self) -> usize {
        self.decomposition.rows()
    }

    pub fn rank(&self) -> usize {
        self.decomposition.rank()
    }

    /// The number of cases, here or elsewhere.
    pub fn cases(&self) -> usize {
        self.decomposition.cases
    }

    /// The leading rows that are cases rather than stand-ins.
    pub fn own_rows(&self) -> usize {
        self.rows() - self.decomposition.stand_ins
    }

    /// The last rows, if they are a penalty's. Only the rows before `start` count in a residual
    /// sum of squares or a deviance.
    pub fn penalty_rows(&self) -> Range<usize> {
        match self.decomposition.has_penalty {
            true => self.own_rows()..self.rows(),
            false => self.rows()..self.rows(),
        }
    }

    pub fn width(&self) -> usize {
        self.mixer.ncols()
    }

    /// The multiply-adds for one row, counting the time to fetch it.
    pub fn row_cost(&self) -> usize {
        self.rank() * (self.width() + 8)
    }

    /// This matrix times `right`, without touching a row.
    pub fn times(&self, right: MatRef<'_, f64>) -> Self {
        Self {
            decomposition: self.decomposition,
            top: product(self.top.as_ref(), right),
            mixer: product(self.mixer.as_ref(), right),
            arranged: Arranged::new(),
            is_orthonormal: false,
            absorbed: self.absorbed,
        }
    }

    /// Writes the given rows into `target`.
    pub fn fill(&self, rows: Range<usize>, target: MatMut<'_, f64>) {
        let split = self.rank().clamp(rows.start, rows.end);
        let (mut upper, lower) = target.split_at_row_mut(split - rows.start);
        if upper.nrows() > 0 {
            upper.copy_from(self.top.subrows(rows.start, split - rows.start));
        }
        let vectors = self.decomposition.packed.subrows(split, rows.end - split);
        multiply_arranged(lower, vectors, self.mixer.as_ref(), &self.arranged);
    }

    /// Calls `visit` with each block of `stripe`: its rows, their place within the
    /// stripe, and their values.
    pub fn for_each_block(
        &self,
        stripe: Range<usize>,
        mut visit: impl FnMut(Range<usize>, Range<usize>, MatRef<'_, f64>),
    ) {
        let size = block_rows(self.rank().max(self.width()));
        let mut space = scratch(size.min(stripe.len()), self.width());
        for rows in ranges(stripe.clone(), size) {
            self.fill(rows.clone(), space.subrows_mut(0, rows.len()));
            let place = rows.start - stripe.start..rows.end - stripe.start;
            visit(rows.clone(), place, space.subrows(0, rows.len()));
        }
    }

    /// Writes any rows, in any order, into `target`.
    pub fn fill_rows(&self, rows: &[usize], mut target: MatMut<'_, f64>) {
        let mut vectors = scratch(rows.len(), self.rank());
        for j in 0..self.rank() {
            let stored = column(self.decomposition.packed, j);
            for (value, &row) in vectors.col_as_slice_mut(j).iter_mut().zip(rows) {
                *value = stored[row];
            }
        }
        multiply_arranged(
            target.as_mut(),
            vectors.as_ref(),
            self.mixer.as_ref(),
            &self.arranged,
        );
        for (place, &row) in rows.iter().enumerate() {
            if row < self.rank() {
                target.as_mut().row_mut(place).copy_from(self.top.row(row));
            }
        }
    }

    /// The given rows, as the columns of a matrix.
    pub fn gather(&self, rows: &[usize]) -> Mat<f64> {
        let mut gathered = Mat::zeros(rows.len(), self.width());
        self.fill_rows(rows, gathered.as_mut());
        gathered.transpose().to_owned()
    }

    /// Adds `factor` times each column to its output, in one pass.
    fn add_to(&self, runtime: &Runtime, factor: f64, outputs: &mut [&mut [f64]]) -> Result<()> {
        ensure_sizes(outputs.len() == self.width())?;
        let work = |stripe, outputs: &mut [&mut [f64]]| {
            self.for_each_block(stripe, |_, place, block| {
                for (j, output) in outputs.iter_mut().enumerate() {
                    add_scaled(&mut output[place.clone()], factor, column(block, j));
                }
            });
        };
        runtime.sweep(self.rows(), self.row_cost(), outputs, work, drop)
    }

    /// Writes this matrix times each column of the column-major `coordinates`.
    pub fn combine(
        &self,
        runtime: &Runtime,
        coordinates: &[f64],
        outputs: &mut [&mut [f64]],
    ) -> Result<()> {
        ensure_sizes(coordinates.len() == self.width() * outputs.len())?;
        outputs.iter_mut().for_each(|output| output.fill(0.0));
        let right = MatRef::from_column_major_slice(coordinates, self.width(), outputs.len());
        self.times(right).add_to(runtime, 1.0, outputs)
    }

    /// The transpose of this matrix times each of `vectors`, in one pass.
    pub fn project(&self, runtime: &Runtime, vectors: &[&[f64]]) -> Result<Mat<f64>> {
        let (rows, rank, count) = (self.rows(), self.rank(), vectors.len());
        ensure_sizes(vectors.iter().all(|vector| vector.len() == rows))?;
        let lower = self.decomposition.packed.subrows(rank, rows - rank);
        let mut along_vectors = Mat::<f64>::zeros(rank, count);
        runtime.sweep(
            lower.nrows(),
            rank * (count + 8),
            &mut [],
            |stripe, _| {
                Mat::from_fn(count, rank, |k, j| {
                    let values = &vectors[k][rank..][stripe.clone()];
                    dot(&column(lower, j)[stripe.clone()], values)
                })
            },
            |sums| along_vectors += sums.transpose(),
        )?;
        let heads = Mat::from_fn(rank, count, |i, k| vectors[k][i]);
        Ok(self.coordinates(&heads, &along_vectors))
    }

    /// Adds Vᵀ·`block` to `sums`, for those of the block's `rows` that lie below R.
    pub fn add_along_vectors(&self, rows: Range<usize>, block: MatRef<f64>, sums: MatMut<f64>) {
        let split = self.rank().clamp(rows.start, rows.end);
        let vectors = self.decomposition.packed.subrows(split, rows.end - split);
        let lower = block.subrows(split - rows.start, rows.end - split);
        add_inner_products(sums, vectors, lower);
    }

    /// The transpose of this matrix times Z, from Z's first `rank` rows and the sum of
    /// [`Self::add_along_vectors`] over the others.
    pub fn coordinates(&self, heads: &Mat<f64>, along_vectors: &Mat<f64>) -> Mat<f64> {
        product(self.top.transpose(), heads.as_ref())
            + product(self.mixer.transpose(), along_vectors.as_ref())
    }

    /// Replaces each vector by its residuals on the basis and any absorbed effects, and returns
    /// the coordinates of what the basis took out. Two passes.
    pub fn residualize(&self, runtime: &Runtime, vectors: &mut [&mut [f64]]) -> Result<Mat<f64>> {
        if let Some(absorbed) = self.absorbed {
            absorbed.residualize(runtime, vectors)?;
        }
        let borrowed: Vec<&[f64]> = vectors.iter().map(|vector| &**vector).collect();
        let coordinates = self.project(runtime, &borrowed)?;
        let fitted = self.times(coordinates.as_ref());
        fitted.add_to(runtime, -1.0, vectors)?;
        Ok(coordinates)
    }

    /// If a column of ones is a combination of the model's columns: what each column
    /// gives to it, as a share of its length. `residuals` receives the part of the
    /// weighted ones that the model does not span.
    pub fn constant_shares(
        &self,
        runtime: &Runtime,
        root_weights: RootWeights,
        residuals: &mut [f64],
    ) -> Result<Option<Vec<f64>>> {
        for (i, value) in residuals.iter_mut().enumerate() {
            *value = root_weights.at(i);
        }
        let length = dot(residuals, residuals).sqrt();
        let coordinates = self.residualize(runtime, &mut [residuals])?;
        if dot(residuals, residuals).sqrt() > ALIAS_TOLERANCE * length {
            return Ok(None);
        }
        let decomposition = &self.decomposition;
        let coefficients = decomposition.coefficients(as_column(coordinates.col_as_slice(0)));
        let share = |j| coefficients[(j, 0)].abs() * decomposition.column_norm(j) / length;
        Ok(Some((0..self.rank()).map(share).collect()))
    }
}
