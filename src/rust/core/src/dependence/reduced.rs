//! Bell and McCaffrey's bias-reduced covariance for clusters (CR2), with Satterthwaite's degrees
//! of freedom.
//!
//! With Z a cluster's rows of Q₁ and C = ZᵀZ, its score is (I − C)^−½ Zᵀe, leaving out any
//! direction that it has to itself. For a unit contrast t, the estimate of the variance is a
//! quadratic form in the errors. Between clusters its matrix has the diagonal tᵀCt, each one's
//! *share*, and off it the products −bᵀb of their *spills* b = C(I − C)^−½ t. Its trace and that of
//! its square give the degrees of freedom. A small cluster works on ZZᵀ in place of C.

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::basis::Basis;
use crate::covariance::Covariance;
use crate::deletion::{group_products, resolve_groups, Problem, CANCELLATION};
use crate::failure::{ensure_sizes, Result};
use crate::groups::{Groups, TASK_ROWS};
use crate::linalg::{
    add_cross_products, add_scaled, apply, bordered, column, cross_products, dot, from_columns,
    product, symmetric_eigen, symmetrize,
};
use crate::runtime::Runtime;
use crate::UNDEFINED;

/// Below this norm of a cluster's hat matrix, a power series is quicker than its eigenvalues.
const SERIES_NORM: f64 = 0.05;
/// Clusters whose spills are multiplied out together.
const BATCH: usize = 128;
/// The spills' cross-products for one pass hold at most this many values.
const PASS_VALUES: usize = 1 << 22;
/// Up to this rank, one pass finds the covariance and every coefficient's degrees of freedom.
const ONE_PASS_RANK: usize = 40;

pub struct Reduced {
    pub covariance: Covariance,
    /// The clusters that alone determine something.
    pub alone: Vec<usize>,
    /// For each coefficient asked for; undefined if one cluster determines it.
    pub df: Vec<f64>,
}

/// What one cluster adds.
struct Part {
    group: usize,
    /// Its spill for each contrast, and last its score.
    columns: Mat<f64>,
    shares: Vec<f64>,
    /// Directions that it has almost to itself, which the other fields leave out.
    weak: Vec<Vec<f64>>,
}

/// (I − hat)^−½, without the eigenvectors for which that would cancel; and those.
fn inverse_root(hat: MatRef<'_, f64>) -> Result<(Mat<f64>, Vec<Vec<f64>>)> {
    let size = hat.ncols();
    let norm = (0..size)
        .map(|j| dot(column(hat, j), column(hat, j)))
        .sum::<f64>()
        .sqrt();
    if norm < SERIES_NORM {
        // Horner's rule: the k-th coefficient is the one before, times (2k − 1)/2k.
        let terms = (f64::EPSILON.ln() / norm.ln()).floor().max(1.0) as usize;
        let mut root = hat.to_owned();
        for k in (1..=terms).rev() {
            if k < terms {
                root = product(hat, root.as_ref());
            }
            let ratio = 1.0 - 0.5 / k as f64;
            for j in 0..size {
                root.col_as_slice_mut(j)
                    .iter_mut()
                    .for_each(|value| *value *= ratio);
                root[(j, j)] += 1.0;
            }
        }
        return Ok((root, Vec::new()));
    }
    let (values, mut vectors) = symmetric_eigen(hat)?;
    let mut weak = Vec::new();
    for (k, value) in values.into_iter().enumerate() {
        let (vector, mut factor) = (vectors.col_as_slice_mut(k), 0.0);
        if 1.0 - value < CANCELLATION {
            weak.push(vector.to_vec());
        } else {
            factor = (1.0 - value).powf(-0.25);
        }
        vector.iter_mut().for_each(|value| *value *= factor);
    }
    Ok((product(vectors.as_ref(), vectors.transpose()), weak))
}

/// From the cross-products of the cluster's rows and residuals.
fn part_by_columns(group: usize, cross: &Mat<f64>, contrasts: MatRef<'_, f64>) -> Result<Part> {
    let rank = cross.ncols() - 1;
    let hat = cross.submatrix(0, 0, rank, rank);
    let ((root, weak), moved) = (inverse_root(hat)?, product(hat, contrasts));
    let share = |j: usize| dot(moved.col_as_slice(j), column(contrasts, j));
    let right = bordered(moved.as_ref(), &[&cross.col_as_slice(rank)[..rank]]);
    Ok(Part {
        group,
        columns: product(root.as_ref(), right.as_ref()),
        shares: (0..contrasts.ncols()).map(share).collect(),
        weak,
    })
}

