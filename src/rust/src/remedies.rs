//! Entry points for the remedies.

use extendr_api::prelude::*;
use regdiag_core::groups::Groups;
use regdiag_core::linalg::as_matrix;
use regdiag_core::remedies::{
    self as core, Psi, Resampling, Scheme, Selection, Signs, Strata, Subset,
};
use regdiag_core::resistant::{high_breakdown, robust_distances, Criterion};
use regdiag_core::reweight::{fill_residuals, weighted_fit};
use regdiag_core::sequence::Sequence;
use regdiag_core::Error as Failure;

use crate::convert::{doubles, from_r_indices, integers, optional_rows, Fields};
use crate::host::respond;

// The fit to the residuals with further weights, whose `roots` are given.
#[extendr]
fn rust_weighted_fit(model: List, roots: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (basis, response) = (model.basis(runtime)?, model.doubles("working")?);
        let fit = weighted_fit(runtime, &basis, doubles(&roots)?, response)?;
        let residuals = host.column(basis.rows(), |residuals| {
            fill_residuals(runtime, &basis, response, &fit.coordinates, residuals)
        })?;
        Ok(list!(
            coordinates = fit.coordinates,
            whitener = host.matrix(&fit.whitener)?,
            inestimable = fit.inestimable.concat(),
            residuals = residuals
        ))
    })
}

#[extendr]
fn rust_robust_distances(model: List, measured: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, measured) = (Fields::new(&model), from_r_indices(&measured)?);
        let (basis, roots) = (model.basis(runtime)?, model.root_weights()?);
        let (columns, count) = host.columns(1, basis.rows(), |outputs| {
            robust_distances(runtime, &basis, roots, &measured, outputs[0])
        })?;
        Ok(list!(columns = columns, count = count as f64))
    })
}

// `settings` has the `bend`, `is_huber`, the `start`, the `floor` and perhaps a fixed `scale`.
#[extendr]
fn rust_m_estimate(model: List, settings: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, settings) = (Fields::new(&model), Fields::new(&settings));
        let (basis, response) = (model.basis(runtime)?, model.doubles("working")?);
        let psi = match settings.flag("is_huber")? {
            true => Psi::Huber(settings.number("bend")?),
            false => Psi::Bisquare(settings.number("bend")?),
        };
        let rule = (
            psi,
            settings.number("scale").ok(),
            settings.number("floor")?,
        );
        let start = settings.doubles("start")?.to_vec();
        let (columns, fit) = host.columns(2, basis.rows(), |outputs| match outputs {
            [residuals, weights] => {
                core::m_estimate(runtime, &basis, response, rule, start, [residuals, weights])
            }
            _ => Err(Failure::Mismatch),
        })?;
        Ok(list!(
            columns = columns,
            coordinates = fit.coordinates,
            scale = fit.scale,
            converged = fit.converged,
            sums = fit.sums.to_vec()
        ))
    })
}

// `settings` has `is_trimmed`, the `floor`, the robust `distances` and the `seed`.
#[extendr]
fn rust_high_breakdown(model: List, settings: List, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let (model, settings) = (Fields::new(&model), Fields::new(&settings));
        let (basis, response) = (model.basis(runtime)?, model.doubles("working")?);
        let criterion = match settings.flag("is_trimmed")? {
            true => Criterion::Trimmed,
            false => Criterion::Bisquare,
        };
        let rule = (criterion, settings.number("floor")?);
        let (distances, seed) = (
            settings.doubles("distances")?,
            settings.number("seed")? as u64,
        );
        let best = high_breakdown(runtime, &basis, response, rule, distances, seed)?;
        Ok(list!(coordinates = best.coordinates, scale = best.scale))
    })
}

#[extendr]
fn rust_quantile_fit(model: List, tau: f64, floor: f64, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (basis, response) = (model.basis(runtime)?, model.doubles("working")?);
        let (columns, coordinates) = host.columns(1, basis.rows(), |outputs| {
            core::quantile_fit(runtime, &basis, response, (tau, floor), outputs[0])
        })?;
        Ok(list!(columns = columns, coordinates = coordinates))
    })
}

