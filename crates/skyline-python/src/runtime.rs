//! Runs work without the GIL, until it ends or the user interrupts it.

use std::time::Duration;

use datafusion::common::runtime::SpawnedTask;
use parking_lot::Mutex;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

use crate::SkylineError;

/// Plans are walked recursively. Only the pages that a thread touches take memory.
const STACK_BYTES: usize = 128 << 20;
const BETWEEN_SIGNAL_CHECKS: Duration = Duration::from_millis(50);

/// The runtime of this process. A forked one has none of its parent's threads, so it starts its
/// own.
fn runtime() -> PyResult<&'static Runtime> {
    static STARTED: Mutex<Option<(u32, &'static Runtime)>> = Mutex::new(None);
    let mut started = STARTED.lock();
    if let Some((_, runtime)) = started.filter(|&(process, _)| process == std::process::id()) {
        return Ok(runtime);
    }
    let runtime = Builder::new_multi_thread()
        .thread_stack_size(STACK_BYTES)
        .enable_time()
        .build()?;
    Ok(started
        .insert((std::process::id(), Box::leak(Box::new(runtime))))
        .1)
}

/// Waits for `work`, and lets Python handle signals meanwhile.
pub(crate) fn finish<T: Send + 'static>(
    py: Python<'_>,
    work: impl Future<Output = T> + Send + 'static,
) -> PyResult<T> {
    let runtime = runtime()?;
    // Dropping the task cancels the work.
    let mut task = {
        let _inside = runtime.enter();
        SpawnedTask::spawn(work)
    };
    loop {
        let waited = py.detach(|| {
            runtime.block_on(async { tokio::time::timeout(BETWEEN_SIGNAL_CHECKS, &mut task).await })
        });
        match waited {
            Ok(ended) => {
                return ended.map_err(|error| {
                    SkylineError::new_err(format!("the statement hit a bug: {error}"))
                });
            }
            Err(_) => py.check_signals()?,
        }
    }
}
