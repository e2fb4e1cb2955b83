//! Ctrl-C.

use std::time::Duration;
use std::{io, process, thread};

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use tokio::runtime::Builder;
use tokio::signal;
use tokio::sync::watch;

use crate::failure::Failure;

/// What shells report for a process that SIGINT ended.
pub(crate) const EXIT_STATUS: u8 = 130;

/// How long an interrupted process gets to remove its temporary files and leave by itself.
const EXIT_GRACE: Duration = Duration::from_millis(500);

/// A listener for Ctrl-C.
pub(crate) struct Interrupts(watch::Receiver<()>);

impl Interrupts {
    /// Ctrl-C cancels the work in [`Self::cancelling`] and nothing else.
    pub(crate) fn sparing_the_process() -> io::Result<Self> {
        Self::listen(|| ())
    }

    /// Ctrl-C also ends the process, even one that is blocked on a pipe.
    pub(crate) fn ending_the_process() -> io::Result<Self> {
        Self::listen(|| {
            thread::sleep(EXIT_GRACE);
            process::exit(EXIT_STATUS.into());
        })
    }

    /// Listens on a thread of its own, since a query can keep every worker busy.
    /// `afterwards` runs on that thread after each Ctrl-C.
    fn listen(afterwards: fn()) -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_io().build()?;
        let _inside = runtime.handle().enter();
        #[cfg(unix)]
        let mut signals = signal::unix::signal(signal::unix::SignalKind::interrupt())?;
        #[cfg(windows)]
        let mut signals = signal::windows::ctrl_c()?;

        let (sender, receiver) = watch::channel(());
        thread::Builder::new().spawn(move || {
            while runtime.block_on(signals.recv()).is_some() {
                sender.send_replace(());
                afterwards();
            }
        })?;
        Ok(Self(receiver))
    }

    /// Keeps an earlier Ctrl-C from cancelling later work.
    pub(crate) fn forget(&mut self) {
        self.0.mark_unchanged();
    }

    /// Awaits `work`, or drops it at Ctrl-C. Dropping a query's stream aborts its tasks.
    pub(crate) async fn cancelling<T>(
        &mut self,
        work: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        tokio::select! {
            biased;
            Ok(()) = self.0.changed() => Err(Failure::Interrupted),
            outcome = work => outcome,
        }
    }
}

/// Awaits `work`, on a worker thread if a person is typing. Planning never pauses, and on the
/// statement's own thread it would keep Ctrl-C from being noticed; a script is ended regardless.
/// Abandoned work ends at its next pause.
pub(crate) async fn interruptible<T: Send + 'static>(
    is_interactive: bool,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    if !is_interactive {
        return work.await;
    }
    let outcome = SpawnedTask::spawn(work).join_unwind().await;
    outcome.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}
