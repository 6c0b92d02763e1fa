//! The description that `read_fit()` makes in R, as the core's types.

use extendr_api::prelude::*;
use regdiag_core::columns::{Added, Factor, Spline};
use regdiag_core::decomposition::RootWeights;
use regdiag_core::failure::ensure_sizes;
use regdiag_core::linalg::Mat;
use regdiag_core::refit::Model;
use regdiag_core::residuals::{Dispersion, Residuals};
use regdiag_core::{Basis, Decomposition, Runtime};

use crate::absorbed::absorbed_at;
use crate::convert::{doubles, from_r_indices, Fields, Outcome};
use crate::family::family;
use crate::host::{respond, Host};
use crate::memory;

impl Fields {
    fn decomposition(&self) -> Outcome<Decomposition<'_>> {
        let (qr, qraux) = (self.doubles("qr")?, self.doubles("qraux")?);
        let rows = qr.len().checked_div(qraux.len()).unwrap_or(0);
        let mut decomposition = Decomposition::new(qr, rows, self.count("rank")?, qraux)?;
        memory::prepare_for(rows, self.count("rank")?)?;
        let has_penalty = self.has("has_penalty") && self.flag("has_penalty")?;
        if has_penalty || self.has("stand_ins") {
            let (stand_ins, total) = (self.number("stand_ins")?, self.number("total")?);
            decomposition =
                decomposition.standing_for(stand_ins as usize, total as usize, has_penalty)?;
        }
        Ok(decomposition)
    }

    pub fn basis(&self, runtime: &Runtime) -> Outcome<Basis<'_>> {
        let absorbed = self
            .has("pointer")
            .then(|| absorbed_at(self.get("pointer")?));
        let absorbed = absorbed.transpose()?;
        self.own_basis(runtime)?.net_of(absorbed)
    }

    fn own_basis(&self, runtime: &Runtime) -> Outcome<Basis<'_>> {
        let decomposition = self.decomposition()?;
        let Ok(gram) = self.doubles("gram") else {
            return Basis::new(runtime, decomposition);
        };
        let rank = decomposition.rank();
        ensure_sizes(gram.len() == rank * rank)?;
        Basis::with_gram(
            decomposition,
            Mat::from_fn(rank, rank, |i, j| gram[i + j * rank]),
        )
    }

    pub fn root_weights(&self) -> Outcome<RootWeights<'_>> {
        self.optional_doubles("root_weights").map(RootWeights)
    }

    /// Calls `kernel` with what a refit needs.
    pub fn with_model<T>(
        &self,
        host: &Host,
        runtime: &Runtime,
        kernel: impl FnOnce(Model) -> Outcome<T>,
    ) -> Outcome<T> {
        let (basis, family) = (self.basis(runtime)?, family(host, self)?);
        kernel(Model {
            runtime,
            basis: &basis,
            root_weights: self.root_weights()?,
            family: &*family,
            df_residual: self.number("df_residual")?,
        })
    }

    pub fn residuals(&self) -> Outcome<Residuals<'_>> {
        let dispersion = self.number("dispersion")?;
        Ok(Residuals {
            pearson: self.doubles("pearson")?,
            dispersion: match self.flag("has_fixed_dispersion")? {
                true => Dispersion::Fixed(dispersion),
                false => Dispersion::Estimated(dispersion),
            },
            df_residual: self.number("df_residual")?,
            noise: self.number("noise")?,
        })
    }
}

/// A variable with `knots` gives a spline. Each of `products` lists the variables to multiply.
pub fn added_columns<'a>(variables: &'a [Fields], products: &List) -> Outcome<Vec<Added<'a>>> {
    let factor = |index: usize| {
        let variable = variables.get(index).ok_or(regdiag_core::Error::Mismatch)?;
        Ok(Factor {
            values: variable.doubles("values")?,
            centre: variable.number("centre")?,
            scale: variable.number("scale")?,
        })
    };
    let mut added = Vec::new();
    for product in products.values() {
        let factors = from_r_indices(&product)?.into_iter().map(factor);
        added.push(Added::Product(factors.collect::<Outcome<_>>()?));
    }
    for variable in variables {
        if let Ok(knots) = variable.doubles("knots") {
            added.push(Added::Spline(
                variable.doubles("values")?,
                Spline::new(knots)?,
            ));
        }
    }
    Ok(added)
}

// As a model's field `gram`, this spares each later kernel its first pass.
#[extendr]
fn rust_gram(model: List, threads: i32) -> List {
    respond(threads, |host, runtime| {
        host.matrix(&Fields::new(&model).decomposition()?.gram(runtime)?)
    })
}

// Q₁ times each of the `count` columns of `coordinates`.
#[extendr]
fn rust_combine(model: List, coordinates: Robj, count: usize, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let model = Fields::new(&model);
        let (basis, coordinates) = (model.basis(runtime)?, doubles(&coordinates)?);
        let fill = |outputs: &mut [&mut [f64]]| basis.combine(runtime, coordinates, outputs);
        Ok(host.columns(count, basis.rows(), fill)?.0)
    })
}

// The residuals on the model's columns of weighted vectors, laid end to end.
#[extendr]
fn rust_residualize(model: List, values: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, values) = (Fields::new(&model), doubles(&values)?);
        let basis = model.basis(runtime)?;
        host.column(values.len(), |output| {
            output.copy_from_slice(values);
            let mut vectors: Vec<&mut [f64]> = output.chunks_mut(basis.rows()).collect();
            basis.residualize(runtime, &mut vectors).map(drop)
        })
    })
}

// Some rows of Q₁, one after another.
#[extendr]
fn rust_basis_rows(model: List, rows: Robj, threads: i32) -> List {
    respond(threads, |host, runtime| {
        let (model, rows) = (Fields::new(&model), from_r_indices(&rows)?);
        let basis = model.basis(runtime)?;
        ensure_sizes(rows.iter().all(|&row| row < basis.rows()))?;
        host.matrix(&basis.gather(&rows))
    })
}

extendr_module! {
    mod model;
    fn rust_basis_rows;
    fn rust_combine;
    fn rust_gram;
    fn rust_residualize;
}
