//! The threads that statements run on.

use std::time::Duration;
use std::{io, thread};

use tokio::runtime::Builder;

use crate::failure::Failure;

/// Plans and expressions are walked recursively, and generated SQL nests deeply.
/// Only the pages that a thread touches take memory.
const STACK_BYTES: usize = 128 << 20;

/// How long cancelled tasks get to delete their spill files. The wait has to be bounded,
/// because a read of standard input may never return.
const SHUTDOWN_GRACE: Duration = Duration::from_millis(200);

/// A Tokio runtime whose threads have large stacks.
pub(crate) struct Runtime {
    handle: tokio::runtime::Handle,
    /// Taken on drop, as shutting down consumes it.
    workers: Option<tokio::runtime::Runtime>,
}

impl Runtime {
    pub(crate) fn start() -> io::Result<Self> {
        let workers = Builder::new_multi_thread()
            .thread_stack_size(STACK_BYTES)
            .enable_all()
            .build()?;
        Ok(Self {
            handle: workers.handle().clone(),
            workers: Some(workers),
        })
    }

    /// Runs `work` to its end on a thread of its own: the main thread's stack cannot be
    /// enlarged, and a panic inside a dependency should cost one statement, not the session.
    pub(crate) fn run<T: Send>(
        &self,
        work: impl AsyncFnOnce() -> Result<T, Failure> + Send,
    ) -> Result<T, Failure> {
        thread::scope(|scope| {
            thread::Builder::new()
                .name("statement".to_owned())
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, || self.handle.block_on(work()))?
                .join()
                .unwrap_or_else(|_| Err(Failure::Error("the statement hit a bug".to_owned())))
        })
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        if let Some(workers) = self.workers.take() {
            workers.shutdown_timeout(SHUTDOWN_GRACE);
        }
    }
}