// `settings` has the `scheme`, the `residuals`, the `seed`, and perhaps `codes` with their `count`,
// and the `members` of strata with their `sizes`.
#[extendr]
fn rust_resample(model: List, settings: List, first: usize, count: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, settings) = (Fields::new(&model), Fields::new(&settings));
        let basis = model.basis(runtime)?;
        let strata = match settings.get("members") {
            Ok(members) => {
                let sizes = integers(settings.get("sizes")?)?.iter();
                let sizes: Vec<usize> = sizes.map(|&size| size.max(0) as usize).collect();
                Some((from_r_indices(members)?, sizes))
            }
            Err(_) => None,
        };
        let resampling = Resampling {
            basis: &basis,
            residuals: settings.doubles("residuals")?,
            scheme: match settings.get("scheme")?.as_str() {
                Some("cases") => Scheme::Cases,
                Some("residuals") => Scheme::Residuals,
                Some("wild") => Scheme::Signs,
                _ => Scheme::Shuffle,
            },
            clusters: match settings.get("codes") {
                Ok(codes) => Some((integers(codes)?, settings.count("count")?)),
                Err(_) => None,
            },
            strata: (strata.as_ref()).map(|(members, sizes)| Strata { members, sizes }),
            seed: settings.number("seed")? as u64,
        };
        host.column(count * basis.rank(), |changes| {
            resampling.run(runtime, first..first + count, changes)
        })
    })
}

#[extendr]
fn rust_lagged(model: List, times: Robj, order: usize, skipped: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, times) = (Fields::new(&model), optional_rows(&times)?);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let sequence = Sequence::new(times.as_deref(), basis.rows())?;
        host.matrix(&core::lagged_cross_products(
            runtime,
            &basis,
            sequence,
            residuals,
            order,
            &from_r_indices(&skipped)?,
        )?)
    })
}

// `settings` has the clusters' `codes` and `count`, the `signs`, their `seed`, and the `draws`.
#[extendr]
fn rust_wild_test(
    model: List,
    settings: List,
    position: usize,
    estimate: f64,
    threads: i32,
) -> List {
    respond(threads, |_, runtime| {
        let (model, settings) = (Fields::new(&model), Fields::new(&settings));
        let groups = Groups::new(integers(settings.get("codes")?)?, settings.count("count")?)?;
        let seed = settings.number("seed")? as u64;
        let signs = match settings.get("signs")?.as_str() {
            Some("all") => Signs::All,
            Some("webb") => Signs::Webb(seed),
            _ => Signs::Rademacher(seed),
        };
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let (coefficient, draws) = (
            (position.wrapping_sub(1), estimate),
            settings.count("draws")?,
        );
        core::wild_test(
            runtime,
            &basis,
            residuals,
            &groups,
            coefficient,
            signs,
            draws,
        )
    })
}

// `problem` has the fields of a `Selection`. Sets of terms travel as sums of powers of 2.
#[extendr]
fn rust_best_subsets(problem: List, count: usize, window: f64, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let problem = Fields::new(&problem);
        let widths: Vec<usize> = problem
            .doubles("widths")?
            .iter()
            .map(|&w| w as usize)
            .collect();
        let needs: Vec<u64> = problem
            .doubles("needs")?
            .iter()
            .map(|&bits| bits as u64)
            .collect();
        let size = widths.iter().sum::<usize>() + 1;
        let selection = Selection {
            factor: as_matrix(problem.doubles("factor")?, size)?.to_owned(),
            widths: &widths,
            needs: &needs,
            forced: problem.count("forced")?,
            cases: problem.count("cases")?,
        };
        let subsets = selection.best(runtime, count)?;
        let by_bic = |a: &&Subset, b: &&Subset| selection.bic(a).total_cmp(&selection.bic(b));
        let best = *subsets.iter().min_by(by_bic).ok_or(Failure::Mismatch)?;
        let sums = selection.average(runtime, best, window)?;
        let column = |field: fn(&Subset) -> f64| subsets.iter().map(field).collect_robj();
        Ok(list!(
            terms = column(|subset| subset.terms as f64),
            columns = column(|subset| subset.columns as f64),
            rss = column(|subset| subset.rss),
            models = sums.models as f64,
            weight = sums.weight,
            inclusion = sums.inclusion,
            first = sums.first,
            second = sums.second
        ))
    })
}

extendr_module! {
    mod remedies;
    fn rust_best_subsets;
    fn rust_high_breakdown;
    fn rust_lagged;
    fn rust_m_estimate;
    fn rust_quantile_fit;
    fn rust_resample;
    fn rust_robust_distances;
    fn rust_weighted_fit;
    fn rust_wild_test;
}
