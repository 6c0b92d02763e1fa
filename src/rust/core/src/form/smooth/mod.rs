//! Cleveland's local linear smoother, in time linear in n after a sort.
//!
//! Two economies apply past [`EXACT_ROWS`] points, both measured against the local
//! bandwidth so that skew, gaps and outliers in x cost no accuracy. The line is fitted
//! at anchors and interpolated between them; and a run of points much narrower than
//! the bandwidth enters a fit through its moments.

mod bisquare;
mod curve;
mod sorted;

use std::ops::Range;

use crate::decomposition::RootWeights;
use crate::failure::{ensure_sizes, Error, Result};
use crate::memory::try_filled;
use crate::order::Edges;
use crate::runtime::{ranges, Runtime};
use curve::Curve;
use sorted::{sorted_points, Point};

/// Up to this many points, every distinct x has its own fit.
const EXACT_ROWS: usize = 1000;
/// The gap between anchors, as a share of the bandwidth.
const ANCHOR_GAP: f64 = 1.0 / 64.0;
/// The widest run that may stand for its points, as a share of the bandwidth.
const RUN_WIDTH: f64 = 1.0 / 64.0;
const RUNS_IN_WINDOW: usize = 512;

#[derive(Clone, Copy)]
pub struct Smoother {
    /// The share of the points in each window.
    pub span: f64,
    /// Rounds of bisquare reweighting; 0 for a smooth that is not robust.
    pub robustness_rounds: usize,
}

/// A place where a line is fitted.
struct Anchor {
    x: f64,
    window: Range<usize>,
    bandwidth: f64,
}

/// Weighted sums of 1, d, d², y and d·y, where d is the distance from some origin.
#[derive(Clone, Copy, Default)]
struct Moments([f64; 5]);

impl Moments {
    #[inline(always)]
    fn add_point(&mut self, weight: f64, d: f64, y: f64) {
        let terms = [1.0, d, d * d, y, d * y];
        (self.0.iter_mut().zip(terms)).for_each(|(sum, term)| *sum += weight * term);
    }

    /// Adds `other`, whose origin lies at `d`.
    #[inline(always)]
    fn add_moments(&mut self, weight: f64, d: f64, other: &Self) {
        let [w, wd, wdd, wy, wdy] = other.0;
        let terms = [
            w,
            wd + d * w,
            wdd + d * (2.0 * wd + d * w),
            wy,
            wdy + d * wy,
        ];
        (self.0.iter_mut().zip(terms)).for_each(|(sum, term)| *sum += weight * term);
    }

    /// The fitted line at the origin: the mean, if the points have no spread.
    fn intercept(&self) -> f64 {
        let [_, d, dd, y, dy] = self.0.map(|sum| sum / self.0[0]);
        let variance = dd - d * d;
        match variance > 1e-10 * dd {
            true => y - d * (dy - d * y) / variance,
            false => y,
        }
    }
}

fn tricube(distance: f64, bandwidth: f64) -> f64 {
    match distance == 0.0 {
        true => 1.0,
        false => (1.0 - (distance.abs() / bandwidth).min(1.0).powi(3)).powi(3),
    }
}

/// The rows whose x equals `x`.
fn ties(points: &[Point], x: f64) -> Range<usize> {
    points.partition_point(|point| point.x < x)..points.partition_point(|point| point.x <= x)
}

/// Anchors from the first point to the last, each with its `size` nearest points.
fn place_anchors(points: &[Point], size: usize) -> Vec<Anchor> {
    let gap = if points.len() > EXACT_ROWS {
        ANCHOR_GAP
    } else {
        0.0
    };
    let (mut anchors, mut row, mut start) = (Vec::new(), 0, 0);
    while row < points.len() {
        let x = points[row].x;
        // The window slides while its first point is further away than the next outside.
        let mut last = points.len() - size;
        while start < last {
            let middle = start + (last - start) / 2;
            match x - points[middle].x > points[middle + size].x - x {
                true => start = middle + 1,
                false => last = middle,
            }
        }
        let bandwidth = (x - points[start].x).max(points[start + size - 1].x - x);
        let equal = ties(points, x);
        let reach = points.partition_point(|point| point.x <= x + gap * bandwidth);
        row = equal.end.max(reach - 1);
        anchors.push(Anchor {
            x,
            window: if bandwidth > 0.0 {
                start..start + size
            } else {
                equal
            },
            bandwidth,
        });
    }
    anchors
}

/// One round's weighted points, with the moments of each run about its first point.
struct Round<'a> {
    points: &'a [Point],
    weights: &'a [f64],
    run_size: usize,
    runs: Vec<Moments>,
}

