//! The cubic B-spline basis.

use faer::MatMut;

use crate::failure::{ensure_sizes, Result};
use crate::order::Edges;

/// Cubic pieces between increasing knots, the first and last of which bound the data.
pub struct Spline {
    /// With each boundary knot four times.
    padded: Vec<f64>,
    starts: Edges,
    /// For each piece, the reciprocal spans that de Boor's recursion divides by.
    reciprocals: Vec<[f64; 6]>,
}

impl Spline {
    pub fn new(knots: &[f64]) -> Result<Self> {
        ensure_sizes(knots.len() > 1 && knots.windows(2).all(|pair| pair[0] < pair[1]))?;
        let last = knots.len() - 1;
        let padded = [&[knots[0]; 3], knots, &[knots[last]; 3]].concat();
        let spans = [(4, 3), (4, 2), (5, 3), (4, 1), (5, 2), (6, 3)];
        let of_piece = |k: usize| spans.map(|(to, from)| 1.0 / (padded[k + to] - padded[k + from]));
        Ok(Self {
            reciprocals: (0..last).map(of_piece).collect(),
            starts: Edges::new(knots[..last].to_vec()),
            padded,
        })
    }

    pub fn width(&self) -> usize {
        self.reciprocals.len() + 3
    }

    /// The four functions that are not 0 on a `piece`.
    #[inline(always)]
    fn at(&self, piece: usize, x: f64, weight: f64) -> [f64; 4] {
        let (knots, mut spans) = (
            &self.padded[piece..piece + 7],
            self.reciprocals[piece].iter(),
        );
        let mut values = [weight, 0.0, 0.0, 0.0];
        for degree in 1..4 {
            let mut carried = 0.0;
            for (j, span) in (0..degree).zip(&mut spans) {
                let share = values[j] * span;
                values[j] = carried + (knots[4 + j] - x) * share;
                carried = (x - knots[4 + j - degree]) * share;
            }
            values[degree] = carried;
        }
        values
    }

    /// Writes a row of the basis for each of `x`, times its entry in `weights`.
    pub fn fill(&self, x: &[f64], weights: &[f64], mut target: MatMut<'_, f64>) {
        target.fill(0.0);
        self.starts.place_each(x, |row, piece| {
            let piece = piece.min(self.reciprocals.len() - 1);
            for (j, value) in self.at(piece, x[row], weights[row]).into_iter().enumerate() {
                target[(row, piece + j)] = value;
            }
        });
    }
}
