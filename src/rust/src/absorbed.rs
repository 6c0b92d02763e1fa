//! Entry points for absorbed effects, whose factorization R holds by a pointer in the model.

use extendr_api::prelude::*;
use regdiag_core::absorbed::{
    connected_groups, fits_without_groups, group_powers, Absorbed, Factor, GroupProblem,
    MixedProblem,
};
use regdiag_core::decomposition::RootWeights;
use regdiag_core::failure::ensure_sizes;
use regdiag_core::groups::Groups;
use regdiag_core::linalg::{as_matrix, MatRef};
use regdiag_core::{defined, Error as Failure};

use crate::convert::{doubles, integers, optional_doubles, Fields, Outcome};
use crate::host::respond;
use crate::memory;

/// What a `pointer` from [`describe`] stands for.
pub fn absorbed_at(pointer: &Robj) -> Outcome<&Absorbed> {
    let pointer = <&ExternalPtr<Absorbed>>::try_from(pointer).map_err(|_| Failure::Mismatch)?;
    memory::prepare_for(pointer.rows(), 0)?;
    Ok(pointer)
}

fn factors(effects: &List) -> Outcome<Vec<Factor>> {
    let factor = |effect: &Fields| {
        let slopes = Fields::new(&effect.get("slopes")?.as_list().unwrap_or_default());
        let codes = integers(effect.get("codes")?)?;
        memory::prepare_for(codes.len(), 0)?;
        Factor::new(codes, effect.flag("has_level")?, &slopes.all_doubles()?)
    };
    Fields::each(effects).iter().map(factor).collect()
}

fn describe(absorbed: Absorbed) -> List {
    let (rank, log_information) = absorbed.rank_and_information();
    list!(
        rank = rank as f64,
        log_information = defined(log_information),
        is_exact = absorbed.fill().is_some(),
        fill = absorbed.fill().unwrap_or(0) as f64,
        pointer = ExternalPtr::new(absorbed)
    )
}

#[extendr]
fn rust_effects(roots: Robj, effects: List, most: f64, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let roots = RootWeights(optional_doubles(&roots)?);
        Absorbed::new(runtime, factors(&effects)?, roots, most as usize).map(describe)
    })
}

#[extendr]
fn rust_reweighted_effects(pointer: Robj, roots: Robj, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let roots = RootWeights(optional_doubles(&roots)?);
        absorbed_at(&pointer)?
            .reweighted(runtime, roots)
            .map(describe)
    })
}

// For the weighted columns of `x`, their residuals or else their unweighted fit.
#[extendr]
fn rust_on_effects(pointer: Robj, x: Robj, is_fit: bool, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (absorbed, x) = (absorbed_at(&pointer)?, doubles(&x)?);
        ensure_sizes(x.len() % absorbed.rows() == 0)?;
        let fill = |output: &mut [f64]| {
            output.copy_from_slice(x);
            let mut vectors: Vec<&mut [f64]> = output.chunks_mut(absorbed.rows()).collect();
            match is_fit {
                true => absorbed.predict(runtime, &mut vectors),
                false => absorbed.residualize(runtime, &mut vectors),
            }
        };
        Ok(host
            .shaped(absorbed.rows(), x.len() / absorbed.rows(), fill)?
            .0)
    })
}

#[extendr]
fn rust_effects_leverage(pointer: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let leverage = absorbed_at(&pointer)?.leverage(runtime)?;
        let errors = leverage.errors.as_deref().unwrap_or_default();
        Ok(list!(
            values = host.doubles(leverage.values.iter().copied())?,
            errors = host.doubles(errors.iter().copied())?
        ))
    })
}

#[extendr]
fn rust_connected_groups(rows: usize, effects: List, threads: i32) -> List {
    respond(threads, |host, _| {
        host.column(rows, |groups| connected_groups(&factors(&effects)?, groups))
    })
}

// `settings` has the `codes`, of which the first `count` are wanted; the `power`; any `basis`; and
// the `most_work`.
#[extendr]
fn rust_group_powers(pointer: Robj, x: Robj, settings: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (absorbed, settings) = (absorbed_at(&pointer)?, Fields::new(&settings));
        let (rows, count) = (absorbed.rows(), settings.count("count")?);
        let (x, basis) = (
            as_matrix(doubles(&x)?, rows)?,
            settings.optional_doubles("basis")?,
        );
        let problem = GroupProblem {
            absorbed,
            basis: basis.map_or(Ok(MatRef::from_column_major_slice(&[], rows, 0)), |own| {
                as_matrix(own, rows)
            })?,
            groups: &Groups::new(integers(settings.get("codes")?)?, count + 1)?,
            count,
            most_work: settings.number("most_work")? as usize,
        };
        let power = settings.number("power")?;
        let (values, (lost, ())) = host.shaped(rows, x.ncols(), |values| {
            host.shaped(rows, x.ncols(), |lost| {
                group_powers(runtime, problem, x, power, values, lost)
            })
        })?;
        Ok(list!(values = values, lost = lost))
    })
}

// `settings` has the `codes` of the rows of `net`, of which the first `count` are deleted; the
// `plain` rows and their `plain_codes`; the `total`; how many columns are `fixed`; and the limits.
#[extendr]
fn rust_fits_without_groups(pointer: Robj, net: Robj, settings: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (absorbed, settings) = (absorbed_at(&pointer)?, Fields::new(&settings));
        let (net, count) = (
            as_matrix(doubles(&net)?, absorbed.rows())?,
            settings.count("count")?,
        );
        let groups = |name| Groups::new(integers(settings.get(name)?)?, count + 1);
        let (plain, plain_groups) = (settings.doubles("plain")?, groups("plain_codes")?);
        ensure_sizes(plain.len() == plain_groups.cases() * net.ncols())?;
        let plain = MatRef::from_column_major_slice(plain, plain_groups.cases(), net.ncols());
        let problem = MixedProblem {
            absorbed,
            net: (net, &groups("codes")?),
            plain: (plain, &plain_groups),
            total: as_matrix(settings.doubles("total")?, net.ncols())?,
            fixed: settings.count("fixed")?,
            count,
            most_work: settings.number("most_work")? as usize,
            most_values: settings.number("most_values")? as usize,
        };
        let fill = |output: &mut [f64]| fits_without_groups(runtime, &problem, output);
        Ok(host.shaped(count + 1, problem.outputs(), fill)?.0)
    })
}

extendr_module! {
    mod absorbed;
    fn rust_connected_groups;
    fn rust_effects;
    fn rust_effects_leverage;
    fn rust_fits_without_groups;
    fn rust_group_powers;
    fn rust_on_effects;
    fn rust_reweighted_effects;
}
