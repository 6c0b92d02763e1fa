//! The kernels against plain, slow computations.

mod basis;
mod fixture;
mod form;
mod influence;
mod plot;
mod runtime;
mod subsets;