impl<'a> Round<'a> {
    fn new(
        runtime: &Runtime,
        points: &'a [Point],
        weights: &'a [f64],
        run_size: usize,
    ) -> Result<Self> {
        let mut runs = Vec::new();
        if run_size > 1 {
            let sum = |rows: Range<usize>| {
                let (mut moments, origin) = (Moments::default(), points[rows.start].x);
                for (point, &weight) in points[rows.clone()].iter().zip(&weights[rows]) {
                    moments.add_point(weight, point.x - origin, point.y);
                }
                moments
            };
            let piece = run_size * (1 + (1 << 14) / run_size);
            let work = |rows| ranges(rows, run_size).map(sum).collect::<Vec<_>>();
            runtime.run(ranges(0..points.len(), piece), 30 * piece, work, |more| {
                runs.extend(more)
            })?;
        }
        Ok(Self {
            points,
            weights,
            run_size,
            runs,
        })
    }

    fn fit(&self, anchor: &Anchor) -> f64 {
        let (points, bandwidth) = (self.points, anchor.bandwidth);
        let mut sums = Moments::default();
        let mut row = anchor.window.start;
        while row < anchor.window.end {
            let run = row / self.run_size;
            let end = match self.runs.is_empty() {
                true => anchor.window.end,
                false => anchor.window.end.min((run + 1) * self.run_size),
            };
            let is_whole = !self.runs.is_empty() && end - row == self.run_size;
            if is_whole && points[end - 1].x - points[row].x <= RUN_WIDTH * bandwidth {
                let (moments, d) = (&self.runs[run], points[row].x - anchor.x);
                if moments.0[0] > 0.0 {
                    sums.add_moments(
                        tricube(d + moments.0[1] / moments.0[0], bandwidth),
                        d,
                        moments,
                    );
                }
            } else {
                for (point, weight) in points[row..end].iter().zip(&self.weights[row..end]) {
                    let d = point.x - anchor.x;
                    sums.add_point(weight * tricube(d, bandwidth), d, point.y);
                }
            }
            row = end;
        }
        if sums.0[0] <= 0.0 {
            // Every neighbour was rejected as an outlier, so the data here stand alone.
            for point in &points[ties(points, anchor.x)] {
                sums.add_point(point.root_weight.powi(2), 0.0, point.y);
            }
        }
        sums.intercept()
    }
}

/// Writes the local linear smooth of `y` on `x` at every point: tricube weights on the
/// nearest `span` of the points, times the prior weights, times bisquare weights for
/// residuals on the scale of six times their median size. `x` and `y` must be finite.
pub fn smooth(
    runtime: &Runtime,
    x: &[f64],
    y: &[f64],
    root_weights: RootWeights,
    smoother: Smoother,
    output: &mut [f64],
) -> Result<()> {
    let rows = x.len();
    root_weights.ensure_len(rows)?;
    ensure_sizes(y.len() == rows && output.len() == rows)?;
    if !x
        .iter()
        .chain(y)
        .fold(true, |finite, value| finite & value.is_finite())
    {
        return Err(Error::Damaged);
    }
    if rows == 0 {
        return Ok(());
    }
    let points = sorted_points(runtime, x, |row| Point {
        x: x[row],
        y: y[row],
        root_weight: root_weights.at(row),
    })?;
    let size = ((smoother.span * rows as f64 + 1e-7) as usize)
        .max(2)
        .min(rows);
    let anchors = place_anchors(&points, size);
    let run_size = (size / RUNS_IN_WINDOW).max(1);

    let mut weights = try_filled(0.0, rows)?;
    (weights.iter_mut().zip(&points))
        .for_each(|(weight, point)| *weight = point.root_weight.powi(2));
    let fit_curve = |weights: &[f64]| {
        let round = Round::new(runtime, &points, weights, run_size)?;
        let work = |some: &[Anchor]| {
            some.iter()
                .map(|anchor| round.fit(anchor))
                .collect::<Vec<_>>()
        };
        let mut fits = Vec::new();
        runtime.run(
            anchors.chunks(16),
            16 * 40 * size / run_size,
            work,
            |more| fits.extend(more),
        )?;
        Ok(Curve::new(
            anchors.iter().map(|anchor| anchor.x).collect(),
            &fits,
        ))
    };
    let mut curve = fit_curve(&weights)?;
    for _ in 0..smoother.robustness_rounds {
        if !bisquare::reweight(runtime, &points, &curve, &mut weights, output)? {
            break;
        }
        curve = fit_curve(&weights)?;
    }
    let edges = Edges::new(curve.x.clone());
    let evaluate = |stripe: Range<usize>, outputs: &mut [&mut [f64]]| {
        let x = &x[stripe];
        edges.place_each(x, |row, place| outputs[0][row] = curve.at(place, x[row]));
    };
    runtime.sweep(rows, 50, &mut [output], evaluate, drop)
}
