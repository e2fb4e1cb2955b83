//! Runs kernels without holding up the host's async runtime.

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};
use skyline_kernels::Workers;

/// Up to this many values, a kernel is done before another thread would have started it.
const INLINE_VALUES: usize = 16_384;

/// Runs `kernel`, which reads `values` values, on up to `threads` threads of its own.
///
/// Dropping the future cancels the kernel.
pub(crate) async fn run<T: Send + 'static>(
    values: usize,
    threads: usize,
    kernel: impl FnOnce(&Workers) -> Result<T> + Send + 'static,
) -> Result<T> {
    if values <= INLINE_VALUES {
        return kernel(&Workers::new(1));
    }
    let workers = Workers::new(threads);
    let _guard = CancelOnDrop(workers.clone());
    let task = SpawnedTask::spawn_blocking(move || kernel(&workers));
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

struct CancelOnDrop(Workers);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

pub(crate) fn kernel_error(error: skyline_kernels::Error) -> DataFusionError {
    match error {
        skyline_kernels::Error::Arrow(error) => error.into(),
        cancelled => DataFusionError::Execution(cancelled.to_string()),
    }
}
