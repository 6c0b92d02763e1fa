//! The best subsets of terms, by branch and bound on the triangular factor.
//!
//! A node is an ordered list of terms with its factor, which gives the fit of every leading
//! part of the list for nothing. Its children each drop one term past those that are fixed
//! (Gatu and Kontoghiorghes). No descendant fits better than its node, which is the bound.

use faer::Mat;

use crate::failure::{ensure_sizes, Result};
use crate::runtime::Runtime;

/// The choice among some terms, each after those that it needs.
pub struct Selection<'a> {
    /// The upper triangular factor of the terms' columns in order, and last of the response.
    pub factor: Mat<f64>,
    pub widths: &'a [usize],
    /// For each term, a bit for each term that must be in the model with it.
    pub needs: &'a [u64],
    /// So many leading terms are always in.
    pub forced: usize,
    pub cases: usize,
}

#[derive(Clone, Copy)]
pub struct Subset {
    /// A bit for each term.
    pub terms: u64,
    pub columns: usize,
    pub rss: f64,
}

/// Sums over models, each weighted by exp(−BIC/2) relative to the best.
pub struct Averages {
    pub models: usize,
    pub weight: f64,
    pub inclusion: Vec<f64>,
    /// For each column, of its coefficient; and of its square plus its variance.
    pub first: Vec<f64>,
    pub second: Vec<f64>,
}

struct Node {
    terms: Vec<usize>,
    /// The original column of each of the factor's.
    columns: Vec<usize>,
    factor: Mat<f64>,
}

impl Node {
    /// The residual sum of squares on the first `count` columns.
    fn rss(&self, count: usize) -> f64 {
        let last = self.columns.len();
        (count..=last).map(|i| self.factor[(i, last)].powi(2)).sum()
    }
}

trait Visitor {
    /// Whether a model with from `least` to `most` columns could matter, given a bound on its fit.
    fn wants(&self, least: usize, most: usize, rss: f64) -> bool;
    fn visit(&mut self, node: &Node, subset: Subset);
}

/// Makes `matrix` upper triangular from column `first` on, by Givens rotations.
fn retriangulate(matrix: &mut Mat<f64>, first: usize) {
    for j in first..matrix.ncols() {
        for i in j + 1..matrix.nrows() {
            let (pivot, below) = (matrix[(j, j)], matrix[(i, j)]);
            if below == 0.0 {
                continue;
            }
            let length = (pivot * pivot + below * below).sqrt();
            let (cosine, sine) = (pivot / length, below / length);
            for k in j..matrix.ncols() {
                let (upper, lower) = (matrix[(j, k)], matrix[(i, k)]);
                matrix[(j, k)] = cosine * upper + sine * lower;
                matrix[(i, k)] = cosine * lower - sine * upper;
            }
            matrix[(i, j)] = 0.0;
        }
    }
}

