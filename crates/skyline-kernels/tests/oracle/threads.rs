//! Kernels keep within their thread limit, share it fairly, and reuse the same threads.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use skyline_kernels::{Error, ThreadLimit, Workers};

fn pause() {
    thread::sleep(Duration::from_micros(300));
}

#[test]
fn nested_steps_of_many_kernels_keep_within_one_limit() {
    for threads in 1..=3 {
        let limit = Arc::new(ThreadLimit::new(threads));
        let running = AtomicUsize::new(0);
        let item = |number: usize| {
            assert!(running.fetch_add(1, SeqCst) < threads);
            pause();
            running.fetch_sub(1, SeqCst);
            Ok(number)
        };
        let kernel = |workers: &Workers| workers.map(0..8, |_| workers.map(0..20, item));
        let expected = vec![Vec::from_iter(0..20); 8];
        let partition = || assert_eq!(limit.run(&Workers::new(4), kernel).unwrap(), expected);
        thread::scope(|scope| (0..5).for_each(|_| drop(scope.spawn(partition))));
    }
}

#[test]
fn parallel_steps_reuse_their_threads() {
    let item = |_| {
        pause();
        Ok(thread::current().id())
    };
    let cores = thread::available_parallelism().unwrap().get();
    let steps = (0..20 + cores).map(|_| Workers::new(4).map(0..8, item).unwrap());
    let threads: HashSet<_> = steps.flatten().collect();
    assert!(threads.len() <= cores + 1);
}

#[test]
fn a_short_kernel_overtakes_an_endless_one() {
    for threads in 1..=2 {
        let limit = Arc::new(ThreadLimit::new(threads));
        let endless = Workers::new(threads);
        let (started, has_started) = mpsc::channel();
        let item = |_| {
            pause();
            Ok(started.send(()).ok())
        };
        thread::scope(|scope| {
            let long = scope.spawn(|| limit.run(&endless, |workers| workers.map(0_u64.., item)));
            has_started.iter().take(10).count();
            let short = limit.run(&Workers::new(threads), |workers| workers.map(0..3, Ok));
            endless.cancel();
            assert_eq!(short.unwrap(), [0, 1, 2]);
            assert!(matches!(long.join().unwrap(), Err(Error::Cancelled)));
        });
    }
}

#[test]
fn a_panic_reaches_the_caller_and_frees_its_permits() {
    let limit = Arc::new(ThreadLimit::new(2));
    for failing in 0..8 {
        let item = |number| {
            pause();
            assert_ne!(number, failing);
            Ok(())
        };
        let kernel = || limit.run(&Workers::new(2), |workers| workers.map(0..8, item));
        assert!(thread::scope(|scope| scope.spawn(kernel).join()).is_err());
    }
    // Both permits are needed at once.
    limit.run(&Workers::new(1), |_| limit.run(&Workers::new(1), |_| ()));
}
