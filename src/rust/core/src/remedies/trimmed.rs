//! Least trimmed squares on a sample that is small enough to hold.
//!
//! Rousseeuw and Van Driessen's method: refitting to the cases that a fit predicts best
//! never raises their sum of squares. Many random starts get two such steps, and the
//! best few are followed to the end.

use faer::{Mat, MatRef};

use crate::error::Result;
use crate::linalg::{apply, column, cross_products, Cholesky};
use crate::order::lowest;
use crate::random::Random;
use crate::runtime::Runtime;

/// Multiply-adds for all the starts together.
const BUDGET: usize = 1 << 28;
const FINALISTS: usize = 5;
const MOST_STEPS: usize = 50;
/// Holds a coefficient that a subset does not determine, such as a rare level's, at 0.
const RIDGE: f64 = 1e-10;

/// A least-trimmed-squares problem.
#[derive(Clone, Copy)]
pub struct Trimmed<'a> {
    /// Roughly orthonormal predictors, then the response.
    pub sample: MatRef<'a, f64>,
    /// How many of the squared residuals count.
    pub kept: usize,
}

struct Trial {
    coefficients: Vec<f64>,
    best_rows: Vec<usize>,
    sum_of_squares: f64,
}

impl Trimmed<'_> {
    fn width(&self) -> usize {
        self.sample.ncols() - 1
    }

    /// The least-squares coefficients of some rows.
    pub fn least_squares(&self, rows: &[usize]) -> Vec<f64> {
        let width = self.width();
        let chosen = Mat::from_fn(rows.len(), width + 1, |i, j| self.sample[(rows[i], j)]);
        let mut cross = cross_products(chosen.as_ref());
        (0..width).for_each(|j| cross[(j, j)] += RIDGE);
        Cholesky::new(cross.submatrix(0, 0, width, width))
            .solve(&cross.col_as_slice(width)[..width])
    }

    /// The size of every row's residual.
    pub fn errors(&self, coefficients: &[f64]) -> Vec<f64> {
        let fitted = apply(self.sample.subcols(0, self.width()), coefficients);
        let response = column(self.sample, self.width());
        (response
            .iter()
            .zip(fitted)
            .map(|(y, fitted)| (y - fitted).abs()))
        .collect()
    }

    fn trial(&self, rows: &[usize]) -> Trial {
        let coefficients = self.least_squares(rows);
        let errors = self.errors(&coefficients);
        let best_rows = lowest(&errors, self.kept);
        Trial {
            coefficients,
            sum_of_squares: best_rows.iter().map(|&row| errors[row].powi(2)).sum(),
            best_rows,
        }
    }

    fn concentrate(&self, mut trial: Trial, steps: usize) -> Trial {
        for _ in 0..steps {
            let next = self.trial(&trial.best_rows);
            if next.sum_of_squares >= trial.sum_of_squares * (1.0 - 1e-9) {
                break;
            }
            trial = next;
        }
        trial
    }

    /// The coefficients with the least trimmed sum of squares that was found.
    pub fn fit(&self, runtime: &Runtime, seed: u64, most_starts: usize) -> Result<Vec<f64>> {
        let (rows, width) = (self.sample.nrows(), self.width());
        let cost = 3 * (rows * (width * width / 4 + 4 * width + 100) + width.pow(3) / 6);
        let start = |stream: usize| {
            let size = if stream == 0 { rows } else { width };
            let chosen = Random::new(seed, stream as u64).sample(rows, size);
            self.concentrate(self.trial(&chosen), 2)
        };
        let by_sum = |a: &Trial, b: &Trial| a.sum_of_squares.total_cmp(&b.sum_of_squares);
        let mut finalists = Vec::new();
        let starts = (BUDGET / cost).clamp(1, most_starts);
        runtime.run(0..starts, cost, start, |trial| {
            finalists.push(trial);
            finalists.sort_by(by_sum);
            finalists.truncate(FINALISTS);
        })?;
        let mut finished = Vec::new();
        let steps = (BUDGET / cost).clamp(2, MOST_STEPS);
        let finish = |trial| self.concentrate(trial, steps);
        runtime.run(finalists.into_iter(), cost, finish, |trial| {
            finished.push(trial)
        })?;
        finished.sort_by(by_sum);
        Ok(finished.swap_remove(0).coefficients)
    }
}
