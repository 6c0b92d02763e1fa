//! Entry points for clusters, time and space.

use extendr_api::prelude::*;
use regdiag_core::dependence::{self as core, Form, Links, Moments, Scores};
use regdiag_core::groups::Groups;
use regdiag_core::memory::try_collect;
use regdiag_core::sequence::Sequence;

use crate::convert::{doubles, from_r_indices, integers, optional_rows, Fields};
use crate::host::respond;

// CR2, with the `df` of the coefficients at `positions`.
#[extendr]
fn rust_bias_reduced(
    model: List,
    codes: Robj,
    count: usize,
    positions: Robj,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let (model, groups) = (Fields::new(&model), Groups::new(integers(&codes)?, count)?);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let found = core::bias_reduced(
            runtime,
            &basis,
            residuals,
            &groups,
            &from_r_indices(&positions)?,
        )?;
        Ok(list!(
            sandwich = host.sandwich((found.covariance, found.alone))?,
            df = found.df
        ))
    })
}

#[extendr]
fn rust_cluster_sums(
    model: List,
    codes: Robj,
    count: usize,
    positions: Robj,
    threads: i32,
) -> List {
    respond(threads, |host, runtime| {
        let (model, groups) = (Fields::new(&model), Groups::new(integers(&codes)?, count)?);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let (roots, positions) = (model.root_weights()?, from_r_indices(&positions)?);
        let found = core::cluster_sums(runtime, &basis, residuals, roots, &groups, &positions)?;
        let scores = |field: fn(&Scores) -> f64| found.scores.iter().map(field).collect_robj();
        let each = |k: usize| host.doubles(found.each[k].iter().copied());
        Ok(list!(
            together = scores(|scores| scores.together),
            apart = scores(|scores| scores.apart),
            pairs = scores(|scores| scores.pairs),
            shares = scores(|scores| scores.shares),
            products = host.matrix(&found.products)?,
            unit_products = host.matrix(&found.unit_products)?,
            weights = each(0)?,
            means = each(1)?,
            leverage = each(2)?
        ))
    })
}

// A matrix for each group, one after another.
#[extendr]
fn rust_group_products(model: List, codes: Robj, count: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, groups) = (Fields::new(&model), Groups::new(integers(&codes)?, count)?);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let (products, size) = (
            core::products_by_group(runtime, &basis, residuals, &groups)?,
            basis.rank() + 1,
        );
        host.doubles(
            (0..count * size * size)
                .map(|k| products[k / size / size][(k % size, k / size % size)]),
        )
    })
}

#[extendr]
fn rust_windowed(model: List, order: Robj, clock: Robj, width: f64, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, order) = (Fields::new(&model), optional_rows(&order)?);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let sequence = Sequence::new(order.as_deref(), basis.rows())?;
        host.matrix(
            &core::windowed(
                runtime,
                &basis,
                residuals,
                sequence,
                doubles(&clock)?,
                width,
            )?
            .sums,
        )
    })
}

fn describe_moments(moments: &Moments) -> List {
    list!(
        statistic = moments.statistic,
        mean = moments.mean,
        variance = moments.variance
    )
}

// Durbin and Watson's statistic, if each row is compared with its one of `partners`, or 0 for none.
#[extendr]
fn rust_paired_moments(model: List, partners: Robj, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let (model, partners) = (Fields::new(&model), integers(&partners)?);
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let targets = try_collect(partners.iter().map(|&row| (row as u32).wrapping_sub(1)))?;
        let places = try_collect(0..partners.len() as u32)?;
        let links = Links {
            places: &places,
            targets: &targets,
        };
        Ok(describe_moments(&core::link_moments(
            runtime,
            &basis,
            residuals,
            &links,
            Form::Differences,
        )?))
    })
}

#[extendr]
fn rust_moran(model: List, coordinates: List, count: usize, threads: i32) -> List {
    respond(threads, |_, runtime| {
        let (model, coordinates) = (Fields::new(&model), Fields::new(&coordinates));
        let coordinates = coordinates.all_doubles()?;
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let found = core::moran(runtime, &basis, residuals, &coordinates, count)?;
        Ok(list!(
            moments = describe_moments(&found.moments),
            reach = found.reach,
            bands = found.bands.as_flattened()
        ))
    })
}

// The `covariance` is NULL if a case is `near` more than `most` others on average.
#[extendr]
fn rust_conley(model: List, coordinates: List, reach: f64, most: f64, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, coordinates) = (Fields::new(&model), Fields::new(&coordinates));
        let coordinates = coordinates.all_doubles()?;
        let (basis, residuals) = (model.basis(runtime)?, model.doubles("working")?);
        let (found, near) = core::conley(runtime, &basis, residuals, &coordinates, reach, most)?;
        let covariance = found.map(|found| host.matrix(&found.sums)).transpose()?;
        Ok(list!(
            covariance = covariance.unwrap_or_default(),
            near = near
        ))
    })
}

extendr_module! {
    mod dependence;
    fn rust_bias_reduced;
    fn rust_cluster_sums;
    fn rust_conley;
    fn rust_group_products;
    fn rust_moran;
    fn rust_paired_moments;
    fn rust_windowed;
}
