//! The model without some of its cases: each case in turn, each group, or any one set.

mod cancellation;
mod each_case;
mod each_group;
mod penalty;
mod subset;
mod update;
mod weak;

pub(crate) use cancellation::{leverages, push_where, Deletion, CANCELLATION};
pub use each_case::Undefined;
pub(crate) use each_case::{for_each_case, Deletions, Measures, Totals};
pub(crate) use each_group::{for_each_group, group_products, resolve_groups, Change};
pub(crate) use penalty::PenaltyEffect;
pub use subset::SubsetFit;
pub(crate) use update::{Problem, Solution};
pub(crate) use weak::{is_along, LOST};
