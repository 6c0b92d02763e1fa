//! The bridge between R and `regdiag-core`. It converts, and does no mathematics.
//!
//! Each entry point borrows R's vectors, has R allocate the results, and returns
//! either them or a failure for `run_kernel()` in R to put in words.

use extendr_api::prelude::*;

mod absorbed;
mod box_tidwell;
mod convert;
mod dependence;
mod design;
mod equations;
mod errors;
mod family;
mod form;
mod guard;
mod host;
mod influence;
mod instruments;
mod memory;
mod model;
mod partitions;
mod plot;
mod remedies;
mod screen;
mod subsets;
mod vector;

extendr_module! {
    mod regdiag;
    use absorbed;
    use box_tidwell;
    use dependence;
    use design;
    use equations;
    use errors;
    use form;
    use host;
    use influence;
    use instruments;
    use model;
    use partitions;
    use plot;
    use remedies;
    use screen;
    use subsets;
    use vector;
}
