//! R as a kernel sees it: its functions, its memory and its interrupts.

use std::ffi::c_uint;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::panic::{catch_unwind, AssertUnwindSafe};

use extendr_api::prelude::*;
use extendr_api::SEXP;
use regdiag_core::covariance::Covariance;
use regdiag_core::linalg::Mat;
use regdiag_core::memory::advise_huge_pages;
use regdiag_core::{Error as Failure, Runtime};

use crate::convert::Outcome;
use crate::{guard, memory};

const REALSXP: c_uint = 14;
const VECSXP: c_uint = 19;

// `SEXP` points to an opaque struct, which the lint takes for an unsafe type.
#[allow(improper_ctypes)]
extern "C" {
    fn R_CheckUserInterrupt();
    fn Rf_allocVector(kind: c_uint, length: isize) -> SEXP;
    fn Rf_setAttrib(object: SEXP, name: SEXP, value: SEXP) -> SEXP;
    fn Rf_eval(call: SEXP, environment: SEXP) -> SEXP;
    fn Rf_protect(object: SEXP) -> SEXP;
    fn Rf_unprotect(count: i32);
    fn SET_VECTOR_ELT(list: SEXP, index: isize, value: SEXP) -> SEXP;
    fn REAL(vector: SEXP) -> *mut f64;
}

/// R, as one kernel call sees it. It is not `Sync`, so no other thread can reach R.
#[derive(Default)]
pub struct Host(PhantomData<SEXP>);

impl Host {
    /// The value of `body`, which R may leave by a jump. Being `Copy`, it owns nothing.
    fn guarded(&self, body: impl Fn() -> SEXP + Copy) -> Outcome<Robj> {
        // SAFETY: a `Host` exists only on R's thread, and the value is protected at once.
        unsafe { guard::guarded(body).map(|value| Robj::from_sexp(value)) }
    }

    fn is_interrupted(&self) -> bool {
        let nil = Robj::from(());
        // SAFETY: on R's thread, under the guard.
        let poll = || unsafe {
            R_CheckUserInterrupt();
            nil.get()
        };
        self.guarded(poll).is_err()
    }

    /// Calls an R function.
    pub fn call(&self, function: &Robj, arguments: &[&Robj]) -> Outcome<Robj> {
        let call = Language::from_values([&[function], arguments].concat());
        let environment = base_env();
        // SAFETY: on R's thread, under the guard; both objects are protected.
        self.guarded(|| unsafe { Rf_eval(call.get(), environment.get()) })
    }

    /// A list of `count` new double vectors, which `fill` must write in full.
    pub fn columns<T>(
        &self,
        count: usize,
        length: usize,
        fill: impl FnOnce(&mut [&mut [f64]]) -> Outcome<T>,
    ) -> Outcome<(List, T)> {
        // SAFETY: on R's thread, under the guard; the list protects its elements.
        let list = self.guarded(|| unsafe {
            let list = Rf_protect(Rf_allocVector(VECSXP, count as isize));
            for index in 0..count as isize {
                SET_VECTOR_ELT(list, index, Rf_allocVector(REALSXP, length as isize));
            }
            Rf_unprotect(1);
            list
        })?;
        let list = List::try_from(list).map_err(|_| Failure::Mismatch)?;
        let borrow = |vector: Robj| -> &mut [f64] {
            if length == 0 {
                return &mut [];
            }
            // SAFETY: each vector is new, so nothing else refers to it, and `list` keeps
            // it alive. Its memory comes from C, and any bits make a valid double.
            unsafe {
                let data = REAL(vector.get());
                advise_huge_pages(std::slice::from_raw_parts_mut(
                    data.cast::<MaybeUninit<f64>>(),
                    length,
                ));
                std::slice::from_raw_parts_mut(data, length)
            }
        };
        let extra = fill(&mut list.values().map(borrow).collect::<Vec<_>>())?;
        Ok((list, extra))
    }

    /// One new double vector, which `fill` must write in full.
    pub fn column(
        &self,
        length: usize,
        fill: impl FnOnce(&mut [f64]) -> Outcome<()>,
    ) -> Outcome<Robj> {
        let (list, ()) = self.columns(1, length, |outputs| fill(outputs[0]))?;
        list.elt(0).map_err(|_| Failure::Mismatch)
    }