/// From the cluster's `rows` of Q₁, and those times the contrasts with its residuals beside them.
fn part_by_rows(group: usize, rows: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Result<Part> {
    let cases = rows.transpose().to_owned();
    let (root, mut weak) = inverse_root(product(rows, cases.as_ref()).as_ref())?;
    for vector in &mut weak {
        *vector = apply(cases.as_ref(), vector);
        let length = dot(vector, vector).sqrt();
        vector.iter_mut().for_each(|value| *value /= length);
    }
    let share = |j: usize| column(right, j).iter().map(|value| value * value).sum();
    Ok(Part {
        group,
        columns: product(product(cases.as_ref(), root.as_ref()).as_ref(), right),
        shares: (0..right.ncols() - 1).map(share).collect(),
        weak,
    })
}

/// The sums over clusters for one contrast.
#[derive(Clone)]
struct Traces {
    trace: f64,
    /// With the squared norm of `spills`, the trace of the form's square.
    rest: f64,
    /// Σ bbᵀ.
    spills: Mat<f64>,
}

/// The sums over some clusters.
struct Totals {
    traces: Vec<Traces>,
    scores: Vec<Mat<f64>>,
    unfinished: Vec<Part>,
}

impl Totals {
    fn new(contrasts: MatRef<'_, f64>) -> Self {
        let spills = Mat::zeros(contrasts.nrows(), contrasts.nrows());
        Self {
            traces: vec![
                Traces {
                    trace: 0.0,
                    rest: 0.0,
                    spills
                };
                contrasts.ncols()
            ],
            scores: Vec::new(),
            unfinished: Vec::new(),
        }
    }

    fn add(&mut self, parts: Vec<Part>, rank: usize) {
        let (done, weak): (Vec<_>, Vec<_>) = parts.into_iter().partition(|p| p.weak.is_empty());
        self.unfinished.extend(weak);
        let gathered = |j: usize| {
            let columns: Vec<&[f64]> = done.iter().map(|p| p.columns.col_as_slice(j)).collect();
            from_columns(rank, &columns)
        };
        self.scores.push(gathered(self.traces.len()));
        for (j, traces) in self.traces.iter_mut().enumerate() {
            let spills = gathered(j);
            for (k, part) in done.iter().enumerate() {
                let spill = spills.col_as_slice(k);
                traces.trace += part.shares[j];
                traces.rest += part.shares[j].powi(2) - dot(spill, spill).powi(2);
            }
            add_cross_products(traces.spills.as_mut(), spills.transpose());
        }
    }

    fn merge(&mut self, other: Self, covariance: &mut Covariance) {
        other
            .scores
            .iter()
            .for_each(|scores| covariance.add(scores.as_ref()));
        self.unfinished.extend(other.unfinished);
        for (traces, more) in self.traces.iter_mut().zip(other.traces) {
            traces.trace += more.trace;
            traces.rest += more.rest;
            traces.spills += more.spills;
        }
    }
}

fn sum_run(
    problem: &Problem,
    groups: &Groups,
    contrasts: MatRef<'_, f64>,
    run: Range<usize>,
) -> Result<Totals> {
    let (block, rank) = (
        problem.block(groups.rows(run.clone())),
        problem.basis.rank(),
    );
    let along = product(block.subcols(0, rank), contrasts);
    let right = bordered(along.as_ref(), &[block.col_as_slice(rank)]);
    let part = |group: usize| {
        let own = groups.part(block.as_ref(), run.start, group);
        match own.nrows() >= rank {
            true => part_by_columns(group, &cross_products(own), contrasts),
            false => part_by_rows(
                group,
                own.subcols(0, rank),
                groups.part(right.as_ref(), run.start, group),
            ),
        }
    };
    let mut totals = Totals::new(contrasts);
    for first in run.clone().step_by(BATCH) {
        let parts = (first..run.end.min(first + BATCH)).map(part);
        totals.add(parts.collect::<Result<_>>()?, rank);
    }
    Ok(totals)
}

/// The sums over all the clusters that have no weak direction.
fn sum_clusters(
    runtime: &Runtime,
    problem: &Problem,
    groups: &Groups,
    contrasts: MatRef<'_, f64>,
    covariance: &mut Covariance,
) -> Result<Totals> {
    let (mut totals, mut outcome) = (Totals::new(contrasts), Ok(()));
    let ((runs, large), rank) = (groups.tasks(), problem.basis.rank());
    runtime.run(
        runs.into_iter(),
        TASK_ROWS * (4 + contrasts.ncols()) * problem.basis.row_cost(),
        |run| sum_run(problem, groups, contrasts, run),
        |more| outcome = outcome.and(more.map(|more| totals.merge(more, covariance))),
    )?;
    outcome?;
    let mut rest = Totals::new(contrasts);
    for (cross, group) in group_products(runtime, problem, groups, &large)?
        .iter()
        .zip(large)
    {
        rest.add(vec![part_by_columns(group, cross, contrasts)?], rank);
        runtime.checkpoint()?;
    }
    totals.merge(rest, covariance);
    totals.unfinished.sort_by_key(|part| part.group);
    Ok(totals)
}

/// Both results, with degrees of freedom for the coefficients at `positions`.
fn one_pass(
    runtime: &Runtime,
    problem: &Problem,
    groups: &Groups,
    positions: &[usize],
) -> Result<Reduced> {
    let (basis, rank) = (&problem.basis, problem.basis.rank());
    let contrasts = basis.decomposition.unit_contrasts(positions)?;
    let mut covariance = Covariance::new(basis, Mat::zeros(rank, rank))?;
    let Totals {
        mut traces,
        unfinished,
        ..
    } = sum_clusters(
        runtime,
        problem,
        groups,
        contrasts.as_ref(),
        &mut covariance,
    )?;
    for traces in &mut traces {
        symmetrize(&mut traces.spills);
        traces.rest += traces.spills.squared_norm_l2();
    }
    let weak = unfinished.iter().map(|part| (part.group, &part.weak));
    let resolved = resolve_groups(runtime, basis, &problem.residuals, groups, weak)?;
    let mut alone = Vec::new();
    for (mut part, directions) in unfinished.into_iter().zip(resolved) {
        for direction in directions {
            let (vector, length) = (&direction.vector, direction.length);
            if length == 0.0 {
                covariance.lose(vector);
                alone.push(part.group);
                continue;
            }
            for j in 0..=positions.len() {
                let amount = match j < positions.len() {
                    true => (1.0 - length * length) * dot(vector, contrasts.col_as_slice(j)),
                    false => -direction.score,
                };
                add_scaled(part.columns.col_as_slice_mut(j), amount / length, vector);
            }
        }
        covariance.add(part.columns.subcols(positions.len(), 1));
        // Such a spill may be huge, so only its products with the others are summed.
        for (j, traces) in traces.iter_mut().enumerate() {
            let spill = part.columns.col_as_slice(j);
            traces.trace += part.shares[j];
            traces.rest +=
                part.shares[j].powi(2) + 2.0 * dot(spill, &apply(traces.spills.as_ref(), spill));
            (0..rank).for_each(|i| add_scaled(traces.spills.col_as_slice_mut(i), spill[i], spill));
        }
        runtime.checkpoint()?;
    }
    alone.dedup();
    let df = |(traces, &j): (&Traces, &usize)| match covariance.unmeasured[(j, j)] == 0.0 {
        true => (traces.trace.powi(2) / traces.rest).max(1.0),
        false => UNDEFINED,
    };
    Ok(Reduced {
        df: traces.iter().zip(positions).map(df).collect(),
        covariance: covariance.finish(),
        alone,
    })
}

/// The covariance, and the degrees of freedom of the coefficients at `positions`. One pass of
/// about 3·n·p², and G·p²/2 for each of those. A wide model takes more passes.
pub fn bias_reduced(
    runtime: &Runtime,
    basis: &Basis,
    residuals: &[f64],
    groups: &Groups,
    positions: &[usize],
) -> Result<Reduced> {
    ensure_sizes(residuals.len() == basis.rows() && groups.cases() == basis.rows())?;
    ensure_sizes(positions.iter().all(|&j| j < basis.rank()))?;
    let (problem, rank) = (Problem::plain(basis, residuals), basis.rank());
    if positions.len() * rank * rank <= ONE_PASS_RANK.pow(3) {
        return one_pass(runtime, &problem, groups, positions);
    }
    // Most coefficients of a wide model are the clusters' own effects, which need nothing more.
    let mut reduced = one_pass(runtime, &problem, groups, &[])?;
    let is_measured =
        |&k: &usize| reduced.covariance.unmeasured[(positions[k], positions[k])] == 0.0;
    let places: Vec<usize> = (0..positions.len()).filter(is_measured).collect();
    reduced.df = vec![UNDEFINED; positions.len()];
    for places in places.chunks((PASS_VALUES / (rank * rank)).max(1)) {
        let chosen: Vec<usize> = places.iter().map(|&k| positions[k]).collect();
        let found = one_pass(runtime, &problem, groups, &chosen)?;
        (places.iter().zip(found.df)).for_each(|(&k, df)| reduced.df[k] = df);
    }
    Ok(reduced)
}
