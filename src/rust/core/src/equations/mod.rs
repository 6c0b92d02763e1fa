//! A model with several linear predictors for each case, as ordered categories have.
//!
//! Case i has the predictors Zᵢθ, and a symmetric information Wᵢ on them. Each column of Zᵢ is one
//! of the case's values times a fixed vector of *loadings*, so Zᵢ is never formed.

mod cases;
mod information;
mod layout;

pub use cases::{deletion, leverage};
pub use information::{information, set_informations};
pub use layout::{Entry, Equations, Part};
