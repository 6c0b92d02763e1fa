//! The deviance of one weighted least-squares step, as a function of the powers.
//!
//! With the untransformed columns regressed out, let G be the polynomials'
//! cross-products and g their products with the residuals. Moving the series
//! coefficients by d changes the deviance by dᵀGd − 2dᵀg. The powers λ allow only
//! coefficients βⱼ·c(λⱼ), and the slopes β are solved for at every λ.

use std::cell::OnceCell;

use faer::{Mat, MatRef};

use super::point::Point;
use super::scan::Scan;
use super::series::{Derivatives, Series};
use crate::linalg::{add_scaled, as_column, dot, multiply, product, Cholesky};

pub(super) struct Quadratic<'a> {
    pub series: &'a [Series],
    gram: Mat<f64>,
    score: Vec<f64>,
    /// The series coefficients from which a step starts, and G times them.
    current: Vec<f64>,
    gram_current: Vec<f64>,
    /// The untransformed columns' cross-products, and their whitened products with
    /// the polynomials and, last, the residuals.
    others: Cholesky,
    with_others: Mat<f64>,
    scans: OnceCell<Vec<Scan>>,
}

impl<'a> Quadratic<'a> {
    /// `cross` is for the columns [Q₁ | polynomials | residual], and `others` spans
    /// the untransformed columns within Q₁.
    pub fn new(
        series: &'a [Series],
        cross: MatRef<'_, f64>,
        others: MatRef<'_, f64>,
        current: Vec<f64>,
    ) -> Self {
        let (rank, size) = (others.nrows(), current.len());
        let by_others = product(others.transpose(), cross.subrows(0, rank));
        let factor = Cholesky::new(product(by_others.subcols(0, rank), others).as_ref());
        let with_others = factor.whiten(by_others.subcols(rank, size + 1));
        let mut gram = cross.submatrix(rank, rank, size, size + 1)
            - product(
                with_others.subcols(0, size).transpose(),
                with_others.as_ref(),
            );
        let score = gram.col_as_slice(size).to_vec();
        gram.truncate(size, size);
        let gram_current = product(gram.as_ref(), as_column(&current));
        Self {
            series,
            gram_current: gram_current.col_as_slice(0).to_vec(),
            gram,
            score,
            current,
            others: factor,
            with_others,
            scans: OnceCell::new(),
        }
    }

    /// The best step to `powers`, for residuals shrunk by the factor `length`.
    /// It costs the square of the number of polynomials, whatever the number of rows.
    pub fn at(&self, powers: &[f64], length: f64) -> Point {
        let (count, size) = (self.series.len(), self.current.len());
        let derivatives: Vec<Vec<Derivatives>> = (self.series.iter().zip(powers))
            .map(|(series, &power)| series.coefficients(power))
            .collect();
        // c, c′ and c″, each with every term's coefficients in that term's rows.
        let mut stacked = Mat::zeros(size, 3);
        let mut by_gram = Mat::zeros(size, 2 * count);
        for (j, series) in self.series.iter().enumerate() {
            let (start, len) = (series.columns.start, series.columns.len());
            for (row, orders) in series.columns.clone().zip(&derivatives[j]) {
                (0..3).for_each(|order| stacked[(row, order)] = orders[order]);
            }
            let (gram, pair) = (
                self.gram.subcols(start, len),
                stacked.submatrix(start, 0, len, 2),
            );
            multiply(by_gram.subcols_mut(2 * j, 2), gram, pair);
        }
        let along = |j: usize, order: usize, vector: &[f64]| {
            let rows = self.series[j].columns.clone();
            dot(&stacked.col_as_slice(order)[rows.clone()], &vector[rows])
        };
        let information = Mat::from_fn(2 * count, 2 * count, |a, b| match a >= b {
            true => along(
                a % count,
                a / count,
                by_gram.col_as_slice(2 * (b % count) + b / count),
            ),
            false => 0.0,
        });

        let mut score_left = self.gram_current.clone();
        add_scaled(&mut score_left, length, &self.score);
        let linear = Cholesky::new(information.submatrix(0, 0, count, count));
        let slopes = linear.solve(
            &(0..count)
                .map(|j| along(j, 0, &score_left))
                .collect::<Vec<_>>(),
        );
        let mut step: Vec<f64> = self.current.iter().map(|value| -value).collect();
        for (j, series) in self.series.iter().enumerate() {
            let rows = series.columns.clone();
            add_scaled(
                &mut step[rows.clone()],
                slopes[j],
                &stacked.col_as_slice(0)[rows],
            );
        }
        // Taken from the step itself, which is small when the coefficients are not.
        let gram_step = product(self.gram.as_ref(), as_column(&step));
        let gram_step = gram_step.col_as_slice(0);
        let mut score_left: Vec<f64> = self.score.iter().map(|value| length * value).collect();
        add_scaled(&mut score_left, -1.0, gram_step);

        let power_scores: Vec<f64> = (0..count).map(|j| along(j, 1, &score_left)).collect();
        let mixed = linear.whiten(
            Mat::from_fn(count, count, |i, j| {
                slopes[j] * information[(count + j, i)] - f64::from(i == j) * power_scores[j]
            })
            .as_ref(),
        );
        let hessian = Mat::from_fn(count, count, |i, j| {
            let outer = slopes[i] * slopes[j] * information[(count + i.max(j), count + i.min(j))];
            let bend = if i == j {
                slopes[j] * along(j, 2, &score_left)
            } else {
                0.0
            };
            2.0 * (outer - bend - dot(mixed.col_as_slice(i), mixed.col_as_slice(j)))
        });
        let by_others = self.with_others.col_as_slice(size);
        let spread = (0..size).map(|a| step[a].powi(2) * self.gram[(a, a)].abs());
        Point {
            powers: powers.to_vec(),
            change: dot(&step, gram_step)
                - 2.0 * length * dot(&step, &self.score)
                - length * length * dot(by_others, by_others),
            noise: 16.0 * f64::EPSILON * spread.sum::<f64>(),
            gradient: (0..count)
                .map(|j| -2.0 * slopes[j] * power_scores[j])
                .collect(),
            hessian,
            slopes,
            information,
            step,
            gram_series: by_gram,
            score_left,
        }
    }

    /// A distant power for `term` that promises a lower deviance than `point` has plus `slack`.
    pub fn distant_minimum(&self, point: &Point, term: usize, slack: f64) -> Option<f64> {
        let scan = |series: &Series| {
            let (start, len) = (series.columns.start, series.columns.len());
            Scan::new(series, self.gram.submatrix(start, start, len, len))
        };
        let scans = self
            .scans
            .get_or_init(|| self.series.iter().map(scan).collect());
        scans[term].distant_minimum(point, term, self.series[term].columns.clone(), slack)
    }

    /// The series coefficients at `point`.
    pub fn coefficients(&self, point: &Point) -> Vec<f64> {
        let moved = self.current.iter().zip(&point.step);
        moved.map(|(current, step)| current + step).collect()
    }

    /// The step that goes with `point` in the untransformed columns.
    pub fn step_in_others(&self, point: &Point, length: f64) -> Vec<f64> {
        let mut weights: Vec<f64> = point.step.iter().map(|value| -value).collect();
        weights.push(length);
        let mut step = product(self.with_others.as_ref(), as_column(&weights));
        self.others.backward(step.col_as_slice_mut(0));
        step.col_as_slice(0).to_vec()
    }
}
