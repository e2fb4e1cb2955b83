//! The threads that help with parallel steps: one for each core, started once for the process.

use std::sync::Mutex;
use std::{process, thread};

use rayon_core::{ThreadPool, ThreadPoolBuilder};

use super::limit::{Permit, ThreadLimit};
use super::lock;

/// Rayon's threads, with a count of those in use. A job is only given to an idle thread: Rayon ends
/// a scope once all its jobs have run, so a queued job would make one query wait for another.
pub(super) struct HelperPool {
    pub(super) threads: ThreadPool,
    idle: ThreadLimit,
}

impl HelperPool {
    /// The pool, or `None` if the system refuses threads, which only makes the work slower.
    ///
    /// A thread of the pool (a *helper*) gets `None` too: while it waited for other helpers, Rayon
    /// would give it other queries' jobs.
    pub(super) fn get() -> Option<&'static Self> {
        // A forked process has none of its parent's threads, so it starts a new pool.
        static STARTED: Mutex<Option<(u32, &HelperPool)>> = Mutex::new(None);
        let mut started = lock(&STARTED);
        if started.is_none_or(|(id, _)| id != process::id()) {
            *started = Some((process::id(), Box::leak(Box::new(Self::start()?))));
        }
        let (_, pool) = (*started)?;
        let is_helper = pool.threads.current_thread_index().is_some();
        (!is_helper).then_some(pool)
    }

    fn start() -> Option<Self> {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let builder = ThreadPoolBuilder::new().thread_name(|number| format!("skyline-{number}"));
        let threads = builder.num_threads(cores).build().ok()?;
        let idle = ThreadLimit::new(threads.current_num_threads());
        Some(Self { threads, idle })
    }

    /// The right to one helper, if one is idle and `limit` has room for it.
    pub(super) fn try_borrow<'a>(
        &'a self,
        limit: Option<&'a ThreadLimit>,
    ) -> Option<(Option<Permit<'a>>, Permit<'a>)> {
        let within_limit = match limit {
            Some(limit) => Some(limit.try_acquire()?),
            None => None,
        };
        Some((within_limit, self.idle.try_acquire()?))
    }
}
