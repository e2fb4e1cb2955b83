//! Runs kernels without holding up the host's async runtime, and within the session's threads.
//!
//! A *kernel* is a synchronous algorithm over Arrow arrays. The *host* is the program that has the
//! session.

use std::process;
use std::sync::{Arc, Weak};

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};
use parking_lot::Mutex;
use skyline_kernels::{ThreadLimit, Workers};

/// Up to this many values, a kernel is done before another thread would have started it.
const INLINE_VALUES: usize = 16_384;

/// The threads that a kernel may use: some of those that all kernels of its session share.
#[derive(Clone)]
pub(crate) struct ThreadShare {
    limit: Arc<ThreadLimit>,
    /// How far one kernel splits its work.
    threads: usize,
}

impl ThreadShare {
    /// All threads of a session, which has `target_partitions` of them.
    pub(crate) fn new(session_id: &str, target_partitions: usize) -> Self {
        /// A forked process inherits the limits, but not the threads that hold their permits.
        type Key = (u32, String, usize);
        static LIMITS: Mutex<Vec<(Key, Weak<ThreadLimit>)>> = Mutex::new(Vec::new());

        let key = (process::id(), session_id.to_owned(), target_partitions);
        let mut limits = LIMITS.lock();
        limits.retain(|(_, limit)| limit.strong_count() > 0);
        let mut matching = limits.iter().filter(|(other, _)| *other == key);
        let in_use = matching.find_map(|(_, limit)| limit.upgrade());
        let limit = in_use.unwrap_or_else(|| {
            let limit = Arc::new(ThreadLimit::new(target_partitions));
            limits.push((key, Arc::downgrade(&limit)));
            limit
        });
        Self {
            limit,
            threads: target_partitions,
        }
    }

    /// The same session's threads, of which a kernel takes up to `threads`.
    pub(crate) fn up_to(self, threads: usize) -> Self {
        Self { threads, ..self }
    }
}

/// Runs `kernel`, which reads `values` values, on `share`.
///
/// Dropping the future cancels the kernel.
pub(crate) async fn run<T: Send + 'static>(
    values: usize,
    share: ThreadShare,
    kernel: impl FnOnce(&Workers) -> Result<T> + Send + 'static,
) -> Result<T> {
    if values <= INLINE_VALUES {
        return kernel(&Workers::new(1));
    }
    spawn(share.threads, move |workers| {
        share.limit.run(workers, kernel)
    })
    .await
}

/// Runs a serial `job`, such as file I/O, on one blocking thread outside the session's limit.
///
/// Dropping the future cancels the job's workers.
pub(crate) async fn run_blocking<T: Send + 'static>(
    job: impl FnOnce(&Workers) -> Result<T> + Send + 'static,
) -> Result<T> {
    spawn(1, job).await
}

async fn spawn<T: Send + 'static>(
    threads: usize,
    job: impl FnOnce(&Workers) -> Result<T> + Send + 'static,
) -> Result<T> {
    let workers = Workers::new(threads);
    let _guard = CancelOnDrop(workers.clone());
    let task = SpawnedTask::spawn_blocking(move || job(&workers));
    let joined = task.join_unwind().await;
    joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

/// Applies `work` to the items on all of `workers`. The results keep their order.
pub(crate) fn parallel<T, R: Send>(
    workers: &Workers,
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let results = workers
        .map(items, |item| Ok(work(item)))
        .map_err(kernel_error)?;
    results.into_iter().collect()
}

/// A guard that cancels a kernel when the future that awaits it is dropped.
struct CancelOnDrop(Workers);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// A kernel's error as DataFusion's.
pub(crate) fn kernel_error(error: skyline_kernels::Error) -> DataFusionError {
    match error {
        skyline_kernels::Error::Arrow(error) => error.into(),
        cancelled => DataFusionError::Execution(cancelled.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;

    #[tokio::test]
    async fn all_partitions_of_a_session_share_its_threads() {
        static RUNNING: AtomicUsize = AtomicUsize::new(0);
        let item = |_| {
            let running = RUNNING.fetch_add(1, SeqCst) + 1;
            std::thread::sleep(std::time::Duration::from_millis(1));
            RUNNING.fetch_sub(1, SeqCst);
            Ok(running)
        };
        let kernel = move |workers: &Workers| parallel(workers, 0..20, item);
        let partitions = (0..6).map(|_| run(usize::MAX, ThreadShare::new("one", 2), kernel));
        let running = futures::future::try_join_all(partitions).await.unwrap();
        assert!(running.concat().iter().all(|&running| running <= 2));
    }
}
