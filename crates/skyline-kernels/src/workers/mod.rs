//! Fork-join parallelism for the kernels, with cancellation.
//!
//! A kernel runs on its caller's thread. For a parallel step it borrows *helpers* from the
//! process's `pool`, but only those that are idle at that moment, and only within any
//! [`ThreadLimit`]. The caller can do every item itself, so no step waits for a thread, and none
//! can deadlock.
//!
//! `limit` bounds the threads that several kernels use together, and makes them take turns.

mod limit;
mod pool;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use limit::ThreadLimit;

use crate::{Error, Result};
use limit::Turn;
use pool::HelperPool;

/// How far a kernel may split its work, and a way to stop it. Clones stop together.
#[derive(Debug, Clone)]
pub struct Workers {
    threads: usize,
    cancelled: Arc<AtomicBool>,
    /// Set within [`ThreadLimit::run`].
    turn: Option<Arc<Turn>>,
}

impl Workers {
    /// Up to `threads` threads, the caller's included.
    pub fn new(threads: usize) -> Self {
        Self {
            threads: threads.max(1),
            cancelled: Arc::default(),
            turn: None,
        }
    }

    /// Makes a running kernel return [`Error::Cancelled`] at its next piece of work.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    /// The most threads that one parallel step uses.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// As many of the threads as `rows` rows can keep busy for longer than they take to wake.
    pub(crate) fn for_rows(&self, rows: usize) -> Self {
        const ROWS_PER_THREAD: usize = 4096;
        Self {
            threads: self.threads.min(rows / ROWS_PER_THREAD).max(1),
            ..self.clone()
        }
    }

    /// The calling thread alone.
    pub(crate) fn alone(&self) -> Self {
        self.for_rows(0)
    }

    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    /// An error once the work has been cancelled.
    ///
    /// Under a [`ThreadLimit`] it may pause while other kernels take their turn, so do not call it
    /// with a lock that they need.
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled() {
            return Err(Error::Cancelled);
        }
        self.turn.iter().for_each(|turn| turn.yield_if_over());
        Ok(())
    }

    /// Applies `work` to every item. Items are started in order, and results keep that order.
    pub fn map<T, R: Send>(
        &self,
        items: impl Iterator<Item = T> + Send,
        work: impl Fn(T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        self.map_with(items, || (), |(), item| work(item))
    }

    /// [`Self::map`] with state that each thread makes once and keeps between its items.
    pub(crate) fn map_with<T, S, R: Send>(
        &self,
        items: impl Iterator<Item = T> + Send,
        state: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let queue = Mutex::new(items.enumerate());
        let done = Mutex::new(Vec::new());
        // `after_taking` learns how many items may be left, and says whether to take another.
        let drain = |after_taking: &dyn Fn(usize) -> bool| {
            let mut state = state();
            let mut results = Vec::new();
            let mut goes_on = true;
            while goes_on {
                self.check()?;
                let mut queue = lock(&queue);
                let Some((position, item)) = queue.next() else {
                    break;
                };
                let left = queue.size_hint().1.unwrap_or(usize::MAX);
                drop(queue);
                goes_on = after_taking(left);
                results.push((position, work(&mut state, item)?));
            }
            lock(&done).append(&mut results);
            Ok(())
        };
        self.with_helpers(&drain)?;
        let mut results = std::mem::take(&mut *lock(&done));
        results.sort_unstable_by_key(|&(position, _)| position);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }

    /// Runs `drain` on this thread until no item is left, and on helpers as they become free.
    fn with_helpers(&self, drain: &Drain) -> Result<()> {
        let Some(pool) = (self.threads > 1).then(HelperPool::get).flatten() else {
            return drain(&|_| true);
        };
        let limit = self.turn.as_ref().map(|turn| &*turn.limit);
        let helpers = AtomicUsize::new(0);
        let failure = Mutex::new(None);
        let help = || {
            // A helper gives its permit up to a kernel that waits for one.
            if let Err(error) = drain(&|_| !limit.is_some_and(ThreadLimit::has_waiters)) {
                lock(&failure).get_or_insert(error);
            }
            helpers.fetch_sub(1, Ordering::Relaxed);
        };
        pool.threads.in_place_scope(|scope| {
            drain(&|left| {
                let vacancies = self.threads - 1 - helpers.load(Ordering::Relaxed);
                for _ in 0..vacancies.min(left) {
                    let Some(permits) = pool.try_borrow(limit) else {
                        break;
                    };
                    helpers.fetch_add(1, Ordering::Relaxed);
                    scope.spawn(|_| {
                        help();
                        drop(permits);
                    });
                }
                true
            })
        })?;
        lock(&failure).take().map_or(Ok(()), Err)
    }
}

/// One thread's loop over the items of a [`Workers::map`].
type Drain<'a> = dyn Fn(&dyn Fn(usize) -> bool) -> Result<()> + Sync + 'a;

/// Locks a mutex. Poison is ignored: the panic behind it reaches the caller by another way.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
