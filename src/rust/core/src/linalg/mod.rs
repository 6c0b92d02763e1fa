//! Dense linear algebra on one thread. Callers get parallelism from the runtime.

mod cholesky;
mod eigen;
mod krylov;
mod matrix;
mod products;
mod tall;
mod vector;

pub use faer::{Mat, MatRef};

pub use cholesky::Cholesky;
pub use eigen::symmetric_eigen;
pub use krylov::apply_power;
pub use matrix::{as_column, as_matrix, bordered, column, column_mut, from_columns, scratch};
pub use products::{
    add_cross_products, add_inner_products, apply, cross_products, leave_wide_registers, multiply,
    multiply_arranged, product, symmetrize, Arranged,
};
pub use vector::{add_scaled, dot, range, row_sums_of_squares, vectorized};