impl Selection<'_> {
    /// `node` without its term at `place`, or any that needs it.
    fn dropping(&self, node: &Node, place: usize) -> Node {
        let dropped = node.terms[place];
        let (mut terms, mut kept, mut start, mut first) = (Vec::new(), Vec::new(), 0, 0);
        for &term in &node.terms {
            if term == dropped {
                first = start;
            } else if self.needs[term] >> dropped & 1 == 0 {
                terms.push(term);
                kept.extend(start..start + self.widths[term]);
            }
            start += self.widths[term];
        }
        let columns = kept.iter().map(|&k| node.columns[k]).collect();
        kept.push(start);
        let mut factor = Mat::from_fn(start + 1, kept.len(), |i, k| node.factor[(i, kept[k])]);
        retriangulate(&mut factor, first);
        factor.truncate(kept.len(), kept.len());
        Node {
            terms,
            columns,
            factor,
        }
    }

    /// Shows `visitor` the leading parts of `node` that have at least `least` terms, and then
    /// those of its descendants that keep its first `fixed`.
    fn descend(
        &self,
        runtime: &Runtime,
        node: &Node,
        [fixed, least]: [usize; 2],
        visitor: &mut impl Visitor,
    ) -> Result<()> {
        runtime.checkpoint()?;
        let (mut terms, mut starts) = (0, vec![0]);
        for count in 0..=node.terms.len() {
            let columns = starts[count];
            if count >= least {
                let rss = node.rss(columns);
                visitor.visit(
                    node,
                    Subset {
                        terms,
                        columns,
                        rss,
                    },
                );
            }
            if let Some(&term) = node.terms.get(count) {
                terms |= 1 << term;
                starts.push(columns + self.widths[term]);
            }
        }
        let (all, bound) = (node.columns.len(), node.rss(node.columns.len()));
        // Dropping a late term costs little, and finds good models early.
        for place in (fixed..node.terms.len().saturating_sub(1)).rev() {
            if visitor.wants(starts[place] + 1, all - 1, bound) {
                let child = self.dropping(node, place);
                let size = child.columns.len();
                if visitor.wants(starts[place] + 1, size, child.rss(size)) {
                    self.descend(runtime, &child, [place, place + 1], visitor)?;
                }
            }
        }
        Ok(())
    }

    fn search(&self, runtime: &Runtime, visitor: &mut impl Visitor) -> Result<()> {
        let (count, columns) = (self.widths.len(), self.widths.iter().sum::<usize>());
        ensure_sizes(count < 64 && self.needs.len() == count && self.forced <= count)?;
        ensure_sizes(self.factor.shape() == (columns + 1, columns + 1))?;
        let root = Node {
            terms: (0..count).collect(),
            columns: (0..columns).collect(),
            factor: self.factor.clone(),
        };
        self.descend(runtime, &root, [self.forced; 2], visitor)
    }

    /// Up to `count` of the best subsets for each number of columns, in order of size and fit.
    pub fn best(&self, runtime: &Runtime, count: usize) -> Result<Vec<Subset>> {
        let mut best = Best {
            count: count.max(1),
            by_size: vec![Vec::new(); self.factor.ncols()],
        };
        self.search(runtime, &mut best)?;
        Ok(best.by_size.concat())
    }

    /// The sums over all models whose BIC is within `window` of that of `best`.
    pub fn average(&self, runtime: &Runtime, best: Subset, window: f64) -> Result<Averages> {
        let columns = self.factor.ncols() - 1;
        let mut averaging = Averaging {
            cases: self.cases as f64,
            best,
            window,
            sums: Averages {
                models: 0,
                weight: 0.0,
                inclusion: vec![0.0; self.widths.len()],
                first: vec![0.0; columns],
                second: vec![0.0; columns],
            },
        };
        self.search(runtime, &mut averaging)?;
        Ok(averaging.sums)
    }

    /// n·log(RSS) + k·log(n).
    pub fn bic(&self, subset: &Subset) -> f64 {
        let cases = self.cases as f64;
        cases * subset.rss.ln() + subset.columns as f64 * cases.ln()
    }
}

struct Best {
    count: usize,
    by_size: Vec<Vec<Subset>>,
}

impl Visitor for Best {
    fn wants(&self, least: usize, most: usize, rss: f64) -> bool {
        let is_open = |found: &Vec<Subset>| found.get(self.count - 1).is_none_or(|s| rss < s.rss);
        least <= most && self.by_size[least..=most].iter().any(is_open)
    }

    fn visit(&mut self, _: &Node, subset: Subset) {
        let found = &mut self.by_size[subset.columns];
        found.insert(
            found.partition_point(|other| other.rss <= subset.rss),
            subset,
        );
        found.truncate(self.count);
    }
}

struct Averaging {
    cases: f64,
    best: Subset,
    window: f64,
    sums: Averages,
}

impl Averaging {
    fn excess(&self, columns: usize, rss: f64) -> f64 {
        let more = columns as f64 - self.best.columns as f64;
        self.cases * (rss / self.best.rss).ln() + more * self.cases.ln()
    }
}

impl Visitor for Averaging {
    fn wants(&self, least: usize, most: usize, rss: f64) -> bool {
        least <= most && self.excess(least, rss) <= self.window
    }

    fn visit(&mut self, node: &Node, subset: Subset) {
        let (size, excess) = (subset.columns, self.excess(subset.columns, subset.rss));
        if excess > self.window {
            return;
        }
        let (weight, sums) = ((-excess / 2.0).exp(), &mut self.sums);
        sums.models += 1;
        sums.weight += weight;
        for (term, sum) in sums.inclusion.iter_mut().enumerate() {
            *sum += weight * (subset.terms >> term & 1) as f64;
        }
        let variance = subset.rss / (self.cases - size as f64);
        let (factor, mut row) = (&node.factor, vec![0.0; size]);
        for j in 0..size {
            // Row j of the factor's inverse.
            let (mut estimate, mut unscaled) = (0.0, 0.0);
            for k in j..size {
                let earlier: f64 = (j..k).map(|i| row[i] * factor[(i, k)]).sum();
                row[k] = (f64::from(u8::from(k == j)) - earlier) / factor[(k, k)];
                estimate += row[k] * factor[(k, node.columns.len())];
                unscaled += row[k] * row[k];
            }
            sums.first[node.columns[j]] += weight * estimate;
            sums.second[node.columns[j]] += weight * (estimate * estimate + variance * unscaled);
        }
    }
}
