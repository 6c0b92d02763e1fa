//! A first look at the data, before any fit: each column by itself, and rows that are alike.

mod column;
mod rows;
mod summary;

pub use column::Column;
pub use rows::{group_rows, Likeness, RowGroups};
pub use summary::{summarize, Moments, Summary, END_VALUES};
