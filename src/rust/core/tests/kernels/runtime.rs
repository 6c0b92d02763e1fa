use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use regdiag_core::memory::try_filled;
use regdiag_core::{Error, Runtime};

#[test]
fn stripes_cover_the_rows_and_merge_in_the_same_order_on_any_threads() {
    let run = |threads| {
        let (mut output, mut stripes) = (vec![-1.0; 300_001], Vec::new());
        let work = |rows: std::ops::Range<usize>, outputs: &mut [&mut [f64]]| {
            (outputs[0].iter_mut().zip(rows.clone())).for_each(|(value, row)| *value = row as f64);
            rows
        };
        let runtime = Runtime::with_threads(threads);
        runtime
            .sweep(300_001, 100, &mut [&mut output], work, |rows| {
                stripes.push(rows)
            })
            .unwrap();
        assert!(output
            .iter()
            .enumerate()
            .all(|(row, &value)| value == row as f64));
        stripes
    };
    assert!(run(1).into_iter().flatten().eq(0..300_001));
    assert_eq!(run(1), run(3));
}

#[test]
fn a_request_to_stop_ends_the_work_early() {
    for threads in [1, 2] {
        let done = AtomicUsize::new(0);
        let work = |_| {
            std::thread::sleep(Duration::from_millis(20));
            done.fetch_add(1, Ordering::Relaxed)
        };
        let outcome = Runtime::new(threads, &|| true).run(0..100, 1 << 30, work, drop);
        assert_eq!(outcome, Err(Error::Stopped));
        assert!(done.into_inner() <= 6);
    }
}

#[test]
fn an_impossible_allocation_is_an_error() {
    assert_eq!(
        try_filled(0.0f64, 1 << 59),
        Err(Error::OutOfMemory(1 << 62))
    );
}
