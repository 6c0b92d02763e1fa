//! Looking along one power for a better minimum than the nearest.
//!
//! A weak term's likelihood often has a peak at each end of the range, so Newton's
//! method alone would leave estimates local and intervals too short.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::point::Point;
use super::series::Series;
use crate::linalg::{column, dot, product, Cholesky};

/// Powers on each side of 0.
const SCAN_POINTS: i32 = 20;

/// A term's series at a grid of powers.
pub(super) struct Scan {
    powers: Vec<f64>,
    /// A column for each power.
    series: Mat<f64>,
    /// Each one's squared length cᵀGc.
    squares: Vec<f64>,
}

impl Scan {
    /// `gram` is the term's own block of G.
    pub fn new(series: &Series, gram: MatRef<'_, f64>) -> Self {
        let powers: Vec<f64> = series.grid(SCAN_POINTS).collect();
        let derivatives: Vec<_> = powers
            .iter()
            .map(|&power| series.coefficients(power))
            .collect();
        let series = Mat::from_fn(gram.nrows(), powers.len(), |m, g| derivatives[g][m][0]);
        let by_gram = product(gram, series.as_ref());
        let square = |g| dot(series.col_as_slice(g), by_gram.col_as_slice(g));
        Self {
            squares: (0..powers.len()).map(square).collect(),
            powers,
            series,
        }
    }

    /// A power for `term`, away from its own, that promises a lower deviance than `point`
    /// has plus `slack`, with the other powers as they are.
    /// `rows` are the term's rows of G.
    pub fn distant_minimum(
        &self,
        point: &Point,
        term: usize,
        rows: Range<usize>,
        slack: f64,
    ) -> Option<f64> {
        let others: Vec<usize> = (0..point.powers.len()).filter(|&j| j != term).collect();
        let cross = |i: usize, j: usize| point.information[(i.max(j), i.min(j))];
        let factor = Cholesky::new(
            Mat::from_fn(others.len(), others.len(), |a, b| {
                cross(others[a], others[b])
            })
            .as_ref(),
        );
        let mut own: Vec<f64> = others.iter().map(|&j| cross(term, j)).collect();
        factor.forward(&mut own);
        let slope = point.slopes[term];
        let current = slope * slope * (cross(term, term) - dot(&own, &own));

        // What each power would explain of the residuals that dropping the term leaves.
        let products = product(
            point
                .gram_series
                .subrows(rows.start, rows.len())
                .transpose(),
            self.series.as_ref(),
        );
        let mut shared = vec![0.0; others.len()];
        let mut explained_at = |g: usize| {
            (shared.iter_mut().zip(&others)).for_each(|(value, &j)| *value = products[(2 * j, g)]);
            factor.forward(&mut shared);
            let left = self.squares[g] - dot(&shared, &shared);
            let along = dot(
                column(self.series.as_ref(), g),
                &point.score_left[rows.clone()],
            ) + slope * (products[(2 * term, g)] - dot(&shared, &own));
            if left > 1e-12 * self.squares[g] {
                along * along / left
            } else {
                0.0
            }
        };
        let explained: Vec<f64> = (0..self.powers.len()).map(&mut explained_at).collect();

        let last = explained.len() - 1;
        let promise = |g: usize| {
            let (before, after) = (g.saturating_sub(1), last.min(g + 1));
            let is_own = (self.powers[before]..=self.powers[after]).contains(&point.powers[term]);
            if is_own || explained[g] < explained[before].max(explained[after]) {
                return f64::NEG_INFINITY;
            }
            // The top of a parabola lies at most an eighth of this above its middle point.
            explained[g] + (explained[g] - explained[before].min(explained[after])) / 4.0
        };
        let best = (0..=last).max_by(|&a, &b| promise(a).total_cmp(&promise(b)))?;
        (promise(best) + slack > current).then_some(self.powers[best])
    }
}
