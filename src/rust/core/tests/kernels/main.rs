//! The kernels against plain, slow computations.

mod absorbed;
mod basis;
mod design;
mod errors;
mod fixture;
mod form;
mod influence;
mod long;
mod penalty;
mod plot;
mod products;
mod remedies;
mod runtime;
mod subsets;
