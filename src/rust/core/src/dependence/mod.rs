//! Rows that are not independent: in clusters, in time or in space.

mod clusters;
mod links;
mod reduced;
mod spatial;
mod window;

pub use clusters::{cluster_sums, products_by_group, ClusterSums, Scores};
pub use links::{link_moments, Form, Links, Moments, NO_LINK};
pub use reduced::{bias_reduced, Reduced};
pub use spatial::{conley, moran, Moran};
pub use window::windowed;
