//! A bound on the threads that several kernels use together.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use super::{Workers, lock};

/// How long a kernel runs before it lets those that wait take a turn.
const TIME_SLICE: Duration = Duration::from_millis(10);

/// A fair semaphore. Each thread that works on a kernel under it holds one of its permits.
///
/// Kernels get a permit in the order of asking, and take turns if there are too few. So a short
/// kernel waits for a time slice of a long one, not for its end.
#[derive(Debug)]
pub struct ThreadLimit {
    state: Mutex<State>,
    changed: Condvar,
    /// Whether a ticket is unserved. Running kernels read it without the lock.
    has_waiters: AtomicBool,
}

/// The free permits, and a queue for them by numbered tickets.
#[derive(Debug)]
struct State {
    free: usize,
    next_ticket: u64,
    served: u64,
}

impl ThreadLimit {
    /// A limit of `threads` threads.
    pub fn new(threads: usize) -> Self {
        let state = State {
            free: threads.max(1),
            next_ticket: 0,
            served: 0,
        };
        Self {
            state: Mutex::new(state),
            changed: Condvar::new(),
            has_waiters: AtomicBool::new(false),
        }
    }

    /// Waits for a permit, and runs `kernel` on this thread with `workers` held to the limit.
    pub fn run<T>(self: &Arc<Self>, workers: &Workers, kernel: impl FnOnce(&Workers) -> T) -> T {
        self.acquire();
        let _permit = Permit(self);
        let turn = Turn {
            limit: Arc::clone(self),
            thread: thread::current().id(),
            since: Mutex::new(Instant::now()),
        };
        kernel(&Workers {
            turn: Some(Arc::new(turn)),
            ..workers.clone()
        })
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.has_waiters.load(Ordering::Relaxed)
    }

    /// A permit, if one is free and no kernel waits for it.
    pub(super) fn try_acquire(&self) -> Option<Permit<'_>> {
        let mut state = lock(&self.state);
        state.free = state.free.checked_sub(1).filter(|_| !self.has_waiters())?;
        Some(Permit(self))
    }

    fn acquire(&self) {
        let mut state = lock(&self.state);
        let ticket = state.next_ticket;
        state.next_ticket += 1;
        while state.served < ticket || state.free == 0 {
            self.has_waiters.store(true, Ordering::Relaxed);
            state = (self.changed.wait(state)).unwrap_or_else(PoisonError::into_inner);
        }
        state.served += 1;
        state.free -= 1;
        self.announce(state);
    }

    fn release(&self) {
        let mut state = lock(&self.state);
        state.free += 1;
        self.announce(state);
    }

    /// Updates `has_waiters`, and wakes the waiters if a permit is free.
    fn announce(&self, state: MutexGuard<State>) {
        let has_waiters = state.served < state.next_ticket;
        self.has_waiters.store(has_waiters, Ordering::Relaxed);
        if has_waiters && state.free > 0 {
            self.changed.notify_all();
        }
    }
}

/// One thread's share of a [`ThreadLimit`], which is given back on a panic too.
pub(super) struct Permit<'a>(&'a ThreadLimit);

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        self.0.release();
    }
}

/// The time slice of the thread that called a kernel.
#[derive(Debug)]
pub(super) struct Turn {
    pub(super) limit: Arc<ThreadLimit>,
    thread: ThreadId,
    since: Mutex<Instant>,
}

impl Turn {
    /// Goes to the back of the queue, if others wait and the slice is used up. Only the kernel's
    /// calling thread does so: the pool threads that help it never wait.
    pub(super) fn yield_if_over(&self) {
        if self.limit.has_waiters() && thread::current().id() == self.thread {
            let mut since = lock(&self.since);
            if since.elapsed() >= TIME_SLICE {
                self.limit.release();
                self.limit.acquire();
                *since = Instant::now();
            }
        }
    }
}
