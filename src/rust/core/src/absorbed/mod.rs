//! Least squares on the sparse dummies D of absorbed factors, which are never written out.
//!
//! The factor with most columns comes *first*. Its block of DᵀD is the identity, so it is
//! eliminated by hand. The columns of the others are the *rest*, and the system that is left for
//! them, S = D₂ᵀD₂ − BᵀB with B = D₁ᵀD₂, is factored if it has room, and else solved by iteration.

mod columns;
mod deleted_blocks;
mod direct;
mod effects;
mod iterative;
mod layout;
mod leverage;
mod pattern;
mod schur;
mod system;
mod within_groups;
mod without_groups;

pub use effects::{Absorbed, Leverage};
pub use layout::{connected_groups, Factor};
pub use within_groups::{group_powers, GroupProblem};
pub use without_groups::{fits_without_groups, MixedProblem};