    /// One new double matrix, which `fill` must write in full. R would copy it to give it a shape.
    pub fn shaped<T>(
        &self,
        rows: usize,
        width: usize,
        fill: impl FnOnce(&mut [f64]) -> Outcome<T>,
    ) -> Outcome<(Robj, T)> {
        let (list, extra) = self.columns(1, rows * width, |outputs| fill(outputs[0]))?;
        let matrix = list.elt(0).map_err(|_| Failure::Mismatch)?;
        let shape = self.doubles([rows as f64, width as f64].into_iter())?;
        let name = Robj::from(extendr_api::symbol::dim_symbol());
        // SAFETY: on R's thread, under the guard; all three objects are protected.
        self.guarded(|| unsafe { Rf_setAttrib(matrix.get(), name.get(), shape.get()) })?;
        Ok((matrix, extra))
    }

    /// A double vector of `values`, for anything as long as the data.
    pub fn doubles(&self, values: impl ExactSizeIterator<Item = f64>) -> Outcome<Robj> {
        self.column(values.len(), |output| {
            output
                .iter_mut()
                .zip(values)
                .for_each(|(to, value)| *to = value);
            Ok(())
        })
    }

    /// The values of `matrix`, column by column.
    pub fn matrix(&self, matrix: &Mat<f64>) -> Outcome<Robj> {
        let rows = matrix.nrows();
        self.doubles((0..rows * matrix.ncols()).map(|k| matrix[(k % rows, k / rows)]))
    }

    /// `rows`, counted from one.
    pub fn rows(&self, rows: &[usize]) -> Outcome<Robj> {
        self.doubles(rows.iter().map(|&row| row as f64 + 1.0))
    }

    /// A covariance, and the cases or clusters that leave part of it unmeasured.
    pub fn sandwich(&self, (covariance, alone): (Covariance, Vec<usize>)) -> Outcome<List> {
        Ok(list!(
            covariance = self.matrix(&covariance.sums)?,
            unmeasured = self.matrix(&covariance.unmeasured)?,
            alone = self.rows(&alone)?
        ))
    }
}

/// Runs a kernel. Returns `list(value = )`, or `list(failure = , detail = )`.
pub fn respond<T: Into<Robj>>(
    threads: i32,
    kernel: impl FnOnce(&Host, &Runtime) -> Outcome<T>,
) -> List {
    let mut kernel = Some(kernel);
    respond_to(threads, &mut |host, runtime| {
        let kernel = kernel.take().ok_or(Failure::Mismatch)?;
        kernel(host, runtime).map(Into::into)
    })
}

/// Not generic, so that it is compiled once.
fn respond_to(threads: i32, kernel: &mut dyn FnMut(&Host, &Runtime) -> Outcome<Robj>) -> List {
    memory::prepare();
    let host = Host::default();
    let should_stop = || memory::refused().is_some() || host.is_interrupted();
    let runtime = Runtime::new(threads.max(1) as usize, &should_stop);
    let outcome = match memory::refused() {
        Some(bytes) => Ok(Err(Failure::OutOfMemory(bytes))),
        None => catch_unwind(AssertUnwindSafe(|| kernel(&host, &runtime))),
    };
    let (failure, detail) = match (outcome, memory::refused()) {
        _ if guard::take_jump() => ("stopped", Robj::default()),
        (Ok(Ok(value)), _) => return list!(value = value),
        (Ok(Err(Failure::OutOfMemory(bytes))), _) | (_, Some(bytes)) => {
            ("memory", Robj::from(bytes as f64))
        }
        (Ok(Err(Failure::Mismatch | Failure::Damaged | Failure::Stopped)), _) => {
            ("damaged", Robj::default())
        }
        (Ok(Err(Failure::Inestimable(index))), _) => {
            ("inestimable", Robj::from(index as f64 + 1.0))
        }
        (Ok(Err(Failure::Diverged)), _) => ("diverged", Robj::default()),
        (Ok(Err(Failure::Unsolved)), _) => ("unsolved", Robj::default()),
        (Err(panic), _) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
            ("fault", Robj::from(text.unwrap_or("no reason was given")))
        }
    };
    list!(failure = failure, detail = detail)
}

#[extendr]
fn rust_available_cores() -> i32 {
    // This is the first call into Rust. extendr makes its table of protected objects on first use,
    // before it protects the first of them, so that one must be an object that R never frees.
    drop(Robj::from(()));
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as i32)
}

extendr_module! {
    mod host;
    fn rust_available_cores;
}
